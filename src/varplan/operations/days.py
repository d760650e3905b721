"""A long forecast as calendar days, and planning them."""

import gc
import hashlib
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from itertools import groupby
from typing import Any

import numpy as np

from varplan.methods.solve import solve
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import Forecast
from varplan.model.horizon import for_workers, part_of
from varplan.model.result import Result
from varplan.model.study import Study
from varplan.parallel.cores import usable_cores
from varplan.parallel.executor import Clock, WorkerLost, Workspace
from varplan.parallel.open import open_executor
from varplan.version import __version__

Options = Mapping[str, Any]  # the keywords of `solve` that shape a result
_ENDED_EARLY = "the run ended early"  # how `solve` warns of lost workers


@dataclass(frozen=True)
class Day:
    date: date
    first: int
    stop: int

    def of(self, study: Study) -> Study:
        return part_of(study, self.first, self.stop)


def days_of(forecast: Forecast) -> list[Day]:
    """By the date on the forecast's own clock on which each period starts."""
    days: list[Day] = []
    for today, moments in groupby(forecast.time, key=lambda moment: moment.date()):
        first = days[-1].stop if days else 0
        stop = first + sum(1 for _ in moments)
        if days and today <= days[-1].date:  # where the clock is set back across midnight
            days[-1] = replace(days[-1], stop=stop)
        else:
            days.append(Day(today, first, stop))
    if not days:
        raise InputError(Fault(forecast.file, "", "time", "has no periods"))
    return days


class Fingerprints:
    """Digests of everything that a day's result depends on. Where the files lie is no part of that."""

    def __init__(self, study: Study, options: Options) -> None:
        network = _values(study.network, without=("file", "native"))
        self._common = hashlib.sha256(repr((__version__, sorted(options.items()), network)).encode())

    def of(self, day: Study) -> str:
        digest, forecast = self._common.copy(), day.forecast
        names = sorted(forecast.columns)
        time = [moment.isoformat() for moment in forecast.time]
        digest.update(repr((_values(day, without=("file", "network", "forecast")), time, names)).encode())
        digest.update(np.array([forecast.hours, *(forecast.columns[name] for name in names)], "<f8").tobytes())
        return digest.hexdigest()


def _values(record: Any, without: Sequence[str]) -> list[object]:
    values = (getattr(record, field.name) for field in fields(record) if field.name not in without)
    return [tuple(value) if isinstance(value, list) else value for value in values]


def plan_day(day: Study, options: Options, clock: Clock, jobs: int | None, scheduler: str | None) -> Result:
    """Raises if the batch is interrupted or loses its workers: the best schedule so far is no finished day."""
    result = solve(day, **options, jobs=jobs, scheduler=scheduler)
    clock.check()
    if cut_short := [warning for warning in result.warnings if warning.startswith(_ENDED_EARLY)]:
        raise WorkerLost(cut_short[0])
    gc.collect()  # solver objects hold far more memory than the collector sees
    return result


def plan_days(
    study: Study, days: Sequence[Day], options: Options, clock: Clock, jobs: int | None, scheduler: str | None
) -> Generator[tuple[Day, Result | Exception], None, None]:
    """Independent days, a whole one for each worker, in the order in which they end."""
    if not days:
        return
    model = for_workers(study), options
    jobs = min(usable_cores() if jobs is None else jobs, len(days))
    with open_executor(model, clock, jobs, scheduler, long_tasks=True) as executor:
        for outcome in executor.outcomes(_plan_in_worker, days):
            yield days[outcome.index], outcome.error or outcome.answer


def _plan_in_worker(workspace: Workspace[tuple[Study, Options]], day: Day) -> Result:
    study, options = workspace.model
    return plan_day(day.of(study), options, workspace.clock, jobs=1, scheduler=None)
