"""pypowsybl's own load flow, as the independent check of the networks read through it."""

import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from support import TESTS
from varplan.ac.powerflow import saved_power_flow

pypowsybl = pytest.importorskip("pypowsybl")

DATA = TESTS / "data" / "powsybl"
TOLERANCE_PU = 1e-5
# The default tables of pypowsybl 1.17 hold columns that it deprecates, and 1.16 has no others to set.
OLD_COLUMNS = pytest.mark.filterwarnings('ignore:Column ".*" .*is deprecated:DeprecationWarning')


def bundled(name):
    return getattr(pypowsybl.network, f"create_{name}")()


def hold_locally(native, generator, target_kv):
    """Makes a generator hold the voltage of its own terminal."""
    if "local_target_v" in native.get_generators():
        native.update_generators(id=generator, local_target_v=target_kv)
        native.update_generators(id=generator, regulated_element_id=generator, regulation_mode="VOLTAGE")
        native.update_generators(id=generator, regulating=True)
    else:
        native.update_generators(id=generator, regulated_element_id=generator, target_v=target_kv)
        native.update_generators(id=generator, voltage_regulator_on=True)


def powsybl_id(native, element):
    """The id in pypowsybl of an element like "gen:ID"; RAW pads them with blanks."""
    return {key.strip(): key for key in native.get_identifiables().index}[element.partition(":")[2]]


def terminal_buses(native, network):
    """For our bus ids, pypowsybl's buses."""
    found = {}
    for frame in (native.get_bus_breaker_view_buses(), native.get_busbar_sections()):
        for key, bus in frame["bus_id"].items():
            number = key.removeprefix("B") if network.format == "psse" else key.strip()
            if bus and number in network.bus_index:
                found[number] = bus
    return {key: key for key in native.get_buses().index if key in network.bus_index} | found


def run_load_flow(native, network, **provider):
    """With the slack buses of `network`, no limits on Q, and every device at rest. Returns voltages by our bus id."""
    buses = terminal_buses(native, network)
    flow = pypowsybl.loadflow
    parameters = flow.Parameters(
        voltage_init_mode=flow.VoltageInitMode.DC_VALUES,
        use_reactive_limits=False,
        distributed_slack=False,
        read_slack_bus=False,
        write_slack_bus=False,
        component_mode=flow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(buses[bus.id] for bus in network.buses if bus.slack),
            "newtonRaphsonConvEpsPerEq": "1e-10",
            **provider,
        },
    )
    assert flow.run_ac(native, parameters)[0].status == flow.ComponentStatus.CONVERGED
    state = native.get_buses()
    nominal_kv = state["voltage_level_id"].map(native.get_voltage_levels()["nominal_v"])
    voltage = state["v_mag"] / nominal_kv * np.exp(1j * np.radians(state["v_angle"]))
    return {key: voltage[bus] for key, bus in buses.items() if np.isfinite(voltage[bus])}


def flow_error(native, network, **provider):
    """The largest difference of complex voltages between the two power flows, in p.u."""
    flow = saved_power_flow(network)
    assert flow.voltage is not None
    grid, expected = flow.circuit.grid, run_load_flow(native, network, **{"useLoadModel": "true", **provider})
    live = {k for k, bus in enumerate(network.buses) if grid.energised[k] and not bus.internal}
    assert {network.bus_index[key] for key in expected} == live
    turn = {grid.island[k]: np.exp(1j * np.angle(flow.voltage[k])) for k in grid.references}
    places = ((network.bus_index[key], value) for key, value in expected.items())
    return max(abs(flow.voltage[k] - value * turn[grid.island[k]]) for k, value in places)


def moved(network, positions):
    """Our network with devices moved by the entries of its own tables."""
    models = {
        branch: steps[positions[table.id] - table.min_position]
        for table in network.tap_tables
        for branch, steps in table.steps.items()
        if table.id in positions
    }
    return replace(
        network,
        branches=tuple(replace(branch, pi=models.get(branch.id, branch.pi)) for branch in network.branches),
        shunt_tables=tuple(replace(t, position=positions.get(t.id, t.position)) for t in network.shunt_tables),
    )


