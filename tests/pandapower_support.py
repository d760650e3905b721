"""Comparing a Network with pandapower's own power flow."""

import copy

import numpy as np
import pandapower as pp

from varplan.ac.powerflow import saved_power_flow


def run(net, **options):
    """A solved copy."""
    net = copy.deepcopy(net)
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
