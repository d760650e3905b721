"""Certified bounds beyond an end of a range."""

from typing import NamedTuple

import numpy as np

from varplan.methods.offer.ends import End, at_end, problem_at
from varplan.model.arrays import Bools, Floats
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Executor, Workspace
from varplan.proof.period import PeriodTask, borrow, bound_period
from varplan.relaxation.certificate import Cut
from varplan.relaxation.junctions import Reach, host_ends
from varplan.relaxation.radial import peeled
from varplan.search.similarity import blend, period_distances, spread_out


class Bounding(NamedTuple):
    period: int
    reach: Reach
    enough: float
    splits: int


def enclose(executor: Executor[Problem], end: End, enough: Floats) -> Floats:
    """By period, what the end's cost is proved not to fall below: inf where there is no state at all.

    It stops at `enough`, or when its allowance is spent. A radial grid's relaxation is quick, so each period gets its
    own. In a meshed grid a few are solved, with junctions at every bus, and lend their multipliers to the others.
    """
    problem = problem_at(executor.workspace.model, end)
    count, settings = problem.period_count, SETTINGS.offer
    if _is_radial(problem):
        tasks = [(end, bound_end, Bounding(t, Reach.NOWHERE, enough[t], settings.splits)) for t in range(count)]
        return np.array([floor for floor, _ in executor.map(at_end, tasks)])
    reach, distances = Reach.EVERYWHERE, period_distances(problem)
    floors, known, solved = np.full(count, -np.inf), dict[int, Floats](), list[int]()
    allowance = max(settings.least_relaxations, int(settings.relaxations_a_period * count))
    periods = spread_out(distances, settings.round)
    while periods:
        tasks = [(end, bound_end, Bounding(t, reach, enough[t], 0)) for t in periods]
        for t, (floor, multipliers) in zip(periods, executor.map(at_end, tasks), strict=True):
            floors[t] = max(floors[t], floor)
            if multipliers is not None:
                known[t] = multipliers
        solved += periods
        loans = []
        for t in np.setdiff1d(np.flatnonzero(floors < enough), solved).tolist():
            if distances[t, list(known)].min(initial=np.inf) < np.inf:
                weights = blend(distances, t, sorted(known))
                if weights.keys() & set(periods):
                    loans.append((t, reach, np.dot([*weights.values()], [known[k] for k in weights])))
        for (t, *_), cuts in zip(loans, executor.map(at_end, [(end, borrow, loan) for loan in loans]), strict=True):
            floors[t] = max(floors[t], _floor(cuts, problem.allowed[t]))
        short = np.setdiff1d(np.flatnonzero(floors < enough), solved)
        periods = _neediest(short.tolist(), enough[short] - floors[short], distances, allowance - len(solved))
    return floors


def bound_end(workspace: Workspace[Problem], task: Bounding) -> tuple[float, Floats | None]:
    """The period's floor, and the multipliers over all its positions. It splits the box whose floor is lowest."""
    whole = workspace.model.allowed[task.period]
    root = bound_period(workspace, PeriodTask(task.period, whole, task.reach, in_full=True))
    cuts, boxes, position = list(root.cuts), [(whole, root.shares)], np.arange(whole.shape[1])
    for _ in range(task.splits if len(whole) else 0):
        floors = [_floor(cuts, box) for box, _ in boxes]
        box, shares = boxes[lowest := int(np.argmin(floors))]
        mean = shares @ position
        doubt = np.abs(mean - mean.round()) + 0.01 * (shares * (position - mean[:, None]) ** 2).sum(axis=1)
        doubt[box.sum(axis=1) < 2] = 0.0
        if min(floors) >= task.enough or doubt.max() < SETTINGS.proof.undivided_steps:
            break
        del boxes[lowest]
        device = int(doubt.argmax())
        is_below = position <= np.clip(mean[device], *np.flatnonzero(box[device])[[0, -2]])
        for side in (is_below, ~is_below):
            part = box.copy()
            part[device] &= side
            answer = bound_period(workspace, PeriodTask(task.period, part, task.reach))
            cuts += answer.cuts
            boxes.append((part, answer.shares))
    return min(_floor(cuts, box) for box, _ in boxes), root.multipliers


def _is_radial(problem: Problem) -> bool:
    hosts = [(grid, host_ends(grid)) for grid in problem.grids]
    return all(2 * len(peeled(grid, host, grid.energised.copy())) == len(np.unique(host)) for grid, host in hosts)


def _neediest(periods: list[int], shortfall: Floats, distances: Floats, most: int) -> list[int]:
    """The next round: of the half that lack most, those that are least like each other."""
    if most <= 0 or not periods:
        return []
    needy = [periods[k] for k in np.argsort(-shortfall, kind="stable")[: max(len(periods) // 2, SETTINGS.offer.round)]]
    others = spread_out(distances[np.ix_(needy, needy)], min(most, SETTINGS.offer.round) - 1, known=[0])
    return [needy[k] for k in (0, *others)]


def _floor(cuts: list[Cut], allowed: Bools) -> float:
    floor = -np.inf
    for cut in cuts:
        least = cut.constant + float(np.where(allowed, cut.by_position, np.inf).min(axis=1).sum())
        floor = max(floor, (np.inf if least > 0 else -np.inf) if cut.is_ray else least)
    return floor
