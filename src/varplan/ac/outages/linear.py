"""The Jacobian after each outage, from one factorisation of the intact grid's.

With every regulated voltage held, a lost branch changes four rows and four columns, which Woodbury's identity takes
in. A bus at a Q limit gives up its voltage, which is a small dense system over such buses. Vectors are angles then
magnitudes, or P then Q, and arrays have the outage first.
"""

from copy import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from varplan.ac.outages.levels import LevelledFactors
from varplan.ac.outages.response import Intact, Losses
from varplan.model.arrays import Bools, Floats, Ints

_MANY_SIDES = 16  # from which solves by levels are quicker than SuperLU's
_DENSE_SIZE = 700  # up to it, a product with the inverse is quicker than two sparse triangular solves


def factorise(jacobian: sp.csr_array, is_free: Bools) -> SuperLU:
    """With a unit row for each angle and magnitude that is held. Raises RuntimeError if that is singular."""
    matrix = jacobian.tocsc()
    column = np.repeat(np.arange(len(is_free)), np.diff(matrix.indptr))
    matrix.data = np.where(is_free[matrix.indices], matrix.data, matrix.indices == column)
    return splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})


class Factorised:
    """The intact Jacobian, with every regulated voltage held."""

    def __init__(self, intact: Intact) -> None:
        grid, self.intact = intact.grid, intact
        self.held = grid.bus_count + intact.regulated
        self.is_free = intact.unknowns(np.zeros(len(self.held), int))
        jacobian = intact.circuit.jacobian(intact.voltage)
        self._factors = factorise(jacobian, self.is_free)
        size = len(self.is_free)
        self._inverse = self._factors.solve(np.eye(size)) if size <= _DENSE_SIZE else None
        self.reactive_rows = jacobian[self.held]
        self.by_setpoint = self.columns(self.held)  # regulated bus x vector
        self.single_by_setpoint = self.by_setpoint.astype(np.float32)
        self.stiffness = self.reactive_rows @ self.by_setpoint.T  # Q by setpoint

    def solve(self, sides: Floats, transposed: bool = False) -> Floats:
        if self._inverse is not None:
            return sides @ (self._inverse if transposed else self._inverse.T)
        if len(sides) >= _MANY_SIDES and not transposed:
            return self._levelled.solve(sides)
        return self._factors.solve(sides.T, "T" if transposed else "N").T

    @cached_property
    def _levelled(self) -> LevelledFactors:
        return LevelledFactors(self._factors)

    def columns(self, at: Ints) -> Floats:
        """Of the inverse."""
        if self._inverse is not None:
            return self._inverse.T[at]
        distinct, again = np.unique(at, return_inverse=True)
        units = np.zeros((len(distinct), len(self.is_free)))
        units[np.arange(len(distinct)), distinct] = 1.0
        return self.solve(units)[again.reshape(at.shape)]


