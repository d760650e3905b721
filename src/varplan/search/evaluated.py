"""Every (period, positions) evaluated so far, and the best verified schedule that they make."""

from collections.abc import Sequence

import numpy as np

from varplan.ac.verify import Verified, verify
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem, Schedule, State
from varplan.model.settings import SETTINGS

Key = tuple[int, ...]


class Evaluated:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.entries: list[dict[Key, tuple[float, State] | None]] = [{} for _ in range(problem.period_count)]
        self.best: Verified | None = None

    @property
    def cost(self) -> float:
        return self.best.cost.total if self.best else np.inf

    def knows(self, period: int, positions: Ints) -> bool:
        return tuple(positions.tolist()) in self.entries[period]

    def add(self, period: int, positions: Ints, cost: float, state: State | None) -> None:
        """`state` is None where no feasible one was found. The cheaper of two for the same positions stays."""
        key = tuple(positions.tolist())
        known = self.entries[period].get(key)
        if known is None or (state is not None and cost < known[0]):
            self.entries[period][key] = None if state is None else (cost, state)

    def cost_of(self, paths: Ints) -> float:
        entries = self._along(paths)
        return sum(entry[0] if entry else np.inf for entry in entries) + self.problem.switching_cost(paths)

    def offer(self, paths: Ints) -> bool:
        """Takes these paths as the best if they are cheaper and pass verification."""
        if not self.cost_of(paths) < self.cost:
            return False
        states = tuple(entry[1] for entry in self._along(paths) if entry)
        return self.take(verify(self.problem, Schedule(paths.copy(), states)))

    def take(self, verified: Verified | None) -> bool:
        if verified is None or not verified.cost.total < self.cost:
            return False
        self.best = verified
        return True

    def cross_over(self) -> bool:
        """Offers the cheapest way through the entries. A broken limit on steps makes that device's steps dearer."""
        devices = self.problem.devices
        choices = [self._choices(t) for t in range(self.problem.period_count)]
        if not all(len(costs) for costs, _ in choices):
            return False
        step_cost = np.array([device.cost_per_step for device in devices], float)
        surcharge = np.zeros(len(devices))
        for _ in range(SETTINGS.search.crossover_rounds):
            paths = self._cheapest_way(choices, step_cost + surcharge)
            broken = np.array([d.moves(paths[:, k]).sum() > d.max_steps for k, d in enumerate(devices)], bool)
            if not broken.any():
                return self.offer(paths)
            surcharge[broken] = np.maximum(3 * surcharge[broken], 1e-4 * self.problem.cost_scale.mean())
        return False

    def _along(self, paths: Ints) -> list[tuple[float, State] | None]:
        return [entries.get(tuple(row)) for entries, row in zip(self.entries, paths.tolist(), strict=True)]

    def _choices(self, period: int) -> tuple[Floats, Ints]:
        allowed, count = self.problem.allowed[period], len(self.problem.devices)
        found = sorted(
            (entry[0], key)
            for key, entry in self.entries[period].items()
            if entry and allowed[np.arange(count), list(key)].all()
        )
        kept = self.best and tuple(self.best.schedule.positions[period].tolist())
        found = found[: SETTINGS.search.crossover_choices] + [
            pair for pair in found[SETTINGS.search.crossover_choices :] if pair[1] == kept
        ]
        return np.array([cost for cost, _ in found]), np.array([key for _, key in found], int).reshape(
            len(found), count
        )

    def _cheapest_way(self, choices: Sequence[tuple[Floats, Ints]], step_cost: Floats) -> Ints:
        devices = self.problem.devices
        max_move = np.array([device.max_move for device in devices]).reshape(len(devices), len(choices)).T
        counted = np.array([device.initial is not None for device in devices], bool)
        value, before = np.zeros(1), np.array([[device.initial or 0 for device in devices]], int)
        came_from = []
        for t, (costs, positions) in enumerate(choices):
            steps = np.abs(before[:, None] - positions) * (counted | (t > 0))
            total = value[:, None] + np.where((steps <= max_move[t]).all(axis=2), steps @ step_cost, np.inf)
            came_from.append(total.argmin(axis=0))
            value, before = total.min(axis=0) + costs, positions
        index, rows = value.argmin(), []
        for (_, positions), origins in zip(choices[::-1], came_from[::-1], strict=True):
            rows.append(positions[index])
            index = origins[index]
        return np.array(rows[::-1], int)
