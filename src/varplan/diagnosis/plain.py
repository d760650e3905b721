"""Causes that need no solver, each a proof that there is no schedule."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from varplan.diagnosis.amounts import buses, enough, listed
from varplan.diagnosis.rules import broken_rules, least_rule_breaking_path, nearest_path
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Device, Problem
from varplan.model.result import Finding
from varplan.model.settings import SETTINGS
from varplan.model.spelling import figure

_MOST_ISLANDS = 8


def plain_causes(problem: Problem) -> tuple[Finding, ...]:
    contradictions = (finding for device in problem.devices for finding in _contradictions(device))
    return (*_islands(problem), *_crossed_sources(problem), *contradictions)


def _islands(problem: Problem) -> Iterator[Finding]:
    """Demand that no source can reach. An island keeps one finding through every state of outages that it is in."""
    periods_of: dict[tuple[int, ...], list[int]] = {}
    for index, grid in enumerate(problem.grids):
        periods, dead = np.flatnonzero(problem.grid_index == index), np.flatnonzero(~grid.energised)
        loaded = problem.demand[np.ix_(periods, dead)] != 0
        for island in np.unique(grid.island[dead[loaded.any(axis=0)]]):
            inside = grid.island[dead] == island
            periods_of.setdefault(tuple(dead[inside].tolist()), []).extend(periods[loaded[:, inside].any(axis=1)])
    unserved = {}
    for members, when in periods_of.items():
        unserved[members] = np.zeros((problem.period_count, len(members)), complex)
        unserved[members][when] = problem.demand[np.ix_(when, members)]
    order = sorted(unserved, key=lambda members: -np.abs(unserved[members]).sum(axis=1).max())
    for group in filter(None, [*([members] for members in order[: _MOST_ISLANDS - 1]), order[_MOST_ISLANDS - 1 :]]):
        yield _island(problem, np.concatenate(group), np.hstack([unserved[members] for members in group]))


def _island(problem: Problem, members: Ints, demand: np.ndarray) -> Finding:
    periods, size = np.flatnonzero(demand.any(axis=1)), np.abs(demand).max(axis=0)
    ids = [problem.grids[0].bus_ids[members[k]] for k in np.argsort(-size, kind="stable") if size[k]]
    part, unit = (demand.real, "MW") if demand.real.any() else (demand.imag, "Mvar")
    amount = round(float(np.abs(part).sum(axis=1).max() * problem.base_mva), 9)
    message = f"no source is connected to {buses(ids)}, with up to {figure(amount, 4)} {unit} of demand: "
    if feeders := _opened_feeders(problem, members, int(periods[0])):
        message += f"keep {feeders[0]} in service" + (f" (or {listed(feeders[1:])})" if feeders[1:] else "")
    else:
        message += "close a branch to this island, add a source to it, or remove its demand"
    return Finding(tuple(periods.tolist()), "island", ids[0], message, amount, unit)


def _opened_feeders(problem: Problem, members: Ints, period: int) -> list[str]:
    """Branches, in service at another time, that join these buses to ones that are live in `period`."""
    live, feeders = problem.grid(period).energised, list[str]()
    for grid in problem.grids:
        ends = np.array([grid.from_bus, grid.to_bus])
        joins = (np.isin(ends, members) & live[ends[::-1]]).any(axis=0)
        feeders += [grid.branch_ids[k] for k in np.flatnonzero(joins)]
    return list(dict.fromkeys(feeders))


def operable_periods(problem: Problem) -> list[int]:
    """Those in which every source has an operating point."""
    return np.flatnonzero(np.max(list(_overlaps(problem).values()), axis=(0, 2), initial=0.0) <= 0).tolist()


def _overlaps(problem: Problem) -> dict[str, Floats]:
    """By unit, how far each source's lower limit is above its upper one: period x source, in per unit."""
    sources = problem.sources
    least = np.hypot(np.clip(0, sources.p_min, sources.p_max), np.clip(0, sources.q_min, sources.q_max))
    return {"MW": sources.p_min - sources.p_max, "Mvar": sources.q_min - sources.q_max, "MVA": least - sources.s_max}


def _crossed_sources(problem: Problem) -> Iterator[Finding]:
    for unit, overlap in _overlaps(problem).items():
        crossed = overlap > 2 * SETTINGS.tolerance.verified_pu  # verification allows its tolerance at either limit
        for k in np.flatnonzero(crossed.any(axis=0)):
            name, amount = problem.sources.names[k], enough(overlap[:, k].max() * problem.base_mva)
            message = f"{name} must give up to {figure(amount)} {unit} more than it may: widen its limits by as much"
            yield Finding(tuple(np.flatnonzero(crossed[:, k]).tolist()), "source_limits", name, message, amount, unit)


def _contradictions(device: Device) -> Iterator[Finding]:
    if (path := least_rule_breaking_path(device)) is None:
        return
    is_required = device.allowed.sum(axis=1) == 1
    # The required positions that the step limits put out of reach.
    within = nearest_path(replace(device, allowed=np.ones_like(device.allowed)), path)
    missed = is_required & (within != path)
    periods = tuple(np.flatnonzero(missed if missed.any() else is_required).tolist())
    breaks_position = not device.allowed[np.arange(len(path)), path].all()
    purpose = "to keep its other switching rules" if breaks_position else "to reach its held or final positions"
    yield from broken_rules(device, path, purpose, periods)
