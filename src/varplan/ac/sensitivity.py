"""How a period's optimal cost changes with the positions, from the optimality conditions at one solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from varplan.ac.ipopt import Instance, Ipopt, Iterate
from varplan.model.arrays import Floats, Ints
from varplan.model.settings import SETTINGS

_DENSE_SIZE = 100  # below it, dense algebra is quicker than building sparse matrices


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """For a move d in steps, the cost changes by about
    gradient @ d + d @ hessian @ d / 2 + sum(max(0, limit_rows @ (d, 1))^2) / 2.

    Each of `limit_rows` is a limit, and what it would cost to keep once the move pushes against it.
    """

    gradient: Floats
    hessian: Floats
    limit_rows: Floats  # limit x (device + 1)

    @staticmethod
    def flat(device_count: int) -> "Sensitivity":
        return Sensitivity(np.zeros(device_count), np.zeros((device_count,) * 2), np.zeros((0, device_count + 1)))


def sensitivity(ipopt: Ipopt, instance: Instance, iterate: Iterate, scale: float, softness: float) -> Sensitivity:
    """In the study's currency, where Ipopt saw costs times `scale`.

    A step may release a limit that binds, so each counts as a quadratic penalty that fades over a distance.
    Soft penalties describe long moves better, and stiff ones short moves.
    """
    place, size = ipopt.form.x.place, ipopt.form.x.size
    moves = np.arange(size)[place["up"]]
    g, gradient, entries = ipopt.derivatives(instance, iterate)
    free = instance.x_min < instance.x_max
    free[place["up"]] = free[place["down"]] = False
    columns = np.flatnonzero(free)
    count = len(columns)

    value, multiplier = np.r_[iterate.x[columns], g], np.r_[iterate.bound_multipliers[columns], iterate.multipliers]
    low, high = np.r_[instance.x_min[columns], instance.g_min], np.r_[instance.x_max[columns], instance.g_max]
    give = np.full(size, SETTINGS.local.power_give_pu)
    give[place["vm"]] = SETTINGS.local.voltage_give_pu
    stiffness = (
        np.abs(multiplier) / (softness * np.r_[give[columns], np.full(len(g), SETTINGS.local.voltage_give_pu)]) + 1e-7
    )
    diagonal = np.r_[stiffness[:count], -np.where(low < high, 1 / stiffness, 1e-11)[count:]]
    order = np.r_[columns, size : size + len(g), moves]
    kkt, coupling, own = _blocks(ipopt.kkt_places, entries, order, size + len(g), diagonal)
    gradient = gradient[moves] + iterate.multipliers @ coupling[count:]
    try:
        solve = _solver(kkt)
        response = -solve(coupling)
    except (RuntimeError, np.linalg.LinAlgError):
        return replace(Sensitivity.flat(len(moves)), gradient=gradient / scale)
    reduced = np.nan_to_num(own + coupling.T @ response)
    values, vectors = np.linalg.eigh((reduced + reduced.T) / 2)

    response[count:] = 0.0
    slopes = np.r_[response[:count], (kkt @ response + coupling)[count:]]
    slack = np.maximum(np.r_[high - value, value - low], 0.0)
    near = _limits_that_matter(
        slack, np.tile((slopes**2).sum(axis=1), 2), np.tile(stiffness * (low < high), 2), len(moves)
    )
    side, row = np.divmod(near, len(value))
    pushes = np.zeros((len(value), len(near)))
    pushes[row, np.arange(len(near))] = 1.0
    pushes[:, row >= count] = kkt @ pushes[:, row >= count]
    pushes[count:] = 0.0
    compliance = np.abs((pushes * solve(pushes)).sum(axis=0)) + 1e-12
    limit_rows = np.c_[(1 - 2 * side)[:, None] * slopes[row], -slack[near]] / np.sqrt(compliance * scale)[:, None]
    return Sensitivity(
        gradient / scale, (vectors * np.maximum(values, 0.0)) @ vectors.T / scale, np.nan_to_num(limit_rows)
    )


def _blocks(
    places: Ints, entries: Floats, order: Ints, size: int, diagonal: Floats
) -> tuple[Floats | sp.csc_array, Floats, Floats]:
    """The matrix in `order`, cut after as many rows as `diagonal` has: first block plus diagonal, then the others."""
    count = len(diagonal)
    rank = np.full(size, -1)
    rank[order] = np.arange(len(order))
    row, column = rank[places]
    beside = np.zeros((len(order), len(order) - count))
    outer = (row >= 0) & (column >= count)
    beside[row[outer], column[outer] - count] = entries[outer]
    inner = (row >= 0) & (row < count) & (column >= 0) & (column < count)
    if count <= _DENSE_SIZE:
        first = np.diag(diagonal)
        first[row[inner], column[inner]] += entries[inner]
    else:
        at = np.r_[row[inner], :count], np.r_[column[inner], :count]
        first = sp.csc_array((np.r_[entries[inner], diagonal], at), shape=(count, count))
    return first, beside[:count], beside[count:]


def _solver(matrix: Floats | sp.csc_array) -> Callable[[Floats], Floats]:
    return partial(np.linalg.solve, matrix) if isinstance(matrix, np.ndarray) else splu(matrix).solve


def _limits_that_matter(slack: Floats, slope_squares: Floats, stiffness: Floats, device_count: int) -> Ints:
    """Those that the fewest steps would reach, and those that bind and whose penalties yield most."""
    steps = np.where(slack > SETTINGS.local.binding_pu, slack, np.inf) / (np.sqrt(slope_squares) + 1e-12)
    ahead = np.argsort(steps, kind="stable")[: min((steps < SETTINGS.local.reach_steps).sum(), 10 + 2 * device_count)]
    yielding = np.where(slack <= SETTINGS.local.binding_pu, stiffness * slope_squares, 0.0)
    return np.r_[ahead, np.argsort(-yielding, kind="stable")[: min((yielding > 0).sum(), 5 + device_count)]]
