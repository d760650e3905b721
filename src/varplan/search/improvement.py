"""The search for schedules: propose paths on the surrogate, evaluate them with Ipopt, learn, and repeat."""

from dataclasses import dataclass, replace

import numpy as np

from varplan.ac.optimiser import Point, Request, optimise
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem
from varplan.parallel.executor import Executor, Workspace
from varplan.search.moves import descend, model_cost, round_in_turn
from varplan.search.pool import Pool
from varplan.search.surrogate import Surrogate, Wall


@dataclass(frozen=True, eq=False)
class Proposal:
    """Descend from `paths`; or, if they are continuous, from a rounding of them that `seed` varies."""

    model: Surrogate
    paths: Ints | Floats
    seed: tuple[int, ...] | None = None


def propose(workspace: Workspace[Problem], proposal: Proposal) -> tuple[float, Ints]:
    problem, paths = workspace.model, proposal.paths
    if paths.dtype.kind == "f":
        rng = None if proposal.seed is None else np.random.default_rng(proposal.seed)
        paths = round_in_turn(problem, proposal.model, paths.astype(float), rng)
    whole = descend(problem, proposal.model, paths.astype(int))
    return model_cost(problem, proposal.model, whole), whole


class Improver:
    def __init__(self, executor: Executor[Problem], pool: Pool, continuous: list[Point]) -> None:
        self.executor, self.pool, self.problem = executor, pool, pool.problem
        self.continuous = continuous
        self.points: list[dict[tuple[int, ...], Point]] = [{} for _ in continuous]
        self.walls: list[list[Wall]] = [[] for _ in continuous]

    def evaluate(self, paths: Ints) -> bool:
        """Solves the periods of these paths that are new. Returns whether there were any."""
        requests = [
            Request(t, row.astype(float), start=self._nearest(t, row).iterate)
            for t, row in enumerate(paths)
            if not self.pool.knows(t, row)
        ]
        for request, point in zip(requests, self.executor.map(optimise, requests), strict=True):
            t, row = request.period, paths[request.period]
            self.pool.add(t, row, point.cost if point else np.inf, point and point.state)
            if point and point.state:
                self.points[t][tuple(row.tolist())] = point
            else:
                self.walls[t].append(Wall(request.target, point or self._nearest(t, row)))
        self.pool.offer(paths)
        if requests:
            self.pool.cross_over()
        return bool(requests)

    def model(self, around: Ints | None = None) -> Surrogate:
        centres = self.continuous if around is None else [self._nearest(t, row) for t, row in enumerate(around)]
        others = [
            [point for point in (*known.values(), first) if point is not centre]
            for known, first, centre in zip(self.points, self.continuous, centres, strict=True)
        ]
        return Surrogate(centres, others, self.walls, 10 * self.problem.cost_scale)

    def best_proposals(self, proposals: list[Proposal]) -> list[tuple[float, Ints]]:
        return sorted(self.executor.map(propose, proposals), key=lambda answer: answer[0])

    def settle(self, paths: Ints, rounds: int) -> None:
        """Evaluates, re-centres the surrogate there and descends, until that promises nothing more."""
        for _ in range(rounds):
            self.evaluate(paths)
            best = self.pool.best
            if best and self.pool.cost_of(paths) < np.inf and self.pool.cost < self.pool.cost_of(paths) and TUNE["back"]:
                paths = best.schedule.positions
            promised, proposed = propose(self.executor.workspace, Proposal(self.model(paths), paths))
            if all(self.pool.knows(t, row) for t, row in enumerate(proposed)):
                self.pool.offer(proposed)
                return
            paths = proposed

    def _nearest(self, period: int, positions: Ints) -> Point:
        candidates = [*self.points[period].values(), self.continuous[period]]
        return min(candidates, key=lambda point: float(np.abs(point.positions - positions).sum()))
TUNE=dict(back=True)
