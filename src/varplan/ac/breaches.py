"""The limits that a checked period passes, in the user's names and units."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from varplan.ac.verify import PeriodCheck
from varplan.model.commitment import planned_sources
from varplan.model.grids import build_grid
from varplan.model.limited import limited_network
from varplan.model.limits import BY_KIND, LIMITS
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.model.settings import SETTINGS
from varplan.model.spelling import figure
from varplan.model.study import Study

UNITS = {"unserved_load": "MVA"} | {kind: limit.unit for kind, limit in BY_KIND.items()}


class Breach(NamedTuple):
    kind: str
    element: str
    amount: float  # in the kind's unit
    message: str
    side: int = 1


def breaches(checked: PeriodCheck, least_pu: float = SETTINGS.tolerance.replayed_pu) -> Iterator[Breach]:
    """Soft limits count too, but no tariff. What only eats into a margin has the kind `vm_margin`."""
    problem, grid = checked.point.problem, checked.point.grid
    unserved = checked.excess["balance"] * ~grid.energised
    for k in np.flatnonzero(unserved > least_pu).tolist():
        mva = float(unserved[k] * problem.base_mva)
        yield Breach(
            "unserved_load", grid.bus_ids[k], mva, f"{figure(mva, 3)} MVA at bus {grid.bus_ids[k]} go unserved"
        )
    for name, reading in checked.readings.items():
        limit, beyond = problem.limits[name], reading.beyond
        if limit.is_tariff:
            beyond = beyond * (limit.soft_range(problem, grid) == 0)
        past_margin = np.abs(beyond) - reading.margin
        for k in np.flatnonzero(np.abs(beyond) > least_pu).tolist():
            side, element, is_past = int(beyond[k] > 0), limit.elements(problem, grid)[k], past_margin[k] > least_pu
            amount = reading.in_unit(past_margin if is_past else np.abs(beyond), k)
            own = reading.in_unit(reading.high + reading.margin if side else reading.low - reading.margin, k)
            value = f"{figure(reading.in_unit(reading.value, k), 5)} {limit.unit}".replace(" %", "%")
            percent = "%" * (limit.unit == "%")
            where = ("below", "above")[side] if is_past else "into the margin of"
            passed = f"{figure(amount, 3)}{percent} {where} its limit of {figure(own)}{percent}"
            message = f"{('falls', 'rises')[side]} to {value}, {passed}"
            kind = limit.kinds[side] if is_past else "vm_margin"
            yield Breach(kind, element, amount, f"{limit.subject.format(element)} {message}", side)


def findings_of(checks: Mapping[int, PeriodCheck], least_pu: float) -> tuple[Finding, ...]:
    """One for each element, kind and side, with its worst period's message. The worst of each limit comes first."""
    found: dict[tuple[str, str, int], dict[int, Breach]] = {}
    for period, checked in checks.items():
        for breach in breaches(checked, least_pu):
            found.setdefault((breach.kind, breach.element, breach.side), {})[period] = breach
    findings = []
    for (kind, element, _), by_period in found.items():
        worst = max(by_period.values(), key=lambda breach: breach.amount)
        findings.append(Finding(tuple(by_period), kind, element, worst.message, worst.amount, UNITS.get(kind, "p.u.")))
    rank = {"unserved_load": -1} | {kind: LIMITS.index(limit) for kind, limit in BY_KIND.items()}
    return tuple(sorted(findings, key=lambda finding: (rank.get(finding.kind, len(rank)), -(finding.amount or 0.0))))


def with_operating_limits(study: Study, problem: Problem) -> Problem:
    """A voltage that a tap sets or a source fixes is a setpoint, not a limit: it may drift within the bus's limits."""
    fixed = [study.network.bus_index[source.bus] for source in planned_sources(study) if source.fixed_voltage]
    if not fixed and not any(grid.voltage_taps for grid in problem.grids):
        return problem
    own = build_grid(limited_network(study), range(len(study.network.buses)), study.limits)
    grids = []
    for grid in problem.grids:
        low, high = grid.soft_vm_min.copy(), grid.soft_vm_max.copy()
        at = [tap.at for tap in grid.voltage_taps] + [k for k in fixed if grid.energised[k]]
        low[at], high[at] = np.minimum(low, own.soft_vm_min)[at], np.maximum(high, own.soft_vm_max)[at]
        grids.append(replace(grid, soft_vm_min=low, soft_vm_max=high))
    return replace(problem, grids=tuple(grids))
