"""Will the plan hold? A schedule replayed against another forecast, or against samples of error."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from varplan.ac.breaches import UNITS, breaches, with_operating_limits
from varplan.ac.replay import Replay
from varplan.ac.verify import check_period
from varplan.formats.files import PathLike
from varplan.formats.given import as_result, as_study, other_forecast
from varplan.methods.results import schedule_of
from varplan.model.arrays import Bools, Floats
from varplan.model.build import build_problem
from varplan.model.calls import public
from varplan.model.check import Check, Errors, Violation
from varplan.model.commitment import planned_sources, source_index
from varplan.model.errors import Fault, InputError, check_progress, wrong_type
from varplan.model.forecast import GEN_ON, Forecast
from varplan.model.horizon import for_workers, foreign_faults, pieces_of, split_into, study_of, with_columns
from varplan.model.result import Result
from varplan.model.study import Security, Study
from varplan.model.validation.unused import idle_forecast_faults
from varplan.operations.margin import drift_pu, proposed_margin_pu
from varplan.operations.outage_check import Replayed, check_outages
from varplan.operations.samples import Sampler
from varplan.operations.updates import as_update
from varplan.parallel.executor import Clock, Workspace
from varplan.parallel.open import check_jobs, open_executor

DEFAULT_SAMPLES = 100
MAX_SAMPLES = 100_000
_RUNS_A_TASK = 25  # they share each period's factorised Jacobian
_BUS_PERIODS_A_TASK = 5_000_000


@dataclass(frozen=True, eq=False)
class _Trial(Replayed):
    sampler: Sampler | None


@dataclass
class _Tally:
    runs: set[int] = field(default_factory=set)
    periods: set[int] = field(default_factory=set)
    worst: float = 0.0


_Tallies = dict[tuple[str, str], _Tally]


@public
def check(
    study: Study | PathLike,
    result: Result | PathLike,
    *,
    forecast: Any = None,
    samples: int | None = None,
    load_error: float = 3.0,
    dg_error: float = 10.0,
    seed: int = 0,
    outages: bool = False,
    jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Check:
    """Replay a schedule in a power flow, and count the limits that break, without the study's voltage margin.

    There are `samples` runs with random errors of `load_error` and `dg_error` percent (standard deviations), 100 by
    default. With `forecast` they lie around that, and by default there is one run without error. `progress` is
    called with the number of runs done and of all runs.

    With `outages`, the plan is also tried without error under each outage of the study's `[security]`, or under the
    loss of each branch if it has none. There are then no samples by default.
    """
    _check_options(samples, load_error, dg_error, seed)
    if not isinstance(outages, bool | np.bool_):
        raise wrong_type("outages", "True or False (list the outages in the study's security)", outages)
    check_jobs(jobs)
    check_progress(progress)
    study, result = as_study(study), as_result(result)
    forecast = other_forecast(study, result, forecast)
    if faults := foreign_faults(study, result) + (idle_forecast_faults(study, forecast) if forecast else []):
        raise InputError(faults)
    if samples is None:
        samples = DEFAULT_SAMPLES if forecast is None and not outages else 0
    if outages and study.security is None:
        study = replace(study, security=Security(branches=("all",)))
    errors = Errors(load_error, dg_error, int(seed)) if samples else None
    trial, switching_cost = _prepare(study, result, forecast, errors)
    runs = range(max(samples, 1))
    size = min(_RUNS_A_TASK, max(_BUS_PERIODS_A_TASK // trial.actual.demand.size, 1))
    tasks = [runs[first : first + size] for first in runs[::size]]

    costs = np.empty(len(runs))
    violated, unsolved = np.zeros((2, len(runs), len(result.time)), bool)
    found: dict[tuple[str, str], Violation] = {}
    drifts = np.zeros(len(runs))
    with open_executor(trial, Clock(), 1 if len(tasks) == 1 else jobs, preload=[__name__]) as executor:
        for task, answer in zip(tasks, executor.map(_replay_runs, tasks), strict=True):
            costs[task], violated[task], unsolved[task], drifts[task], tallies = answer
            for key, tally in tallies.items():
                old = found.get(key, Violation(*key, 0, (), 0.0, UNITS[key[0]]))
                periods, worst = tuple(sorted({*old.periods, *tally.periods})), max(old.worst, tally.worst)
                found[key] = replace(old, runs=old.runs + len(tally.runs), periods=periods, worst=worst)
            if progress:
                progress(task.stop, len(runs))
    assert result.cost is not None
    violations = tuple(sorted(found.values(), key=lambda v: (-v.runs, v.kind, -v.worst, v.element)))
    costs += switching_cost + result.cost.outage_violation  # as planned, since no run is tried under outages
    planned = result.cost.total
    checked = Check(result.time, planned, costs, violated, unsolved, violations, errors, trial.actual.warnings)
    checked = replace(checked, outages=check_outages(trial, jobs, progress) if outages else None)
    other = "" if forecast is None else Path(forecast.file).name or "another"
    return replace(checked, vm_margin_pu=proposed_margin_pu(drifts.max()), hours=result.hours, forecast_file=other)


def _check_options(samples: int | None, load_error: float, dg_error: float, seed: int) -> None:
    rules = [
        ("samples", samples is None or _is_count(samples, MAX_SAMPLES), f"a whole number from 0 to {MAX_SAMPLES:,}"),
        ("load_error", isinstance(load_error, Real) and 0 <= load_error <= 100, "a percentage from 0 to 100"),
        ("dg_error", isinstance(dg_error, Real) and 0 <= dg_error <= 100, "a percentage from 0 to 100"),
        ("seed", _is_count(seed, np.inf), "a whole number, 0 or more"),
    ]
    if faults := [Fault("", "", name, f"must be {wanted}") for name, holds, wanted in rules if not holds]:
        raise InputError(faults)


def _is_count(value: int, most: float) -> bool:
    return isinstance(value, Integral) and 0 <= int(value) <= most


def _prepare(study: Study, result: Result, forecast: Forecast | None, errors: Errors | None) -> tuple[_Trial, float]:
    """Also the switching cost, which is the same in every run."""
    study = study_of(replace(study, limits=study.limits.model_copy(update={"vm_margin_pu": 0.0})), result)
    if forecast is not None:
        forecast = as_update(study, forecast)
        study = _with_standby(study, forecast)
    planned = actual = build_problem(study)
    schedule = schedule_of(planned, result)
    switching_cost, plan_period = planned.switching_cost(schedule.positions), np.arange(planned.period_count)
    warnings = [
        f"the positions of {device.name} break the study's outages, holds or step limits, but are replayed as planned"
        for device, path in zip(planned.devices, schedule.positions.T, strict=True)
        if not device.allows(path)
    ]
    if forecast is not None:
        pieces = pieces_of(study.forecast, forecast)
        split, plan_period = split_into(study, pieces), np.asarray(pieces.period)
        columns = {name: np.asarray(values, float)[pieces.row] for name, values in forecast.columns.items()}
        study = with_columns(split, columns, forecast)
        planned, actual = build_problem(split), build_problem(study)
    actual = replace(with_operating_limits(study, actual), warnings=(*actual.warnings, *warnings))
    sampler = Sampler(for_workers(study), actual, errors) if errors else None
    return _Trial(planned, actual, schedule, plan_period, sampler), switching_cost


def _with_standby(study: Study, forecast: Forecast) -> Study:
    """A generator that only the other forecast starts is in the plan too, as stopped."""
    started = {source.id for source in planned_sources(replace(study, forecast=forecast))}
    started -= {source.id for source in planned_sources(study)}
    every = (*study.network.sources, *study.network.stopped_sources)
    index, stopped = source_index(study.network, every), np.zeros(len(study.forecast))
    targets = [
        target for target in forecast.addressed(GEN_ON) if target in index and every[index[target]].id in started
    ]
    columns = {**study.forecast.columns, **{f"{GEN_ON}:{target}": stopped for target in targets}}
    return replace(study, forecast=replace(study.forecast, columns=columns))


def _replay_runs(workspace: Workspace[_Trial], runs: range) -> tuple[Floats, Bools, Bools, Floats, _Tallies]:
    trial = workspace.model
    problems = [trial.sampler.sample(run) if trial.sampler else trial.actual for run in runs]
    costs, drifts = np.zeros((2, len(runs)))
    violated, unsolved = np.zeros((2, len(runs), len(trial.schedule.states)), bool)
    tallies: _Tallies = {}
    for piece, period in enumerate(trial.plan_period.tolist()):
        positions = trial.schedule.positions[period]
        replay = Replay(trial.planned, trial.actual, piece, positions, trial.schedule.states[period])
        for run, problem in enumerate(problems):
            if (state := replay.run(problem)) is None:
                costs[run], unsolved[run, period] = np.nan, True
                continue
            checked = check_period(problem, piece, positions, state, outages=False)
            costs[run] += checked.cost
            drifts[run] = max(drifts[run], drift_pu(trial.schedule.states[period], checked))
            for kind, element, amount, *_ in breaches(checked):
                tally = tallies.setdefault((kind, element), _Tally())
                tally.runs.add(run)
                tally.periods.add(period)
                tally.worst, violated[run, period] = max(tally.worst, amount), True
    return costs, violated, unsolved, drifts, tallies
