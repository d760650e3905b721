"""The converted network against pandapower's own power flow."""

import copy
import math
from itertools import product

import numpy as np
import pandapower as pp
import pandapower.networks as bundled
import pytest
from support.pandapower import faults_of, make_tabular, mixed_net, moved_error, quiet, run, voltage_error

from varplan.ac.powerflow import saved_power_flow
from varplan.formats.pandapower import read_pandapower

pytestmark = quiet
TOLERANCE_PU = 1e-8
BUNDLED = {
    "cigre_hv": bundled.create_cigre_network_hv,
    "cigre_mv": lambda: bundled.create_cigre_network_mv("all"),
    "cigre_lv": bundled.create_cigre_network_lv,
    "oberrhein": bundled.mv_oberrhein,
    "simple": bundled.example_simple,
    "multivoltage": bundled.example_multivoltage,
}


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_networks_match_runpp(name):
    net = BUNDLED[name]()
    assert voltage_error(read_pandapower(net), run(net)) < TOLERANCE_PU
    if name in ("oberrhein", "simple", "multivoltage"):
        for side in ("hv", "lv"):
            net.trafo["tap_side"] = side
            network = read_pandapower(net)
            assert network.tap_tables
            assert moved_error(net, network, {t.id: t.max_position for t in network.tap_tables}) < TOLERANCE_PU


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trafo_model": "pi"},
        {"trafo3w_losses": "star"},
        {"trafo3w_losses": "lv", "switch_rx_ratio": 0.5},
        {"neglect_open_switch_branches": True},
        {"consider_line_temperature": True},
    ],
)
def test_every_kind_of_element_matches_runpp(options):
    net = mixed_net()
    net.user_pf_options = options
    net.line["temperature_degree_celsius"] = 70.0
    if "trafo3w_losses" in options:
        net.trafo3w = net.trafo3w.drop(columns="loss_side", errors="ignore")
    assert voltage_error(read_pandapower(net), run(net)) < TOLERANCE_PU


CHANGERS = {
    "ratio": {"tap_step_percent": -1.25, "tap_neutral": 1},
    "skew": {"tap_step_degree": 30.0},
    "symmetrical": {"tap_changer_type": "Symmetrical", "tap_step_degree": 90.0},
    "ideal_degree": {"tap_changer_type": "Ideal", "tap_step_degree": 1.0, "tap_step_percent": np.nan},
    "ideal_percent": {"tap_changer_type": "Ideal"},
    "tabular": {},
}


@pytest.mark.parametrize(
    ("changer", "place"),
    [
        *product(CHANGERS, ["hv", "lv"]),
        *product(["skew", "tabular"], ["3w hv", "3w mv", "3w star hv", "3w star lv"]),
        *product(["ideal_degree"], ["3w lv", "3w star hv"]),
    ],
)
def test_tap_tables_match_runpp_at_other_positions(changer, place):
    net, kind = mixed_net(), "trafo3w" if "3w" in place else "trafo"
    for column, value in (CHANGERS[changer] | {"tap_side": place[-2:]}).items():
        net[kind].loc[0, column] = value
    net.trafo3w["tap_at_star_point"] = "star" in place
    if changer == "tabular":
        make_tabular(net, kind, [0])
    if "ideal" in changer and "star" in place:
        assert "star point" in faults_of(net)["trafo3w:0", "tap_changer_type"]
        return
    network = read_pandapower(net)
    table = network.tap_table_by_id[f"{kind}:0"]
    assert (table.min_position, table.position, table.max_position) == (-4, 1, 4)
    assert all(steps[5] == network.branch_by_id[key].pi for key, steps in table.steps.items())
    for position in (-4, 3):
        assert moved_error(net, network, {table.id: position}) < TOLERANCE_PU


def test_shunt_tables_match_runpp():
    net = mixed_net()
    network = read_pandapower(net)
    assert network.shunt_table_by_id["shunt:1"].injected_mvar == (0.3, 1.0, 1.2)
    for positions in ({"shunt:0": 0, "shunt:1": 3}, {"shunt:0": 3, "shunt:1": 1}):
        assert moved_error(net, network, positions) < TOLERANCE_PU


def set_cells(kind, index, **cells):
    def change(net):
        for column, value in cells.items():
            net[kind].loc[index, column] = value

    return change


def second_tap(net):
    cells = {"side": "lv", "pos": 2, "neutral": 0, "step_percent": 1.0, "step_degree": 0, "changer_type": "Ratio"}
    set_cells("trafo", 0, **{f"tap2_{column}": value for column, value in cells.items()})(net)


def uneven_leakage(net):
    net.trafo["leakage_resistance_ratio_hv"], net.trafo["leakage_reactance_ratio_hv"] = 0.2, 0.9


