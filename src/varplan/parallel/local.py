"""Worker processes on this machine, each fed from one queue by a thread of its own.

Not `concurrent.futures` or loky. In both, one worker's death breaks the pool and fails every task in it, so the task
at fault cannot be told. The former runs the user's script again unless it forks. The latter never forks, and a new
Python needs 0.6 s to import the solvers, a third of all the work on case9.
"""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any

from varplan.parallel.cores import one_thread, usable_cores
from varplan.parallel.executor import POLL_S, Clock, Executor, Model, Outcome, Task, WorkerLost, Workspace
from varplan.parallel.messages import pack, unpack_outcome
from varplan.parallel.worker import ForkedWorker, WorkerProcess, can_fork

MAX_DEATHS = 3  # of workers on one task, or of one worker while it starts


@dataclass(eq=False)
class _Call:
    """One use of `outcomes`."""

    function: Callable[..., Any]
    tasks: Sequence[Any]
    done: SimpleQueue[Outcome]
    abandoned: bool = False


@dataclass(eq=False)
class _Job:
    call: _Call
    index: int
    deaths: int = 0


def _forked_workers(model: object, jobs: int, preload: Sequence[str]) -> list[WorkerProcess]:
    """As many as can be had. Starting Python anew takes longer than a small study does."""
    workers: list[WorkerProcess] = []
    if can_fork():
        for module in preload:
            import_module(module)
        with suppress(OSError), one_thread():
            while len(workers) < jobs and can_fork():
                workers.append(ForkedWorker(model))
    return workers


class LocalPool(Executor[Model]):
    """While no worker is ready, the calling process runs tasks itself, unless they are `long_tasks`."""

    def __init__(self, model: Model, clock: Clock, jobs: int, preload: Sequence[str], long_tasks: bool) -> None:
        super().__init__(model, clock)
        self._preload, self._long_tasks = preload, long_tasks
        self._changed = threading.Condition()  # guards what follows
        self._waiting: deque[_Job] = deque()
        self._workers: set[WorkerProcess] = set()
        self._ready, self._feeders, self._closed = 0, jobs, False
        self._caller_is_relieved = threading.Event()
        forked = _forked_workers(model, jobs, preload)
        self._workers.update(forked)
        self._long_tasks |= bool(forked)  # they are ready at once
        # With every core taken, the last worker's imports would only slow the caller's own work.
        at_once = jobs - (jobs >= usable_cores() and not long_tasks)
        for number in range(jobs):
            arguments = (forked[number], False) if number < len(forked) else (None, number >= at_once)
            threading.Thread(target=self._keep_worker, args=arguments, daemon=True).start()

    @cached_property
    def _packed_model(self) -> bytes:
        return pack(self.workspace.model)

    def outcomes(
        self, function: Callable[[Workspace[Model], Task], Any], tasks: Sequence[Task]
    ) -> Generator[Outcome, None, None]:
        call = _Call(function, tasks, SimpleQueue())
        with self._changed:  # ahead of what an earlier call still has waiting
            self._waiting.extendleft(_Job(call, index) for index in reversed(range(len(tasks))))
            self._changed.notify_all()
        return self._outcomes_of(call)

    def _outcomes_of(self, call: _Call) -> Generator[Outcome, None, None]:
        try:
            for _ in range(len(call.tasks)):
                yield self._next_outcome(call)
        finally:
            call.abandoned = True

    def close(self) -> None:
        with self._changed:
            self._closed = True
            for worker in self._workers:
                worker.kill()
            self._changed.notify_all()
        self._caller_is_relieved.set()

    def _next_outcome(self, call: _Call) -> Outcome:
        while True:
            self.clock.check()
            if call.done.empty() and (job := self._job_for_caller(call)):
                if job.deaths:  # it could take this process down too
                    return Outcome(job.index, error=WorkerLost("a worker process died, and no other would start"))
                return self._run_here(call.function, job.index, call.tasks[job.index])
            with suppress(Empty):
                return call.done.get(timeout=POLL_S)

    def _job_for_caller(self, call: _Call) -> _Job | None:
        with self._changed:
            if self._ready or (self._long_tasks and self._feeders):
                return None
            job = next((job for job in self._waiting if job.call is call and not (job.deaths and self._feeders)), None)
            if job:
                self._waiting.remove(job)
            return job

    def _keep_worker(self, first: WorkerProcess | None, wait_for_caller: bool) -> None:
        if wait_for_caller:
            self._caller_is_relieved.wait()
        failed_starts = 0
        try:
            if first:
                self._run_worker(first)
            while not self._closed and failed_starts < MAX_DEATHS:
                failed_starts = 0 if self._run_worker() else failed_starts + 1
        finally:
            with self._changed:
                self._feeders -= 1
                none_left = not self._feeders and not self._closed
            if none_left:
                warnings.warn("no worker process would start, so one core is used", RuntimeWarning, stacklevel=1)

    def _run_worker(self, worker: WorkerProcess | None = None) -> bool:
        """One worker's life; False if it never got ready."""
        try:
            worker = worker or WorkerProcess(self._preload)
            with self._changed:
                self._workers.add(worker)
                if self._closed:
                    return False
            if not isinstance(worker, ForkedWorker):
                worker.load(self._packed_model)
            self._feed(worker)
            return True
        except (OSError, EOFError):
            return False
        finally:
            self._caller_is_relieved.set()
            if worker:
                with self._changed:
                    self._workers.discard(worker)
                worker.bury()

    def _feed(self, worker: WorkerProcess) -> None:
        with self._changed:
            self._ready += 1
        self._caller_is_relieved.set()
        try:
            while job := self._job_for(worker):
                call = job.call
                try:
                    call.done.put(unpack_outcome(job.index, worker.ask(pack((call.function, call.tasks[job.index])))))
                except (OSError, EOFError):
                    self._retry(job, worker.bury())
                except Exception as error:  # the task or its answer cannot be pickled
                    call.done.put(Outcome(job.index, error=error))
        finally:
            with self._changed:
                self._ready -= 1

    def _job_for(self, worker: WorkerProcess) -> _Job | None:
        with self._changed:
            while not self._closed and worker.alive:
                if not self._waiting:
                    self._changed.wait()
                elif not (job := self._waiting.popleft()).call.abandoned:
                    return job
            return None

    def _retry(self, job: _Job, exit_status: int) -> None:
        job.deaths += 1
        if job.deaths == MAX_DEATHS:
            message = f"{MAX_DEATHS} worker processes died on one task (exit status {exit_status}); if memory ran out, "
            job.call.done.put(Outcome(job.index, error=WorkerLost(message + "use fewer jobs")))
            return
        with self._changed:
            self._waiting.appendleft(job)
            self._changed.notify_all()
