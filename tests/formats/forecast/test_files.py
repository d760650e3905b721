"""Totals by area, columns headed by the network's names, and studies of several forecast files."""

import subprocess
import sys
import tomllib
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from support.forecast import AREAS_CASE, HOUR, SHAPE, areas_study, first_study, table, total_mw
from support.study import MIDNIGHT, TIMES, refusal, write

from varplan import Forecast, batch, read_forecast, read_network, read_result, read_study, replan
from varplan.formats.study import read_study_forecast
from varplan.model.build import build_problem
from varplan.model.injections import bus_demand_mva
from varplan.operations.replan import rest_of_day

ONE_FILE = 'forecast = "day.csv"\n[forecast_format]\n'
TWO_DAYS = [MIDNIGHT + 12 * k * HOUR for k in range(4)]
SAVED = np.array([0, 20 + 10j, 30 + 6j, 50 + 5j])
REGIONS = table("Year,Month,Day,Period,1,2", lambda t, v: f"2026,6,15,{t.hour + 1},{50 * v},{60 - t.hour}")
DISPATCH = table("time,Mill_CT,Dam 1", lambda t, v: f"{t},{0 if t.hour < 6 else 10 + t.hour},{30 * v}")
COMMITMENT = table("time,Mill_CT,Dam 1", lambda t, v: f"{t},{int(t.hour >= 6)},1")
TABLES = """
[[forecast]]
file = "a.csv"
quantity = "area_p_mw"

[[forecast]]
file = "b.csv"
quantity = "gen_p_mw"

[[forecast]]
file = "c.csv"
quantity = "gen_on"
"""


def network_in(folder):
    return read_network(write(folder / "grid.m", AREAS_CASE))


def assert_spread(study, one, two):
    np.testing.assert_allclose(bus_demand_mva(study), np.c_[one, one, one, two] * SAVED)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (REGIONS, ""),
        (REGIONS.replace("Period,1,2", "Period,1.0,2.0"), ""),
        (REGIONS.replace("Period,1,2", "Period,Area 1 [MW],Area 2 [MW]"), ""),
        (REGIONS.replace("Period,1,2", "Period,AREA_P_MW:1,area_p_mw:2"), ""),
        (REGIONS.replace("Period,1,2", "Period,N,S"), 'columns = { "area_p_mw:1" = "N", "area_p_mw:2" = "S" }'),
        (table("time,area,kw", lambda t, v: [f"{t},1,{5e4 * v}", f"{t},2,{6e4 - 1e3 * t.hour}"]), ""),
        (
            table("time,1,2", lambda t, v: f"{t},{v},{1.2 - t.hour / 50}"),
            'quantity = "area_p_mw"\nunits.area_p_mw = "pu"',
        ),
        (
            table(
                "time,area,name,mw", lambda t, v: [f"{t},1,a,{45 * v}", f"{t},1,b,{5 * v}", f"{t},2,c,{60 - t.hour}"]
            ),
            "",
        ),
    ],
    ids=range(8),
)
def test_totals_are_spread_at_the_saved_shares_and_power_factors(tmp_path, text, keys):
    study = read_study(areas_study(tmp_path, ONE_FILE + keys, day=text))
    second = 1.2 - np.arange(24) / 50
    assert_spread(study, SHAPE, second)
    scheduled_mw = 100 * build_problem(study).sources.p_max[:, 2]
    np.testing.assert_allclose(scheduled_mw, 30 * (SHAPE + second) / 2)


def test_zones_by_name_with_a_total_that_is_left_out(tmp_path):
    network = replace(network_in(tmp_path), zone_names={"7": "Hill", "8": "Lake"})
    text = table("time,Name,Load", lambda t, v: [f"{t},HILL,{20 * v}", f"{t},LAKE,40", f"{t},TOTAL,{20 * v + 40}"])
    columns = read_forecast(write(tmp_path / "f.csv", text), network=network).columns
    assert [columns[f"load_p_mw:load:{bus}"][0] for bus in (12, 13, 21)] == pytest.approx([10, 15, 25])
    assert "TOTAL" not in columns


