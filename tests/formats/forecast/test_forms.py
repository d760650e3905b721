"""However a forecast is saved, it reads as the clean file does, or the message names the key that settles it."""

from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.study import CLEAN, HEAD, LOAD, MIDNIGHT, TIMES, refusal, study_file, substation, write

from varplan import InputError, read_forecast, read_study
from varplan.model.errors import MAX_FORECAST_ROWS

HOUR = timedelta(hours=1)


def lines(header, row, order=1):
    return "\n".join([header, *[row(t, v) for t, v in zip(TIMES, LOAD, strict=True)][::order]]) + "\n"


def comma(value):
    return str(value).replace(".", ",")


def across(header, labels, first, values=LOAD):
    return f"{header},{','.join(map(str, labels))}\n{first},{','.join(map(str, values))}\n"


def assert_clean(forecast):
    assert forecast.time == TIMES
    assert forecast.hours.tolist() == [1.0] * 24
    np.testing.assert_allclose(forecast.columns["load"], LOAD, rtol=1e-12)


DATED = {
    "bom and crlf": b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode(),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252 title": ("Prognose Süd;\n\n" + lines("Zeit;LOAD", lambda t, v: f"{t};{comma(v)}")).encode("cp1252"),
    "gbk": lines("时间,负荷", lambda t, v: f"2026年6月15日 {t.hour}:00,{v}").encode("gbk"),
    "dotted dates": lines("time;load", lambda t, v: f"{t:%d.%m.%Y %H:%M};{comma(v)}"),
    "quoted commas": lines("time,load", lambda t, v: f'{t},"{comma(v)}"'),
    "commas in every semicolon line": lines("time;load;a, b", lambda t, v: f"{t};{comma(v)};1"),
    "month first": lines("time,load", lambda t, v: f"{t:%m/%d/%Y %I:%M %p},{v}"),
    "month name": lines("time,load", lambda t, v: f"Mon {t:%d-Jun-%y %H:%M},{v}"),
    "compact": lines("time,load", lambda t, v: f"{t:%Y%m%d%H%M},{v}"),
    "serial": lines("time,load", lambda t, v: f"{46188 + t.hour / 24:.5f},{v}"),
    "bare midnight": CLEAN.replace("T00:00:00", ""),
    "newest first": lines("Datetime,Load", lambda t, v: f"{t},{v}", order=-1),
    "unnamed index": lines(",load", lambda t, v: f"{t},{v}"),
    "range": lines("MTU (CET/CEST),load", lambda t, v: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M},{v}"),
    "tight range": lines("time,load", lambda t, v: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M},{v}"),
    "date and time": lines("Date,Time,load", lambda t, v: f"{t:%Y-%m-%d,%H:%M},{v}"),
    "from and to": lines("Datum;von;bis;load", lambda t, v: f"{t:%d.%m.%Y;%H:%M};{t + HOUR:%H:%M};{v}"),
    "merged date": lines("date,hour,load", lambda t, v: f"{'' if t.hour else t.date()},{t.hour + 1},{v}"),
    "date parts": lines("Year,Month,Day,Hour,load", lambda t, v: f"2026,6,15,{t.hour},{v}"),
    "ends at 24:00": lines("time,load", lambda t, v: f"2026-06-15 {t.hour + 1:02}:00,{v}"),
    "hour ending": lines("Interval Ending,load", lambda t, v: f"{t + HOUR},{v}"),
    "closing 24:00": CLEAN + "2026-06-15T24:00,0.5\n",
    "notes and total": "Date,2026-06-14\nUnit,1\n\n" + CLEAN + "\nTotal,17.5\nSource: operator\n",
    "units row": lines("time,load\n,%", lambda t, v: f"{t},{100 * v:.0f}"),
    "percent signs": lines("time,load [%]", lambda t, v: f"{t},{v:.0%}"),
    "row a day": across("Date", [f"{h}:00" for h in range(24)], "15/06/2026"),
    "row a day, numbered": across("date", [f"H{h}" for h in range(1, 26)], "20260615"),
    "row a day, ends": across("Site,date", [f"{h % 24}:00" for h in range(1, 25)], "North,15JUN2026"),
}
UNDATED = {
    "clock": lines("time,load", lambda t, v: f"{t:%H:%M},{v}"),
    "clock, newest first": lines("time,load", lambda t, v: f"{t:%H:%M},{v}", order=-1),
    "sorted as text": "time,load\n" + "".join(sorted(f"{h}:00,{v}\n" for h, v in enumerate(LOAD))),
    "0 to 23": lines("hour,load", lambda t, v: f"{t.hour},{v}"),
    "1 to 24": lines("time,load", lambda t, v: f"{t.hour + 1},{v}"),
    "01:00 to 24:00": lines("time,load", lambda t, v: f"{t.hour + 1}:00,{v}"),
    "range": lines("time,load", lambda t, v: f"{t.hour:02}:00-{t.hour + 1:02}:00,{v}"),
    "hour range": lines("Hours,load", lambda t, v: f"{t.hour:02} - {(t.hour + 1) % 24:02},{v}"),
    "hhmm": lines("time,load", lambda t, v: f"{t:%H%M},{v}"),
    "fraction of a day": lines("time,load", lambda t, v: f"{t.hour / 24:.6f},{v}"),
    "across": across("hour", range(1, 25), "load"),
}