def move_in_powsybl(native, positions):
    for element, position in positions.items():
        if element.startswith("shunt:"):
            native.update_shunt_compensators(id=powsybl_id(native, element), section_count=int(position))
        elif element.startswith("trafo3w:"):
            transformer, _, leg = element.rpartition(":")
            change = {f"ratio_tap_position{leg}": int(position)}
            native.update_3_windings_transformers(id=powsybl_id(native, transformer), **change)
        else:
            native.update_ratio_tap_changers(id=powsybl_id(native, element), tap=int(position))


def cgmes_profiles(native, **parameters):
    with zipfile.ZipFile(native.save_to_binary_buffer("CGMES", parameters)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def micro_grid_profiles(name):
    """A MicroGrid as CGMES. pypowsybl does not bundle the boundary set that it refers to, so one is made here."""
    native = bundled(name)
    files = cgmes_profiles(native)
    levels, lines = native.get_voltage_levels(), native.get_boundary_lines(all_attributes=True)
    equipment = files["file_EQ.xml"].decode()
    pattern = r'<cim:VoltageLevel rdf:ID="_([^"]+)".*?VoltageLevel.BaseVoltage rdf:resource="#([^"]+)"'
    base_of = dict(re.findall(pattern, equipment, re.DOTALL))
    base_kv = {base: levels["nominal_v"][level] for level, base in base_of.items() if f'ID="{base}"' not in equipment}
    bases = "".join(
        f'<cim:BaseVoltage rdf:ID="{base}"><cim:IdentifiedObject.name>{kv}</cim:IdentifiedObject.name>'
        f"<cim:BaseVoltage.nominalVoltage>{kv}</cim:BaseVoltage.nominalVoltage></cim:BaseVoltage>"
        for base, kv in base_kv.items()
    )
    boundary = {"EQ_BD": bases + '<cim:Line rdf:ID="_border"/>', "TP_BD": ""}
    for _, line in lines.iterrows():
        node = line["CGMES.TopologicalNode_Boundary"]
        label = f"<cim:IdentifiedObject.name>{line['pairing_key']}</cim:IdentifiedObject.name>"
        boundary["EQ_BD"] += (
            f'<cim:ConnectivityNode rdf:ID="_c{node}">{label}'
            "<entsoe:ConnectivityNode.boundaryPoint>true</entsoe:ConnectivityNode.boundaryPoint>"
            '<cim:ConnectivityNode.ConnectivityNodeContainer rdf:resource="#_border"/></cim:ConnectivityNode>'
        )
        boundary["TP_BD"] += (
            f'<cim:TopologicalNode rdf:ID="_{node}">{label}'
            f'<cim:TopologicalNode.BaseVoltage rdf:resource="#{base_of[line["voltage_level_id"]]}"/>'
            '<cim:TopologicalNode.ConnectivityNodeContainer rdf:resource="#_border"/></cim:TopologicalNode>'
            f'<cim:ConnectivityNode rdf:about="#_c{node}">'
            f'<cim:ConnectivityNode.TopologicalNode rdf:resource="#_{node}"/></cim:ConnectivityNode>'
        )
        definition = rf'<cim:TopologicalNode rdf:ID="_{node}">.*?</cim:TopologicalNode>'.encode()
        files["file_TP.xml"] = re.sub(definition, b"", files["file_TP.xml"], flags=re.DOTALL)  # the export's own
    for suffix, profile in (("EQ_BD", "EquipmentBoundaryOperation"), ("TP_BD", "TopologyBoundary")):
        files[f"file_{suffix}.xml"] = (
            f'{equipment[: equipment.index("<md:FullModel")]}<md:FullModel rdf:about="urn:uuid:{suffix}">'
            f"<md:Model.profile>http://entsoe.eu/CIM/{profile}/3/1</md:Model.profile></md:FullModel>"
            f"{boundary[suffix]}</rdf:RDF>"
        ).encode()
    return files
