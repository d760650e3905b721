"""Why there is no schedule."""

from collections.abc import Collection

from varplan.ac.verify import Verified
from varplan.diagnosis.plain import plain_causes
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.parallel.executor import Executor

__all__ = ["diagnose", "overlooked_schedule", "plain_causes"]


def diagnose(executor: Executor[Problem], infeasible_periods: Collection[int]) -> tuple[Finding, ...]:
    """The causes beyond `plain_causes`, each with the least change found that cures it. The two are never both empty.

    `infeasible_periods` are those proved infeasible on their own. Raises Stopped when the executor does.
    """
    from varplan.diagnosis.explain import explain  # a run that succeeds never needs it

    return explain(executor, infeasible_periods)


def overlooked_schedule(executor: Executor[Problem]) -> Verified | None:
    """A schedule, made with no regard to cost, if the search for a cause comes upon one. `diagnose` reuses its work."""
    from varplan.diagnosis.nearest_day import nearest_day

    search, positions = nearest_day(executor)
    return search.schedule_at(positions)
