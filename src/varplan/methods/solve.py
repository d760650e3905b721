"""Planning a day: what every method shares, from the study to the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from varplan.formats.files import PathLike
from varplan.formats.given import as_result, as_study
from varplan.model.build import build_problem
from varplan.model.calls import public
from varplan.model.errors import Fault, InputError, check_progress
from varplan.model.result import Finding, Progress, Result
from varplan.model.settings import SETTINGS
from varplan.model.study import Study
from varplan.parallel.executor import Clock, Stopped, WorkerLost
from varplan.parallel.open import open_executor
from varplan.parallel.signals import stopping_on_signals

if TYPE_CHECKING:
    from varplan.methods.run import Run

METHODS = ("auto", "iogrm")
MAX_SAMPLES = 1_000_000
_INTERRUPTED = "the run was interrupted; this is the best that it had found"
_WORKERS_NEED = {
    "auto": ("varplan.search.improvement", "varplan.proof.period"),
    "iogrm": ("varplan.methods.iogrm.rank_one", "varplan.methods.iogrm.relaxed_day"),
}


@public
def solve(
    study: Study | PathLike,
    *,
    method: str = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    samples: int | None = None,
    small_resistance: bool = False,
    start: Result | PathLike | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Plan the study's day. Raises InputError for bad input; a day without a schedule is a Result that says why.

    `auto` does a fixed amount of work, unless it is given a `gap` in percent or a `time_limit` in seconds: then it
    goes on until one of them is reached. `samples` and `small_resistance` belong to `iogrm`. `start` is an earlier
    plan to begin from. `jobs` is the number of processes, and `scheduler` the address of a Dask cluster to use
    instead. Ctrl-C or SIGTERM ends the run with the best verified schedule and bound so far.
    """
    if faults := list(_option_faults(method, gap, time_limit, seed, samples, small_resistance)):
        raise InputError(faults)
    check_progress(progress)
    study, start = as_study(study), None if start is None else as_result(start, "start")
    clock = Clock(time_limit)
    problem = build_problem(study)
    with (
        stopping_on_signals(clock),
        open_executor(problem, clock, jobs, scheduler, _WORKERS_NEED[method]) as executor,
    ):
        from varplan.diagnosis import plain_causes, suspect_data
        from varplan.methods.run import Run, result_of

        run = Run(executor, int(seed), SETTINGS.tolerance.gap if gap is None else gap / 100, progress)
        run.report("starting")
        if diagnosis := plain_causes(problem):
            run.proof.bound = np.inf
        go_on = None
        with _keeping_what_was_found(run):
            if not diagnosis:
                go_on = _plan(run, method, samples, small_resistance, start)
        if not run.evaluated.best:  # first, since going on may use up the time
            diagnosis = (*suspect_data(study), *diagnosis, *_diagnosis(run))
        if go_on and (gap is not None or time_limit is not None):
            with _keeping_what_was_found(run):
                go_on()
        run.report("done")
        return result_of(study, run, method, diagnosis)


def _plan(
    run: "Run", method: str, samples: int | None, small_resistance: bool, start: Result | None
) -> Callable[[], None] | None:
    """The method's fixed amount of work. Returns what would carry on from there."""
    from varplan.methods.no_devices import solve_at_rest

    if start is not None:
        _offer_start(run, start)
    if run.problem.contingencies:
        from varplan.methods.secure import plan_securely

        return plan_securely(run, lambda plain: _plan(plain, method, samples, small_resistance, None))
    if method == "auto":
        from varplan.methods.auto import Auto

        run.evaluated.take(solve_at_rest(run))  # a plan to fall back on, if time runs out early
        auto = Auto(run)
        auto.plan()
        return auto.go_on
    from varplan.methods.iogrm.method import iogrm

    iogrm(run, samples, small_resistance)
    if run.evaluated.best:
        solve_at_rest(run)
    return None


def _option_faults(
    method: str, gap: float | None, time_limit: float | None, seed: int, samples: int | None, small_resistance: bool
) -> Iterator[Fault]:
    if method not in METHODS:
        yield Fault("", "", "method", f"must be {' or '.join(METHODS)}, not {method!r}")
    if gap is not None and not (isinstance(gap, Real) and 0 <= gap <= 100):
        yield Fault("", "", "gap", f"must be a percentage from 0 to 100, not {gap!r}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        yield Fault("", "", "time_limit", f"must be a positive number of seconds, not {time_limit!r}")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        yield Fault("", "", "seed", f"must be a whole number from 0, not {seed!r}")
    if samples is not None and not (isinstance(samples, Integral) and 1 <= int(samples) <= MAX_SAMPLES):
        yield Fault("", "", "samples", f"must be from 1 to {MAX_SAMPLES:,}, not {samples!r}")
    for name, is_given in (("samples", samples is not None), ("small_resistance", small_resistance)):
        if is_given and method == "auto":
            yield Fault("", "", name, "is an option of the method iogrm")


@contextmanager
def _keeping_what_was_found(run: "Run") -> Iterator[None]:
    try:
        yield
    except Stopped:
        if run.executor.clock.interrupted and _INTERRUPTED not in run.warnings:
            run.warnings.append(_INTERRUPTED)
    except (WorkerLost, MemoryError) as error:
        if not run.evaluated.best:
            raise
        run.warnings.append(f"the run ended early: {error if isinstance(error, WorkerLost) else 'memory ran out'}")
    run.proof.update_if_stale()


def _offer_start(run: "Run", start: Result) -> None:
    from varplan.ac.verify import check_period
    from varplan.methods.results import schedule_of

    problem, place = run.problem, {moment: k for k, moment in enumerate(start.time)}
    if not all(moment in place for moment in problem.time):
        return
    with suppress(InputError):  # it has no schedule, or is another study's
        schedule, periods = schedule_of(problem, start), [place[moment] for moment in problem.time]
        paths = schedule.positions[periods]
        for t, k in enumerate(periods):
            if (check := check_period(problem, t, paths[t], schedule.states[k])).passed:
                run.evaluated.add(t, paths[t], check.cost, schedule.states[k])
        run.evaluated.offer(paths)
        run.suggestions.append(paths)


def _diagnosis(run: "Run") -> tuple[Finding, ...]:
    from varplan.diagnosis import diagnose, overlooked_schedule

    run.report("diagnosis")
    with suppress(Stopped):
        if run.problem.contingencies:
            from varplan.methods.secure import diagnose_securely

            return diagnose_securely(run)
        findings = diagnose(run.executor, run.proof.infeasible_periods)
        run.evaluated.take(overlooked_schedule(run.executor))  # also beside a proof, which it would then disprove
        return findings
    cause = "was interrupted" if run.executor.clock.interrupted else "ran out of time"
    missing = "the cause" if run.proof.is_infeasible else "a schedule"
    periods = tuple(sorted(run.proof.infeasible_periods))
    return (Finding(periods, "stopped", "", f"the run {cause} before it had found {missing}"),)
