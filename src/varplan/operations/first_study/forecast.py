"""The forecast's part of a first study: which day to take, and the keys that its files need."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from varplan.formats.forecast.headers import LOAD
from varplan.formats.forecast.join import joined
from varplan.formats.forecast.options import FORMAT_TABLE, ForecastFormat, Horizon
from varplan.formats.forecast.read import Reading, Uses, read_file
from varplan.formats.forecast.starting import implied_commitment
from varplan.formats.network import SIMBENCH_PREFIX
from varplan.formats.study import SIMBENCH_FORECAST, read_periods
from varplan.formats.study_writer import Key, StudyWriter, toml_value
from varplan.model.errors import MAX_BUS_PERIODS, MAX_PERIODS, Fault, InputError
from varplan.model.forecast import Forecast
from varplan.model.network import Network
from varplan.model.spelling import listed
from varplan.operations.first_study.defaults import rounded

_OWN_PEAK_SHARES = 0.25, 1.2  # of the saved load, for a total without a unit to be this network's, in MW
_PERCENT_PEAKS = 50.0, 150.0


@dataclass(frozen=True)
class _Survey:
    reading: Reading
    guesses: tuple[Key, ...] = ()  # without which it cannot be used


@dataclass(frozen=True)
class Periods:
    """`forecast` is None while it needs a key that only the user knows."""

    files: Sequence[str]  # none for a SimBench grid's own profiles
    forecast: Forecast | None
    day: date | None
    surveys: Sequence[_Survey] = ()  # by file


def first_periods(files: Sequence[str], network: Network | None, day: date | None) -> Periods:
    if all(isinstance(file, str) and file == SIMBENCH_FORECAST for file in files):
        forecast = read_periods(SIMBENCH_FORECAST, ForecastFormat(), Horizon(day=day, days=1), Uses(network, {}))
        return Periods((), forecast, day or (forecast.time[0].date() if forecast else None))
    if day is not None or network is None:
        return _surveyed(files, network, day, ForecastFormat())
    most = min(MAX_PERIODS, MAX_BUS_PERIODS // len(network.buses))
    try:
        whole = _surveyed(files, network, None, ForecastFormat())
    except InputError as error:
        # Of a long forecast only the first day is taken, so gaps on others do not matter.
        if not any("has no value for" in fault.message for fault in error.faults):
            raise
        whole = _surveyed(files, network, None, ForecastFormat(gaps="zero"))
        if len(whole.forecast or ()) <= most:
            raise
    if whole.forecast is None or len(whole.forecast) <= most:
        return whole
    first_day = whole.forecast.time[0].date()
    if any(key.name.startswith("base_mw") for survey in whole.surveys for key in survey.guesses):
        return replace(whole, day=first_day)  # the peak of all its days suits whichever is planned
    return _surveyed(files, network, first_day, ForecastFormat())


def _surveyed(files: Sequence[str], network: Network | None, day: date | None, options: ForecastFormat) -> Periods:
    surveys = []
    faults: list[Fault] = []
    for file in files:
        try:
            surveys.append(_survey(file, network, Horizon(day=day), options))
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(faults)
    forecast = joined([survey.reading.forecast for survey in surveys], ())
    for k, survey in enumerate(surveys):
        if started := implied_commitment(forecast, network, survey.reading.forecast.columns):
            units = listed(name.partition(":")[2] for name in started)
            why = f"{units}: out of service in the network, but taken to run while the forecast gives them power"
            surveys[k] = replace(survey, guesses=(*survey.guesses, Key("start_generators", True, why)))
    return Periods(files, forecast, day, surveys)


def _survey(file: str, network: Network | None, horizon: Horizon, options: ForecastFormat) -> _Survey:
    uses = Uses(network, {})
    try:
        return _Survey(read_file(file, options, horizon, uses))
    except InputError as error:
        if not any(f"base_mw.{LOAD}" in fault.message for fault in error.faults):
            raise
        try:
            reading = read_file(file, options.model_copy(update={"base_mw": {LOAD: 1.0}}), horizon, uses)
        except InputError:
            raise error from None
        has_unit = not any(f"units.{LOAD}" in fault.message for fault in error.faults)
    peak = rounded(float(np.abs(reading.forecast.columns[LOAD]).max()), 6)
    saved_mw = sum(load.p_mw for load in network.loads if load.follows_load) if network else 0.0
    low, high = _OWN_PEAK_SHARES
    if (
        not has_unit
        and low * saved_mw <= peak <= high * saved_mw
        and not _PERCENT_PEAKS[0] <= peak <= _PERCENT_PEAKS[1]
    ):
        why = "the forecast's load has no unit, but is of the size of the network's saved load in MW"
        return _Survey(reading, (Key(f"units.{LOAD}", "MW", why),))
    why = "the forecast's load is not a multiplier, so its peak is taken to be the network's saved load"
    return _Survey(reading, (Key(f"base_mw.{LOAD}", peak, why),) if peak else ())


def as_written(name: str, out: Path) -> str:
    """Relative to the study, unless the two have only the root in common."""
    if name == SIMBENCH_FORECAST or name.startswith(SIMBENCH_PREFIX):
        return name
    path, folder = Path(name).absolute(), out.absolute().parent.resolve()
    path = path.parent.resolve() / path.name
    if path.parts[:2] != folder.parts[:2]:
        return path.as_posix()
    return Path(os.path.relpath(path, folder)).as_posix()


def forecast_keys(periods: Periods, out: Path) -> list[Key]:
    """Several files have a table each, which `write_format` writes."""
    if len(periods.files) > 1:
        return []
    return [Key("forecast", as_written(periods.files[0], out) if periods.files else SIMBENCH_FORECAST)]


def write_format(writer: StudyWriter, periods: Periods, out: Path) -> list[str]:
    if not periods.files:
        return []
    guesses = [key for survey in periods.surveys for key in survey.guesses]
    notes = [f"{key.remark} ({key.name} = {toml_value(key.value).removesuffix('.0')})" for key in guesses]
    surveys: Sequence[_Survey | None] = periods.surveys or [None] * len(periods.files)
    keys = _own_keys(surveys[0]) if len(surveys) == 1 else []
    if len(surveys) > 1:
        writer.note(f"The forecast's files. Each table may have any key of {FORMAT_TABLE}, for that file alone.")
        for file, survey in zip(periods.files, surveys, strict=True):
            quantity = survey and survey.reading.quantity
            evident = [Key("quantity", quantity, "what its names and values suggest")] if quantity else []
            writer.table("[[forecast]]", [Key("file", as_written(file, out)), *evident, *_own_keys(survey)])
    writer.note("How to read the forecast, where it leaves that open. A message says which key is needed.")
    keys += [
        Key("day_first", True, "01/02/2026 is in February", active=False),
        Key("time_zone", "Europe/Berlin", active=False),
        Key("gaps", "interpolate", active=False),
    ]
    writer.table(FORMAT_TABLE, keys)
    if periods.forecast and periods.day is None and (days := round(periods.forecast.hours.sum() / 24)) > 1:
        notes.append(f"the forecast has {days} days, which solve plans as one; set day for one, or use varplan batch")
    return notes


def _own_keys(survey: _Survey | None) -> list[Key]:
    if survey is None:
        return [
            Key("columns.load", "HEADER", "the column that is the load", active=False),
            Key("quantity", "gen_p_mw", "what columns hold that are headed by the network's names", active=False),
        ]
    return [key._replace(remark=f"a guess: {key.remark}") for key in survey.guesses]
