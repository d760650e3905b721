"""What a schedule does in the grid: voltages, flows and reactive output beside their limits."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from varplan.ac.branches import BranchFlows, branch_flows
from varplan.ac.verify import PeriodCheck, check_period
from varplan.methods.results import schedule_of
from varplan.model.arrays import Bools, Floats
from varplan.model.capability import reactive_reach
from varplan.model.declaration import Limit
from varplan.model.errors import Fault, InputError
from varplan.model.problem import POSITION, Problem, Schedule
from varplan.model.result import Result
from varplan.model.settings import SETTINGS
from varplan.model.study import Study


@dataclass(frozen=True, eq=False)
class Binding:
    """One kind of limit, and where and when it is reached."""

    limit: str
    elements: tuple[str, ...]
    reached: Bools  # period x element
    key: str = ""  # with each of `ids`, its column among the result's savings
    ids: tuple[str, ...] = ()
    step: float = 1.0  # of easing, in `unit`
    unit: str = "position"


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
        return np.any([grid.has_band for grid in self.problem.grids], axis=0)

    @cached_property
    def checks(self) -> list[PeriodCheck]:
        periods = enumerate(zip(self.schedule.positions, self.schedule.states, strict=True))
        return [check_period(self.problem, t, positions, state, outages=False) for t, (positions, state) in periods]

    @cached_property
    def flows(self) -> BranchFlows:
        return branch_flows(self.study, [check.point for check in self.checks])

    @cached_property
    def flow_mva(self) -> Floats:
        """At the end that carries more."""
        return np.maximum(np.abs(self.flows.from_mva), np.abs(self.flows.to_mva))

    @cached_property
    def used_share(self) -> Floats:
        """Of the flow that the plan may put on each branch, which can be less than its rating; zero without one."""
        branches = self.study.network.branches
        row_of = {branch.id: row for row, branch in enumerate(branches)}
        rows = [np.array([row_of[key] for key in grid.branch_ids], int) for grid in self.problem.grids]
        shares = np.full((self.problem.period_count, len(branches)), np.nan, np.float32)
        for period, check in enumerate(self.checks):
            flows, allowed = np.abs(check.point.flows), np.maximum(check.point.allowed_flows, 1e-12)
            shares[period, rows[self.problem.grid_index[period]]] = (flows / allowed).max(axis=0)
        return shares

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
        base, readings = self.problem.base_mva, [check.readings["reactive_power"] for check in self.checks]
        reach = reactive_reach(self.problem.sources.s_max, self.power_mva.real / base)
        return np.clip(np.array([[r.low for r in readings], [r.high for r in readings]]), -reach, reach) * base

    def worst_excess_pu(self) -> float:
        """Over the AC equations and every hard limit."""
        return max(check.worst for check in self.checks)

    @cached_property
    def bindings(self) -> list[Binding]:
        """The kinds of limit that are reached somewhere."""
        problem, found = self.problem, dict[str, Binding]()
        for name, limit in problem.limits.items():
            by_grid = [limit.elements(problem, grid) for grid in problem.grids]
            column = {key: k for k, key in enumerate(dict.fromkeys(chain.from_iterable(by_grid)))}
            labels, columns = (
                tuple(map(limit.label.format, column)),
                [[column[key] for key in keys] for keys in by_grid],
            )
            for end, title in (("max", limit.titles[1]), ("min", limit.titles[0])):
                if title:
                    never, key = np.zeros((problem.period_count, len(labels)), bool), f"{name}_{end}"
                    found[key] = Binding(title, labels, never, key, tuple(column), self.easing_step(limit), limit.unit)
            for period, check in enumerate(self.checks):
                value, low, high, _, near, _ = check.readings[name]
                for key, room in ((f"{name}_min", value - low), (f"{name}_max", high - value)):
                    if key in found:
                        found[key].reached[period, columns[problem.grid_index[period]]] |= room < near
        tapped = (self._tap_voltages(found[key], sign) for key, sign in (("voltage_max", 1), ("voltage_min", -1)))
        return [binding for binding in (*tapped, *found.values(), *self._device_bindings()) if binding.reached.any()]

    def easing_step(self, limit: Limit) -> float:
        """Round, and small enough for a slope to tell its effect. One of power suits the size of the grid."""
        if limit.unit not in ("MW", "Mvar", "MVA"):
            return 10 * limit.finest
        peak_mva = float(self.problem.carried.max()) * self.problem.base_mva
        return min(10.0 ** round(np.log10((peak_mva or 1.0) / 1000)), 1.0)

    def _tap_voltages(self, voltages: Binding, sign: int) -> Binding:
        """Those that a tap changer sets, where a further step would pass its range or the limit of a bus next to it."""
        reached, near = np.zeros_like(voltages.reached), SETTINGS.tolerance.near_voltage_pu
        for period, vm in enumerate(self.vm_pu):
            grid = self.problem.grid(period)
            for tap in grid.voltage_taps:
                beside = np.r_[grid.to_bus[grid.from_bus == tap.at], grid.from_bus[grid.to_bus == tap.at]]
                limits = sign * (grid.soft_vm_max if sign > 0 else grid.soft_vm_min)[beside]
                further = sign * tap.values[sign * (tap.values - vm[tap.at]) > near]
                reached[period, tap.at] = not (further < limits.min(initial=np.inf) + near).any()
        return replace(voltages, limit=f"{voltages.limit}, set by a tap", reached=reached)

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
            Binding("Highest position", names, (positions == last) & (last > 0), f"{POSITION}_max", names),
            Binding("Lowest position", names, (positions == 0) & (last > 0), f"{POSITION}_min", names),
        ]


def operation_of(study: Study, problem: Problem, result: Result) -> Operation:
    if len(result.time) != problem.period_count:
        message = f"has {len(result.time)} periods, and the study {problem.period_count}; is this the result of it?"
        raise InputError(Fault("result.json", "", "time", message))
    return Operation(study, problem, schedule_of(problem, result))
