"""`varplan init` writes a study that runs as it is, and with everything that it offers switched on."""

import re
import subprocess
import sys
import tomllib
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest
from support.study import CASE, CLEAN, LOAD, refusal, substation, write

from varplan import read_study
from varplan.ac.powerflow import saved_power_flow
from varplan.formats.study import read_study_on
from varplan.model.build import build_problem
from varplan.model.network import Bus
from varplan.operations.first_study import write as first_study
from varplan.operations.first_study.write import write_first_study


@pytest.fixture
def files(tmp_path):
    network, forecast = write(tmp_path / "grid" / "four.m", CASE), write(tmp_path / "day.csv", CLEAN)
    return str(network), str(forecast), tmp_path / "plan" / "study.toml"


def switched_on(path):
    return write(path, re.sub(r"(?m)^# ", "", path.read_text(encoding="utf-8")))


def init_on(network, files, monkeypatch):
    monkeypatch.setattr(first_study, "read_network", lambda _: network)
    return write_first_study(*files)[0]


def test_matpower_case_gets_candidates_that_start_as_saved(files):
    study, notes = write_first_study(*files)
    assert tomllib.loads(files[2].read_text())["network"] == "../grid/four.m"
    assert study.switched_devices == () and "candidates" in notes[0]
    study = read_study(switched_on(files[2]))
    tap, bank = study.switched_devices
    assert (tap.branch, tap.neutral_pu + tap.step_pu * tap.initial_position) == (1, 0.98)
    assert (bank.bus, bank.step_mvar * bank.min_position, bank.initial_position) == ("3", -0.8, 0)
    assert len(build_problem(study).grids) == 2


def test_devices_come_from_the_file(files, monkeypatch):
    network = substation()
    tap, bank = init_on(network, files, monkeypatch).switched_devices
    assert (tap.element, tap.initial_position) == (("trafo:0", "trafo:1"), 0)
    assert (bank.element, bank.initial_position) == (("shunt:0",), 1)
    assert 0 < bank.cost_per_step < tap.cost_per_step < 1
    sources = build_problem(read_study_on(network, switched_on(files[2]))).sources
    assert sources.q_max[0, 1] * network.base_mva == pytest.approx(LOAD[0] * np.tan(np.arccos(0.95)))


@pytest.mark.parametrize("name", ['a "b" \\n # c', "x\n[[svg]]\r\x7f\x00", "变压器 ✅", "sgen:0", "\ud800"])
def test_names_stay_text(files, monkeypatch, name):
    network = substation()
    shunt = replace(network.shunt_tables[0], name=name, id=name.replace("\ud800", "") + ":id")
    network = replace(network, shunt_tables=(shunt,))
    study = init_on(network, files, monkeypatch)
    assert study.capacitors[0].element == (shunt.id,) and study.svgs == ()
    if name.isprintable() and name != "sgen:0":
        assert study.capacitors[0].name == name


def test_limits_admit_the_network_as_saved(files, monkeypatch):
    network = substation()
    network = replace(network, loads=(replace(network.loads[0], q_mvar=15.0),))
    lowest = np.abs(saved_power_flow(network).voltage).min()
    study = init_on(network, files, monkeypatch)
    assert (study.limits.vm_min_pu, study.limits.vm_max_pu) == (0.9, 1.1)
    assert lowest - 0.03 < study.voltage_limits[0].vm_min_pu < lowest < 0.9
    assert network.buses[0].id not in [bus for table in study.voltage_limits for bus in table.bus]


def test_overload_as_saved_is_named(files, monkeypatch):
    network = substation()
    tight = replace(network.branches[-1], rating_from_mva=0.01, rating_to_mva=0.01)
    monkeypatch.setattr(first_study, "read_network", lambda _: network)
    assert not write_first_study(*files)[1]
    network = replace(network, branches=(*network.branches[:-1], tight))
    (note,) = write_first_study(*files, force=True)[1]
    assert note.startswith(f"as saved, {tight.id} is loaded to")


def test_load_on_a_dead_island_softens_no_limit(files, monkeypatch):
    network = substation()
    stranded = replace(network.loads[0], id="load:9", bus="far")
    network = replace(network, buses=(*network.buses, Bus("far")), loads=(*network.loads, stranded))
    assert init_on(network, files, monkeypatch).limits.vm_violation_price is None


def test_system_total_gets_a_base_and_a_warning(files, tmp_path):
    write(tmp_path / "day.csv", "time,Total load [MW]\n2026-06-15 00:00,30000\n2026-06-15 12:00,60000\n")
    study, notes = write_first_study(*files)
    assert study.forecast.columns["load"].tolist() == [0.5, 1] and "base_mw.load = 60000" in notes[0]


def test_ambiguous_forecast_leaves_a_study_to_settle_it_in(files, tmp_path):
    write(tmp_path / "day.csv", CLEAN.replace("2026-06-15T", "01/02/2026 "))
    assert "day_first" in str(refusal(write_first_study, *files))
    write(files[2], files[2].read_text().replace("# day_first", "day_first"))
    assert read_study(files[2]).forecast.time[0] == datetime(2026, 2, 1)


def test_command_overwrites_only_with_force_and_never_an_input(files, tmp_path):
    network, forecast, out = files

    def run(*more):
        command = [sys.executable, "-m", "varplan", "init", network, "--forecast", forecast, "--out", out, *more]
        return subprocess.run(command, capture_output=True, text=True)

    write(out, "mine")
    refused = run()
    assert (refused.returncode, out.read_text()) == (2, "mine") and "--force" in refused.stderr
    assert len(refusal(write_first_study, network + "x", forecast + "x", out, force=True).faults) == 2
    assert "is an input" in str(refusal(write_first_study, network, forecast, tmp_path / "day.csv", force=True))
    assert "--forecast" in str(refusal(write_first_study, network, None, out, force=True))
    assert out.read_text() == "mine"
    assert run("--force").returncode == 0 and len(read_study(out).forecast) == 24


def test_simbench_day(tmp_path):
    pytest.importorskip("simbench")
    study, _ = write_first_study("simbench:1-LV-rural1--0-sw", None, tmp_path / "study.toml", date(2016, 10, 30))
    problem = build_problem(study)
    assert (len(problem.hours), problem.hours.sum(), len(problem.devices)) == (100, 25, 1)