def slack_generator(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 1.0, 1.01, slack=True)


def without_shift(add):
    """pandapower starts flat if there is a FACTS device."""

    def change(net):
        net.trafo["shift_degree"] = 0.0
        add(net)

    return change


CHANGES = {
    "no type": (set_cells("trafo", 0, tap_changer_type=None), "trafo:0: tap_changer_type is not set"),
    "no neutral": (set_cells("trafo", 0, tap_neutral=np.nan), "trafo:0: tap_neutral is not set"),
    "no range": (set_cells("trafo", 0, tap_max=np.nan), "trafo:0: tap_min or tap_max"),
    "between steps": (set_cells("trafo", 0, tap_pos=1.4), "trafo:0: tap_pos is not one"),
    "dead star": (set_cells("trafo3w", 0, tap_at_star_point=True, tap_step_degree=np.nan), "tap_step_degree is not"),
    "second tap": (second_tap, "second tap changer"),
    "leakage": (uneven_leakage, ""),
    "parallel": (set_cells("trafo", 0, parallel=2), ""),
    "open trafo": (lambda net: pp.create_switch(net, 1, 0, "t", closed=False), ""),
    "open winding": (lambda net: pp.create_switch(net, 8, 0, "t3", closed=False), "load:5"),
    "dead winding": (set_cells("bus", 8, in_service=False), "motor:0"),
    "open at both ends": (lambda net: pp.create_switch(net, 5, 4, "l", closed=False), ""),
    "line within a node": (lambda net: pp.create_line_from_parameters(net, 2, 3, 5, 0.1, 0.3, 300, 0.4), ""),
    "slack generator": (slack_generator, ""),
    "two slacks": (lambda net: pp.create_ext_grid(net, 12, 1.01, 4.0), ""),
    "dc line": (lambda net: pp.create_dcline(net, 12, 5, 2.0, 1.5, 0.02, 1.015, 1.0), "dcline:0"),
    "reversed dc line": (lambda net: pp.create_dcline(net, 12, 5, -2.0, 1.5, 0.02, 1.015, 1.0), "dcline:0"),
    "svc": (without_shift(lambda net: pp.create_svc(net, 5, 20, -40, 1.01, 130)), ""),
    "fixed svc": (without_shift(lambda net: pp.create_svc(net, 5, 20, -40, 1.0, 120, controllable=False)), ""),
    "statcom": (without_shift(lambda net: pp.create_ssc(net, 5, 0, 5, 1.01)), "ssc:0"),
    "tcsc": (without_shift(lambda net: pp.create_tcsc(net, 0, 12, 20, -80, 0, 100, controllable=False)), ""),
}


@pytest.mark.parametrize("name", CHANGES)
def test_special_cases_match_runpp_and_say_what_they_leave(name):
    net, (change, warning) = mixed_net(), CHANGES[name]
    change(net)
    network = read_pandapower(net)
    assert voltage_error(network, run(net)) < TOLERANCE_PU
    assert any(warning in line for line in network.warnings)
    assert all(network.bus_index[b.from_bus] != network.bus_index[b.to_bus] for b in network.branches)


@pytest.mark.parametrize("loading", ["current", "power"])
def test_ratings_are_reached_at_pandapowers_loading(loading):
    net = mixed_net()
    net.user_pf_options = {"trafo_loading": loading}
    net.trafo.loc[0, ["parallel", "df"]] = 2, 0.9
    for kind in ("line", "trafo", "trafo3w"):
        net[kind]["max_loading_percent"] = 80.0
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False)
    flow = saved_power_flow(read_pandapower(net))
    grid = flow.circuit.grid
    shares = dict(zip(grid.branch_ids, flow.circuit.loading(flow.voltage), strict=True))
    shares["trafo3w:0"] = max(shares[f"trafo3w:0:{side}"] for side in ("hv", "mv", "lv"))
    for element in ("line:0", "line:2", "line:4", "trafo:0", "trafo:1", "trafo3w:0"):
        kind, index = element.split(":")
        assert shares[element] * 80 == pytest.approx(solved[f"res_{kind}"].loading_percent[int(index)], rel=1e-6)


