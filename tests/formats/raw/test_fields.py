"""Each field of a RAW file that changes a plan."""

import json
from math import acos, inf, tan

import numpy as np
import pytest
from support.raw import (
    LOAD_BUS_PU,
    TRANSFORMER,
    bus,
    generator,
    line,
    magnitudes,
    read,
    transformer,
    warned,
    winding,
)
from typer.testing import CliRunner

from varplan.ac.powerflow import saved_power_flow
from varplan.cli.main import app

THREE_BUSES = [bus(1, 3), bus(2), bus(3, 2)]
CHAIN = [line(), line(2, 3)]


def planned(tmp_path, loads=(1.0, 1.0)):
    """The result of `init` and `solve` for the file that was read last."""
    rows = "".join(f"2026-06-15T0{hour}:00,{load}\n" for hour, load in enumerate(loads))
    (tmp_path / "day.csv").write_text(f"time,load\n{rows}")
    study = tmp_path / "study.toml"
    for command in (
        ["init", tmp_path / "grid.raw", "--forecast", tmp_path / "day.csv", "--out", study],
        ["solve", study, "--out", tmp_path / "plan", "--jobs", 1],
    ):
        outcome = CliRunner().invoke(app, list(map(str, command)), catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
    return json.loads((tmp_path / "plan" / "result.json").read_text("utf-8"))


@pytest.mark.parametrize("tap", [{"cod": -1}, {"cod": 1, "angle": 30}, {"cod": 2}])
def test_tap_without_a_controlled_bus_or_with_a_shift_is_planned(tmp_path, tap):
    buses = [f"{bus(1, 3)},1.0,1.0", f"{bus(2, kv=20)},1.05,0.99"]
    (table,) = read(tmp_path, bus=buses, trafo=[transformer(**tap)]).tap_tables
    assert [pi.shift_degree for pi in table.steps[TRANSFORMER]] == [tap.get("angle", 0)] * 17
    result = planned(tmp_path)
    assert result["positions"] == {"T1": [3, 3]}
    assert result["vm_pu"]["2"][0] == pytest.approx(1.04456, abs=5e-6)
    assert result["p_mw"]["gen:B1-G1"][0] == pytest.approx(20.04253, abs=5e-6)


@pytest.mark.parametrize(
    ("tap", "words"), [({"cod": 3}, "phase tap"), ({"cod": 4}, "DC line"), ({"limits": "1,1"}, "without a range")]
)
def test_held_taps_are_named(tmp_path, tap, words):
    network = read(tmp_path, trafo=[transformer(**tap)])
    assert not network.tap_tables
    assert warned(network, words, TRANSFORMER)


def test_nearly_continuous_tap_is_thinned(tmp_path):
    network = read(tmp_path, trafo=[transformer(ratio=1.0123, count=9999)])
    ratios = [pi.ratio for pi in network.tap_tables[0].steps[TRANSFORMER]]
    assert (len(ratios), ratios[0], ratios[network.tap_tables[0].position], ratios[-1]) == (66, 0.9, 1.0123, 1.1)


@pytest.mark.parametrize(
    "units",
    [
        {"codes": "2,1,1,0.001,-0.002", "ratio": 115.5, "limits": "121,99", "second": "20.4"},
        {"codes": "2,1,1,0.001,-0.002", "ratio": 115.5, "second": "20.4"},
        {"codes": "3,1,1,0.001,-0.002", "ratio": 0.525, "kv": 220, "limits": "0.55,0.45", "second": "1,20.4"},
        {"codes": "1,2,1,0.001,-0.002", "impedance": "0.004,0.1,40"},
        {"codes": "1,3,1,0.001,-0.002", "impedance": f"160000,{abs(0.004 + 0.1j)},40"},
        {"codes": f"1,1,2,100000,{abs(0.001 + 0.002j) * 2.5}", "impedance": "0.01,0.25,40"},
    ],
)
def test_transformer_units(tmp_path, units):
    plain = {"codes": "1,1,1,0.001,-0.002", "ratio": 1.05, "second": "1.02"}
    expected, found = (read(tmp_path, trafo=[transformer(**given)]).tap_tables[0] for given in (plain, plain | units))
    assert found.position == expected.position == 12
    assert np.allclose(found.steps[TRANSFORMER], expected.steps[TRANSFORMER], rtol=1e-12)


@pytest.mark.parametrize(
    ("version", "table", "x_pu"),
    [
        (33, "7, 0.95,1.2, 1.05,0.8, 0,0", (0.3, 0.25, 0.2)),
        (33, "7, -30,1.4, 0,1.0, 30,1.4", (0.3, 0.3, 0.3)),
        (34, "7, 0.9,1.2,0, 1,1,0\n1.1,0.8,0.1, 0,0,0", (0.3, 0.25, 0.201)),
    ],
)
def test_impedance_correction_follows_the_ratio_or_the_angle(tmp_path, version, table, x_pu):
    network = read(tmp_path, version, trafo=[transformer(angle=15, table=7, version=version)], table=[table])
    assert [pi.x_pu for pi in network.tap_tables[0].steps[TRANSFORMER][::8]] == pytest.approx(x_pu)


def three_windings(status=1, tail="", version=33):
    windings = (winding(ratio, cod=1, table=int(k == 0), version=version) for k, ratio in enumerate((1.05, 1.09, 1.0)))
    text = "\n".join(windings)
    return f"1,2,3,'1',1,1,1,0,0,2,'T',{status}{tail}\n0,0.06,100,0,0.14,100,0,0.18,100\n{text}"


@pytest.mark.parametrize(("status", "tapped"), [(0, ""), (1, "123"), (2, "13"), (3, "12"), (4, "23")])
def test_three_winding_status(tmp_path, status, tapped):
    network = read(tmp_path, bus=THREE_BUSES, trafo=[three_windings(status)])
    assert "".join(table.id[-1] for table in network.tap_tables) == tapped
    assert list(magnitudes(network)[:3] > 0) == [True, status in (1, 3), status in (1, 2)]


@pytest.mark.parametrize(("zcod", "x_pu"), [(0, (0.1, 0.01, 0.13)), (1, (0.08, 0.04, 0.1))])
def test_three_winding_correction_is_of_a_winding_or_a_pair(tmp_path, zcod, x_pu):
    trafo = three_windings(tail=f",1,1,,,,,,,'YN',{zcod}", version=34)
    network = read(tmp_path, 34, bus=THREE_BUSES, trafo=[trafo], table=["1, 0.9,2,0, 1.1,2,0"])
    assert [branch.pi.x_pu for branch in network.branches] == pytest.approx(x_pu)


def test_star_point_of_a_solved_case_is_saved_too(tmp_path):
    voltage = saved_power_flow(read(tmp_path, bus=THREE_BUSES, trafo=[three_windings()])).voltage
    buses = [bus(k + 1, 1 if k else 3, vm=abs(v), va=np.angle(v, deg=True)) for k, v in enumerate(voltage[:3])]
    assert read(tmp_path, bus=buses, trafo=[three_windings()]).buses[3].vm_pu == pytest.approx(abs(voltage[3]))


def test_line_shunts_and_switching_device(tmp_path):
    switch = "1,2,'@1',0.0002,80" + ",0" * 11 + ",0"
    network = read(tmp_path, 34, line=[line(rest="0.01,0.02,0.03,0.04,1", version=34)], switch=[switch])
    assert network.branches[0].pi[2:6] == (0.01, 0.02, 0.03, 0.04)
    assert (network.branches[1].id, network.branches[1].in_service) == ("switch:1-2-@1", False)


def test_parts_of_a_load(tmp_path):
    loads = ["2,'1',1,3,4,10,4,5,2,4,-1,1,1,0,3,1,1", "2,'2',1,,,1,0,0,0,0,0,1,0,0,3,1,0", "2,'3',0,1,1,50"]
    network = read(tmp_path, 34, bus=[bus(1, 3), bus(2, vm=0.9)], load=loads, area=["3,0,0,10,'North  '"])
    mixed, fixed = network.loads
    assert (mixed.p_mw, mixed.q_mvar) == pytest.approx((10 + 5 + 4 - 3, 4 + 2 + 1 - 1))
    assert mixed.shares == pytest.approx((4 / 16, 5 / 16, 1 / 6, 2 / 6))
    assert (mixed.area, mixed.zone, fixed.area, network.area_names) == ("3", "4", "1", {"3": "North"})
    assert (mixed.follows_load, fixed.follows_load, fixed.p_mw) == (True, False, 1)
    assert warned(network, "SCALE = 0", "load:B2-L2")


def test_loads_that_are_all_marked_fixed_follow_the_forecast(tmp_path):
    assert read(tmp_path, load=["2,'1',1,1,1,20,8,0,0,0,0,1,0"]).loads[0].follows_load


def test_disconnected_bus_is_dead(tmp_path):
    loads, generators = ["2,'1',1,1,1,20,8", "3,'1',1,1,1,9,1"], [generator(), generator(3)]
    network = read(tmp_path, bus=[bus(1, 3), bus(2), bus(3, 4)], line=CHAIN, load=loads, gen=generators)
    assert magnitudes(network) == pytest.approx([1, LOAD_BUS_PU, 0], abs=5e-6)
    assert ([load.id for load in network.loads], len(network.sources)) == (["load:B2-L1"], 1)
    assert warned(network, "IDE = 4", "load:B3-L1")


@pytest.mark.parametrize(("wind", "sign"), [("2,0.99", 1), ("3,0.99", 1), ("3,-0.99", -1), ("3,1.0", 0)])
def test_wind_machines_keep_to_their_power_factor(tmp_path, wind, sign):
    loads = ["2,'1',1,1,1,60,40"]  # so that all the Q that a machine may give is wanted
    read(
        tmp_path,
        bus=THREE_BUSES,
        line=[line(x=0.05), line(2, 3, 0.001, 0.01)],
        load=loads,
        gen=[generator(), generator(3, 45, wind=wind)],
    )
    result = planned(tmp_path, (1.0, 0.5))
    assert result["p_mw"]["gen:B3-G1"] == pytest.approx([45, 22.5])
    assert result["q_mvar"]["gen:B3-G1"] == pytest.approx([sign * 6.412, sign * 3.206], abs=2e-3)


def test_stopped_generator_can_be_started(tmp_path):
    network = read(tmp_path, bus=THREE_BUSES, line=CHAIN, gen=[generator(), generator(3, 5, 30, -10, 1.02, stat=0)])
    (unit,) = network.stopped_sources
    assert (unit.id, unit.bus, unit.q_min_mvar, unit.q_max_mvar, unit.vm_pu) == ("gen:B3-G1", "3", -10, 30, 1.02)
    assert magnitudes(network)[1] == pytest.approx(LOAD_BUS_PU, abs=5e-6)


def test_plants_share_a_remote_bus_by_rmpct(tmp_path):
    plants = [generator(number, 0, vs=1.01, ireg=2, share=share) for number, share in ((3, 75), (4, 25))]
    network = read(tmp_path, bus=[*THREE_BUSES, bus(4, 2)], line=[*CHAIN, line(2, 4)], gen=[generator(), *plants])
    flow = saved_power_flow(network)
    q_pu = flow.circuit.net_power(flow.voltage).imag
    assert (abs(flow.voltage[1]), q_pu[2] / q_pu[3]) == pytest.approx((1.01, 3), abs=1e-5)


def test_plants_that_regulate_each_others_buses(tmp_path):
    plants = [generator(2, 0, vs=1.01, ireg=3), generator(3, 0, vs=1.02, ireg=2)]
    network = read(tmp_path, bus=[bus(1, 3), bus(2, 2), bus(3, 2)], line=CHAIN, gen=[generator(), *plants])
    assert magnitudes(network) == pytest.approx([1, 1.02, 1.01])


def test_swing_bus_without_a_generator_or_without_limits(tmp_path):
    for generators in ([], [generator(qt=0, qb=0)]):
        network = read(tmp_path, gen=generators)
        assert (network.sources[0].q_max_mvar, magnitudes(network)[1]) == (inf, pytest.approx(LOAD_BUS_PU, abs=5e-6))


@pytest.mark.parametrize(
    ("version", "record", "mvar"),
    [
        (33, "2,1,0,1,1.05,0.95,0,100,' ',12, 2,6, 0,0, 1,15", (0, 6, 12)),
        (33, "2,1,0,1,1.05,0.95,0,100,' ',12, 2,6, 1,0, 1,15", (0, 6, 12)),
        (35, "2,'1',1,0,1,1.05,0.95,0,0,100,' ',0, 0,2,6, 1,1,15", (0, 15)),
    ],
)
def test_blocks_of_a_switched_shunt(tmp_path, version, record, mvar):
    assert read(tmp_path, version, switched=[record]).shunt_tables[0].injected_mvar == mvar


def test_locked_shunt_is_offered_with_a_note_and_keeps_its_saved_value(tmp_path):
    network = read(tmp_path, switched=["2,0,0,1,1.05,0.95,0,100,' ',5, 1,8"])
    assert (network.shunt_tables[0].position, network.shunt_tables[0].injected_mvar) == (1, (0, 5, 8))
    assert warned(network, "MODSW = 0", "shunt:B2-SwSH1")


def test_induction_machine_is_a_load(tmp_path):
    network = read(tmp_path, machine=["2,'1',1,1,2,1,1,1,1,1,5,20,2,-4", "2,'2',0"])
    assert (network.loads[1].p_mw, network.loads[1].q_mvar) == pytest.approx((-4, 4 * tan(acos(0.85))))
    assert warned(network, "induction machines", "load:B2-M1")
