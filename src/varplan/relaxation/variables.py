"""The columns of one period's relaxation, and linear expressions in them.

W = V V^H is kept on the cliques only. Each device has a share for each position (they sum to 1), and what it acts
on is split by position: a tap's 2 x 2 block of W, and a bank's diagonal entry.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from varplan.ac.circuit import branch_admittances
from varplan.model.arrays import Bools, Complexes, Floats, Ints
from varplan.model.limits import ReactiveEnergy
from varplan.model.problem import RATIO, SHIFT, Grid, Problem, R, X
from varplan.relaxation.cliques import find_cliques, with_neighbours_joined
from varplan.relaxation.junctions import Reach, find_junctions, host_ends, injection_box

Linear: TypeAlias = sp.csr_array  # one linear expression in the columns a row; it may be complex


def scaled(factor: np.ndarray, expression: Linear) -> Linear:
    """Each row times its factor."""
    data = expression.data * np.repeat(factor, np.diff(expression.indptr))
    return sp.csr_array((data, expression.indices, expression.indptr), shape=expression.shape)


def summed(target: Ints, count: int, expression: Linear) -> Linear:
    """Row k is the sum of the rows whose target is k."""
    rows = np.arange(len(target))
    return sp.csr_array((np.ones(len(target)), (target, rows)), shape=(count, len(target))) @ expression


@dataclass(frozen=True, eq=False)
class Parts:
    """The parts of something split by position, one a row. `whole` numbers the things that were split."""

    whole: Ints
    share: Ints  # index into the flattened device x position table
    buses: Ints  # 1 or 2 x part
    columns: Ints  # a bank's: 1 x part; a tap's: from, to, real and imaginary entry x part

    @property
    def firsts(self) -> Ints:
        return np.unique(self.whole, return_index=True)[1]


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each fixed branch, then each tapped branch at each position."""

    branch: Ints
    pi: Floats
    admittance: Complexes  # 4 x piece
    w_from: Linear
    w_to: Linear
    w_across: Linear  # V_from conj(V_to)
    share: Linear  # empty for a fixed branch
    is_fixed: np.ndarray