def test_one_area_leaves_the_others_as_saved_or_to_the_load_column(tmp_path):
    study = read_study(areas_study(tmp_path, ONE_FILE, day=table("time,area,mw", lambda t, v: f"{t},2,{50 * v}")))
    assert_spread(study, np.ones(24), SHAPE)
    assert any("load:12, load:13: kept as saved" in text for text in study.forecast.warnings)
    text = table("time,load,area_p_mw:2", lambda t, v: f"{t},0.8,{50 * v}")
    assert_spread(read_study(areas_study(tmp_path, ONE_FILE, day=text)), np.full(24, 0.8), SHAPE)


def test_a_loads_own_column_is_part_of_its_areas_total(tmp_path):
    text = table("time,area_p_mw:1,load_p_mw:12", lambda t, v: f"{t},40,25")
    demand = bus_demand_mva(read_study(areas_study(tmp_path, ONE_FILE, day=text)))
    np.testing.assert_allclose(demand[0], [0, 25 + 10j, 15 + 3j, 50 + 5j])


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("area_p_mw:3", "40", 'no area "3"'),
        ("area_p_mw:1", "40000", 'base_mw."area_p_mw:1" = 40000'),
        ("area_p_mw:1,zone_p_mw:8", "40,70", "shares load:13"),
        ("Mill_CT,Dam 1", "0.5,0.25", 'quantity = "gen_p_mw" or'),
        ("Mill_CT,Dam 1", "900,1500", 'quantity = "gen_p_mw" or'),
        ("Mill_CT,Dam 1", "1,", 'column "Dam 1": has no values'),
        ("gen_on:Mill_CT", "0.5", "0.5 in row 2 is neither 1 nor 0"),
    ],
)
def test_refusals(tmp_path, header, row, cause):
    path = areas_study(tmp_path, ONE_FILE, day=table(f"time,{header}", lambda t, v: f"{t},{row}"))
    assert cause in str(refusal(read_study, path))


def test_commitment_is_never_interpolated(tmp_path):
    path = write(tmp_path / "f.csv", "time,Gen On: peaker\n00:00,TRUE\n01:00,\n02:00,false\n")
    assert read_forecast(path, network=network_in(tmp_path), gaps="interpolate").columns["gen_on:Peaker"].tolist() == [
        1,
        1,
        0,
    ]


def assert_three_files(study):
    assert_spread(study, SHAPE, 1.2 - np.arange(24) / 50)
    columns = study.forecast.columns
    assert columns["gen_p_mw:Mill_CT"][5:7].tolist() == [0, 16] and columns["gen_on:Mill_CT"][5:7].tolist() == [0, 1]


@pytest.mark.parametrize("keys", [TABLES, 'forecast = ["a.csv", ".\\b.csv", "c.csv"]'])
def test_load_dispatch_and_commitment(tmp_path, keys):
    path = areas_study(tmp_path, keys, a=REGIONS, b=DISPATCH, c=COMMITMENT)
    assert_three_files(read_study(path))
    others = [write(tmp_path / f"{k}.csv", text) for k, text in enumerate((COMMITMENT, REGIONS, DISPATCH))]
    assert_three_files(read_study(path, forecast=others))
    assert any("all 3 files" in text for text in read_study(path, forecast=others[1]).forecast.warnings)


def test_first_study_of_several_files(tmp_path):
    assert_three_files(first_study(tmp_path, {"a.csv": REGIONS, "b.csv": DISPATCH, "c.csv": COMMITMENT}))
    written = tomllib.loads((tmp_path / "study.toml").read_text())["forecast"]
    assert written == tomllib.loads(TABLES)["forecast"]


def test_first_study_names_the_key_for_a_file_in_doubt(tmp_path):
    shares = table("time,Mill_CT,Dam 1", lambda t, v: f"{t},{v},{v}")
    message = str(refusal(first_study, tmp_path, {"a.csv": REGIONS, "b.csv": shares}))
    assert "b.csv" in message and "quantity" in message
    text = (tmp_path / "study.toml").read_text()
    write(tmp_path / "study.toml", "quantity".join(text.rsplit("# quantity", 1)))
    np.testing.assert_allclose(read_study(tmp_path / "study.toml").forecast.columns["gen_p_mw:Dam 1"], SHAPE)


