"""Choosing an executor."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from importlib import import_module
from importlib.util import find_spec
from numbers import Integral

from varplan.model.errors import Fault, InputError, wrong_type
from varplan.model.extras import needs
from varplan.parallel.cores import one_thread, usable_cores
from varplan.parallel.executor import Clock, Executor, Model
from varplan.parallel.local import LocalPool

MAX_JOBS = 1024


@contextmanager
def open_executor(
    model: Model,
    clock: Clock,
    jobs: int | None = None,
    scheduler: str | None = None,
    preload: Sequence[str] = (),
    long_tasks: bool = False,
) -> Iterator[Executor[Model]]:
    """`jobs` processes (all usable cores if None, this one alone if 1), or else the Dask cluster at `scheduler`.

    `preload` names the modules that tasks will need: local workers import them before they take a task. Until
    then this process runs tasks itself, unless they are `long_tasks`, for which it had better wait.
    """
    with closing(_executor(model, clock, jobs, scheduler, preload, long_tasks)) as executor:
        for module in preload:
            import_module(module)
        with one_thread():
            yield executor


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and not (isinstance(jobs, Integral) and 1 <= int(jobs) <= MAX_JOBS):
        raise InputError(Fault("", "", "jobs", f"must be from 1 to {MAX_JOBS}, not {jobs!r}"))


def _executor(
    model: Model, clock: Clock, jobs: int | None, scheduler: str | None, preload: Sequence[str], long_tasks: bool
) -> Executor[Model]:
    check_jobs(jobs)
    if scheduler is not None:
        if not isinstance(scheduler, str):
            raise wrong_type("scheduler", "the address of a Dask scheduler", scheduler)
        if find_spec("distributed") is None:
            raise InputError(Fault("", "", "scheduler", needs("dask")))
        from varplan.parallel.cluster import DaskCluster

        return DaskCluster(model, clock, scheduler)
    jobs = jobs or usable_cores()
    return Executor(model, clock) if jobs == 1 else LocalPool(model, clock, jobs, preload, long_tasks)
