"""How a period's cost changes with the positions near a solution of rank one. It guides, and proves nothing."""

import numpy as np

from varplan.model.arrays import Floats, Ints
from varplan.model.problem import RATIO
from varplan.relaxation.conic import ConicSolution
from varplan.relaxation.program import Relaxation

_FITTED_POSITIONS = 5


def tangent(relaxation: Relaxation, period: int, positions: Ints, solution: ConicSolution) -> Floats:
    """Device x position, zero at `positions`: the Lagrangian with this W, and each device in turn moved."""
    v, x = relaxation.variables, solution.x
    multipliers = np.where(relaxation.is_local, 0.0, solution.multipliers)
    residual = relaxation.objective(period) - multipliers @ relaxation.matrix
    values = np.zeros(len(v.share_column))
    values[v.shares] = residual[v.share_column[v.shares]]
    for parts in (v.bank_parts, v.tap_parts):
        for columns in parts.columns:
            np.add.at(values, parts.share, residual[columns] * np.bincount(parts.whole, x[columns])[parts.whole])
    table = values.reshape(-1, v.width)
    table -= table[np.arange(len(table)), positions, None]
    for k, ratios in {tap.device: tap.values[:, RATIO] for tap in v.grid.taps}.items():
        table[k, : len(ratios)] = _straightened(table[k, : len(ratios)], ratios, positions[k])
    return relaxation.problem.cost_scale[period] * table


def _straightened(values: Floats, ratios: Floats, position: int) -> Floats:
    """With W held, a ratio drives huge flows, so only the slope means anything. They are quadratic in 1 / ratio."""
    if len(values) < 3:  # the slope cannot be told from the curvature, so the other position is worth a try
        return -np.abs(values)
    change = np.diff(ratios)
    way = 1 / ratios if (change > 1e-6).all() or (change < -1e-6).all() else np.arange(len(ratios), dtype=float)
    way = (way - way[position]) / np.abs(np.diff(way)).mean()
    near = np.argsort(np.abs(way))[:_FITTED_POSITIONS]
    return np.linalg.solve(np.vander(way[near], increasing=True), values[near])[1] * way
