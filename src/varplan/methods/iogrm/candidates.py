"""Finding the cheapest of the drawn candidates, without solving any (period, positions) twice."""

from collections.abc import Iterable, Iterator

import numpy as np

from varplan.methods.iogrm.day_program import solver_entries
from varplan.methods.iogrm.rank_one import Penalty, Restored, Setting, restore_rank, value_at
from varplan.methods.iogrm.repair import exclusion
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Executor
from varplan.proof.day import Proof
from varplan.relaxation.certificate import Cut
from varplan.relaxation.program import relaxation_for
from varplan.search.evaluated import Evaluated, Key


class Candidates:
    """Solves the most promising candidate, learns from it what the others would cost, and repeats."""

    def __init__(self, executor: Executor[Problem], evaluated: Evaluated, proof: Proof, small_resistance: bool) -> None:
        self.executor, self.evaluated, self.proof, self.small_resistance = executor, evaluated, proof, small_resistance
        self.problem = problem = evaluated.problem
        self.restored: list[dict[Key, Restored]] = [{} for _ in range(problem.period_count)]
        self.cuts: list[list[Cut]] = [[] for _ in range(problem.period_count)]

    def learn(self, cuts: list[Cut]) -> None:
        self.proof.add(cuts)
        for cut in cuts:
            self.cuts[cut.period].append(cut)

    @property
    def rank_gap(self) -> float | None:
        """Eq. 73 for the best schedule; None unless all of it was found here."""
        if self.evaluated.best is None:
            return None
        schedule = self.evaluated.best.schedule
        found = [known.get(tuple(row)) for known, row in zip(self.restored, schedule.positions.tolist(), strict=True)]
        gaps = [entry.rank_gap for entry in found if entry and entry.state]
        return max(gaps) if len(gaps) == len(found) else None

    def penalty_near(self, period: int, positions: Ints) -> Penalty | None:
        """Where the iteration ended at the period's closest feasible positions."""
        feasible = {key: found for key, found in self.restored[period].items() if found.state}
        return feasible[min(feasible, key=lambda key: np.abs(positions - key).sum())].penalty if feasible else None

    def has_failed(self, paths: Ints) -> bool:
        """Whether any period of the paths is known to have no state."""
        return bool(self._expected_costs(paths[None])[0] == np.inf)

    def is_promising(self, paths: Ints) -> bool:
        return self._may_win(self._expected_costs(paths[None])[0])

    def ruled_out(self) -> list[Cut]:
        """The certified rays, and one for each setting that failed."""
        rays = [cut for cuts in self.cuts for cut in cuts if cut.is_ray]
        for t, known in enumerate(self.restored):
            rays += [exclusion(self.problem, t, np.array(key)) for key, found in known.items() if not found.state]
        return rays

    def run(self, batches: Iterable[Ints]) -> Iterator[None]:
        """Yields after each candidate. Ends when no other is expected to win, or the budget of solves is spent."""
        paths = self._shortlist(batches)
        days = np.clip(
            SETTINGS.iogrm.entries_for_one_day / solver_entries(relaxation_for(self.executor.workspace, 0)),
            *SETTINGS.iogrm.days_of_solves,
        )
        budget = int(days) * max(self.problem.period_count, 24)
        while budget > 0 and len(paths):
            expected = self._expected_costs(paths)
            best = int(expected.argmin())
            if not self._may_win(expected[best]):
                return
            budget -= max(self.solve(paths[best].astype(int)), 1)
            paths = paths[(expected < np.inf) & (np.arange(len(paths)) != best)]
            yield

    def solve(self, paths: Ints) -> int:
        """Restores rank one in each period whose positions are new, and offers the result. Returns how many were."""
        settings = [
            Setting(t, positions, self.small_resistance, self.penalty_near(t, positions))
            for t, positions in enumerate(paths)
            if tuple(positions.tolist()) not in self.restored[t]
        ]
        for setting, found in zip(settings, self.executor.map(restore_rank, settings), strict=True):
            self.learn(found.cuts)
            self.evaluated.add(setting.period, setting.positions, found.cost, found.state)
            self.restored[setting.period][tuple(setting.positions.tolist())] = found
        self.evaluated.offer(paths)
        self.evaluated.cross_over()
        return len(settings)

    def _may_win(self, expected: float) -> bool:
        return bool(expected < np.inf and expected + SETTINGS.iogrm.negligible * abs(expected) < self.evaluated.cost)

    def _shortlist(self, batches: Iterable[Ints]) -> Ints:
        kept: list[Ints] = []
        for batch in batches:
            self.executor.clock.check()
            paths = np.array(list({path.tobytes(): path for path in (*kept, *batch)}.values()))
            kept = list(paths[np.argsort(self._expected_costs(paths), kind="stable")[: SETTINGS.iogrm.shortlist]])
        return np.array(kept)

    def _expected_costs(self, paths: Ints) -> Floats:
        """By candidate; infinite where one of its periods has failed, or is proved infeasible."""
        total = sum(self._expected_in_period(t, paths[:, t]) for t in range(self.problem.period_count))
        for k, device in enumerate(self.problem.devices):
            before = paths[:, :1, k] if device.initial is None else device.initial
            total = total + device.cost_per_step * np.abs(np.diff(paths[:, :, k], prepend=before)).sum(axis=1)
        return np.asarray(total)

    def _expected_in_period(self, period: int, positions: Ints) -> Floats:
        """The largest of the certified cuts and the tangents. Both err low, so a doubtful candidate gets solved."""
        unknown = -1e3 * self.problem.cost_scale[period]
        expected = np.full(len(positions), unknown)
        for cut in self.cuts[period]:
            value = value_at(cut, positions)
            expected = np.maximum(expected, np.where(value > 0, np.inf, unknown) if cut.is_ray else value)
        for found in self.restored[period].values():
            if found.by_position is not None:
                expected = np.maximum(expected, value_at(Cut(period, found.cost, found.by_position), positions))
        for key, found in self.restored[period].items():
            expected[(positions == key).all(axis=1)] = found.cost
        return expected
