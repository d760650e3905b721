"""The diagnosis: find the day nearest to a schedule, and say what it still breaks."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from varplan.ac.verify import path_is_allowed
from varplan.diagnosis.advice import advice, purpose
from varplan.diagnosis.easing import POWER_KINDS, Attempt, Excess, try_positions
from varplan.diagnosis.nearest_day import DaySearch
from varplan.diagnosis.plain import plain_causes, source_overlaps
from varplan.diagnosis.rules import broken_rules, eased_for, least_rule_breaking_path
from varplan.model.arrays import Ints
from varplan.model.problem import Device, Problem
from varplan.model.result import Finding
from varplan.parallel.executor import Executor

# Prices of (active, reactive) power: Mvar is the cure for a voltage, and MW for a flow.
_FOR_VOLTAGE, _FOR_FLOW = (10.0, 1.0), (1.0, 2.0)
_FEW_BUSES = 2


def explain(executor: Executor[Problem], infeasible_periods: Collection[int]) -> tuple[Finding, ...]:
    problem = executor.workspace.model
    plain = plain_causes(problem)
    crossed = np.any([(overlap > 0).any(axis=1) for overlap in source_overlaps(problem).values()], axis=0)
    periods = np.flatnonzero(~crossed).tolist()
    search = DaySearch(executor, [_with_a_path(device) for device in problem.devices])
    search.start(dict.fromkeys(periods))
    positions = search.nearest_day()

    said = {(finding.kind, finding.element, finding.amount) for finding in plain}
    others = [*_coarse_steps(problem, search)]
    others += [f for f in _rule_findings(problem, search, positions) if (f.kind, f.element, f.amount) not in said]
    if failed := tuple(t for t in periods if t not in search.best):
        message = "no operating point was found, even with the limits eased: check the network's data and the forecast"
        others.append(Finding(failed, "no_operating_point", "", message))
    findings = (*_grid_findings(problem, search, positions), *others)
    return findings if findings or plain else (_no_cause(infeasible_periods),)


def _with_a_path(device: Device) -> Device:
    """The device once the advice of `plain_causes` is taken."""
    path = least_rule_breaking_path(device)
    return device if path is None else eased_for(device, path)


def _grid_findings(problem: Problem, search: DaySearch, positions: Ints) -> list[Finding]:
    """Power where nothing else helps; then wider limits, and the power that would do in their place."""
    excesses = _excesses(search, positions)
    short = [t for t in excesses if search.alone[t].attempt.power_prices is not None]
    limits = {t: excess for t, excess in excesses.items() if t not in short}
    findings = advice(problem, _at_few_buses(search, positions, short))
    power = _power_instead(search, positions, limits, short)
    if power.keys() == limits.keys() and _passes_a_setpoint(problem, limits):
        return findings + advice(problem, power) + advice(problem, limits, "or, without that power, ")
    return findings + advice(problem, limits) + advice(problem, power, "or, with the limits as they are, ")


def _excesses(search: DaySearch, positions: Ints) -> dict[int, Excess]:
    return {t: trial.excess for t, trial in search.trials_at(positions).items() if trial and trial.excess}


def _passes_a_setpoint(problem: Problem, limits: Mapping[int, Excess]) -> bool:
    """A generator that must overstep the voltage that it regulates is a sign of trouble elsewhere."""
    regulated = set(problem.sources.bus[problem.sources.regulates_voltage].tolist())
    return any(regulated & excess.get("vm_max", {}).keys() for excess in limits.values())


def _power_instead(
    search: DaySearch, positions: Ints, limits: Mapping[int, Excess], short: list[int]
) -> dict[int, Excess]:
    """Power wants other positions than wider limits do, so `search` goes on. The rest of the advice must stay true."""
    if not limits:
        return {}
    everywhere, devices = np.ones(search.executor.workspace.model.grids[0].bus_count), []
    for device, path in zip(search.devices, positions.T, strict=True):
        eased = eased_for(device, path)
        allowed = eased.allowed.copy()
        allowed[short] = np.arange(device.count) == path[short, None]
        devices.append(replace(eased, allowed=allowed))
    search.devices, search.anchors = devices, positions.copy()
    is_flow = {t: "rating" in excess or "angle" in excess for t, excess in limits.items()}
    search.start({t: np.outer(_FOR_FLOW if is_flow[t] else _FOR_VOLTAGE, everywhere) for t in limits})
    day = search.nearest_day(positions)
    return _at_few_buses(search, day if all(map(path_is_allowed, devices, day.T)) else positions, limits)


def _at_few_buses(search: DaySearch, positions: Ints, periods: Collection[int]) -> dict[int, Excess]:
    """A little more power at fewer buses is the more useful advice, so the least used buses get dearer."""
    cures = {t: excess for t, excess in _excesses(search, positions).items() if t in periods}
    used = np.zeros(search.executor.workspace.model.grids[0].bus_count)
    for cure in cures.values():
        for kind in POWER_KINDS:
            used[list(cure.get(kind, {}))] += list(cure.get(kind, {}).values())
    if np.count_nonzero(used) <= _FEW_BUSES:
        return cures
    attempts = [Attempt(t, positions[t], search.alone[t].attempt.power_prices * (2 - used / used.max())) for t in cures]
    trials = search.executor.map(try_positions, attempts)
    return {t: trial.excess if trial else cures[t] for t, trial in zip(cures, trials, strict=True)}


def _coarse_steps(problem: Problem, search: DaySearch) -> Iterator[Finding]:
    periods_of: dict[int, list[int]] = {}
    for t, trial in search.best.items():
        if not (trial.excess and search.alone[t].fits_between_steps):
            continue
        towards = trial.positions - np.sign(trial.slope)
        has_room = (towards >= 0) & (towards < [device.count for device in problem.devices])
        periods_of.setdefault(int(np.argmax(np.abs(trial.slope) * has_room)), []).append(t)
    for k, periods in periods_of.items():
        name = problem.devices[k].name
        message = f"the steps of {name} are too coarse: the limits hold between positions, but at no whole ones found"
        yield Finding(tuple(periods), "step_size", name, message)


def _rule_findings(problem: Problem, search: DaySearch, positions: Ints) -> Iterator[Finding]:
    """A step limit is blamed for the periods that fail once the day is pulled back within the rules."""
    kept = search.within_rules(positions)
    spoilt, trials = search.spoilt(kept), search.trials_at(kept)
    for k, device in enumerate(problem.devices):
        if not path_is_allowed(search.devices[k], positions[:, k]):
            moved = np.flatnonzero(kept[:, k] != positions[:, k]).tolist()
            periods = [t for t in moved if t in spoilt] or spoilt or moved
            why = purpose(problem, {t: trial.excess for t in periods if (trial := trials.get(t))})
            yield from broken_rules(device, positions[:, k], why, tuple(periods))


def _no_cause(infeasible_periods: Collection[int]) -> Finding:
    if infeasible_periods:
        message = "a limit is missed by less than can be measured: widen the tightest limits a little"
        return Finding(tuple(sorted(map(int, infeasible_periods))), "marginal", "", message)
    message = "no cause was found, and a schedule seems to exist: try another method or seed, or allow more time"
    return Finding((), "not_found", "", message)
