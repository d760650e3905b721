"""The cones of a conic program. Each is its own dual, except that the dual of zero is everything."""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from varplan.model.arrays import Complexes, Floats, Ints

ROOT_TWO = float(np.sqrt(2))


class Kind(IntEnum):
    ZERO = 0
    NONNEGATIVE = 1
    SECOND_ORDER = 2  # the first row is at least the norm of the others
    HERMITIAN = 3  # semidefinite; rows: diagonal, then sqrt 2 times the real and the imaginary parts above it
    SYMMETRIC = 4  # semidefinite; rows: upper triangle by columns, sqrt 2 times what is off the diagonal


class Cones(NamedTuple):
    """`number` cones of one kind and size, in consecutive rows."""

    kind: Kind
    size: int
    number: int

    @property
    def rows_each(self) -> int:
        if self.kind == Kind.HERMITIAN:
            return self.size**2
        return self.size * (self.size + 1) // 2 if self.kind == Kind.SYMMETRIC else self.size

    @property
    def rows(self) -> int:
        return self.rows_each * self.number


@cache
def symmetric_places(size: int) -> tuple[Ints, Ints, Floats]:
    """Row, column and weight of each row of a symmetric cone."""
    column, row = np.tril_indices(size)
    return row, column, np.where(row == column, 1.0, ROOT_TWO)


@cache
def hermitian_basis(size: int) -> Complexes:
    """The flattened matrix that each row of a Hermitian cone stands for. They are orthonormal."""
    rows, above, diagonal = np.eye(size * size), np.triu_indices(size, 1), np.arange(size)
    real, imaginary = np.split(rows[:, size:], 2, axis=1)
    matrices = np.zeros((len(rows), size, size), complex)
    matrices[:, above[0], above[1]] = (real + 1j * imaginary) / ROOT_TWO
    matrices += matrices.conj().swapaxes(1, 2)
    matrices[:, diagonal, diagonal] = rows[:, :size]
    return matrices.reshape(len(rows), -1)


def hermitian_matrices(rows: Floats, size: int) -> Complexes:
    return (rows @ hermitian_basis(size)).reshape(-1, size, size)


@cache
def real_embedding(size: int) -> sp.csr_array:
    """From a Hermitian cone's rows to those of [[Re, -Im], [Im, Re]] without its row and column `size`.

    A vector's common phase is free, so one imaginary part can be taken as zero: the smaller matrix is
    semidefinite exactly when the Hermitian one is.
    """
    basis = hermitian_matrices(np.eye(size * size), size)
    real = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])
    real = np.delete(np.delete(real, size, axis=1), size, axis=2)
    row, column, weight = symmetric_places(2 * size - 1)
    return sp.csr_array((real[:, row, column] * weight).T)


def into_dual_cones(multipliers: Floats, cones: tuple[Cones, ...]) -> Floats:
    """Multipliers that lie in the dual cones, nearest to those given. Any such vector proves a bound."""
    inside = np.nan_to_num(multipliers, nan=0.0, posinf=0.0, neginf=0.0)
    start = 0
    for cone in cones:
        block = inside[start : start + cone.rows].reshape(cone.number, cone.rows_each)
        start += cone.rows
        if cone.kind == Kind.NONNEGATIVE:
            np.maximum(block, 0.0, out=block)
        elif cone.kind == Kind.SECOND_ORDER:
            tail = np.linalg.norm(block[:, 1:], axis=1)
            block[:, 1:] *= np.clip((block[:, 0] + tail) / np.maximum(2 * tail, 1e-150), 0.0, 1.0)[:, None]
            block[:, 0] = np.maximum(block[:, 0], np.linalg.norm(block[:, 1:], axis=1) * (1 + 1e-15))
        elif cone.kind == Kind.HERMITIAN and cone.number:
            values, vectors = np.linalg.eigh(hermitian_matrices(block, cone.size))
            lift = (vectors * np.maximum(-values, 0.0)[:, None]) @ vectors.conj().swapaxes(1, 2)
            block += (lift.reshape(cone.number, -1).conj() @ hermitian_basis(cone.size).T).real
            values = np.linalg.eigvalsh(hermitian_matrices(block, cone.size))  # the proof rests on these alone
            rounding = 8 * cone.size * np.finfo(float).eps * np.abs(values).max(axis=1)
            block[:, : cone.size] += np.maximum(rounding - values[:, 0], 0.0)[:, None]
        elif cone.kind == Kind.SYMMETRIC:
            block[:] = 0.0  # only the bits use these, and no certificate leans on them
    return inside
