"""Kirchhoff's current law, squared: constraints that every AC solution keeps and the paper's relaxation lacks.

The relaxation may pretend that a branch carries more current than its power flow explains. Where the branch has
almost no resistance that costs nothing, and absorbs reactive power. At a junction, the Gram matrix of the voltage and
the branch currents is semidefinite and the currents sum to the injection's, so the pretence has to spread to branches
in which it does cost.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.loads import extra_demand_range
from varplan.model.problem import Grid, Problem, R, X
from varplan.model.settings import SETTINGS


class Reach(IntEnum):
    """Which buses count as junctions. Each step is tighter, and slower."""

    NOWHERE = 0  # the paper's relaxation
    LOSSLESS = 1  # the ends of tapped and nearly lossless branches
    WIDE = 2  # every bus of few branches, for when the pretence pays in spite of its cost, as against an overvoltage
    STARS = 3  # the same, and the neighbours of a bus of few branches share a clique, as around a star point
    EVERYWHERE = 4

    def clique_cap(self, bus_count: int) -> float:
        """Beside the junctions, larger cliques add little. The paper's relaxation has them whole."""
        is_large = bus_count >= SETTINGS.relaxation.large_grid_buses
        return (np.inf, 4 - is_large, 4 - is_large, 5 - is_large, 4 if is_large else 8)[self]


_PLANES = {Reach.LOSSLESS: 2, Reach.WIDE: 4, Reach.STARS: 2, Reach.EVERYWHERE: 6}
_MOST_TERMINALS = {Reach.NOWHERE: 0, Reach.LOSSLESS: 5, Reach.WIDE: 7, Reach.STARS: 7, Reach.EVERYWHERE: 12}


@dataclass(frozen=True, eq=False)
class Junctions:
    """Buses with equally many branch ends. Ends are numbered: all from ends, then all to ends."""

    bus: Ints
    terminals: Ints  # junction x end
    is_closed: bool  # nothing is ever injected, so the last current follows from the others

    @property
    def current_count(self) -> int:
        return self.terminals.shape[1] - self.is_closed


def injection_box(problem: Problem, grid: Grid, counted: Bools | slice = slice(None)) -> Floats:
    """(P, Q) x (least, most) x period x bus: what loads, shunts and `counted` sources may send into branches."""
    sources = problem.sources
    box = -np.array([[problem.demand.real] * 2, [problem.demand.imag] * 2])
    if problem.demand_parts is not None:
        box -= extra_demand_range(problem.demand_parts, grid.vm_min, grid.vm_max)[:, ::-1]
    limits = np.array([[sources.p_min, sources.p_max], sources.reactive_box(grid)])
    np.add.at(box.T, sources.bus[counted], limits.T[counted])
    squares = np.array([grid.vm_min, grid.vm_max]) ** 2
    powers: list[tuple[int | slice, np.ndarray]] = [(slice(None), -grid.shunt.conj() * squares)]
    powers += [(bank.at, -np.outer(bank.values.conj(), squares[:, bank.at]).ravel()) for bank in grid.banks]
    powers += [(injection.at, injection.values) for injection in grid.injections]
    for bus, values in powers:
        for part, side in zip((values.real, values.imag), box, strict=True):
            side[0, :, bus] += part.min(axis=0)
            side[1, :, bus] += part.max(axis=0)
    return box


def host_ends(grid: Grid) -> Ints:
    """For each branch end, the end that stands for it and for those in parallel, whose currents count as one.

    A tapped branch is the host of untapped ones, and of others that its own device moves.
    """
    count, device = len(grid.pi), {tap.at: tap.device for tap in grid.taps}
    pairs = np.sort([grid.from_bus, grid.to_bus], axis=0).T.tolist()
    host = np.arange(count)
    hosts: dict[tuple[int | None, ...], int] = {}
    for branch in sorted(range(count), key=lambda branch: branch not in device):
        host[branch] = hosts.setdefault((*pairs[branch], device.get(branch)), branch)
        hosts.setdefault((*pairs[branch], None), branch)
    is_reversed = grid.from_bus != grid.from_bus[host]
    return np.r_[host + count * is_reversed, host + count * ~is_reversed]


def find_junctions(grid: Grid, host_end: Ints, box: Floats, reach: Reach) -> list[Junctions]:
    """A bus whose injection has no limit is never one."""
    ends = np.r_[grid.from_bus, grid.to_bus]
    is_suspect = (grid.pi[:, R] < SETTINGS.relaxation.lossless_ratio * np.abs(grid.pi[:, X])) | (reach >= Reach.WIDE)
    is_suspect[[tap.at for tap in grid.taps]] = True
    largest = np.abs(box).max(axis=(0, 1, 2))
    hosts = np.unique(host_end)
    degree = np.bincount(ends[hosts], minlength=grid.bus_count)
    order, first = hosts[np.argsort(ends[hosts], kind="stable")], np.cumsum(degree) - degree
    groups: dict[tuple[int, bool], list[int]] = {}
    for bus in np.unique(ends[np.tile(is_suspect, 2)]).tolist():
        if largest[bus] < np.inf and grid.vm_min[bus] > 0 and degree[bus] <= _MOST_TERMINALS[reach]:
            groups.setdefault((int(degree[bus]), bool(largest[bus] == 0 and degree[bus] > 1)), []).append(bus)
    return [
        Junctions(np.array(buses), order[first[buses, None] + np.arange(count)], is_closed)
        for (count, is_closed), buses in sorted(groups.items())
    ]


def injection_caps(box: Floats, squares: Floats, reach: Reach) -> list[tuple[Floats, Floats]]:
    """Planes (P^2 + Q^2) / V^2 <= slopes @ (P, Q, V^2) + height, with slopes by bus and heights by period and bus.

    The left side is convex, so the corners of the box decide the height. The slopes must serve all periods.
    """
    count = _PLANES[reach]
    corners = [np.array([p, q, np.broadcast_to(square, p.shape)]) for p in box[0] for q in box[1] for square in squares]
    middle = box.sum(axis=1).mean(axis=1)
    nearest, farthest = np.clip(0.0, box[:, 0], box[:, 1]), np.abs(box).max(axis=1)
    largest, least = (farthest**2).sum(axis=0), (nearest**2).sum(axis=0).min(axis=0)
    # A plane is exact at the highest voltage for injections up to its size, and at the lowest for those beyond.
    sizes = np.quantile(largest, np.linspace(1, 0, count - 1), axis=0)
    planes = []
    for size, square in (*((size, squares[1]) for size in sizes), (least, squares[0])):
        slopes = np.array([*middle / square, -size / squares.prod(axis=0)])
        heights = [(c[0] ** 2 + c[1] ** 2) / c[2] - (slopes[:, None] * c).sum(axis=0) for c in corners]
        planes.append((slopes, np.max(heights, axis=0)))
    return planes
