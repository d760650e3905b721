"""From `[security]` to arrays: what each outage takes away, which ones split the grid, and the limits after them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from uuid import UUID, uuid4

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.commitment import planned_sources, source_index
from varplan.model.limited import branches_of, level_kv, limited_network
from varplan.model.network import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU, Network, Source
from varplan.model.problem import Grid, Problem
from varplan.model.settings import SETTINGS
from varplan.model.study import Security, Study

LOW, HIGH, OVERLOAD = range(3)  # the ways in which an outage can break a limit
KINDS = ("vm_min", "vm_max", "rating")


@dataclass(frozen=True, eq=False)
class Contingencies:
    """Branch outages, then those of generators. Tuples are by grid."""

    ids: tuple[str, ...]
    source: Ints  # the one that is lost; -1 for a branch
    branches: tuple[Ints, ...]  # outage x winding: the grid's branches that are lost, padded with -1
    cut_off_mw: Floats  # period x outage: the load that it cuts off; NaN unless it splits the grid
    vm_limits: tuple[Floats, ...]  # 2 x bus; infinite at a bus that is dead or not the user's
    ratings: tuple[Floats, ...]  # 2 (from, to) x branch; inf where there is none
    rating_is_current: tuple[Bools, ...]
    p_installed: Floats  # by source, up to which it picks up what is lost; 0 if it does not
    price_an_hour: Floats  # by kind, of 1 p.u. beyond the limit; 0 where that is hard
    token: UUID = field(default_factory=uuid4)  # by which a screening is known to be of these, in any process

    @property
    def is_limited(self) -> Bools:
        """By kind."""
        return np.array([True, True, any(np.isfinite(ratings).any() for ratings in self.ratings)])

    @property
    def is_large(self) -> bool:
        """Then a screening takes far longer than a solve, and is spent sparingly."""
        return len(self.ids) * self.vm_limits[0].shape[1] > SETTINGS.outage.large_entries

    def source_roles(self, problem: Problem) -> Floats:
        """After an outage it matters which sources gave a bus's Q: those that regulate, others, or the one lost."""
        sources = problem.sources
        is_lost = np.isin(every := np.arange(len(sources)), self.source)
        return np.array([(sources.regulates_voltage | sources.balances).any(axis=0), is_lost * (1 + every)], float)


def lists_all(names: Sequence[str]) -> bool:
    return [name.strip().lower() for name in names] == ["all"]


def lost_branches(network: Network, security: Security) -> dict[str, tuple[str, ...]]:
    """By the id of each outage, its branches. A three-winding transformer is lost whole, unless a winding is named."""
    lost = {}
    if not lists_all(security.branches):
        lost = {name: tuple(branch.id for branch in network.branches_of(name)) for name in security.branches}
        if security.min_base_kv is None:
            return lost
    least_kv, wholes = (security.min_base_kv or 0.0) * (1 - 1e-3), dict[str, list[str]]()
    for branch in network.branches:
        is_winding = branch.is_transformer and ":" in (whole := branch.id.rpartition(":")[0])
        is_winding &= any(network.buses[network.bus_index[end]].internal for end in (branch.from_bus, branch.to_bus))
        if branch.in_service:
            wholes.setdefault(whole if is_winding else branch.id, []).append(branch.id)
    for name, ids in wholes.items():
        if max(level_kv(network, network.branch_by_id[key]) for key in ids) >= least_kv:
            lost.setdefault(name, tuple(ids))
    return lost


def source_ids(study: Study) -> dict[str, str]:
    """The id of every source that a study can name, by that id or its name."""
    network = study.network
    added = [spec.name for spec in study.generators if not spec.element] + [svg.name for svg in study.svgs]
    every = [*network.sources, *network.stopped_sources, *(Source(name, "") for name in added if name)]
    return {name: every[k].id for name, k in source_index(network, every).items()}


def lost_sources(study: Study, security: Security) -> list[str]:
    if lists_all(security.generators):
        return [source.id for source in planned_sources(study) if source.kind == "generator"]
    ids = source_ids(study)
    return list(dict.fromkeys(ids[name] for name in security.generators))


def contingencies_of(study: Study, problem: Problem) -> Contingencies | None:
    if (security := study.security) is None:
        return None
    lost, place = lost_branches(study.network, security), {name: k for k, name in enumerate(problem.sources.names)}
    stopped = [name for name in lost_sources(study, security) if name in place]
    count, width = len(lost) + len(stopped), max(map(len, lost.values()), default=1)
    branches, cut_off_mw = [], np.full((problem.period_count, count), np.nan)
    for index, grid in enumerate(problem.grids):
        rows, row_of = np.full((count, width), -1), {key: k for k, key in enumerate(grid.branch_ids)}
        for row, ids in zip(rows, lost.values(), strict=False):
            live = [row_of[key] for key in ids if key in row_of]
            row[: len(live)] = live
        periods = np.flatnonzero(problem.grid_index == index)
        cut_off_mw[periods] = _cut_off(grid, rows, problem.demand[periods].real) * problem.base_mva
        branches.append(rows)
    installed_mw = np.zeros(len(place))
    for source in planned_sources(study):
        installed_mw[place[source.id]] = min(source.p_max_mw or 0.0, source.s_max_mva) * (source.kind == "generator")
    emergency, network = _emergency_ratings(study, security), limited_network(study)
    ratings = [np.array([emergency[key] for key in grid.branch_ids], float).reshape(-1, 3).T for grid in problem.grids]
    vm_price, rating_price = security.vm_violation_price or 0.0, security.rating_violation_price or 0.0
    return Contingencies(
        ids=(*lost, *stopped),
        source=np.array([-1] * len(lost) + [place[name] for name in stopped], int),
        branches=tuple(branches),
        cut_off_mw=cut_off_mw,
        vm_limits=tuple(_vm_limits(network, grid, security) for grid in problem.grids),
        ratings=tuple(table[:2] / problem.base_mva for table in ratings),
        rating_is_current=tuple(table[2] > 0 for table in ratings),
        p_installed=installed_mw / problem.base_mva,
        price_an_hour=np.array([vm_price, vm_price, rating_price * problem.base_mva]),
    )


