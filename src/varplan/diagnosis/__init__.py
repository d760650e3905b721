"""Why there is no schedule, and where a schedule passes its soft limits."""

from collections.abc import Collection

from varplan.diagnosis.plain import plain_causes
from varplan.diagnosis.soft import violations
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.parallel.executor import Executor

__all__ = ["diagnose", "plain_causes", "violations"]


def diagnose(executor: Executor[Problem], infeasible_periods: Collection[int]) -> tuple[Finding, ...]:
    """The causes beyond `plain_causes`, each with the least change found that cures it. The two are never both empty.

    `infeasible_periods` are those proved infeasible on their own. Raises Stopped when the executor does.
    """
    from varplan.diagnosis.explain import explain  # loads HiGHS, which a run that succeeds never needs

    return explain(executor, infeasible_periods)
