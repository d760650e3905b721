"""A primal-dual interior-point method for conic programs with thousands of small cones.

Clarabel treats each cone alone, and a Hermitian one as a real one of twice the size. Here all cones of a size are
treated at once, and stay complex. It cannot detect infeasibility: what does not converge is left to Clarabel.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp

from varplan.model.arrays import Floats
from varplan.model.settings import SETTINGS
from varplan.relaxation.cones import Cones, Kind
from varplan.relaxation.scalings import Scaling, scaling_for

_RULES = SETTINGS.batched


class Iterate(NamedTuple):
    """In a start, the cones and columns of which nothing is known are NaN."""

    x: Floats
    slacks: Floats
    multipliers: Floats


class _Kkt:
    """[[0, -A'], [-A, -M M']], with a block of M for each cone. Its pattern is ordered once."""

    def __init__(self, matrix: sp.csr_array, scalings: Sequence[Scaling], first_row: int) -> None:
        self._count, size = matrix.shape[1], sum(matrix.shape)
        entries, start = matrix.tocoo(), self._count + first_row
        rows, columns = [entries.col, np.arange(start)], [entries.row + self._count, np.arange(start)]
        sources, end = [np.arange(matrix.nnz + start)], matrix.nnz + start
        for number, each in (scaling.shape for scaling in scalings):
            (row, column), cone = np.triu_indices(each), np.arange(number)[:, None]
            rows.append(start + each * cone + row)
            columns.append(start + each * cone + column)
            sources.append(end + (each * cone + row) * each + column)
            start, end = start + number * each, end + number * each**2
        # The negated entries: A's, zeros for the rest of the diagonal, then each whole block.
        self._entries = np.r_[entries.data, np.zeros(end - matrix.nnz)]
        ends = np.cumsum([len(sources[0]), *(k.shape[0] * k.shape[1] ** 2 for k in scalings)])
        self._blocks = np.split(self._entries, ends)[1:-1]
        places = np.concatenate(rows, None), np.concatenate(columns, None)
        self._upper = sp.csc_matrix((np.concatenate(sources, None) + 1.0, places), shape=(size, size))
        self._order, self._lower = self._upper.data.astype(int) - 1, self._upper.T
        self._diagonal_slot = self._upper.indptr[1:] - 1
        self._factor: qdldl.Solver | None = None

    def factorise(self, roots: Sequence[Floats]) -> None:
        """`roots` are the blocks of M."""
        for block, root in zip(self._blocks, roots, strict=True):
            np.matmul(root, root.swapaxes(1, 2).copy(), out=block.reshape(root.shape))
        data = self._upper.data
        np.negative(self._entries.take(self._order, mode="clip"), out=data)
        self._own = data[self._diagonal_slot]
        data[self._diagonal_slot] += np.where(
            np.arange(len(self._own)) < self._count, _RULES.shift, 1e-13 * self._own - _RULES.shift
        )
        if self._factor is None:
            self._factor = qdldl.Solver(self._upper, upper=True)
        else:
            self._factor.update(self._upper, upper=True)
        data[self._diagonal_slot] = self._own

    def solve(self, top: Floats, bottom: Floats, refinements: int = 0) -> list[Floats]:
        assert self._factor
        right = np.concatenate([top, bottom])
        answer = self._factor.solve(right)
        for _ in range(refinements):
            answer += self._factor.solve(right - self._upper @ answer - self._lower @ answer + self._own * answer)
        return [answer[: self._count], answer[self._count :]]


def _equilibrated(matrix: sp.csr_array, cones: Sequence[Cones]) -> tuple[sp.csr_array, Floats, Floats]:
    """Ruiz's scaling of rows and columns. The rows of one cone share a factor."""
    sizes = np.repeat([cone.rows_each for cone in cones], [cone.number for cone in cones])
    by_row, by_column = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(_RULES.equilibrations):
        size = abs(matrix)
        rows = np.repeat(np.maximum.reduceat(size.max(axis=1).toarray().ravel(), np.cumsum(sizes) - sizes), sizes)
        rows, columns = (np.clip(largest, 1e-4, None) ** -0.5 for largest in (rows, size.max(axis=0).toarray().ravel()))
        matrix, by_row, by_column = (
            sp.diags_array(rows) @ matrix @ sp.diags_array(columns),
            by_row * rows,
            by_column * columns,
        )
    return sp.csr_array(matrix), by_row, by_column


