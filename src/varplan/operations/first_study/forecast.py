"""The forecast's part of a first study: which day to take, and the keys that its files need."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from varplan.formats.forecast.headers import LOAD
from varplan.formats.forecast.options import FORMAT_TABLE, ForecastFormat, Horizon
from varplan.formats.forecast.read import Uses
from varplan.formats.network import SIMBENCH_PREFIX
from varplan.formats.study import SIMBENCH_FORECAST, read_periods
from varplan.formats.study_writer import Key, StudyWriter
from varplan.model.errors import MAX_BUS_PERIODS, MAX_PERIODS, InputError
from varplan.model.forecast import Forecast
from varplan.model.network import Network
from varplan.operations.first_study.defaults import rounded


@dataclass(frozen=True)
class Periods:
    """`forecast` is None while it needs a key that only the user knows."""

    files: Sequence[str]  # none for a SimBench grid's own profiles
    forecast: Forecast | None
    day: date | None
    base_mw: float | None = None


def first_periods(files: Sequence[str], network: Network | None, day: date | None) -> Periods:
    source = files[0] if files else SIMBENCH_FORECAST

    def read(base_mw: dict[str, float], horizon: Horizon) -> Forecast | None:
        return read_periods(source, ForecastFormat(base_mw=base_mw), horizon, Uses(network, {}))

    horizon = Horizon(day=day, days=1 if source == SIMBENCH_FORECAST else None)
    base_mw = None
    try:
        forecast = read({}, horizon)
    except InputError as error:
        if not any("base_mw" in fault.message for fault in error.faults):
            raise
        try:
            forecast = read({LOAD: 1.0}, horizon)
        except InputError:
            raise error from None
        base_mw = forecast and rounded(float(np.abs(forecast.columns[LOAD]).max()), 6) or None
    if forecast and day is None and network:
        is_long = len(forecast) > min(MAX_PERIODS, MAX_BUS_PERIODS // len(network.buses))
        if is_long or source == SIMBENCH_FORECAST:
            return Periods(files, forecast, forecast.time[0].date(), base_mw)
    return Periods(files, forecast, day, base_mw)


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
    return [Key("forecast", as_written(periods.files[0], out) if periods.files else SIMBENCH_FORECAST)]


def write_format(writer: StudyWriter, periods: Periods, out: Path) -> list[str]:
    if not periods.files:
        return []
    base_mw = periods.base_mw
    writer.note("How to read the forecast, where it leaves that open. A message says which key is needed.")
    keys = [
        Key("day_first", True, "01/02/2026 is in February", active=False),
        Key("time_zone", "Europe/Berlin", active=False),
        Key("gaps", "interpolate", active=False),
    ]
    if base_mw is None:
        writer.table(FORMAT_TABLE, keys)
        return []
    guess = "the forecast's load is not a multiplier, so its peak is taken to be the network's saved load"
    writer.table(FORMAT_TABLE, [Key("base_mw.load", base_mw, f"a guess: {guess}"), *keys])
    return [f"{guess} (base_mw.load = {base_mw:g})"]
