"""What every executor offers, and the one that needs no other process."""

import time
from collections import Counter
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Model = TypeVar("Model")
Task = TypeVar("Task")
Answer = TypeVar("Answer")

POLL_S = 0.025  # how often a wait for other processes looks at the clock


class Stopped(Exception):
    """Time is up, or the user interrupted."""


class WorkerLost(ChildProcessError):
    """A task cannot be finished, because its workers keep dying or the cluster has gone."""


class Clock:
    """Seconds since the run began, and whether it must stop."""

    def __init__(self, time_limit_s: float | None = None) -> None:
        self._began = time.monotonic()
        self.time_limit_s = time_limit_s
        self.interrupted = False

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._began

    @property
    def remaining_s(self) -> float:
        if self.interrupted:
            return 0.0
        return float("inf") if self.time_limit_s is None else max(self.time_limit_s - self.elapsed_s, 0.0)

    def check(self) -> None:
        if self.remaining_s == 0:
            raise Stopped


class Workspace(Generic[Model]):
    """One process's copy of the model that all tasks share, and what it has built from it.

    A task's answer must not depend on which tasks the workspace saw before: that keeps runs repeatable.
    """

    def __init__(self, model: Model, clock: Clock | None = None) -> None:
        self.model = model
        self.clock = clock or Clock()  # the run's clock in its own process; workers are stopped from outside
        self._built: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, build: Callable[[], Answer]) -> Answer:
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]


@dataclass(frozen=True, eq=False)
class Outcome:
    """How the task at `index` ended."""

    index: int
    answer: Any = None
    error: Exception | None = None


class Executor(Generic[Model]):
    """Runs tasks one after another in this process. Subclasses spread them."""

    def __init__(self, model: Model, clock: Clock) -> None:
        self.workspace = Workspace(model, clock)
        self.clock = clock
        self.tasks_run: Counter[str] = Counter()  # through `map`, by the function's name

    def map(self, function: Callable[[Workspace[Model], Task], Answer], tasks: Sequence[Task]) -> Iterator[Answer]:
        """Answers in the order of the tasks; raises Stopped once the clock says so. `function` must be importable.

        Workers begin at once, so the caller may do something else before it asks for the answers.
        """
        return self._in_order(self.outcomes(function, tasks), len(tasks), function.__name__)

    def _in_order(self, outcomes: Generator[Outcome, None, None], count: int, name: str) -> Iterator[Any]:
        early: dict[int, Outcome] = {}
        with closing(outcomes):
            for index in range(count):
                while index not in early:
                    outcome = next(outcomes)
                    early[outcome.index] = outcome
                outcome = early.pop(index)
                if outcome.error is not None:
                    raise outcome.error
                self.tasks_run[name] += 1
                yield outcome.answer

    def outcomes(
        self, function: Callable[[Workspace[Model], Task], Any], tasks: Sequence[Task]
    ) -> Generator[Outcome, None, None]:
        """Like `map`, but in the order in which tasks end, and going on past one that fails."""
        for index, task in enumerate(tasks):
            yield self._run_here(function, index, task)

    def close(self) -> None:
        """Ends whatever this executor started."""

    def _run_here(self, function: Callable[[Workspace[Model], Task], Any], index: int, task: Task) -> Outcome:
        self.clock.check()
        try:
            outcome = Outcome(index, function(self.workspace, task))
        except Exception as error:
            outcome = Outcome(index, error=error)
        self.clock.check()  # a solver that was cut short leaves an answer that no other run would get
        return outcome
