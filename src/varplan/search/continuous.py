"""The day with continuous positions: Ipopt on each period, and a quadratic program that ties them together.

The multipliers of the rows that tie the periods are prices on the positions. At any prices the periods are
independent, which is what lets both the search and the bound work on them in parallel.
"""

from dataclasses import dataclass

import numpy as np

from varplan.ac.optimiser import Point, Request, optimise
from varplan.model.arrays import Floats
from varplan.model.problem import Problem
from varplan.parallel.executor import Executor
from varplan.search.tying import tie_periods

TUNE = dict(rounds=4, spring=0.3, first=1e-5)


@dataclass(frozen=True, eq=False)
class ContinuousDay:
    points: list[Point | None]  # None where Ipopt found no feasible point at any positions
    positions: Floats  # period x device
    prices: Floats  # period x device, a step
    step_prices: Floats  # by device: what one more step of its limit would save


def continuous_day(executor: Executor[Problem]) -> ContinuousDay:
    problem = executor.workspace.model
    periods, count = problem.period_count, len(problem.devices)
    positions = np.tile([float(device.rest) for device in problem.devices], (periods, 1))
    prices, step_prices = np.zeros((periods, count)), np.zeros(count)
    slight = TUNE["first"] * problem.cost_scale[:, None] * np.ones(count)
    springs = slight
    points: list[Point | None] = [None] * periods
    for round_ in range(TUNE["rounds"] if count else 1):
        requests = [
            Request(t, positions[t], prices[t], springs[t], start=point and point.iterate)
            for t, point in enumerate(points)
            if point or round_ == 0
        ]
        for request, point in zip(requests, executor.map(optimise, requests), strict=True):
            points[request.period] = point or points[request.period]
        found = [point for point in points if point]
        if len(found) < periods or not count:
            break
        reached = np.array([point.positions for point in found])
        hessians = np.array([point.model.hessian for point in found]) + slight[:, :, None] * np.eye(count)
        slopes = np.array([point.model.gradient for point in found]) - np.einsum("tab,tb->ta", hessians, reached)
        positions, prices, step_prices = tie_periods(problem, hessians, slopes)
        change = np.abs(positions - reached).max()
        if change < 0.05:
            break
        springs = slight + TUNE["spring"] * np.array([np.diag(point.model.hessian) for point in found])
    return ContinuousDay(points, positions, prices, step_prices)
