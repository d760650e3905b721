"""The best whole positions of periods that are taken alone."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from varplan.ac.optimiser import Point, Request, optimise
from varplan.model.arrays import Floats
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Workspace


def reach_periods(workspace: Workspace[Problem], periods: Sequence[int]) -> list[Point | None]:
    """A verified point for each, if one is found. Each starts from the period before it."""
    problem, points = workspace.model, list[Point | None]()
    loose = best = None
    for t in periods:
        workspace.clock.check()
        if points and problem.grid_index[t] != problem.grid_index[t - 1]:
            loose = best = None
        loose = _continuous(workspace, t, loose)
        best = _whole(workspace, t, loose, best)
        points.append(best)
    return points


def reach_further(workspace: Workspace[Problem], task: tuple[dict[int, Point | None], int]) -> list[Point | None]:
    """With so many more solves for each of these periods, where a bound leaves room for a better point.

    In a mesh, taps drive a current round a loop either way, so there are optima far from each other.
    """
    problem, (known, most), points, winner = workspace.model, task, list[Point | None](), None
    for t, best in known.items():
        tried = {best.positions.tobytes()} if best else set()
        for _ in range(most):
            workspace.clock.check()
            others = chain([] if winner is None else [winner], _others(problem, best))
            targets = (_within(problem, t, positions) for positions in others)
            if (target := next((row for row in targets if row.tobytes() not in tried), None)) is None:
                break
            tried.add(target.tobytes())
            point = optimise(workspace, Request(t, target, start=best.iterate if best else None, softness=None))
            if point and point.state and (best is None or point.cost < best.cost):
                best, winner = point, target
        points.append(best)
    return points


def _others(problem: Problem, best: Point | None) -> Iterator[Floats]:
    """One device a step away; one mirrored or at an end; then, of a few devices, all joint positions, nearest first."""
    centre = best.positions if best else problem.rest.astype(float)
    last, alone = np.array([device.count - 1 for device in problem.devices], float), np.eye(len(centre), dtype=bool)
    for moved in (centre + 1, centre - 1, last - centre, 0 * last, last):
        yield from np.where(alone, moved, centre)
    if np.prod(last + 1) <= SETTINGS.search.few_positions and len(last):
        every = np.indices((last + 1).astype(int)).reshape(len(last), -1).T.astype(float)
        yield from every[np.argsort(np.abs(every - centre).sum(axis=1), kind="stable")]


def _within(problem: Problem, period: int, positions: Floats) -> Floats:
    """The nearest whole positions that are allowed."""
    distance = np.abs(np.arange(problem.allowed.shape[2]) - positions[:, None])
    return np.where(problem.allowed[period], distance, np.inf).argmin(axis=1).astype(float)


def _continuous(workspace: Workspace[Problem], period: int, before: Point | None) -> Point | None:
    problem = workspace.model
    if not problem.devices:
        return None
    target = _within(problem, period, before.positions if before else problem.rest.astype(float))
    slight = np.full(len(target), SETTINGS.search.least_proximal * problem.cost_scale[period] / SETTINGS.offer.scale)
    return optimise(
        workspace, Request(period, target, 0 * slight, slight, before.iterate if before else None, softness=None)
    )


def _whole(workspace: Workspace[Problem], period: int, loose: Point | None, before: Point | None) -> Point | None:
    """Tries roundings of the continuous optimum, until one is as good as that or none is left."""
    problem, best, tried = workspace.model, None, set[bytes]()
    enough = (loose.cost if loose else -np.inf) + SETTINGS.offer.near_enough * problem.carried.mean()
    centre = loose.positions if loose else before.positions if before else problem.rest.astype(float)
    queue = list(_roundings(centre))
    queue[1:1] = [before.positions] if before else []
    while queue and len(tried) < SETTINGS.offer.whole_solves and not (best and best.cost <= enough):
        if (target := _within(problem, period, queue.pop(0))).tobytes() in tried:
            continue
        tried.add(target.tobytes())
        start = before if before and np.array_equal(before.positions, target) else best or loose or before
        point = optimise(workspace, Request(period, target, start=start.iterate if start else None, softness=None))
        if point and point.state is None:  # it shows the way to feasible positions
            move = point.positions - target
            steps = np.ceil(np.abs(move) - SETTINGS.local.on_target_steps)
            queue.insert(len(queue) if best else 0, target + np.sign(move) * steps)
        elif point and (best is None or point.cost < best.cost):
            best = point
    return best


def _roundings(positions: Floats) -> Iterator[Floats]:
    """The nearest; then with each device rounded the other way, the most doubtful first; then with all of them so."""
    nearest = positions.round()
    error = positions - nearest
    flips = np.sign(error) * (np.abs(error) > SETTINGS.search.apart_steps)
    yield nearest
    for k in np.argsort(-np.abs(error), kind="stable")[: np.count_nonzero(flips)]:
        yield nearest + flips * (np.arange(len(flips)) == k)
    yield nearest + flips
