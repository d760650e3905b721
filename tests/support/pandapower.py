"""A net with every kind of element, and comparison with pandapower's own power flow."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.io_utils import to_dict_of_dfs

from varplan.ac.powerflow import saved_power_flow
from varplan.formats.pandapower import read_pandapower
from varplan.model.errors import InputError

# pandapower's own use of pandas and NumPy
quiet = pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::simbench", "ignore::FutureWarning")


def copied(net):
    return pickle.loads(pickle.dumps(net))  # quicker than deepcopy


def run(net, **options):
    """A solved copy."""
    net = copied(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50, **options)
    return net


def voltages(solved):
    """By bus id; zero where not supplied."""
    result = solved.res_bus.fillna(0.0)
    return dict(zip(map(str, result.index), result.vm_pu * np.exp(1j * np.radians(result.va_degree)), strict=True))


def voltage_error(network, solved):
    """The largest distance between our complex voltages and pandapower's."""
    ours = saved_power_flow(network).voltage
    return max(abs(ours[network.bus_index[bus]] - theirs) for bus, theirs in voltages(solved).items())


def at_positions(network, positions):
    """The network with the entries of its tap and shunt tables put in, as a plan would."""
    models = {
        key: steps[positions[table.id] - table.min_position]
        for table in network.tap_tables
        if table.id in positions
        for key, steps in table.steps.items()
    }
    return replace(
        network,
        branches=tuple(replace(branch, pi=models.get(branch.id, branch.pi)) for branch in network.branches),
        shunt_tables=tuple(replace(t, position=positions.get(t.id, t.position)) for t in network.shunt_tables),
    )


def moved_error(net, network, positions):
    """The voltage error with devices moved: ours from the tables read before, pandapower's by changing the net."""
    net = copied(net)
    for element, position in positions.items():
        kind, index = element.split(":")
        net[kind].loc[int(index), "step" if kind == "shunt" else "tap_pos"] = position
    return voltage_error(at_positions(network, positions), run(net))


def faults_of(source):
    with pytest.raises(InputError) as caught:
        read_pandapower(source)
    return {(fault.element, fault.field): fault.message for fault in caught.value.faults}


def to_excel(net, path):
    """As `pandapower.to_excel`, which needs XlsxWriter."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)


def mixed_net():
    return copied(_mixed_net())


@cache
def _mixed_net():
    """110 kV (buses 0, 1, 12), 20 kV (2 to 7, 10, 11), 10 kV (8, 9). Bus 10 is out of service, 11 is cut off."""
    net = pp.create_empty_network(f_hz=60.0)
    for index, kv in enumerate([110, 110, 20, 20, 20, 20, 20, 20, 10, 10, 20, 20, 110]):
        pp.create_bus(net, kv, f"Süd {index}", geodata=(index, 2.0 * index), min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[10, "in_service"] = False
    net.bus.loc[3, "min_vm_pu"], net.bus.loc[2, "max_vm_pu"] = 0.95, 1.08
    pp.create_ext_grid(net, 0, vm_pu=1.02, va_degree=5.0)
    for start, end, km in [(0, 1, 20), (1, 12, 15), (2, 4, 3), (4, 5, 2), (5, 6, 4), (3, 6, 3), (5, 10, 2)]:
        pp.create_line_from_parameters(net, start, end, km, 0.12, 0.3, 150, 0.5, g_us_per_km=0.4)
    net.line.loc[2, ["parallel", "df"]] = 2, 0.8
    pp.create_switch(net, 2, 3, "b")
    pp.create_switch(net, 6, 4, "l", closed=False)
    pp.create_switch(net, 8, 9, "b", z_ohm=0.05, in_ka=1.0)
    pp.create_switch(net, 5, 11, "b", closed=False)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 1, "tap_step_percent": 1.5}
    tap["tap_changer_type"] = "Ratio"
    for bus in (2, 3):
        pp.create_transformer_from_parameters(net, 1, bus, 25, 115, 21, 0.4, 12, 30, 0.5, shift_degree=30, **tap)
    pp.create_transformer3w_from_parameters(
        net, 1, 7, 8, 112, 20.5, 10.2, 40, 25, 15, 10, 8, 14, 0.3, 0.25, 0.35, 35, 0.6, tap_step_degree=0, **tap
    )
    pp.create_impedance(net, 0, 12, 0.02, 0.1, 50, gf_pu=0.001, bf_pu=0.01, gt_pu=0.002, bt_pu=0.02)
    for bus, p_mw in [(2, 4), (3, 2), (5, 5), (6, 3), (7, 9), (9, 5), (11, 1), (12, 6)]:
        pp.create_load(net, bus, p_mw, p_mw / 3, scaling=0.9, name=f"town {bus}")
    pp.create_load(net, 5, 50, in_service=False)
    pp.create_motor(net, 9, 0.8, 0.85, efficiency_percent=92, loading_percent=70)
    pp.create_storage(net, 4, 0.5, 2, q_mvar=0.1)
    pp.create_storage(net, 6, -0.4, 2, q_mvar=0.1, controllable=True, min_q_mvar=-0.2, max_q_mvar=0.5)
    pp.create_asymmetric_load(net, 4, p_a_mw=0.1, p_b_mw=0.2, q_c_mvar=0.05)
    pp.create_asymmetric_sgen(net, 4, p_a_mw=0.2, q_b_mvar=0.05)
    pp.create_ward(net, 12, 1, 0.3, 0.2, 0.4)
    pp.create_xward(net, 1, 2, 0.5, 0.1, -0.6, 5, 90, 1.01)
    pp.create_sgen(net, 5, 2, 0.3, scaling=0.5)
    pp.create_sgen(net, 6, 1, min_q_mvar=-0.4, max_q_mvar=0.6, controllable=True)
    pp.create_sgen(net, 4, 1.5, id_q_capability_characteristic=0, curve_style="straightLineYValues")
    pp.create_gen(net, 7, 4, 1.0, min_q_mvar=-5, max_q_mvar=5, scaling=0.8)
    curve = {"p_mw": [0.0, 1.0, 2.0], "q_min_mvar": [-1.0, -0.8, -0.2], "q_max_mvar": [1.0, 0.9, 0.3]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0} | curve)
    create_q_capability_characteristics_object(net)
    pp.create_shunt(net, 5, -0.5, 0.002, vn_kv=21, step=1, max_step=3)
    pp.create_shunt(net, 9, 0, step=2, max_step=3, step_dependency_table=True, id_characteristic_table=0)
    steps = {"step": [1, 2, 3], "q_mvar": [-0.3, -1.0, -1.2], "p_mw": [0.001, 0.002, 0.004]}
    net["shunt_characteristic_table"] = pd.DataFrame({"id_characteristic": 0} | steps)
    return net


def make_tabular(net, kind, indices):
    """Uneven ratios, angles and impedances by position, from one characteristic."""
    steps = np.arange(-4, 5)
    table = {"id_characteristic": 3, "step": steps, "voltage_ratio": 1 + 0.01 * steps + 0.001 * steps**2}
    table["angle_deg"] = 0.2 * steps
    for column in net[kind].filter(regex=r"^vkr?(_[hml]v)?_percent$"):
        table[column] = net[kind][column].iloc[0] * (1 + 0.003 * len(column) * steps)
    net["trafo_characteristic_table"] = pd.DataFrame(table)
    columns = ["tap_dependency_table", "id_characteristic_table", "tap_changer_type"]
    net[kind].loc[indices, columns] = True, 3, "Tabular"
