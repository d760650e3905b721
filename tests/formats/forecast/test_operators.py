"""Forecasts in the forms that operators publish drive the load, or the message names the key that settles it."""

import random
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from support.forecast import HOUR, SHAPE, areas_study, first_study, table, total_mw
from support.study import CASE, HEAD, LOAD, MIDNIGHT, TIMES, hourly, in_memory, refusal, study_file, write

from varplan import Generator, Study, read_forecast, read_network, read_study, solve
from varplan.model.build import build_problem


def us(t):
    return f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}"


def shuffled(text):
    header, *rows = text.splitlines()
    random.Random(1).shuffle(rows)
    return "\n".join([header, *rows])


ZONES = {"EAST": 5000, "HILL": 3000, "LAKE": 1200, "PORT": 800}
FORMS = {
    "metered by load area, with a total": table(
        "datetime_beginning_utc,datetime_beginning_ept,mkt_region,zone,load_area,mw,is_verified",
        lambda t, v: [
            f"{us(t + 4 * HOUR)},{us(t)},WEST,{zone},{area},{mw * v},{t.hour < 9 or area == 'B'}"
            for zone, area, mw in (("A", "A1", 900), ("A", "A2", 50 / v), ("B", "B", 70 / v), ("RTO", "RTO", 2000))
        ],
    ),
    "archive of forecasts": table(
        "evaluated_at_utc,evaluated_at_ept,forecast_hour_beginning_utc,forecast_hour_beginning_ept,"
        "forecast_area,forecast_load_mw",
        lambda t, v: [
            f"{us(made + 4 * HOUR)},{us(made)},{us(t + 4 * HOUR)},{us(t)},{zone},{mw * share}"
            for made, share in ((MIDNIGHT - 2 * HOUR, v), (MIDNIGHT - 14 * HOUR, 0.7))
            for zone, mw in ZONES.items()
        ],
    ),
    "a row a zone": table(
        '"Time Stamp","Time Zone","Name","PTID","Load"',
        lambda t, v: [f'"{t:%m/%d/%Y %H:%M:%S}","EDT","{z}",{700 + mw},{mw * v}' for z, mw in ZONES.items()],
    ),
    "a column a zone, and their total": table(
        "Time Stamp,East,Hill,Lake,Port,Statewide",
        lambda t, v: f"{t:%m/%d/%Y %H:%M},{5000 * v - 300},100,100,100,{5000 * v}",
    ),
    "settlement ends": table(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        lambda t, v: f'X1,"{t + HOUR:%Y/%m/%d %H:%M:%S}",{7000 * v},{40 + t.hour},TRADE',
    ),
    "settlement ends, by region": table(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP",
        lambda t, v: [f"{z},{t + HOUR:%Y/%m/%d %H:%M:%S},{mw * v},{mw / 100 + t.hour}" for z, mw in ZONES.items()],
    ),
    "market report": "C,WORLD,FORECAST,OPERATOR,PUBLIC,2026/06/14,12:00:00\n"
    + table(
        "I,DEMAND,FORECAST,1,REGIONID,INTERVAL_DATETIME,LOAD_DATE,DEMAND_POE10,DEMAND_POE50,LASTCHANGED",
        lambda t, v: [
            f"D,DEMAND,FORECAST,1,{z},{t + HOUR},2026-06-14 11:00,{mw + t.hour},{mw * v},2026-06-14 11:00"
            for z, mw in ZONES.items()
        ],
    )
    + 'C,"END OF REPORT",99\n',
    "date parts and numbered regions": table(
        "Year,Month,Day,Period,1,2,3", lambda t, v: f"2026,6,15,{t.hour + 1},{900 * v},{1100 * v},{1200 * v}"
    ),
    "a row a model": table(
        "DeliveryDate,HourEnding,Coast,West,SystemTotal,Model,InUseFlag,DSTFlag",
        lambda t, v: [
            f"06/15/2026,{t.hour + 1}:00,{4000 * share},{1000 * share},{5000 * share},{model},{used},N"
            for model, used, share in (("A", "N", 0.7), ("E", "Y", v))
        ],
    ),
    "in no order": shuffled(
        table(
            "INTERVALSTARTTIME,INTERVALENDTIME,LOAD_TYPE,OPR_HR,TAC_AREA_NAME,POS,MW",
            lambda t, v: [f"{t},{t + HOUR},1,{t.hour + 1},{z},{mw / 1000},{mw * v}" for z, mw in ZONES.items()],
        )
    ),
    "settlement periods": table(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,ENGLAND_WALES_DEMAND",
        lambda t, v: f"15-Jun-26,{t.hour + 1},{30000 * v},31000,27000",
    ),
    "headers in camel case": table(
        "settlementDate,settlementPeriod,transmissionSystemDemand,nationalDemand",
        lambda t, v: f"2026-06-15,{t.hour + 1},31000,{30000 * v}",
    ),
    "merged times": table(
        "time,zone,Load [MW]", lambda t, v: [f"{t if z == 'EAST' else ''},{z},{mw * v}" for z, mw in ZONES.items()]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_first_study_follows_the_file(tmp_path, form):
    study = first_study(tmp_path, {"regional_load.csv": FORMS[form]}, CASE)
    assert study.forecast.time == TIMES
    np.testing.assert_allclose(total_mw(study), 10 * SHAPE / SHAPE.max(), rtol=1e-5)


@pytest.mark.parametrize("form", ["a row a zone", "settlement ends", "date parts and numbered regions"])
def test_data_frame_that_only_counts_its_rows(tmp_path, form):
    frame = pd.read_csv(write(tmp_path / "f.csv", FORMS[form]))
    keys = {"quantity": "load"} if "Year" in frame else {}
    forecast = read_forecast(frame, base_mw={"load": 1000}, **keys)
    assert forecast.time == TIMES
    np.testing.assert_allclose(forecast.columns["load"] / forecast.columns["load"][0], SHAPE / SHAPE[0])


def test_the_only_column_of_power_is_the_load(tmp_path):
    rows = [f"2026-06-15 {hour:02}:00,NORTH,{mw}" for hour, mw in ((0, 2.0), (6, 3.0), (12, 4.0), (18, 3.5))]
    study = first_study(tmp_path, {"day.csv": "\n".join(["datetime_beginning,area,mw", *rows])}, CASE)
    assert total_mw(study).tolist() == pytest.approx([2, 3, 4, 3.5])
    in_python = read_forecast(tmp_path / "day.csv", network=study.network)
    assert in_python.columns["load"].tolist() == pytest.approx([0.2, 0.3, 0.4, 0.35])


def test_total_without_a_unit_is_in_mw_if_it_has_the_networks_size(tmp_path):
    study = first_study(tmp_path, {"day.csv": table("time,TOTALDEMAND", lambda t, v: f"{t},{9 * v}")}, CASE)
    np.testing.assert_allclose(total_mw(study), 9 * SHAPE)


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("day.csv", "time,low_mw,high_mw", "{t},4,5"),
        ("day.csv", "time,temperature", "{t},12"),
        ("day.csv", "time,wind_mw", "{t},4"),
        ("wind.csv", "time,mw", "{t},4"),
        ("day.csv", "time,Lod", "{t},0.5"),
        ("day.csv", "time,level", "{t},4 units"),
    ],
)
def test_values_that_drive_nothing_are_refused(tmp_path, name, header, row):
    path = study_file(tmp_path, head=HEAD.replace("day.csv", name))
    write(tmp_path / name, table(header, lambda t, v: row.format(t=t)))
    assert "columns.load" in str(refusal(read_study, path))

    def in_python():
        solve(Study(read_network(tmp_path / "four.m"), read_forecast(tmp_path / name), loss_price=80), jobs=1)

    assert "columns.load" in str(refusal(in_python))


