"""One end of one exchange's range, as a problem of its own within a worker's workspace."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from varplan.model.limits import ExchangeBand
from varplan.model.offer import Offer
from varplan.model.problem import Problem
from varplan.parallel.executor import Workspace


class End(NamedTuple):
    exchange: int
    sign: float  # the cost is this times the exchange: 1 seeks the least, and -1 the most


def problem_at(problem: Problem, end: End) -> Problem:
    limits = dict(problem.limits)
    band = limits.pop("exchange")
    assert isinstance(band, ExchangeBand)
    offer = Offer(end.sign * band.members[end.exchange])
    return replace(problem, loss_weight=0 * problem.loss_weight, limits=limits, cost_terms=(offer,))


def at_end(workspace: Workspace[Problem], job: tuple[End, Callable[[Workspace[Problem], Any], Any], Any]) -> Any:
    """Runs a task on that end's problem, so that one executor serves all ends."""
    end, function, task = job
    return function(workspace.cached(end, lambda: Workspace(problem_at(workspace.model, end), workspace.clock)), task)
