"""Solving the mixed-integer SOCP: warm starts from Clarabel, SCIP's search, and a last exact continuous solve."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from varplan.ac.verify import check_period
from varplan.methods.socp.branch_flow import PeriodFlow
from varplan.methods.socp.completion import rank_gap, tree_voltages
from varplan.methods.socp.paths import add_paths
from varplan.methods.socp.program import Program, Values, total
from varplan.methods.socp.solvers import solve_continuous, solve_mixed_integer
from varplan.model.arrays import Bools, Complexes, Floats, Ints
from varplan.model.problem import RATIO, Problem, Schedule, State
from varplan.model.result import relative_gap
from varplan.parallel.executor import Clock
from varplan.switching.paths import best_path

_COST_PER_PERIOD = 100.0  # roughly what the solvers see, which keeps SCIP's absolute tolerances out of the way


@dataclass(frozen=True, eq=False)
class Claim:
    """A solution of the SOCP. Its voltages need not obey the AC equations."""

    schedule: Schedule
    entries: tuple[Complexes, ...]  # of W, by period and branch
    cost_by_period: Floats
    rank_gap: float
    mismatch_pu: float

    @property
    def cost(self) -> float:
        return float(self.cost_by_period.sum())


class _Day:
    """The program of the whole day, with only the `allowed` positions open."""

    def __init__(self, problem: Problem, allowed: Bools) -> None:
        self.problem, self.program = problem, Program()
        self.paths = add_paths(self.program, problem, allowed)
        unit_pu = _typical_flow_pu(problem)
        self.flows = [PeriodFlow(self.program, problem, t, row, unit_pu) for t, row in enumerate(self.paths.choices)]
        costs = [flow.cost + moves for flow, moves in zip(self.flows, self.paths.switching_cost, strict=True)]
        scale = _COST_PER_PERIOD / (problem.cost_scale.mean() * unit_pu)
        self.program.costs = [scale * cost for cost in costs]

    def positions(self, values: Values) -> Ints:
        return np.rint(self.paths.positions(values)).astype(int)

    def claim(self, values: Values) -> Claim:
        problem, positions = self.problem, self.positions(values)
        states, entries, gaps, mismatches = [], [], [], []
        for period, flow in enumerate(self.flows):
            grid = problem.grid(period)
            squared_vm, products, power = flow.read(values)
            ratio = grid.pi[:, RATIO].copy()
            for tap in grid.taps:
                ratio[tap.at] = tap.values[positions[period, tap.device], RATIO]
            entries.append(ratio * products)
            states.append(State(tree_voltages(grid, squared_vm, entries[-1]), power))
            gaps.append(rank_gap(grid, states[-1].voltage, entries[-1]))
            mismatches.append(check_period(problem, period, positions[period], states[-1]).excess["balance"].max())
        costs = np.array([flow.cost.value(values) for flow in self.flows]) + problem.switching_costs(positions)
        return Claim(Schedule(positions, tuple(states)), tuple(entries), costs, max(gaps), float(max(mismatches)))


@dataclass(frozen=True, eq=False)
class Answer:
    claim: Claim | None
    scip_status: str
    gap: float  # to the SOCP's own optimum, on the solvers' word
    from_start: bool  # nothing cheaper was found than the positions given


def solve_socp(problem: Problem, clock: Clock, seed: int = 0, start: Ints | None = None) -> Answer:
    """The cheapest solution found. `start` is lawful positions to try beside the rounded continuous optimum."""
    day, floor = _Day(problem, problem.allowed), -inf
    found = [_solve_at(problem, start, clock.remaining_s)]
    if (continuous := solve_continuous(day.program, clock.remaining_s)) is not None:
        floor = total(day.program.costs).value(continuous)
        found.append(_solve_at(problem, nearest_paths(problem, day.paths.positions(continuous)), clock.remaining_s))
        day.program.add_tangents(continuous)  # saves SCIP the rounds of cuts that lead to the same bound

    def cheapest() -> Values | None:
        return min(filter(None, found), key=total(day.program.costs).value, default=None)

    warm = cheapest()
    search = solve_mixed_integer(day.program, clock, seed, warm, floor)
    if search.values and not (warm and np.array_equal(day.positions(warm), day.positions(search.values))):
        # SCIP meets a cone only to its tolerance, and at a time limit its flows need not be the best for its positions.
        found.append(_solve_at(problem, day.positions(search.values), inf) or search.values)
    if (best := cheapest()) is None:
        return Answer(None, search.status, inf, from_start=False)
    gap = relative_gap(total(day.program.costs).value(best), max(floor, search.bound)) or 0.0
    return Answer(day.claim(best), search.status, gap, from_start=best is found[0])


def claim_at(problem: Problem, positions: Ints) -> Claim | None:
    """The SOCP's optimum with the positions given."""
    day = _day_at(problem, positions)
    values = solve_continuous(day.program, inf)
    return None if values is None else day.claim(values)


def _day_at(problem: Problem, positions: Ints) -> _Day:
    return _Day(problem, positions[:, :, None] == np.arange(problem.allowed.shape[2]))


def _solve_at(problem: Problem, positions: Ints | None, time_limit_s: float) -> Values | None:
    if positions is None or time_limit_s == 0:
        return None
    return solve_continuous(_day_at(problem, positions).program, time_limit_s)


def nearest_paths(problem: Problem, fractional: Floats) -> Ints | None:
    """The nearest paths that obey the switching rules."""
    positions = np.zeros(fractional.shape, int)
    for k, device in enumerate(problem.devices):
        squares = (np.arange(device.count) - fractional[:, [k]]) ** 2
        distance, positions[:, k] = best_path(replace(device, cost_per_step=0.0), squares)
        if distance == inf:
            return None
    return positions


def _typical_flow_pu(problem: Problem) -> float:
    """Between one bus's power and the whole grid's, so that a cone's parts are all of about the same size."""
    given = np.where(problem.sources.p_min == problem.sources.p_max, problem.sources.p_max, 0.0)
    powers = np.abs(np.c_[problem.demand, given]).max(axis=0)
    return float(powers.sum() / np.count_nonzero(powers) ** 0.75) / 2 if powers.any() else 1.0