@pytest.mark.parametrize("form", DATED)
def test_dated_form(tmp_path, form):
    assert_clean(read_forecast(write(tmp_path / "f.csv", DATED[form])))


@pytest.mark.parametrize("form", UNDATED)
def test_undated_form(tmp_path, form):
    path = write(tmp_path / "f.csv", UNDATED[form])
    assert_clean(read_forecast(path, day="2026-06-15"))
    forecast = read_forecast(path)
    assert forecast.time[0] == datetime(2000, 1, 1) and "no dates" in " ".join(forecast.warnings)


@pytest.mark.parametrize(
    ("content", "key", "settled"),
    [
        (lines("time,load", lambda t, v: f"{t},{v * 5000}"), "base_mw.load", {"base_mw": {"load": 5000}}),
        (lines("time,load", lambda t, v: f"{t},{v * 100}"), "units.load", {"units": {"load": "%"}}),
        (lines("time,load [MW]", lambda t, v: f"{t},{v}"), "base_mw.load", {"base_mw": {"load": 1}}),
        (CLEAN.replace(",0.6\n", ",N/A\n").replace(",0.62\n", ",-\n"), "gaps", {"gaps": "interpolate"}),
        (lines("Wann,load", lambda t, v: f"{t.hour},{v}"), "columns.time", {"columns": {"time": "wann"}}),
        (lines("time,load", lambda t, v: f"{t + HOUR:%H:%M},{v}"), "time_marks", {"time_marks": "end"}),
        (
            lines("time,load", lambda t, v: f'{t},"{1000 + 1000 * v:,.0f}"'),
            "decimal",
            None,
        ),
    ],
)
def test_ambiguity_names_its_key(tmp_path, content, key, settled):
    path = write(tmp_path / "f.csv", content)
    assert key in str(refusal(read_forecast, path))
    if settled:
        assert_clean(read_forecast(path, day=MIDNIGHT.date(), **settled))
    else:
        assert read_forecast(path, decimal=",").columns["load"][0] == 1.5
        assert read_forecast(path, decimal=".", base_mw={"load": 1000}).columns["load"][0] == 1.5


def test_day_and_month(tmp_path):
    path = write(tmp_path / "f.csv", "time,load\n01/02/2026 00:00,1\n01/02/2026 12:00,1\n")
    assert "day_first" in str(refusal(read_forecast, path))
    assert read_forecast(path, day_first=True).time[0] == datetime(2026, 2, 1)
    assert read_forecast(path, day_first=False).time[0] == datetime(2026, 1, 2)
    write(path, "time,load\n01/02/2026 12:00,1\n01/03/2026 00:00,1\n")
    assert read_forecast(path).hours.tolist() == [12, 12]


