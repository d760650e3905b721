"""The rest of a day, planned again from where the devices stand."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from varplan.formats.files import PathLike
from varplan.formats.given import as_result, as_study, other_forecast
from varplan.methods.solve import solve
from varplan.model.calls import public
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import Forecast
from varplan.model.horizon import (
    FORECAST_TABLE,
    STEPS_TABLE,
    foreign_faults,
    pieces_of,
    steps_before,
    study_of,
    with_columns,
)
from varplan.model.result import Columns, Result
from varplan.model.study import Study
from varplan.operations.updates import as_update


@dataclass(frozen=True, eq=False)
class Rest:
    """What is left of a day, as a study of its own."""

    study: Study
    earlier: Result
    steps_used: dict[str, int]
    updated_columns: tuple[str, ...]  # those that no longer come from the study's own forecast


@public
def replan(
    study: Study | PathLike, result: Result | PathLike, from_period: int, *, forecast: Any = None, **options: Any
) -> Result:
    """Plan again from period `from_period` (from 0) of `result`, with the positions reached and the steps left.

    `forecast` replaces the columns that it has, and must cover the periods that remain. `options` go to `solve`.
    """
    study, result = as_study(study), as_result(result)
    return solve_rest(rest_of_day(study, result, from_period, other_forecast(study, result, forecast)), **options)


def rest_of_day(study: Study, result: Result, from_period: int, forecast: Forecast | None) -> Rest:
    _check_request(study, result, from_period)
    rest, updated = study_of(study, result, from_period), [*result.tables.get(FORECAST_TABLE, ())]
    if forecast is not None:
        forecast = as_update(study, forecast)
        columns, notes = pieces_of(rest.forecast, forecast).by_period(forecast.columns)
        rest = with_columns(rest, columns, replace(forecast, warnings=(*forecast.warnings, *notes)))
        updated += columns
    steps_used = {name: int(steps[from_period]) for name, steps in steps_before(result).items()}
    return Rest(rest, result, steps_used, tuple(updated))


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
