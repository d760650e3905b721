"""The day that comes nearest to a schedule. Every change that a diagnosis advises is read from it, so they suffice.

Each period is first tried alone and free of switching rules. One that is feasible so must stay feasible in the day,
even if rules have to break for it: that keeps the blame off healthy periods.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from varplan.ac.polish import polish
from varplan.ac.verify import Verified, verify
from varplan.diagnosis.easing import Attempt, Trial, best_continuous, curing_prices, try_positions
from varplan.diagnosis.plain import operable_periods
from varplan.diagnosis.proposals import propose
from varplan.diagnosis.rules import nearest_path, with_a_path
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Device, Problem, Schedule
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Executor, Workspace


@dataclass(frozen=True, eq=False)
class Alone:
    """What one period can do, free of switching rules."""

    attempt: Attempt
    trials: list[Trial]
    fits_between_steps: bool = False  # continuous positions are feasible


def try_alone(workspace: Workspace[Problem], attempt: Attempt) -> Alone:
    """Where wider limits cannot cure the period, it starts again with power alone: they would only blur the cause."""
    alone = _least_infeasibility(workspace, attempt)
    best = min(alone.trials, key=_infeasibility, default=None)
    if attempt.power_prices is not None or (best and not best.excess):
        return alone
    by_power = replace(attempt, power_prices=np.ones((2, workspace.model.grids[0].bus_count)))
    if best is None or best.needs_power:
        again = _least_infeasibility(workspace, by_power)
        return again if again.trials else alone
    # The least infeasibility may be a local one. Other objectives take other ways, so ask them before laying blame.
    for prices in (by_power.power_prices, curing_prices(workspace.model, best.excess)):
        second = Attempt(attempt.period, best.positions, prices)
        if (trial := try_positions(workspace, second)) and not trial.excess:
            return Alone(second, [trial])
    return alone


def _infeasibility(trial: Trial) -> float:
    return trial.infeasibility


def _least_infeasibility(workspace: Workspace[Problem], attempt: Attempt) -> Alone:
    start, first = attempt.positions, try_positions(workspace, attempt)
    trials = [first] if first else []
    if (first and not first.excess) or not len(start):
        return Alone(attempt, trials)
    centre, least = best_continuous(workspace, attempt) or (start.astype(float), 0.0)
    tried, positions = {tuple(start)}, centre.round().astype(int)
    for round_ in range(SETTINGS.diagnosis.easing_rounds if least else SETTINGS.diagnosis.period_rounds):
        if round_:
            proposal = propose(workspace.model.devices, [trials], centre[None], workspace.clock, ruled=False)
            if proposal is None or tuple(positions := proposal[0]) in tried:
                break
        if tuple(positions) not in tried:
            tried.add(tuple(positions))
            trials += filter(None, [try_positions(workspace, replace(attempt, positions=positions))])
        if not trials or min(map(_infeasibility, trials)) <= SETTINGS.diagnosis.near_enough * least:
            break
    return Alone(attempt, trials, not least and bool((centre != start).any()))


class DaySearch:
    """`devices` are the problem's, with rules that allow a path. A period takes part once it has been tried alone."""

    def __init__(self, executor: Executor[Problem], devices: Sequence[Device]) -> None:
        self.executor, self.problem, self.devices = executor, executor.workspace.model, devices
        count = self.problem.period_count
        self.anchors = self.within_rules(np.tile(np.array([device.rest for device in devices], int), (count, 1)))
        self.best: dict[int, Trial] = {}  # by period, free of rules
        self.alone: dict[int, Alone] = {}
        self._seen: list[dict[tuple[int, ...], Trial | None]] = [{} for _ in range(count)]

    def start(self, power_prices: Mapping[int, Floats | None]) -> None:
        """Tries these periods alone, from their anchors, and forgets what was known of them."""
        attempts = [Attempt(t, self.anchors[t].copy(), prices) for t, prices in power_prices.items()]
        for t, alone in zip(power_prices, self.executor.map(try_alone, attempts), strict=True):
            self.alone[t], self._seen[t] = alone, {tuple(trial.positions): trial for trial in alone.trials}
            self.best.pop(t, None)
            if alone.trials:
                self.best[t] = min(alone.trials, key=_infeasibility)
                self.anchors[t] = self.best[t].positions

    def with_rules(self, devices: Sequence[Device], anchors: Ints) -> "DaySearch":
        """A search that knows all that this one does, and leaves it as it is."""
        other = copy(self)
        other.devices, other.anchors = devices, anchors.copy()
        other.best, other.alone, other._seen = dict(self.best), dict(self.alone), list(map(dict, self._seen))
        return other

    def keeps_rules(self, positions: Ints) -> bool:
        return all(map(Device.allows, self.devices, positions.T))

    def schedule_at(self, positions: Ints) -> Verified | None:
        states = {t: trial.state for t, trial in self.trials_at(positions).items() if trial and trial.state}
        if len(states) < len(positions):
            return None
        polished = tuple(polish(self.problem, t, at, states[t]) for t, at in enumerate(positions))
        return verify(self.problem, Schedule(positions, polished))

    def within_rules(self, positions: Ints) -> Ints:
        paths = [nearest_path(device, positions[:, k]) for k, device in enumerate(self.devices)]
        return np.array(paths, int).reshape(len(paths), len(positions)).T

    def trials_at(self, positions: Ints) -> dict[int, Trial | None]:
        periods = [t for t in self.best if tuple(positions[t]) not in self._seen[t]]
        attempts = [replace(self.alone[t].attempt, positions=positions[t].copy()) for t in periods]
        for t, trial in zip(periods, self.executor.map(try_positions, attempts), strict=True):
            self._seen[t][tuple(positions[t])] = trial
            if trial and trial.infeasibility < self.best[t].infeasibility:
                self.best[t] = trial
        return {t: self._seen[t][tuple(positions[t])] for t in self.best}

    def spoilt(self, positions: Ints) -> list[int]:
        """The periods that fail at these positions, but need not."""
        trials = self.trials_at(positions)
        return [t for t, trial in trials.items() if trial is None or (trial.excess and not self.best[t].excess)]

    def best_day(self, *known: Ints) -> Ints:
        """Positions that spoil no period, break the fewest rules, and then leave the least infeasibility."""
        positions, days, sound = self.within_rules(self.anchors), [self.anchors, *known], 0
        tried = set()
        for _ in range(SETTINGS.diagnosis.day_rounds if self.devices else 0):
            tried.add(positions.tobytes())
            days.append(self._mended(positions))
            sound += not self.spoilt(positions)
            broken, infeasibility = min(map(self._rank, days))
            least = sum(trial.infeasibility for trial in self.best.values())
            if sound > SETTINGS.diagnosis.easing_rounds or (
                not broken and infeasibility <= SETTINGS.diagnosis.near_enough * least
            ):
                break
            trials = [[trial for trial in seen.values() if trial] for seen in self._seen]
            proposal = propose(self.devices, trials, self.anchors.astype(float), self.executor.clock)
            if proposal is None or proposal.tobytes() in tried:
                break
            positions = proposal
        best = min(days, key=self._rank)
        return best if self.spoilt(kept := self.within_rules(best)) else min(best, kept, key=self._rank)

    def _mended(self, positions: Ints) -> Ints:
        """Each spoilt period takes the nearest positions that are known to be as good as its best."""
        mended = positions.copy()
        for t in self.spoilt(positions):
            good = [
                trial.positions
                for trial in self._seen[t].values()
                if trial and trial.infeasibility <= self.best[t].infeasibility
            ]
            mended[t] = min(good, key=lambda known: np.abs(known - positions[t]).sum())
        return mended

    def _rank(self, positions: Ints) -> tuple[float, float]:
        """Steps beyond the rules, and infeasibility."""
        broken = 0.0
        for device, path in zip(self.devices, positions.T, strict=True):
            if not device.allows(path):
                moves = device.moves(path)
                broken += max(moves.sum() - device.max_steps, 0) + np.maximum(moves - device.max_move, 0).sum()
                broken += (~device.allowed[np.arange(len(path)), path]).sum()
        infeasibility = sum(trial.infeasibility for trial in self.trials_at(positions).values() if trial)
        return (np.inf if self.spoilt(positions) else broken), infeasibility


def nearest_day(executor: Executor[Problem]) -> tuple[DaySearch, Ints]:
    """The search and its positions, found once for each executor."""

    def search_day() -> tuple[DaySearch, Ints]:
        problem = executor.workspace.model
        search = DaySearch(executor, [with_a_path(device) for device in problem.devices])
        search.start(dict.fromkeys(operable_periods(problem)))
        return search, search.best_day()

    return executor.workspace.cached("nearest day", search_day)
