"""The best operating point of one period for given positions, or near them."""

from dataclasses import dataclass, replace

import numpy as np

from varplan.ac.hollows import Solved, solve_within_capability
from varplan.ac.local_solver import Instance, Iterate, LocalSolver
from varplan.ac.outages.look import Terms
from varplan.ac.outages.securing import Secured, secured
from varplan.ac.polish import polish
from varplan.ac.savings import limit_savings
from varplan.ac.sensitivity import Sensitivity, sensitivity
from varplan.ac.sharing import share_reactive_power
from varplan.ac.verify import check_period
from varplan.model.arrays import Floats
from varplan.model.problem import Problem, State
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Workspace


@dataclass(frozen=True, eq=False)
class Request:
    """Without `prices`: the whole positions `target`, or the nearest feasible point if they are infeasible.

    With them: continuous positions that pay `prices` a step and are drawn to `target` by `proximal` / 2 a step squared.
    """

    period: int
    target: Floats
    prices: Floats | None = None
    proximal: Floats | None = None
    start: Iterate | None = None
    softness: float | None = 1.0  # of the sensitivity; None for none
    idle_svgs: bool = False
    is_optional: bool = False  # only for comparison, so that one quick attempt will do
    nearby: Sensitivity | None = None  # of the same softness, at other positions or in another period
    guess: State | None = None  # in place of flat voltages, where `start` is absent or fails


@dataclass(frozen=True, eq=False)
class Point:
    """A local optimum at `positions`. It has a `state` only if those are the whole target and the check passed."""

    period: int
    positions: Floats
    cost: float
    state: State | None
    iterate: Iterate
    model: Sensitivity


def optimise(workspace: Workspace[Problem], request: Request) -> Point | None:
    problem, period = workspace.model, request.period
    index = int(problem.grid_index[period])
    if problem.demand[period, ~problem.grids[index].energised].any():
        return None
    solver = workspace.cached(("solver", index), lambda: LocalSolver(problem, index))
    scale = SETTINGS.local.objective_size / problem.cost_scale[period]
    if problem.contingencies:
        if (secure := _solve_securely(solver, request, scale)) is None:
            return None
        solver, (instance, iterate), start, state = secure
    else:
        if (solved := _solve(solver, request, scale)) is None:
            return None
        (instance, iterate), start, state = solved, solved[1], solver.state(solved[1])

    place = solver.form.x.place
    move = iterate.x[place["up"]] - iterate.x[place["down"]]
    verified, cost = None, 0.0
    positions: Floats = request.target + move
    if request.prices is None and np.abs(move).max(initial=0.0) < SETTINGS.local.on_target_steps:
        whole = request.target.round().astype(int)
        if not (request.idle_svgs or problem.contingencies):
            state = share_reactive_power(problem, period, state)
        if not (check := check_period(problem, period, whole, state)).passed:
            state = polish(problem, period, whole, state)
            check = check_period(problem, period, whole, state)
        if check.passed:
            state = replace(state, savings=limit_savings(solver, instance, iterate, scale, check))
            verified, positions, cost = state, request.target, check.cost
    if verified is None:
        cost = solver.cost(instance, iterate) / scale
    model, nearby = None, None if problem.contingencies else request.nearby  # whose rows would be other ones
    if request.softness and len(move):
        model = sensitivity(solver, instance, iterate, scale, request.softness, nearby)
    return Point(period, positions, cost, verified, start, model or Sensitivity.flat(len(move)))


def _solve(solver: LocalSolver, request: Request, scale: float) -> Solved | None:
    problem, period, instance = solver.problem, request.period, _instance(solver, request, scale)
    if (solved := solve_within_capability(solver, period, instance, request.start, request.guess)) is None:
        return None
    is_dear = problem.is_soft or len(problem.cost_terms) > 1 or _outage_prices(problem, period).any()
    if request.prices is None and is_dear:
        solved = _held_on_target(solver, request, scale, solved)
    return _best_of_corners(solver, request, scale, solved) if problem.is_concave[period] else solved


