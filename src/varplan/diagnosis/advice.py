"""From what gave way in each period to a few findings, in the user's names and units."""

from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np

from varplan.diagnosis.amounts import Amounts, Group, buses, enough, figure, grouped, listed
from varplan.diagnosis.easing import LIMIT_KINDS, POWER_KINDS, PRICES, Excess
from varplan.model.problem import Problem
from varplan.model.result import Finding

_MOST_OF_A_KIND = 4
_FINEST_PU = 1e-4


def advice(problem: Problem, excesses: Mapping[int, Excess], opening: str = "") -> list[Finding]:
    """The weightiest kind first. `opening` begins each message."""
    findings = []
    weight = {kind: PRICES.get(kind, 1e6) * _worst(excesses, kind) for kind in (*LIMIT_KINDS, *POWER_KINDS)}
    for kind in sorted(filter(weight.__getitem__, weight), key=lambda kind: -weight[kind]):
        neighbours = _neighbours(problem) if kind.startswith("vm") else iter(())
        for group in grouped(_amounts(problem, excesses, kind), _MOST_OF_A_KIND, neighbours):
            if kind in POWER_KINDS:
                amount, unit, message = _power(problem, kind, group)
            else:
                amount, unit, message = (_voltage if kind.startswith("vm") else _branch)(problem, kind, group)
            findings.append(Finding(group.periods, kind, group.elements[0], opening + message, amount, unit))
    return findings


def purpose(problem: Problem, excesses: Mapping[int, Excess]) -> str:
    """Why a device must move, from the worst that happens if it does not."""
    kind = max(LIMIT_KINDS, key=lambda kind: PRICES[kind] * _worst(excesses, kind))
    if not _worst(excesses, kind):
        return "to keep the grid within its limits"
    element = grouped(_amounts(problem, excesses, kind), 1)[0].elements[0]
    return {
        "rating": f"to keep {element} within its rating",
        "angle": f"to keep the angle across {element} within its limit",
        "vm_max": f"to keep the voltage at bus {element} down",
        "vm_min": f"to keep the voltage at bus {element} up",
    }[kind]


def _worst(excesses: Mapping[int, Excess], kind: str) -> float:
    return max(chain.from_iterable(excess.get(kind, {}).values() for excess in excesses.values()), default=0.0)


def _amounts(problem: Problem, excesses: Mapping[int, Excess], kind: str) -> Amounts:
    amounts: Amounts = {}
    for period, excess in excesses.items():
        grid = problem.grid(period)
        names = grid.branch_ids if kind in ("rating", "angle") else grid.bus_ids
        for k, amount in excess.get(kind, {}).items():
            amounts.setdefault(names[k], {})[period] = amount
    return amounts


def _neighbours(problem: Problem) -> Iterator[tuple[str, str]]:
    for grid in problem.grids:
        yield from ((grid.bus_ids[a], grid.bus_ids[b]) for a, b in zip(grid.from_bus, grid.to_bus, strict=True))


def _voltage(problem: Problem, kind: str, group: Group) -> tuple[float, str, str]:
    grid, (bus, *others) = problem.grid(group.worst_period), group.elements
    amount, k = enough(group.amount, _FINEST_PU), grid.bus_ids.index(bus)
    if kind == "vm_max":
        state = f"rises to {grid.vm_max[k] + group.amount:.4f} p.u., above the {figure(grid.vm_max[k])} allowed"
    else:
        state = f"falls to {grid.vm_min[k] - group.amount:.4f} p.u., below the {figure(grid.vm_min[k])} allowed"
    change = "raise vm_max_pu" if kind == "vm_max" else "lower vm_min_pu"
    if amount <= grid.vm_margin[k]:
        change += ", or lower vm_margin_pu,"
    state += " with the margin" * bool(grid.vm_margin[k])
    where = f", there and at {buses(others)}" if others else ""
    return amount, "p.u.", f"the voltage at bus {bus} {state}: {change} by {figure(amount)}{where}"


def _branch(problem: Problem, kind: str, group: Group) -> tuple[float, str, str]:
    grid, (branch, *others) = problem.grid(group.worst_period), group.elements
    k = grid.branch_ids.index(branch)
    name = f"{branch} (bus {grid.bus_ids[grid.from_bus[k]]} to {grid.bus_ids[grid.to_bus[k]]})"
    also = f"; likewise, by less, {listed(others)}" if others else ""
    if kind == "angle":
        amount = enough(float(np.degrees(group.amount)), 0.01)
        return amount, "degree", f"the angle across {name} passes its limit: widen it by {figure(amount)} degrees{also}"
    amount, rating_mva = enough(100 * group.amount, 0.01), grid.rating[:, k].min() * problem.base_mva
    change = f"raise its current rating by {figure(amount)}%"
    if not grid.rating_is_current[k]:
        raised = figure(rating_mva * (1 + amount / 100), 5)
        change = f"raise its rating by {figure(amount)}%, from {figure(rating_mva, 5)} to {raised} MVA"
    return amount, "%", f"{name} is overloaded: {change}{also}"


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
