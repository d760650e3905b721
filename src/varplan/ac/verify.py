"""The check that stands between a solver and the user: the AC equations, every limit and the cost."""

from dataclasses import dataclass

import numpy as np

from varplan.ac.circuit import circuit_at, sum_by_bus
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Device, Problem, Schedule, State
from varplan.model.result import Cost
from varplan.model.settings import SETTINGS


@dataclass(frozen=True, eq=False)
class PeriodCheck:
    excess: dict[str, Floats]  # by kind of limit, then by bus, branch or source; positive where broken
    loss: float
    soft_violation: Floats  # by bus; positive above the upper limit, negative below the lower
    overload: Floats  # by branch; power beyond its rating
    loss_cost: float
    violation_cost: float
    overload_cost: float

    @property
    def worst(self) -> float:
        largest = float(np.concatenate(list(self.excess.values())).max(initial=0.0))
        return np.inf if np.isnan(largest) else largest

    @property
    def passed(self) -> bool:
        return self.worst <= SETTINGS.tolerance.verified_pu

    @property
    def cost(self) -> float:
        return self.loss_cost + self.violation_cost + self.overload_cost


def check_period(problem: Problem, period: int, positions: Ints, state: State) -> PeriodCheck:
    grid, sources = problem.grid(period), problem.sources
    circuit, voltage, power = circuit_at(grid, positions), state.voltage, state.power
    vm = np.where(grid.energised, np.abs(voltage), 1.0)
    supplied = sum_by_bus(grid, sources.bus, power) - problem.demand[period]
    angle = np.angle(voltage[grid.from_bus] * voltage[grid.to_bus].conj())
    q_min, q_max = sources.reactive_range(period, power.real, vm[sources.bus])
    overload = circuit.overloads(voltage)
    excess = {
        "balance": np.abs(circuit.net_power(voltage) - supplied),
        "voltage": np.maximum(grid.vm_min - vm, vm - grid.vm_max),
        "tap_voltage": np.array([abs(vm[tap.at] - tap.values[positions[tap.device]]) for tap in grid.voltage_taps]),
        "reference": np.abs(np.angle(voltage * np.exp(-1j * grid.start_angle)))[grid.references],
        "rating": overload - grid.overload_range,
        "angle": np.maximum(grid.angle_min - angle, angle - grid.angle_max),
        "active_power": np.maximum(sources.p_min[period] - power.real, power.real - sources.p_max[period]),
        "reactive_power": np.maximum(q_min - power.imag, power.imag - q_max),
        "apparent_power": np.abs(power) - sources.s_max,
    }
    soft_violation = vm - np.clip(vm, grid.soft_vm_min, grid.soft_vm_max)
    loss = circuit.loss(voltage)
    violation_cost = problem.violation_weight[period] * np.abs(soft_violation).sum()
    overload = np.maximum(overload, 0.0)
    overload_cost = problem.overload_weight[period] * overload.sum()
    costs = map(float, (problem.loss_weight[period] * loss, violation_cost, overload_cost))
    return PeriodCheck(excess, loss, soft_violation, overload, *costs)


def path_is_allowed(device: Device, path: Ints) -> bool:
    if ((path < 0) | (path >= device.count)).any():
        return False
    moves = device.moves(path)
    in_window = device.allowed[np.arange(len(path)), path].all()
    return bool(in_window and (moves <= device.max_move).all() and moves.sum() <= device.max_steps)


@dataclass(frozen=True, eq=False)
class Verified:
    """A schedule that passed `verify`, which alone makes these."""

    schedule: Schedule
    cost: Cost
    checks: tuple[PeriodCheck, ...]


def verify(problem: Problem, schedule: Schedule) -> Verified | None:
    positions = schedule.positions
    if not all(path_is_allowed(device, positions[:, k]) for k, device in enumerate(problem.devices)):
        return None
    checks = tuple(check_period(problem, t, positions[t], schedule.states[t]) for t in range(problem.period_count))
    if not all(check.passed for check in checks):
        return None
    switching = {"tap_changer": 0.0, "capacitor": 0.0}
    for k, device in enumerate(problem.devices):
        switching[device.kind] += device.cost_per_step * int(device.moves(positions[:, k]).sum())
    loss, violation = sum(check.loss_cost for check in checks), sum(check.violation_cost for check in checks)
    terms = loss, switching["tap_changer"], switching["capacitor"], violation, sum(c.overload_cost for c in checks)
    return Verified(schedule, Cost(sum(terms), *terms), checks)
