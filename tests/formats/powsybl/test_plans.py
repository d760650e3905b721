"""A RAW and a CGMES network from `init` to `export`, with each period replayed in pypowsybl."""

import io
import json
import tomllib

import numpy as np
import pytest
from support import zipped
from support.powsybl import (
    DATA,
    OLD_COLUMNS,
    TOLERANCE_PU,
    hold_locally,
    micro_grid_profiles,
    move_in_powsybl,
    powsybl_id,
    pypowsybl,
    run_load_flow,
)
from typer.testing import CliRunner

from varplan import read_network
from varplan.ac.powerflow import saved_power_flow
from varplan.cli.main import app

pytestmark = OLD_COLUMNS

LOAD = (0.6, 0.85, 1.0, 0.75)
HOURS = 6
VALLEY_MVAR = {"B201-SwSH1": {0: 0, 1: 6, 2: 12, 3: 27}, "B301-SwSH1": {-2: -10, -1: -5, 0: 0, 1: 4, 2: 8}}


def run(*arguments):
    outcome = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output


def set_raw_shunts(native, positions):
    """pypowsybl numbers a RAW shunt's steps otherwise, so its saved section is given the step's Mvar."""
    shunts, nominal_kv = native.get_shunt_compensators(), native.get_voltage_levels()["nominal_v"]
    for key, mvar in VALLEY_MVAR.items():
        siemens = mvar[positions.pop(f"shunt:{key}")] / nominal_kv[shunts["voltage_level_id"][key]] ** 2
        native.update_non_linear_shunt_compensator_sections(
            id=key, section=int(shunts["section_count"][key]), b=siemens
        )


def set_period(native, network, study, result, period):
    for table in ("loads", "boundary_lines"):
        getattr(native, f"update_{table}")(getattr(native, f"get_{table}")()[["p0", "q0"]] * LOAD[period])
    for source in network.sources:
        key, bus = powsybl_id(native, source.id), network.buses[network.bus_index[source.bus]]
        target_kv = result["vm_pu"][bus.id][period] * bus.base_kv
        native.update_generators(id=key, target_p=result["p_mw"][source.id][period])
        hold_locally(native, key, target_kv)
    positions = {
        element: result["positions"][device["name"]][period]
        for device in (*study["tap_changer"], *study["capacitor"])
        for element in np.atleast_1d(device["element"]).tolist()
    }
    if network.format == "psse":
        set_raw_shunts(native, positions)
    move_in_powsybl(native, positions)


def branch_loss_mw(native):
    branches = (native.get_lines(), native.get_2_windings_transformers(), native.get_3_windings_transformers())
    halves = native.get_boundary_lines()
    return sum(frame.filter(regex=r"^p\d$").sum().sum() for frame in branches) + (halves["p"] - halves["p0"]).sum()


@pytest.mark.parametrize("kind", ["raw", "cgmes"])
def test_plan_holds_in_pypowsybl(tmp_path, kind):
    path = DATA / "valley.raw"
    if kind == "cgmes":
        path = tmp_path / "grid.zip"
        path.write_bytes(zipped(micro_grid_profiles("micro_grid_be_network")))
    forecast, study_path, out = tmp_path / "day.csv", tmp_path / "study.toml", tmp_path / "plan"
    forecast.write_text("time,load\n" + "".join(f"2026-06-15T{HOURS * k:02}:00,{x}\n" for k, x in enumerate(LOAD)))
    run("init", path, "--forecast", forecast, "--out", study_path)
    run("solve", study_path, "--out", out, "--jobs", 1)
    run("export", study_path, out, "--period", 2, "--out", tmp_path / "peak.m")

    study, result = tomllib.loads(study_path.read_text("utf-8")), json.loads((out / "result.json").read_text("utf-8"))
    network = read_network(path)
    assert result["status"] in ("optimal", "feasible")
    assert 0 < result["lower_bound"] <= result["cost"]["total"]
    assert set(network.warnings) <= set(result["warnings"])

    lost_mwh = 0.0
    for period in range(len(LOAD)):
        native = (
            pypowsybl.network.load(path)
            if kind == "raw"
            else pypowsybl.network.load_from_binary_buffer(io.BytesIO(path.read_bytes()))
        )
        set_period(native, network, study, result, period)
        voltages = run_load_flow(native, network)
        assert max(abs(abs(value) - result["vm_pu"][bus][period]) for bus, value in voltages.items()) < TOLERANCE_PU
        for source in network.sources:
            q_mvar = -native.get_generators()["q"][powsybl_id(native, source.id)]
            assert q_mvar == pytest.approx(result["q_mvar"][source.id][period], abs=1e-3)
        lost_mwh += HOURS * branch_loss_mw(native)
    assert lost_mwh * study["loss_price"] == pytest.approx(result["cost"]["loss"], rel=1e-5)

    exported = np.abs(saved_power_flow(read_network(tmp_path / "peak.m")).voltage)
    for planned in (values[2] for values in result["vm_pu"].values() if values[2]):
        assert np.abs(exported - planned).min() < 1e-7
