"""The search for schedules: propose paths on the surrogate, evaluate them with Ipopt, learn, and repeat."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from varplan.ac.optimiser import Point, Request, optimise
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem
from varplan.parallel.executor import Executor, Workspace
from varplan.search.moves import descend, model_cost, round_in_turn
from varplan.search.pool import Pool
from varplan.search.surrogate import Surrogate, Wall

_SOFTNESS = 0.25  # moves from a whole position are short
_WORTH_A_ROUND = 2e-6  # of the cost
_WORTH_ANOTHER = 1e-5  # the same, after a round that gained nothing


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
    def __init__(
        self, executor: Executor[Problem], pool: Pool, continuous: list[Point], on_better: Callable[[], None]
    ) -> None:
        self.executor, self.pool, self.problem = executor, pool, pool.problem
        self.continuous, self._on_better = continuous, on_better
        self.points: list[dict[tuple[int, ...], Point]] = [{} for _ in continuous]
        self.walls: list[list[Wall]] = [[] for _ in continuous]
        self._tried: set[tuple[int, ...]] = set()

    def evaluate(self, paths: Ints) -> bool:
        """Solves the periods of these paths that are new, and offers what results. Returns whether any was."""
        before = self.pool.cost
        requests = [
            Request(t, row.astype(float), start=self._nearest(t, row).iterate, softness=_SOFTNESS)
            for t, row in enumerate(paths)
            if (t, *row.tolist()) not in self._tried
        ]
        for request, point in zip(requests, self.executor.map(optimise, requests), strict=True):
            t, row = request.period, paths[request.period]
            self._tried.add((t, *row.tolist()))
            self.pool.add(t, row, point.cost if point else np.inf, point and point.state)
            if point and point.state:
                self.points[t][tuple(row.tolist())] = point
            else:
                self.walls[t].append(Wall(request.target, point or self._nearest(t, row)))
        self.pool.offer(paths)
        if requests:
            self.pool.cross_over()
        if self.pool.cost < before:
            self._on_better()
        return bool(requests)

    def best_of(self, starts: Sequence[Ints | Floats], seeds: Sequence[tuple[int, ...] | None]) -> tuple[float, Ints]:
        """The cheapest descent from these starts, and the cost that it promises, on a model around the first."""
        model = self._model(starts[0])
        proposals = [Proposal(model, start, seed) for start, seed in zip(starts, seeds, strict=True)]
        return min(self.executor.map(propose, proposals), key=lambda answer: answer[0])

    def promise(self, paths: Ints) -> float:
        return model_cost(self.problem, self._model(paths), paths)

    def settle(self, paths: Ints, rounds: int, wander: int = 0) -> None:
        """Evaluates, re-centres the surrogate on the best schedule and descends, while that promises enough.

        For the first `wander` rounds it stays with its own paths, even if they are not the best.
        """
        for round_ in range(rounds):
            before = self.pool.cost
            if not self.evaluate(paths) and round_:
                return
            is_feasible = self.pool.cost_of(paths) < np.inf
            if is_feasible and round_ >= wander and self.pool.best and self._knows(self.pool.best.schedule.positions):
                paths = self.pool.best.schedule.positions
            promised, proposed = propose(self.executor.workspace, Proposal(self._model(paths), paths))
            worth = _WORTH_A_ROUND if self.pool.cost < before or not round_ else _WORTH_ANOTHER
            if is_feasible and promised > self.pool.cost_of(paths) - worth * abs(promised):
                return
            paths = proposed

    def _knows(self, paths: Ints) -> bool:
        return all(tuple(row) in known for row, known in zip(paths.tolist(), self.points, strict=True))

    def _model(self, around: Ints | Floats) -> Surrogate:
        is_whole = around.dtype.kind != "f"
        centres = [self._nearest(t, row) for t, row in enumerate(around)] if is_whole else self.continuous
        others = [
            [point for point in (*known.values(), first) if point is not centre]
            for known, first, centre in zip(self.points, self.continuous, centres, strict=True)
        ]
        return Surrogate(centres, others, self.walls, 10 * self.problem.cost_scale)

    def _nearest(self, period: int, positions: Ints | Floats) -> Point:
        candidates = [*self.points[period].values(), self.continuous[period]]
        return min(candidates, key=lambda point: float(np.abs(point.positions - positions).sum()))
