"""A progress bar for work that comes in a known number of parts."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
