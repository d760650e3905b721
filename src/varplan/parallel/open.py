"""Choosing an executor."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from varplan.parallel.executor import Clock, Executor, Model


@contextmanager
def open_executor(
    model: Model, clock: Clock, jobs: int | None = None, scheduler: str | None = None
) -> Iterator[Executor[Model]]:
    with closing(Executor(model, clock)) as executor:
        yield executor
