"""From a network, in one state of outages, to the arrays of a Grid."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from varplan.model.arrays import Floats, Ints
from varplan.model.network import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU, Network, PiModel, Source
from varplan.model.problem import SHIFT, SOFT_RANGE_PU, Grid, Steps
from varplan.model.study import Limits

INTERNAL_VM_RANGE_PU = (0.5, 1.5)
_VECTOR_GROUP_RADIANS = np.radians(29)  # a larger shift turns everything behind the transformer


@dataclass
class Effects:
    """What the devices do. Here a tap's `at` counts the network's branches, in service or not."""

    taps: list[Steps] = field(default_factory=list)
    banks: list[Steps] = field(default_factory=list)
    injections: list[Steps] = field(default_factory=list)
    voltage_taps: list[Steps] = field(default_factory=list)
    switched_shunts: set[str] = field(default_factory=set)


def pi_array(models: Iterable[PiModel]) -> Floats:
    array = np.array(list(models), float).reshape(-1, 8)
    array[:, SHIFT] = np.radians(array[:, SHIFT])
    return array


def build_grid(
    network: Network,
    references: Sequence[int],
    limits: Limits | None = None,
    effects: Effects | None = None,
    branches_out: Collection[str] = (),
    holding: Iterable[Source] = (),
) -> Grid:
    """An island is energised if it has one of the `references`. Of `limits`, only the margin and prices count.

    `holding` are the sources whose voltage the plan may not choose.
    """
    effects, limits = effects or Effects(), limits or Limits()
    index, base = network.bus_index, network.base_mva
    ends = np.array([(index[b.from_bus], index[b.to_bus]) for b in network.branches], int).reshape(-1, 2)
    pi = pi_array(branch.pi for branch in network.branches)
    closed = np.array([b.in_service and b.id not in branches_out for b in network.branches], bool)
    island, start_angle = _walk_islands(network, ends[closed], pi[closed, SHIFT], references)
    energised = np.isin(island, island[list(references)])
    live = np.flatnonzero(closed & energised[ends[:, 0]])
    branches = [network.branches[row] for row in live]
    place = {int(row): k for k, row in enumerate(live)}

    shunt = np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in network.buses])
    for table in network.shunt_tables:
        if table.id not in effects.switched_shunts:
            saved = table.position - table.min_position
            shunt[index[table.bus]] += complex(table.consumed_mw[saved], table.injected_mvar[saved])

    angles = np.radians([(b.angle_min_degree, b.angle_max_degree) for b in branches]).reshape(-1, 2)
    vm_limits = np.where(energised, _voltage_limits(network, limits, effects, holding), 1.0)
    rating_mva = np.array([(b.rating_from_mva, b.rating_to_mva) for b in branches], float).reshape(-1, 2).T
    return Grid(
        bus_ids=tuple(bus.id for bus in network.buses),
        energised=energised,
        island=island,
        internal=np.array([bus.internal for bus in network.buses], bool),
        vm_min=vm_limits[0],
        vm_max=vm_limits[1],
        soft_vm_min=vm_limits[2],
        soft_vm_max=vm_limits[3],
        vm_margin=vm_limits[4] * energised,
        shunt=shunt * energised / base,
        references=np.array(references, int),
        start_angle=start_angle,
        saved_voltage=np.array([(bus.vm_pu or 1.0) * np.exp(1j * np.radians(bus.va_degree)) for bus in network.buses]),
        branch_ids=tuple(branch.id for branch in branches),
        from_bus=ends[live, 0],
        to_bus=ends[live, 1],
        pi=pi[live],
        rating=rating_mva / base,
        rating_is_current=np.array([branch.rating_is_current for branch in branches], bool),
        angle_min=np.where(angles[:, 0] > -np.pi, angles[:, 0], -np.inf),
        angle_max=np.where(angles[:, 1] < np.pi, angles[:, 1], np.inf),
        taps=tuple(replace(tap, at=place[tap.at]) for tap in effects.taps if tap.at in place),
        banks=tuple(bank for bank in effects.banks if energised[bank.at]),
        injections=tuple(injection for injection in effects.injections if energised[injection.at]),
        voltage_taps=tuple(tap for tap in effects.voltage_taps if energised[tap.at]),
    )


def _voltage_limits(network: Network, limits: Limits, effects: Effects, holding: Iterable[Source]) -> Floats:
    """Rows: hard minimum, hard maximum, soft minimum, soft maximum, margin."""
    low, high = np.empty((2, len(network.buses)))
    for k, bus in enumerate(network.buses):
        if bus.internal:
            low[k], high[k] = bus.vm_min_pu or INTERNAL_VM_RANGE_PU[0], bus.vm_max_pu or INTERNAL_VM_RANGE_PU[1]
        else:
            low[k] = DEFAULT_VM_MIN_PU if bus.vm_min_pu is None else bus.vm_min_pu
            high[k] = DEFAULT_VM_MAX_PU if bus.vm_max_pu is None else bus.vm_max_pu
    is_band = np.array([not bus.internal for bus in network.buses]) & (low < high)
    for source in holding:
        if source.vm_pu is not None:
            k = network.bus_index[source.bus]
            low[k], high[k], is_band[k] = source.vm_pu, source.vm_pu, False
    for tap in effects.voltage_taps:
        low[tap.at], high[tap.at], is_band[tap.at] = tap.values.min(), tap.values.max(), False
    margin = is_band * np.minimum(limits.vm_margin_pu, (high - low) / 2)
    low, high = low + margin, high - margin
    beyond = is_band * (0.0 if limits.vm_violation_price is None else SOFT_RANGE_PU)
    return np.array([np.maximum(low - beyond, 0), high + beyond, low, high, margin])


def _walk_islands(network: Network, ends: Ints, shift: Floats, references: Sequence[int]) -> tuple[Ints, Floats]:
    """Each bus's island, and angles that follow the transformers' vector groups."""
    count = len(network.buses)
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(count)]
    turns = np.where(np.abs(shift) > _VECTOR_GROUP_RADIANS, shift, 0.0)
    for (start, end), turn in zip(ends.tolist(), turns.tolist(), strict=True):
        neighbours[start].append((end, -turn))
        neighbours[end].append((start, turn))
    island, angle = [-1] * count, [0.0] * count
    for root in (*references, *range(count)):
        if island[root] >= 0:
            continue
        island[root], angle[root] = root, float(np.radians(network.buses[root].va_degree))
        reached = [root]
        for bus in reached:
            for other, turn in neighbours[bus]:
                if island[other] < 0:
                    island[other], angle[other] = root, angle[bus] + turn
                    reached.append(other)
    for bus in references:
        saved = float(np.radians(network.buses[bus].va_degree))
        angle[bus] = saved + 2 * np.pi * round((angle[bus] - saved) / (2 * np.pi))
    return np.array(island), np.array(angle)