@np.errstate(all="ignore")
def minimise(
    objective: Floats,
    matrix: sp.csr_array,
    constant: Floats,
    cones: Sequence[Cones],
    gap: float,
    must_stop: Callable[[], bool],
    start: Iterate | None = None,
) -> tuple[Iterate, Iterate] | None:
    """The solution of min objective @ x, with matrix @ x + constant in the cones, the zero cones first.

    Beside it comes an iterate from half way, which as a `start` saves a like program half of its steps.
    """
    matrix, by_row, by_column = _equilibrated(matrix, cones)
    objective, constant, transposed = objective * by_column, constant * by_row, matrix.T.tocsr()
    scalings = [scaling_for(cone) for cone in cones if cone.kind != Kind.ZERO]
    edges = np.cumsum([sum(c.rows for c in cones if c.kind == Kind.ZERO), *(np.prod(k.shape) for k in scalings)])
    kkt = _Kkt(matrix, scalings, edges[0])

    def split(values: Floats) -> list[Floats]:
        return [values[a:b].reshape(k.shape) for k, a, b in zip(scalings, edges, edges[1:], strict=False)]

    def joined(parts: Sequence[Floats]) -> Floats:
        return np.concatenate([np.zeros(edges[0]), *parts], None)

    def inside(values: Floats) -> Floats:
        least = min(k.least_eigenvalue(part) for k, part in zip(scalings, split(values), strict=True))
        return values + (1.0 + max(-least, 0.0)) * unit

    unit = joined([np.broadcast_to(k.unit, k.shape) for k in scalings])
    best, half_way, least_error, degree, stalled = None, None, np.inf, unit.sum(), 0
    try:
        if start is None:
            kkt.factorise([np.broadcast_to(np.eye(k.shape[1]), (*k.shape, k.shape[1])) for k in scalings])
            x, s = kkt.solve(0 * objective, constant)
            s, z = inside(joined(split(-s))), inside(kkt.solve(-objective, 0 * constant)[1])
        else:
            centre = unit * np.sqrt(_RULES.half_way / degree)
            x, s, z = np.nan_to_num(start.x / by_column), start.slacks * by_row, start.multipliers / by_row
            s, z = np.where(np.isnan(s), centre, s), np.where(np.isnan(z), centre, z)
            # The more the program differs, the farther from the cones' edges it must begin.
            missed = np.abs(matrix @ x + constant - s) @ np.abs(z) + np.abs(objective - transposed @ z) @ np.abs(x)
            s, z = (values + unit * _RULES.retreat * max(missed - 1, 0.0) / np.sqrt(degree) for values in (s, z))
        for _ in range(_RULES.iterations):
            primal, dual, apart = matrix @ x + constant - s, objective - transposed @ z, s @ z
            # About what the certificate will lose: a column's residual counts with the width of its box.
            error = apart + abs(primal @ z) + np.abs(dual / by_column) @ np.minimum(np.abs(x * by_column) + 0.01, 1.0)
            stalled = stalled + 1 if error > 0.9 * least_error else 0
            now = Iterate(x * by_column, s / by_row, z * by_row)
            if error < least_error:
                best, least_error = now, error
            if half_way is None or apart > _RULES.half_way:
                half_way = now
            if not gap < error < 100 * least_error or stalled == _RULES.stalls or must_stop():
                break
            for k, own_s, own_z in zip(scalings, split(s), split(z), strict=True):
                k.update(own_s, own_z)
            kkt.factorise([k.matrix for k in scalings])
            # Mehrotra's predictor and corrector. Residuals fall only as fast as the gap, which keeps the matrix sound.
            aims, share = [-k.point for k in scalings], 1.0
            for is_predictor in (True, False):
                pull = joined([np.einsum("kab,kb->ka", k.matrix, aim) for k, aim in zip(scalings, aims, strict=True)])
                dx, dz = kkt.solve(-share * dual, share * primal - pull, 0 if is_predictor else 1)
                by_z = [np.einsum("kab,ka->kb", k.matrix, part) for k, part in zip(scalings, split(dz), strict=True)]
                by_s = [aim - step for aim, step in zip(aims, by_z, strict=True)]
                length_s, length_z = (
                    min(
                        1.0,
                        _RULES.step_share
                        / max(1e-9, *(k.shrinking(step) for k, step in zip(scalings, steps, strict=True))),
                    )
                    for steps in (by_s, by_z)
                )
                if is_predictor:
                    centring = max(1 - min(length_s, length_z), 0.1) ** 2
                    share = 1 - centring
                    aims = [
                        k.over_point(centring * apart / degree * k.unit - k.product(one, other)) - k.point
                        for k, one, other in zip(scalings, by_s, by_z, strict=True)
                    ]
            ds = joined([np.einsum("kab,kb->ka", k.matrix, step) for k, step in zip(scalings, by_s, strict=True)])
            x, s, z = x + length_s * dx, s + length_s * ds, z + length_z * dz
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        pass
    is_solved = least_error < _RULES.acceptable * gap or must_stop()
    return (best, half_way) if is_solved and best and half_way else None