def test_unused_columns_in_memory():
    assert "columns.load" in str(refusal(solve, in_memory(forecast=hourly(mw=3))))
    study = in_memory(forecast=hourly(load=1, pv=0.5).part(0, 1))
    assert [text for text in solve(study, jobs=1).warnings if "pv" in text] == [
        'forecast: nothing uses the column "pv"'
    ]
    roof = Generator(name="dg", bus="end", p_max_mw=1, profile="pv")
    assert not any("pv" in text for text in build_problem(replace(study, generators=[roof])).warnings)


def test_unused_column_of_a_file_is_named_once(tmp_path):
    study = read_study(study_file(tmp_path, forecast=table("time,load,pv", lambda t, v: f"{t},{v},1")))
    assert sum('"pv"' in text for text in build_problem(study).warnings) == 1


@pytest.mark.parametrize("text", [table("time", lambda t, v: str(t)), table("time,remark", lambda t, v: f"{t},dry")])
def test_times_alone_are_a_flat_day(tmp_path, text):
    assert total_mw(read_study(study_file(tmp_path, forecast=text))).tolist() == [10] * 24
    assert len(build_problem(in_memory(forecast=read_forecast(pd.DataFrame(index=list(TIMES))))).hours) == 24


def test_rows_for_zones_add_up(tmp_path):
    rows = [(0, 0.5, 0.3), (1, 0.6, 0.4), (2, 0.7, 0.5)]
    by_time = [f"2026-06-15 0{h}:00,{zone},{v}" for h, *both in rows for zone, v in zip("EW", both, strict=True)]
    in_two_cases = [by_time[0].lower(), *by_time[1:]]
    for lines in (in_two_cases, sorted(by_time, key=lambda line: line[17]), by_time[::-1]):
        path = write(tmp_path / "f.csv", "\n".join(["time,zone,load", *lines]))
        assert read_forecast(path).columns["load"].tolist() == pytest.approx([0.8, 1.0, 1.2])
    assert read_forecast(path, columns={"load": "w"}).columns["load"].tolist() == [0.3, 0.4, 0.5]
    assert read_forecast(path, keep_rows={"zone": "E"}).columns["load"].tolist() == [0.5, 0.6, 0.7]
    assert "keep_rows" in str(refusal(read_forecast, path, keep_rows={"zone": "N"}))
    write(path, "\n".join(["time,zone,load", *by_time[:3], *by_time[4:]]))
    assert 'column "W": has no value for 2026-06-15T01:00' in str(refusal(read_forecast, path))
    assert read_forecast(path, gaps="interpolate").columns["load"].tolist() == pytest.approx([0.8, 1.0, 1.2])


