"""The check that stands between a solver and the user: the AC equations, every declared limit and the cost.

It shares no expression with the optimiser or the relaxation, so it can catch either.
"""

from dataclasses import dataclass, replace

import numpy as np

from varplan.ac.circuit import operating_point
from varplan.ac.outages.screening import Screening, screen
from varplan.model.arrays import Floats, Ints
from varplan.model.declaration import OperatingPoint, Reading
from varplan.model.limits import Cost
from varplan.model.problem import Problem, Schedule, State
from varplan.model.settings import SETTINGS


@dataclass(frozen=True, eq=False)
class PeriodCheck:
    point: OperatingPoint
    readings: dict[str, Reading]  # by limit
    excess: dict[str, Floats]  # by equation or limit, then by element; positive beyond what any price allows
    costs: dict[str, float]  # by field of `Cost`
    outages: Screening | None = None

    @property
    def worst(self) -> float:
        largest = float(np.concatenate(list(self.excess.values())).max(initial=0.0))
        return np.inf if np.isnan(largest) else largest

    @property
    def passed(self) -> bool:
        return self.worst <= SETTINGS.tolerance.verified_pu

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


def check_period(problem: Problem, period: int, positions: Ints, state: State, outages: bool = True) -> PeriodCheck:
    """A state that passes with the grid intact is tried under the problem's `outages` too."""
    point = operating_point(problem, period, positions, state)
    grid, readings = point.grid, {name: limit.read(point) for name, limit in problem.limits.items()}
    excess = {
        "balance": np.abs(point.mismatch),
        "tap_voltage": np.array(
            [abs(point.vm[tap.at] - tap.values[positions[tap.device]]) for tap in grid.voltage_taps]
        ),
        "reference": np.abs(np.angle(point.voltage * np.exp(-1j * grid.start_angle)))[grid.references],
    }
    costs = {term.name: float(term.price(problem, period) @ term.amount(point)) for term in problem.cost_terms}
    for name, limit in problem.limits.items():
        value, low, high = readings[name][:3]
        excess[name] = beyond = np.maximum(low - value, value - high)
        if limit.is_soft:
            soft_range = limit.soft_range(problem, grid)
            excess[name] = beyond - soft_range
            costs[limit.cost] = float((limit.price(problem, period) * (soft_range > 0)) @ np.maximum(beyond, 0.0))
    checked = PeriodCheck(point, readings, excess, costs)
    return _with_outages(checked, positions, state) if outages and problem.contingencies and checked.passed else checked


def _with_outages(checked: PeriodCheck, positions: Ints, state: State) -> PeriodCheck:
    problem, period = checked.point.problem, checked.point.period
    assert problem.contingencies is not None
    screening, prices = screen(problem, period, positions, state), problem.contingencies.price_an_hour
    beyond = screening.violations[prices == 0].ravel() - SETTINGS.outage.tolerance_pu
    paid = float(problem.hours[period] * (prices @ screening.violations).sum())
    excess, costs = checked.excess | {"outage": beyond}, checked.costs | {"outage_violation": paid}
    return replace(checked, excess=excess, costs=costs, outages=screening)


@dataclass(frozen=True, eq=False)
class Verified:
    """A schedule that passed `verify`, which alone makes these."""

    schedule: Schedule
    cost: Cost
    checks: tuple[PeriodCheck, ...]


def verify(problem: Problem, schedule: Schedule) -> Verified | None:
    positions = schedule.positions
    if not all(device.allows(path) for device, path in zip(problem.devices, positions.T, strict=True)):
        return None
    checks = tuple(check_period(problem, t, positions[t], schedule.states[t]) for t in range(problem.period_count))
    if not all(check.passed for check in checks):
        return None
    terms = {key: sum(check.costs[key] for check in checks) for key in checks[0].costs}
    for key, kind in (("tap_switching", "tap_changer"), ("capacitor_switching", "capacitor")):
        paths = zip(problem.devices, positions.T, strict=True)
        terms[key] = float(sum(d.cost_per_step * d.moves(path).sum() for d, path in paths if d.kind == kind))
    return Verified(schedule, Cost(sum(terms.values()), **terms), checks)
