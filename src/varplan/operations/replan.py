"""The rest of a day, planned again from where the devices stand."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from varplan.methods.solve import solve
from varplan.model.arrays import Floats
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import GEN_ON, Forecast
from varplan.model.horizon import (
    FORECAST_TABLE,
    STEPS_TABLE,
    Pieces,
    foreign_faults,
    pieces_of,
    steps_before,
    study_of,
    with_columns,
)
from varplan.model.injections import element_index
from varplan.model.result import Columns, Result
from varplan.model.spelling import listed
from varplan.model.study import Study
from varplan.model.validation.unused import idle_forecast_faults


@dataclass(frozen=True, eq=False)
class Rest:
    """What is left of a day, as a study of its own."""

    study: Study
    earlier: Result
    steps_used: dict[str, int]
    updated_columns: tuple[str, ...]  # those that no longer come from the study's own forecast


def replan(
    study: Study, result: Result, from_period: int, *, forecast: Forecast | None = None, **options: Any
) -> Result:
    """Plan again from period `from_period` (from 0) of `result`, with the positions reached and the steps left.

    `forecast` replaces the columns that it has, and must cover the periods that remain. `options` go to `solve`.
    """
    return solve_rest(rest_of_day(study, result, from_period, forecast), **options)


def rest_of_day(study: Study, result: Result, from_period: int, forecast: Forecast | None) -> Rest:
    _check_request(study, result, from_period)
    rest, updated = study_of(study, result, from_period), [*result.tables.get(FORECAST_TABLE, ())]
    if forecast is not None:
        if faults := idle_forecast_faults(study, forecast):
            raise InputError(faults)
        columns, notes = _by_period(_spelled_as(study, forecast), pieces_of(rest.forecast, forecast))
        rest = with_columns(rest, columns, replace(forecast, warnings=(*forecast.warnings, *notes)))
        updated += columns
    steps_used = {name: int(steps[from_period]) for name, steps in steps_before(result).items()}
    return Rest(rest, result, steps_used, tuple(updated))


def _spelled_as(study: Study, update: Forecast) -> dict[str, Floats]:
    """Its columns under the study's names, where one has an element's id and the other its name."""
    network = study.network
    sources = (*network.sources, *network.stopped_sources)
    places = {"gen": element_index(sources), "load": element_index(network.loads)}

    def element(name: str) -> object:
        prefix, _, target = name.partition(":")
        family = prefix.partition("_")[0]
        if family == "load" and target in network.bus_index:
            return name
        return (prefix, places[family][target]) if target in places.get(family, ()) else name

    own = {element(name): name for name in study.forecast.columns}
    names = {name: own.get(element(name), name) for name in update.columns}
    if len(set(names.values())) < len(names):
        return dict(update.columns)  # it addresses an element twice, which the study's checks will name
    return {names[name]: values for name, values in update.columns.items()}


def _by_period(columns: Mapping[str, Floats], pieces: Pieces) -> tuple[dict[str, Floats], list[str]]:
    """Means over the plan's periods. A generator that runs in any part of one counts as running."""
    means = {name: pieces.mean(values) for name, values in columns.items()}
    partly = []
    for name, values in columns.items():
        if name.startswith(f"{GEN_ON}:") and np.isin(values, (0, 1)).all():
            running = (means[name] > 0).astype(float)
            partly += [] if np.allclose(running, means[name]) else [name.partition(":")[2]]
            means[name] = running
    note = f"{listed(partly)}: started or stopped within a period of the plan, and taken to run in all of that period"
    return means, [note] if partly else []


def solve_rest(rest: Rest, **options: Any) -> Result:
    """The result carries what the study's file does not tell, so that it can be checked or re-planned in turn."""
    new = solve(rest.study, start=rest.earlier, **options)
    spent = {name: np.full(len(new.time), steps) for name, steps in rest.steps_used.items()}
    tables: dict[str, Columns] = {**new.tables, STEPS_TABLE: spent}
    tables[STEPS_TABLE] = steps_before(replace(new, tables=tables))
    if rest.updated_columns:
        tables[FORECAST_TABLE] = {name: rest.study.forecast.columns[name] for name in rest.updated_columns}
    return replace(new, tables=tables)


def _check_request(study: Study, result: Result, from_period: int) -> None:
    faults, last = foreign_faults(study, result), len(result.time) - 1
    if result.cost is None:
        faults.append(Fault("result.json", "", "status", f"is {result.status}, so there is no plan to go on from"))
    if not (isinstance(from_period, Integral) and 0 <= int(from_period) <= last):
        faults.append(Fault("", "", "from_period", f"must be a period of the plan, 0 to {last}, not {from_period!r}"))
    if faults:
        raise InputError(faults)
