"""What commands show on standard error: warnings, the log and progress."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from varplan.model.result import Progress


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr)  # whichever that is now: a progress bar puts in its own


def show_log(verbose: bool) -> None:
    logger = logging.getLogger("varplan")
    logger.handlers = [_LogLines()] if verbose else []
    logger.setLevel(logging.INFO if verbose else logging.NOTSET)


@contextmanager
def progress_bar(time_limit_s: float | None = None) -> Iterator[Callable[["Progress"], None] | None]:
    """What to pass as `progress`; None where standard error is not a terminal. Without a limit the bar pulses."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    from varplan.report.wording import money

    text = progress.TextColumn("{task.description}", markup=False)
    columns = progress.BarColumn(bar_width=12), progress.TimeElapsedColumn(), text
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("", total=time_limit_s)

    def show(step: "Progress") -> None:
        figures = (("cost", step.cost), ("bound", step.lower_bound))
        parts = [f"{name} {money(value)}" for name, value in figures if value is not None]
        parts += [] if step.gap is None else [f"gap {step.gap:.3%}"]
        bar.update(task, completed=step.seconds, description="  ".join([*parts, step.stage]))
        bar.start()

    try:
        yield show
    finally:
        bar.stop()


@contextmanager
def counter(parts: str) -> Iterator[Callable[[int, int], None] | None]:
    """Gives a function of the parts done and of all parts; None unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = BarColumn(), MofNCompleteColumn(), parts, TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(parts, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
