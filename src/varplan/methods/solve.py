"""Planning a day: what every method shares, from the study to the result."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from varplan.model.build import build_problem
from varplan.model.errors import Fault, InputError
from varplan.model.result import Finding, Progress, Result
from varplan.model.study import Study
from varplan.parallel.executor import Clock, Stopped, WorkerLost
from varplan.parallel.open import open_executor

if TYPE_CHECKING:
    from varplan.methods.run import Run

METHODS = ("auto", "iogrm")
MAX_SAMPLES = 1_000_000
_INTERRUPTED = "the run was interrupted; this is the best that it had found"
_WORKERS_NEED = {
    "auto": ("varplan.search.improvement", "varplan.search.probes"),
    "iogrm": ("varplan.search.rank_one", "varplan.search.relaxed_day"),
}


def solve(
    study: Study,
    *,
    method: str = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    samples: int | None = None,
    small_resistance: bool = False,
    start: Result | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Plan the study's day. Raises InputError for bad input; a day without a schedule is a Result that says why.

    `auto` does a fixed amount of work, unless it is given a `gap` in percent or a `time_limit` in seconds: then it
    goes on until one of them is reached. `samples` and `small_resistance` belong to `iogrm`. `start` is an earlier
    plan to begin from. `jobs` is the number of processes, and `scheduler` the address of a Dask cluster to use
    instead. Ctrl-C ends the run with the best verified schedule and bound so far.
    """
    if faults := list(_option_faults(method, gap, time_limit, seed, samples, small_resistance)):
        raise InputError(faults)
    clock = Clock(time_limit)
    problem = build_problem(study)
    with (
        _stopping_on_interrupt(clock),
        open_executor(problem, clock, jobs, scheduler, _WORKERS_NEED[method]) as executor,
    ):
        from varplan.diagnosis import plain_causes
        from varplan.methods.run import DEFAULT_GAP, Run, result_of

        run = Run(executor, int(seed), DEFAULT_GAP if gap is None else gap / 100, progress)
        run.report("starting")
        if diagnosis := plain_causes(problem):
            run.proof.bound = np.inf
        go_on = None
        with _keeping_what_was_found(run):
            if not diagnosis:
                go_on = _plan(run, method, samples, small_resistance, start)
        if not run.pool.best:  # first, since going on may use up the time
            diagnosis += _diagnosis(run)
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
    if method == "auto":
        from varplan.methods.auto import Auto

        run.pool.take(solve_at_rest(run))  # a plan to fall back on, if time runs out early
        auto = Auto(run)
        auto.plan()
        return auto.go_on
    from varplan.methods.iogrm import iogrm

    iogrm(run, samples, small_resistance)
    if run.pool.best:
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
def _stopping_on_interrupt(clock: Clock) -> Iterator[None]:
    """The first Ctrl-C stops the clock; a second one is an ordinary KeyboardInterrupt."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def stop(*_: object) -> None:
        clock.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _keeping_what_was_found(run: "Run") -> Iterator[None]:
    try:
        yield
    except Stopped:
        if run.executor.clock.interrupted and _INTERRUPTED not in run.warnings:
            run.warnings.append(_INTERRUPTED)
    except WorkerLost as error:
        if not run.pool.best:
            raise
        run.warnings.append(f"the run ended early: {error}")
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
                run.pool.add(t, paths[t], check.cost, schedule.states[k])
        run.pool.offer(paths)
        run.suggestions.append(paths)


def _diagnosis(run: "Run") -> tuple[Finding, ...]:
    from varplan.diagnosis import diagnose

    run.report("diagnosis")
    with suppress(Stopped):
        return diagnose(run.executor, run.proof.infeasible_periods)
    cause = "was interrupted" if run.executor.clock.interrupted else "ran out of time"
    missing = "the cause" if run.proof.is_infeasible else "a schedule"
    periods = tuple(sorted(run.proof.infeasible_periods))
    return (Finding(periods, "stopped", "", f"the run {cause} before it had found {missing}"),)
