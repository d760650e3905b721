"""Where `auto` starts its searches from."""

from dataclasses import replace

import numpy as np

from varplan.ac.optimiser import Request, optimise
from varplan.ac.verify import Verified
from varplan.methods.run import Run
from varplan.model.arrays import Floats
from varplan.search.continuous import ContinuousDay, continuous_day
from varplan.search.improvement import Improver

_ROUNDINGS = 4  # of a day with more than a few devices, which moves of a group cannot cover
_FEW_DEVICES = 3
_ROUNDS = 8
_UNGUIDED_BUS_SOLVES = 30_000  # buses times solves that periods without a positive price may take
_SHAKE_STEPS = 0.5


class Searching:
    """Without devices, or with a period that has no known feasible point, there is no `improver` and no search."""

    def __init__(self, run: Run, day: ContinuousDay) -> None:
        self.run, self.day = run, day
        self.improver: Improver | None = None

    def round_and_settle(self) -> None:
        run, day = self.run, self.day
        if not all(day.points):
            return
        run.report("search")
        improver = Improver(run.executor, run.pool, list(filter(None, day.points)), lambda: run.report("search"))
        if not run.problem.devices:
            improver.evaluate(day.positions.astype(int))
            return
        self.improver = improver
        for paths in run.suggestions:
            improver.evaluate(paths)
        varied = range(1, _ROUNDINGS if len(run.problem.devices) > _FEW_DEVICES else 1)
        improver.settle(improver.best_rounding(day.positions, [None, *((run.seed, k) for k in varied)])[1], _ROUNDS)

    def settle_from(self, positions: Floats) -> None:
        if self.improver:
            self.improver.settle(self.improver.best_rounding(positions, [None])[1], _ROUNDS)

    def try_relaxed_positions(self, positions: Floats | None) -> None:
        """The relaxation sees all of the problem at once, so it may know a valley that Ipopt missed."""
        if self.improver and positions is not None:
            promised, paths = self.improver.best_rounding(positions, [None])
            if promised < self.run.pool.cost:
                self.improver.settle(paths, _ROUNDS // 2)

    def try_coarse_steps(self) -> None:
        if self.improver:
            self.improver.try_coarse_steps(self.run.proof.floor)

    def try_untried_positions(self) -> None:
        problem = self.run.problem
        if self.improver and (problem.loss_weight <= 0).any() and not self.run.is_settled:
            solves = max(_UNGUIDED_BUS_SOLVES // (problem.grids[0].bus_count + 25), 2 * problem.period_count)
            self.improver.try_untried_positions(self.run.proof.floor, solves)

    def try_paths_of_the_bound(self, on_promise: bool = False) -> None:
        run, improver, paths = self.run, self.improver, self.run.proof.paths
        if improver is None or paths is None or not run.proof.is_joint or run.is_settled:
            return
        # The surrogate knows little of where limits run, so where it has met some it has no say.
        if on_promise and not any(improver.walls) and improver.promise(paths) >= run.pool.cost:
            return
        before = run.pool.cost
        improver.evaluate(paths)
        if run.pool.best and run.pool.cost < before:
            improver.settle(run.pool.best.schedule.positions, _ROUNDS // 2)

    def shake(self, restart: int) -> None:
        """A new search, from near the best schedule and near the continuous day by turns."""
        if self.improver:
            run, best = self.run, self.run.pool.best
            centre = best.schedule.positions if best and restart % 2 else self.day.positions
            shaken = centre + np.random.default_rng([run.seed, restart]).normal(0, _SHAKE_STEPS, centre.shape[1])
            paths = self.improver.best_rounding(shaken, [(run.seed, restart, k) for k in range(2)])[1]
            self.improver.settle(paths, _ROUNDS, wander=_ROUNDS // 2)
            self.try_coarse_steps()

    def adopt(self, verified: Verified | None) -> None:
        """Takes a schedule that was found without regard to cost, and improves it."""
        if verified is None:
            return
        run, schedule = self.run, verified.schedule
        for t, (positions, state) in enumerate(zip(schedule.positions, schedule.states, strict=True)):
            run.pool.add(t, positions, verified.checks[t].cost, state)
        run.pool.take(verified)
        if not all(self.day.points):
            self.day = continuous_day(run.executor, dict(enumerate(schedule.states)))
            self.round_and_settle()
        if self.improver:
            self.improver.settle(schedule.positions, _ROUNDS)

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
            return np.array([len(walls) for walls in self.improver.walls], float)
        return np.array([point is None for point in self.day.points], float)