class Variables:
    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        dense: bool = False,
        reach: Reach = Reach.NOWHERE,
        injections: Floats | None = None,
    ) -> None:
        """`injections` take the place of `injection_box`, where narrower ones are known."""
        self.problem, self.grid, self.reach, self.count = problem, grid, reach, 0
        self.node, self.turn, self.node_bus, self.tied = _nodes(grid)
        ends = self.node[np.r_[np.c_[grid.from_bus, grid.to_bus], self.tied]]
        impedance = np.r_[np.hypot(grid.pi[:, R], grid.pi[:, X]), np.ones(len(self.tied))]
        self.has_stars = reach >= Reach.STARS
        if self.has_stars:
            ends, impedance = with_neighbours_joined(ends, impedance)
        self.node_count = len(self.node_bus)
        self.cliques = find_cliques(self.node_count, ends, impedance, dense, reach.clique_cap(grid.bus_count))
        keys = [
            self._key(c.nodes[:, a], c.nodes[:, b]).ravel()
            for c in self.cliques
            for a, b in [np.triu_indices(c.nodes.shape[1], 1)]
        ]
        self.pair_keys = np.unique(np.concatenate([np.zeros(0, int), *keys]))

        self.diagonal = self._new(self.node_count)
        # |V_a - V_b|^2 / 2 stands for Re W_ab, since a branch of low impedance would cancel nearly all of that.
        self.apart, self.imaginary = self._new(len(self.pair_keys)), self._new(len(self.pair_keys))
        self.p, self.q = self._new(len(problem.sources)), self._new(len(problem.sources))
        # By limit: its soft elements, and side x element, the columns of what they pass it by.
        self.slacks: dict[str, tuple[Ints, Ints]] = {}
        for name, limit in problem.limits.items():
            soft = np.flatnonzero(limit.soft_range(problem, grid))
            self.slacks[name] = soft, np.array([self._new(len(soft)) for kind in limit.kinds if kind])
        by_current = self.slacks["rating"][0][grid.rating_is_current[self.slacks["rating"][0]]]
        rated_ends = np.r_[grid.from_bus[by_current], grid.to_bus[by_current]]
        self.magnitude_buses = np.union1d(rated_ends, problem.dependent_buses[0])
        self.magnitude = self._new(len(self.magnitude_buses))  # |V|
        self.one = self._new(int(len(problem.cost_terms) > 1))  # held at 1, for the constant part of a cost
        priced = problem.cost_term(ReactiveEnergy)
        self.sized_sources = priced.at if priced else np.zeros(0, int)
        self.q_size = self._new(len(self.sized_sources))  # |Q|
        self.width = problem.allowed.shape[2]
        counts = np.array([device.count for device in problem.devices], int)
        self.shares = np.flatnonzero(np.arange(self.width) < counts[:, None])
        self.share_column = np.zeros(len(counts) * self.width, int)
        self.share_column[self.shares] = self._new(len(self.shares))

        # Parallel transformers of one device share their block.
        blocks = [(tap.device, int(grid.from_bus[tap.at]), int(grid.to_bus[tap.at])) for tap in grid.taps]
        block_number = {block: k for k, block in enumerate(dict.fromkeys(blocks))}
        self.tap_parts = self._parts(list(block_number), 2, 4)
        self.bank_parts = self._parts([(bank.device, bank.at) for bank in grid.banks], 1, 1)
        self.is_narrowed = injections is not None
        self.injection_box = injection_box(problem, grid) if injections is None else injections
        self.host_end = host_ends(grid)
        self.junctions = find_junctions(grid, self.host_end, self.injection_box, reach)
        # Products of two currents, each over the root of its admittance: (real, imaginary) x junction x pair.
        self.products = [
            self._new(len(j.bus) * j.current_count * (j.current_count - 1)).reshape(2, len(j.bus), -1)
            for j in self.junctions
        ]
        self.pieces = self._pieces([block_number[block] for block in blocks])

    def column(self, columns: Ints) -> Linear:
        size = len(columns)
        return sp.csr_array((np.ones(size), columns, np.arange(size + 1)), shape=(size, self.count))

    def share(self, shares: Ints) -> Linear:
        return self.column(self.share_column[shares])

    def shares_of(self, device: int) -> Ints:
        return device * self.width + np.arange(self.problem.devices[device].count)

    def node_entries(self, a: Ints, b: Ints) -> Linear:
        """W[a, b] for nodes that share a clique."""
        off = np.flatnonzero(a != b)
        pair = np.searchsorted(self.pair_keys, self._key(a[off], b[off]))
        rows = np.arange(len(a))
        values = np.r_[np.full(2 * len(a), 0.5), np.full(len(off), -1.0), np.where(a[off] < b[off], 1j, -1j)]
        places = (
            np.r_[rows, rows, off, off],
            np.r_[self.diagonal[a], self.diagonal[b], self.apart[pair], self.imaginary[pair]],
        )
        return sp.csr_array((values, places), shape=(len(a), self.count))

    def share_a_clique(self, a: Ints, b: Ints) -> Bools:
        """For buses."""
        return (self.node[a] == self.node[b]) | np.isin(self._key(self.node[a], self.node[b]), self.pair_keys)

    def entries(self, a: Ints, b: Ints) -> Linear:
        """V_a conj(V_b) for buses."""
        return scaled(self.turn[a] * self.turn[b].conj(), self.node_entries(self.node[a], self.node[b]))

    def squares(self, buses: Ints) -> Linear:
        """|V|^2 at buses."""
        return scaled(np.abs(self.turn[buses]) ** 2, self.column(self.diagonal[self.node[buses]]))

    def magnitudes(self) -> Linear:
        """|V| by bus; empty where no constraint needs it."""
        return summed(self.magnitude_buses, self.grid.bus_count, self.column(self.magnitude))

    def slack(self, name: str, side: int) -> Linear:
        """By element, how far this side (0 lower, 1 upper) of the limit is passed; empty where it is hard."""
        (soft, columns), count = self.slacks[name], len(self.problem.limits[name].elements(self.problem, self.grid))
        return summed(soft, count, self.column(columns[-side]))

    @cached_property
    def is_bounded_by_devices(self) -> Bools:
        """By node: the shares of a device keep its voltage within limits already."""
        buses = np.r_[
            [tap.at for tap in self.grid.voltage_taps], self.tap_parts.buses.ravel(), self.bank_parts.buses[0]
        ]
        return np.isin(np.arange(self.node_count), self.node[buses.astype(int)])

    def block_entries(self, parts: Ints) -> tuple[Linear, Linear, Linear]:
        w_from, w_to, real, imaginary = (self.column(columns) for columns in self.tap_parts.columns[:, parts])
        return w_from, w_to, real + 1j * imaginary

    @cached_property
    def bundled_admittance(self) -> Complexes:
        """The pieces' admittances, where a host's include those of the branches in parallel with it."""
        own, count = self.pieces.admittance, len(self.grid.pi)
        bundled = own.copy()
        for branch in np.flatnonzero(self.host_end[:count] != np.arange(count)):
            is_reversed, host = divmod(self.host_end[branch], count)
            bundled[:, self.pieces.branch == host] += own[:: -1 if is_reversed else 1, self.pieces.branch == branch]
        return bundled

    @cached_property
    def end_admittances(self) -> Floats:
        """2 (own end, far end) x branch end: the largest, over positions, that the end's current has."""
        largest = np.full((4, len(self.grid.pi)), 1e-6)  # parallel branches can cancel
        np.maximum.at(largest.T, self.pieces.branch, np.abs(self.bundled_admittance).T)
        return np.array([np.r_[largest[0], largest[3]], np.r_[largest[1], largest[2]]])

    def block_turns(self) -> tuple[Complexes, Floats]:
        """For each tap part, the ratio and the impedance of a branch that it serves."""
        pi = np.zeros((len(self.tap_parts.whole), 8))
        pi[self._piece_parts] = self.pieces.pi[~self.pieces.is_fixed]
        return pi[:, RATIO] * np.exp(1j * pi[:, SHIFT]), np.hypot(pi[:, R], pi[:, X])

    def _key(self, a: Ints, b: Ints) -> Ints:
        return np.minimum(a, b) * self.node_count + np.maximum(a, b)

    def _new(self, size: int) -> Ints:
        self.count += size
        return np.arange(self.count - size, self.count)

    def _parts(self, wholes: list, bus_count: int, column_count: int) -> Parts:
        rows = [(k, share, *buses) for k, (device, *buses) in enumerate(wholes) for share in self.shares_of(device)]
        table = np.array(rows, int).reshape(-1, 2 + bus_count).T
        return Parts(table[0], table[1], table[2:], self._new(column_count * len(rows)).reshape(column_count, -1))

    def _pieces(self, block_of_tap: list[int]) -> Pieces:
        grid = self.grid
        fixed = np.setdiff1d(np.arange(len(grid.pi)), [tap.at for tap in grid.taps])
        firsts = self.tap_parts.firsts
        parts = [firsts[block] + np.arange(len(tap.values)) for tap, block in zip(grid.taps, block_of_tap, strict=True)]
        self._piece_parts = np.concatenate([np.zeros(0, int), *parts])
        pi = np.concatenate([grid.pi[fixed], *(tap.values for tap in grid.taps)])
        f, t = grid.from_bus[fixed], grid.to_bus[fixed]
        whole = self.squares(f), self.squares(t), self.entries(f, t), sp.csr_array((len(fixed), self.count))
        split = *self.block_entries(self._piece_parts), self.share(self.tap_parts.share[self._piece_parts])
        w_from, w_to, w_across, share = (sp.vstack(pair, format="csr") for pair in zip(whole, split, strict=True))
        branch = np.concatenate([fixed, *(np.full(len(tap.values), tap.at) for tap in grid.taps)])
        return Pieces(
            branch, pi, branch_admittances(pi), w_from, w_to, w_across, share, np.arange(len(pi)) < len(fixed)
        )


def _nodes(grid: Grid) -> tuple[Ints, Complexes, Ints, Ints]:
    """V[bus] = turn[bus] * U[node[bus]], a bus for each node, and pairs of references whose angles are tied.

    The turn takes out the transformers' vector groups. An island's references of fixed magnitude are one node,
    since their block of W would otherwise have no interior.
    """
    leader = np.arange(grid.bus_count)
    turn = np.exp(1j * grid.start_angle)
    first: dict[int, int] = {}
    first_fixed: dict[int, int] = {}
    tied = []
    for bus in grid.references.tolist():
        island = int(grid.island[bus])
        if grid.vm_min[bus] == grid.vm_max[bus] and all(tap.at != bus for tap in grid.voltage_taps):
            leader[bus] = first_fixed.setdefault(island, bus)
            turn[bus] *= grid.vm_max[bus] / grid.vm_max[leader[bus]]
        if leader[bus] == bus and first.setdefault(island, bus) != bus:
            tied.append((first[island], bus))
    node_bus, node = np.unique(leader, return_inverse=True)
    return node, turn, node_bus, np.array(tied, int).reshape(-1, 2)
