"""External grids, stopped generators, areas and star points of the networks that pypowsybl reads."""

import re
from math import inf

import pytest
from support import TESTS, zipped
from support.powsybl import OLD_COLUMNS, TOLERANCE_PU, bundled, cgmes_profiles, flow_error, pypowsybl
from support.raw import LOAD_BUS_PU, magnitudes, warned

from varplan import InputError, read_network

pytestmark = OLD_COLUMNS

PARTS = ("ConstantPower", "ConstantCurrent", "ConstantImpedance")
UNIT = {"min_p": 0.0, "max_p": 99.0, "target_p": 5.0, "voltage_regulator_on": True}


def fed_by_external_grid(tmp_path, limits, kind="ExternalNetworkInjection"):
    """The grid of `support.raw` as CGMES, with an external grid in place of its generator."""
    native = pypowsybl.network.create_empty("file")
    native.create_substations(id="S")
    for k in "12":
        native.create_voltage_levels(id=f"L{k}", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=100.0)
        native.create_buses(id=f"B{k}", voltage_level_id=f"L{k}")
    native.create_lines(
        id="L", voltage_level1_id="L1", bus1_id="B1", voltage_level2_id="L2", bus2_id="B2", r=1.0, x=25.0
    )
    native.create_loads(id="D", voltage_level_id="L2", bus_id="B2", p0=20.0, q0=8.0)
    native.create_generators(id="G", voltage_level_id="L1", bus_id="B1", target_v=100.0, **UNIT)
    profiles = cgmes_profiles(native)
    stated = "".join(f"<cim:{kind}.{key}>{value}</cim:{kind}.{key}>" for key, value in limits.items())
    for name, data in profiles.items():
        text = re.sub(r"<cim:SynchronousMachine\.(m..Q|type|operatingMode)\b.*", "", data.decode())
        text = re.sub(r"<cim:RotatingMachine\.(Generating|rated).*", "", text)
        text = text.replace("</cim:SynchronousMachine>", stated * ("_EQ" in name) + "</cim:SynchronousMachine>")
        profiles[name] = re.sub("cim:(Synchronous|Rotating)Machine", f"cim:{kind}", text)
    return read_profiles(tmp_path, profiles)


@pytest.mark.parametrize(
    ("limits", "q_max_mvar"),
    [(dict.fromkeys(("minP", "maxP", "minQ", "maxQ"), 0), inf), ({}, inf), ({"minQ": -40, "maxQ": 40}, 40)],
)
def test_external_grid_with_zero_or_missing_limits(tmp_path, limits, q_max_mvar):
    network = fed_by_external_grid(tmp_path, limits)
    (grid,) = network.sources
    assert (grid.kind, grid.p_max_mw, grid.q_min_mvar, grid.q_max_mvar) == ("grid", None, -q_max_mvar, q_max_mvar)
    assert sorted(magnitudes(network)) == pytest.approx([LOAD_BUS_PU, 1], abs=5e-6)
    assert warned(network, "0 to 0", grid.id) == ("maxP" in limits)


def test_only_source_that_is_not_imported_is_named(tmp_path):
    with pytest.raises(InputError, match=r"could supply the network; .* does not import them: Widget G"):
        fed_by_external_grid(tmp_path, {}, kind="Widget")


def read_profiles(tmp_path, profiles):
    (tmp_path / "grid.zip").write_bytes(zipped(profiles))
    return read_network(tmp_path / "grid.zip")


@pytest.mark.parametrize("is_draft", [False, True])
def test_solved_model_without_a_steady_state_profile(tmp_path, is_draft):
    native = bundled("ieee14")
    flow_error(native, read_network(native))  # which solves it
    profiles = {name: data.decode() for name, data in cgmes_profiles(native).items()}
    expected = read_profiles(tmp_path, profiles)
    del profiles["file_SSH.xml"]
    for name, text in profiles.items() if is_draft else ():
        text = re.sub("<md:FullModel.*</md:FullModel>", "", text, flags=re.DOTALL).replace("TC57/2013", "TC57/2012")
        profiles[name] = text.replace("ACDCTerminal.", "Terminal.").replace("LinearShunt", "Shunt")
    network = read_profiles(tmp_path, profiles)
    assert magnitudes(network) == pytest.approx(magnitudes(expected), abs=1e-6)
    assert [source.vm_pu for source in network.sources] == pytest.approx([s.vm_pu for s in expected.sources])
    assert warned(network, "no SSH profile")


