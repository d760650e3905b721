"""The constraints that say what the lifted variables mean. Equation numbers are the paper's."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from varplan.relaxation.cones import ROOT_TWO, Kind
from varplan.relaxation.rows import Rows, second_order
from varplan.relaxation.variables import Parts, Variables, scaled, summed


def one_position(v: Variables) -> Iterator[Rows]:
    """Eq. 17 and 19: a device's shares cover its range, and sum to 1."""
    total = summed(v.shares // v.width, len(v.problem.devices), v.share(v.shares))
    yield Rows(Kind.ZERO, total, -1.0, local=True)


def _split_squares(v: Variables, parts: Parts, end: int) -> Iterator[Rows]:
    """The parts of |V|^2 sum to it, and each keeps the voltage limits in proportion to its share."""
    buses, part, share = parts.buses[end], v.column(parts.columns[end]), v.share(parts.share)
    low, high = v.grid.vm_min[buses] ** 2, v.grid.vm_max[buses] ** 2
    over_floor, band = part - scaled(low, share), low < high
    total = summed(parts.whole, len(parts.firsts), part) - v.squares(buses[parts.firsts])
    yield Rows(Kind.ZERO, total[band[parts.firsts]])
    yield Rows(Kind.ZERO, over_floor[~band], local=True)
    yield Rows(Kind.NONNEGATIVE, over_floor[band], local=True)
    yield Rows(Kind.NONNEGATIVE, (scaled(high, share) - part)[band], local=True)


def switched_admittances(v: Variables) -> Iterator[Rows]:
    yield from _split_squares(v, v.bank_parts, 0)


def ratio_taps(v: Variables) -> Iterator[Rows]:
    """A tapped branch's block of W is a sum of semidefinite blocks, one a position."""
    parts = v.tap_parts
    yield from _split_squares(v, parts, 0)
    yield from _split_squares(v, parts, 1)
    w_from, w_to, w_across = v.block_entries(np.arange(len(parts.whole)))
    total = summed(parts.whole, len(parts.firsts), w_across) - v.entries(*parts.buses[:, parts.firsts])
    yield Rows(Kind.ZERO, total.real)
    yield Rows(Kind.ZERO, total.imag)
    # In the basis V_to, (V_from / ratio - V_to) / sqrt|z|, as for the cliques.
    turn, impedance = v.block_turns()
    inner_across = scaled(1 / turn, w_across)
    drop = scaled(1 / impedance, scaled(1 / np.abs(turn) ** 2, w_from) + w_to - 2 * inner_across.real)
    mixed = scaled(impedance**-0.5, inner_across - w_to)
    cone = second_order(w_to + drop, w_to - drop, 2 * mixed.real, 2 * mixed.imag)
    yield Rows(Kind.SECOND_ORDER, cone, size=4, local=True)


def voltage_magnitudes(v: Variables) -> Iterator[Rows]:
    """|V| lies under the root of W's diagonal and, where a load draws by it, above the root's chord."""
    if len(v.magnitude):
        square, constant = v.squares(v.magnitude_buses), np.tile([1.0, -1.0, 0.0], len(v.magnitude))
        yield Rows(Kind.SECOND_ORDER, second_order(square, square, 2 * v.column(v.magnitude)), constant, size=3)
    grid, at = v.grid, v.problem.dependent_buses[0]
    if len(at := at[grid.vm_min[at] < grid.vm_max[at]]):
        low, high = grid.vm_min[at], grid.vm_max[at]
        yield Rows(Kind.NONNEGATIVE, scaled(low + high, v.magnitudes()[at]) - v.squares(at), -low * high)
    if len(at := np.intersect1d(at, v.slacks["voltage"][0])):
        # (V - low) (high - V) is negative beyond a soft limit, but by no more than the violation times this reach.
        low, high = grid.soft_vm_min[at], grid.soft_vm_max[at]
        beyond = scaled(high - grid.vm_min[at], v.slack("voltage", 0)[at])
        beyond += scaled(grid.vm_max[at] - low, v.slack("voltage", 1)[at])
        yield Rows(Kind.NONNEGATIVE, scaled(low + high, v.magnitudes()[at]) - v.squares(at) + beyond, -low * high)


def reactive_sizes(v: Variables) -> Iterator[Rows]:
    for sign in (1.0, -1.0) if len(v.q_size) else ():
        yield Rows(Kind.NONNEGATIVE, v.column(v.q_size) + sign * v.column(v.q[v.sized_sources]))


def semidefinite_cliques(v: Variables) -> Iterator[Rows]:
    """Eq. 57 without the rank, clique by clique, in the basis V_root, (V_i - V_parent) / sqrt|z|."""
    for cliques in v.cliques:
        count, size = cliques.nodes.shape
        weight = cliques.impedance**-0.5
        terms = (cliques.nodes, weight), (cliques.parent, np.where(np.arange(size) > 0, -weight, 0.0))
        above = np.triu_indices(size, 1)
        a, b = np.r_[np.arange(size), above[0], above[0]], np.r_[np.arange(size), above[1], above[1]]
        part = np.r_[np.ones(size), np.repeat([ROOT_TWO, -1j * ROOT_TWO], len(above[0]))]
        rows = sum(
            scaled((left[:, a] * right[:, b] * part).ravel(), v.node_entries(i[:, a].ravel(), j[:, b].ravel())).real
            for i, left in terms
            for j, right in terms
        )
        if size > 2:
            yield Rows(Kind.HERMITIAN, rows, size=size)
        else:
            as_cone = np.array([[1, 1, 0, 0], [1, -1, 0, 0], [0, 0, ROOT_TWO, 0], [0, 0, 0, ROOT_TWO]])
            yield Rows(Kind.SECOND_ORDER, sp.kron(sp.eye_array(count), as_cone, format="csr") @ rows, size=4)


LIFTING = (one_position, switched_admittances, ratio_taps, voltage_magnitudes, reactive_sizes, semidefinite_cliques)
