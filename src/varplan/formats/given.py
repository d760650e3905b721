"""What a Python caller may give in place of a study, a result, a network or a forecast."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from varplan.formats.files import PathLike
from varplan.formats.forecast.options import FORMAT_TABLE, ForecastFormat, Horizon
from varplan.formats.forecast.read import Uses, read_forecasts
from varplan.formats.forecast.starts import UNDATED
from varplan.formats.network import NETWORK_SUFFIXES, read_network
from varplan.formats.result import read_result
from varplan.formats.study import profiles_of, read_periods, read_study, read_study_forecast
from varplan.model.calls import FROM_A_NETWORK
from varplan.model.errors import Fault, InputError, wrong_type
from varplan.model.forecast import Forecast
from varplan.model.network import Network
from varplan.model.result import Result
from varplan.model.study import Exchange, Generator, Study


@contextmanager
def keys_as_keywords() -> Iterator[None]:
    """The forecast's reader asks for keys of a study file, which this caller does not have."""
    try:
        yield
    except InputError as error:
        if not any(FORMAT_TABLE in fault.message for fault in error.faults):
            raise
        how = f"in Python, give the keys of {FORMAT_TABLE} to varplan.read_forecast(forecast, network=network, ...)"
        raise InputError([*error.faults, Fault("", "", "forecast", how)]) from None


def as_study(study: Study | PathLike) -> Study:
    if isinstance(study, Study):
        return study
    if isinstance(study, str | os.PathLike):
        try:
            return read_study(study)
        except InputError as error:
            is_network = Path(study).suffix.lower() in NETWORK_SUFFIXES
            raise InputError([*error.faults, *[Fault("", "", "study", FROM_A_NETWORK)] * is_network]) from None
    raise wrong_type("study", "a Study or the path of a study file", study, f"; {FROM_A_NETWORK}")


def as_result(result: Result | PathLike, name: str = "result") -> Result:
    if isinstance(result, Result):
        return result
    if isinstance(result, str | os.PathLike):
        return read_result(result)
    raise wrong_type(name, "a Result or the directory of a plan", result)


def other_forecast(study: Study, result: Result, forecast: Any) -> Forecast | None:
    """Another forecast for a plan. A file or a table is read by the keys of the study's own."""
    if forecast is None or isinstance(forecast, Forecast):
        return forecast
    with nullcontext() if study.file else keys_as_keywords():
        return on_day_of(result, read_study_forecast(study, forecast))


def on_day_of(result: Result, forecast: Forecast) -> Forecast:
    """A forecast without dates starts on the plan's day."""
    day = result.time[0].date()
    if not forecast.time[0].date() == UNDATED != day:
        return forecast
    time = tuple(moment + (day - UNDATED) for moment in forecast.time)
    warnings = [warning for warning in forecast.warnings if str(UNDATED) not in warning]
    warnings.append(f"{Path(forecast.file).name}: it has no dates, so it is taken to start on the plan's day, {day}")
    return replace(forecast, time=time, warnings=tuple(warnings))


def read_parts(network: Any, forecast: Any, generators: object, exchanges: object) -> tuple[Network, Forecast]:
    """Of a Study that is made in Python, with the faults of both at once."""
    try:
        network, faults = read_network(network), []
    except InputError as error:
        network, faults = None, list(error.faults)
    if not isinstance(forecast, Forecast):
        specs = [spec for spec in generators if isinstance(spec, Generator)] if isinstance(generators, Sequence) else []
        bands = [spec for spec in exchanges if isinstance(spec, Exchange)] if isinstance(exchanges, Sequence) else []
        uses, keys = Uses(network, profiles_of(specs, bands)), ForecastFormat()
        try:
            with keys_as_keywords():
                if isinstance(forecast, list | tuple) and forecast:
                    forecast = read_forecasts([(one, keys) for one in forecast], keys, Horizon(), uses)
                else:
                    forecast = read_periods(forecast, keys, Horizon(), uses)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(dict.fromkeys(faults))
    return network, forecast
