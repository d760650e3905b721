"""One period with limits that give way at a price, or with power added at its buses. It has a solution when
the period itself has none, and what gave way is the change that would help.
"""

from dataclasses import dataclass

import numpy as np

from varplan.ac.hollows import solve_within_capability
from varplan.ac.local_solver import Instance, Iterate, LocalSolver
from varplan.ac.verify import check_period
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem, State
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Workspace

POWER_KINDS = ("active_missing", "active_excess", "reactive_missing", "reactive_excess")

Excess = dict[tuple[str, int], dict[int, float]]  # by limit (or kind of power) and side, then element; in its unit


@dataclass(frozen=True, eq=False)
class Trial:
    """The least priced `infeasibility` at whole `positions`, and its `slope` a step. No `excess` means feasible."""

    positions: Ints
    infeasibility: float
    slope: Floats
    excess: Excess
    state: State | None  # kept only where it is feasible

    @property
    def needs_power(self) -> bool:
        return any(kind in POWER_KINDS for kind, _ in self.excess)


@dataclass(frozen=True, eq=False)
class Attempt:
    """With `power_prices`, (active, reactive) x bus, every limit holds and only power may be added."""

    period: int
    positions: Ints
    power_prices: Floats | None = None


def try_positions(workspace: Workspace[Problem], attempt: Attempt) -> Trial | None:
    solver = _solver(workspace, attempt.period)
    prices = _prices(solver, attempt)
    if (solved := solve_within_capability(solver, attempt.period, _instance(solver, attempt, prices))) is None:
        return None
    iterate = solved[1]
    excess = _excess(solver, attempt, iterate)
    slope = -iterate.bound_multipliers[solver.form.x.place["up"]]
    infeasibility, state = (
        (max(_infeasibility(prices, iterate), SETTINGS.tolerance.verified_pu), None)
        if excess
        else (0.0, solver.state(iterate))
    )
    return Trial(attempt.positions, infeasibility, slope, excess, state)


def best_continuous(workspace: Workspace[Problem], attempt: Attempt) -> tuple[Floats, float] | None:
    """Continuous positions with the least infeasibility, and its amount. Ipopt ends amid all that have it."""
    solver, near = _solver(workspace, attempt.period), attempt.positions
    prices, up = _prices(solver, attempt), solver.form.x.place["up"]
    instance = _instance(solver, attempt, prices)
    instance.x_min[up], instance.x_max[up] = -near, [device.count - 1 for device in solver.problem.devices] - near
    if (iterate := solver.solve(instance)) is None:
        return None
    is_infeasible = (iterate.x[prices > 0] > 10 * SETTINGS.tolerance.verified_pu).any()
    return near + iterate.x[up], _infeasibility(prices, iterate) if is_infeasible else 0.0


def curing_prices(problem: Problem, excess: Excess) -> Floats:
    """Power prices for an Attempt: MW is the natural cure for a flow, and Mvar for a voltage."""
    is_flow = any(name in ("rating", "angle") for name, _ in excess)
    return np.outer((1.0, 2.0) if is_flow else (10.0, 1.0), np.ones(problem.grids[0].bus_count))


def _infeasibility(prices: Floats, iterate: Iterate) -> float:
    """Without the noise in unused slacks, which their high prices would magnify."""
    return float(prices @ np.where(iterate.x > SETTINGS.tolerance.verified_pu / 10, iterate.x, 0.0))


def _solver(workspace: Workspace[Problem], period: int) -> LocalSolver:
    workspace.clock.check()
    index = int(workspace.model.grid_index[period])
    return workspace.cached(("eased solver", index), lambda: LocalSolver(workspace.model, index, eased=True))


def _average_load(problem: Problem) -> float:
    return float(problem.carried.mean() / problem.grids[0].bus_count) or 1.0


def _prices(solver: LocalSolver, attempt: Attempt) -> Floats:
    """By variable. A slack without a price stays shut, as at a bus whose voltage is fixed, or is a soft limit's."""
    problem, grid, form, period = solver.problem, solver.grid, solver.form, attempt.period
    weights = np.full((2, 1), SETTINGS.diagnosis.power_weight) if attempt.power_prices is None else attempt.power_prices
    added = (weights * ~grid.internal)[:, grid.energised] / _average_load(problem)
    taken = added.copy()
    if attempt.power_prices is not None:
        generating = np.isin(np.flatnonzero(grid.energised), problem.sources.bus[problem.sources.p_min[period] > 0])
        taken[0] *= np.where(generating, 1.0, SETTINGS.diagnosis.no_generation_weight)
    prices = form.x.values(balance_up=added.ravel(), balance_down=taken.ravel())
    for name in form.slacked if attempt.power_prices is None else ():
        limit = problem.limits[name]
        prices += form.slack_values(
            name, limit.easing_weights(problem, period) * (limit.soft_range(problem, grid) == 0)
        )
    return prices


def _instance(solver: LocalSolver, attempt: Attempt, prices: Floats) -> Instance:
    target = attempt.positions.astype(float)
    instance = solver.instance(attempt.period, target, 0.0, prices, np.zeros(len(target)))
    instance.x_max[prices > 0] = np.inf
    return instance


def _excess(solver: LocalSolver, attempt: Attempt, iterate: Iterate) -> Excess:
    """Limits are measured on the state, since an interior-point solver leaves a little in every slack."""
    checked, excess = check_period(solver.problem, attempt.period, attempt.positions, solver.state(iterate)), Excess()
    for name in solver.form.slacked:
        reading = checked.readings[name]
        for k in np.flatnonzero(checked.excess[name] > SETTINGS.tolerance.verified_pu).tolist():
            side = int(reading.beyond[k] > 0)
            excess.setdefault((name, side), {})[k] = reading.in_unit(checked.excess[name], k)
    place, live = solver.form.x.place, np.flatnonzero(solver.grid.energised)
    active, reactive = (iterate.x[place["balance_up"]] - iterate.x[place["balance_down"]]).reshape(2, -1)
    for kind, added in zip(POWER_KINDS, (active, -active, reactive, -reactive), strict=True):
        for k in np.flatnonzero(added > SETTINGS.tolerance.verified_pu).tolist():
            excess.setdefault((kind, 0), {})[int(live[k])] = float(added[k])
    return excess
