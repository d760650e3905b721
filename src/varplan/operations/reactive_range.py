"""The reactive power that the grid can offer at its connection."""

from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from varplan.ac.optimiser import Point
from varplan.formats.files import PathLike, as_path
from varplan.formats.given import as_study
from varplan.methods.offer.enclosing import enclose
from varplan.methods.offer.ends import End, at_end
from varplan.methods.offer.reaching import reach_further, reach_periods
from varplan.model.arrays import Bools, Floats
from varplan.model.build import build_problem
from varplan.model.calls import public
from varplan.model.errors import InputError
from varplan.model.offer import ENDS, ReactiveRange
from varplan.model.problem import Problem
from varplan.model.result import Columns
from varplan.model.settings import SETTINGS
from varplan.model.spelling import listed
from varplan.model.study import Exchange, Study
from varplan.model.validation import study_faults
from varplan.parallel.executor import Clock, Executor
from varplan.parallel.open import open_executor
from varplan.report.reactive_range import RANGE_FILES, write_range
from varplan.report.write import check_directory

_WORKERS_NEED = ("varplan.methods.offer.reaching", "varplan.methods.offer.enclosing")


@public
def reactive_range(
    study: Study | PathLike, out: PathLike | None = None, *, jobs: int | None = None, scheduler: str | None = None
) -> ReactiveRange:
    """The least and the most Mvar of each exchange in each period: verified states, and certified bounds beyond them.

    Each period is taken alone, with every position open, every band ignored and every limit hard. A study without an
    exchange gets one, named "grid", of its slack generators. `jobs` and `scheduler` are as in `solve`. With `out`,
    range.json, range.csv and range.html are written to that directory.
    """
    if faults := study_faults(study := as_study(study)):
        raise InputError(faults)
    if out is not None:
        check_directory(study, as_path(out, "out"), RANGE_FILES)
    offered = _range_of(study, jobs, scheduler)
    if out is not None:
        write_range(study, offered, out)
    return offered


def _range_of(study: Study, jobs: int | None, scheduler: str | None) -> ReactiveRange:
    clock, study = Clock(), _opened(study)
    problem = build_problem(study)
    tables: dict[str, dict[str, Floats]] = {f"{end}_{kind}": {} for kind in ("mvar", "bound_mvar") for end in ENDS}
    setpoints: dict[str, dict[str, dict[str, Columns]]] = {end: {} for end in ENDS}
    warnings = list(problem.warnings)
    with open_executor(problem, clock, jobs, scheduler, preload=_WORKERS_NEED) as executor:
        for k, spec in enumerate(study.exchanges):
            ends = End(k, 1.0), End(k, -1.0)
            points = _reach(executor, ends)
            width = np.maximum(-_costs(points).sum(axis=0), 0.01 * problem.carried.mean())
            enough = np.nan_to_num(_costs(points) - SETTINGS.offer.gap * width, nan=np.inf)
            floors = np.array([enclose(executor, end, own) for end, own in zip(ends, enough, strict=True)])
            has_room = floors < np.nan_to_num(_costs(points) - SETTINGS.offer.room * width, nan=np.inf)
            points = _with_each_other(*map(partial(_further, executor), ends, points, has_room))
            costs = _costs(points)
            warnings += _remarks(problem, spec.name, costs, floors)
            floors = _sound(problem, costs, floors)
            for key, end, own, cost, floor in zip(ENDS, ends, points, costs, floors, strict=True):
                tables[f"{key}_mvar"][spec.name] = end.sign * cost * problem.base_mva
                tables[f"{key}_bound_mvar"][spec.name] = end.sign * floor * problem.base_mva
                setpoints[key][spec.name] = _setpoints(problem, own)
    return ReactiveRange(
        problem.time, tuple(problem.hours.tolist()), tables, setpoints, tuple(warnings), clock.elapsed_s
    )


def _opened(study: Study) -> Study:
    """Outages stay, since what is out of service has nothing to offer."""
    free = dict.fromkeys(("final_position", "max_steps", "max_steps_per_period"))
    hard = dict.fromkeys(("vm_violation_price", "rating_violation_price"))
    return replace(
        study,
        limits=study.limits.model_copy(update=hard),
        security=study.security and study.security.model_copy(update=hard),
        tap_changers=[spec.model_copy(update=free) for spec in study.tap_changers],
        capacitors=[spec.model_copy(update=free) for spec in study.capacitors],
        holds=(),
        exchanges=study.exchanges or [Exchange(name="grid")],
    )


