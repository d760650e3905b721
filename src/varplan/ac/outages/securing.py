"""One period's optimum that survives its outages: solve, screen, add rows for the few that matter, and repeat."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from varplan.ac.hollows import Solved
from varplan.ac.local_solver import Iterate, LocalSolver
from varplan.ac.outages.extended import Extended, Region, Watching
from varplan.ac.outages.gradients import usual_moves
from varplan.ac.outages.look import Look, Terms
from varplan.ac.outages.rows import renewed
from varplan.model.arrays import Floats
from varplan.model.problem import State
from varplan.model.settings import SETTINGS

_RULES = SETTINGS.outage


class Secured(NamedTuple):
    solver: LocalSolver  # with the rows of this solution
    solved: Solved
    start: Iterate  # for a later solve
    state: State


def secured(
    plain: LocalSolver,
    period: int,
    target: Floats,
    start: Iterate | None,
    terms: Terms,
    solve: Callable[[LocalSolver, Iterate | None], Solved | None],
) -> Secured | None:
    """None if `solve` finds nothing, or the hard limits cannot be kept."""
    rows, watched = (start.rows, start.watched) if isinstance(start, Watching) else (None, ())
    best, screenings, stuck = _Best(terms), 0, 0
    assert plain.problem.contingencies is not None
    # On a large grid, the outages that a start watches must do for a rough answer, and one screening for any other.
    is_informed = plain.problem.contingencies.is_large and isinstance(start, Watching)
    most_screenings = 1 if is_informed else _RULES.priced_screenings
    for round_ in range(_RULES.rounds):
        solver = Extended(plain, rows, target, terms.prices, best.region) if rows else plain
        if (
            solved := solve(solver, solver.widened(start) if start and isinstance(solver, Extended) else start)
        ) is None:
            break
        look = Look(solver, period, target, solved, terms)
        look.screen(np.array(watched, int))
        best.compare(look, round_)
        if answer := best.answer(look):
            before = answer.merit()
            if answer.is_final or not (screenings or is_informed):
                answer.screen()
                screenings += 1
            is_enough = screenings >= most_screenings or answer.merit() <= before + answer.negligible
            if answer.keeps_hard_limits() and is_enough:
                return _secured(answer, watched)
            best.begin_again(look := answer)
        stuck = (stuck + 1) * (round_ > 0 and look.is_stuck() and (best.region is None or best.stalls > 0))
        if stuck == _RULES.stuck_rounds:
            break
        start, flows = look.start, look.watched_flows() if len(look.watched) else None
        watched = _to_watch(look, watched)
        rows = renewed(look.flow, flows, look.start.rows, look.point, look.wanted(), round_) if flows else None
    if best.look and best.look.is_final and best.look.keeps_hard_limits():
        best.look.screen()
    return _secured(best.look, watched) if best.look and best.look.keeps_hard_limits() else None


def _secured(look: Look, watched: tuple[int, ...]) -> Secured:
    start = replace(look.start, watched=_to_watch(look, watched))
    return Secured(look.solver, look.solved, start, look.state())


def _to_watch(look: Look, before: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted({*look.watched.tolist(), *(before if len(before) < _RULES.kept_watched else ())}))


class _Best:
    """The best solution so far. Once rows mislead, the next solutions are kept within a shrinking distance of it."""

    def __init__(self, terms: Terms) -> None:
        self.look: Look | None = None
        self.radius, self.stalls, self._terms = np.inf, 0, terms

    @property
    def region(self) -> Region | None:
        if self.look is None or self.radius == np.inf:
            return None
        return Region(self.look.point, self.radius * usual_moves(self.look.intact), not self._terms.is_final)

    def compare(self, look: Look, round_: int) -> None:
        """Hard limits first get some rounds without it, since their price makes the least error look large."""
        old = self.look
        if old is None or (self._terms.is_hard.any() and round_ < _RULES.strict_rounds):
            self.look = look
            return
        gain, buses = look.gain_over(old), look.intact.grid.bus_count
        self.stalls = 0 if gain > old.negligible else self.stalls + 1
        if gain > 0:
            self.look, self.radius = look, self.radius * 1.5
        else:
            self.radius = np.abs((look.point - old.point) / usual_moves(look.intact))[buses:].max() / 3 + 1e-3

    def answer(self, look: Look) -> Look | None:
        """What would do, if no other outage speaks against it."""
        assert self.look is not None
        if look.is_settled():
            return self.look if look.gain_over(self.look) < 0 and self.look.keeps_hard_limits() else look
        return self.look if self.stalls >= _RULES.stalls and self.look.keeps_hard_limits() else None

    def begin_again(self, look: Look) -> None:
        self.look, self.radius, self.stalls = look, np.inf, 0