def test_ids_names_and_limits_are_the_users():
    network = read_pandapower(mixed_net())
    fused = network.buses[network.bus_index["3"]]
    assert (fused.id, fused.aliases, fused.name, fused.xy) == ("2", ("3",), "Süd 2", (2.0, 4.0))
    assert (fused.vm_min_pu, fused.vm_max_pu) == (0.95, 1.08)
    internal = {bus.id for bus in network.buses if bus.internal}
    assert internal == {"line:4:open", "line:6:open", "trafo3w:0:star", "xward:0:source"}
    assert network.parallel_taps["trafo:0"] == ("trafo:0", "trafo:1")
    sources = {source.id: source for source in network.sources}
    assert sources["ext_grid:0"].fixed_voltage and not sources["gen:0"].fixed_voltage
    limits = {key: (sources[key].q_min_mvar, sources[key].q_max_mvar) for key in ("sgen:0", "sgen:1", "storage:1")}
    assert limits == {"sgen:0": (0.15, 0.15), "sgen:1": (-0.4, 0.6), "storage:1": (-0.5, 0.2)}
    assert sources["sgen:2"].q_curve == ((0.0, -1.0, 1.0), (1.0, -0.8, 0.9), (2.0, -0.2, 0.3))
    assert any(line.startswith("load:6: left out") for line in network.warnings)


def test_svc_limits_are_its_output_at_the_extreme_angles():
    net = mixed_net()
    net.trafo["shift_degree"] = 0.0
    pp.create_svc(net, 5, 40, -80, 1.0, 130, min_angle_degree=100, max_angle_degree=170)
    svc = read_pandapower(net).sources[-1]
    assert svc.q_limits_are_susceptances
    for angle, limit in ((100, svc.q_min_mvar), (170, svc.q_max_mvar)):
        set_cells("svc", 0, controllable=False, thyristor_firing_angle_degree=angle)(net)
        result = run(net).res_svc.loc[0]
        assert -result.q_mvar / result.vm_pu**2 == pytest.approx(limit)


def test_every_fault_is_named_at_once():
    net = mixed_net()
    spoiled = [
        ("line", 0, "to_bus", 99),
        ("line", 1, "length_km", 0.0),
        ("line", 2, "r_ohm_per_km", np.nan),
        ("trafo", 0, "vkr_percent", 13.0),
        ("trafo", 1, "tap_max", 1e9),
        ("trafo3w", 0, "tap_side", "top"),
        ("impedance", 0, "xtf_pu", 0.2),
        ("load", 0, "p_mw", math.inf),
        ("sgen", 1, "min_q_mvar", 0.7),
        ("sgen", 2, "id_q_capability_characteristic", 5),
        ("shunt", 1, "id_characteristic_table", 7),
        ("switch", 1, "element", 77),
        ("motor", 0, "cos_phi", 1.2),
        ("bus", 4, "min_vm_pu", 1.2),
    ]
    for kind, index, column, value in spoiled:
        net[kind].loc[index, column] = value
    pp.create_vsc(net, 5, pp.create_bus_dc(net, 20), 0.1, 5, 0.1)
    pp.create_gen(net, 0, 1.0, vm_pu=1.05)
    expected = {(f"{kind}:{index}", column) for kind, index, column, _ in spoiled}
    assert set(faults_of(net)) == expected | {("vsc:0", "in_service"), ("gen:1", "vm_pu")}


def test_a_net_needs_buses_and_a_slack():
    assert ("bus", "") in faults_of(pp.create_empty_network())
    net = mixed_net()
    net.ext_grid["in_service"] = False
    assert set(faults_of(net)) == {("ext_grid", "")}


def test_a_load_has_its_own_zone_and_area_or_else_its_bus_s():
    net = mixed_net()
    net.bus["zone"] = np.where(net.bus.index < 5, 3.0, np.nan)
    net.bus["area"] = "Nord"
    net.load.loc[1, "area"] = "Werk"
    found = {load.id: (load.area, load.zone) for load in read_pandapower(net).loads}
    assert [found[f"load:{k}"] for k in range(3)] == [("Nord", "3"), ("Werk", "3"), ("Nord", "")]


def test_stopped_generators_are_read_as_if_running_and_change_nothing():
    net = mixed_net()
    running = read_pandapower(net)
    net.gen.loc[0, ["in_service", "slack", "max_vm_pu"]] = False, True, 1.01
    net.sgen.loc[2, "in_service"] = False
    pp.create_sgen(net, 5, math.nan, in_service=False)
    pp.create_sgen(net, 11, 1.0, in_service=False)  # no slack reaches it
    network = read_pandapower(net)
    assert list(network.stopped_sources) == [source for source in running.sources if source.id in ("gen:0", "sgen:2")]
    assert network.buses == running.buses
    assert set(network.warnings) <= set(running.warnings)


def test_a_net_that_names_no_slack_gets_its_largest_generator():
    net = mixed_net()
    pp.create_gen(net, 0, 20, 1.02)
    net.ext_grid["in_service"] = False
    assert ("ext_grid", "") in faults_of(net)
    net.ext_grid = net.ext_grid.iloc[:0]
    network = read_pandapower(net)
    assert any(line.startswith("gen:1: the net has no external grid") for line in network.warnings)
    net.gen.loc[1, "slack"] = True
    assert voltage_error(network, run(net)) < TOLERANCE_PU
