"""Where `auto` starts its searches from."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from varplan.ac.optimiser import Request, optimise
from varplan.ac.verify import Verified
from varplan.methods.run import Run
from varplan.model.arrays import Floats
from varplan.model.settings import SETTINGS
from varplan.search.continuous import ContinuousDay, continuous_day
from varplan.search.improvement import Improver


class Searching:
    """Without devices, or with a period that has no known feasible point, there is no `improver` and no search."""

    def __init__(self, run: Run, day: ContinuousDay) -> None:
        self.run, self.day = run, day
        self.improver: Improver | None = None

    def round_and_settle(
        self, after_first: Callable[[], None] = lambda: None, rounds: int = SETTINGS.search.rounds
    ) -> None:
        """`after_first` is called once the first rounding has been evaluated."""
        run, day = self.run, self.day
        if not all(day.points):
            return
        run.report("search")
        improver = Improver(run.executor, run.evaluated, list(filter(None, day.points)), lambda: run.report("search"))
        if not run.problem.devices:
            improver.evaluate(day.positions.astype(int))
            return
        self.improver = improver
        for paths in run.suggestions:
            improver.evaluate(paths)
        varied = range(1, SETTINGS.search.roundings if len(run.problem.devices) > SETTINGS.search.few_devices else 1)
        paths = improver.best_rounding(day.positions, [None, *((run.seed, k) for k in varied)])[1]
        improver.evaluate(paths)
        after_first()
        run.report("search")
        improver.settle(paths, rounds)

    def settle_from(self, positions: Floats) -> None:
        if self.improver:
            self.improver.settle(self.improver.best_rounding(positions, [None])[1], SETTINGS.search.rounds)

    def try_relaxed_positions(self, positions: Floats | None) -> None:
        """The relaxation sees all of the problem at once, so it may know a valley that the local solver missed."""
        if self.improver and positions is not None:
            promised, paths = self.improver.best_rounding(positions, [None])
            if promised < self.run.evaluated.cost:
                self.improver.settle(paths, SETTINGS.search.rounds // 2)

    def try_coarse_steps(self) -> None:
        """No step is coarse beside the loss of a large grid."""
        if self.improver and not self.improver.is_large:
            self.improver.try_coarse_steps(self.run.proof.floor)

    def try_untried_positions(self) -> None:
        problem = self.run.problem
        if self.improver and problem.is_unguided.any() and not self.run.is_settled:
            solves = max(
                SETTINGS.search.unguided_bus_solves // (problem.grids[0].bus_count + SETTINGS.local.buses_of_overhead),
                2 * problem.period_count,
            )
            self.improver.try_untried_positions(self.run.proof.floor, solves)

    def try_paths_of_the_bound(self, on_promise: bool = False) -> None:
        run, improver, paths = self.run, self.improver, self.run.proof.paths
        if improver is None or paths is None or not run.proof.is_joint or run.is_settled:
            return
        # The surrogate knows little of where limits run, so where it has met some it has no say.
        if on_promise and not any(improver.failures) and improver.promise(paths) >= run.evaluated.cost:
            return
        before = run.evaluated.cost
        improver.evaluate(paths)
        if run.evaluated.best and run.evaluated.cost < before:
            improver.settle(run.evaluated.best.schedule.positions, SETTINGS.search.rounds // 2)

    def restart_nearby(self, restart: int) -> None:
        """A new search, from near the best schedule and near the continuous day by turns."""
        if self.improver:
            run, best = self.run, self.run.evaluated.best
            centre = best.schedule.positions if best and restart % 2 else self.day.positions
            perturbed = centre + np.random.default_rng([run.seed, restart]).normal(
                0, SETTINGS.search.perturbation_steps, centre.shape[1]
            )
            paths = self.improver.best_rounding(perturbed, [(run.seed, restart, k) for k in range(2)])[1]
            self.improver.settle(paths, SETTINGS.search.rounds, wander=SETTINGS.search.rounds // 2)
            self.try_coarse_steps()

    def adopt(self, verified: Verified | None) -> None:
        """Takes a schedule that was found without regard to cost, and improves it."""
        if verified is None:
            return
        run, schedule = self.run, verified.schedule
        for t, (positions, state) in enumerate(zip(schedule.positions, schedule.states, strict=True)):
            run.evaluated.add(t, positions, verified.checks[t].cost, state)
        run.evaluated.take(verified)
        if not all(self.day.points):
            self.day = continuous_day(run.executor, dict(enumerate(schedule.states)))
            self.round_and_settle()
        if self.improver:
            self.improver.settle(schedule.positions, SETTINGS.search.rounds)

    def fill_in(self) -> None:
        """Where Ipopt found no point with continuous positions, it may find one from those of the bound."""
        run, points, paths = self.run, list(self.day.points), self.run.proof.paths
        if all(points) or paths is None:
            return
        requests = [Request(t, paths[t].astype(float)) for t, point in enumerate(points) if point is None]
        for request, point in zip(requests, run.executor.map(optimise, requests), strict=True):
            points[request.period] = point
        positions = [point.positions if point else row for point, row in zip(points, paths, strict=True)]
        self.day = replace(self.day, points=points, positions=np.array(positions, float))
        self.round_and_settle()

    def failures(self) -> Floats:
        """By period, how often positions proved infeasible."""
        if self.improver:
            return np.array([len(known) for known in self.improver.failures], float)
        return np.array([point is None for point in self.day.points], float)
