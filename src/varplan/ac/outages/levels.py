"""Sparse triangular solves for many right-hand sides at once, which SuperLU takes almost one by one."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU

from varplan.model.arrays import Bools, Floats, Ints

_DENSE_TAIL = 256  # the last pivots depend on each other in a chain, and are quicker as one dense inverse


class LevelledFactors:
    """Rows that do not depend on each other form a level, and each level is one sparse product."""

    def __init__(self, factors: SuperLU) -> None:
        lower, upper = sp.csr_array(factors.L), sp.csr_array(factors.U)
        self._tail = tail = slice(max(factors.shape[0] - _DENSE_TAIL, 0), None)
        self._rows, self._columns = np.argsort(factors.perm_r), factors.perm_c
        self._scale = 1 / upper.diagonal()[: tail.start, None]
        self._inverse = np.linalg.inv((lower[tail, tail] @ upper[tail, tail]).toarray())
        self._into_tail = lower[tail, : tail.start]
        is_head = np.arange(factors.shape[0]) < tail.start
        self._forward = _levels(sp.tril(lower, -1, format="csr"), is_head)
        self._backward = _levels(sp.csr_array(sp.diags_array(1 / upper.diagonal()) @ sp.triu(upper, 1)), is_head)

    def solve(self, sides: Floats) -> Floats:
        """Each row of `sides` is one."""
        x, tail = np.ascontiguousarray(sides.take(self._rows, axis=1).T), self._tail
        for rows, part in self._forward:
            x[rows] -= part @ x
        x[tail] = self._inverse @ (x[tail] - self._into_tail @ x[: tail.start])
        x[: tail.start] *= self._scale
        for rows, part in self._backward:
            x[rows] -= part @ x
        return np.ascontiguousarray(x.T).take(self._columns, axis=1)


def _levels(matrix: sp.csr_array, is_due: Bools) -> list[tuple[Ints, sp.csr_array]]:
    levels: list[tuple[Ints, sp.csr_array]] = []
    sizes, is_due = abs(matrix), is_due & (np.diff(matrix.indptr) > 0)
    while len(rows := np.flatnonzero(is_due & (sizes @ is_due == 0))):
        levels.append((rows, matrix[rows]))
        is_due[rows] = False
    return levels
