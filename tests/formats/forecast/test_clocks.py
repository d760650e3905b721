"""Days of 23 and 25 hours and uneven periods, against pandas' own calendar."""

import numpy as np
import pandas as pd
import pytest
from support.study import in_memory, refusal, write

from varplan import read_forecast
from varplan.model.validation import content_faults

CHANGES = [
    ("Europe/Berlin", "2026-03-29"),
    ("Europe/Berlin", "2026-10-25"),
    ("Europe/London", "2026-10-25"),
    ("Europe/Helsinki", "2026-03-29"),
    ("America/Chicago", "2026-03-08"),
    ("America/Chicago", "2026-11-01"),
    ("Australia/Adelaide", "2026-04-05"),
]


def local_day(zone, day, minutes=60, days=1):
    end = pd.Timestamp(day) + pd.Timedelta(days=days)
    return pd.date_range(day, end, freq=f"{minutes}min", tz=zone, inclusive="left")


def saved(folder, labels, order=None, header="time"):
    """The column `k` numbers the periods in real time."""
    rows = [f"{label},{k}\n" for k, label in enumerate(labels)]
    return write(folder / "f.csv", f"{header},k\n" + "".join(order(rows) if order else rows))


def assert_periods(forecast, moments, minutes):
    assert forecast.columns["k"].tolist() == list(range(len(moments)))
    assert forecast.hours.tolist() == [minutes / 60] * len(moments)
    assert [t.replace(tzinfo=None) for t in forecast.time] == list(moments.tz_localize(None))
    if forecast.time[0].tzinfo:
        assert [t.isoformat() for t in forecast.time] == [t.isoformat() for t in moments]
    assert content_faults(in_memory(forecast=forecast)) == []


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("minutes", [60, 15])
def test_local_times(tmp_path, zone, day, minutes):
    moments = local_day(zone, day, minutes)
    naive = moments.strftime("%d.%m.%Y %H:%M")
    for order in (None, reversed, lambda rows: sorted(rows, key=lambda row: row[:16])):
        assert_periods(read_forecast(saved(tmp_path, naive, order)), moments, minutes)
    with_zone = read_forecast(saved(tmp_path, naive), time_zone=zone)
    assert with_zone.time[0].tzinfo
    assert_periods(with_zone, moments, minutes)
    assert_periods(read_forecast(saved(tmp_path, moments.strftime("%H:%M")), day=day), moments, minutes)
    assert_periods(read_forecast(saved(tmp_path, [t.isoformat() for t in moments])), moments, minutes)
    assert_periods(read_forecast(pd.DataFrame({"k": range(len(moments))}, moments)), moments, minutes)


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("minutes", [60, 30])
def test_numbered_periods_count_real_time(tmp_path, zone, day, minutes):
    moments = local_day(zone, day, minutes, days=2)
    numbers = pd.Series(0, moments).groupby(moments.date).cumcount() + 1
    path = saved(tmp_path, [f"{t.date()},{n}" for t, n in numbers.items()], header="date,period")
    assert_periods(read_forecast(path, time_zone=zone), moments, minutes)
    assert read_forecast(path).hours.tolist() == [minutes / 60] * len(moments)


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_ranges_ends_and_rows_of_days(tmp_path, day):
    moments = local_day("Europe/Berlin", day)
    ends = moments + pd.Timedelta(hours=1)
    ranges = [f"{a:%d/%m/%Y %H:%M} - {b:%d/%m/%Y %H:%M}" for a, b in zip(moments, ends, strict=True)]
    assert_periods(read_forecast(saved(tmp_path, ranges)), moments, 60)
    marked = [f"{t:%d/%m/%Y %H:%M}" + (f" ({t:%Z})" if 1 <= t.hour <= 3 else "") for t in moments]
    assert_periods(read_forecast(saved(tmp_path, marked)), moments, 60)
    by_start_hour = [f"{day} {t.hour + 1:02}:00" for t in moments]
    assert_periods(read_forecast(saved(tmp_path, by_start_hour)), moments, 60)
    by_clock = saved(tmp_path, ends.strftime("%Y-%m-%d %H:%M"))
    assert_periods(read_forecast(by_clock, time_marks="end", time_zone="Europe/Berlin"), moments, 60)
    assert read_forecast(by_clock, time_marks="end").hours.tolist() == [1] * len(moments)
    row = f"name,date,{','.join(map(str, range(1, 26)))}\nk,{day},{','.join(map(str, range(len(moments))))}"
    path = write(tmp_path / "f.csv", row)
    assert read_forecast(path, units={"load": "pu"}).hours.tolist() == [1] * len(moments)


