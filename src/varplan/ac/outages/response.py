"""The response to an outage: taps and banks stay, voltages are held within Q limits, and the slack takes the loss."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from varplan.ac.circuit import Circuit, branch_admittances, circuit_at
from varplan.ac.replay import balancing_sources
from varplan.model.arrays import Bools, Complexes, Floats, Ints
from varplan.model.capability import reactive_reach
from varplan.model.loads import extra_demand
from varplan.model.problem import B_FROM, B_TO, G_FROM, G_TO, Grid, Problem, State, Steps


@dataclass(frozen=True, eq=False)
class Losses:
    """Some outages, as changes to the intact grid. The first axis of every array is the outage."""

    outage: Ints
    branches: Ints  # x winding; -1 for none
    ends: Ints  # x winding x 2 (from, to)
    admittance: Complexes  # x winding x 2 x 2: what is taken away
    injection: Complexes  # x bus: the change of what sources give
    room: Floats  # x 2 (down, up) x regulated bus: the Q that is left
    share: Floats  # of the outage that has happened: below 1, sources at its ends stand in for the rest

    def __len__(self) -> int:
        return len(self.outage)

    def __getitem__(self, chosen: Ints | Bools) -> "Losses":
        return Losses(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def end_voltages(self, voltage: Complexes) -> Complexes:
        """From outage x bus."""
        return voltage[np.arange(len(self))[:, None, None], self.ends]

    def currents(self, end_voltages: Complexes) -> Complexes:
        """That the lost branches would take."""
        return (self.admittance * end_voltages[:, :, None, :]).sum(axis=3)

    def subtract_at_ends(self, by_bus: Complexes, by_end: Complexes) -> None:
        np.subtract.at(by_bus, (np.arange(len(self))[:, None, None], self.ends), by_end)


class Intact:
    """One period before any outage. Whatever its voltages imply at each bus is what sources and loads go on giving."""

    def __init__(self, problem: Problem, period: int, positions: Floats | Ints, state: State) -> None:
        assert problem.contingencies is not None
        self.problem, self.period, self.positions, self.state = problem, period, positions, state
        self.contingencies, index, sources = problem.contingencies, problem.grid_index[period], problem.sources
        self.balancing = balancing_sources(problem, period)
        self.grid = grid = replace(problem.grid(period), references=sources.bus[self.balancing])
        self.circuit = circuit_between(grid, positions, problem.parts_in(period))
        self.voltage = np.where(grid.energised, state.voltage, 1.0)
        self.vm = np.abs(self.voltage)
        self.net_power = self.circuit.net_power(self.voltage)
        self.vm_limits, self.ratings = self.contingencies.vm_limits[index], self.contingencies.ratings[index]
        self.rating_is_current = self.contingencies.rating_is_current[index]
        self.rated = np.flatnonzero(np.isfinite(self.ratings).any(axis=0))

        self.regulating = sources.regulates_voltage[period] & sources.running[period]
        self.regulating[self.balancing] = True
        self.regulated = np.unique(sources.bus[self.regulating])
        self._place = np.searchsorted(self.regulated, sources.bus)
        limits = self._reactive_limits(self.vm)
        self._room = limits - state.power.imag
        self.room = self._by_regulated_bus(self._room, self.regulating)
        with np.errstate(invalid="ignore"):
            growth = np.nan_to_num((self._reactive_limits(np.sqrt(self.vm**2 + 0.01)) - limits) / 0.01)
        self.room_by_square = self._by_regulated_bus(growth, self.regulating)  # an SVC at its limit is a susceptance

    @cached_property
    def is_possible(self) -> Bools:
        """By outage: what it takes away is in service, and the grid stays in one piece."""
        listed, period = self.contingencies, self.period
        is_there = listed.branches[self.problem.grid_index[period]][:, 0] >= 0
        is_there[listed.source >= 0] = self.problem.sources.running[period, listed.source[listed.source >= 0]]
        return is_there & np.isnan(listed.cut_off_mw[period])

    def unknowns(self, stop: Ints) -> Bools:
        """The angles, then the magnitudes, that a power flow must find while these regulated buses are at a Q limit."""
        is_free = np.tile(self.grid.energised, 2)
        is_free[self.grid.references], is_free[self.grid.bus_count + self.regulated] = False, stop != 0
        return is_free

    def losses(self, outages: Ints) -> Losses:
        grid, count = self.grid, len(outages)
        branches = self.contingencies.branches[self.problem.grid_index[self.period]][outages]
        branches = branches[:, : max((branches >= 0).sum(axis=1).max(initial=0), 1)]
        ends = np.stack([np.append(grid.from_bus, 0)[branches], np.append(grid.to_bus, 0)[branches]], axis=2)
        admittance = np.c_[self.circuit.branch, np.zeros(4)].T[branches]
        # A star point, or the open end of a line, would be left floating. It stays tied on, and draws no current.
        tied = (branches[:, 0] >= 0) & self._leaves_a_point(branches, ends)
        tie = self.circuit.grid.pi[branches[tied, 0]]
        tie[:, [G_FROM, B_FROM, G_TO, B_TO]] = 0.0
        admittance[tied, 0] -= branch_admittances(tie).T
        injection, room = np.zeros((count, grid.bus_count), complex), np.tile(self.room, (count, 1, 1))
        for k in np.flatnonzero(self.contingencies.source[outages] >= 0):
            lost = self.contingencies.source[outages[k]]
            bus, power = self.problem.sources.bus, self.state.power[lost]
            np.add.at(injection[k], bus, self.pick_up(lost) * power.real)
            injection[k, bus[lost]] -= power
            room[k] = self._by_regulated_bus(self._room, self.regulating & (np.arange(len(bus)) != lost))
        return Losses(outages, branches, ends, admittance.reshape(*ends.shape, 2), injection, room, np.ones(count))

    def pick_up(self, lost: int) -> Floats:
        """By source, its share of the lost P: by the room that each has left. The slack takes what they cannot.

        NaN if it is the slack that is lost, and they cannot take all.
        """
        sources, p = self.problem.sources, self.state.power.real
        island = self.grid.island[sources.bus]
        able = sources.running[self.period] & (island == island[lost]) & (self.contingencies.p_installed > 0)
        able[lost] = False
        room = able * np.maximum(self.contingencies.p_installed - p if p[lost] > 0 else p, 0.0)
        is_last = np.array_equal(self.balancing[island[self.balancing] == island[lost]], [lost])
        if is_last and room.sum() < abs(p[lost]):
            return np.full(len(p), np.nan)
        return room / max(room.sum(), abs(p[lost]), np.finfo(float).tiny)

    def wanted(self, losses: Losses) -> Complexes:
        """Outage x bus: the net power after it, but for what regulating sources and the slack add."""
        wanted = self.net_power + losses.share[:, None] * losses.injection
        at_ends = self.voltage[losses.ends]
        losses.subtract_at_ends(wanted, (1 - losses.share[:, None, None]) * at_ends * losses.currents(at_ends).conj())
        return wanted

    def currents_after(self, losses: Losses, voltage: Complexes) -> Complexes:
        """Outage x bus, into the grid."""
        current = np.ascontiguousarray((self.circuit.y_bus @ voltage.T).T)
        losses.subtract_at_ends(current, losses.currents(losses.end_voltages(voltage)))
        return current

    def net_power_after(self, losses: Losses, voltage: Complexes) -> Complexes:
        """`Circuit.net_power` for each outage."""
        power = voltage * self.currents_after(losses, voltage).conj() - self.circuit.injection
        if (parts := self.circuit.demand_parts) is not None:
            power += extra_demand(parts, np.abs(voltage)) * self.grid.energised
        return power

    def circuit_after(self, loss: Losses) -> Circuit:
        branch, is_lost = self.circuit.branch.copy(), loss.branches[0] >= 0
        branch[:, loss.branches[0, is_lost]] -= loss.admittance[0, is_lost].reshape(-1, 4).T
        return replace(self.circuit, branch=branch)

    def _leaves_a_point(self, branches: Ints, ends: Ints) -> Bools:
        degree = np.bincount(np.r_[self.grid.from_bus, self.grid.to_bus], minlength=self.grid.bus_count)
        lost_there = ((ends[:, :1, :, None, None] == ends[:, None, None]) & (branches >= 0)[:, None, None, :, None])[
            :, 0
        ]
        return (lost_there.sum(axis=(2, 3)) == degree[ends[:, 0]]).any(axis=1)

    def _reactive_limits(self, vm: Floats) -> Floats:
        sources, p = self.problem.sources, self.state.power.real
        reach = reactive_reach(sources.s_max, p)
        return np.clip(sources.reactive_range(self.period, p, vm[sources.bus]), -reach, reach)

    def _by_regulated_bus(self, pair: Floats, counted: Bools) -> Floats:
        return np.array([np.bincount(self._place[counted], side[counted], len(self.regulated)) for side in pair])


def circuit_between(grid: Grid, positions: Floats | Ints, demand_parts: Complexes | None) -> Circuit:
    """The circuit at positions that need not be whole. Its grid's `pi` has the taps where they stand."""

    def fixed(family: tuple[Steps, ...]) -> tuple[Steps, ...]:
        return tuple(Steps(0, steps.at, value_at(steps, positions[steps.device])[None]) for steps in family)

    pi = grid.pi.copy()
    for tap in grid.taps:
        pi[tap.at] = value_at(tap, positions[tap.device])
    frozen = replace(grid, pi=pi, taps=(), banks=fixed(grid.banks), injections=fixed(grid.injections))
    return circuit_at(frozen, np.zeros(1, int), demand_parts)


def value_at(steps: Steps, position: float) -> np.ndarray:
    last = len(steps.values) - 1
    below = min(max(int(position), 0), last)
    return np.asarray(
        steps.values[below] + (position - below) * (steps.values[min(below + 1, last)] - steps.values[below])
    )
