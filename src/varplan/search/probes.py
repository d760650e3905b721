"""The tasks that solve one period's relaxation and certify what comes out."""

from dataclasses import dataclass, replace

import numpy as np

from varplan.model.arrays import Bools, Floats
from varplan.model.problem import Problem
from varplan.parallel.executor import Workspace
from varplan.relaxation.certificate import Cut, certify
from varplan.relaxation.conic import solve_conic
from varplan.relaxation.program import relaxation_for
from varplan.relaxation.rank import rank_gap

_LEAST_TIME_S = 1e-3


@dataclass(frozen=True, eq=False)
class Probe:
    """`allowed` and `prices` are device x position. The periods that are `alike` get a cut too."""

    period: int
    allowed: Bools
    prices: Floats | None = None
    alike: tuple[int, ...] = ()
    prices_only: bool = False  # finds how far the feasible positions reach, and gives that as a ray
    keep_multipliers: bool = False


@dataclass(frozen=True, eq=False)
class Answer:
    cuts: list[Cut]
    shares: Floats
    rank_gap: float | None  # None where the solver ended without a solution
    multipliers: Floats | None


def probe(workspace: Workspace[Problem], task: Probe) -> Answer:
    relaxation = relaxation_for(workspace, task.period, junctions=True)
    program = relaxation.program(task.period, task.allowed, task.prices)
    if task.prices_only:
        program = replace(program, objective=program.objective - relaxation.objective(task.period))
    solution = solve_conic(program, time_limit_s=max(workspace.clock.remaining_s, _LEAST_TIME_S))
    periods, multipliers = (task.period, *task.alike), solution.multipliers
    if task.prices_only:
        multipliers = multipliers * workspace.model.cost_scale[task.period]
    is_ray = solution.looks_infeasible or task.prices_only
    cuts = certify(relaxation, multipliers, periods, is_ray)
    if not solution.converged and not is_ray:  # a solver that stalls is often on its way along a ray
        cuts += certify(relaxation, multipliers, periods, is_ray=True)
    if is_ray or not solution.converged:
        return Answer(cuts, task.allowed / task.allowed.sum(axis=1, keepdims=True), None, None)
    kept = multipliers if task.keep_multipliers else None
    return Answer(cuts, relaxation.shares(solution.x), rank_gap(relaxation, solution.x), kept)


def borrow(workspace: Workspace[Problem], task: tuple[int, Floats]) -> list[Cut]:
    """A period's cut from multipliers that were found for others."""
    period, multipliers = task
    return certify(relaxation_for(workspace, period, junctions=True), np.asarray(multipliers), (period,))
