"""Networks in memory: our power flow against pypowsybl's, and the limits and ids that come with them."""

import pickle
import warnings
from math import inf, sqrt

import numpy as np
import pandas as pd
import pytest
from support.powsybl import (
    DATA,
    OLD_COLUMNS,
    TOLERANCE_PU,
    bundled,
    flow_error,
    hold_locally,
    move_in_powsybl,
    moved,
    pypowsybl,
)

from varplan.formats.powsybl import read_powsybl
from varplan.model.errors import InputError

pytestmark = OLD_COLUMNS

EUROSTAG = "eurostag_tutorial_example1_network"
FOUR_SUBSTATIONS = "four_substations_node_breaker_network"
NETWORKS = [
    *(f"ieee{size}" for size in (9, 14, 30, 57, 118, 300)),
    "micro_grid_be_network",
    "micro_grid_nl_network",
    EUROSTAG,
    "eurostag_tutorial_example1_with_tie_lines_and_areas",
    FOUR_SUBSTATIONS,
    "metrix_tutorial_six_buses_network",
]


def warned(network, words, element):
    return any(words in warning and element in warning for warning in network.warnings)


def assert_same_flow(native, **provider):
    network = read_powsybl(native)
    assert flow_error(native, network, **provider) < TOLERANCE_PU
    return network


@pytest.mark.parametrize("name", NETWORKS)
def test_power_flow_matches_pypowsybl(name):
    assert_same_flow(bundled(name))


def test_merged_micro_grids_are_joined_by_tie_lines():
    native = bundled("micro_grid_be_network")
    native.merge([bundled("micro_grid_nl_network")])
    network = assert_same_flow(native)
    assert sum(bus.slack for bus in network.buses) == 1
    assert [len(network.branches_of(f"line:{key}")) for key in native.get_tie_lines().index] == [2] * 5
    assert not any(load.id.startswith("boundary:") for load in network.loads)


@pytest.mark.parametrize(
    "name", ["ieee57", "micro_grid_be_network", "micro_grid_nl_network", EUROSTAG, FOUR_SUBSTATIONS]
)
def test_table_entries_match_pypowsybl_with_devices_moved(name):
    native = bundled(name)
    generators = list(native.get_generators().index)
    if name == "micro_grid_be_network":  # under remote control, the terminal voltage would move with the taps
        for generator, target_kv in zip(generators, (10.8, 21.9), strict=True):
            hold_locally(native, generator, target_kv)
    network = read_powsybl(native)
    tables = [*network.tap_tables, *network.shunt_tables]
    assert len(tables) == len(native.get_ratio_tap_changers()) + len(native.get_shunt_compensators())
    rng = np.random.default_rng(0)
    for choose in (min, max, rng.choice, rng.choice):
        positions = {table.id: choose(range(table.min_position, table.max_position + 1)) for table in tables}
        move_in_powsybl(native, positions)
        assert flow_error(native, moved(network, positions)) < TOLERANCE_PU


def test_steps_that_change_impedance_and_uneven_sections():
    native = bundled(EUROSTAG)
    native.update_2_windings_transformers(id="NHV2_NLOAD", g=2e-5, b=-9e-5)
    for position, percent in enumerate((-12.0, 3.0, 20.0)):
        deviations = {"r": percent, "x": -percent / 2, "g": 2 * percent, "b": 3 * percent}
        native.update_ratio_tap_changer_steps(id="NHV2_NLOAD", position=position, **deviations)
    shunt = {
        "id": ["C"],
        "model_type": "NON_LINEAR",
        "section_count": 2,
        "voltage_level_id": "VLLOAD",
        "bus_id": "NLOAD",
    }
    sections = {"id": ["C"] * 3, "g": [0.0, 0.0, 1e-5], "b": [-1e-3, 0.0, 4e-3]}
    native.create_shunt_compensators(
        pd.DataFrame(shunt).set_index("id"), non_linear_model_df=pd.DataFrame(sections).set_index("id")
    )
    network = read_powsybl(native)
    table = network.shunt_table_by_id["shunt:C"]
    assert (table.min_position, table.position) == (1, 2)
    assert table.injected_mvar == pytest.approx((-22.5, 0, 90))
    for position in range(3):
        positions = {"trafo:NHV2_NLOAD": position, "shunt:C": position + 1}
        move_in_powsybl(native, positions)
        assert flow_error(native, moved(network, positions)) < TOLERANCE_PU


