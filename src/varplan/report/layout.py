"""Where to draw each bus. Points are complex numbers, x + jy."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from varplan.model.arrays import Complexes, Floats, Ints
from varplan.model.network import Network

WORK = 12_000_000  # distances that the layout may compute, which bounds its time
MAX_PIVOTS, MAX_ROUNDS = 120, 200
MAX_FAN = 40  # a bus with more neighbours does not push them apart
ASPECT = 1.7  # a round layout is widened to fill the page
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def branch_ends(network: Network) -> Ints:
    index = network.bus_index
    return np.array([(index[b.from_bus], index[b.to_bus]) for b in network.branches], int).reshape(-1, 2)


def bus_points(network: Network) -> Complexes:
    """The network's own coordinates if at least half of its buses have them, or else a layout of its graph."""
    graph = _graph(network)
    given = _given_points(network)
    known = np.isfinite(given)
    if 2 * known.sum() < sum(not bus.internal for bus in network.buses) or len(np.unique(given[known])) < 2:
        return _fanned_out(_stress_layout(graph).round(2))
    nearest = dijkstra(graph, indices=np.flatnonzero(known), min_only=True, return_predecessors=True)[2]
    return _fanned_out(given[nearest])


def _graph(network: Network) -> sp.csr_array:
    """Branches in service have length 1. Islands are tied together, so that they lie side by side."""
    count = len(network.buses)
    ends = branch_ends(network)[np.array([branch.in_service for branch in network.branches], bool)]
    ends = ends[ends[:, 0] != ends[:, 1]].astype(np.int32)
    graph = sp.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    graph = (graph + graph.T).sign()
    island_count, island = connected_components(graph)
    first = np.unique(island, return_index=True)[1].astype(np.int32)
    pairs = first[1:], first[np.arange(island_count - 1) // 2]
    ties = sp.csr_array((np.full(island_count - 1, 2.0), pairs), shape=(count, count))
    return sp.csr_array(graph + ties + ties.T)


def _given_points(network: Network) -> Complexes:
    points = np.array([complex(*bus.xy) if bus.xy else np.nan for bus in network.buses], complex)
    known = points[np.isfinite(points)]
    if len(known) == 0:
        return points
    centre = complex(np.median(known.real), np.median(known.imag))
    reach = np.quantile(np.abs(known - centre), 0.8, method="lower")
    if reach > 0:
        points[np.abs(points - centre) > 50 * reach] = np.nan  # a placeholder such as (0, 0) on a map
    if (np.abs(known.real) <= 180).all() and (np.abs(known.imag) <= 80).all():  # longitude and latitude
        points.real *= np.cos(np.radians(centre.imag))
    return points


def _fanned_out(points: Complexes) -> Complexes:
    """Buses at one place, such as a substation's, are set a little apart."""
    order = np.argsort(points, kind="stable")
    rank = np.empty(len(points))
    rank[order] = np.arange(len(points)) - np.searchsorted(points[order], points[order])
    spacing = 0.1 * max(np.ptp(points.real), np.ptp(points.imag)) / np.sqrt(len(points))
    return points + spacing * np.sqrt(rank) * np.exp(1j * GOLDEN_ANGLE * rank)


def _stress_layout(graph: sp.csr_array) -> Complexes:
    """Makes distances on the page match those in the graph: to near buses and to a few pivots that stand for the rest.

    With every bus a pivot, as in a small grid, this is plain stress majorisation.
    """
    count = graph.shape[0]
    if count < 3:
        return np.arange(count, dtype=complex)
    pivots, distance = _pivots(graph, min(count, int(np.clip(WORK / (30 * count), 10, MAX_PIVOTS))))
    share = np.bincount(distance.argmin(axis=1), minlength=len(pivots))
    far_weight = np.where(distance > 0, np.minimum(share, distance) / np.maximum(distance, 1) ** 2, 0.0)
    here, there, length = _near_pairs(graph)
    total_weight = far_weight.sum(axis=1) + np.bincount(here, 1 / length**2, count)
    pull = far_weight * distance

    points = _classical_scaling(distance, pivots) + 0.2 * np.exp(1j * GOLDEN_ANGLE * np.arange(count))
    for _ in range(int(np.clip(WORK / distance.size, 5, min(MAX_ROUNDS, 4 * count)))):
        apart = points[:, None] - points[pivots]
        total = far_weight @ points[pivots] + (apart * (pull / (np.abs(apart) + 1e-9))).sum(axis=1)
        apart = points[here] - points[there]
        wish = (points[there] + length * apart / (np.abs(apart) + 1e-9)) / length**2
        total += np.bincount(here, wish.real, count) + 1j * np.bincount(here, wish.imag, count)
        points = total / total_weight

    points -= points.mean()
    points *= np.exp(-0.5j * np.angle((points**2).sum()))  # the long axis lies across the page
    points.real *= np.clip(ASPECT * np.ptp(points.imag) / np.ptp(points.real), 1, ASPECT)
    return -points if points[0].real > 0 else points


def _pivots(graph: sp.csr_array, count: int) -> tuple[list[int], Floats]:
    """Buses far from each other, and the distances to them: bus x pivot."""
    pivots, columns, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        columns.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    return pivots, np.array(columns).T


def _near_pairs(graph: sp.csr_array) -> tuple[Ints, Ints, Floats]:
    """Neighbours and neighbours' neighbours, in both orders, with their distance."""
    through = graph[np.flatnonzero(np.diff(graph.indptr) <= MAX_FAN)].sign()
    second = (through.T @ through).sign()
    pairs = sp.coo_array(graph + 2 * (second - second.multiply(graph.sign())))
    keep = (pairs.row != pairs.col) & (pairs.data > 0)
    return pairs.row[keep], pairs.col[keep], pairs.data[keep]


def _classical_scaling(distance: Floats, pivots: list[int]) -> Complexes:
    centred = distance**2 - (distance**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    centred *= 1 + 1e-3 * np.sin(np.arange(len(pivots)))  # or rounding would choose the axes of a symmetric graph
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    points = centred @ (axes[:, -2:] / np.maximum(sizes[-2:], 1e-12) ** 0.25) @ np.array([1j, 1])
    return points * distance.mean() / (np.abs(points[:, None] - points[pivots]).mean() or 1.0)
