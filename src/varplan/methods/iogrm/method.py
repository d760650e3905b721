"""The paper's method: relax the day, draw positions, restore rank one for each candidate, keep the cheapest."""

from dataclasses import replace

import numpy as np

from varplan.methods.iogrm.candidates import Candidates
from varplan.methods.iogrm.randomisation import draw_candidates
from varplan.methods.iogrm.rank_one import Penalty
from varplan.methods.iogrm.relaxed_day import DayRequest, RelaxedDay, relax_day
from varplan.methods.iogrm.repair import nearest_open_paths
from varplan.methods.run import Run
from varplan.model.arrays import Floats
from varplan.model.settings import SETTINGS
from varplan.switching.paths import reachable_positions


def iogrm(run: Run, samples: int | None, small_resistance: bool) -> None:
    """The paper's flow chart once; then again while there is no schedule, and around the best while that pays."""
    method = _Method(run, samples or SETTINGS.iogrm.samples_per_bus * run.problem.grids[0].bus_count, small_resistance)
    day = method.relax_whole_day()
    if run.proof.is_infeasible:
        return
    method.draw_and_restore(day.positions)
    method.recover(day)
    method.descend()


class _Method:
    def __init__(self, run: Run, samples: int, small_resistance: bool) -> None:
        self.run, self.problem, self.samples, self.small_resistance = run, run.problem, samples, small_resistance
        self.random = np.random.default_rng(run.seed)
        self.candidates = Candidates(run.executor, run.evaluated, run.proof, small_resistance)
        self.allowed = reachable_positions(run.problem)
        self.can_move = (self.allowed.sum(axis=2) > 1).any(axis=0)  # by device

    def relax_whole_day(self) -> RelaxedDay:
        """Section 3. Its multipliers give the lower bound, so the user's own program is solved in any case."""
        proof, day = self.run.proof, RelaxedDay(self.allowed.argmax(axis=2).astype(float))
        proof.update(joint=False)  # the switching rules may allow no path at all
        if not proof.is_infeasible and (self.can_move.any() or self.small_resistance):
            plain = DayRequest(self.allowed)
            to_draw_from = DayRequest(
                self.allowed, self.small_resistance, ignores_negative_prices=bool((self.problem.loss_weight < 0).any())
            )
            day = (self._relax(plain) if to_draw_from.is_plain else self._relax(plain, to_draw_from)) or day
            proof.update(joint=False)
        return day

    def draw_and_restore(self, positions: Floats) -> None:
        """Section 4: Gaussian randomisation, the rank-one iteration, and the cheapest candidate."""
        self.run.report("drawing candidates")
        for _ in self.candidates.run(draw_candidates(self.problem, positions, self.samples, self.random)):
            self._report("restoring rank one")
        if self.can_move.any() and (
            not self.run.evaluated.best or self.candidates.has_failed(np.rint(positions).astype(int))
        ):
            self._repair(positions)

    def recover(self, day: RelaxedDay) -> None:
        """The relaxation can keep a voltage limit by losses that do not exist. The penalty takes them away."""
        for _ in range(SETTINGS.iogrm.recoveries if self.can_move.any() else 0):
            if self.run.evaluated.best:
                return
            self.run.proof.update()
            if self.run.proof.is_infeasible:
                return
            if day.penalties:
                day = self._relax(DayRequest(self.allowed, self.small_resistance, day.penalties)) or day
            self.draw_and_restore(day.positions)

    def descend(self) -> None:
        """Over a wide range a tap's shares imitate a device that does not exist, which misleads all the positions."""
        is_tap = np.array([device.kind == "tap_changer" for device in self.problem.devices], bool)
        for _ in range(SETTINGS.iogrm.descents if self.can_move.any() and self.run.evaluated.best else 0):
            before = self.run.evaluated.cost
            self._draw_near_best(np.where(is_tap, SETTINGS.iogrm.tap_reach_steps, np.inf))
            if before - self.run.evaluated.cost <= SETTINGS.iogrm.worth_a_descent * abs(before):
                break
        if self.can_move[is_tap].any() and self.can_move[~is_tap].any():
            self._draw_near_best(np.where(is_tap, 0, np.inf))  # the banks, for the taps as they were rounded

    def _draw_near_best(self, reach: Floats) -> None:
        if self.run.is_settled or not self.run.evaluated.best:
            return
        best = self.run.evaluated.best.schedule.positions
        near = self.allowed & (np.abs(np.arange(self.allowed.shape[2]) - best[:, :, None]) <= reach[:, None])
        penalties: dict[int, Penalty] = {}
        for t, positions in enumerate(best):
            if penalty := self.candidates.penalty_near(t, positions):
                penalties[t] = penalty
        if day := self._relax(DayRequest(near, self.small_resistance, penalties)):
            self.draw_and_restore(day.positions)

    def _repair(self, target: Floats) -> None:
        """Where a limit binds, a position that is rarely drawn may be the only feasible one."""
        clock = self.run.executor.clock
        for attempt in range(SETTINGS.iogrm.repairs):
            if self.run.evaluated.best and attempt >= SETTINGS.iogrm.repairs // 2:
                return
            clock.check()
            paths = nearest_open_paths(self.problem, target, self.candidates.ruled_out(), clock.remaining_s)
            if paths is None or not self.candidates.is_promising(paths):
                return
            self.candidates.solve(paths)
            self._report("repairing")

    def _relax(self, *requests: DayRequest) -> RelaxedDay | None:
        """The last solution that does not look infeasible. Half of any time limit is kept for the candidates."""
        self.run.report("relaxing the day")
        executor, last = self.run.executor, None
        time_limit_s = executor.clock.remaining_s / (2 * len(requests))
        for cuts, day in executor.map(relax_day, [replace(request, time_limit_s=time_limit_s) for request in requests]):
            self.candidates.learn(cuts)
            last = day or last
        return last

    def _report(self, stage: str) -> None:
        self.run.rank_gap = self.candidates.rank_gap
        self.run.report(stage)