class Updated:
    """The Jacobians after some outages, at the intact grid's voltages."""

    def __init__(self, factorised: Factorised, losses: Losses) -> None:
        self.base, intact, count = factorised, factorised.intact, len(losses)
        self.at = np.concatenate([losses.ends, losses.ends + intact.grid.bus_count], axis=2).reshape(count, -1)
        self.lost = _branch_jacobians(intact, losses)
        self.columns = factorised.columns(self.at) * factorised.is_free[self.at, None]  # outage x own row x vector
        among = np.take_along_axis(self.columns, self.at[:, None, :], axis=2).swapaxes(1, 2)
        self.weights = _solved(np.eye(self.at.shape[1]) - self.lost @ among, self.lost)
        self.at_regulated = 1.0 * (self.at[:, :, None] == factorised.held)
        reactive = (factorised.reactive_rows @ self.columns.reshape(self.at.size, -1).T).T
        self.reactive = reactive.reshape(self.at_regulated.shape) - self.at_regulated  # outage x own row x regulated
        self.columns = self.columns.astype(np.float32)  # a step need not be exact, and these take most of its time
        self.by_setpoint = self.weights @ factorised.by_setpoint.T[self.at]  # likewise

    def __getitem__(self, chosen: Ints | Bools) -> "Updated":
        part = copy(self)
        vars(part).update({name: array[chosen] for name, array in vars(self).items() if name != "base"})
        return part

    def begin_step(self, missing: Floats) -> tuple[Floats, Floats, Floats]:
        """For power that is `missing`, with setpoints held: the intact step, the outage's part, and the change of Q."""
        step = self.base.solve(missing * self.base.is_free)
        own = _times(self.weights, np.take_along_axis(step, self.at, axis=1))
        return step, own, (self.base.reactive_rows @ step.T).T + _times(self.reactive.swapaxes(1, 2), own)

    def finish_step(self, step: Floats, own: Floats, setpoint_change: Floats) -> Floats:
        moved = np.flatnonzero(setpoint_change.any(axis=0))
        own = own + _times(self.by_setpoint, setpoint_change)
        rest = setpoint_change[:, moved].astype(np.float32) @ self.base.single_by_setpoint[moved]
        rest += (own[:, None].astype(np.float32) @ self.columns)[:, 0]
        return step + rest

    def reactive_change(self, setpoint_change: Floats, of: Ints) -> Floats:
        """For the outages `of`."""
        if not len(moved := np.flatnonzero(setpoint_change.any(axis=0))):
            return setpoint_change
        own = _times(self.by_setpoint[of], setpoint_change)
        return setpoint_change[:, moved] @ self.base.stiffness.T[moved] + (own[:, None] @ self.reactive[of])[:, 0]

    def setpoint_change(self, reactive_change: Floats, is_stopped: Bools, of: Ints, transposed: bool = False) -> Floats:
        """The change of voltage at the stopped buses that changes their Q so."""
        change, counts = np.zeros(is_stopped.shape), is_stopped.sum(axis=1)
        sizes = np.ceil(2 * np.log2(np.maximum(counts, 6)))  # systems of about one size are solved together
        for size in np.unique(sizes[counts > 0]):
            rows = np.flatnonzero((sizes == size) & (counts > 0))[:, None]
            at = np.argsort(~is_stopped[rows[:, 0]], axis=1, kind="stable")[:, : counts[rows].max()]
            used = is_stopped[rows, at]
            matrix = self.base.stiffness.take(at[:, :, None] * is_stopped.shape[1] + at[:, None, :])
            matrix += self.reactive[of[rows], :, at] @ self.by_setpoint[of[rows], :, at].swapaxes(1, 2)
            matrix[~used] = matrix.swapaxes(1, 2)[~used] = 0.0
            matrix.reshape(len(rows), -1)[:, :: at.shape[1] + 1] += ~used
            sides = np.where(used, reactive_change[rows, at], 0.0)[:, :, None]
            change[rows, at] = _solved(matrix.swapaxes(1, 2) if transposed else matrix, sides)[:, :, 0]
        return change

    def adjoint(self, gradient: Floats, is_stopped: Bools) -> Floats:
        """By equation, how a quantity with this gradient changes with the power that is put in."""
        base, every = self.base, np.arange(len(gradient))

        def through_outage(side: Floats) -> Floats:
            side = side.copy()
            np.add.at(side, (every[:, None], self.at), _times(self.weights.swapaxes(1, 2), _times(self.columns, side)))
            return side

        at_limits = self.setpoint_change(through_outage(gradient) @ base.by_setpoint.T, is_stopped, every, True)
        side = gradient - (base.reactive_rows.T @ at_limits.T).T
        np.add.at(
            side, (every[:, None], self.at), _times(self.lost.swapaxes(1, 2), _times(self.at_regulated, at_limits))
        )
        multipliers = base.solve(through_outage(side), transposed=True) * base.is_free
        multipliers[:, base.held] = at_limits
        return multipliers


def _branch_jacobians(intact: Intact, losses: Losses) -> Floats:
    """Of the power into the lost branches: a 4 x 4 block for each on the diagonal."""
    voltage = intact.voltage[losses.ends]
    own = (voltage * losses.currents(voltage).conj())[..., None] * np.eye(2)
    across = voltage[..., :, None] * (losses.admittance * voltage[..., None, :]).conj()
    both = np.concatenate([1j * (own - across), (own + across) / np.abs(voltage)[..., None, :]], axis=3)
    blocks, windings = np.concatenate([both.real, both.imag], axis=2), voltage.shape[1]
    return np.einsum("kwab,wv->kwavb", blocks, np.eye(windings)).reshape(len(losses), 4 * windings, -1)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _solved(matrices: Floats, sides: Floats) -> Floats:
    """NaN for a singular system, whose outage then gets Newton's method."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(sides.shape, np.nan)
        return np.concatenate([_solved(matrices[k : k + 1], sides[k : k + 1]) for k in range(len(matrices))])
