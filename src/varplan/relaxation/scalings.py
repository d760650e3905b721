"""Nesterov-Todd scaling for many cones of one kind and size at once. Arrays are cone x row.

Each class finds `matrix`, M, for which M^-1 s = M' z. That common `point` is where steps are measured.
"""

import numpy as np

from varplan.model.arrays import Floats
from varplan.relaxation.cones import Cones, Kind, hermitian_basis, hermitian_matrices


class Scaling:
    """For nonnegative numbers."""

    def __init__(self, cones: Cones) -> None:
        self.size, self.shape = cones.size, (cones.number, cones.rows_each)
        self.unit = (np.arange(cones.rows_each) < (cones.size if cones.kind == Kind.HERMITIAN else 1)).astype(float)

    def update(self, s: Floats, z: Floats) -> None:
        self.point, self.matrix = np.sqrt(s * z), np.sqrt(s / z)[:, :, None]

    def product(self, left: Floats, right: Floats) -> Floats:
        return left * right

    def over_point(self, values: Floats) -> Floats:
        """The inverse of the product with `point`."""
        return values / self.point

    def least_eigenvalue(self, values: Floats) -> float:
        return float(values.min())

    def shrinking(self, step: Floats) -> float:
        """1 over the length at which this step from `point` leaves a cone."""
        return -self.least_eigenvalue(step / self.point)


class SecondOrder(Scaling):
    def update(self, s: Floats, z: Floats) -> None:
        size_s, size_z = _lorentz_norm(s), _lorentz_norm(z)
        s, unit_z = s / size_s, z / size_z
        w = (s + (2 * self.unit - 1) * unit_z) / np.sqrt(2 + 2 * _dot(s, unit_z)) + self.unit
        self.matrix = w[:, :, None] * (w / w[:, :1])[:, None, :] - np.diag(2 * self.unit - 1)
        self.matrix *= np.sqrt(size_s / size_z)[:, :, None]
        self.point, self._size = np.einsum("kab,ka->kb", self.matrix, z), np.sqrt(size_s * size_z)

    def product(self, left: Floats, right: Floats) -> Floats:
        product = left[:, :1] * right + right[:, :1] * left
        product[:, :1] = _dot(left, right)
        return product

    def over_point(self, values: Floats) -> Floats:
        head = _dot(self.point * (2 * self.unit - 1), values) / self._size**2
        quotient = (values - head * self.point) / self.point[:, :1]
        quotient[:, :1] = head
        return quotient

    def least_eigenvalue(self, values: Floats) -> float:
        return float((values[:, :1] - np.sqrt(_dot(values[:, 1:], values[:, 1:]))).min())

    def shrinking(self, step: Floats) -> float:
        point = self.point / self._size
        head = _dot(point * (2 * self.unit - 1), step)
        turned = step - (head + step[:, :1]) / (point[:, :1] + 1) * point
        turned[:, :1] = head
        return -self.least_eigenvalue(turned / self._size)


class Hermitian(Scaling):
    def __init__(self, cones: Cones) -> None:
        super().__init__(cones)
        self._basis, diagonal = hermitian_basis(self.size), np.arange(self.size)
        self._row, self._column = (np.r_[diagonal, above, above] for above in np.triu_indices(self.size, 1))

    def update(self, s: Floats, z: Floats) -> None:
        lower = np.linalg.cholesky(hermitian_matrices(s, self.size))
        squares, vectors = np.linalg.eigh(lower.conj().swapaxes(1, 2) @ hermitian_matrices(z, self.size) @ lower)
        root, values = lower @ vectors * squares[:, None] ** -0.25, np.sqrt(squares)
        # X -> R X R^H, of which only the entries on and above the diagonal are needed.
        outer = root[:, self._row, :, None] * root.conj()[:, self._column, None, :]
        weights = self._basis[np.arange(self.shape[1]), self._row * self.size + self._column].conj() * (2 - self.unit)
        images = outer.reshape(-1, self.shape[1]) @ self._basis.T
        self.matrix = (images.reshape(outer.shape[0], self.shape[1], -1) * weights[:, None]).real
        first, second = values[:, self._row], values[:, self._column]
        self.point, self._mean, self._geometric = first * self.unit, (first + second) / 2, np.sqrt(first * second)

    def product(self, left: Floats, right: Floats) -> Floats:
        matrices = hermitian_matrices(left, self.size) @ hermitian_matrices(right, self.size)
        return (matrices.reshape(self.shape) @ self._basis.conj().T).real

    def over_point(self, values: Floats) -> Floats:
        return values / self._mean

    def least_eigenvalue(self, values: Floats) -> float:
        """The eigenvalues' mean and spread rule out most matrices (Wolkowicz and Styan, 1980)."""
        mean = values @ self.unit / self.size
        spread = np.sqrt(np.maximum(_dot(values, values)[:, 0] / self.size - mean**2, 0.0) * (self.size - 1))
        enough = min((mean - spread / (self.size - 1)).min(), values[:, : self.size].min())
        suspects = values[mean - spread <= enough]
        return float(np.linalg.eigvalsh(hermitian_matrices(suspects, self.size)).min(initial=enough))

    def shrinking(self, step: Floats) -> float:
        return -self.least_eigenvalue(step / self._geometric)


def scaling_for(cones: Cones) -> Scaling:
    return {Kind.NONNEGATIVE: Scaling, Kind.SECOND_ORDER: SecondOrder, Kind.HERMITIAN: Hermitian}[cones.kind](cones)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ka,ka->k", left, right)[:, None]


def _lorentz_norm(values: Floats) -> Floats:
    tail = np.sqrt(_dot(values[:, 1:], values[:, 1:]))
    return np.sqrt((values[:, :1] - tail) * (values[:, :1] + tail))
