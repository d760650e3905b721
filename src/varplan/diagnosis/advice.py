"""From what gave way in each period to a few findings, in the user's names and units."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np

from varplan.diagnosis.amounts import Amounts, Group, buses, enough, grouped, listed
from varplan.diagnosis.easing import POWER_KINDS, Excess
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.model.spelling import figure

_MOST_OF_A_KIND = 4


def advice(problem: Problem, excesses: Mapping[int, Excess]) -> list[Finding]:
    """The weightiest kind first."""
    findings = []
    for name, side in _by_weight(problem, excesses):
        neighbours = _neighbours(problem) if name == "voltage" else iter(())
        for group in grouped(_amounts(problem, excesses, name, side), _MOST_OF_A_KIND, neighbours):
            if name in POWER_KINDS:
                kind, (amount, unit, message) = name, _power(problem, name, group)
            else:
                limit, grid, (first, *others) = problem.limits[name], problem.grid(group.worst_period), group.elements
                kind, amount, unit = limit.kinds[side], enough(group.amount, limit.finest), limit.unit
                message = limit.advice(
                    problem, grid, limit.elements(problem, grid).index(first), side, group.amount, amount
                )
                if others:
                    message += (
                        f", there and at {buses(others)}"
                        if name == "voltage"
                        else f"; likewise, by less, {listed(others)}"
                    )
            findings.append(Finding(group.periods, kind, group.elements[0], message, amount, unit))
    return findings


def second_cure(findings: list[Finding], condition: str) -> list[Finding]:
    """Numbered where there are several, or each "or" would read as a cure by itself."""
    count = len(findings)
    return [
        replace(finding, message=f"or, {condition}{f' (part {k} of {count})' * (count > 1)}, {finding.message}")
        for k, finding in enumerate(findings, 1)
    ]


def purpose(problem: Problem, excesses: Mapping[int, Excess]) -> str:
    """Why a device must move, from the worst that happens if it does not."""
    for name, side in _by_weight(problem, excesses):
        if limit := problem.limits.get(name):
            element = grouped(_amounts(problem, excesses, name, side), 1)[0].elements[0]
            return f"to keep {limit.subject.format(element)} {limit.keeps[side]}"
    return "to keep the grid within its limits"


def _by_weight(problem: Problem, excesses: Mapping[int, Excess]) -> list[tuple[str, int]]:
    weights: dict[tuple[str, int], float] = {}
    for (name, side), amounts in chain.from_iterable(excess.items() for excess in excesses.values()):
        weight = max(amounts.values()) * (problem.limits[name].easing if name in problem.limits else 1e6)
        weights[name, side] = max(weights.get((name, side), 0.0), weight)
    return sorted(weights, key=weights.__getitem__, reverse=True)


def _amounts(problem: Problem, excesses: Mapping[int, Excess], name: str, side: int) -> Amounts:
    amounts: Amounts = {}
    for period, excess in excesses.items():
        grid = problem.grid(period)
        elements = problem.limits[name].elements(problem, grid) if name in problem.limits else grid.bus_ids
        for k, amount in excess.get((name, side), {}).items():
            amounts.setdefault(elements[k], {})[period] = amount
    return amounts


def _neighbours(problem: Problem) -> Iterator[tuple[str, str]]:
    for grid in problem.grids:
        yield from ((grid.bus_ids[a], grid.bus_ids[b]) for a, b in zip(grid.from_bus, grid.to_bus, strict=True))


def _power(problem: Problem, kind: str, group: Group) -> tuple[float, str, str]:
    bus, *others = group.elements
    amount, unit = enough(group.amount * problem.base_mva), "MW" if kind.startswith("active") else "Mvar"
    size, is_missing = f"{figure(amount)} {unit}", kind.endswith("missing")
    there = np.flatnonzero(problem.sources.bus == problem.grids[0].bus_ids.index(bus))
    place = f"bus {bus}" + (f" ({listed([problem.sources.names[k] for k in there])})" if len(there) else "")
    also = f"; likewise, with less, at {buses(others)}" if others else ""
    cure = {
        "active_missing": "supply it or shed load",
        "active_excess": "curtail or absorb it",
        "reactive_missing": "supply it",
        "reactive_excess": "absorb it",
    }[kind]
    return amount, unit, f"up to {size} is {'missing' if is_missing else 'in excess'} at {place}: {cure}{also}"