def test_empty_row_for_the_skipped_hour(tmp_path):
    moments = local_day("Europe/Berlin", "2026-03-29")
    path = saved(tmp_path, moments.strftime("%F %H:%M"), lambda rows: [*rows[:2], "2026-03-29 02:00,\n", *rows[2:]])
    assert_periods(read_forecast(path), moments, 60)


def test_a_year_and_one_of_its_days(tmp_path):
    moments = local_day("Europe/Berlin", "2026-01-01", days=365)
    path = saved(tmp_path, moments.strftime("%d.%m.%Y %H:%M"))
    year = read_forecast(path)
    assert_periods(year, moments, 60)
    assert len(set(year.time)) == 8760
    assert read_forecast(path, day="2026-10-25").hours.sum() == 25


def test_utc_file_is_cut_into_local_days(tmp_path):
    path = saved(tmp_path, local_day("UTC", "2026-06-14", days=3).strftime("%F %H:%M"), header="Time (UTC)")
    forecast = read_forecast(path, day="2026-06-15", time_zone="Europe/Berlin")
    assert (forecast.time[0].isoformat(), forecast.columns["k"][0]) == ("2026-06-15T00:00:00+02:00", 22)


def test_missing_hour_on_an_ordinary_day_is_no_change_of_the_clocks(tmp_path):
    moments = local_day("UTC", "2026-06-15").delete(2)
    path = saved(tmp_path, moments.strftime("%F %H:%M"))
    forecast = read_forecast(path)
    assert forecast.hours[:3].tolist() == [1, 2, 1] and "period_minutes" in forecast.warnings[0]
    ranges = [f"{t:%H:%M} - {t.hour + 1}:00" for t in moments]
    assert "02:00 (no row)" in str(refusal(read_forecast, saved(tmp_path, ranges), columns={"load": "k"}))


def test_uneven_periods(tmp_path):
    starts = ["00:00", "01:00", "02:00", "02:15", "02:30", "02:45", "03:00", "09:00"]
    expected = [1, 1, 0.25, 0.25, 0.25, 0.25, 6]
    assert read_forecast(saved(tmp_path, starts)).hours.tolist() == [*expected, 6]
    ranges = [f"{a} - {b}" for a, b in zip(starts, [*starts[1:], "24:00"], strict=True)]
    assert read_forecast(saved(tmp_path, ranges)).hours.tolist() == [*expected, 15]
    ends = read_forecast(saved(tmp_path, starts[1:]), time_marks="end")
    assert ends.hours.tolist() == expected


@pytest.mark.parametrize(
    "labels", [["0", "0.25", "0.5", "0.75", "1", "1.25"], ["0.00", "0.15", "0.30", "0.45", "1.00"]]
)
def test_numbers_as_times_of_day(tmp_path, labels):
    np.testing.assert_array_equal(read_forecast(saved(tmp_path, labels)).hours, 0.25)


def test_48_numbered_rows_may_be_one_day_or_two(tmp_path):
    path = saved(tmp_path, range(1, 49), header="period")
    assert "period_minutes" in str(refusal(read_forecast, path))
    assert read_forecast(path, period_minutes=30).hours.sum() == 24
