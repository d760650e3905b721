"""The outages that stand in the way of a schedule. Each gets a finding of its own, however many there are."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from varplan.ac.outages.findings import UNSOLVED, Failure, failures
from varplan.ac.outages.screening import Screening
from varplan.diagnosis.amounts import enough
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.model.settings import SETTINGS
from varplan.model.spelling import figure

_CURES = {
    "vm_min": "lower vm_min_pu after outages by {}",
    "vm_max": "raise vm_max_pu after outages by {}",
    "rating": "raise that limit by {}%",
}


def outage_advice(problem: Problem, screenings: Mapping[int, Screening]) -> tuple[Finding, ...]:
    assert problem.contingencies is not None
    is_priced = problem.contingencies.price_an_hour > 0
    hard = {
        t: replace(s, excess=np.where(is_priced[:, None], -np.inf, s.excess), is_unsolved=s.is_unsolved & ~is_priced[0])
        for t, s in screenings.items()
    }
    return tuple(map(_advised, failures(problem, hard, SETTINGS.outage.tolerance_pu)))


def _advised(failure: Failure) -> Finding:
    price = "rating_violation_price" if failure.kind == "rating" else "vm_violation_price"
    otherwise = f"take the outage off the list, or set {price} under [security]"
    if failure.kind == UNSOLVED or failure.amount is None:
        return replace(failure.finding(), message=f"{failure.message}: {otherwise}")
    change = enough(failure.amount, 0.01 if failure.kind == "rating" else 1e-4)
    message = f"{failure.message}: {_CURES[failure.kind].format(figure(change))}, {otherwise}"
    return replace(failure.finding(), message=message, amount=change)
