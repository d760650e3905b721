"""Makes a mix of two positions cost what it should, for all devices at once.

In the relaxation a device may stand half at one position and half at the next, and only the mean of the two must
balance. Here its positions are parted into sides, and each side gets its own copy of the variables around the device,
which keeps every constraint there in proportion to the side's share; the copies sum to the originals (Balas, 1979).
Devices that lie apart then each pay for their own rounding, which branching would take one after another.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from varplan.model.arrays import Bools, Floats, Ints
from varplan.relaxation.certificate import Cut, certify, least_by_position, rounding_allowance
from varplan.relaxation.cones import Cones, Kind, into_dual_cones
from varplan.relaxation.conic import Conic
from varplan.relaxation.neighbourhoods import Neighbourhood, Neighbourhoods
from varplan.relaxation.program import Relaxation
from varplan.relaxation.variables import Linear, Variables, scaled


class Disjunction(NamedTuple):
    device: int
    firsts: tuple[int, ...]  # the first position of each side but the lowest
    bus_count: int  # of its neighbourhood


class _Copies(NamedTuple):
    around: Neighbourhood
    device: int
    sides: Ints  # by position
    column_sides: Ints  # by column, the constant's last: -1 for those that are not the device's own
    rows: Ints  # side x row of the neighbourhood: its place among all rows, or -1


class Disjunctive:
    """A period's program with these disjunctions. Its first columns are the plain program's."""

    def __init__(self, relaxation: Relaxation, period: int, plain: Conic, disjunctions: Sequence[Disjunction]) -> None:
        self._relaxation, self._period, self._copies = relaxation, period, list[_Copies]()
        v, neighbourhoods = relaxation.variables, Neighbourhoods(relaxation, period, plain)
        share_of, allowed = _shares_of_columns(v), np.zeros(len(v.share_column), bool)
        allowed[v.shares] = (~plain.fixed | (plain.lower > 0))[v.share_column[v.shares]]
        self._allowed = allowed.reshape(-1, v.width)
        matrices, families, width, height = [plain.matrix], [_families(plain.cones)], v.count, len(plain.constant)
        constant = plain.constant.copy()
        for device, firsts, bus_count in disjunctions:
            is_own, sides = share_of // v.width == device, np.searchsorted(firsts, np.arange(v.width), "right")
            around = neighbourhoods.around(is_own, bus_count)
            column_sides, family = np.r_[np.where(is_own, sides[share_of % v.width], -1), -1], _families(around.cones)
            copied = np.setdiff1d(around.matrix.indices, np.flatnonzero(np.r_[is_own | plain.fixed, True]))
            places = width + np.arange(len(firsts) * len(copied)).reshape(len(firsts), -1)
            width, rows = width + places.size, np.full((len(firsts) + 1, len(family)), -1)
            for side in range(len(firsts) + 1):
                # The lowest side's equations follow from the others', and the inequalities imply the plain ones.
                kept = (family[:, 0] != Kind.ZERO) | (side > 0)
                matrices.append(around.matrix[kept] @ _copy(v, plain, column_sides, side, copied, places, width))
                families.append(family[kept])
                rows[side, kept], height = height + np.arange(kept.sum()), height + kept.sum()
            constant[around.rows[(family[:, 0] != Kind.ZERO) & (around.rows < len(constant))]] = np.inf
            self._copies.append(_Copies(around, device, sides, column_sides, rows))

        kinds, family = np.unique(np.concatenate(families), axis=0, return_inverse=True)
        self._order, counts = np.argsort(family.ravel(), kind="stable"), np.bincount(family.ravel()).tolist()
        cones = [Cones(Kind(kind), size, 1) for kind, size in kinds.tolist()]
        widened = [sp.csr_array((m.data, m.indices, m.indptr), shape=(m.shape[0], width)) for m in matrices]
        matrix, added = sp.vstack(widened, format="csr")[self._order], width - v.count
        matrix.eliminate_zeros()
        self.program = Conic(
            np.r_[plain.objective, np.zeros(added)],
            matrix,
            np.r_[constant, np.zeros(height - len(constant))][self._order],
            tuple(cone._replace(number=rows // cone.rows_each) for cone, rows in zip(cones, counts, strict=True)),
            np.r_[plain.lower, np.full(added, -np.inf)],
            np.r_[plain.fixed, np.zeros(added, bool)],
        )

    def certify(self, multipliers: Floats) -> list[Cut]:
        """Each side's multipliers give a linear function that no AC solution makes negative.

        The lowest side's is taken off the cost. On any other, that errs by the difference of the two functions, which
        at the solver's optimum is nearly zero, and is charged to that side's positions at its worst.
        """
        relaxation, period = self._relaxation.at(self._period), self._period
        z, (lower, upper) = np.zeros(len(multipliers) + 1), (np.r_[end, 1.0] for end in relaxation.box(period))
        z[self._order] = np.nan_to_num(multipliers, nan=0.0, posinf=0.0, neginf=0.0)
        allowed = self._allowed
        taken, charges, rounding = np.zeros(len(lower)), np.zeros(allowed.shape), 0.0
        for around, device, sides, column_sides, rows in self._copies:
            own = _agreeing(relaxation.variables, around, z[rows])
            functions, is_own = own @ around.matrix, column_sides >= 0
            taken += np.where(is_own, functions[column_sides, np.arange(len(taken))], functions[0])
            used = np.unique(around.matrix.indices)
            sizes = np.abs(own).sum(axis=0) @ abs(around.matrix)
            rounding += rounding_allowance(relaxation, sizes[used], np.maximum(-lower, upper)[used])
            for side, error in enumerate((functions[0] - functions[1:]) * ~is_own, 1):
                table = least_by_position(relaxation, error[:-1])
                least = np.where(allowed, table, np.inf).min(axis=1)
                at_corner = error[used] @ np.where(error > 0, lower, upper)[used]
                charges[device, sides == side] += at_corner + least.sum()
                charges += np.minimum(table - least[:, None], 0.0)
        scale, objective = relaxation.problem.cost_scale[period], relaxation.objective(period) - taken[:-1]
        return [
            replace(
                cut,
                constant=scale * (cut.constant - taken[-1] - rounding),
                by_position=scale * (cut.by_position + charges),
            )
            for cut in certify(relaxation, z[: len(relaxation.is_local)], [period], objective=objective)
            if np.isfinite(charges).all() and np.isfinite(taken[-1] + rounding)
        ]


def _copy(v: Variables, plain: Conic, column_sides: Ints, side: int, copied: Ints, places: Ints, width: int) -> Linear:
    """From all columns to one side's (x, 1). The lowest side is what the others leave of the original."""
    own = np.flatnonzero(column_sides == side)
    shares, values = np.intersect1d(own, v.share_column[v.shares]), np.r_[np.where(plain.fixed, plain.lower, 0.0), 1.0]
    held = np.flatnonzero((values != 0) & (column_sides < 0))
    terms: list[tuple[np.ndarray, ...]] = [(own, own, np.ones(1)), (held[:, None], shares, values[held, None])]
    if side:
        terms.append((copied, places[side - 1], np.ones(1)))
    else:
        terms += [(copied, copied, np.ones(1)), (copied, places, -np.ones(1))]
    row, column, value = (
        np.concatenate(part, None) for part in zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
    )
    return sp.csr_array((value, (row, column)), shape=(v.count + 1, width))


