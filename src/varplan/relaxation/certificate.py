"""From any multipliers to a proof. Nothing here trusts the solver.

For multipliers z in the dual cones, z @ (A x + b) >= 0 at every feasible x. So the cost q @ x is at least
-z @ b + (q - A'z) @ x, whose least value over the columns' box is known in closed form for each position of each
device. With q = 0 a positive value proves that no such x exists.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varplan.model.arrays import Bools, Floats
from varplan.relaxation.cones import into_dual_cones
from varplan.relaxation.program import Relaxation

_ROUNDING = 64 * np.finfo(float).eps  # relative to the sum of the magnitudes of all terms


@dataclass(frozen=True, eq=False)
class Cut:
    """At any positions, the period costs at least constant + the sum over devices of by_position[device, position].

    If `is_ray`, that sum bounds no cost; the positions where it is positive are infeasible.
    """

    period: int
    constant: float
    by_position: Floats
    is_ray: bool = False

    def least(self, allowed: Bools) -> float:
        return float(self.constant + np.where(allowed, self.by_position, np.inf).min(axis=1).sum())


def certify(
    relaxation: Relaxation,
    multipliers: Floats,
    periods: Sequence[int],
    is_ray: bool = False,
    objective: Floats | None = None,
) -> list[Cut]:
    """A cut for each of the periods, which need only share the grid on which the multipliers were found.

    With `objective`, the cuts bound that in place of the cost.
    """
    if relaxation.differs_by_period:
        return [
            cut
            for period in periods
            for cut in certify(relaxation.at(period), multipliers, [period], is_ray, objective)
        ]
    z = np.nan_to_num(np.where(relaxation.is_local, 0.0, multipliers), nan=0.0, posinf=0.0, neginf=0.0)
    objective = np.zeros(relaxation.variables.count) if is_ray else objective
    first = relaxation.objective(periods[0]) if objective is None else objective
    z = into_dual_cones(z + relaxation.absorbed(first - relaxation.transposed @ z), relaxation.cones)
    cuts = [_cut(relaxation, z, period, is_ray, objective) for period in periods]
    return [cut for cut in cuts if np.isfinite(cut.constant) and np.isfinite(cut.by_position).all()]


def _cut(relaxation: Relaxation, z: Floats, period: int, is_ray: bool, objective: Floats | None) -> Cut:
    scale = relaxation.problem.cost_scale[period] if objective is None else 1.0
    objective = relaxation.objective(period) if objective is None else objective
    constant = relaxation.constant(period)
    lower, upper = relaxation.box(period)
    z = np.where(np.isfinite(constant), z, 0.0)  # only scalar rows are ever absent
    constant = np.where(np.isfinite(constant), constant, 0.0)
    residual = objective - relaxation.transposed @ z
    # A source without a limit must not be worth anything in that direction: give up the rows that say it is.
    while (escapes := ((residual > 0) & np.isinf(lower)) | ((residual < 0) & np.isinf(upper))).any():
        z = _without_rows_of(relaxation, z, escapes)
        residual = objective - relaxation.transposed @ z
    corner = np.where(residual > 0, lower, np.where(residual < 0, upper, 0.0))
    sizes = np.r_[np.abs(z) @ relaxation.magnitudes + np.abs(objective), np.abs(z) @ np.abs(constant)]
    rounding = rounding_allowance(relaxation, sizes, np.r_[corner, 1.0])
    value = residual @ corner - z @ constant - rounding
    return Cut(period, float(scale * value), scale * least_by_position(relaxation, residual), is_ray)


def rounding_allowance(relaxation: Relaxation, sizes: Floats, x: Floats) -> float:
    """For a sum over the columns at `x`, whose terms have these `sizes` at 1. Parts and shares may be at a full V²."""
    return float(_ROUNDING * sizes @ np.maximum(np.abs(x), max(1.0, relaxation.variables.grid.vm_max.max() ** 2)))


def _without_rows_of(relaxation: Relaxation, z: Floats, columns: np.ndarray) -> Floats:
    """A source's rows are scalar, or the tail of a second-order cone: zero keeps either in the dual cone."""
    return np.where(relaxation.magnitudes @ columns > 0, 0.0, z)


def least_by_position(relaxation: Relaxation, residual: Floats) -> Floats:
    """Device x position: the least of residual @ x over the columns that only this position has."""
    v = relaxation.variables
    low, high = v.grid.vm_min, v.grid.vm_max
    least = np.zeros(len(v.share_column))
    least[v.shares] = residual[v.share_column[v.shares]]
    if len(v.bank_parts.share):
        bus, weight = v.bank_parts.buses[0], residual[v.bank_parts.columns[0]]
        np.add.at(least, v.bank_parts.share, weight * np.where(weight > 0, low[bus], high[bus]) ** 2)
    if len(v.tap_parts.share):
        buses, weights = v.tap_parts.buses, residual[v.tap_parts.columns]
        block = _least_of_block(weights[:2], np.hypot(*weights[2:]), low[buses], high[buses])
        np.add.at(least, v.tap_parts.share, block)
    return least.reshape(-1, v.width)


def _least_of_block(squares: Floats, across: Floats, low: Floats, high: Floats) -> Floats:
    """The least of squares[0] a^2 + squares[1] b^2 - across a b on a box. It is homogeneous, so an edge has it."""
    candidates = []
    for held, free in ((0, 1), (1, 0)):
        for a in (low[held], high[held]):
            vertex = across * a / np.maximum(2 * squares[free], 1e-150)
            for b in (low[free], high[free], np.clip(vertex, low[free], high[free])):
                candidates.append(squares[held] * a * a + squares[free] * b * b - across * a * b)
    return np.min(candidates, axis=0)
