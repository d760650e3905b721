"""What a result says of outages: what security cost, which outages set that, and the voltages after each."""

import numpy as np

from varplan.ac.outages.findings import PREFIX, failures, loss_of, splitting
from varplan.ac.outages.screening import ScreenedState
from varplan.ac.verify import Verified
from varplan.model.contingencies import KINDS, OVERLOAD
from varplan.model.problem import Problem
from varplan.model.result import OUTAGE_TABLES, Columns, Finding, SecuritySummary
from varplan.model.settings import SETTINGS

_LIMITS = ("a voltage to its lower limit", "a voltage to its upper limit", "a branch to its limit")


def outage_violations(problem: Problem, best: Verified | None) -> tuple[Finding, ...]:
    screenings = {t: check.outages for t, check in enumerate(best.checks if best else ()) if check.outages}
    return tuple(failure.finding() for failure in failures(problem, screenings)) if screenings else ()


def outage_tables(problem: Problem, best: Verified | None) -> dict[str, Columns]:
    if best is None or problem.contingencies is None:
        return {}
    ids, checks = problem.contingencies.ids, [check.outages for check in best.checks if check.outages]
    vm = np.array([check.vm_range for check in checks])
    is_tried = ~np.isnan(vm[:, 0]).all(axis=0) | np.any([check.is_unsolved for check in checks], axis=0)
    return {name: {ids[k]: vm[:, side, k] for k in np.flatnonzero(is_tried)} for side, name in enumerate(OUTAGE_TABLES)}


def security_summary(problem: Problem, best: Verified | None, cost_without: float | None) -> SecuritySummary | None:
    if problem.contingencies is None:
        return None
    if best is None:
        return SecuritySummary(len(problem.contingencies.ids), None, cost_without, (), splitting(problem))
    if cost_without is not None:  # a secure schedule is one without outages too
        cost_without = min(cost_without, best.cost.total - best.cost.outage_violation)
    cost = None if cost_without is None else best.cost.total - cost_without
    return SecuritySummary(
        len(problem.contingencies.ids), cost, cost_without, _binding(problem, best), splitting(problem)
    )


def _binding(problem: Problem, best: Verified) -> tuple[Finding, ...]:
    """By what the day would save, at its positions, if the limit after that outage gave way a little."""
    assert problem.contingencies is not None
    savings = np.zeros((problem.period_count, len(KINDS), len(problem.contingencies.ids)))
    for t, state in enumerate(best.schedule.states):
        if isinstance(state, ScreenedState):
            shadow_prices = state.shadow_prices * (state.shadow_prices > 10 * SETTINGS.outage.least_multiplier)
            savings[t] = shadow_prices * problem.cost_scale[t] / SETTINGS.local.objective_size
    findings = []
    for kind, outage in np.argwhere(savings.any(axis=0)).tolist():
        periods = tuple(np.flatnonzero(savings[:, kind, outage]).tolist())
        pu, unit = (1 / problem.base_mva, "per MVA") if kind == OVERLOAD else (1e-3, "per 0.001 p.u.")
        message = f"{loss_of(problem, periods[0], outage)} takes {_LIMITS[kind]}"
        amount, name = float(savings[:, kind, outage].sum() * pu), problem.contingencies.ids[outage]
        findings.append(Finding(periods, PREFIX + KINDS[kind], name, message, amount, unit))
    return tuple(sorted(findings, key=lambda finding: -(finding.amount or 0.0)))
