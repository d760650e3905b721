"""The relaxation's constraints for one period, under the declared names. Equation numbers are the paper's."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from varplan.model.arrays import Floats, Ints
from varplan.model.limits import Curtailment, ExchangeBand
from varplan.model.problem import G_FROM, G_TO, R, Steps
from varplan.model.reserve import ReactiveReserve
from varplan.relaxation.cones import ROOT_TWO, Cones, Kind
from varplan.relaxation.junctions import Reach, injection_box, injection_caps
from varplan.relaxation.meshed import largest_currents
from varplan.relaxation.radial import current_caps, find_spurs, tempted_branches
from varplan.relaxation.rows import Rows, current_squares, piece_flows, second_order
from varplan.relaxation.variables import Linear, Parts, Variables, scaled, summed


def _by_share(v: Variables, family: tuple[Steps, ...]) -> tuple[Ints, Ints, np.ndarray]:
    """For each of the family's members at each position: its number, its share and its value."""
    member = np.repeat(np.arange(len(family)), [len(steps.values) for steps in family])
    share = np.concatenate([np.zeros(0, int), *(v.shares_of(steps.device) for steps in family)])
    return member, share, np.concatenate([np.zeros(0), *(steps.values for steps in family)])


def _buses(family: tuple[Steps, ...]) -> Ints:
    return np.array([steps.at for steps in family], int)


def balance(v: Variables) -> Iterator[Rows]:
    """Eq. 48 and 49."""
    grid, n = v.grid, v.grid.bus_count
    flow_from, flow_to = piece_flows(v)
    member, share, power = _by_share(v, grid.injections)
    admittance = _by_share(v, grid.banks)[2]
    supplied = (
        summed(v.problem.sources.bus, n, v.column(v.p) + 1j * v.column(v.q))
        + summed(_buses(grid.injections)[member], n, scaled(power, v.share(share)))
        - summed(v.bank_parts.buses[0], n, scaled(admittance.conj(), v.column(v.bank_parts.columns[0])))
        - scaled(grid.shunt.conj(), v.squares(np.arange(n)))
        - summed(grid.from_bus[v.pieces.branch], n, flow_from)
        - summed(grid.to_bus[v.pieces.branch], n, flow_to)
    )
    demand, parts = v.problem.demand, v.problem.demand_parts
    for part in (np.real, np.imag):
        if parts is None:
            yield Rows(Kind.ZERO, part(supplied), -part(demand))
        else:
            drawn = (-part(parts[0]), v.magnitudes()), (-part(parts[1]), v.squares(np.arange(n)))
            yield Rows(Kind.ZERO, part(supplied), part(parts.sum(axis=0) - demand), by_period=drawn)


