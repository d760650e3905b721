"""What a schedule does in the grid: voltages, flows and reactive output beside their limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varplan.ac.circuit import circuit_at
from varplan.ac.verify import check_period
from varplan.methods.results import schedule_of
from varplan.model.arrays import Bools, Floats
from varplan.model.errors import Fault, InputError
from varplan.model.problem import Problem, Schedule
from varplan.model.result import Result
from varplan.model.settings import SETTINGS
from varplan.model.study import Study

# A quantity this near its limit counts as at it: solvers stop a little inside.
NEAR_VOLTAGE_PU = 1e-4
NEAR_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Binding:
    """One kind of limit, and where and when it is reached."""

    limit: str
    elements: tuple[str, ...]
    reached: Bools  # period x element


@dataclass(frozen=True, eq=False)
class Operation:
    """Arrays are period x bus, branch or source of the user's network; NaN where that carries no power."""

    study: Study
    problem: Problem
    schedule: Schedule

    @cached_property
    def vm_pu(self) -> Floats:
        vm = np.abs([state.voltage for state in self.schedule.states])
        energised = np.array([grid.energised for grid in self.problem.grids])[self.problem.grid_index]
        return np.where(energised, vm, np.nan)

    @cached_property
    def vm_limits_pu(self) -> Floats:
        """Lower and upper, by bus: the plan's, so with the study's margin, and the soft ones where they are priced."""
        grids = self.problem.grids
        limits = [np.where(grid.energised, [grid.soft_vm_min, grid.soft_vm_max], np.nan) for grid in grids]
        return np.fmax.reduce(limits)

    @cached_property
    def shown_buses(self) -> Bools:
        """The user's buses that are ever energised."""
        return ~np.array([bus.internal for bus in self.study.network.buses]) & ~np.isnan(self.vm_limits_pu[0])

    @cached_property
    def banded_buses(self) -> Bools:
        """Those of `shown_buses` whose voltage is free within limits, not held by the source or a tap changer."""
        banded = self.shown_buses & (self.vm_limits_pu[0] < self.vm_limits_pu[1])
        banded[[tap.at for grid in self.problem.grids for tap in grid.voltage_taps]] = False
        return banded

    @cached_property
    def _branches(self) -> Floats:
        branches = self.study.network.branches
        row_of = {branch.id: row for row, branch in enumerate(branches)}
        rows = [np.array([row_of[key] for key in grid.branch_ids], int) for grid in self.problem.grids]
        values = np.full((3, self.problem.period_count, len(branches)), np.nan, np.float32)
        for period, state in enumerate(self.schedule.states):
            grid, voltage = self.problem.grid(period), state.voltage
            circuit = circuit_at(grid, self.schedule.positions[period])
            angle = np.angle(voltage[grid.from_bus] * voltage[grid.to_bus].conj())
            values[:, period, rows[self.problem.grid_index[period]]] = (
                np.abs(circuit.flows(voltage)).max(axis=0) * self.problem.base_mva,
                (circuit.loads_on_ratings(voltage) / np.maximum(grid.rating, 1e-12)).max(axis=0),
                np.minimum(angle - grid.angle_min, grid.angle_max - angle),
            )
        return values

    @property
    def flow_mva(self) -> Floats:
        """At the end that carries more."""
        return self._branches[0]

    @property
    def loading(self) -> Floats:
        """As a share of the rating; zero without one."""
        return self._branches[1]

    @cached_property
    def power_mva(self) -> np.ndarray:
        """Zero where it is only the solver's noise, which a chart would magnify."""
        parts = np.array([state.power for state in self.schedule.states], complex).view(float)
        return (
            np.where(np.abs(parts) < SETTINGS.tolerance.verified_pu, 0.0, parts).view(complex) * self.problem.base_mva
        )

    @cached_property
    def q_limits_mvar(self) -> Floats:
        """Lower and upper capability of each source, at its scheduled active power and voltage."""
        sources, base = self.problem.sources, self.problem.base_mva
        p, vm = self.power_mva.real / base, np.nan_to_num(self.vm_pu[:, sources.bus])
        reach = np.sqrt(np.maximum(sources.s_max**2 - p**2, 0.0))
        low, high = np.stack([sources.reactive_range(t, p[t], vm[t]) for t in range(len(p))], axis=1)
        return np.array([np.maximum(low, -reach), np.minimum(high, reach)]) * base

    def worst_excess_pu(self) -> float:
        """Over the AC equations and every hard limit."""
        periods = enumerate(zip(self.schedule.positions, self.schedule.states, strict=True))
        return max(check_period(self.problem, period, positions, state).worst for period, (positions, state) in periods)

    def bindings(self) -> list[Binding]:
        """The kinds of limit that are reached somewhere. A quantity that cannot vary is at no limit."""
        network, sources, base = self.study.network, self.problem.sources, self.problem.base_mva
        buses, branches = tuple(f"bus {bus.id}" for bus in network.buses), tuple(b.id for b in network.branches)
        at_voltage = [(np.abs(self.vm_pu - vm) < NEAR_VOLTAGE_PU) & self.banded_buses for vm in self.vm_limits_pu]
        at_q = _at_ends(self.power_mva.imag, *self.q_limits_mvar)
        at_p = _at_ends(self.power_mva.real, sources.p_min * base, sources.p_max * base)
        found = [
            Binding("Upper voltage limit", buses, at_voltage[1]),
            Binding("Lower voltage limit", buses, at_voltage[0]),
            Binding("Branch rating", branches, self.loading > 1 - NEAR_SHARE),
            Binding("Angle across a branch", branches, self._branches[2] < NEAR_SHARE),
            *self._device_bindings(),
            Binding("Highest reactive output", sources.names, at_q[1]),
            Binding("Lowest reactive output", sources.names, at_q[0]),
            Binding("Highest active power", sources.names, at_p[1]),
            Binding("Lowest active power", sources.names, at_p[0]),
        ]
        return [binding for binding in found if binding.reached.any()]

    def _device_bindings(self) -> list[Binding]:
        devices, positions = self.problem.devices, self.schedule.positions
        if not devices:
            return []
        names, last = tuple(device.name for device in devices), np.array([device.count - 1 for device in devices])
        moves = np.array([device.moves(path) for device, path in zip(devices, positions.T, strict=True)]).T
        spent = moves.cumsum(axis=0) >= [device.max_steps for device in devices]
        fastest = (moves > 0) & (moves >= np.array([device.max_move for device in devices]).T)
        return [
            Binding("No steps left", names, spent),
            Binding("Steps in one period", names, fastest),
            Binding("Highest position", names, (positions == last) & (last > 0)),
            Binding("Lowest position", names, (positions == 0) & (last > 0)),
        ]


def operation_of(study: Study, problem: Problem, result: Result) -> Operation:
    if len(result.time) != problem.period_count:
        message = f"has {len(result.time)} periods, and the study {problem.period_count}; is this the result of it?"
        raise InputError(Fault("result.json", "", "time", message))
    return Operation(study, problem, schedule_of(problem, result))


def _at_ends(value: Floats, low: Floats, high: Floats) -> list[Bools]:
    """A huge limit on one side, which stands for none, must not widen what counts as near on the other."""
    width = high - low
    size = np.minimum(width, np.abs(value).max(axis=0) + 1e-3)
    return [(room <= NEAR_SHARE * size) & (width > 1e-9) for room in (value - low, high - value)]