def _reach(executor: Executor[Problem], ends: tuple[End, End]) -> list[list[Point | None]]:
    """End x period."""
    periods, size = range(executor.workspace.model.period_count), SETTINGS.offer.periods_a_task
    tasks = [(end, reach_periods, periods[first : first + size]) for end in ends for first in periods[::size]]
    found = [point for points in executor.map(at_end, tasks) for point in points]
    return _with_each_other(found[: len(periods)], found[len(periods) :])


def _further(executor: Executor[Problem], end: End, points: list[Point | None], has_room: Bools) -> list[Point | None]:
    periods, settings = np.flatnonzero(has_room).tolist(), SETTINGS.offer
    work = (executor.workspace.model.grids[0].bus_count + SETTINGS.local.buses_of_overhead) * max(len(periods), 1)
    solves, size = min(settings.further_bus_solves // work, settings.further_solves), settings.periods_a_task
    parts = [{t: points[t] for t in periods[first : first + size]} for first in range(0, len(periods), size)]
    found = executor.map(at_end, [(end, reach_further, (part, solves)) for part in parts])
    better = dict(zip(periods, chain.from_iterable(found), strict=True))
    return [better.get(t, point) for t, point in enumerate(points)]


def _costs(points: list[list[Point | None]]) -> Floats:
    return np.array([[point.cost if point else np.nan for point in own] for own in points])


def _with_each_other(*own: list[Point | None]) -> list[list[Point | None]]:
    """Where one end has no state of its own, or a worse one, the other's serves for both."""

    def better(point: Point | None, other: Point | None) -> Point | None:
        return replace(other, cost=-other.cost) if other and (point is None or -other.cost < point.cost) else point

    return [list(map(better, *own)), list(map(better, *own[::-1]))]


def _is_contradicted(problem: Problem, costs: Floats, floors: Floats) -> Bools:
    return floors > costs + SETTINGS.tolerance.contradiction * max(problem.carried.mean(), 1.0)


def _sound(problem: Problem, costs: Floats, floors: Floats) -> Floats:
    """A state passes its check within a tolerance, so it can lie a hair beyond an exact bound."""
    return np.where(np.isfinite(floors) & ~_is_contradicted(problem, costs, floors), np.fmin(floors, costs), np.nan)


def _remarks(problem: Problem, name: str, costs: Floats, floors: Floats) -> list[str]:
    is_empty, is_proved = np.isnan(costs).all(axis=0), (floors == np.inf).any(axis=0)
    cases = (
        (is_empty & is_proved, "it is proved that no state keeps the limits"),
        (is_empty & ~is_proved, "no state within the limits was found"),
        (~is_empty & (floors == -np.inf).any(axis=0), "no bound was proved"),
        (
            _is_contradicted(problem, costs, floors).any(axis=0),
            "a verified state contradicts a bound, so that is withdrawn; this is a fault in varplan",
        ),
    )
    return [
        f"{name}, period{'s' * int(when.sum() > 1)} {listed(map(str, np.flatnonzero(when)))}: {text}"
        for when, text in cases
        if when.any()
    ]


def _setpoints(problem: Problem, points: list[Point | None]) -> dict[str, Columns]:
    sources = problem.sources
    positions = np.full((len(points), len(problem.devices)), np.nan)
    p, q, vm = np.full((3, len(points), len(sources)), np.nan)
    for t, point in enumerate(points):
        if point and point.state:
            power_mva = point.state.power * problem.base_mva
            positions[t], p[t], q[t] = point.positions, power_mva.real, power_mva.imag
            vm[t] = np.abs(point.state.voltage[sources.bus])
    by_source = {"p_mw": p, "q_mvar": q, "vm_setpoint_pu": vm}
    return {
        "positions": {d.name: path + d.min_position for d, path in zip(problem.devices, positions.T, strict=True)},
        **{key: dict(zip(sources.names, values.T, strict=True)) for key, values in by_source.items()},
    }