def test_files_of_different_steps_and_spans(tmp_path):
    quarters = [MIDNIGHT + timedelta(minutes=15 * k) for k in range(-8, 8)]
    fine = table("time,gen_p_mw:gen2", lambda t, v: f"{t},{t.minute / 3}", quarters)
    keys = 'forecast = ["a.csv", "b.csv"]\n[forecast_format]\nunits.load = "%"'
    forecast = read_study(
        areas_study(tmp_path, keys, a=table("time,load", lambda t, v: f"{t},{100 * v}"), b=fine)
    ).forecast
    assert forecast.time == tuple(quarters[8:]) and forecast.hours.tolist() == [0.25] * 8
    assert forecast.columns["load"].tolist() == pytest.approx([0.5] * 4 + [0.52] * 4)
    assert forecast.columns["gen_p_mw:gen2"].tolist() == [0, 5, 10, 15] * 2
    assert "in common" in forecast.warnings[-1]


@pytest.mark.parametrize(
    ("keys", "second", "cause"),
    [
        ("", DISPATCH.replace("06-15", "06-16"), "no period in common"),
        ("", DISPATCH.replace(":00,", ":00+02:00,"), "time_zone"),
        ("", REGIONS, 'b.csv: gives "area_p_mw:1" and 1 more again, after a.csv'),
        ("", table("time,gen_p_mw:gen9", lambda t, v: f"{t},1"), 'b.csv: column "gen_p_mw:gen9"'),
        ("", table("time,wind", lambda t, v: f"{t},1"), 'b.csv: nothing uses the column "wind"'),
        ("[forecast_format]\nbase_mw.pv = 3", DISPATCH, 'none of the files has the column "pv"'),
    ],
    ids=range(6),
)
def test_files_that_do_not_fit_together(tmp_path, keys, second, cause):
    path = areas_study(tmp_path, f'forecast = ["a.csv", "b.csv"]\n{keys}', a=REGIONS, b=second)
    assert cause in str(refusal(read_study, path))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("forecast = []", "from 1 to 100 files"),
        ('[[forecast]]\nquantity = "gen_on"', "forecast 1: file: missing"),
        ('[[forecast]]\nfile = "a.csv"\nquantity = "on"', "forecast 1: quantity"),
    ],
)
def test_faults_of_the_tables(tmp_path, keys, cause):
    (fault,) = refusal(read_study, areas_study(tmp_path, keys, a=REGIONS)).faults
    assert cause in str(fault)


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """Two days of two periods, from three files."""
    folder = tmp_path_factory.mktemp("files")
    files = {
        "a": table("time,1,2", lambda t, v: f"{t},{40 + t.hour},{30 + t.day}", TWO_DAYS),
        "b": table("time,Mill_CT,Dam 1", lambda t, v: f"{t},{t.hour},20", TWO_DAYS),
        "c": table("time,Mill_CT,Dam 1", lambda t, v: f"{t},{t.hour // 12},1", TWO_DAYS),
    }
    study = read_study(areas_study(folder, TABLES, **files))
    assert batch(study, folder / "days", jobs=1)["cost"].notna().tolist() == [True, True]
    return folder, study, read_result(folder / "days" / "2026-06-16")


def test_batch_plans_each_day_from_all_files(planned):
    _, study, result = planned
    p_mw = result.tables["p_mw"]
    assert p_mw["gen2"].tolist() == pytest.approx([0, 12])
    served = sum(p_mw.values()) - result.tables["periods"]["loss_mw"]
    assert served.tolist() == pytest.approx([86, 98], abs=1e-3)