def _vm_limits(network: Network, grid: Grid, security: Security) -> Floats:
    """Without the margin. A voltage that a source or a tap holds may lie outside its bus's own limits."""
    own = [(bus.vm_min_pu or DEFAULT_VM_MIN_PU, bus.vm_max_pu or DEFAULT_VM_MAX_PU) for bus in network.buses]
    low = security.vm_min_pu or np.minimum(np.array(own)[:, 0], grid.soft_vm_min)
    high = security.vm_max_pu or np.maximum(np.array(own)[:, 1], grid.soft_vm_max)
    is_limited = grid.energised & ~grid.internal
    return np.array([np.where(is_limited, low, -inf), np.where(is_limited, high, inf)])


def _emergency_ratings(study: Study, security: Security) -> dict[str, tuple[float, float, bool]]:
    """By branch id: the MVA at its from and to ends, and whether that is a current's."""
    network, share = study.network, (security.max_loading_percent or 100.0) / 100
    ratings = dict.fromkeys(network.branch_by_id, (inf, inf, False))
    specs = sorted(study.ratings, key=lambda spec: spec.base_kv is None)
    if security.rating or security.max_loading_percent:
        given = {key: s.rating_mva or inf for s in specs if s.rating_mva is not None for key in branches_of(network, s)}
        for b in network.branches:
            own = {"b": b.rating_b_mva, "c": b.rating_c_mva}.get(security.rating or "a")
            if own is None and b.id in given:
                ratings[b.id] = share * given[b.id], share * given[b.id], False
            else:
                ends = (b.rating_from_mva, b.rating_to_mva) if own is None else (own, own)
                ratings[b.id] = share * ends[0], share * ends[1], b.rating_is_current
    for spec in specs:
        if spec.emergency_mva is not None:
            ratings |= dict.fromkeys(branches_of(network, spec), (spec.emergency_mva or inf,) * 2 + (False,))
    return ratings


def _cut_off(grid: Grid, lost: Ints, demand: Floats) -> Floats:
    """Period x outage: the demand at the buses that it parts from every reference; NaN if there are none."""
    merged = np.arange(grid.bus_count)
    merged[grid.references] = root = grid.references[0] if len(grid.references) else 0
    ends = merged[[grid.from_bus, grid.to_bus],]
    order, behind = _bridges(ends, grid.bus_count, int(root))
    total = np.cumsum(np.c_[np.zeros(len(demand)), demand[:, order]], axis=1)
    cut_off = np.full((len(demand), len(lost)), np.nan)
    for k, rows in enumerate(lost.tolist()):
        if len(rows) > 1 and rows[1] >= 0:
            kept = np.delete(ends, [row for row in rows if row >= 0], axis=1)
            links = sp.coo_array((np.ones(kept.shape[1]), tuple(kept)), shape=(grid.bus_count,) * 2)
            island = connected_components(links, directed=False)[1][merged]
            if (parted := (island != island[root]) & grid.energised & ~grid.internal).any():
                cut_off[:, k] = demand[:, parted].sum(axis=1)
        elif span := behind.get(rows[0]):
            if grid.internal[order[span[0] : span[1]]].all():
                continue  # a line that is open at its other end
            cut_off[:, k] = total[:, span[1]] - total[:, span[0]]
    return cut_off


def _bridges(ends: Ints, bus_count: int, root: int) -> tuple[list[int], dict[int, tuple[int, int]]]:
    """The buses in depth-first order, and for each branch on no loop, the span of them that lies behind it (Tarjan)."""
    links: list[list[tuple[int, int]]] = [[] for _ in range(bus_count)]
    for branch, (start, end) in enumerate(ends.T.tolist()):
        links[start].append((end, branch))
        links[end].append((start, branch))
    order, place, reach, behind = [root], {root: 0}, {root: 0}, {}
    path = [(root, -1, iter(links[root]))]
    while path:
        bus, way_in, onward = path[-1]
        for other, branch in onward:
            if other not in place:
                place[other] = reach[other] = len(order)
                order.append(other)
                path.append((other, branch, iter(links[other])))
                break
            if branch != way_in:
                reach[bus] = min(reach[bus], place[other])
        else:
            path.pop()
            if path:
                reach[path[-1][0]] = min(reach[path[-1][0]], reach[bus])
                if reach[bus] == place[bus]:
                    behind[way_in] = place[bus], len(order)
    return order, behind
