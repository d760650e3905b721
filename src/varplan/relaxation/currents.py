"""The constraints that hold back false current. Every AC solution keeps them, and the paper's relaxation need not."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from varplan.relaxation.cones import ROOT_TWO, Kind
from varplan.relaxation.junctions import Reach, injection_caps
from varplan.relaxation.meshed import largest_currents
from varplan.relaxation.radial import current_caps, find_spurs, tempted_branches
from varplan.relaxation.rows import Rows, current_squares, piece_flows, second_order, sent_power
from varplan.relaxation.variables import Linear, Variables, scaled, summed


def _at_host_ends(v: Variables) -> tuple[Linear, Linear]:
    """By branch end, the power and the squared current, with those of the branches that it stands for."""
    branch_count = len(v.grid.pi)
    end = np.r_[v.pieces.branch, v.pieces.branch + branch_count]
    flow = summed(v.host_end[end], 2 * branch_count, sp.vstack(piece_flows(v), format="csr"))
    by_piece = [current_squares(v, *v.bundled_admittance[k : k + 2]) for k in (0, 2)]
    return flow, summed(end, 2 * branch_count, sp.vstack(by_piece, format="csr"))


def current_limits(v: Variables) -> Iterator[Rows]:
    """At each tap position: current ratings, and the current that a power rating allows at the lowest voltage."""
    grid, pieces, soft_range = v.grid, v.pieces, v.problem.limits["rating"].soft_range(v.problem, v.grid)
    for end in (0, 1) if np.isfinite(grid.rating).any() else ():
        y_from, y_to = pieces.admittance[2 * end : 2 * end + 2]
        vm_min = grid.vm_min[(grid.from_bus, grid.to_bus)[end]]
        lowest = np.where(grid.rating_is_current, 1.0, vm_min)[pieces.branch]
        lowest *= ((vm_min > 0) | (soft_range == 0))[pieces.branch]
        rated = np.isfinite(grid.rating[end, pieces.branch]) & (lowest > 0)
        limit = (grid.rating[end, pieces.branch][rated] / lowest[rated]) ** 2
        weight = 1 / np.maximum(np.abs(y_to[rated]), limit)
        room = scaled(limit, pieces.share[rated]) - current_squares(v, y_from, y_to)[rated]
        if soft_range.any():  # an overload e adds at most e / V to the current, whose square lies under its chord
            branch = pieces.branch[rated]
            chord = (2 * np.sqrt(limit) + soft_range[branch] / vm_min[branch]) / vm_min[branch]
            room += scaled(chord, v.slack("rating", 1)[branch])
        yield Rows(Kind.NONNEGATIVE, scaled(weight, room), weight * limit * pieces.is_fixed[rated])


def radial_currents(v: Variables) -> Iterator[Rows]:
    """See `radial`."""
    if not ((tempted := tempted_branches(v)).any() and len((spurs := find_spurs(v, tempted)).ends)):
        return
    flow, square = (by_end[spurs.ends] for by_end in _at_host_ends(v))
    weight, terms = 1 / v.end_admittances[1, spurs.ends], (flow.real, flow.imag, v.squares(spurs.bus))
    for slopes, height in current_caps(spurs.box, np.array([v.grid.vm_min, v.grid.vm_max])[:, spurs.bus] ** 2):
        cap = tuple(zip(weight * slopes, terms, strict=True))
        yield Rows(Kind.NONNEGATIVE, scaled(-weight, square), weight * height, by_period=cap)


def meshed_currents(v: Variables) -> Iterator[Rows]:
    """See `meshed`."""
    if v.reach == Reach.EVERYWHERE and tempted_branches(v).any():
        weight, square = 1 / np.abs(v.pieces.admittance[1]), current_squares(v, *v.pieces.admittance[:2])
        yield Rows(Kind.NONNEGATIVE, scaled(-weight, square), weight * largest_currents(v) ** 2)


def junction_currents(v: Variables) -> Iterator[Rows]:
    """See `junctions`."""
    if not v.junctions:
        return
    grid, (flow, square) = v.grid, _at_host_ends(v)
    for junctions, (real, imaginary) in zip(v.junctions, v.products, strict=True):
        count, bus, terminals = junctions.current_count, junctions.bus, junctions.terminals.T
        root = np.sqrt(v.end_admittances[1, terminals])
        pairs = list(zip(*np.triu_indices(count, 1), strict=True))
        total = sum(square[ends] for ends in terminals[:count])
        total += sum(scaled(2 * root[a] * root[b], v.column(real[:, k])) for k, (a, b) in enumerate(pairs))
        if count > 1:
            powers = [scaled(ROOT_TWO / root[k], flow[terminals[k]]) for k in range(count)]
            entries = [v.squares(bus), *(scaled(root[k] ** -2, square[terminals[k]]) for k in range(count))]
            for part, columns in ((np.real, real), (np.imag, imaginary)):
                entries += [*map(part, powers), *(ROOT_TWO * v.column(column) for column in columns.T)]
            yield Rows(Kind.HERMITIAN, second_order(*entries), size=count + 1)
        weight = root.max(axis=0) ** -2
        if junctions.is_closed:
            yield Rows(Kind.ZERO, scaled(weight, total - square[terminals[-1]]))
            continue
        sent = sum(flow[ends] for ends in terminals)
        limits = np.array([grid.vm_min[bus], grid.vm_max[bus]]) ** 2
        for slopes, height in injection_caps(v.injection_box[..., bus], limits, v.reach):
            cap = sum(
                scaled(slope, term) for slope, term in zip(slopes, (sent.real, sent.imag, v.squares(bus)), strict=True)
            )
            yield Rows(Kind.NONNEGATIVE, scaled(weight, cap - total), weight * height)


def junction_products(v: Variables) -> Iterator[Rows]:
    """Where W has the entry between two neighbours of a junction, it gives the product of their currents too.

    Without that, false current can circle a mesh unseen, since it need not have the same phase in W and at junctions.
    """
    grid, fixed, count = v.grid, v.pieces.is_fixed, len(v.grid.pi)
    admittance = np.full((4, count), np.nan, complex)
    admittance[:, v.pieces.branch[fixed]] = v.bundled_admittance[:, fixed]
    own, far = admittance[[0, 3]].ravel(), admittance[[1, 2]].ravel()
    here, there = np.r_[grid.from_bus, grid.to_bus], np.r_[grid.to_bus, grid.from_bus]
    for junctions, (real, imaginary) in zip(v.junctions if v.has_stars else (), v.products, strict=False):
        a, b = (junctions.terminals[:, ends].ravel() for ends in np.triu_indices(junctions.current_count, 1))
        if not (known := np.isfinite(own[a] * own[b]) & v.share_a_clique(there[a], there[b])).any():
            continue
        a, b = a[known], b[known]
        weight = (v.end_admittances[1, a] * v.end_admittances[1, b]) ** -0.5
        terms = [(own[a], here[a]), (far[a], there[a])], [(own[b], here[b]), (far[b], there[b])]
        products = sum(scaled(weight * y * z.conj(), v.entries(i, j)) for y, i in terms[0] for z, j in terms[1])
        yield Rows(Kind.ZERO, products.real - v.column(real.ravel()[known]))
        yield Rows(Kind.ZERO, products.imag - v.column(imaginary.ravel()[known]))


def narrowed_injections(v: Variables) -> Iterator[Rows]:
    """See `tightening`."""
    sent = sent_power(v) if v.is_narrowed else None
    for part, (low, high) in zip(() if sent is None else (sent.real, sent.imag), v.injection_box, strict=False):
        is_ranged = low[0] < high[0]
        yield Rows(Kind.NONNEGATIVE, part[is_ranged], -low[:, is_ranged])
        yield Rows(Kind.NONNEGATIVE, -part[is_ranged], high[:, is_ranged])


CURRENTS = (current_limits, radial_currents, meshed_currents, junction_currents, junction_products, narrowed_injections)
