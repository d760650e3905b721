"""Voltages and a full matrix W from a model that defines W only on the diagonal and along branches."""

from heapq import heappop, heappush

import numpy as np
import scipy.sparse as sp

from varplan.model.arrays import Complexes, Floats
from varplan.model.problem import Grid, R, X

_POWER_ITERATIONS = 200


def tree_voltages(grid: Grid, squared_vm: Floats, entries: Complexes) -> Complexes:
    """Magnitudes from the diagonal, and angles added up from the references along the branches of least impedance.

    `entries` is V_from conj(V_to) by branch. What the angles fail to close around a loop lands on its weakest branch,
    where it makes the least mismatch.
    """
    touching: list[list[tuple[float, int, int, float]]] = [[] for _ in range(grid.bus_count)]
    impedance = np.hypot(grid.pi[:, R], grid.pi[:, X])
    for size, start, end, lead in zip(impedance, grid.from_bus, grid.to_bus, np.angle(entries), strict=True):
        touching[start].append((size, start, end, -lead))
        touching[end].append((size, end, start, lead))
    angle = np.full(grid.bus_count, np.nan)
    angle[grid.references] = grid.start_angle[grid.references]
    frontier = sorted(step for bus in grid.references for step in touching[bus])
    while frontier:
        _, known, bus, turn = heappop(frontier)
        if np.isnan(angle[bus]):
            angle[bus] = angle[known] + turn
            for step in touching[bus]:
                heappush(frontier, step)
    return np.sqrt(np.maximum(squared_vm, 0)) * np.exp(1j * np.nan_to_num(angle)) * grid.energised


def branch_matrix(grid: Grid, entries: Complexes) -> sp.csr_array:
    """The Hermitian matrix with these entries along the branches, the mean where several join two buses."""
    rows, columns = np.r_[grid.from_bus, grid.to_bus], np.r_[grid.to_bus, grid.from_bus]
    _, pair, parallel = np.unique(rows * grid.bus_count + columns, return_inverse=True, return_counts=True)
    shape = grid.bus_count, grid.bus_count
    return sp.csr_array((np.r_[entries, entries.conj()] / parallel[pair], (rows, columns)), shape=shape)


def rank_gap(grid: Grid, voltage: Complexes, entries: Complexes) -> float:
    """Eq. 73 of W with its missing entries taken from `voltage`; in size, since this W need not be semidefinite."""
    departure = branch_matrix(grid, entries - voltage[grid.from_bus] * voltage[grid.to_bus].conj())
    trace, vector, largest = float(np.vdot(voltage, voltage).real), voltage, 0.0
    for _ in range(_POWER_ITERATIONS):
        vector = vector / np.linalg.norm(vector)
        image = voltage * np.vdot(voltage, vector) + departure @ vector
        largest, vector = float(np.vdot(vector, image).real), image
    return abs(trace - largest) / trace