def test_a_zone_that_equals_two_others_is_no_total(tmp_path):
    text = table("time,zone,load", lambda t, v: [f"{t},{z},{v * s}" for z, s in (("A", 0.5), ("B", 0.3), ("C", 0.2))])
    np.testing.assert_allclose(read_forecast(write(tmp_path / "f.csv", text)).columns["load"], LOAD)


def test_rows_for_scenarios_do_not_add_up(tmp_path):
    text = table("time,scenario,load", lambda t, v: [f"{t},P50,{v}", f"{t},P90,{v + 0.1}"])
    assert 'keep_rows = { "scenario" = "P50" }' in str(refusal(read_study, study_file(tmp_path, forecast=text)))
    assert "keep_rows" in str(
        refusal(read_study, study_file(tmp_path, '[forecast_format]\ncolumns.load = "load"', text))
    )
    study = read_study(study_file(tmp_path, '[forecast_format]\nkeep_rows.scenario = "p50"', text))
    np.testing.assert_allclose(total_mw(study), 10 * SHAPE)


def test_rows_named_as_columns(tmp_path):
    text = table("time,variable,value", lambda t, v: [f"{t},load,{v}", f"{t},loss_price,{t.hour}", f"{t},pv,0.2"])
    columns = read_forecast(write(tmp_path / "f.csv", text)).columns
    assert {name: values[3] for name, values in columns.items()} == {"load": LOAD[3], "loss_price": 3, "pv": 0.2}


def test_rows_for_elements_with_several_values(tmp_path):
    buses = table(
        "time,bus,p_mw,q_mvar,loss_price", lambda t, v: [f"{t},{bus},{bus * v},{bus / 4},{t.hour}" for bus in (12, 21)]
    )
    units = table("time,unit,MW,status", lambda t, v: [f"{t},mill_ct,{t.hour},ON", f"{t},Dam 1,0,OFF"])
    network = read_network(areas_study(tmp_path, "", buses=buses, units=units).with_name("grid.m"))
    columns = read_forecast([tmp_path / "buses.csv", tmp_path / "units.csv"], network=network).columns
    loads = {"load_p_mw:12": 12 * LOAD[5], "load_p_mw:21": 21 * LOAD[5], "load_q_mvar:12": 3, "load_q_mvar:21": 5.25}
    sources = {"gen_p_mw:Mill_CT": 5, "gen_p_mw:Dam 1": 0, "gen_on:Mill_CT": 1, "gen_on:Dam 1": 0}
    assert {name: values[5] for name, values in columns.items()} == pytest.approx(loads | sources | {"loss_price": 5})


