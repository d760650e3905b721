"""The local optimiser's constraints and costs, under the names that the declarations and the relaxation use."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from varplan.ac.formulation import Bounds, Formulation, Rows, sum_at, take
from varplan.model.limits import Curtailment, ExchangeBand, ReactiveEnergy
from varplan.model.problem import SOFT_RANGE_PU
from varplan.model.reserve import ReactiveReserve

Constraint = Iterator[Rows | Bounds]  # with at most one Rows


def balance(f: Formulation) -> Constraint:
    """Eq. 14 at the energised buses: P, then Q. A diagnosis may add power."""
    grid, bus, n = f.grid, f.problem.sources.bus, f.grid.bus_count
    ends, live = np.r_[grid.from_bus, grid.to_bus], np.flatnonzero(grid.energised)
    active = sum_at(bus, n, f.p) - f.shunt_g * f.vm**2 - sum_at(ends, n, f.flow_p)
    reactive = sum_at(bus, n, f.q) + f.shunt_b * f.vm**2 + f.injected_q - sum_at(ends, n, f.flow_q)
    if (parts := f.problem.demand_parts) is not None:
        for power, (part, at) in enumerate(zip(parts, f.problem.dependent_buses, strict=True), 1):
            growth = take(f.vm, at) ** power - 1
            active -= sum_at(at, n, f.periodic(f"demand_p{power}", part.real[:, at]) * growth)
            reactive -= sum_at(at, n, f.periodic(f"demand_q{power}", part.imag[:, at]) * growth)
    supplied = ca.vertcat(take(active, live), take(reactive, live))
    if f.eased:
        supplied += f.x.symbol("balance_up", 2 * len(live)) - f.x.symbol("balance_down", 2 * len(live))
    demand = np.c_[f.problem.demand[:, live].real, f.problem.demand[:, live].imag]
    yield Rows(supplied, demand, demand)


def reference(f: Formulation) -> Constraint:
    held = ~f.grid.energised
    held[f.grid.references] = True
    yield Bounds("va", np.where(held, f.grid.start_angle, -np.inf), np.where(held, f.grid.start_angle, np.inf))


def tap_voltage(f: Formulation) -> Constraint:
    """Eq. 1."""
    yield Rows(take(f.vm - f.tap_vm, np.array([tap.at for tap in f.grid.voltage_taps], int)), 0.0, 0.0)


def voltage(f: Formulation) -> Constraint:
    grid, slack = f.grid, f.slack("voltage", f.grid.has_band)
    low, high, at = grid.vm_min.copy(), grid.vm_max.copy(), f.slacked["voltage"]
    low[at], high[at] = np.maximum(grid.soft_vm_min[at] - SOFT_RANGE_PU, 0.0), grid.soft_vm_max[at] + SOFT_RANGE_PU
    tapped = [tap.at for tap in grid.voltage_taps]  # a bound beside the tap's own would be degenerate
    low[tapped], high[tapped] = low[tapped] / 2, np.inf
    yield Bounds("vm", low, high)
    yield Rows(take(f.vm - slack, at), grid.soft_vm_min[at], grid.soft_vm_max[at])


def rating(f: Formulation) -> Constraint:
    grid, rated = f.grid, np.flatnonzero(np.isfinite(f.grid.rating.ravel()))
    limit, branch = grid.rating.ravel()[rated], rated % max(len(grid.pi), 1)
    by_current, bus = grid.rating_is_current[branch].astype(float), np.r_[grid.from_bus, grid.to_bus][rated]
    overload = take(f.slack("rating", np.isfinite(grid.rating.min(axis=0))), branch)
    square = (take(f.flow_p, rated) ** 2 + take(f.flow_q, rated) ** 2) / limit**2
    allowed = (by_current * take(f.vm, bus) + (1 - by_current) + overload / limit) ** 2
    if len(f.slacked["rating"]):  # the same limit, but about linear in a large overload, where squares defeat Ipopt
        unit = np.maximum(1.0, 0.03 * f.problem.carried.max() / limit)
        square, allowed = (2 * ca.sqrt(side / unit**2 + 0.1) for side in (square, allowed))
    yield Rows(square - allowed, -np.inf, 0.0)


def angle(f: Formulation) -> Constraint:
    grid, is_limited = f.grid, np.isfinite(f.grid.angle_min) | np.isfinite(f.grid.angle_max)
    turns = np.round((grid.start_angle[grid.from_bus] - grid.start_angle[grid.to_bus]) / (2 * np.pi))
    across = take(f.va, grid.from_bus) - take(f.va, grid.to_bus) - 2 * np.pi * turns - f.slack("angle", is_limited)
    yield Rows(take(across, np.flatnonzero(is_limited)), grid.angle_min[is_limited], grid.angle_max[is_limited])


def reactive_power(f: Formulation) -> Constraint:
    """The box, and the capability's convex hull; `hollows.py` switches the other rows on."""
    sources = f.problem.sources
    at, (by_p, by_q, by_square) = sources.plane_source, sources.planes.T
    yield Bounds("q", sources.q_min, sources.q_max)
    used = by_p * take(f.p, at) + by_q * take(f.q, at) + by_square * take(f.vm, sources.bus[at]) ** 2
    yield Rows(used, -np.inf, sources.hull_limit)


