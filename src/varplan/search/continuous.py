"""The day with continuous positions: Ipopt on each period, and a quadratic program that couples them.

The multipliers of the rows that couple the periods are prices on the positions. At any prices the periods are
independent, which is what lets both the search and the bound work on them in parallel.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from varplan.ac.optimiser import Point, Request, optimise
from varplan.model.arrays import Floats
from varplan.model.problem import Problem, State
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Executor
from varplan.search.coupling import couple_periods
from varplan.search.similarity import optimise_in_waves
from varplan.search.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class ContinuousDay:
    points: list[Point | None]  # None where Ipopt found no feasible point at any positions
    positions: Floats  # period x device
    prices: Floats  # period x device, a step
    step_prices: Floats  # by device: what one more step of its limit would save
    cost: float = np.inf  # an estimate
    switching_share: float = 0.0  # the part of the cost that is due to switching and its rules

    @property
    def curvature(self) -> Floats:
        """Period x device: of the cost, for a move of that device alone, with the limits that it would meet."""
        curvature = np.ones(self.positions.shape)
        for row, point in zip(curvature, self.points, strict=True):
            if point:
                slopes, slack = point.model.limit_rows[:, :-1], point.model.limit_rows[:, -1:]
                row[:] = np.diag(point.model.hessian) + (np.maximum(np.abs(slopes) + slack, 0.0) ** 2).sum(axis=0) / 2
        return curvature


def continuous_day(
    executor: Executor[Problem],
    guesses: Mapping[int, State] | None = None,
    rounds: int = SETTINGS.search.continuous_rounds,
) -> ContinuousDay:
    """`guesses` are where Ipopt should start, by period."""
    problem = executor.workspace.model
    count, guesses = len(problem.devices), guesses or {}
    positions = np.tile([float(device.rest) for device in problem.devices], (problem.period_count, 1))
    prices: Floats = np.zeros(positions.shape)
    slight = SETTINGS.search.least_proximal * problem.cost_scale[:, None] * np.ones(count)
    requests = [Request(t, positions[t], prices[t], slight[t], guess=guesses.get(t)) for t in range(len(positions))]
    points = optimise_in_waves(executor, requests)
    found = [point for point in points if point]
    if len(found) < len(points) or not count:
        return ContinuousDay(points, positions, prices, np.zeros(count))

    uncoupled = sum(point.cost for point in found)
    size = sum(abs(point.cost) for point in found) + 1e-3 * problem.cost_scale.sum()
    for round_ in range(rounds):
        model = Surrogate(found)
        hessians = model.hessian + slight[:, :, None] * np.eye(count)
        slopes = model.gradient - np.einsum("tab,tb->ta", hessians, model.centre)
        positions, prices, step_prices = couple_periods(problem, hessians, slopes, model.limit_rows)
        move, modelled = positions - model.centre, model.costs(positions).sum()
        bend = modelled - model.cost.sum() - (model.gradient * move).sum()
        if bend < SETTINGS.search.continuous_settled * size or round_ == rounds - 1:
            break
        proximal = slight + SETTINGS.search.proximal * np.diagonal(model.hessian, axis1=1, axis2=2)
        requests = [
            Request(t, positions[t], prices[t], proximal[t], point.iterate, nearby=point.model)
            for t, point in enumerate(found)
        ]
        found = [new or old for new, old in zip(executor.map(optimise, requests), found, strict=True)]
    coupled = modelled + problem.switching_cost(positions)
    return ContinuousDay(
        list(found), positions, prices, step_prices, float(coupled), float((coupled - uncoupled) / size)
    )


def separation(executor: Executor[Problem], points: list[Point], positions: Floats) -> tuple[Floats, Floats]:
    """Projects in turn onto each period's feasible positions and onto the switching rules.

    Returns the last positions within the rules, and the way from them to the feasible ones: zero where they meet.
    """
    problem = executor.workspace.model
    count, stiffness = len(problem.devices), 200 * problem.cost_scale.max()
    free_to_switch = replace(problem, devices=tuple(replace(device, cost_per_step=0.0) for device in problem.devices))
    for round_ in range(SETTINGS.search.projection_rounds):
        pull = np.zeros(count), np.full(count, stiffness)
        requests = [Request(t, positions[t], *pull, point.iterate, softness=None) for t, point in enumerate(points)]
        points = [new or old for new, old in zip(executor.map(optimise, requests), points, strict=True)]
        way = np.array([point.positions for point in points]) - positions
        way[np.abs(way).max(axis=1) < max(SETTINGS.search.apart_steps, 0.02 * np.abs(way).max())] = 0.0
        if not way.any() or round_ == SETTINGS.search.projection_rounds - 1:
            break
        # A period that is feasible where it stands hardly minds being moved.
        weight = problem.cost_scale.mean() * np.where(way.any(axis=1), 1.0, 0.2)
        hessians = weight[:, None, None] * np.eye(count)
        positions = couple_periods(
            free_to_switch, hessians, -weight[:, None] * (positions + way), np.zeros((len(way), 0, count + 1))
        ).positions
    return positions, way
