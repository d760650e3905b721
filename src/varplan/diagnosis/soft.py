"""Where a verified schedule passes its soft limits."""

from collections.abc import Iterator

import numpy as np

from varplan.ac.circuit import circuit_at
from varplan.ac.verify import Verified
from varplan.diagnosis.amounts import figure
from varplan.model.arrays import Floats
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.model.settings import SETTINGS


def violations(problem: Problem, verified: Verified) -> tuple[Finding, ...]:
    """By bus and side, then by branch, worst first. Those that only eat into the margin come last."""
    beyond = np.array([check.soft_violation for check in verified.checks])
    margin = np.array([grid.vm_margin for grid in problem.grids])[problem.grid_index]
    findings: list[Finding] = []
    for kind, sign in (("vm_max", 1), ("vm_min", -1)):
        past_limit = sign * beyond - margin
        findings += _findings(problem, verified, kind, sign, past_limit)
        findings += _findings(
            problem, verified, "vm_margin", sign, sign * beyond * (past_limit <= SETTINGS.tolerance.verified_pu)
        )
    findings += _overloads(problem, verified)
    return tuple(sorted(findings, key=lambda f: (f.kind == "vm_margin", f.kind == "rating", -(f.amount or 0.0))))


def _overloads(problem: Problem, verified: Verified) -> Iterator[Finding]:
    found: dict[str, dict[int, tuple[float, float]]] = {}  # by branch and period: percent and MVA beyond
    for t, check in enumerate(verified.checks):
        if len(overloaded := np.flatnonzero(check.overload > SETTINGS.tolerance.verified_pu)):
            grid, schedule = problem.grid(t), verified.schedule
            loads = circuit_at(grid, schedule.positions[t]).loads_on_ratings(schedule.states[t].voltage)
            percent = 100 * (loads / grid.rating).max(axis=0) - 100
            for k in overloaded:
                found.setdefault(grid.branch_ids[k], {})[t] = percent[k], check.overload[k] * problem.base_mva
    for branch, amounts in found.items():
        worst, mva = max(amounts.values())
        message = f"{branch} is loaded to {figure(100 + worst, 5)}%, {figure(mva, 3)} MVA above its rating"
        yield Finding(tuple(amounts), "rating", branch, message, float(worst), "%")


def _findings(problem: Problem, verified: Verified, kind: str, sign: int, amounts: Floats) -> Iterator[Finding]:
    """`amounts` is period x bus."""
    verb, side = ("rises", "above") if sign > 0 else ("falls", "below")
    for bus in np.flatnonzero((amounts > SETTINGS.tolerance.verified_pu).any(axis=0)):
        worst = int(amounts[:, bus].argmax())
        grid, amount = problem.grid(worst), float(amounts[worst, bus])
        limit = (grid.soft_vm_max if sign > 0 else grid.soft_vm_min)[bus] + sign * grid.vm_margin[bus]
        where = "into the margin of" if kind == "vm_margin" else side
        message = (
            f"the voltage at bus {grid.bus_ids[bus]} {verb} to {abs(verified.schedule.states[worst].voltage[bus]):.4f}"
            f" p.u., {figure(amount, 3)} {where} its limit of {figure(limit)}"
        )
        periods = tuple(np.flatnonzero(amounts[:, bus] > SETTINGS.tolerance.verified_pu).tolist())
        yield Finding(periods, kind, grid.bus_ids[bus], message, amount, "p.u.")
