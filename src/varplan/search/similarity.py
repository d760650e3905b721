"""Which periods are alike, so that the solution or the multipliers of one serve another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varplan.ac.optimiser import Point, Request, optimise
from varplan.model.arrays import Floats
from varplan.model.problem import Problem
from varplan.parallel.executor import Executor


def period_distances(problem: Problem) -> Floats:
    """Period x period: the difference in demand and source limits, as a fraction of their usual size."""
    sources = problem.sources
    courses = [limit.course(problem) for limit in problem.limits.values()]
    limits = np.hstack([sources.p_min, sources.p_max, sources.q_min, sources.q_max, *courses])
    limits = np.nan_to_num(limits, posinf=0.0, neginf=0.0)
    features = np.c_[problem.demand.real, problem.demand.imag, limits[:, np.ptp(limits, axis=0) > 0] / np.sqrt(2)]
    size = np.sqrt((features**2).sum(axis=1).mean()) or 1.0
    features = (features - features.mean(axis=0)) / size
    products = features @ features.T
    squares = np.maximum(np.diag(products)[:, None] + np.diag(products) - 2 * products, 0.0)
    # Rounded, so that the order of equals does not hang on the last bits of a matrix product.
    distances = np.sqrt(squares.round(12))
    # Multipliers serve only at their own ratio of prices. With one price, that differs only where it is very low.
    weight = problem.weights / problem.cost_scale[:, None]
    kind = np.unique(np.c_[problem.grid_index, weight.astype(np.float32)], axis=0, return_inverse=True)[1].ravel()
    return np.where(kind[:, None] == kind, distances, np.inf)


def spread_out(distances: Floats, count: int, known: Sequence[int] = ()) -> list[int]:
    """Up to `count` periods, each the farthest from those before it; more while some are like no other."""
    chosen = [] if known else [int(np.where(np.isfinite(distances), distances, 0.0).sum(axis=1).argmax())]
    nearest = distances[[*known, *chosen]].min(axis=0)
    while nearest.max() > 0 and (len(chosen) < count or nearest.max() == np.inf):
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return chosen


def optimise_in_waves(
    executor: Executor[Problem], requests: Sequence[Request], all_or_none: bool = False
) -> list[Point | None]:
    """One request a period. A few go first, and the others start from the answer of the one that is most alike.

    With `all_or_none`, the others become optional once one of the first is infeasible. Optional ones are given
    up if all of the first are.
    """
    distances = period_distances(executor.workspace.model)
    first = spread_out(distances, 2 * max(1, len(requests) // 12))
    points = dict(zip(first, executor.map(optimise, [requests[t] for t in first]), strict=True))
    rest, solved = [], {t: point for t, point in points.items() if point}
    if requests[0].is_optional and not any(point.state for point in solved.values()):
        return [points.get(t) for t in range(len(requests))]
    if all_or_none and not all(point and point.state for point in points.values()):
        requests = [replace(request, is_optional=True) for request in requests]
    for request in requests:
        if request.period not in points:
            alike = min(solved, key=distances[request.period].__getitem__, default=None)
            if alike is not None and distances[request.period, alike] < np.inf and request.guess is None:
                target = request.target if request.prices is None else solved[alike].positions
                request = replace(request, target=target, start=solved[alike].iterate, nearby=solved[alike].model)
            rest.append(request)
    points.update(zip((request.period for request in rest), executor.map(optimise, rest), strict=True))
    return [points[t] for t in range(len(requests))]


def blend(distances: Floats, period: int, known: list[int]) -> dict[int, float]:
    """Weights on the two `known` periods whose mix is nearest to `period`."""
    first = min(known, key=lambda other: distances[period, other])
    others = np.array([other for other in known if 0 < distances[first, other] < np.inf], int)
    if not len(others):
        return {first: 1.0}
    near, far, between = distances[period, first] ** 2, distances[period, others] ** 2, distances[first, others] ** 2
    weight = np.clip((near + between - far) / (2 * between), 0.0, 1.0)
    miss = (1 - weight) * near + weight * far - weight * (1 - weight) * between
    best = int((miss + 0.1 * weight * far + 1e-9 * far).argmin())
    return {first: 1 - float(weight[best]), int(others[best]): float(weight[best])}