@pytest.mark.parametrize("width", [48, 96])
def test_rows_of_days_with_several_series_in_kwh(tmp_path, width):
    ends = [f"{k * 1440 // width // 60 % 24}:{k * 1440 // width % 60:02}" for k in range(1, width + 1)]
    rows = [f"7,{kind},{day}/07/2012,{','.join([kwh] * width)}," for day in (1, 2) for kind, kwh in ("A3", "B6")]
    path = write(tmp_path / "f.csv", "\n".join(["Meters (kWh)", f"Customer,Kind,date,{','.join(ends)},Quality", *rows]))
    forecast = read_forecast(path, columns={"load_p_mw:end": "A", "gen_p_mw:Roof": "b"})
    assert (forecast.time[0], len(forecast), forecast.hours.sum()) == (datetime(2012, 7, 1), 2 * width, 48)
    assert forecast.columns["load_p_mw:end"] @ forecast.hours == pytest.approx(2 * width * 0.003)
    assert forecast.columns["gen_p_mw:Roof"] @ forecast.hours == pytest.approx(2 * width * 0.006)


def test_units_and_spelling_of_addressed_columns(tmp_path):
    header = "TIME,LOAD_P_KW:MILL,load_q_kvar:END,load_p_kwh:load:1,Gen P: roof [W],Loss Price (ct/kWh)"
    path = write(tmp_path / "f.csv", f"{header}\n00:00,500,200,100,3000,9\n00:15,500,200,100,3000,-1\n")
    columns = read_forecast(path, network=substation()).columns
    expected = {"load_p_mw:Mill": 0.5, "load_q_mvar:end": 0.2, "load_p_mw:load:1": 0.4, "gen_p_mw:Roof": 0.003}
    assert {name: values[0] for name, values in columns.items()} == pytest.approx(expected | {"loss_price": 90})
    write(path, "time,load_p_mw:end [kW]\n00:00,5\n")
    assert "unit" in str(refusal(read_forecast, path))


def test_total_in_mw_is_divided_by_the_saved_load_only_if_it_fits(tmp_path):
    forecast = read_study(
        study_file(tmp_path, forecast=lines("time,Load (kW)", lambda t, v: f"{t},{v * 1e4}"))
    ).forecast
    assert_clean(forecast)
    header = "Time (CET/CEST),Day-ahead Total Load Forecast [MW] - BZN|DE-LU,Actual Total Load [MW] - BZN|DE-LU"
    national = lines(header, lambda t, v: f"{t},{v * 6e4},-")
    assert "saved load of 10 MW" in str(refusal(read_study, study_file(tmp_path, forecast=national)))
    assert_clean(read_study(study_file(tmp_path, "[forecast_format]\nbase_mw.load = 6e4", national)).forecast)


def test_profile_in_mw_does_not_multiply_a_rating(tmp_path):
    forecast = lines("time,PV [kW]", lambda t, v: f"{t},{v * 200}")
    generator = '[[generator]]\nname = "dg"\nbus = 3\nprofile = "pv"\np_max_mw = '
    assert "base_mw.pv" in str(refusal(read_study, study_file(tmp_path, generator + "0.2", forecast)))
    assert read_study(study_file(tmp_path, generator + "1", forecast)).forecast.columns["pv"][0] == pytest.approx(0.1)


def test_unused_columns_warn_and_their_faults_do_not_matter(tmp_path):
    study = read_study(
        study_file(tmp_path, forecast=lines("time,Lod,remark,loss_price", lambda t, v: f"{t},{v},dry,9"))
    )
    assert 'column "Lod" is not used; did you mean "load"?' in study.forecast.warnings[0]
    assert 'nothing uses the column "remark"' in study.forecast.warnings[1]


def test_every_fault_of_a_forecast_at_once(tmp_path):
    path = write(tmp_path / "f.csv", "time,load,loss_price\n00:00,about 1,inf\n31.06.2026 01:00,1,1_0\n")
    faults = refusal(read_forecast, path).faults
    assert [fault.element for fault in faults] == ['column "time"', 'column "load"', 'column "loss_price"']
    assert "row 3" in faults[0].message and "row 2 (and 1 more)" in faults[2].message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,load\n", "no rows"),
        ("00:00,0.5\n01:00,0.6\n", "no header"),
        ("time,load\n00:00,0,5\n01:00,0,6\n", "decimal comma"),
        ("time,load,Load\n00:00,1,1\n", "gives load again"),
        (CLEAN + "2026-06-15T05:00,1\n", "stands twice, in rows 7 and 26"),
        (CLEAN.replace("2026-06-15T05", "2062-06-15T05"), "days without a row"),
        (CLEAN + ",0.7\n", "empty cell in row 26"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        ("time,load\n" + "0,1\n" * (MAX_FORECAST_ROWS + 2000), "limit of 250,000 rows"),
    ],
    ids=range(11),
)
def test_refusal_names_the_cause(tmp_path, content, cause):
    assert cause in str(refusal(read_forecast, write(tmp_path / "f.csv", content)))


