"""A study in the form that every method solves: arrays in per unit and radians, positions counted from 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from varplan.model.arrays import Bools, Complexes, Floats, Ints
from varplan.model.declaration import CostTerm, Declared, Limit

if TYPE_CHECKING:
    from varplan.model.contingencies import Contingencies

R, X, G_FROM, B_FROM, G_TO, B_TO, RATIO, SHIFT = range(8)  # columns of a pi model; SHIFT in radians
SOFT_RANGE_PU = 0.2  # how far a priced violation may pass a voltage limit

_Term = TypeVar("_Term", bound=CostTerm)


@dataclass(frozen=True, eq=False)
class Steps:
    """What a device does at one bus or branch: `values[position]`."""

    device: int
    at: int
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Grid:
    """The network in one state of outages. It has all the buses, but only the branches that carry power."""

    bus_ids: tuple[str, ...]
    energised: Bools  # False in an island without a source; such a bus has no branch, shunt or device here
    island: Ints
    internal: Bools  # not the user's, such as a transformer's star point
    vm_min: Floats  # hard limits
    vm_max: Floats
    soft_vm_min: Floats  # beyond these a violation is priced; equal to the hard limits where none is
    soft_vm_max: Floats
    vm_margin: Floats  # how far the soft limits lie inside the user's
    shunt: Complexes  # fixed admittance
    references: Ints  # buses whose angle is held: each slack bus, and a source's bus in an island without one
    start_angle: Floats  # at no load; exact at the references
    saved_voltage: Complexes  # as in the network's file, which may be a solution, flat, or anything else

    branch_ids: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    pi: Floats  # branch x 8
    rating: Floats  # 2 (from, to) x branch; inf where there is none
    rating_is_current: Bools
    angle_min: Floats  # -inf where there is none
    angle_max: Floats

    taps: tuple[Steps, ...] = ()  # a branch's pi model
    banks: tuple[Steps, ...] = ()  # admittance at a bus
    injections: tuple[Steps, ...] = ()  # constant reactive power at a bus
    voltage_taps: tuple[Steps, ...] = ()  # a bus's voltage magnitude

    @property
    def bus_count(self) -> int:
        return len(self.bus_ids)

    @cached_property
    def has_band(self) -> Bools:
        """The user's buses whose voltage is free within limits, and not held by a source or a tap changer."""
        has_band = (self.vm_min < self.vm_max) & ~self.internal
        has_band[[tap.at for tap in self.voltage_taps]] = False
        return has_band


@dataclass(frozen=True, eq=False)
class Device:
    """A tap changer or a bank, and the rules for its path over the day."""

    name: str
    kind: Literal["tap_changer", "capacitor"]
    elements: tuple[str, ...]  # the network's tap or shunt tables that it moves
    min_position: int  # the user's number for position 0
    initial: int | None
    rest: int  # where it stands if nobody moves it
    cost_per_step: float
    max_steps: float  # inf where there is no limit
    allowed: Bools  # period x position
    max_move: Floats  # steps into each period; inf where there is no limit
    final: int | None = None  # the position required at the end, which `allowed` already enforces

    @property
    def count(self) -> int:
        return int(self.allowed.shape[1])

    def moves(self, path: Ints) -> Ints:
        return np.abs(np.diff(path, prepend=path[0] if self.initial is None else self.initial))

    def allows(self, path: Ints) -> bool:
        """Eq. 17-19."""
        if ((path < 0) | (path >= self.count)).any():
            return False
        moves, in_window = self.moves(path), self.allowed[np.arange(len(path)), path].all()
        return bool(in_window and (moves <= self.max_move).all() and moves.sum() <= self.max_steps)


