"""A primal-dual interior-point method for periods that start near their optimum, as most do.

Ipopt spends most of its time analysing and pivoting a matrix whose pattern never changes. Here the pattern is ordered
once, and each step is a factorisation without pivoting, mended by iterative refinement. There is no line search and no
restoration, so what does not converge quickly is left to Ipopt.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import qdldl
import scipy.sparse as sp

from varplan.model.arrays import Floats, Ints
from varplan.model.settings import SETTINGS

_RULES = SETTINGS.interior


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Floats
    bound_multipliers: Floats
    multipliers: Floats
    iterations: int = 0


class Kkt:
    """[[H + diag, J'], [J, diag]] on a fixed pattern. `hessian`, its upper half, and `jacobian` give the places."""

    def __init__(self, hessian: Ints, jacobian: Ints, variable_count: int, row_count: int) -> None:
        self.size = size = variable_count + row_count
        self.places = np.c_[hessian, [jacobian[1], jacobian[0] + variable_count]]
        row, column = np.c_[self.places, np.tile(np.arange(size), (2, 1))]
        keys, self._slot = np.unique(column * size + row, return_inverse=True)
        pointers = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sp.csc_matrix((np.zeros(len(keys)), keys % size, pointers), shape=(size, size))
        self._lower = self._upper.T  # shares its numbers
        self._diagonal_slot = pointers[1:] - 1
        self._sign = np.where(np.arange(size) < variable_count, 1.0, -1.0)
        self._factor: qdldl.Solver | None = None

    def factorise(self, entries: Floats, diagonal: Floats, is_open: Floats) -> None:
        """Rows and columns that are not open (0, else 1) stand apart, with a unit diagonal."""
        entries = entries * is_open[self.places[0]] * is_open[self.places[1]]
        data = self._upper.data
        data[:] = np.bincount(self._slot, np.concatenate([entries, np.where(is_open, diagonal, self._sign)]), len(data))
        row_sizes = np.bincount(self.places[1], entries**2, self.size)
        self._own = data[self._diagonal_slot]
        data[self._diagonal_slot] += np.where(
            self._sign > 0, _RULES.variable_shift, -_RULES.row_shift - _RULES.relative_row_shift * row_sizes
        )
        if self._factor is None:
            self._factor = qdldl.Solver(self._upper, upper=True)
        else:
            self._factor.update(self._upper, upper=True)
        data[self._diagonal_slot] = self._own

    def columns(self, entries: Floats, chosen: Ints) -> sp.csc_array:
        """Of the whole matrix, without the diagonal that `factorise` adds."""
        numbers = self._entry_numbers[:, chosen]
        return sp.csc_array((entries[numbers.data - 1], numbers.indices, numbers.indptr), shape=numbers.shape)

    @cached_property
    def _entry_numbers(self) -> sp.csc_array:
        numbers, is_off = np.arange(1, self.places.shape[1] + 1), self.places[0] != self.places[1]
        places = np.c_[self.places, self.places[::-1, is_off]]
        return sp.csc_array((np.r_[numbers, numbers[is_off]], tuple(places)), shape=(self.size, self.size))

    def times(self, vector: Floats) -> Floats:
        return self._upper @ vector + self._lower @ vector - self._own * vector

    def solve(self, right: Floats, refinements: int = _RULES.refinements) -> Floats:
        assert self._factor
        answer, enough = self._factor.solve(right), _RULES.refined * np.abs(right).max()
        for _ in range(refinements):
            if np.abs(residual := right - self.times(answer)).max() <= enough:
                break
            answer += self._factor.solve(residual)
        return answer


Derivatives = Callable[[Floats, Floats], Sequence[Floats]]


@np.errstate(all="ignore")
def minimise(kkt: Kkt, derivatives: Derivatives, low: Floats, high: Floats, start: Iterate) -> Iterate | None:
    """`low` and `high` bound the variables, then the rows; each row has a slack that lies within them.

    `derivatives` gives, at x and multipliers, the rows' values, the Lagrangian's gradient, and the entries of `kkt`.
    """
    n = len(start.x)
    is_ranged = low < high
    has_low, has_high = np.flatnonzero(is_ranged & (low > -np.inf)), np.flatnonzero(is_ranged & (high < np.inf))
    at, sign = np.r_[has_low, has_high], np.r_[np.ones(len(has_low)), -np.ones(len(has_high))]
    bound = np.r_[low[has_low], high[has_high]]
    bound -= 1e-9 * sign
    is_open = np.r_[is_ranged[:n], (low > -np.inf)[n:] | (high < np.inf)[n:]].astype(float)
    has_slack = (is_ranged * is_open)[n:]
    is_warm = start.multipliers.any()
    least_room, barrier = _RULES.warm_start if is_warm else _RULES.cold_start
    push = np.minimum(least_room, (high - low) / 4)
    push[~is_ranged] = 0.0
    x, multipliers = np.clip(start.x, (low + push)[:n], (high - push)[:n]), start.multipliers * is_open[n:]
    values, gradient, entries = derivatives(x, multipliers)
    w = np.r_[x, np.clip(values, (low + push)[n:], (high - push)[n:])]
    room = sign * (w[at] - bound)
    z = np.maximum(-sign * np.r_[start.bound_multipliers, multipliers][at], barrier / np.maximum(room, 1e-2))
    count, short_steps, mismatch = max(len(at), 1), 0, np.inf

    for iteration in range(_RULES.iterations if is_warm else _RULES.cold_iterations):
        pushed = np.bincount(at, sign * z, len(w))
        dual = np.concatenate([gradient, -multipliers])
        primal, gap = (values - w[n:]) * is_open[n:], room @ z
        stationarity = np.abs((dual - pushed) * is_ranged * is_open).max()
        if not stationarity < 1e12 or short_steps == (_RULES.short_steps if is_warm else _RULES.cold_short_steps):
            return None
        is_stationary = stationarity < _RULES.stationary * max(100.0, np.abs(multipliers).max(initial=0))
        before, mismatch = mismatch, np.abs(primal).max(initial=0)
        is_feasible = mismatch < (_RULES.feasible_pu if mismatch > before / 10 else SETTINGS.tolerance.balanced_pu)
        if is_feasible and is_stationary and gap < _RULES.gap:
            return Iterate(w[:n], np.where(is_ranged[:n], -pushed[:n], -gradient), multipliers, iteration)
        weight = np.bincount(at, z / room, len(w))
        give = has_slack / np.maximum(weight[n:], 1e-300)
        try:
            kkt.factorise(entries, np.concatenate([weight[:n], -give]), is_open)
        except (RuntimeError, ValueError):
            return None
        aim = np.zeros(len(at))
        for is_predictor in (True, False):
            pull = np.bincount(at, sign * aim / room, len(w)) - dual
            step = kkt.solve(
                np.concatenate([pull[:n], give * pull[n:] - primal]) * is_open,
                0 if is_predictor else _RULES.refinements,
            )
            dw = np.concatenate([step[:n], give * (pull[n:] + step[n:])])
            d_room = sign * dw[at]
            dz = (aim - z * d_room) / room - z
            primal_length = 1 / max(1.0, (-d_room / room).max(initial=0) / 0.995)
            dual_length = 1 / max(1.0, (-dz / z).max(initial=0) / 0.995)
            if is_predictor:
                reached = (room + primal_length * d_room) @ (z + dual_length * dz)
                centre = max(gap * min(reached / gap, 1.0) ** 3, _RULES.gap / 5) / count
                aim = centre - d_room * dz * primal_length * dual_length
        short_steps = short_steps + 1 if primal_length < 0.02 else 0
        w, z = w + primal_length * dw, z + dual_length * dz
        room, multipliers = room + primal_length * d_room, multipliers + dual_length * step[n:]
        values, gradient, entries = derivatives(w[:n], multipliers)
    return None
