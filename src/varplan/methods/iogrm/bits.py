"""A device's position as bits, lifted to the matrix S (a tap changer's) or C (a bank's). Eq. 20-41.

The vector is (bit 0, ..., bit k-1, v), so k bits give the positions 0 .. 2^k - 1. A matrix is stored as its upper
triangle by columns, in the order of a symmetric cone's rows.
"""

from functools import cached_property

import numpy as np

from varplan.model.arrays import Floats, Ints
from varplan.relaxation.cones import symmetric_places


class Bits:
    def __init__(self, position_count: int) -> None:
        self.position_count = position_count
        self.count = max(1, (position_count - 1).bit_length())
        self.size = self.count + 1
        self.values = 2 ** np.arange(self.count)
        self._row, self._column, self.cone_weights = symmetric_places(self.size)
        self.entry_count = len(self._row)

    @cached_property
    def vectors(self) -> Floats:
        """Position x size: each position's bits, then v = 1."""
        bits = (np.arange(self.position_count)[:, None] & self.values) > 0
        return np.c_[bits, np.ones(self.position_count)]

    @cached_property
    def lifted(self) -> Floats:
        """Eq. 22 and 23. Position x entry: the matrix of rank one that stands for each position."""
        return self.vectors[:, self._row] * self.vectors[:, self._column]

    def matrices(self, entries: Floats) -> Floats:
        matrices = np.zeros((*entries.shape[:-1], self.size, self.size))
        matrices[..., self._row, self._column] = matrices[..., self._column, self._row] = entries
        return matrices

    def positions(self, bits: np.ndarray) -> Ints:
        """Eq. 2 and 6. The result may pass the device's range, unless that has 2^k positions."""
        return bits.astype(int) @ self.values

    def unit_trace(self) -> Floats:
        """Eq. 25: v^2, which is 1."""
        return self._trace(np.eye(self.size)[-1], np.eye(self.size)[-1])

    def binary_traces(self) -> Floats:
        """Eq. 28 and 35-38, one row a bit: bit^2 - v bit, which is 0."""
        unit = np.eye(self.size)
        return np.array([self._trace(bit, bit - unit[-1]) for bit in unit[:-1]])

    def position_trace(self) -> Floats:
        """Eq. 26, 27 and 31-34: the position."""
        return self._trace(np.r_[self.values, 0.0], np.eye(self.size)[-1])

    def square_trace(self) -> Floats:
        """The position squared: the quadratic part of eq. 41."""
        return self._trace(np.r_[self.values, 0.0], np.r_[self.values, 0.0])

    def _trace(self, left: Floats, right: Floats) -> Floats:
        """By entry, the coefficients of left' S right."""
        product = np.outer(left, right)
        return (product + product.T)[self._row, self._column] / np.where(self._row == self._column, 2, 1)
