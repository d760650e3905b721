"""A batch in its directory: a result for each day, a summary, and resuming from what is there."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from varplan.formats.files import PathLike, as_path, read_bytes, write_atomically
from varplan.formats.given import as_study
from varplan.formats.result import RESULT_FILE, read_result
from varplan.model.build import build_problem
from varplan.model.calls import public
from varplan.model.errors import Fault, InputError
from varplan.model.horizon import starting_at
from varplan.model.result import Result
from varplan.model.study import Study
from varplan.operations.days import Day, Fingerprints, Options, days_of, plan_day, plan_days
from varplan.parallel.executor import Clock, Stopped
from varplan.parallel.open import check_jobs
from varplan.parallel.signals import stopping_on_signals
from varplan.report import wording
from varplan.report.csv_text import csv_bytes
from varplan.report.tables import Listing, switching_orders
from varplan.report.write import REPORT_FILE, check_directory, write_outputs

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_FILE = "days.csv"
RECEIPT_FILE = "finished.txt"  # written last: digests of a day's inputs and of its result.json
_OPTION_NAMES = ("method", "gap", "time_limit", "seed", "jobs", "scheduler")


@dataclass(frozen=True)
class DayRow:
    """A line of the summary. Besides a result's, `status` may be "error" or "pending"."""

    day: str
    periods: int
    status: str = "pending"
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    loss_mwh: float | None = None
    steps: int | None = None
    seconds: float | None = None
    reused: bool = False
    message: str = ""


@public
def batch(
    study: Study | PathLike,
    out: PathLike,
    *,
    chain: bool = False,
    method: str = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    reports: bool = False,
) -> "pd.DataFrame":
    """Plan each calendar day of the study's forecast into `out`/YYYY-MM-DD, and return the summary by day.

    With `chain`, a day starts where the day before ended. Days that `out` already holds for the same inputs are kept.
    `gap` and `time_limit` apply to each day. `reports` adds each day's report.html and workbook.
    """
    import pandas as pd

    options = {"method": method, "gap": gap, "time_limit": time_limit, "seed": seed}
    rows = BatchRun(as_study(study), as_path(out, "out"), options, reports).run(chain, jobs, scheduler)
    table = pd.DataFrame(rows).astype(dict.fromkeys(("cost", "lower_bound", "gap", "loss_mwh", "seconds"), float))
    return table.set_index(pd.DatetimeIndex(table.pop("day")))