def test_long_table_on_the_day_that_clocks_go_back(tmp_path):
    start = datetime(2026, 11, 1, 4, tzinfo=UTC)
    times = [(start + k * HOUR).astimezone(ZoneInfo("America/New_York")) for k in range(25)]
    rows = [f"{t:%m/%d/%Y %H:%M:%S,%Z},{zone},{k / 100}" for k, t in enumerate(times) for zone in "AB"]
    forecast = read_forecast(write(tmp_path / "f.csv", "\n".join(["Time Stamp,Time Zone,Name,PTID Load", *rows])))
    assert forecast.time[0] == datetime(2026, 11, 1) and forecast.hours.tolist() == [1] * 25
    assert forecast.columns["load"].tolist() == pytest.approx([k / 50 for k in range(25)])


def test_hour_ending_twice_when_clocks_go_back(tmp_path):
    ends = ["01:00", "02:00", "02:00 DST", *(f"{hour:02}:00" for hour in range(3, 25))]
    text = "Hour Ending,load\n" + "".join(f"11/01/2026 {end},{k / 100}\n" for k, end in enumerate(ends))
    forecast = read_forecast(write(tmp_path / "f.csv", text), day_first=False)
    assert [t.hour for t in forecast.time[:4]] == [0, 1, 1, 2] and forecast.columns["load"][2] == 0.02


@pytest.mark.parametrize("minutes", [15, 60, 360])
@pytest.mark.parametrize("order", [1, -1])
def test_whole_days_stamped_at_their_ends(tmp_path, minutes, order):
    count, step = 1440 // minutes, timedelta(minutes=minutes)
    rows = [f"{MIDNIGHT + (k + 1) * step},{k % count / 100}" for k in range(-count, 2 * count)]
    path = write(tmp_path / "f.csv", "\n".join(["time,load", *rows[::order]]))
    forecast = read_forecast(path, day=date(2026, 6, 15))
    assert forecast.time[0] == MIDNIGHT and "time_marks" in forecast.warnings[0]
    assert forecast.columns["load"].tolist() == [k / 100 for k in range(count)]
    assert read_forecast(path, day=date(2026, 6, 15), time_marks="start").columns["load"][1] == 0


def test_times_from_one_oclock_that_do_not_close_a_day_are_starts(tmp_path):
    forecast = read_forecast(write(tmp_path / "f.csv", table("time,load", lambda t, v: f"{t},{v}", TIMES[1:])))
    assert forecast.time == TIMES[1:]


@pytest.mark.parametrize("header, remark", [("run_id", "2"), ("market", "PEAKER"), ("model_id", "12")])
def test_a_remark_that_equals_a_name_of_the_network_addresses_nothing(tmp_path, header, remark):
    text = table(
        f"time,{header},region,mw", lambda t, v: [f"{t},{remark},{z},{mw * v}" for z, mw in (("N", 20), ("S", 30))]
    )
    assert total_mw(first_study(tmp_path, {"day.csv": text})) == pytest.approx(50 * SHAPE)


@pytest.mark.parametrize("mark", [-999, -9999])
def test_a_mark_for_no_value_is_a_gap_unless_it_may_be_meant(tmp_path, mark):
    def read(header, values, **keys):
        rows = "".join(f"{t},{value}\n" for t, value in zip(TIMES, values, strict=False))
        return read_forecast(write(tmp_path / "day.csv", f"time,{header}\n{rows}"), **keys).columns[header].tolist()

    assert f"row 3, where {mark} marks a gap" in str(refusal(read, "load_p_mw:7", [10, mark, 20]))
    assert read("load_p_mw:7", [10, mark, 20], gaps="interpolate") == [10, 15, 20]
    assert read("load_p_mw:7", [-900, mark, 20]) == [-900, mark, 20]
    assert read("loss_price", [10, mark, 20]) == [10, mark, 20]


def test_a_few_dated_periods_may_run_across_the_header(tmp_path):
    text = f"unit,{TIMES[21]},{TIMES[22]},{TIMES[23]}\nMill_CT,20,0,30\nDam 1,5,6,7\n"
    forecast = first_study(tmp_path, {"rest.csv": text}).forecast
    assert forecast.time == tuple(TIMES[21:])
    assert {name: values.tolist() for name, values in forecast.columns.items()} == {
        "gen_p_mw:Mill_CT": [20, 0, 30],
        "gen_p_mw:Dam 1": [5, 6, 7],
    }
