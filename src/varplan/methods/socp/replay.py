"""What a power flow makes of the SOCP's positions and setpoints."""

import numpy as np

from varplan.ac.breaches import UNITS, breaches, with_operating_limits
from varplan.ac.replay import replay_period
from varplan.ac.verify import check_period
from varplan.methods.socp.claim import switching_cost_by_period
from varplan.model.comparison import Replay
from varplan.model.problem import Problem, Schedule
from varplan.model.result import Finding
from varplan.model.study import Study

# What passes its limit, in the order in which an operator would want to hear of it.
_SUBJECTS = {
    "unserved_load": "the load at bus {} goes unserved",
    "vm_max": "the voltage at bus {} is above its limit",
    "vm_min": "the voltage at bus {} is below its limit",
    "rating": "{} is above its rating",
    "angle": "the angle across {} is beyond its limit",
    "active_power": "the active power of {} is beyond its limit",
    "reactive_power": "the reactive power of {} is beyond its limit",
    "apparent_power": "the apparent power of {} is above its limit",
}


def replay_schedule(study: Study, problem: Problem, schedule: Schedule) -> Replay:
    limits = with_operating_limits(study, problem)
    costs = np.full(problem.period_count, np.nan)
    broken: dict[tuple[str, str], dict[int, float]] = {}
    for period, (positions, setpoints) in enumerate(zip(schedule.positions, schedule.states, strict=True)):
        if (state := replay_period(problem, period, positions, setpoints)) is not None:
            checked = check_period(limits, period, positions, state)
            costs[period] = checked.cost
            for kind, element, amount in breaches(limits, period, positions, state, checked):
                broken.setdefault((kind, element), {})[period] = amount
    findings = [_finding(kind, element, amounts) for (kind, element), amounts in broken.items()]
    findings.sort(key=lambda finding: (list(_SUBJECTS).index(finding.kind), -(finding.amount or 0.0)))
    if failed := tuple(np.flatnonzero(np.isnan(costs)).tolist()):
        findings.insert(0, Finding(failed, "no_power_flow", "", "the power flow finds no solution"))
    costs += switching_cost_by_period(problem, schedule.positions)
    return Replay(None if failed else float(costs.sum()), costs, tuple(findings))


def _finding(kind: str, element: str, amounts: dict[int, float]) -> Finding:
    worst, unit = max(amounts.values()), UNITS[kind]
    message = f"{_SUBJECTS[kind].format(element)} by up to {worst:.3g} {unit}".replace(" %", "%")
    return Finding(tuple(amounts), kind, element, message, worst, unit)
