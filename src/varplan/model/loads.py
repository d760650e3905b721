"""Loads that depend on voltage.

A load of power S at 1 p.u. draws S + I (V - 1) + Z (V^2 - 1). Its *parts* are I and Z, in that order in the first axis
of an array; their real part belongs to P and their imaginary part to Q.
"""

from collections.abc import Sequence

import numpy as np

from varplan.model.arrays import Complexes, Floats
from varplan.model.commitment import element_index
from varplan.model.forecast import LOAD_P, LOAD_Q
from varplan.model.injections import load_demand_mva
from varplan.model.network import Load, LoadShares, Network
from varplan.model.spelling import listed
from varplan.model.study import LoadModel, Study


def extra_demand(parts: Complexes, vm: Floats) -> Complexes:
    """What is drawn beyond the power at 1 p.u."""
    return parts[0] * (vm - 1) + parts[1] * (vm**2 - 1)


def extra_demand_range(parts: Complexes, vm_min: Floats, vm_max: Floats) -> Floats:
    """(P, Q) x (least, most) x the other axes of `parts`. Parts of opposite sign can peak inside the range."""
    ranges = []
    for current, impedance in (parts.real, parts.imag):
        vertex = np.clip(-current / np.where(impedance == 0, np.inf, 2 * impedance), vm_min, vm_max)
        values = [current * (vm - 1) + impedance * (vm**2 - 1) for vm in (vm_min, vm_max, vertex)]
        ranges.append([np.min(values, axis=0), np.max(values, axis=0)])
    return np.array(ranges)


def parts_of(power: Complexes, shares: Sequence[LoadShares]) -> Complexes:
    """`power` has the loads in its last axis."""
    p_z, p_i, q_z, q_i = np.array(shares, float).reshape(-1, 4).T
    return np.array([power.real * p_i + 1j * power.imag * q_i, power.real * p_z + 1j * power.imag * q_z])


def load_shares(study: Study) -> list[LoadShares]:
    """By load: those of a table that names it, or its bus, or else of [load_model], or else of the network file."""
    network, at_bus = study.network, _shares_by_bus(study)
    general = study.load_model and _shares(study.load_model)
    shares = [
        at_bus.get(network.bus_index[load.bus], general or load.shares) if _is_consumer(load) else load.shares
        for load in network.loads
    ]
    index = element_index(network.loads) if study.loads else {}
    for spec in study.loads:
        for key in spec.element:
            shares[index[key]] = _shares(spec)
    return shares


def shares_of_bus(study: Study, bus: str) -> LoadShares:
    """Of demand that the forecast gives a bus without a load."""
    return _shares_by_bus(study).get(study.network.bus_index[bus], _shares(study.load_model or LoadModel()))


def demand_by_load_mva(study: Study) -> tuple[Complexes, dict[str, Complexes]]:
    """Period x load, where a bus's column is shared among its loads by their size; and by bus, what none can take."""
    network, demand = study.network, load_demand_mva(study)
    at_bus: dict[str, list[int]] = {}
    for k, load in enumerate(network.loads):
        at_bus.setdefault(load.bus, []).append(k)
    saved = np.array([complex(load.p_mw, load.q_mvar) for load in network.loads], complex)
    rest: dict[str, Complexes] = {}
    for prefix, part, own, unit in ((LOAD_P, demand.real, saved.real, 1), (LOAD_Q, demand.imag, saved.imag, 1j)):
        for bus, values in study.forecast.addressed(prefix).items():
            if here := at_bus.get(bus) if bus in network.bus_index else None:
                weights = np.abs(part[:, here])
                weights[~weights.any(axis=1)] = np.abs(own[here]) if own[here].any() else 1.0
                part[:, here] = values[:, None] * weights / weights.sum(axis=1, keepdims=True)
            elif bus in network.bus_index:
                rest[bus] = rest.get(bus, 0j) + unit * np.asarray(values, complex)
    return demand, rest


def bus_parts_mva(study: Study) -> Complexes | None:
    """2 x period x bus; None where all demand is constant power."""
    network, shares = study.network, load_shares(study)
    if not (study.load_model or study.loads or any(map(any, shares))):
        return None
    demand, rest = demand_by_load_mva(study)
    shares += [shares_of_bus(study, bus) for bus in rest]
    buses = [network.bus_index[bus] for bus in (*(load.bus for load in network.loads), *rest)]
    parts = np.zeros((2, len(study.forecast), len(network.buses)), complex)
    np.add.at(parts.T, np.array(buses, int), parts_of(np.column_stack([demand, *rest.values()]), shares).T)
    return parts if parts.any() else None


def saved_parts(network: Network) -> Complexes | None:
    """2 x bus, in per unit: of the network as saved."""
    if not (loads := [load for load in network.loads if any(load.shares)]):
        return None
    by_load = parts_of(np.array([complex(load.p_mw, load.q_mvar) for load in loads]), [load.shares for load in loads])
    parts = np.zeros((2, len(network.buses)), complex)
    np.add.at(parts.T, [network.bus_index[load.bus] for load in loads], by_load.T)
    return np.asarray(parts / network.base_mva, complex)


def load_model_warnings(study: Study) -> list[str]:
    if study.load_model is not None:
        return []
    pairs = zip(study.network.loads, load_shares(study), strict=True)
    own = [load.id for load, shares in pairs if any(shares) and shares is load.shares]
    advice = "an empty [load_model] makes them constant power"
    return [f"loads depend on voltage as the network file says: {listed(own)}; {advice}"] if own else []


def idle_load_table_warnings(study: Study) -> list[str]:
    network = study.network
    loaded = {network.bus_index[load.bus] for load in network.loads if _is_consumer(load)}
    loaded |= {
        network.bus_index.get(bus, -1) for prefix in (LOAD_P, LOAD_Q) for bus in study.forecast.addressed(prefix)
    }
    idle = [bus for spec in study.loads for bus in spec.bus if network.bus_index[bus] not in loaded]
    return [f"no load stands at bus {listed(idle)}, so [[load]] has no effect there"] if idle else []


def _is_consumer(load: Load) -> bool:
    """Converters and the equivalents of other grids are held as loads too."""
    return load.follows_load or load.id.startswith("load:")


def _shares(spec: LoadModel) -> LoadShares:
    return LoadShares(*(getattr(spec, key) for key in LoadShares._fields))


def _shares_by_bus(study: Study) -> dict[int, LoadShares]:
    return {study.network.bus_index[bus]: _shares(spec) for spec in study.loads for bus in spec.bus}
