"""The default method: search for the cheapest schedule with Ipopt, and bound its cost with the relaxation."""

from itertools import count
from math import ceil

import numpy as np

from varplan.ac.verify import Verified
from varplan.diagnosis import overlooked_schedule
from varplan.methods.run import DEFAULT_GAP, Run
from varplan.model.arrays import Floats
from varplan.model.result import relative_gap
from varplan.relaxation.junctions import Reach
from varplan.search.bounding import Bounder
from varplan.search.continuous import continuous_day, separation
from varplan.search.improvement import Improver
from varplan.search.probes import solve_effort

_ROUNDINGS = 4
_SEARCH_ROUNDS, _RESCUE_ROUNDS = 8, 12
_WIDE_GAP = 5e-3  # beyond it, the default run allows itself more solves
_EFFORT_A_PERIOD = 9.0  # that the default run gives to relaxations, in local solves
_MOST_OF_THE_GAP = 0.75
_LEAST_SOLVES = 24
_BATCH = 8  # solves between two updates of the bound; fixed, so that the number of cores changes nothing
_FRUITLESS_RESTARTS = 6


class Auto:
    def __init__(self, run: Run) -> None:
        self.run, self.problem = run, run.problem
        self.improver: Improver | None = None

    def plan(self) -> None:
        """The default run. How much it does depends on the study, and never on the clock."""
        run = self.run
        run.report("continuous positions")
        self.day = continuous_day(run.executor)
        run.proof.step_prices = self.day.step_prices
        self.bounder = Bounder(run.executor, run.proof, self.day.curvature)
        if not all(self.day.points):
            self._settle_doubtful_periods()
        if all(self.day.points) and not run.proof.is_infeasible:
            run.report("search")
            self._search()
        if not run.proof.is_infeasible:
            run.report("bound")
            self._bound()
        if not run.pool.best and not run.proof.is_infeasible:
            run.report("no schedule yet")
            self._rescue()

    def go_on(self) -> None:
        """Tightens and searches in turn, until the gap is met, the clock stops it, or neither has anything left."""
        run, clock = self.run, self.run.executor.clock
        if run.is_settled:
            return
        searching_s, fruitless, can_tighten, began_s = 0.0, 0, True, clock.elapsed_s
        self.bounder.restart(self.bounder.reach, self.day.prices)
        for restart in count(1):
            while can_tighten and searching_s * (2 + fruitless) >= clock.elapsed_s - began_s and not run.is_settled:
                can_tighten = self._tighten()
            if run.is_settled or (not can_tighten and fruitless >= _FRUITLESS_RESTARTS):
                return
            before, start_s = run.pool.cost, clock.elapsed_s
            self._restart_search(restart)
            fruitless = 0 if run.pool.cost < before - 1e-7 * abs(run.pool.cost) else fruitless + 1
            searching_s += clock.elapsed_s - start_s + 1e-3

    def _settle_doubtful_periods(self) -> None:
        """Where Ipopt found nothing, the relaxation proves that there is nothing, or says where to look."""
        failed = [t for t, point in enumerate(self.day.points) if point is None]
        self.run.report("periods without a solution")
        for reach in (Reach.LOSSLESS, Reach.EVERYWHERE):
            self.bounder.restart(reach, self.day.prices)
            for first in range(0, len(failed), _BATCH):
                self.bounder.solve_roots(failed[first : first + _BATCH])
                self._update("periods without a solution")
                if self.run.proof.is_infeasible:
                    return
        self.day = continuous_day(self.run.executor, self.bounder.states)

    def _search(self) -> None:
        run, day = self.run, self.day
        points = [point for point in day.points if point]
        self.improver = Improver(run.executor, run.pool, points, lambda: run.report("search"))
        if not self.problem.devices:
            self.improver.evaluate(day.positions.astype(int))
            return
        for paths in run.suggestions:
            self.improver.evaluate(paths)
        seeds = [None, *((run.seed, k) for k in range(1, _ROUNDINGS if len(self.problem.devices) > 3 else 1))]
        self.improver.settle(self.improver.best_of([day.positions] * len(seeds), seeds)[1], _SEARCH_ROUNDS)

    def _bound(self) -> None:
        """Periods that are unlike each other first, then more of them while that is where the gap lies."""
        run, bounder, periods = self.run, self.bounder, self.problem.period_count
        (effort,) = run.executor.map(solve_effort, [0])
        allowance = max(periods, _LEAST_SOLVES) * min(1.0, _EFFORT_A_PERIOD / effort)
        wide_allowance = max(periods, _LEAST_SOLVES) * min(4.0, 2 * _EFFORT_A_PERIOD / effort)
        batch, first = 2 * max(2, ceil(periods / 12)), bounder.solves

        def may_go_on() -> bool:
            return not run.is_settled and bounder.solves - first < (wide_allowance if self._gap() > _WIDE_GAP else allowance)

        # Prices spoil what periods lend each other, so they are used only where switching weighs enough.
        is_halved = self._halve()
        rounding_gap = self._rounding_gap()
        is_priced = is_halved or self.day.tying_share > DEFAULT_GAP + rounding_gap
        bounder.restart(bounder.reach, self.day.prices * is_priced)
        while may_go_on() and (roots := bounder.next_roots(batch)):
            before = self._gap()
            bounder.solve_roots(roots)
            self._update("bound", joint=is_halved)
            if run.pool.best and before * 0.9 < self._gap() < before:
                break
            if not is_halved and self._gap() < min(2 * rounding_gap, rounding_gap + _WIDE_GAP / 2):
                break
        self._try_relaxed_positions()
        if self.improver and self.problem.devices:
            self.improver.try_coarse_steps(run.proof.floor)
        while run.pool.best and may_go_on() and (run.proof.is_joint or self._gap() > _WIDE_GAP) and self._tighten(batch):
            pass
        if run.proof.is_joint and not run.is_settled:
            self._try_paths_of_the_bound(fully=True)

    def _halve(self) -> bool:
        """Branches at once on one device, or two, whose rounding would by itself leave most of the gap."""
        fraction = self.day.positions % 1
        losses = (self.bounder.curvature * fraction * (1 - fraction)).sum(axis=0)
        order = np.argsort(-losses, kind="stable")[:2]
        enough = np.flatnonzero(np.cumsum(losses[order]) > _MOST_OF_THE_GAP * losses.sum())
        if not len(enough) or self._rounding_gap() < DEFAULT_GAP / 2:
            return False
        for device in order[: enough[0] + 1].tolist():
            self.bounder.halve(device, self.day.positions[:, device])
        return True

    def _rescue(self) -> None:
        """Looks for any schedule at all, and for a proof that there is none."""
        run, bounder = self.run, self.bounder
        bounder.restart(Reach.EVERYWHERE, self.day.prices)
        if self.improver and self.problem.devices:
            positions, way = separation(run.executor, self.improver.continuous, self.day.positions)
            if way.any():
                bounder.refute(way)
                self._update("no schedule yet")
            if not run.proof.is_infeasible:
                self.improver.settle(self.improver.best_of([positions], [None])[1], _SEARCH_ROUNDS)
        for restart in range(_RESCUE_ROUNDS):
            if restart == 1 and not run.pool.best and not run.proof.is_infeasible:
                self._adopt(overlooked_schedule(run.executor))
            if run.pool.best or run.proof.is_infeasible:
                return
            self._tighten()
            if not run.pool.best and not run.proof.is_infeasible:
                self._restart_search(restart)

    def _adopt(self, verified: Verified | None) -> None:
        if verified:
            schedule = verified.schedule
            for t, (positions, state) in enumerate(zip(schedule.positions, schedule.states, strict=True)):
                self.run.pool.add(t, positions, verified.checks[t].cost, state)
            self.run.pool.take(verified)
            if self.improver is None:
                self.day = continuous_day(self.run.executor, dict(enumerate(schedule.states)))
                self.run.suggestions.append(schedule.positions)
                if all(self.day.points):
                    self._search()
            if self.improver and self.problem.devices:
                self.improver.settle(schedule.positions, _SEARCH_ROUNDS)

    def _tighten(self, most: int | None = None) -> bool:
        """One round of relaxations where the bound is weakest. Returns whether there was any left to solve."""
        run, bounder = self.run, self.bounder
        if run.proof.is_joint and run.proof.paths is not None:
            worked = bounder.cut_off(run.proof.paths, most)
        else:
            worked = bounder.branch(np.argsort(-self._period_gaps(), kind="stable").tolist(), most or _BATCH)
        if worked:
            self._update("branching")
            if run.proof.is_joint and not run.is_settled:
                self._try_paths_of_the_bound(fully=most is None)
        elif bounder.reach < Reach.EVERYWHERE:
            bounder.restart(Reach.EVERYWHERE, self.day.prices)
            return True
        return worked

    def _try_paths_of_the_bound(self, fully: bool) -> None:
        paths = self.run.proof.paths
        # The surrogate knows little of where limits run, so where it has met some it has no say.
        if (improver := self.improver) and paths is not None:
            if fully or any(improver.walls) or improver.promise(paths) < self.run.pool.cost:
                before = self.run.pool.cost
                improver.evaluate(paths)
                if (best := self.run.pool.best) and best.cost.total < before:
                    improver.settle(best.schedule.positions, _SEARCH_ROUNDS // 2)

    def _try_relaxed_positions(self) -> None:
        """The relaxation sees all of the problem at once, so it may know a valley that Ipopt missed."""
        known = self.bounder.mean_positions
        if self.improver and self.problem.devices and known and not self.run.is_settled:
            relaxed = np.array([known[min(known, key=row.__getitem__)] for row in self.bounder.distances])
            promised, paths = self.improver.best_of([relaxed], [None])
            if promised < self.run.pool.cost:
                self.improver.settle(paths, _SEARCH_ROUNDS // 2)

    def _restart_search(self, restart: int) -> None:
        if self.improver and self.problem.devices:
            rng = np.random.default_rng([self.run.seed, restart])
            best = self.run.pool.best
            centre = best.schedule.positions if best and restart % 2 else self.day.positions
            shaken = centre + rng.normal(scale=0.5, size=len(self.problem.devices))
            paths = self.improver.best_of([shaken] * 2, [(self.run.seed, restart, k) for k in range(2)])[1]
            self.improver.settle(paths, _SEARCH_ROUNDS, wander=_SEARCH_ROUNDS // 2)
            self.improver.try_coarse_steps(self.run.proof.floor)

    def _period_gaps(self) -> Floats:
        """How far each period's bound lies under the best schedule, or how often the search has failed there."""
        best, leaves = self.run.pool.best, self.run.proof.leaves
        if best is None:
            walls = self.improver.walls if self.improver else [[None] * (point is None) for point in self.day.points]
            return np.array([len(known) / (len(own) + 1) for known, own in zip(walls, leaves, strict=True)])
        devices = np.arange(len(self.problem.devices))
        paid = [own.prices[devices, row].sum() for own, row in zip(leaves, best.schedule.positions, strict=True)]
        gaps = np.array([check.cost for check in best.checks]) + paid - [own.values().min(initial=np.inf) for own in leaves]
        return gaps / np.sqrt([len(own) + 1 for own in leaves])

    def _rounding_gap(self) -> float:
        """About what remains of the gap when every period is solved but none is branched on."""
        return relative_gap(self.run.cost, self.day.cost) or 0.0

    def _gap(self) -> float:
        gap = relative_gap(self.run.cost, self.run.lower_bound)
        return 1.0 if gap is None else gap

    def _update(self, stage: str, joint: bool = True) -> None:
        self.run.proof.update(joint)
        self.run.rank_gap = max(self.bounder.rank_gaps.values(), default=None)
        self.run.report(stage)
