"""The tasks that solve one period's relaxation and certify what comes out."""

from dataclasses import dataclass, replace

import numpy as np

from varplan.model.arrays import Bools, Floats
from varplan.model.problem import Problem, State
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Workspace
from varplan.relaxation.certificate import Cut, certify
from varplan.relaxation.conic import solve_conic
from varplan.relaxation.interior import Iterate
from varplan.relaxation.junctions import Reach
from varplan.relaxation.program import relaxation_for
from varplan.relaxation.rank import rank_gap, recovered_state
from varplan.relaxation.tightening import Boxes, branched, tightened


@dataclass(frozen=True, eq=False)
class PeriodTask:
    """`allowed` and `prices` are device x position. The periods that are `alike` get a cut too."""

    period: int
    allowed: Bools
    reach: Reach = Reach.LOSSLESS
    prices: Floats | None = None
    alike: tuple[int, ...] = ()
    alike_if_infeasible: tuple[int, ...] = ()
    prices_only: bool = False  # finds how far the feasible positions reach, and gives that as a ray
    in_full: bool = False  # the answer has the multipliers and the state too
    boxes: Boxes | None = None  # narrower ones, in place of `reach`
    start: Iterate | None = None  # from a like period of the same grid and reach


@dataclass(frozen=True, eq=False)
class Answer:
    cuts: list[Cut]
    shares: Floats
    rank_gap: float | None = None  # None where the solver ended without a solution
    multipliers: Floats | None = None
    state: State | None = None
    value: float = np.inf  # of the objective, as the solver says
    half_way: Iterate | None = None


def bound_period(workspace: Workspace[Problem], task: PeriodTask) -> Answer:
    boxes = task.boxes
    relaxation = boxes.relaxation(workspace.model) if boxes else relaxation_for(workspace, task.period, task.reach)
    program = relaxation.program(task.period, task.allowed, task.prices)
    if task.prices_only:
        program = replace(program, objective=program.objective - relaxation.objective(task.period))
    is_large = len(program.constant) >= SETTINGS.batched.least_rows
    solution = solve_conic(
        program, must_stop=lambda: workspace.clock.remaining_s == 0, is_batched=is_large, start=task.start
    )
    periods, multipliers = (task.period, *task.alike), solution.multipliers
    if solution.looks_infeasible:
        periods += tuple(t for t in task.alike_if_infeasible if t not in periods)
    periods = periods[:1] if boxes else periods
    if task.prices_only:
        multipliers = multipliers * workspace.model.cost_scale[task.period]
    is_ray = solution.looks_infeasible or task.prices_only
    cuts = certify(relaxation, multipliers, periods, is_ray)
    if not solution.converged and not is_ray:  # a solver that stalls is often on its way along a ray
        cuts += certify(relaxation, multipliers, periods, is_ray=True)
    if boxes:
        widest = relaxation_for(workspace, task.period, Reach.EVERYWHERE)
        cuts = [own for cut in cuts for own in boxes.holding_everywhere(widest, cut, task.allowed)]
    if is_ray or not solution.converged:
        return Answer(cuts, task.allowed / task.allowed.sum(axis=1, keepdims=True))
    answer = Answer(cuts, relaxation.shares(solution.x), rank_gap(relaxation, solution.x))
    if task.in_full:
        state = recovered_state(relaxation, task.period, solution.x)
        value = float(program.objective @ solution.x)
        return replace(answer, multipliers=multipliers, state=state, value=value, half_way=solution.half_way)
    return answer


def tighten_boxes(workspace: Workspace[Problem], task: tuple[Boxes, Floats]) -> tuple[Boxes, list[Cut]]:
    """A few rounds of narrowing, each with a bound at these prices. At single positions, the boxes are then divided."""
    (boxes, prices), cuts, problem = task, list[Cut](), workspace.model
    enough = boxes.ceiling - 1.1 * SETTINGS.proof.ceiling_share * abs(boxes.ceiling)

    def must_stop() -> bool:
        return workspace.clock.remaining_s == 0

    for _ in range(SETTINGS.proof.narrowing_rounds):
        boxes = tightened(problem, boxes, must_stop)
        cuts += bound_period(workspace, PeriodTask(boxes.period, boxes.allowed, prices=prices, boxes=boxes)).cuts
        if any(cut.least(boxes.allowed) >= enough for cut in cuts):
            return boxes, cuts
    if (boxes.allowed.sum(axis=1) == 1).all() and (least := branched(problem, boxes, enough, must_stop)) > -np.inf:
        widest = relaxation_for(workspace, boxes.period, Reach.EVERYWHERE)
        cuts += boxes.holding_everywhere(widest, Cut(boxes.period, least, np.zeros(boxes.allowed.shape)), boxes.allowed)
    return boxes, cuts


def borrow(workspace: Workspace[Problem], task: tuple[int, Reach, Floats]) -> list[Cut]:
    """A period's cut from multipliers that were found for others."""
    period, reach, multipliers = task
    return certify(relaxation_for(workspace, period, reach), np.asarray(multipliers), (period,))