def test_replan_command_takes_several_files(planned):
    folder, _, _ = planned
    noon = TWO_DAYS[3]
    load = write(folder / "later.csv", f"time,1,2\n{noon},30,40\n{noon + 6 * HOUR},30,40\n")
    dispatch = write(folder / "new.csv", f"time,Mill_CT\n{noon},7\n{noon + 6 * HOUR},9\n")
    command = [sys.executable, "-m", "varplan", "replan", folder / "study.toml", folder / "days" / "2026-06-16"]
    command += [
        "--from-period",
        "1",
        "--forecast",
        load,
        "--forecast",
        dispatch,
        "--jobs",
        "1",
        "--out",
        folder / "rest",
    ]
    subprocess.run(command, check=True, capture_output=True)
    tables = read_result(folder / "rest").tables
    assert tables["p_mw"]["gen2"].tolist() == pytest.approx([8])
    assert (sum(tables["p_mw"].values()) - tables["periods"]["loss_mw"]).tolist() == pytest.approx([70], abs=1e-3)


def test_update_of_the_commitment_is_not_averaged(planned):
    folder, study, result = planned
    text = f"time,gen2,gen3\n{TWO_DAYS[3]},0,1\n{TWO_DAYS[3] + 6 * HOUR},0,0\n"
    rest = rest_of_day(study, result, 1, read_study_forecast(study, write(folder / "stops.csv", text))).study.forecast
    assert (rest.columns["gen_on:Mill_CT"].tolist(), rest.columns["gen_on:Dam 1"].tolist()) == ([0], [1])
    assert any("Dam 1: started or stopped within a period" in text for text in rest.warnings)


def test_update_of_one_area_keeps_the_other(planned):
    folder, study, result = planned
    text = f"time,2\n{TWO_DAYS[3]},20\n{TWO_DAYS[3] + 6 * HOUR},20\n"
    rest = rest_of_day(study, result, 1, read_study_forecast(study, write(folder / "south.csv", text)))
    assert total_mw(rest.study).tolist() == pytest.approx([72])


def test_update_that_drives_nothing_is_refused(planned):
    _, study, result = planned
    update = Forecast((TWO_DAYS[3],), np.array([12.0]), {"mw": np.array([70.0])})
    assert "columns.load" in str(refusal(replan, study, result, 1, forecast=update))


def test_update_of_a_forecast_stamped_at_its_ends(tmp_path):
    study = read_study(areas_study(tmp_path, ONE_FILE, day=table("time,load", lambda t, v: f"{t + HOUR},{v}")))
    update = write(tmp_path / "new.csv", table("time,load", lambda t, v: f"{t + HOUR},{v}", TIMES[10:]))
    assert read_study_forecast(study, update).time == TIMES[10:]
    update = write(tmp_path / "new.csv", table("time,load", lambda t, v: f"{t},{v}", TIMES[10:]))
    assert read_study_forecast(study, update).time == TIMES[10:]


def test_condenser_that_a_commitment_never_starts(tmp_path):
    network = network_in(tmp_path)
    network = replace(network, sources=(*network.sources[:2], replace(network.sources[2], p_mw=0, p_max_mw=0)))
    path = write(tmp_path / "f.csv", COMMITMENT.replace(",1\n", ",0\n"))
    assert "it stops Dam 1 in every" in read_forecast(path, network=network, quantity="gen_on").warnings[0]
    skipped = read_forecast(path, network=network, quantity="gen_on", skip_columns=["dam 1"])
    assert (list(skipped.columns), skipped.warnings) == (["gen_on:Mill_CT"], ())
    assert 'did you mean "Dam 1"' in str(refusal(read_forecast, path, quantity="gen_on", skip_columns="Damm 1"))


def test_power_starts_a_stopped_generator_only_with_the_key(tmp_path):
    power = table("time,Peaker,Mill_CT", lambda t, v: f"{t},{12 * (t.hour == 1)},0")
    assert "out of service" in str(refusal(read_study, areas_study(tmp_path, ONE_FILE, day=power)))
    study = first_study(tmp_path / "first", {"day.csv": power})
    assert {name: on[:3].tolist() for name, on in study.forecast.addressed("gen_on").items()} == {"Peaker": [0, 1, 0]}
    sources = build_problem(study).sources
    assert (100 * sources.p_max[:3, sources.names.index("gen4")]).tolist() == pytest.approx([0, 12, 0])
    always = table("time,gen_on:gen4", lambda t, v: f"{t},1")
    committed = first_study(tmp_path / "second", {"a.csv": power, "b.csv": always}).forecast
    assert list(committed.addressed("gen_on")) == ["gen4"]