def _agreeing(v: Variables, around: Neighbourhood, multipliers: Floats) -> Floats:
    """Side x row, within the dual cones, and changed so that the sides agree on the columns whose boxes are wide."""
    family = _families(around.cones)
    is_semidefinite: Bools = (family[:, 0] == Kind.HERMITIAN) | (family == (Kind.SECOND_ORDER, 4)).all(axis=1)
    wide = np.intersect1d(around.matrix.indices, np.concatenate([v.apart, v.imaginary, *v.products], None))
    matrix, multipliers = around.matrix[:, wide], multipliers.copy()
    multipliers[0] = into_dual_cones(multipliers[0], around.cones)
    free = scaled(is_semidefinite, matrix)
    normal = free.T @ free
    with suppress(RuntimeError, ValueError):  # any multipliers in the cones will do
        factor = splu((normal + sp.diags_array(1e-14 * normal.diagonal() + 1e-100)).tocsc())
        multipliers += (free @ factor.solve(((multipliers[0] - multipliers) @ matrix).T)).T
    return np.array([into_dual_cones(own, around.cones) for own in multipliers])


def _families(cones: Sequence[Cones]) -> Ints:
    """By row, its cone's kind and size."""
    return np.repeat(np.array([cone[:2] for cone in cones], int).reshape(-1, 2), [cone.rows for cone in cones], axis=0)


def _shares_of_columns(v: Variables) -> Ints:
    """By column, the device and position at which alone it is not zero, as one number; or -1."""
    share_of = np.full(v.count, -1)
    share_of[v.share_column[v.shares]] = v.shares
    for parts in (v.tap_parts, v.bank_parts):
        share_of[parts.columns] = parts.share
    return share_of