def test_base_voltage_defined_twice_and_a_load_response_without_figures(tmp_path):
    profiles = {name: data.decode() for name, data in cgmes_profiles(bundled("ieee14")).items()}
    expected, text = read_profiles(tmp_path, profiles), profiles["file_EQ.xml"]
    bases = "".join(re.findall("<cim:BaseVoltage .*?</cim:BaseVoltage>", text, re.DOTALL))
    boundary = text[: text.index("</md:FullModel>")].replace("EquipmentCore", "EquipmentBoundary")
    profiles["file_EQ_BD.xml"] = f"{boundary.replace('urn:uuid:', 'urn:uuid:BD')}</md:FullModel>{bases}</rdf:RDF>"
    response = "".join(
        f"<cim:LoadResponseCharacteristic.{key}>{value}</cim:LoadResponseCharacteristic.{key}>"
        for key, value in {"exponentModel": "false", **{p + k: 0 for p in "pq" for k in PARTS}}.items()
    )
    linked = '<cim:EnergyConsumer.LoadResponse rdf:resource="#_R"/></cim:EnergyConsumer>'
    linked += f'<cim:LoadResponseCharacteristic rdf:ID="_R">{response}</cim:LoadResponseCharacteristic>'
    text = text.replace("</cim:EnergyConsumer>", linked, 1)
    profiles["file_EQ.xml"] = re.sub(r"ACLineSegment(?=[ >]|\.[rx]>)", "EquivalentBranch", text)
    assert len(read_profiles(tmp_path, profiles).branches) == len(expected.branches)


def test_stopped_generators_keep_their_bus_limits_and_setpoint():
    native = bundled("ieee14")
    native.update_generators(id="B2-G", connected=False)
    (unit,) = read_network(native).stopped_sources
    assert (unit.id, unit.bus, unit.q_max_mvar, unit.vm_pu) == ("gen:B2-G", "B2", 50, pytest.approx(1.045))

    native = bundled("four_substations_node_breaker_network")
    native.open_switch("S1VL2_GH1_BREAKER")
    network = read_network(native)
    assert [(unit.id, unit.bus) for unit in network.stopped_sources] == [("gen:GH1", "S1VL2_BBS1")]
    assert "gen:GH1" not in {source.id for source in network.sources}


def test_areas_are_the_files_own_or_else_regions():
    native = bundled("eurostag_tutorial_example1_network")
    assert [(load.area, load.zone) for load in read_network(native).loads] == [("BE", "B")]
    native.create_areas(id="A7", name="South", area_type="ControlArea")
    native.create_areas_voltage_levels(id="A7", voltage_level_id="VLLOAD")
    network = read_network(native)
    assert (network.loads[0].area, network.area_names) == ("A7", {"A7": "South"})


def test_star_point_starts_behind_its_windings_ratios():
    native = pypowsybl.network.create_empty()
    native.create_substations(id="S")
    legs = {}
    for k, (nominal_kv, rated_kv, x) in enumerate(((380.0, 400.0, 0.03), (110.0, 120.0, 0.002), (30.0, 19.8, 0.1)), 1):
        native.create_voltage_levels(id=f"L{k}", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=nominal_kv)
        native.create_buses(id=f"B{k}", voltage_level_id=f"L{k}")
        legs |= {f"voltage_level{k}_id": f"L{k}", f"bus{k}_id": f"B{k}", f"rated_u{k}": rated_kv, f"x{k}": x}
        legs |= {f"{key}{k}": 0.0 for key in "rgb"}
    native.create_3_windings_transformers(id="T", rated_u0=10.0, **legs)
    native.create_loads(id="D", voltage_level_id="L3", bus_id="B3", p0=5.0, q0=1.0)
    native.create_generators(id="G", voltage_level_id="L1", bus_id="B1", target_v=396.0, **UNIT)
    assert flow_error(native, read_network(native)) < TOLERANCE_PU  # which leaves it solved
    network = read_network(native)
    assert [bus.vm_pu for bus in network.buses] == pytest.approx(magnitudes(network), abs=1e-6)


def test_solved_file_with_parallel_star_points_converges():
    network = read_network(TESTS / "data" / "powsybl" / "stars.xiidm")
    kv = {bus.id: vm * bus.base_kv for bus, vm in zip(network.buses, magnitudes(network), strict=True) if bus.base_kv}
    # pypowsybl's load flow at a tolerance of 1e-9; the file was saved at its default one, with 395.94 kV.
    assert [kv[bus] for bus in "hml"] == pytest.approx([395.933156, 114.067229, 18.822470], abs=1e-5)