def one_position(v: Variables) -> Iterator[Rows]:
    """Eq. 17 and 19: a device's shares cover its range, and sum to 1."""
    total = summed(v.shares // v.width, len(v.problem.devices), v.share(v.shares))
    yield Rows(Kind.ZERO, total, -1.0, local=True)


def tap_voltage(v: Variables) -> Iterator[Rows]:
    """Eq. 51."""
    member, share, vm = _by_share(v, v.grid.voltage_taps)
    chosen = summed(member, len(v.grid.voltage_taps), scaled(vm**2, v.share(share)))
    yield Rows(Kind.ZERO, v.squares(_buses(v.grid.voltage_taps)) - chosen)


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


def _at_host_ends(v: Variables) -> tuple[Linear, Linear]:
    """By branch end, the power and the squared current, with those of the branches that it stands for."""
    branch_count = len(v.grid.pi)
    end = np.r_[v.pieces.branch, v.pieces.branch + branch_count]
    flow = summed(v.host_end[end], 2 * branch_count, sp.vstack(piece_flows(v), format="csr"))
    by_piece = [current_squares(v, *v.bundled_admittance[k : k + 2]) for k in (0, 2)]
    return flow, summed(end, 2 * branch_count, sp.vstack(by_piece, format="csr"))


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


def sent_power(v: Variables) -> Linear:
    """By bus, into its branches."""
    ends = np.r_[v.grid.from_bus[v.pieces.branch], v.grid.to_bus[v.pieces.branch]]
    return summed(ends, v.grid.bus_count, sp.vstack(piece_flows(v), format="csr"))


def narrowed_injections(v: Variables) -> Iterator[Rows]:
    """See `tightening`."""
    sent = sent_power(v) if v.is_narrowed else None
    for part, (low, high) in zip(() if sent is None else (sent.real, sent.imag), v.injection_box, strict=False):
        is_ranged = low[0] < high[0]
        yield Rows(Kind.NONNEGATIVE, part[is_ranged], -low[:, is_ranged])
        yield Rows(Kind.NONNEGATIVE, -part[is_ranged], high[:, is_ranged])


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


def rating(v: Variables) -> Iterator[Rows]:
    """Eq. 56, on the flow at both ends of each branch. A soft current rating allows its power times |V|."""
    grid = v.grid
    by_power = np.isfinite(grid.rating) & (
        ~grid.rating_is_current | (v.problem.limits["rating"].soft_range(v.problem, grid) > 0)
    )
    for end, flow in enumerate(piece_flows(v) if by_power.any() else ()):
        rated, bus = by_power[end], (grid.from_bus, grid.to_bus)[end]
        total, rating = summed(v.pieces.branch, len(grid.pi), flow)[rated], grid.rating[end, rated]
        room = v.slack("rating", 1)[rated] + scaled(rating * grid.rating_is_current[rated], v.magnitudes()[bus[rated]])
        constant = np.outer(rating * ~grid.rating_is_current[rated], [1.0, 0.0, 0.0]).ravel()
        yield Rows(Kind.SECOND_ORDER, second_order(room, total.real, total.imag), constant, size=3)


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


def angle(v: Variables) -> Iterator[Rows]:
    """Where the range is convex."""
    grid, pieces = v.grid, v.pieces
    low, high = np.maximum(grid.angle_min, -np.pi)[pieces.branch], np.minimum(grid.angle_max, np.pi)[pieces.branch]
    convex = high - low <= np.pi
    if convex.any():
        yield Rows(Kind.NONNEGATIVE, scaled(np.exp(-1j * low), pieces.w_across).imag[convex])
        yield Rows(Kind.NONNEGATIVE, -scaled(np.exp(-1j * high), pieces.w_across).imag[convex])


def reference(v: Variables) -> Iterator[Rows]:
    """The references of one island keep their angles to each other."""
    grid = v.grid
    if len(v.tied):
        a, b = v.tied.T
        across = v.node_entries(v.node[a], v.node[b])
        yield Rows(Kind.ZERO, across.imag)
        # Re W = |V_a| |V_b| lies above both McCormick planes, with each |V| above its secant in |V|^2.
        for corner in (grid.vm_min, grid.vm_max):
            row, constant = across.real, corner[a] * corner[b]
            for bus, factor in ((a, corner[b]), (b, corner[a])):
                span = grid.vm_min[bus] + grid.vm_max[bus]
                row = row - scaled(factor / span, v.squares(bus))
                constant = constant - factor * grid.vm_min[bus] * grid.vm_max[bus] / span
            yield Rows(Kind.NONNEGATIVE, row, constant)


def _upper_bound(v: Variables, columns: Ints, upper: Floats) -> Rows:
    """The lower one is the column's own."""
    return Rows(Kind.NONNEGATIVE, -v.column(columns), upper, local=True)


def voltage(v: Variables) -> Iterator[Rows]:
    """Eq. 50; and for soft limits, linear rows that every voltage satisfies with its true violation."""
    grid, unbounded, soft = v.grid, ~v.is_bounded_by_devices, v.slacks["voltage"][0]
    yield _upper_bound(v, v.diagonal[unbounded], grid.vm_max[v.node_bus[unbounded]] ** 2)
    if len(soft):
        low, high, square = grid.soft_vm_min[soft], grid.soft_vm_max[soft], v.squares(soft)
        yield Rows(Kind.NONNEGATIVE, square + scaled(2 * low, v.slack("voltage", 0)[soft]), -(low**2))
        yield Rows(Kind.NONNEGATIVE, scaled(high + grid.vm_max[soft], v.slack("voltage", 1)[soft]) - square, high**2)


def active_power(v: Variables) -> Iterator[Rows]:
    yield _upper_bound(v, v.p, v.problem.sources.p_max)


def reactive_power(v: Variables) -> Iterator[Rows]:
    """The box of eq. 4, 8 and 9, and the capability's convex hull."""
    sources = v.problem.sources
    yield _upper_bound(v, v.q, sources.q_max)
    if len(at := sources.plane_source):
        terms = v.column(v.p[at]), v.column(v.q[at]), v.squares(sources.bus[at])
        used = sum(scaled(weight, term) for weight, term in zip(sources.planes.T, terms, strict=True))
        yield Rows(Kind.NONNEGATIVE, -used, sources.hull_limit)


def apparent_power(v: Variables) -> Iterator[Rows]:
    if len(at := v.problem.sources.on_circle):
        p, q = v.column(v.p[at]), v.column(v.q[at])
        constant = np.outer(v.problem.sources.s_max[at], [1.0, 0.0, 0.0]).ravel()
        yield Rows(Kind.SECOND_ORDER, second_order(0 * p, p, q), constant, size=3)


def exchange(v: Variables) -> Iterator[Rows]:
    """A power factor's band grows with |P|, which is not convex, so it stands as two bounds that are linear.

    P is the loss and a rest of known range. So |P| <= P + 2 max(0, -least rest), which is exact on import, and
    |P| <= -P + 2 loss + 2 max(0, most rest).
    """
    if not isinstance(band := v.problem.limits.get("exchange"), ExchangeBand):
        return
    p, q = (sp.csr_array(band.members) @ v.column(columns) for columns in (v.p, v.q))
    for side, sign in enumerate((1.0, -1.0)):
        room, end, slope = sign * q + v.slack("exchange", side), -sign * band.band[side], band.slopes[side]
        yield Rows(Kind.NONNEGATIVE, room[slope == 0], end[:, slope == 0])
        is_passive = (v.pieces.pi[:, [R, G_FROM, G_TO]] >= 0).all()  # or the loss is not known to be positive
        for k in np.flatnonzero(slope * is_passive):
            most, least = -injection_box(v.problem, v.grid, band.members[k] == 0)[0].sum(axis=2)
            for size, rest in ((p[[k]], -least), (2 * loss(v) - p[[k]], most)):
                constant = end[:, k] + 2 * slope[k] * np.maximum(rest, 0.0)
                yield Rows(Kind.NONNEGATIVE, room[[k]] + slope[k] * size, constant[:, None])


def reactive_sizes(v: Variables) -> Iterator[Rows]:
    for sign in (1.0, -1.0) if len(v.q_size) else ():
        yield Rows(Kind.NONNEGATIVE, v.column(v.q_size) + sign * v.column(v.q[v.sized_sources]))


def reserve(v: Variables) -> Iterator[Rows]:
    """Against the most that each member could give at any P and voltage."""
    if isinstance(limit := v.problem.limits.get("reserve"), ReactiveReserve):
        low, high = v.problem.sources.reactive_box(v.grid)[:, :, None]
        most = np.where(limit.members > 0, np.where(limit.direction[:, None] > 0, high, -low), 0.0).sum(axis=2)
        used = sp.csr_array(limit.direction[:, None] * limit.members) @ v.column(v.q)
        yield Rows(Kind.NONNEGATIVE, -used, most - limit.least)


def loss(v: Variables) -> Linear:
    """Eq. 43."""
    return sp.csr_array((sum(flow.real.sum(axis=0) for flow in piece_flows(v)) + np.zeros(v.count))[None])


def load_energy(v: Variables) -> Linear:
    by_current, by_impedance = v.problem.dependent_buses
    return sp.vstack([v.column(v.one), v.magnitudes()[by_current], v.squares(by_impedance)], format="csr")


def reactive_energy(v: Variables) -> Linear:
    return v.column(v.q_size)


def curtailment(v: Variables) -> Linear:
    term = v.problem.cost_term(Curtailment)
    assert term
    return v.column(np.r_[v.one, v.p[term.at]])


def offer(v: Variables) -> Linear:
    return v.column(v.q)


CONSTRAINTS = (
    *(balance, reference, tap_voltage, voltage, rating, angle, reactive_power, active_power, apparent_power),
    exchange,
    reserve,
    *(
        one_position,
        switched_admittances,
        ratio_taps,
        voltage_magnitudes,
        reactive_sizes,
    ),  # what the lifted variables mean
    *(
        semidefinite_cliques,
        current_limits,
        radial_currents,
        meshed_currents,
        junction_currents,
        junction_products,
        narrowed_injections,
    ),  # what every AC solution keeps besides
)
COSTS = {cost.__name__: cost for cost in (loss, load_energy, reactive_energy, curtailment, offer)}


def stack_rows(families: list[Rows]) -> tuple[Linear, tuple[Cones, ...]]:
    matrix = sp.vstack([rows.matrix for rows in families], format="csr")
    matrix.sum_duplicates()  # scipy would else reorder it on some later use, and change the last bits of answers
    matrix.eliminate_zeros()
    cones: list[Cones] = []
    for rows in families:
        number = rows.matrix.shape[0] // Cones(rows.kind, rows.size, 1).rows_each
        if cones and cones[-1][:2] == (rows.kind, rows.size):
            number += cones.pop().number
        cones.append(Cones(rows.kind, rows.size, number))
    return matrix, tuple(cones)