class BatchRun:
    """Holds one day's result at a time, so memory does not grow with the days."""

    def __init__(self, study: Study, out: PathLike, options: Options, reports: bool) -> None:
        self._study, self._out, self._options, self._reports = study, Path(out), options, reports
        self.days = days_of(study.forecast)
        self._rows = {day: DayRow(day.date.isoformat(), day.stop - day.first) for day in self.days}
        self._fingerprints = Fingerprints(study, options)
        self._show: Callable[[DayRow], None] | None = None
        # A faulty study is bad input, not a run of failed days.
        self.warnings = build_problem(self.days[0].of(study)).warnings
        check_directory(study, self._out)
        summary = self._out / SUMMARY_FILE
        if summary.exists() and not read_bytes(summary).lstrip(b"\xef\xbb\xbf").startswith(b"day,periods,status,"):
            raise InputError(Fault(str(summary), "", "", "is not a batch's summary; choose another directory"))

    def run(
        self, chain: bool, jobs: int | None, scheduler: str | None, show: Callable[[DayRow], None] | None = None
    ) -> list[DayRow]:
        check_jobs(jobs)
        self._show = show
        with _interruptible() as clock:
            if chain:
                self._one_by_one(self.days, clock, jobs, scheduler)
            else:
                self._side_by_side(clock, jobs, scheduler)
        self._write_summary()
        return list(self._rows.values())

    def _side_by_side(self, clock: Clock, jobs: int | None, scheduler: str | None) -> None:
        due = [day for day in self.days if self._reuse(day, day.of(self._study)) is None]
        if len(due) == 1:  # its own solves can use the workers
            self._one_by_one(due, clock, jobs, scheduler)
            return
        with closing(plan_days(self._study, due, self._options, clock, jobs, scheduler)) as ended:
            for day, result in ended:
                self._record(day, day.of(self._study), result)

    def _one_by_one(self, days: list[Day], clock: Clock, jobs: int | None, scheduler: str | None) -> None:
        """After a day without a schedule, the devices stand where they were."""
        reached: dict[str, int] = {}
        for day in days:
            study = starting_at(day.of(self._study), reached, {})
            result: Result | Exception | None = self._reuse(day, study)
            if result is None:
                try:
                    result = plan_day(study, self._options, clock, jobs, scheduler)
                except Exception as error:
                    clock.check()
                    result = error
                self._record(day, study, result)
            if isinstance(result, Result):
                reached |= {name: int(path[-1]) for name, path in result.tables.get("positions", {}).items()}

    def _folder(self, day: Day) -> Path:
        return self._out / day.date.isoformat()

    def _receipt(self, day: Day, study: Study) -> bytes:
        result_digest = hashlib.sha256(read_bytes(self._folder(day) / RESULT_FILE)).hexdigest()
        return f"inputs {self._fingerprints.of(study)}\n{RESULT_FILE} {result_digest}\n".encode()

    def _reuse(self, day: Day, study: Study) -> Result | None:
        folder = self._folder(day)
        try:
            if read_bytes(folder / RECEIPT_FILE).split() != self._receipt(day, study).split():
                return None
            result = read_result(folder)
        except InputError:
            return None
        if self._reports and not (folder / REPORT_FILE).exists():
            self._write_day(day, study, result)
        self._note(day, replace(_filled(self._rows[day], result), reused=True))
        return result

    def _record(self, day: Day, study: Study, result: Result | Exception) -> None:
        if isinstance(result, Result):
            self._write_day(day, study, result)
            self._note(day, _filled(self._rows[day], result))
        elif isinstance(result, InputError) and any(f.field in _OPTION_NAMES and not f.file for f in result.faults):
            raise result  # no other day would fare better
        else:
            text = str(result) if isinstance(result, InputError | OSError) else f"{type(result).__name__}: {result}"
            self._note(day, replace(self._rows[day], status="error", message="; ".join(text.splitlines())))
        self._write_summary()

    def _write_day(self, day: Day, study: Study, result: Result) -> None:
        folder = self._folder(day)
        check_directory(study, folder)
        for leftover in (folder / RECEIPT_FILE, *folder.glob(".varplan-*.tmp")):  # the latter from a killed run
            leftover.unlink(missing_ok=True)
        write_outputs(study, result, folder, light=not self._reports)
        write_atomically(folder / RECEIPT_FILE, self._receipt(day, study))

    def _note(self, day: Day, row: DayRow) -> None:
        self._rows[day] = row
        if self._show:
            self._show(row)

    def _write_summary(self) -> None:
        table = Listing([field.name for field in fields(DayRow)], [astuple(row) for row in self._rows.values()])
        write_atomically(self._out / SUMMARY_FILE, csv_bytes(table))


def _filled(row: DayRow, result: Result) -> DayRow:
    message = _first_finding(result)
    row = replace(row, status=result.status, lower_bound=result.lower_bound, seconds=result.seconds, message=message)
    if result.cost is None:
        return row
    steps = sum(abs(order.end - order.start) for order in switching_orders(result) if order.start is not None)
    loss_mwh = float(result.tables["periods"]["loss_mw"] @ result.hours)
    return replace(row, cost=result.cost.total, gap=result.gap, loss_mwh=loss_mwh, steps=int(steps))


def _first_finding(result: Result) -> str:
    if not (findings := result.diagnosis or result.violations):
        return ""
    first, *others = findings
    when = f"{wording.Clock(result.time, result.hours).spans(first.periods)}: " if first.periods else ""
    return when + first.message + (f" (and {len(others)} more)" if others else "")


@contextmanager
def _interruptible() -> Iterator[Clock]:
    """Ctrl-C or SIGTERM ends the batch. Alone, `solve` would take it as the wish for the best schedule so far."""
    clock = Clock()

    with stopping_on_signals(clock, raising=True), suppress(Stopped):
        yield clock
    if clock.interrupted:  # a solver swallowed the exception
        raise KeyboardInterrupt
