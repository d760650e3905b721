"""The maximal cliques of a chordal extension of the network's graph."""

import heapq
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from varplan.model.arrays import Floats, Ints
from varplan.model.settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Cliques:
    """All cliques of one size. Each lists its nodes along a spanning tree of least impedance, root first."""

    nodes: Ints  # clique x size
    parent: Ints  # the node to which each one hangs; the root's is itself
    impedance: Floats  # to the parent; 1 at the root


def find_cliques(
    node_count: int, ends: Ints, impedance: Floats, dense: bool = False, cap: float = np.inf
) -> list[Cliques]:
    """By minimum-fill elimination. `dense` gives the one clique of all nodes instead.

    Any subset of the semidefinite constraints still gives a bound, so a clique need have no more than `cap` nodes.
    """
    near: list[dict[int, float]] = [{} for _ in range(node_count)]
    for (a, b), z in zip(ends.tolist(), impedance.tolist(), strict=True):
        if a != b:
            near[a][b] = near[b][a] = min(z, near[a].get(b, z))
    distance = [dict(row) for row in near]
    members = [list(range(node_count))] if dense else _eliminate(near, distance, cap)
    by_size: dict[int, list[list[tuple[int, int, float]]]] = {}
    for clique in members:
        if len(clique) > 1:
            by_size.setdefault(len(clique), []).append(_spanning_tree(clique, distance))
    trees = [np.array(by_size[size]) for size in sorted(by_size)]
    return [Cliques(tree[..., 0].astype(int), tree[..., 1].astype(int), tree[..., 2]) for tree in trees]


def with_neighbours_joined(ends: Ints, impedance: Floats) -> tuple[Ints, Floats]:
    """The graph with an edge between any two neighbours of a node that has few."""
    near: dict[int, dict[int, float]] = {}
    for (a, b), z in zip(ends.tolist(), impedance.tolist(), strict=True):
        near.setdefault(a, {})[b] = near.setdefault(b, {})[a] = z
    stars = (star for star in near.values() if len(star) <= SETTINGS.relaxation.star_branches)
    added = np.array([(a, b, star[a] + star[b]) for star in stars for a, b in combinations(star, 2)]).reshape(-1, 3)
    return np.r_[ends, added[:, :2].astype(int)], np.r_[impedance, added[:, 2]]


def _eliminate(near: list[dict[int, float]], distance: list[dict[int, float]], cap: float) -> list[list[int]]:
    def rank(node: int) -> tuple[int, int, int]:
        degree = len(near[node])
        if degree > SETTINGS.relaxation.exact_fill_degree:
            return degree * degree, degree, node
        return sum(b not in near[a] for a, b in combinations(near[node], 2)), degree, node

    current: list[tuple[int, int, int] | None] = [rank(node) for node in range(len(near))]
    heap = sorted(entry for entry in current if entry)
    leftovers: list[list[set[int]]] = [[] for _ in near]  # earlier cliques that hold this node
    cliques = []
    while heap:
        entry = heapq.heappop(heap)
        node = entry[2]
        if entry != current[node]:
            continue
        current[node] = None
        neighbours = near[node]
        changed = set(neighbours)
        for group in _groups(neighbours, cap):
            clique = {node, *group}
            if not any(clique <= earlier for earlier in leftovers[node]):
                cliques.append(sorted(clique))
                for other in group:
                    leftovers[other].append(clique)
            for a, b in combinations(group, 2):
                if b not in near[a]:
                    changed.update(near[a].keys() & near[b].keys())
                z = min(neighbours[a] + neighbours[b], near[a].get(b, np.inf))
                near[a][b] = near[b][a] = distance[a][b] = distance[b][a] = z
        for other in neighbours:
            del near[other][node]
        for other in changed - {node}:
            current[other] = updated = rank(other)
            heapq.heappush(heap, updated)
    return cliques


def _groups(neighbours: dict[int, float], cap: float) -> list[list[int]]:
    """Too many neighbours are dealt out beside the nearest. That contracts the node into it, and keeps every cycle."""
    if len(neighbours) < cap:
        return [list(neighbours)]
    nearest, *others = sorted(neighbours, key=neighbours.__getitem__)
    return [[nearest, *others[first : first + int(cap) - 2]] for first in range(0, len(others), int(cap) - 2)]


def _spanning_tree(clique: list[int], distance: list[dict[int, float]]) -> list[tuple[int, int, float]]:
    root, *rest = clique
    tree = [(root, root, 1.0)]
    best = {node: (distance[root].get(node, 1e3), root) for node in rest}
    while best:
        node = min(best, key=best.__getitem__)
        z, parent = best.pop(node)
        tree.append((node, parent, z))
        for other, known in best.items():
            best[other] = min(known, (distance[node].get(other, np.inf), node))
    return tree
