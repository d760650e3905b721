"""The quadratic program that couples the periods' continuous positions.

A general solver fills its factor completely, because a limit on steps joins all periods. Without those few rows the
matrix is banded, so this is a plain predictor-corrector method with a banded factor and a low-rank update.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from varplan.model.arrays import Floats
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS


class Coupled(NamedTuple):
    positions: Floats  # period x device, within the switching rules
    prices: Floats  # period x device: the cost, to the rest of the day, of standing one step higher
    step_prices: Floats  # by device: what one more step of its limit would save


class _Rows:
    """Over positions u and steps e: change - e, -change - e, e, u, -u by period, then each device's sum of e.

    Last come the rows of the grid's limits, which may be passed by `give` times their multiplier.
    """

    def __init__(self, problem: Problem, limit_rows: Floats) -> None:
        devices, allowed = problem.devices, problem.allowed
        self.shape = allowed.shape[:2]
        self.counted, before = np.ones(self.shape), np.zeros(self.shape)
        self.counted[0] = [device.initial is not None for device in devices]
        before[0] = [device.initial or 0 for device in devices]
        width = allowed.shape[2]
        max_move = np.minimum(np.array([device.max_move for device in devices]).T, width)
        highest, lowest = width - 1 - allowed[:, :, ::-1].argmax(axis=2), allowed.argmax(axis=2)
        max_steps = np.minimum([device.max_steps for device in devices], width * len(allowed))
        rules = (
            np.r_[np.ravel([before, -before, max_move, highest, -lowest]), max_steps]
            + SETTINGS.search.coupling_room_steps
        )
        size = np.linalg.norm(limit_rows[:, :, :-1], axis=2)
        is_felt = size > 1e-3
        size = np.where(is_felt, size, 1.0)
        self.normals = limit_rows[:, :, :-1] * (is_felt / size)[:, :, None]
        self.limits = np.r_[rules, np.where(is_felt, -limit_rows[:, :, -1] / size, 1.0).ravel()]
        self.give = np.r_[np.zeros(len(rules)), size.ravel() ** -2]

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        periods, count = self.shape
        first, second = 5 * periods * count, (5 * periods + 1) * count
        return values[:first].reshape(5, periods, count), values[first:second], values[second:].reshape(periods, 1, -1)

    def change(self, u: Floats) -> Floats:
        change = u.copy()
        change[..., 1:, :] -= u[..., :-1, :]
        return change * self.counted

    def change_transposed(self, z: Floats) -> Floats:
        total = z * self.counted
        total[..., :-1, :] -= z[..., 1:, :]
        return total

    def times(self, x: Floats) -> Floats:
        (u, e), change = x, self.change(x[0])
        return np.concatenate([change - e, -change - e, e, u, -u, e.sum(axis=0), self.normals @ u[:, :, None]], None)

    def transposed_times(self, z: Floats) -> Floats:
        (rise, fall, move, high, low), total, limit_row = self.split(z)
        by_position = self.change_transposed(rise - fall) + high - low + (limit_row @ self.normals)[:, 0]
        return np.array([by_position, move + total - rise - fall])


@np.errstate(all="ignore")
def couple_periods(problem: Problem, hessians: Floats, slopes: Floats, limit_rows: Floats) -> Coupled:
    """Minimises the sum over periods of u H u / 2 + slope u + sum(max(0, limit_row (u, 1))^2) / 2, plus switching."""
    scale = 1e-3 * problem.cost_scale.mean()
    rows, hessians = _Rows(problem, limit_rows / np.sqrt(scale)), hessians / scale
    linear = np.array([slopes, np.broadcast_to([d.cost_per_step for d in problem.devices], rows.shape)]) / scale
    x = np.array([np.broadcast_to([float(d.rest) for d in problem.devices], rows.shape), np.ones(rows.shape)])
    z = np.full(len(rows.limits), max(1.0, np.abs(np.einsum("tab,tb->ta", hessians, x[0]) + linear[0]).mean()))
    slack = np.maximum(rows.limits + rows.give * z - rows.times(x), 1.0)
    best = np.inf, x, z, slack
    for _ in range(SETTINGS.search.coupling_iterations):
        dual_residual = linear + rows.transposed_times(z)
        dual_residual[0] += np.einsum("tab,tb->ta", hessians, x[0])
        residual, centre = rows.times(x) + slack - rows.give * z - rows.limits, slack @ z / len(z)
        error = max(
            centre / SETTINGS.search.coupling_tolerance, np.abs(residual).max() / SETTINGS.search.coupling_room_steps
        )
        if error < best[0]:
            best = error, x, z, slack
        if not 1 < error < 1e9 * best[0]:  # done, or rounding has taken over
            break
        room = slack + rows.give * z
        try:
            solve = _factor(rows, hessians, z / room)
        except (LinAlgError, ValueError):
            break
        aim = np.zeros(len(z))
        for is_predictor in (True, False):
            pull = (aim + z * (residual - slack)) / room
            dx = solve(-dual_residual - rows.transposed_times(pull))
            moved = rows.times(dx)
            dz = pull + z / room * moved
            d_slack = rows.give * dz - residual - moved
            length = 0.99 / max(0.99, (-d_slack / slack).max(), (-dz / z).max())
            if is_predictor:
                reached = (slack + length * d_slack) @ (z + length * dz) / len(z)
                aim = centre * (reached / centre) ** 3 - d_slack * dz
        x, slack, z = x + length * dx, slack + length * d_slack, z + length * dz
    _, x, z, slack = best
    (rise, fall, *_), step_prices, _ = rows.split(z)
    positions = np.clip(x[0], 0, [device.count - 1 for device in problem.devices])
    binds = step_prices > rows.split(slack)[1]
    return Coupled(positions, scale * rows.change_transposed(rise - fall), scale * step_prices * binds)


def _factor(rows: _Rows, hessians: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    """A solver for the Hessian plus rows' @ weights @ rows."""
    (rise, fall, move, high, low), total, limit_row = rows.split(weights)
    hessians = hessians + (rows.normals.swapaxes(1, 2) * limit_row) @ rows.normals
    periods, count = rows.shape
    own, mixed = rise + fall + move, fall - rise
    link = (4 * rise * fall + (rise + fall) * move) / own * rows.counted  # what remains once e is eliminated
    band = np.zeros((count + 1, periods, count))
    for offset in range(count):
        band[offset, :, : count - offset] = np.diagonal(hessians, offset, axis1=1, axis2=2)
    band[0] += high + low + link + 1e-10
    band[0, :-1] += link[1:]
    band[count, :-1] = -link[1:]
    factor = cholesky_banded(band.reshape(count + 1, -1), lower=True)

    def without_totals(right: Floats) -> Floats:
        reduced = right[0] - rows.change_transposed(mixed / own * right[1])
        u = cho_solve_banded((factor, True), reduced.reshape(-1, periods * count).T, check_finite=False).T
        u = u.reshape(reduced.shape)
        return np.array([u, (right[1] - mixed * rows.change(u)) / own])

    totals = np.zeros((2, count, periods, count))
    totals[1] = np.eye(count)[:, None]
    responses = without_totals(totals)
    capacitance = np.linalg.inv(np.diag(1 / total) + responses[1].sum(axis=1))

    def solve(right: Floats) -> Floats:
        x = without_totals(right)
        return x - np.einsum("k,vktd->vtd", capacitance @ x[1].sum(axis=0), responses)

    return solve
