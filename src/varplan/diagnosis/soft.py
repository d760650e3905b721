"""Where a verified schedule passes its soft voltage limits."""

import numpy as np

from varplan.ac.verify import TOLERANCE_PU, Verified
from varplan.diagnosis.amounts import figure
from varplan.model.problem import Problem
from varplan.model.result import Finding


def violations(problem: Problem, verified: Verified) -> tuple[Finding, ...]:
    """A finding for each bus and side, worst first. The limits are those that are priced, so a margin counts."""
    beyond = np.array([check.soft_violation for check in verified.checks])
    findings = []
    for kind, sign, verb, side in (("vm_max", 1, "rises", "above"), ("vm_min", -1, "falls", "below")):
        broken = sign * beyond > TOLERANCE_PU
        for bus in np.flatnonzero(broken.any(axis=0)):
            worst = int(np.argmax(sign * beyond[:, bus]))
            name, amount = problem.grid(worst).bus_ids[bus], float(sign * beyond[worst, bus])
            vm = abs(verified.schedule.states[worst].voltage[bus])
            message = (
                f"the voltage at bus {name} {verb} to {vm:.4f} p.u., "
                f"{figure(amount, 3)} {side} the {figure(vm - sign * amount)} allowed"
            )
            periods = tuple(np.flatnonzero(broken[:, bus]).tolist())
            findings.append(Finding(periods, kind, name, message, amount, "p.u."))
    return tuple(sorted(findings, key=lambda finding: -(finding.amount or 0.0)))
