"""The relaxation's constraints for one period, under the declared names. Equation numbers are the paper's."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from varplan.model.arrays import Floats, Ints
from varplan.model.limits import Curtailment, ExchangeBand
from varplan.model.problem import G_FROM, G_TO, R, Steps
from varplan.model.reserve import ReactiveReserve
from varplan.relaxation.cones import Kind
from varplan.relaxation.currents import CURRENTS
from varplan.relaxation.junctions import injection_box
from varplan.relaxation.lifting import LIFTING
from varplan.relaxation.rows import Rows, piece_flows, second_order
from varplan.relaxation.variables import Linear, Variables, scaled, summed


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


def tap_voltage(v: Variables) -> Iterator[Rows]:
    """Eq. 51."""
    member, share, vm = _by_share(v, v.grid.voltage_taps)
    chosen = summed(member, len(v.grid.voltage_taps), scaled(vm**2, v.share(share)))
    yield Rows(Kind.ZERO, v.squares(_buses(v.grid.voltage_taps)) - chosen)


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
    *(exchange, reserve, *LIFTING, *CURRENTS),
)
COSTS = {cost.__name__: cost for cost in (loss, load_energy, reactive_energy, curtailment, offer)}
