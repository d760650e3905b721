"""The order in which `auto` searches and proves."""

from itertools import count

from varplan.diagnosis import overlooked_schedule
from varplan.methods.auto.proving import Proving
from varplan.methods.auto.searching import Searching
from varplan.methods.run import Run
from varplan.model.settings import SETTINGS
from varplan.search.continuous import continuous_day, separation

_EXHAUSTED = (
    "the run ended short of the gap asked for, because more time would not help: no positions are left to branch on, "
    "narrower boxes no longer raise the relaxation, and restarts of the search find nothing cheaper"
)


class Auto:
    def __init__(self, run: Run) -> None:
        """Begins with the day of continuous positions, from which both the search and the bound take their bearings."""
        self.run = run
        run.report("continuous positions")
        day = continuous_day(run.executor)
        self.proving = Proving(run, day)
        if not all(day.points):
            # The relaxation proves that there is nothing where Ipopt found nothing, or says where to look.
            self.proving.solve_periods([t for t, point in enumerate(day.points) if point is None])
            if not run.proof.is_infeasible:
                self.proving.day = day = continuous_day(run.executor, self.proving.bounder.states)
        self.searching = Searching(run, day)

    def plan(self) -> None:
        """The default run. How much it does depends on the study, and never on the clock."""
        run, searching, proving = self.run, self.searching, self.proving
        if run.proof.is_infeasible:
            return
        searching.round_and_settle(after_first=proving.first_bound)
        proving.solve_roots()
        if not run.is_settled:
            searching.try_relaxed_positions(proving.relaxed_positions())
        if not run.proof.is_infeasible:
            searching.try_coarse_steps()
        while run.evaluated.best and proving.is_worth_tightening() and proving.tighten(sparingly=True):
            searching.try_paths_of_the_bound(on_promise=True)
        searching.try_paths_of_the_bound()
        if self._is_undecided():
            self._rescue()
        searching.try_untried_positions()

    def go_on(self) -> None:
        """Tightens and searches in turn, until the gap is met, the clock stops it, or neither has anything left."""
        run, clock = self.run, self.run.executor.clock
        searching_s, fruitless, can_tighten, began_s = 0.0, 0, True, clock.elapsed_s
        self.proving.restart()
        for restart in count(1):
            # The search's share of the time falls each time that it finds nothing.
            due_s = began_s + searching_s * 2 * (1 + fruitless) ** 2
            while can_tighten and clock.elapsed_s <= due_s and not run.is_settled:
                can_tighten = self.proving.tighten_or_narrow()
                self.searching.try_paths_of_the_bound()
            if run.is_settled:
                return
            if not can_tighten and fruitless >= SETTINGS.search.fruitless_restarts:
                run.warnings.append(_EXHAUSTED)
                return
            before, start_s = run.evaluated.cost, clock.elapsed_s
            self.searching.restart_nearby(restart)
            fruitless = 0 if run.evaluated.cost < before - 1e-7 * abs(run.evaluated.cost) else fruitless + 1
            searching_s += clock.elapsed_s - start_s + 1e-3

    def _rescue(self) -> None:
        """Looks for any schedule at all, and for a proof that there is none."""
        run, searching, proving = self.run, self.searching, self.proving
        run.report("no schedule yet")
        proving.restart(tightest=True)
        if searching.improver:
            positions, way = separation(run.executor, searching.improver.continuous, searching.day.positions)
            proving.refute(way)
            if self._is_undecided():
                searching.settle_from(positions)
        for round_ in range(SETTINGS.search.rescue_rounds):
            if round_ == 1 and self._is_undecided():
                searching.adopt(overlooked_schedule(run.executor))
            if not self._is_undecided():
                return
            proving.tighten(troubles=searching.failures())
            if self._is_undecided():
                searching.fill_in()
            searching.try_paths_of_the_bound()
            if self._is_undecided():
                searching.restart_nearby(round_)

    def _is_undecided(self) -> bool:
        return self.run.evaluated.best is None and not self.run.proof.is_infeasible