@dataclass(frozen=True, eq=False)
class Sources:
    """Generators, DGs and SVGs. Limits are period x source, and may be infinite."""

    names: tuple[str, ...]
    kinds: tuple[str, ...]  # a network source's kind, or "dg" or "svg" for those that the study adds
    bus: Ints
    running: Bools  # period x source: not stopped, out of service or cut off
    balances: Bools  # period x source: it takes up the island's imbalance of P
    regulates_voltage: Bools  # period x source: in operation it is given a voltage setpoint, not a Q
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    s_max: Floats  # by source
    # Further limits on capability, one a row: planes @ (P, Q, V^2) <= plane_limit, for that row's source.
    # The factor of Q is 1 or -1.
    plane_source: Ints
    planes: Floats
    plane_limit: Floats  # period x row
    plane_range: Floats  # 2 x row: the least and the most P at which the row applies

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def on_circle(self) -> Ints:
        """Those whose `s_max` is not already in their Q limits, because their P is chosen."""
        return np.flatnonzero(np.isfinite(self.s_max) & (self.p_min < self.p_max).any(axis=0))

    @cached_property
    def hull_limit(self) -> Floats:
        """`plane_limit` for the rows that apply at every P. They describe the convex hull of each capability."""
        return np.where(np.isinf(self.plane_range).all(axis=0), self.plane_limit, np.inf)

    def reactive_range(self, period: int, p: Floats, vm: Floats) -> tuple[Floats, Floats]:
        """The least and the most Q of each source at this P and voltage, without regard to `s_max`."""
        low, high = self.q_min[period].copy(), self.q_max[period].copy()
        at, (by_p, by_q, by_square) = self.plane_source, self.planes.T
        room = self.plane_limit[period] - by_p * p[at] - by_square * vm[at] ** 2
        room[(p[at] < self.plane_range[0]) | (p[at] > self.plane_range[1])] = np.inf
        np.minimum.at(high, at[by_q > 0], room[by_q > 0])
        np.maximum.at(low, at[by_q < 0], -room[by_q < 0])
        return low, high

    def reactive_box(self, grid: Grid) -> Floats:
        """2 x period x source: the least and the most Q at any voltage that the grid allows."""
        box = np.array([self.q_min, self.q_max])
        for row in np.flatnonzero(self.planes[:, 2]):
            k, (_, by_q, by_square) = self.plane_source[row], self.planes[row]
            room = self.plane_limit[:, row] - min(by_square * vm[self.bus[k]] ** 2 for vm in (grid.vm_min, grid.vm_max))
            side = box[int(by_q > 0), :, k]
            side[:] = by_q * np.minimum(by_q * side, room)
        return box

    @cached_property
    def idle_q(self) -> Floats:
        """Period x source: the output of an SVG or SVC that nobody controls; NaN for other sources."""
        return np.where(np.isin(self.kinds, ("svg", "svc")), np.clip(0.0, self.q_min, self.q_max), np.nan)