@pytest.mark.parametrize(
    ("name", "table", "row", "sides"),
    [
        ("ieee14", "lines", 2, "1"),
        ("ieee14", "lines", 2, "2"),
        ("ieee14", "lines", 2, "12"),
        ("micro_grid_be_network", "2_windings_transformers", 0, "1"),
        ("micro_grid_be_network", "3_windings_transformers", 0, "1"),
        ("micro_grid_be_network", "boundary_lines", 0, [""]),
        ("eurostag_tutorial_example1_with_tie_lines_and_areas", "boundary_lines", 1, [""]),
    ],
)
def test_open_ends(name, table, row, sides):
    native = bundled(name)
    if name.startswith("eurostag"):  # one line cannot carry the whole load
        native.update_loads(id="LOAD", p0=200.0, q0=50.0)
    element = getattr(native, f"get_{table}")().index[row]
    getattr(native, f"update_{table}")(id=element, **{f"connected{side}": False for side in sides})
    assert_same_flow(native)


def test_open_switches_split_a_node_breaker_bus():
    native = bundled(FOUR_SUBSTATIONS)
    assert read_powsybl(native).buses[1].aliases == ("S1VL2_BBS2",)
    for switch in ("S1VL2_COUPLER", "S4VL1_LD6_BREAKER"):
        native.open_switch(switch)
    network = read_powsybl(native)
    assert network.bus_index["S1VL2_BBS1"] != network.bus_index["S1VL2_BBS2"]
    assert "load:LD6" not in {load.id for load in network.loads}


def test_line_between_unequal_nominal_voltages():
    native = bundled(EUROSTAG)
    native.update_voltage_levels(id="VLHV2", nominal_v=400.0)
    assert assert_same_flow(native).branch_by_id["line:NHV1_NHV2_1"].pi.ratio == pytest.approx(400 / 380)


def test_line_without_impedance_fuses_its_buses():
    native = bundled("ieee14")
    native.update_lines(id="L2-4-1", r=0.0, x=0.0)
    native.update_lines(id="L4-5-1", r=0.0, x=0.0)  # which leaves L2-5-1 with both ends at one bus
    native.update_voltage_levels(id=["VL2", "VL4"], low_voltage_limit=[130.0, 125.0], high_voltage_limit=[150.0, 145.0])
    network = assert_same_flow(native)
    bus = network.buses[network.bus_index["B4"]]
    assert (bus.id, bus.aliases) == ("B2", ("B4", "B5"))
    assert (bus.vm_min_pu, bus.vm_max_pu) == pytest.approx((130 / 135, 145 / 135))
    assert warned(network, "part of that bus", "line:L2-5-1")


def test_transformer_and_boundary_line_without_impedance():
    native = bundled("micro_grid_nl_network")
    native.update_boundary_lines(id=native.get_boundary_lines().index[0], r=0.0, x=0.0, g=0.0, b=0.0)
    assert_same_flow(native)
    native = bundled("ieee14")
    native.update_2_windings_transformers(id="T4-7-1", x=0.0)
    assert warned(assert_same_flow(native), "get a reactance", "trafo:T4-7-1")


