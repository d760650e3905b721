"""Gaussian randomisation: from the relaxed bit matrices to candidate paths. Eq. 58-65."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from varplan.methods.iogrm.bits import Bits
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Device, Problem
from varplan.switching.paths import best_path

_DRAWS_AT_ONCE = 512  # memory does not grow with the number of samples


def draw_candidates(problem: Problem, positions: Floats, samples: int, random: np.random.Generator) -> Iterator[Ints]:
    """`samples` lawful paths around the relaxed `positions`, in batches of draw x period x device."""
    samplers = [_Sampler(device, positions[:, k]) for k, device in enumerate(problem.devices)]
    for done in range(0, samples, _DRAWS_AT_ONCE):
        paths = np.zeros((min(_DRAWS_AT_ONCE, samples - done), *positions.shape), np.int32)
        for k, sampler in enumerate(samplers):
            paths[:, :, k] = sampler.draw(len(paths), random)
        yield paths


def concentrated_matrices(device: Device, positions: Floats) -> Floats:
    """By period, the bit matrix with the same position that mixes only the two nearest allowed ones.

    An interior-point solver mixes all the positions among which it is indifferent, and bits drawn from such a
    matrix land anywhere in the range.
    """
    bits, index = Bits(device.count), np.arange(device.count)
    below = np.where(device.allowed & (index <= positions[:, None]), index, -1).max(axis=1)
    above = np.where(device.allowed & (index >= positions[:, None]), index, device.count).min(axis=1)
    below, above = np.where(below < 0, above, below), np.where(above == device.count, below, above)
    share = np.clip((positions - below) / np.maximum(above - below, 1), 0.0, 1.0)[:, None]
    return bits.matrices((1 - share) * bits.lifted[below] + share * bits.lifted[above])


def conditioned_on_unit(matrices: Floats) -> tuple[Floats, Floats]:
    """Eq. 58-61: the bits' mean, and a factor of their covariance, under N(0, S) given v = 1.

    S is singular, so it has no Cholesky factor. The symmetric root exists, and changes little from one period to the
    next, as it does not depend on the signs or the order of the eigenvectors.
    """
    mean = matrices[:, :-1, -1]
    values, vectors = np.linalg.eigh(matrices[:, :-1, :-1] - mean[:, :, None] * mean[:, None, :])
    return mean, (vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]) @ vectors.swapaxes(1, 2)


class _Sampler:
    def __init__(self, device: Device, positions: Floats) -> None:
        self._device, self._positions, self._bits = device, positions, Bits(device.count)
        self._mean, self._factor = conditioned_on_unit(concentrated_matrices(device, positions))
        self._repaired: dict[bytes, Ints] = {}

    def draw(self, count: int, random: np.random.Generator) -> Ints:
        """Eq. 62-65. One normal vector serves the whole day: one a period would switch at nearly every period."""
        normal = random.standard_normal((count, self._bits.count))
        drawn = self._bits.positions(self._mean + np.einsum("tab,lb->lta", self._factor, normal) >= 0.5)
        return np.array([self._lawful(path) for path in drawn])

    def _lawful(self, path: Ints) -> Ints:
        """The path itself, or else the nearest one that keeps the switching rules; ties go to the relaxed position."""
        key, device = path.tobytes(), self._device
        if key not in self._repaired:
            if not device.allows(path):
                index = np.arange(device.count)
                distance = (index - path[:, None]) ** 2 + 0.1 * (index - self._positions[:, None]) ** 2
                path = best_path(replace(device, cost_per_step=0.0), distance)[1]
            self._repaired[key] = path
        return self._repaired[key]
