"""What a power flow makes of the SOCP's positions and setpoints."""

import numpy as np

from varplan.ac.breaches import findings_of, with_operating_limits
from varplan.ac.replay import replay_period
from varplan.ac.verify import check_period
from varplan.model.comparison import Replay
from varplan.model.problem import Problem, Schedule
from varplan.model.result import Finding
from varplan.model.settings import SETTINGS
from varplan.model.study import Study


def replay_schedule(study: Study, problem: Problem, schedule: Schedule) -> Replay:
    limits = with_operating_limits(study, problem)
    costs, checks = np.full(problem.period_count, np.nan), {}
    for period, (positions, setpoints) in enumerate(zip(schedule.positions, schedule.states, strict=True)):
        if (state := replay_period(problem, period, positions, setpoints)) is not None:
            checks[period] = check_period(limits, period, positions, state)
            costs[period] = checks[period].cost
    findings = findings_of(checks, SETTINGS.tolerance.replayed_pu)
    if failed := tuple(np.flatnonzero(np.isnan(costs)).tolist()):
        findings = (Finding(failed, "no_power_flow", "", "the power flow finds no solution"), *findings)
    costs += problem.switching_costs(schedule.positions)
    return Replay(None if failed else float(costs.sum()), costs, findings)
