"""A run's progress, on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from varplan.model.result import Progress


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