def test_gaps(tmp_path):
    path = write(tmp_path / "f.csv", "time,load\n00:00,\n01:00,0.4\n02:00,n/e\n04:00,1\n")
    filled = {"interpolate": [0.4, 0.4, 0.6, 0.8, 1], "previous": [0.4, 0.4, 0.4, 0.4, 1], "zero": [0, 0.4, 0, 0, 1]}
    for gaps, expected in filled.items():
        forecast = read_forecast(path, gaps=gaps, period_minutes=60)
        assert forecast.columns["load"].tolist() == pytest.approx(expected)
        assert [moment.hour for moment in forecast.time] == [0, 1, 2, 3, 4]


def test_one_day_of_a_long_forecast_ignores_faults_on_others(tmp_path):
    rows = [f"{MIDNIGHT + k * HOUR},{LOAD[k % 24] if k >= 0 else 'N/A'}\n" for k in range(-48, 4000)]
    path = study_file(tmp_path, forecast="time,load\n" + "".join(rows), head=HEAD + "day = 2026-06-15\n")
    assert_clean(read_study(path).forecast)
    assert len(read_forecast(tmp_path / "day.csv", day=date(2026, 6, 20), days=3)) == 72
    assert "does not cover" in str(refusal(read_forecast, tmp_path / "day.csv", day=date(2027, 1, 1)))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        [["Title"], [], [None, "Time", "Load"], *([None, t, v] for t, v in zip(TIMES, LOAD, strict=True))],
        [["date", "time", "load"], *([MIDNIGHT, time(h), str(v)] for h, v in enumerate(LOAD))],
        [["time", "load"], *([(h + 1) * HOUR, v] for h, v in enumerate(LOAD))],
        [["time", "load"], *([time(h + 1) if h < 23 else datetime(1900, 1, 1), v] for h, v in enumerate(LOAD))],
        [["日期", *map(time, range(24))], [MIDNIGHT, *LOAD]],
    ],
)
def test_workbook(tmp_path, rows):
    path = workbook(tmp_path / "f.xlsx", notes=[["Made by", "us"]], data=rows)
    assert_clean(read_forecast(path, day=MIDNIGHT.date()))


def test_choice_of_sheet(tmp_path):
    path = workbook(
        tmp_path / "f.xlsx", low=[["time", "load"], [MIDNIGHT, 0.5]], high=[["time", "load"], [MIDNIGHT, 1]]
    )
    assert 'sheet = "low"' in str(refusal(read_forecast, path))
    assert read_forecast(path, sheet="High").columns["load"].tolist() == [1]
    assert '"low", "high"' in str(refusal(read_forecast, path, sheet="mid"))


def test_data_frame():
    frame = pd.DataFrame({"load": LOAD}, pd.DatetimeIndex(TIMES))
    for source in (frame, frame["load"], frame.to_period("h"), frame.rename_axis("time").reset_index(), frame[::-1]):
        assert_clean(read_forecast(source))
    frame.iloc[3] = np.nan
    assert "2026-06-15T03:00" in str(refusal(read_forecast, frame))
    assert 'did you mean "gaps"' in str(refusal(read_forecast, frame, gap="zero"))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_damaged_file_is_refused_or_gives_sound_periods(tmp_path_factory, data):
    text = data.draw(st.sampled_from([form for form in (DATED | UNDATED).values() if isinstance(form, str)]))
    for _ in range(data.draw(st.integers(1, 3))):
        at, cut = data.draw(st.integers(0, len(text))), data.draw(st.sampled_from([0, 1, 5, 2000]))
        text = text[:at] + data.draw(st.sampled_from(["", *',;\n":-9 Z', "+01:00", "24:00"])) + text[at + cut :]
    try:
        forecast = read_forecast(write(tmp_path_factory.getbasetemp() / "damaged.csv", text))
    except InputError as error:
        assert all(fault.message for fault in error.faults)
    else:
        assert (forecast.hours > 0).all() and list(forecast.time) == sorted(set(forecast.time))
        assert all(np.isfinite(values).all() and len(values) == len(forecast) for values in forecast.columns.values())
