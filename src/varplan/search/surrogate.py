"""A cheap model of each period's cost in the positions. It guides the search, and proves nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varplan.ac.optimiser import Point
from varplan.model.arrays import Floats, Ints
from varplan.model.settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Infeasible:
    """`target` was infeasible, and `nearest` the closest that Ipopt came to it."""

    target: Floats
    nearest: Point


class Surrogate:
    """The larger of a quadratic around one point and the tangent planes at others, plus a penalty where cut off."""

    def __init__(
        self,
        centres: Sequence[Point],
        others: Sequence[Sequence[Point]] = (),
        failures: Sequence[Sequence[Infeasible]] = (),
        big: Floats | None = None,
    ) -> None:
        self._at: tuple[Floats, list[Floats]] | None = None
        self.centre = np.array([point.positions for point in centres])
        self.cost = np.array([point.cost for point in centres])
        self.gradient = np.array([point.model.gradient for point in centres])
        self.hessian = np.array([point.model.hessian for point in centres])
        self.big = np.zeros(len(centres)) if big is None else big  # by period, what it costs to break a feasibility cut
        self.limit_rows = np.zeros(
            (len(centres), max(len(p.model.limit_rows) for p in centres), self.centre.shape[1] + 1)
        )
        for rows, point in zip(self.limit_rows, centres, strict=True):
            rows[: len(point.model.limit_rows)] = point.model.limit_rows
            rows[:, -1] -= rows[:, :-1] @ point.positions
        planes = [[_plane(point, centre) for point in points] for centre, points in zip(centres, others, strict=False)]
        cuts = [[_feasibility_cut(failure) for failure in period] for period in failures]
        self.planes, self.feasibility_cuts = (
            _padded(rows or [[] for _ in centres], self.centre.shape[1]) for rows in (planes, cuts)
        )

    def costs(self, positions: Floats | Ints, devices: Sequence[int] = (), choices: Floats | None = None) -> Floats:
        """Period x choice: the cost at `positions`, but with `devices` at each row of `choices`."""
        chosen, base = list(devices), positions.astype(float)
        choices = np.zeros((1, 0)) if choices is None else choices
        if self._at is None or not np.array_equal(self._at[0], base):  # most trials of a move leave them as they are
            self._at = base, self._values(base)
        (constant, slopes, *levels), own = self._at[1], base[:, chosen]
        block, slopes = self.hessian[:, chosen][:, :, chosen], slopes[:, chosen]
        bent = np.matmul(block, own[:, :, None])[:, :, 0]
        squares = (choices[:, :, None] * choices[:, None, :]).reshape(len(choices), -1)
        cost = (constant - ((slopes - bent / 2) * own).sum(axis=1))[:, None] + (slopes - bent) @ choices.T
        cost += block.reshape(len(base), -1) @ squares.T / 2

        def at_zero(planes: Floats, level: Floats) -> tuple[Floats, Floats]:
            return level - np.einsum("thk,tk->th", tilt := planes[:, :, chosen], own), tilt

        def highest(planes: Floats, level: Floats) -> Floats:
            level, tilt = at_zero(planes, level)
            return (level[:, :, None] + tilt @ choices.T).max(axis=1)

        level, tilt = at_zero(self.limit_rows, levels[0])
        most = np.maximum(tilt * choices.min(axis=0), tilt * choices.max(axis=0)).sum(axis=2)
        period, row = np.nonzero(level + most > 0)
        beyond = np.maximum(level[period, row, None] + tilt[period, row] @ choices.T, 0.0)
        periods, firsts = np.unique(period, return_index=True)
        cost[periods] += np.add.reduceat(beyond**2, firsts) / 2
        if self.planes.shape[1]:
            cost = np.maximum(cost, highest(self.planes, levels[1]))
        if self.feasibility_cuts.shape[1]:
            behind = highest(self.feasibility_cuts, levels[2])
            cost += np.where(behind > 0, self.big[:, None] * (1 + behind), 0.0)
        return cost

    def _values(self, positions: Floats) -> list[Floats]:
        """The quadratic and its slopes, then the heights of the limits, the tangents and the feasibility cuts."""
        offset = positions - self.centre
        bent = np.matmul(self.hessian, offset[:, :, None])[:, :, 0]
        point = np.c_[positions, np.ones(len(positions))][:, :, None]
        heights = (np.matmul(rows, point)[:, :, 0] for rows in (self.limit_rows, self.planes, self.feasibility_cuts))
        return [self.cost + ((self.gradient + bent / 2) * offset).sum(axis=1), self.gradient + bent, *heights]


def _plane(point: Point, centre: Point) -> Floats:
    """Slopes, then the constant. Where the cost is not convex the plane is lowered so as not to cover the centre."""
    constant = min(
        point.cost - point.model.gradient @ point.positions, centre.cost - point.model.gradient @ centre.positions
    )
    return np.r_[point.model.gradient, constant]


def _feasibility_cut(failure: Infeasible) -> Floats:
    """Positive where infeasible, in steps. At the nearest feasible point the gradient is the boundary's normal."""
    way = failure.target - failure.nearest.positions
    normal = failure.nearest.model.gradient if failure.nearest.model.gradient @ way > 0 else way
    normal = normal / (np.abs(normal).max() or 1.0)
    margin = min(0.5 * normal @ way, 0.02)
    return np.r_[normal, -normal @ failure.nearest.positions - margin]


def _padded(rows: list[list[Floats]], device_count: int) -> Floats:
    table = np.zeros(
        (len(rows), min(max(map(len, rows), default=0), SETTINGS.search.remembered_planes), device_count + 1)
    )
    table[:, :, -1] = -np.inf
    for t, planes in enumerate(rows):
        if planes:
            table[t, : len(planes[-SETTINGS.search.remembered_planes :])] = planes[-SETTINGS.search.remembered_planes :]
    return table
