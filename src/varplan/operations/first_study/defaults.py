"""Figures for what a network file does not say, scaled to the network."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from varplan.ac.powerflow import saved_power_flow
from varplan.model.network import Bus, Network
from varplan.model.settings import SETTINGS

LOSS_PRICE = 80.0
_USUAL_LOSS_SHARE = 0.02  # of the load
# A step must save this share of an hour's losses. One of many devices can save less, hence the root below.
_TAP_SHARE, _BANK_SHARE = 0.02, 0.005
# Far above what passing a limit could save: 1 p.u. costs this many hours of losses, and 1 MVA this many MW of them.
_VOLTAGE_HOURS, _OVERLOAD_LOSSES = 500, 5


@dataclass(frozen=True)
class Defaults:
    load_mw: float
    tap_cost: float
    bank_cost: float
    voltage_price: float  # per p.u., bus and hour
    overload_price: float  # per MVA, branch and hour
    voltages: list[tuple[Bus, float]]  # of the user's energised buses as saved; empty without a power flow
    overloads: list[tuple[str, float]]  # branch id and loading in percent, as saved


def defaults_for(network: Network) -> Defaults:
    flow = saved_power_flow(network)
    load_mw = sum(abs(load.p_mw) for load in network.loads) or network.base_mva / 100
    loss_mw, voltages, overloads = 0.0, [], []
    if flow.voltage is not None:
        loss_mw = float(replace(flow.circuit, demand_parts=None).net_power(flow.voltage).real.sum()) * network.base_mva
        magnitudes = np.abs(flow.voltage).tolist()
        voltages = [(bus, vm) for bus, vm in zip(network.buses, magnitudes, strict=True) if vm and not bus.internal]
        grid = flow.circuit.grid
        loading = flow.circuit.loading(flow.voltage)
        overloads = [
            (grid.branch_ids[k], 100 * loading[k]) for k in np.flatnonzero(loading > 1 + SETTINGS.tolerance.verified_pu)
        ]
    hourly_cost = LOSS_PRICE * (loss_mw if loss_mw > 1e-6 * load_mw else _USUAL_LOSS_SHARE * load_mw)
    taps = len(set(network.parallel_taps.values())) or sum(branch.is_transformer for branch in network.branches)
    banks = len(network.shunt_tables) or sum(bus.shunt_mvar != 0 for bus in network.buses)
    return Defaults(
        load_mw=load_mw,
        tap_cost=rounded(_TAP_SHARE * hourly_cost / sqrt(taps or 1)),
        bank_cost=rounded(_BANK_SHARE * hourly_cost / sqrt(banks or 1)),
        voltage_price=rounded(_VOLTAGE_HOURS * hourly_cost, 1),
        overload_price=_OVERLOAD_LOSSES * LOSS_PRICE,
        voltages=voltages,
        overloads=overloads,
    )


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