def test_battery_svc_and_hvdc_signs():
    native = bundled(FOUR_SUBSTATIONS)
    native.update_static_var_compensators(id="SVC", target_q=30.0)
    native.update_static_var_compensators(id="SVC", regulation_mode="REACTIVE_POWER")
    native.update_hvdc_lines(id="HVDC2", converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER", r=20.0)
    svc = next(source for source in assert_same_flow(native).sources if source.kind == "svc")
    assert (svc.q_mvar, svc.q_max_mvar, svc.q_limits_are_susceptances) == (-30, pytest.approx(8000), True)

    native = bundled(EUROSTAG)
    place = {"voltage_level_id": "VLLOAD", "bus_id": "NLOAD"}
    native.create_batteries(id="B", min_p=-50.0, max_p=50.0, target_p=-20.0, target_q=7.0, **place)
    battery = assert_same_flow(native).sources[-1]
    assert (battery.id, battery.q_min_mvar, battery.q_max_mvar, battery.follows_load) == ("battery:B", 7, 7, False)


def test_limits_of_generators_buses_and_branches():
    native = bundled("micro_grid_be_network")
    network = read_powsybl(native)
    by_name = {source.name: source for source in network.sources}
    assert np.allclose(by_name["BE-G1"].q_curve, native.get_reactive_capability_curve_points().to_numpy())
    assert (by_name["BE-G2"].q_min_mvar, by_name["BE-G2"].q_max_mvar, by_name["BE-G2"].p_max_mw) == (-200, 200, 200)
    assert (network.buses[0].name, network.buses[0].vm_min_pu) == ("BE-Busbar_4", pytest.approx(0.9))
    line = network.branch_by_id["line:b58bf21a-096a-4dae-9a01-3f03b60c24c7"]
    assert line.rating_is_current
    assert line.rating_from_mva == pytest.approx(sqrt(3) * 225 * 1.443)
    assert warned(network, "phase tap changers", "trafo:a708c3bc")

    ieee = read_powsybl(bundled("ieee14"))
    assert (ieee.buses[0].vm_min_pu, ieee.sources[0].q_max_mvar, ieee.branches[0].rating_to_mva) == (None, inf, inf)


def test_apparent_power_limits_stay_powers():
    native = bundled("ieee14")
    limit = {"name": "permanent", "side": "TWO", "type": "APPARENT_POWER", "value": 170.0, "acceptable_duration": -1}
    native.create_loading_limits(element_id="L1-2-1", **limit)
    line = read_powsybl(native).branch_by_id["line:L1-2-1"]
    assert (line.rating_from_mva, line.rating_to_mva, line.rating_is_current) == (inf, 170, False)


def test_slack_is_the_files_own_or_the_largest_of_each_island():
    assert [bus.id for bus in read_powsybl(bundled("ieee118")).buses if bus.slack] == ["B69"]
    network = read_powsybl(bundled(FOUR_SUBSTATIONS))
    assert [bus.id for bus in network.buses if bus.slack] == ["S1VL2_BBS1", "S3VL1_BBS"]
    assert warned(network, "names no usable slack", "gen:GH3, gen:GTH2")


def test_grid_without_generators_is_fed_by_its_largest_import():
    native = bundled("micro_grid_be_network")
    native.update_generators(id=list(native.get_generators().index), connected=[False, False])
    network = read_powsybl(native)
    assert [(source.name, source.kind) for source in network.sources] == [("BE-Line_5", "grid")]


def test_load_in_a_dead_island_is_named():
    native = bundled("ieee14")
    native.update_lines(id=["L9-14-1", "L13-14-1"], connected1=[False, False])
    assert warned(assert_same_flow(native), "nothing holds the voltage", "load:B14-L")


def test_off_load_tap_changer_is_no_device():
    native = bundled(EUROSTAG)
    native.update_ratio_tap_changers(id="NHV2_NLOAD", regulating=False)
    native.update_ratio_tap_changers(id="NHV2_NLOAD", oltc=False)
    network = assert_same_flow(native)
    assert not network.tap_tables
    assert warned(network, "cannot move under load", "trafo:NHV2_NLOAD")


def test_network_in_memory_is_left_as_it_is():
    native = bundled("micro_grid_be_network")
    expected, before = read_powsybl(native), native.save_to_string()
    native.per_unit = True
    network = pickle.loads(pickle.dumps(read_powsybl(native)))
    assert (network.branches, network.sources) == (expected.branches, expected.sources)
    assert native.per_unit
    assert native.save_to_string() == before == bundled("micro_grid_be_network").save_to_string()


def test_detailed_dc_grid_is_refused_by_name():
    with pytest.raises(InputError) as caught:
        read_powsybl(bundled("ac_dc_monopolar_network"))
    assert {fault.element for fault in caught.value.faults} == {"conv23", "conv45"}


def test_battery_that_holds_its_voltage():
    native = bundled(EUROSTAG)
    place = {"voltage_level_id": "VLLOAD", "bus_id": "NLOAD"}
    native.create_batteries(id="B", min_p=-50.0, max_p=50.0, target_p=-20.0, target_q=7.0, **place)
    if "voltageRegulation" in pypowsybl.network.get_extensions_names():
        native.create_extensions("voltageRegulation", id="B", voltage_regulator_on=True, target_v=153.0)
    else:
        native.update_batteries(id="B", local_target_v=153.0, regulation_mode="VOLTAGE")
        native.update_batteries(id="B", regulating=True)
    assert assert_same_flow(native).sources[-1].vm_pu == pytest.approx(1.02)


def test_reading_warns_of_nothing_deprecated():
    warnings.simplefilter("error")  # pytest restores the filters
    assert len(read_powsybl(bundled(FOUR_SUBSTATIONS)).sources) == 8


def test_failure_in_the_library_names_the_file_and_the_version(monkeypatch):
    def fail(*_, **__):
        raise pypowsybl.PyPowsyblError("no such table")

    monkeypatch.setattr(pypowsybl.network.Network, "get_lines", fail)
    with pytest.raises(InputError, match=f"border.uct: .*pypowsybl {pypowsybl.__version__} .*no such table"):
        read_powsybl(DATA / "border.uct")
