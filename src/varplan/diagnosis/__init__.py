"""Why there is no schedule."""

from collections.abc import Collection

from varplan.ac.verify import Verified
from varplan.diagnosis.plain import plain_causes
from varplan.model.build import branches_out
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.model.study import Study
from varplan.model.suspects import suspects
from varplan.parallel.executor import Executor

__all__ = ["diagnose", "overlooked_schedule", "plain_causes", "suspect_data"]


def diagnose(executor: Executor[Problem], infeasible_periods: Collection[int]) -> tuple[Finding, ...]:
    """The causes beyond `plain_causes`, each with the least change found that cures it. The two are never both empty.

    `infeasible_periods` are those proved infeasible on their own. Raises Stopped when the executor does.
    """
    from varplan.diagnosis.explain import explain  # a run that succeeds never needs it

    return explain(executor, infeasible_periods)


def suspect_data(study: Study) -> tuple[Finding, ...]:
    """Power added at a bus would hide a wrong value in the network, so such values are named beside it."""
    planned = {key for device in study.switched_devices for key in device.element}
    planned |= {f"branch:{tap.branch}" for tap in study.tap_changers if tap.branch}
    planned |= frozenset.intersection(*branches_out(study))
    periods = tuple(range(len(study.forecast)))
    return tuple(Finding(periods, "suspect_data", *suspect) for suspect in suspects(study.network, planned))


def overlooked_schedule(executor: Executor[Problem]) -> Verified | None:
    """A schedule, made with no regard to cost, if the search for a cause comes upon one. `diagnose` reuses its work."""
    from varplan.diagnosis.nearest_day import nearest_day

    search, positions = nearest_day(executor)
    return search.schedule_at(positions)
