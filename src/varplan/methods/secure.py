"""A day that must survive outages. The search sees them; the bound, and a plan to compare with, come without them."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from varplan.ac.verify import verify
from varplan.diagnosis import diagnose
from varplan.diagnosis.outages import outage_advice
from varplan.methods.auto.searching import Searching
from varplan.methods.no_devices import solve_at_rest
from varplan.methods.run import Run
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Executor, Outcome, Workspace
from varplan.search.continuous import continuous_day, separation

GoOn = Callable[[], None]
Variant = Callable[[Problem], Problem]
Task = Callable[[Workspace[Problem], Any], Any]


def plan_securely(run: Run, method: Callable[[Run], GoOn | None]) -> GoOn:
    """`method` plans the day without outages. Returns what would carry on."""
    run.evaluated.take(solve_at_rest(run))  # a plan to fall back on, if time runs out early
    assert run.problem.contingencies is not None
    is_large = run.problem.contingencies.is_large
    searching = _searched(run, sparingly=is_large)
    plain = _SideRun(run, without_outages, "without outages")
    run.proof, plain.warnings = plain.proof, run.warnings  # what it proves holds with outages too
    try:
        tighten = method(plain)
    finally:
        run.rank_gap, run.cost_without_outages = plain.rank_gap, plain.cost
    run.report("search")
    if plain.evaluated.best and not (is_large and run.evaluated.best):
        searching.try_relaxed_positions(plain.evaluated.best.schedule.positions.astype(float))
    if not run.proof.is_infeasible and not (is_large and run.evaluated.best):
        searching.try_coarse_steps()
        if searching.improver and not run.evaluated.best:
            searching.settle_from(separation(run.executor, searching.improver.continuous, searching.day.positions)[0])
        searching.try_untried_positions()

    def go_on() -> None:
        fruitless = restart = 0
        while not run.is_settled and fruitless < SETTINGS.search.fruitless_restarts:
            before = run.evaluated.cost
            searching.restart_nearby(restart := restart + 1)
            fruitless = 0 if run.evaluated.cost < before - 1e-7 * abs(run.evaluated.cost) else fruitless + 1
        if tighten and not run.is_settled:
            tighten()

    return go_on


def diagnose_securely(run: Run) -> tuple[Finding, ...]:
    """What the least bad plan breaks, or else why there is none even without outages. That plan may prove secure."""
    if run.cost_without_outages is None:
        return diagnose(_OnVariant(run.executor, without_outages), run.proof.infeasible_periods)
    priced = _SideRun(run, with_dear_outages, "with a price on outages")
    searching = _searched(priced, sparingly=True)
    for restart in range(SETTINGS.search.rescue_rounds):
        if not priced.evaluated.best:
            searching.restart_nearby(restart)
    if (best := priced.evaluated.best) is None:
        message = "a schedule exists that ignores the outages, but none was found with them, even at a price"
        return (Finding((), "not_found", "security", message),)
    run.evaluated.take(verify(run.problem, best.schedule))
    return outage_advice(run.problem, {t: check.outages for t, check in enumerate(best.checks) if check.outages})


def _searched(run: Run, sparingly: bool) -> Searching:
    run.report("continuous positions")
    # Rough answers with large prices in them never look settled, so the continuous day gets few rounds.
    searching = Searching(run, continuous_day(run.executor, rounds=1 if sparingly else SETTINGS.outage.sparing_rounds))
    searching.round_and_settle(rounds=SETTINGS.outage.sparing_rounds if sparingly else SETTINGS.search.rounds)
    return searching


def without_outages(problem: Problem) -> Problem:
    return replace(problem, contingencies=None)


def with_dear_outages(problem: Problem) -> Problem:
    """Each hard limit after an outage gets a price that outweighs the loss. 0.01 p.u. weighs as 10% of a rating."""
    assert problem.contingencies is not None
    ratings, own = np.concatenate(problem.contingencies.ratings, axis=None), problem.contingencies.price_an_hour
    usual_rating = np.median(ratings[np.isfinite(ratings)]) if np.isfinite(ratings).any() else np.inf
    dear = SETTINGS.diagnosis.outage_price * (problem.cost_scale / problem.hours).max()
    prices = np.where(own > 0, own, dear * np.array([1.0, 1.0, 0.1 / usual_rating]))
    return replace(problem, contingencies=replace(problem.contingencies, price_an_hour=prices))


class _SideRun(Run):
    """A run on a variant of the problem. Its schedules are not the study's, so the progress shows none of them."""

    def __init__(self, run: Run, variant: Variant, label: str) -> None:
        super().__init__(_OnVariant(run.executor, variant), run.seed, run.target_gap)
        self._run, self._label = run, label

    def report(self, stage: str) -> None:
        self._run.report(f"{stage}, {self._label}")


class _OnVariant(Executor[Problem]):
    """The same workers, on a variant of their problem."""

    def __init__(self, executor: Executor[Problem], variant: Variant) -> None:
        self._executor, self._variant, self.workspace = executor, variant, _varied(executor.workspace, variant)
        self.clock, self.tasks_run = executor.clock, executor.tasks_run

    def outcomes(self, function: Task, tasks: Sequence[Any]) -> Generator[Outcome, None, None]:
        return self._executor.outcomes(on_variant, [(self._variant, function, task) for task in tasks])


def on_variant(workspace: Workspace[Problem], call: tuple[Variant, Task, Any]) -> Any:
    variant, function, task = call
    return function(_varied(workspace, variant), task)


def _varied(workspace: Workspace[Problem], variant: Variant) -> Workspace[Problem]:
    return workspace.cached(variant, lambda: Workspace(variant(workspace.model), workspace.clock))
