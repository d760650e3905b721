"""The search for schedules: propose paths on the surrogate, evaluate them with Ipopt, learn, and repeat."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from math import prod

import numpy as np

from varplan.ac.optimiser import Point, Request, optimise
from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Executor, Workspace
from varplan.search.evaluated import Evaluated
from varplan.search.moves import descend, model_cost, round_in_turn
from varplan.search.surrogate import Infeasible, Surrogate
from varplan.switching.paths import best_joint_path, best_path

Floor = Callable[[int, list[int]], float]  # what a period is proved to cost at least, at some positions


@dataclass(frozen=True, eq=False)
class Proposal:
    """Descend from `paths`; or, if they are continuous, from a rounding of them that `seed` varies."""

    model: Surrogate
    paths: Ints | Floats
    seed: tuple[int, ...] | None = None
    in_groups: bool = True


def propose(workspace: Workspace[Problem], proposal: Proposal) -> tuple[float, Ints]:
    problem, paths = workspace.model, proposal.paths
    if paths.dtype.kind == "f":
        rng = None if proposal.seed is None else np.random.default_rng(proposal.seed)
        paths = round_in_turn(problem, proposal.model, paths.astype(float), rng)
    whole = descend(problem, proposal.model, paths.astype(int), proposal.in_groups)
    return model_cost(problem, proposal.model, whole), whole


class Improver:
    def __init__(
        self, executor: Executor[Problem], evaluated: Evaluated, continuous: list[Point], on_better: Callable[[], None]
    ) -> None:
        self.executor, self.evaluated, self.problem = executor, evaluated, evaluated.problem
        self.continuous, self._on_better = continuous, on_better
        self.points: list[dict[tuple[int, ...], Point]] = [{} for _ in continuous]
        self.failures: list[list[Infeasible]] = [[] for _ in continuous]
        self.is_large = self.problem.grids[0].bus_count >= SETTINGS.proof.large_grid_buses
        self.is_national = self.problem.grids[0].bus_count >= SETTINGS.search.national_buses
        self._tried: set[tuple[int, ...]] = set()

    def evaluate(self, paths: Ints) -> bool:
        """Solves the periods of these paths that are new, and offers what results. Returns whether any was."""
        before = self.evaluated.cost
        requests = []
        for t, row in enumerate(paths):
            if (t, *row.tolist()) not in self._tried:
                near, softness = self._nearest(t, row), SETTINGS.search.softness
                nearby = near.model if near is not self.continuous[t] else None
                requests.append(Request(t, row.astype(float), start=near.iterate, softness=softness, nearby=nearby))
        for request, point in zip(requests, self.executor.map(optimise, requests), strict=True):
            t, row = request.period, paths[request.period]
            self._tried.add((t, *row.tolist()))
            self.evaluated.add(t, row, point.cost if point else np.inf, point.state if point else None)
            if point and point.state:
                self.points[t][tuple(row.tolist())] = point
            else:
                self.failures[t].append(Infeasible(request.target, point or self._nearest(t, row)))
        self.evaluated.offer(paths)
        if requests:
            self.evaluated.cross_over()
        if self.evaluated.cost < before:
            self._on_better()
        return bool(requests)

    def best_rounding(self, positions: Floats, seeds: Sequence[tuple[int, ...] | None]) -> tuple[float, Ints]:
        """The cheapest descent from these roundings of continuous positions, and the cost that it promises."""
        model = self._model(positions)
        proposals = [Proposal(model, positions, seed) for seed in seeds]
        if len(seeds) > SETTINGS.search.grouped_roundings:
            rough = self.executor.map(propose, [replace(proposal, in_groups=False) for proposal in proposals])
            ranked = sorted(rough, key=lambda answer: answer[0])[: SETTINGS.search.grouped_roundings]
            proposals = [Proposal(model, paths) for _, paths in ranked]
        return min(self.executor.map(propose, proposals), key=lambda answer: answer[0])

    def promise(self, paths: Ints) -> float:
        return model_cost(self.problem, self._model(paths), paths)

    def settle(self, paths: Ints, rounds: int, wander: int = 0) -> None:
        """Evaluates, re-centres the surrogate on the best schedule and descends, while that promises enough.

        For the first `wander` rounds it stays with its own paths, even if they are not the best.
        """
        fruitless = 0
        for round_ in range(rounds):
            before = self.evaluated.cost
            if not self.evaluate(paths) and round_:
                return
            is_feasible = self.evaluated.cost_of(paths) < np.inf
            if (
                is_feasible
                and round_ >= wander
                and self.evaluated.best
                and self._knows(self.evaluated.best.schedule.positions)
            ):
                paths = self.evaluated.best.schedule.positions
            promised, proposed = propose(self.executor.workspace, Proposal(self._model(paths), paths))
            rules = SETTINGS.search
            worth = rules.worth_a_round if self.evaluated.cost < before or not round_ else rules.worth_another
            if self.is_national and self.evaluated.best:
                worth = rules.large_worth
                fruitless += round_ > wander and self.evaluated.cost > before - worth / 2 * abs(self.evaluated.cost)
            if fruitless == 2 or (is_feasible and promised > self.evaluated.cost_of(paths) - worth * abs(promised)):
                return
            paths = proposed

    def try_coarse_steps(self, floor: Floor) -> None:
        """One step of a coarse device can change which limits bind, and the surrogate then thinks it far too dear.

        So each such device gets the best path near its own that tangents, the floor and known costs allow.
        """
        most = len(self._tried) + SETTINGS.search.coarse_days * max(self.problem.period_count, 24)
        while (
            len(self._tried) < most
            and self.evaluated.best
            and self._knows(paths := self.evaluated.best.schedule.positions)
        ):
            before, model = self.evaluated.cost, self._model(paths)
            hopes = (self._hopeful_path(model, paths, k, floor) for k in range(len(self.problem.devices)))
            gain, hopeful = max(hopes, key=lambda hope: hope[0])
            if gain < SETTINGS.search.worth_a_guess * abs(before) or not self.evaluate(hopeful):
                return
            if self.evaluated.cost < before:
                self.settle(self.evaluated.best.schedule.positions, 2)

    def try_untried_positions(self, floor: Floor, most: int) -> None:
        """Where loss is free or earns money, the cost is flat or concave, and no model around one point can be trusted.

        So untried positions are taken to cost their floor, and the best path is evaluated until it holds no more of
        them, or `most` solves are spent. A few devices move together and in all periods; many, one by one.
        """
        problem, most = self.problem, len(self._tried) + most
        is_small = prod(device.count for device in problem.devices) <= SETTINGS.search.few_positions
        everyone = tuple(range(len(problem.devices)))
        groups = [everyone] if is_small else [(k,) for k in everyone]
        unchanged = 0
        for group in cycle(groups):
            if unchanged == len(groups) or len(self._tried) >= most or not self.evaluated.best:
                return
            paths = self.evaluated.best.schedule.positions
            hopeful = self._optimistic_paths(paths, group, floor, problem.is_unguided | is_small)
            unchanged = 0 if self.evaluate(hopeful) else unchanged + 1

    def _optimistic_paths(self, paths: Ints, group: tuple[int, ...], floor: Floor, is_doubtful: Bools) -> Ints:
        devices = [self.problem.devices[k] for k in group]
        shape = [device.count for device in devices]
        choices = np.indices(shape).reshape(len(group), -1).T
        costs = self._model(paths).costs(paths, group, choices.astype(float))
        for t, rows in enumerate(np.repeat(paths[:, None], len(choices), axis=1)):
            rows[:, group] = choices
            for n, row in enumerate(rows.tolist()):
                if (t, *row) in self._tried:
                    costs[t, n] = point.cost if (point := self.points[t].get(tuple(row))) else np.inf
                elif is_doubtful[t]:
                    costs[t, n] = max(floor(t, row), -1e3 * self.problem.cost_scale[t])
        value, joint = best_joint_path(devices, costs.reshape(-1, *shape), SETTINGS.search.followed_states)
        hopeful = paths.copy()
        if value < np.inf:
            hopeful[:, group] = joint
        return hopeful

    def _hopeful_path(self, model: Surrogate, paths: Ints, k: int, floor: Floor) -> tuple[float, Ints]:
        """What moving device `k` alone might gain, and the paths."""
        device, choices = self.problem.devices[k], np.arange(self.problem.devices[k].count)
        steps = choices - paths[:, k, None]
        modelled = model.costs(paths, [k], choices[:, None].astype(float))
        tangent = model.cost[:, None] + model.gradient[:, k, None] * steps
        is_doubtful = (np.abs(steps) == 1) & (
            modelled - tangent > SETTINGS.search.coarse_step * np.abs(model.cost)[:, None]
        )
        costs = np.where(is_doubtful, tangent, modelled)
        for t, position in np.argwhere(is_doubtful).tolist():
            row = [*paths[t, :k].tolist(), position, *paths[t, k + 1 :].tolist()]
            if (t, *row) in self._tried:
                costs[t, position] = point.cost if (point := self.points[t].get(tuple(row))) else np.inf
            else:
                costs[t, position] = max(costs[t, position], floor(t, row))
        hopeful = paths.copy()
        value, hopeful[:, k] = best_path(device, costs)
        return model.cost.sum() + device.cost_per_step * device.moves(paths[:, k]).sum() - value, hopeful

    def _knows(self, paths: Ints) -> bool:
        return all(tuple(row) in known for row, known in zip(paths.tolist(), self.points, strict=True))

    def _model(self, around: Ints | Floats) -> Surrogate:
        is_whole = around.dtype.kind != "f"
        centres = [self._nearest(t, row) for t, row in enumerate(around)] if is_whole else self.continuous
        others = [
            [point for point in (*known.values(), first) if point is not centre]
            for known, first, centre in zip(self.points, self.continuous, centres, strict=True)
        ]
        return Surrogate(centres, others, self.failures, 10 * self.problem.cost_scale)

    def _nearest(self, period: int, positions: Ints | Floats) -> Point:
        candidates = [*self.points[period].values(), self.continuous[period]]
        return min(candidates, key=lambda point: float(np.abs(point.positions - positions).sum()))