def _solve_securely(plain: LocalSolver, request: Request, scale: float) -> Secured | None:
    assert plain.problem.contingencies is not None
    prices, settings = scale * _outage_prices(plain.problem, request.period), SETTINGS.outage
    pull = 0.0 if request.proximal is None else scale * request.proximal.max(initial=0.0)
    hard = settings.hard_price * max(_price_of_leaving(plain, request.period, scale), pull)
    is_hard = (prices == 0) & plain.problem.contingencies.is_limited
    terms = Terms(np.where(is_hard, hard, prices), is_hard, request.prices is None, not request.idle_svgs)

    def solve(solver: LocalSolver, start: Iterate | None) -> Solved | None:
        return _solve(solver, replace(request, start=start), scale)

    return secured(plain, request.period, request.target, request.start, terms, solve)


def _outage_prices(problem: Problem, period: int) -> Floats:
    return problem.hours[period] * problem.contingencies.price_an_hour if problem.contingencies else np.zeros(1)


def _price_of_leaving(solver: LocalSolver, period: int, scale: float) -> float:
    """Leaving the target costs more than a step can save, so it happens only where the target is infeasible."""
    problem, leaving = solver.problem, 6 * SETTINGS.local.objective_size
    for name, at in solver.form.slacked.items():  # a step changes a limited quantity by less than 0.1 p.u.
        leaving += 0.1 * scale * problem.limits[name].price(problem, period)[at].max(initial=0.0) * np.sqrt(len(at))
    return leaving + 0.1 * scale * _outage_prices(problem, period).max()


def _held_on_target(solver: LocalSolver, request: Request, scale: float, found: Solved) -> Solved:
    """A dear violation, or curtailment, can make it pay to leave a target that is feasible."""
    place = solver.form.x.place
    moves = slice(place["up"].start, place["down"].stop)
    if found[1].x[moves].max(initial=0.0) < SETTINGS.local.on_target_steps:
        return found
    instance = _instance(solver, request, scale)
    instance.x_max[moves] = 0.0
    return solve_within_capability(solver, request.period, instance, found[1]) or found


def _best_of_corners(solver: LocalSolver, request: Request, scale: float, found: Solved) -> Solved:
    """At a negative price the cost is concave, with a local optimum towards either end of the sources' ranges."""
    period, solutions = request.period, [found]
    for sign in (-1.0, 1.0):
        for name in ("q", "p"):
            instance = _instance(solver, request, scale)
            place = solver.form.x.place[name]
            low, high = instance.x_min[place], instance.x_max[place]
            if not (
                is_ranged := (low < high) & np.isfinite(high - low) & ~solver.problem.sources.balances[period]
            ).any():
                continue
            corner = found[1].x.copy()
            corner[place][is_ranged] = (high if sign > 0 else low)[is_ranged]
            solutions += filter(None, [solve_within_capability(solver, period, instance, replace(found[1], x=corner))])
    return min(solutions, key=lambda solved: solver.objective(*solved))


def _instance(solver: LocalSolver, request: Request, scale: float) -> Instance:
    problem, period, target = solver.problem, request.period, request.target
    x = solver.form.x
    allowed = problem.allowed[period]
    lowest = np.minimum(allowed.argmax(axis=1), target)
    highest = np.maximum(allowed.shape[1] - 1 - allowed[:, ::-1].argmax(axis=1), target)
    leaving = _price_of_leaving(solver, period, scale)
    up, down = (leaving, leaving) if request.prices is None else (scale * request.prices, 0.0)
    proximal = np.zeros(len(target)) if request.proximal is None else scale * request.proximal
    instance = solver.instance(period, target, scale, x.values(up=up, down=down), proximal)
    instance = replace(instance, is_optional=request.is_optional)
    if request.idle_svgs:
        idle = problem.sources.idle_q[period]
        for bound in (instance.x_min, instance.x_max):
            bound[x.place["q"]] = np.where(np.isnan(idle), bound[x.place["q"]], idle)
    instance.x_max[x.place["up"]] = highest - target
    if request.prices is None:
        instance.x_max[x.place["down"]] = target - lowest
    else:
        instance.x_min[x.place["up"]] = lowest - target
    return instance
