"""The diagnosis: find the day nearest to a schedule, and say what it still breaks."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from varplan.diagnosis.advice import advice, purpose, second_cure
from varplan.diagnosis.easing import POWER_KINDS, Attempt, Excess, curing_prices, try_positions
from varplan.diagnosis.nearest_day import DaySearch, nearest_day
from varplan.diagnosis.plain import plain_causes
from varplan.diagnosis.rules import broken_rules, eased_for
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.parallel.executor import Executor

_FEW_BUSES = 2
_ABSURD = 2.0  # more power than this, in the grid's peak loads, is no alternative to a wider limit


def explain(executor: Executor[Problem], infeasible_periods: Collection[int]) -> tuple[Finding, ...]:
    problem = executor.workspace.model
    plain = plain_causes(problem)
    search, positions = nearest_day(executor)
    said = {(finding.kind, finding.element, finding.amount) for finding in plain}
    rules = [f for f in _rule_findings(problem, search, positions) if (f.kind, f.element, f.amount) not in said]
    failed, coarse = tuple(t for t in search.alone if t not in search.best), _coarsest_devices(problem, search)
    grid = _grid_findings(problem, search, positions)
    blamed = {t for finding in grid for t in finding.periods}
    findings = (*rules, *grid, *_step_sizes({t: name for t, name in coarse.items() if t in blamed}))
    if failed:
        message = "no operating point was found, even with the limits eased: check the network's data and the forecast"
        findings += (Finding(failed, "no_operating_point", "", message),)
    return findings if findings or plain else (_no_cause(infeasible_periods),)


def _grid_findings(problem: Problem, search: DaySearch, positions: Ints) -> list[Finding]:
    """Power where nothing else helps; then wider limits, and the power that would do in their place."""
    excesses = {t: trial.excess for t, trial in search.trials_at(positions).items() if trial and trial.excess}
    short = [t for t in excesses if search.alone[t].attempt.power_prices is not None]
    limits = {t: excess for t, excess in excesses.items() if t not in short}
    findings = advice(problem, _at_few_buses(search, positions, short))
    if not limits:
        return findings
    power = _power_instead(search, positions, limits, short)
    limits = {t: excess for t, excess in limits.items() if power.get(t) != {}}  # a second look may clear a period
    most = max(_power_by_bus({t: cure}, problem.grids[0].bus_count).sum() for t, cure in power.items()) if power else 0
    if not power.keys() >= limits.keys() or most > _ABSURD * problem.carried.max():
        return findings + advice(problem, limits)
    if _passes_a_setpoint(problem, limits):
        return findings + advice(problem, power) + second_cure(advice(problem, limits), "without that power")
    return findings + advice(problem, limits) + second_cure(advice(problem, power), "with the limits as they are")


def _passes_a_setpoint(problem: Problem, limits: Mapping[int, Excess]) -> bool:
    """A generator that must overstep the voltage that it regulates is a sign of trouble elsewhere."""
    regulated = set(problem.sources.bus[problem.sources.regulates_voltage.any(axis=0)].tolist())
    return any(regulated & excess.get(("voltage", 1), {}).keys() for excess in limits.values())


def _power_instead(
    search: DaySearch, positions: Ints, limits: Mapping[int, Excess], short: list[int]
) -> dict[int, Excess]:
    """Power wants other positions than wider limits do, so it gets its own search. The other advice must stay true."""
    devices = []
    for device, path in zip(search.devices, positions.T, strict=True):
        eased = eased_for(device, path)
        allowed = eased.allowed.copy()
        allowed[short] = np.arange(device.count) == path[short, None]
        devices.append(replace(eased, allowed=allowed))
    search = search.with_rules(devices, positions)
    search.start({t: curing_prices(search.problem, excess) for t, excess in limits.items()})
    day = search.best_day(positions)
    return _at_few_buses(search, day if search.keeps_rules(day) else positions, limits)


def _at_few_buses(search: DaySearch, positions: Ints, periods: Collection[int]) -> dict[int, Excess]:
    """A little more power at fewer buses is the more useful advice, so the least used buses get dearer."""
    cures = {t: trial.excess for t, trial in search.trials_at(positions).items() if trial and t in periods}
    used = _power_by_bus(cures, search.problem.grids[0].bus_count)
    if np.count_nonzero(used) <= _FEW_BUSES:
        return cures
    attempts = [Attempt(t, positions[t], search.alone[t].attempt.power_prices * (2 - used / used.max())) for t in cures]
    trials = search.executor.map(try_positions, attempts)
    fewer = {t: trial.excess if trial else cures[t] for t, trial in zip(cures, trials, strict=True)}
    return fewer if np.count_nonzero(_power_by_bus(fewer, len(used))) < np.count_nonzero(used) else cures


def _power_by_bus(cures: Mapping[int, Excess], bus_count: int) -> Floats:
    total = np.zeros(bus_count)
    for cure in cures.values():
        for (kind, _), amounts in cure.items():
            if kind in POWER_KINDS:
                total[list(amounts)] += list(amounts.values())
    return total


def _coarsest_devices(problem: Problem, search: DaySearch) -> dict[int, str]:
    """For each period that only continuous positions make feasible, the device whose next step matters most."""
    names = {}
    for t, trial in search.best.items():
        if trial.excess and search.alone[t].fits_between_steps:
            towards = trial.positions - np.sign(trial.slope)
            has_room = (towards >= 0) & (towards < [device.count for device in problem.devices])
            names[t] = problem.devices[np.argmax(np.abs(trial.slope) * has_room)].name
    return names


def _step_sizes(coarsest: Mapping[int, str]) -> Iterator[Finding]:
    for name in dict.fromkeys(coarsest.values()):
        message = f"the steps of {name} are too coarse: the limits hold between positions, but at no whole ones found"
        yield Finding(tuple(sorted(t for t in coarsest if coarsest[t] == name)), "step_size", name, message)


def _rule_findings(problem: Problem, search: DaySearch, positions: Ints) -> Iterator[Finding]:
    """A step limit is blamed for the periods that fail once the day is pulled back within the rules."""
    kept = search.within_rules(positions)
    spoilt, trials = search.spoilt(kept), search.trials_at(kept)
    for k, device in enumerate(problem.devices):
        if not search.devices[k].allows(positions[:, k]):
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
