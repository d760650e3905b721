"""How far a relaxed W is from rank one, and the voltages that it stands for."""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from varplan.model.arrays import Complexes, Floats, Ints
from varplan.model.problem import R, State, X
from varplan.relaxation.program import Relaxation
from varplan.relaxation.variables import Linear, Variables


@dataclass(frozen=True, eq=False)
class _Layout:
    """Where one grid's matrices stand among the columns."""

    blocks: list[tuple[int, Linear]]  # by clique size: every entry of every clique's W, row by row
    parent: Ints  # of each node, on a tree of least impedance; a reference is its own
    to_parent: Linear  # W[node, parent]


_layouts: WeakKeyDictionary[Variables, _Layout] = WeakKeyDictionary()


def rank_gap(relaxation: Relaxation, x: Floats) -> float:
    """Eq. 73, the worst over the cliques."""
    worst = 0.0
    for _, matrices in clique_matrices(relaxation, x):
        values = np.abs(np.linalg.eigvalsh(matrices))  # noise below zero must not hide an eigenvalue above it
        worst = max(worst, float((values[:, :-1].sum(axis=1) / np.maximum(values.sum(axis=1), 1e-300)).max()))
    return worst


def recovered_state(relaxation: Relaxation, period: int, x: Floats) -> State:
    """Magnitudes from W's diagonal, and angles along a tree of least impedance. Exact at rank one, else a guess."""
    v, layout = relaxation.variables, _layout(relaxation.variables)
    angle, above = np.angle(layout.to_parent @ x), layout.parent
    while (above[above] != above).any():  # each pass doubles the length of the way that is summed
        angle, above = angle + angle[above], above[above]
    at_nodes = np.sqrt(np.maximum(x[v.diagonal], 0.0)) * np.exp(1j * angle)
    return State(v.turn * at_nodes[v.node] * relaxation.problem.grid(period).energised, x[v.p] + 1j * x[v.q])


def clique_matrices(relaxation: Relaxation, x: Floats) -> Iterator[tuple[Linear, Complexes]]:
    for size, entries in _layout(relaxation.variables).blocks:
        yield entries, (entries @ x).reshape(-1, size, size)


def _layout(v: Variables) -> _Layout:
    if v not in _layouts:
        blocks = []
        for cliques in v.cliques:
            size = cliques.nodes.shape[1]
            rows, columns = np.repeat(cliques.nodes, size, axis=1), np.tile(cliques.nodes, size)
            blocks.append((size, v.node_entries(rows.ravel(), columns.ravel())))
        parent = _tree_of_least_impedance(v)
        _layouts[v] = _Layout(blocks, parent, v.node_entries(np.arange(v.node_count), parent))
    return _layouts[v]


def _tree_of_least_impedance(v: Variables) -> Ints:
    """An error in angle unbalances a branch of low impedance most, so the tree leaves out those of high impedance."""
    grid, ground = v.grid, v.node_count
    references = v.node[grid.references]
    ends = np.r_[v.node[np.c_[grid.from_bus, grid.to_bus]], np.c_[references, np.full(len(references), ground)]]
    length = 1.0 + np.r_[np.hypot(grid.pi[:, R], grid.pi[:, X]), np.zeros(len(references))]
    order = np.argsort(length, kind="stable")
    pairs, shortest = np.unique(np.sort(ends[order], axis=1), axis=0, return_index=True)
    graph = sp.csr_matrix((length[order][shortest], tuple(pairs.T)), shape=(ground + 1, ground + 1))
    parent = breadth_first_order(minimum_spanning_tree(graph), ground, directed=False)[1][:ground]
    return np.where((parent < 0) | (parent == ground), np.arange(ground), parent)
