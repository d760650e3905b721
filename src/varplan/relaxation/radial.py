"""The current of a branch that alone feeds a part of the grid, bounded by the power that can pass it.

False current absorbs reactive power, so it pays wherever that has a band or a price. Junctions forbid it only through
a chain of nearly singular cones, which along a cable feeder is more than the solver can resolve. Here each branch gets
two planes of its own.
"""

from typing import NamedTuple

import numpy as np

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.offer import Offer
from varplan.model.problem import Grid, R, X
from varplan.relaxation.junctions import Reach
from varplan.relaxation.variables import Variables

_ROUNDING_PU = 1e-9
_WIDEST = 100.0  # times what the grid carries


class Spurs(NamedTuple):
    ends: Ints  # the far end of each such branch; those in parallel count as one
    bus: Ints  # at that end
    box: Floats  # (P, Q) x (least, most) x period x spur: what that bus may send into it


def tempted_branches(v: Variables) -> Bools:
    """Those in which false current may pay: its Mvar are worth more than its loss, or a hard band needs them.

    Elsewhere the planes would only spoil the multipliers that periods lend each other. The paper's relaxation has none.
    """
    problem, pi = v.problem, v.grid.pi
    watching = [item for item in problem.declared if item.source_roles(problem).any()]
    if not watching or (v.reach == Reach.NOWHERE and not problem.cost_term(Offer)):
        return np.zeros(len(pi), bool)
    worth = np.max([item.weight(problem) for item in watching], axis=0)
    pays = np.outer(worth, np.abs(pi[:, X])) > np.outer(problem.loss_weight, pi[:, R])
    return pays.max(axis=0) | (v.reach == Reach.EVERYWHERE)


def peeled(grid: Grid, host_end: Ints, is_bounded: Bools) -> list[int]:
    """The far ends of the branches that go when leaves are cut off, in that order. References stay."""
    count, bus = len(grid.pi), np.r_[grid.from_bus, grid.to_bus].tolist()
    at_bus: list[set[int]] = [set() for _ in range(grid.bus_count)]
    for end in np.unique(host_end).tolist():
        at_bus[bus[end]].add(end)
    can_go = is_bounded & (grid.vm_min > 0)
    can_go[grid.references] = False
    order, leaves = [], [k for k, ends in enumerate(at_bus) if len(ends) == 1]
    for leaf in leaves:
        if can_go[leaf] and len(at_bus[leaf]) == 1:
            order.append(end := at_bus[leaf].pop())
            at_bus[parent := bus[other := (end + count) % (2 * count)]].remove(other)
            leaves.append(parent)
    return order


@np.errstate(over="ignore", invalid="ignore")
def find_spurs(v: Variables, among: Bools) -> Spurs:
    grid, box, count = v.grid, v.injection_box.copy(), len(v.grid.pi)
    bus, squares = np.r_[grid.from_bus, grid.to_bus], np.array([grid.vm_min, grid.vm_max]) ** 2
    ends = np.array(peeled(grid, v.host_end, np.abs(box).max(axis=(0, 1, 2)) < np.inf), int)
    for end in ends.tolist():
        own, leaf = box[..., bus[end]], bus[end]
        own += _ROUNDING_PU * np.array([[-1.0], [1.0]])
        y_own, y_out, y_back, y_far = v.bundled_admittance[:: -1 if end >= count else 1, v.pieces.branch == end % count]
        # At the near end V = a V + b I and I = c V + d I, of the far end's. So its power is linear in these four.
        a, b = -y_own / y_out, 1 / y_out
        c, d = (y_back + y_far * a).conj(), (y_far * b).conj()
        currents = _sizes(own) / squares[::-1, leaf, None]
        terms = (
            (a * c, squares[:, leaf, None]),
            (b * d, currents),
            (a * d + b * c, own[0]),
            (1j * (a * d - b * c), own[1]),
        )
        for side, part in zip(box[..., bus[(end + count) % (2 * count)]], (np.real, np.imag), strict=True):
            corners = [part(factor)[:, None, None] * values for factor, values in terms]  # position x 2 x period
            side[0] -= np.max(sum(corner.max(axis=1) for corner in corners), axis=0)
            side[1] -= np.min(sum(corner.min(axis=1) for corner in corners), axis=0)
    # Loss widens the box, and that the next loss. Along a weak feeder it soon bounds nothing.
    ends = ends[np.abs(box[..., bus[ends]]).max(axis=(0, 1, 2)) < _WIDEST * v.problem.carried.max()]
    ends = ends[among[ends % count]]
    return Spurs(ends, bus[ends], box[..., bus[ends]])


def _sizes(box: Floats) -> Floats:
    """The least and the most P^2 + Q^2."""
    return np.array([np.clip(0.0, box[:, 0], box[:, 1]) ** 2, np.abs(box).max(axis=1) ** 2]).sum(axis=1)


def current_caps(box: Floats, squares: Floats) -> list[tuple[Floats, Floats]]:
    """Planes (P^2 + Q^2) / V^2 <= slopes @ (P, Q, V^2) + height, both by period and spur.

    One is exact for the largest power and one for the smallest. The left side is convex, so corners decide the height.
    """
    corners = [np.array([p, q, np.broadcast_to(square, p.shape)]) for p in box[0] for q in box[1] for square in squares]
    planes = []
    for size, square in zip(_sizes(box), squares, strict=True):
        slopes = np.array([*box.sum(axis=1) / square, -size / squares.prod(axis=0)])
        heights = [(c[0] ** 2 + c[1] ** 2) / c[2] - (slopes * c).sum(axis=0) for c in corners]
        planes.append((slopes, np.max(heights, axis=0)))
    return planes