@dataclass(frozen=True, eq=False)
class Problem:
    base_mva: float
    time: tuple[datetime, ...]
    hours: Floats
    loss_weight: Floats  # cost of 1 p.u. of loss, by period
    demand: Complexes  # period x bus, at 1 p.u.
    sources: Sources
    devices: tuple[Device, ...]
    grids: tuple[Grid, ...]
    grid_index: Ints  # by period
    warnings: tuple[str, ...] = ()
    limits: Mapping[str, Limit] = field(default_factory=dict)  # by name
    cost_terms: tuple[CostTerm, ...] = ()
    demand_parts: Complexes | None = None  # 2 x period x bus, as in `loads.py`; None where nothing depends on voltage
    contingencies: "Contingencies | None" = None  # the outages that a schedule must survive

    @property
    def period_count(self) -> int:
        return len(self.time)

    def grid(self, period: int) -> Grid:
        return self.grids[self.grid_index[period]]

    def cost_term(self, kind: type[_Term]) -> _Term | None:
        return next((term for term in self.cost_terms if isinstance(term, kind)), None)

    def parts_in(self, period: int) -> Complexes | None:
        return None if self.demand_parts is None else self.demand_parts[:, period]

    @cached_property
    def dependent_buses(self) -> tuple[Ints, Ints]:
        """Those whose demand ever has a part that grows with V, and those with one that grows with V^2."""
        is_there = np.zeros((2, 0)) if self.demand_parts is None else np.count_nonzero(self.demand_parts, axis=1)
        return np.flatnonzero(is_there[0]), np.flatnonzero(is_there[1])

    @cached_property
    def carried(self) -> Floats:
        """By period, the demand or the generation that must run, whichever is more."""
        scheduled = np.abs(np.clip(0.0, self.sources.p_min, self.sources.p_max)).sum(axis=1)
        return np.maximum(np.abs(self.demand).sum(axis=1), scheduled)

    @cached_property
    def is_soft(self) -> bool:
        return any(limit.is_soft for limit in self.limits.values())

    @cached_property
    def cost_scale(self) -> Floats:
        """By period, the cost of 1% of what the grid carries on average. Solvers see costs in this unit.

        A price that a plan can avoid may be a thousand times that of loss, and must not drown it.
        """
        usual = sum(np.abs(term.weight(self)) for term in self.cost_terms if term.sets_scale)
        dearest = np.abs(self.weights).max(axis=1)
        weight = np.maximum(usual, 0.01 * dearest) if np.any(usual) else dearest
        return 0.01 * (self.carried.mean() or 1.0) * np.maximum(weight, 0.05 * weight.max() or self.base_mva)

    @property
    def declared(self) -> tuple[Declared, ...]:
        return (*self.cost_terms, *self.limits.values())

    @cached_property
    def weights(self) -> Floats:
        """Period x declaration."""
        return np.transpose([declared.weight(self) for declared in self.declared])

    @cached_property
    def is_concave(self) -> Bools:
        """By period: loss, or demand that grows with voltage, earns money, so that there may be several optima."""
        return np.any([term.weight(self) < 0 for term in self.cost_terms if term.sets_scale], axis=0)

    @cached_property
    def is_unguided(self) -> Bools:
        """By period: the cost is flat or concave in the positions, since only the price of loss curves it."""
        return self.is_concave | (self.loss_weight <= 0)

    @cached_property
    def source_roles(self) -> Ints:
        """By source: 0 where no limit or price looks at its Q beside its own limits, and equal where all look alike."""
        after_outages = self.contingencies.source_roles(self) if self.contingencies else np.zeros(len(self.sources))
        columns = np.vstack([after_outages, *(item.source_roles(self) for item in self.declared)]).T
        return (1 + np.unique(columns, axis=0, return_inverse=True)[1].ravel()) * columns.any(axis=1)

    @cached_property
    def allowed(self) -> Bools:
        """Period x device x position, padded with False to the longest device."""
        width = max((device.count for device in self.devices), default=1)
        allowed = np.zeros((self.period_count, len(self.devices), width), bool)
        for index, device in enumerate(self.devices):
            allowed[:, index, : device.count] = device.allowed
        return allowed

    @property
    def rest(self) -> Ints:
        return np.array([device.rest for device in self.devices], int)

    def switching_costs(self, positions: Ints) -> Floats:
        """Eq. 12 and 13, by period."""
        paths = zip(self.devices, positions.T, strict=True)
        return sum((device.cost_per_step * device.moves(path) for device, path in paths), np.zeros(len(positions)))

    def switching_cost(self, positions: Ints) -> float:
        return float(self.switching_costs(positions).sum())


# By limit: the elements at it, and the cost saved if that limit lay one of its units higher (negative for a lower one).
Savings = Mapping[str, tuple[Ints, Floats]]
POSITION = "position"  # there, the end of a device's range


@dataclass(frozen=True, eq=False)
class State:
    """One period's operating point."""

    voltage: Complexes  # by bus
    power: Complexes  # by source
    savings: Savings | None = None  # where the local optimiser found it


@dataclass(frozen=True, eq=False)
class Schedule:
    positions: Ints  # period x device
    states: tuple[State, ...]