def active_power(f: Formulation) -> Constraint:
    yield Bounds("p", f.problem.sources.p_min, f.problem.sources.p_max)


def apparent_power(f: Formulation) -> Constraint:
    sources, at = f.problem.sources, f.problem.sources.on_circle
    yield Rows((take(f.p, at) ** 2 + take(f.q, at) ** 2) / sources.s_max[at] ** 2, -np.inf, 1.0)


def exchange(f: Formulation) -> Constraint:
    if isinstance(band := f.problem.limits.get("exchange"), ExchangeBand):
        p, q = (ca.mtimes(ca.sparsify(ca.DM(band.members)), power) for power in (f.p, f.q))
        q -= f.slack("exchange", np.ones(len(band.names), bool))
        # With a power factor the lower end needs a row of its own.
        (low, high), is_slanted = band.band, band.slopes.any(axis=0)
        rows = ca.vertcat(
            q - band.slopes[1] * ca.fabs(p), take(q + band.slopes[0] * ca.fabs(p), np.flatnonzero(is_slanted))
        )
        own = low[:, is_slanted]
        yield Rows(rows, np.c_[np.where(is_slanted, -np.inf, low), own], np.c_[high, np.full(own.shape, np.inf)])


def reactive_sizes(f: Formulation) -> Constraint:
    """Q = given - absorbed, where it has a price. That keeps one of the two at zero."""
    if term := f.problem.cost_term(ReactiveEnergy):
        count = len(term.at)
        both = f.x.symbol("q_sizes", 2 * count)
        yield Bounds("q_sizes", 0.0, np.inf)
        yield Rows(take(f.q, term.at) - both[:count] + both[count:], 0.0, 0.0)


def reserve(f: Formulation) -> Constraint:
    """Each member counts with a `room` by which its Q could move and still lie within its capability's hull."""
    if not isinstance(limit := f.problem.limits.get("reserve"), ReactiveReserve):
        return
    sources, (group, at) = f.problem.sources, np.nonzero(limit.members)
    room, sign = f.x.symbol("room", len(at)), limit.direction[group]
    reached = take(f.q, at) + sign * room
    member, row = np.nonzero((at[:, None] == sources.plane_source) & (sign[:, None] == sources.planes[:, 1]))
    (by_p, by_q, by_square), on_circle = sources.planes[row].T, np.flatnonzero(np.isin(at, sources.on_circle))
    planes = by_p * take(f.p, at[member]) + by_q * take(reached, member)
    planes += by_square * take(f.vm, sources.bus[at[member]]) ** 2
    circles = (take(f.p, at[on_circle]) ** 2 + take(reached, on_circle) ** 2) / sources.s_max[at[on_circle]] ** 2
    short = f.slack("reserve", np.ones(len(limit.names), bool)) - sum_at(group, len(limit.names), room)
    box, every = np.where(sign > 0, sources.q_max[:, at], -sources.q_min[:, at]), np.ones((f.problem.period_count, 1))
    most = np.c_[box, sources.hull_limit[:, row], every * np.r_[np.ones(len(on_circle)), -limit.least]]
    yield Bounds("room", -limit.least[group], 2 * limit.least[group])  # wide enough never to bind
    yield Rows(ca.vertcat(sign * reached, planes, circles, short), -np.inf, most)


def loss(f: Formulation) -> ca.SX:
    return ca.sum1(f.flow_p)


def load_energy(f: Formulation) -> ca.SX:
    by_current, by_impedance = f.problem.dependent_buses
    return ca.vertcat(ca.SX(1), take(f.vm, by_current), take(f.vm, by_impedance) ** 2)


def reactive_energy(f: Formulation) -> ca.SX:
    both = f.x.vector()[f.x.place["q_sizes"], 0]
    return both[: both.numel() // 2] + both[both.numel() // 2 :]


def curtailment(f: Formulation) -> ca.SX:
    term = f.problem.cost_term(Curtailment)
    assert term
    return ca.vertcat(ca.SX(1), take(f.p, term.at))


def offer(f: Formulation) -> ca.SX:
    return f.q


CONSTRAINTS = (
    balance,
    reference,
    tap_voltage,
    voltage,
    rating,
    angle,
    reactive_power,
    active_power,
    apparent_power,
    exchange,
    reactive_sizes,
    reserve,
)
COSTS = {cost.__name__: cost for cost in (loss, load_energy, reactive_energy, curtailment, offer)}
