"""Which relaxations `auto` solves, and how many of them in a default run."""

from collections.abc import Callable, Iterable, Sequence
from math import ceil

import numpy as np

from varplan.methods.run import Run
from varplan.model.arrays import Floats
from varplan.model.result import relative_gap
from varplan.model.settings import SETTINGS
from varplan.proof.bounding import Bounder
from varplan.relaxation.junctions import Reach
from varplan.search.continuous import ContinuousDay
from varplan.switching.prices import position_prices


class Proving:
    def __init__(self, run: Run, day: ContinuousDay) -> None:
        self.run, self.day = run, day
        self.bounder = Bounder(run.executor, run.proof, day.curvature)
        self._periods_a_round = 2 * max(2, ceil(run.problem.period_count / 12))
        self._is_large = run.problem.grids[0].bus_count >= SETTINGS.proof.large_grid_buses
        self._is_tried = run.problem.grids[0].bus_count >= SETTINGS.proof.tried_grid_buses
        self._stalled_narrowings, self._slow_rounds, self._patience = 0, 0, 3
        self._allowance = self._wide_allowance = 0.0
        self._last_gap = np.inf
        self._begun: tuple[Callable[[], None], bool] | None = None
        run.proof.step_prices = day.step_prices

    def restart(self, tightest: bool = False) -> None:
        self.bounder.restart(Reach.EVERYWHERE if tightest else self.bounder.reach, self._prices())

    def solve_periods(self, periods: Sequence[int]) -> None:
        """These alone, also at the tightest, until one is proved infeasible."""
        self.run.report("periods without a solution")
        for tightest in (False, True):
            self.restart(tightest)
            for first in range(0, len(periods), SETTINGS.proof.batch):
                self.bounder.solve_roots(periods[first : first + SETTINGS.proof.batch])
                self._update("periods without a solution")
                if self.run.proof.is_infeasible:
                    return

    def first_bound(self) -> None:
        """Unless the grid is small: two unlike periods, which lend to the rest and show what junctions are needed."""
        if not self._is_tried or not all(self.day.points):
            return
        self.run.report("first bound")
        bounder, periods = self.bounder, self.bounder.next_roots(2)
        bounder.restart(bounder.reach, self._prices(False))
        bounder.solve_roots(periods)
        bounder.lend_roots()
        self._update("first bound", joint=False)
        # Where switching weighs much, the local solves stand that far from the periods' own best positions.
        share = self.day.switching_share
        explained = share if share > SETTINGS.proof.wide_gap and not self._is_large else SETTINGS.proof.inexact
        if max(self._inexactness(periods), default=0.0) > explained:
            bounder.restart(Reach.WIDE, self._prices(False))
        if self.run.cost is not None:
            self._begin_roots()  # for the cores that the search leaves idle

    def _begin_roots(self) -> tuple[Callable[[], None], bool]:
        """What takes in the first round, and whether the periods are halved."""
        run, bounder, rounding_gap = self.run, self.bounder, self._rounding_gap()
        is_halved = rounding_gap > SETTINGS.tolerance.gap / 2 and run.proof.is_joint and self._halve()
        # Prices spoil what periods lend each other, so they are used only where switching weighs enough.
        is_unlike = self._is_tried and self._gap() > SETTINGS.proof.unlike
        is_priced = is_halved or is_unlike or self.day.switching_share > SETTINGS.tolerance.gap + rounding_gap
        if is_priced or not self._is_tried or bounder.reach == Reach.EVERYWHERE:
            reach = Reach.LOSSLESS if bounder.reach == Reach.EVERYWHERE else bounder.reach
            bounder.restart(reach, self._prices(is_priced))
        first, periods = bounder.solves, max(run.problem.period_count, SETTINGS.proof.least_periods)
        self._allowance = first + periods * (SETTINGS.proof.large_roots if self._is_large else 1)
        self._wide_allowance = first + periods * (1 if self._is_large else 4)
        self._begun = bounder.begin_roots(bounder.next_roots(self._periods_a_round)), is_halved
        return self._begun

    def solve_roots(self) -> None:
        """Periods that are unlike each other first, then more of them while that is where the gap lies."""
        run, bounder, rounding_gap = self.run, self.bounder, self._rounding_gap()
        run.report("bound")
        take_roots, is_halved = self._begun or self._begin_roots()
        take_roots()
        if bounder.reach == Reach.WIDE and self._is_large and self._is_still_inexact():
            bounder.restart(Reach.STARS, self._prices(False))
            take_roots, is_halved = self._begin_roots()
            take_roots()
        while True:
            before = self._gap()
            bounder.lend_roots()
            self._update("bound", joint=False)
            is_stalling = 0.9 * before < self._gap() < before
            is_rounding = not is_halved and self._gap() < rounding_gap + SETTINGS.proof.beyond_rounding
            roots = bounder.next_roots(self._periods_a_round)
            if is_stalling or is_rounding or not roots or not self._may_solve():
                break
            bounder.solve_roots(roots)
        if is_halved and not run.is_settled:
            self._update("bound")

    def relaxed_positions(self) -> Floats | None:
        """Period x device: the relaxation's mean positions, from the solved period that is most alike.

        On a large grid it mixes too many devices to improve on a schedule.
        """
        known = {} if self._is_large and self.run.evaluated.best else self.bounder.mean_positions
        return np.array([known[min(known, key=row.__getitem__)] for row in self.bounder.distances]) if known else None

    def is_worth_tightening(self) -> bool:
        """In a default run. A tree over many devices gains too little from a few more solves.

        On a large grid each takes seconds, so one round that gains next to nothing is the last.
        """
        before, self._last_gap = self._last_gap, self._gap()
        if self._is_large and self._last_gap > (1 - SETTINGS.proof.least_gain) * before:
            return False
        return self._may_solve() and (self.run.proof.is_joint or self._gap() > SETTINGS.proof.wide_gap)

    def tighten(self, sparingly: bool = False, troubles: Floats | None = None) -> bool:
        """One round of relaxations where the bound is weakest, or else in the periods with most `troubles`.

        Returns whether there was any left to solve.
        """
        proof, most = self.run.proof, self._periods_a_round if sparingly else None
        if proof.is_joint and proof.paths is not None:
            worked = self.bounder.cut_off(proof.paths, most)
        else:
            need = (self._period_gaps() if troubles is None else troubles) / np.sqrt([len(p) + 1 for p in proof.nodes])
            worked = self.bounder.branch(np.argsort(-need, kind="stable").tolist(), most or SETTINGS.proof.batch)
        if worked:
            self._update("branching")
        elif self.bounder.reach < Reach.EVERYWHERE:
            self.restart(tightest=True)
            return True
        return worked

    def tighten_or_narrow(self) -> bool:
        """Branches on positions while that pays, and otherwise narrows boxes. Returns whether either has more to do."""
        before, is_charging = self._gap(), self._charge_rounding()
        # Above the day with continuous positions, false current cannot be much of what is left.
        is_exact = self.run.proof.bound > self.day.cost - self.run.target_gap * self.run.gap_basis / 2
        if is_charging and (is_exact or len(self.bounder.roundings) < self.run.problem.period_count):
            return True
        is_left = is_charging or self.tighten()
        self._slow_rounds = (self._slow_rounds + 1) * (self._gap() > (1 - SETTINGS.proof.least_gain) * before)
        if is_left and self._slow_rounds < self._patience or self.run.is_settled:
            return True
        self._slow_rounds, has_narrowed = 0, self.narrow()
        self._patience = 1 if has_narrowed else 4 * self._patience
        return has_narrowed or is_left

    def narrow(self) -> bool:
        """Narrows boxes where the relaxation is least exact. Returns whether there were any to narrow.

        With few devices that is at the positions that hold the bound down, and else around the best schedule.
        """
        run, proof, bounder = self.run, self.run.proof, self.bounder
        if (best := run.evaluated.best) is None or proof.paths is None or self._stalled_narrowings == 2:
            return False
        paths = proof.paths if proof.is_joint else best.schedule.positions
        if bounder.cut_off(paths) and proof.is_joint:
            self._update("branching")
            return True
        floors = np.array([proof.floor(t, row) for t, row in enumerate(paths.tolist())])
        known = [entries.get(tuple(row)) for entries, row in zip(run.evaluated.entries, paths.tolist(), strict=True)]
        ceilings = np.minimum(
            [entry[0] if entry else np.inf for entry in known], floors + best.cost.total - proof.bound
        )
        if not (excess := ceilings - floors).sum() > run.target_gap * run.gap_basis / 3:
            return False
        if bounder.reach < Reach.EVERYWHERE:
            self.restart(tightest=True)
            return True
        periods = [t for t in np.argsort(-excess, kind="stable").tolist() if excess[t] > excess.max() / 4]
        if proof.is_joint:  # one period that is ruled out is enough, and the least exact is the likeliest
            periods = sorted(periods, key=lambda t: -excess[t] * bounder.rank_gaps.get(t, 0.0))[:2]
        ceilings += SETTINGS.proof.ceiling_share * np.abs(ceilings)
        run.report("narrowing")
        bounder.narrow({t: ceilings[t] for t in periods[: SETTINGS.proof.batch]}, paths if proof.is_joint else None)
        self._update("narrowing")
        gained = sum(proof.floor(t, row) for t, row in enumerate(paths.tolist())) - floors.sum()
        self._stalled_narrowings = (self._stalled_narrowings + 1) * (gained < SETTINGS.proof.least_gain * excess.max())
        return True

    def refute(self, directions: Floats) -> None:
        if directions.any():
            self.bounder.refute(directions)
            self._update("no schedule yet")

    def _charge_rounding(self) -> bool:
        """For many devices, in the periods where that promises most for its time. Returns whether any was left."""
        run, known = self.run, self.bounder.roundings
        if run.proof.is_joint or run.evaluated.best is None:
            return False
        sizes = [
            sum(d.bus_count for d in known[t].disjunctions) if t in known else 0 for t in range(len(run.proof.nodes))
        ]
        order = np.argsort(-self._period_gaps() / (np.array(sizes) + 1), kind="stable").tolist()
        if worked := self.bounder.charge_rounding(order, SETTINGS.proof.batch):
            self._update("rounding")
        return worked

    def _halve(self) -> bool:
        """Branches at once on one device, or two, whose rounding would by itself leave most of the gap."""
        fraction = self.day.positions % 1
        losses = (self.bounder.curvature * fraction * (1 - fraction)).sum(axis=0)
        order = np.argsort(-losses, kind="stable")[:2]
        enough = np.flatnonzero(np.cumsum(losses[order]) > SETTINGS.proof.most_of_the_gap * losses.sum())
        for device in order[: enough[0] + 1].tolist() if len(enough) else ():
            self.bounder.halve(device, self.day.positions[:, device])
        return bool(len(enough))

    def _period_gaps(self) -> Floats:
        """How far each period's bound lies under the best schedule, both with their prices."""
        best, nodes = self.run.evaluated.best, self.run.proof.nodes
        if best is None:
            return np.ones(len(nodes))
        devices = np.arange(len(self.run.problem.devices))
        paid = [own.prices[devices, row].sum() for own, row in zip(nodes, best.schedule.positions, strict=True)]
        least = [own.values().min(initial=np.inf) for own in nodes]
        return np.array([check.cost for check in best.checks]) + paid - least

    def _prices(self, by_period: bool = True) -> Floats:
        """Otherwise only those that all periods have in common."""
        day = self.day
        slopes = day.prices if by_period else np.broadcast_to(day.prices.mean(axis=0), day.prices.shape)
        return position_prices(self.run.problem, slopes, day.positions, day.step_prices)

    def _inexactness(self, periods: Iterable[int]) -> list[float]:
        """How far these periods' relaxations lie under their local solves, as a share of those."""
        known = ((self.day.points[t], self.bounder.values.get(t)) for t in periods)
        return [
            (point.cost - value) / (abs(point.cost) or 1.0) for point, value in known if point and value is not None
        ]

    def _is_still_inexact(self) -> bool:
        shares = self._inexactness(self.bounder.roots)
        return sum(shares) > len(shares) * SETTINGS.tolerance.gap

    def _rounding_gap(self) -> float:
        """What remains until devices are branched on."""
        return relative_gap(self.run.cost, self.day.cost) or 0.0

    def _may_solve(self) -> bool:
        allowance = self._wide_allowance if self._gap() > SETTINGS.proof.wide_gap else self._allowance
        return not self.run.is_settled and self.bounder.solves < allowance

    def _gap(self) -> float:
        return 1.0 if (gap := self.run.gap) is None else gap

    def _update(self, stage: str, joint: bool = True) -> None:
        self.run.proof.update(joint)
        self.run.rank_gap = max(self.bounder.rank_gaps.values(), default=None)
        self.run.report(stage)
