"""The forecast files that a study names, and the keys by which another file is read in their place."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import time
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from varplan.formats.forecast.headers import is_reserved
from varplan.formats.forecast.options import ForecastFormat, Horizon
from varplan.formats.forecast.read import Uses, read_file
from varplan.formats.forecast.starts import READ_AS_ENDS
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import Forecast
from varplan.model.spelling import listed

MAX_FORECAST_FILES = 100


class ForecastFile(ForecastFormat):
    """A `[[forecast]]` table."""

    file: str = Field(min_length=1, description="the forecast file")

    def over(self, shared: ForecastFormat) -> ForecastFormat:
        """The keys of `[forecast_format]`, with this file's own in their place."""
        own = {key: getattr(self, key) for key in self.model_fields_set - {"file"}}
        merged = {key: {**getattr(shared, key), **value} for key, value in own.items() if isinstance(value, dict)}
        return shared.model_copy(update=own | merged)


@dataclass(frozen=True)
class ForecastFiles:
    shared: ForecastFormat
    sources: Sequence[tuple[Any, ForecastFormat]] = ()  # each path with all of its keys

    def replaced_by(self, other: Any, horizon: Horizon, uses: Uses) -> list[tuple[Any, ForecastFormat]]:
        """`other` is a file or a list of files. Each is read by the keys of the study's file that it stands for."""
        others = other if isinstance(other, list | tuple) and other else [other]
        return [(source, self._keys_for(source, horizon, uses)) for source in others]

    def _keys_for(self, source: Any, horizon: Horizon, uses: Uses) -> ForecastFormat:
        namesakes = [keys for own, keys in self.sources if _name(own) == _name(source)]
        choices: list[ForecastFormat] = []
        for keys in namesakes or [keys for _, keys in self.sources]:
            choices += [keys] * (keys not in choices)
        if len(choices) <= 1:
            return next(iter(choices), self.shared)
        # A dispatch and a commitment have the same headers, so the values decide.
        readings = [(keys, r) for keys in choices if (r := _reading(source, keys, horizon, uses)) is not None]
        if readings and all(_are_equal(reading, readings[0][1]) for _, reading in readings):
            return readings[0][0]
        for keys, reading in readings:
            evident = _reading(source, keys.model_copy(update={"quantity": None}), horizon, uses)
            if keys.quantity and evident is not None and _are_equal(evident, reading):
                return keys
        if not readings:
            return self.shared
        names = listed(_name(own) for own, _ in self.sources)
        message = f"may stand for several of the study's forecasts; give it the name of one ({names}), in any directory"
        raise InputError(Fault(_name(source) and os.fspath(source) or "forecast", "", "", message))


def with_ends_alike(
    sources: list[tuple[Any, ForecastFormat]], own: Forecast, uses: Uses
) -> list[tuple[Any, ForecastFormat]]:
    """Only whole days show that times mark ends. The rest of such a day, which closes at 00:00, does so too."""
    if not any(READ_AS_ENDS in warning for warning in own.warnings):
        return sources

    def alike(source: Any, keys: ForecastFormat) -> ForecastFormat:
        reading = None if keys.time_marks else _reading(source, keys, Horizon(), uses)
        closes_a_day = reading is not None and reading.time[-1].time() == time() != reading.time[0].time()
        return keys.model_copy(update={"time_marks": "end"}) if closes_a_day else keys

    return [(source, alike(source, keys)) for source, keys in sources]


def _name(source: Any) -> str:
    return Path(source).name if isinstance(source, str | os.PathLike) else ""


def _reading(source: Any, keys: ForecastFormat, horizon: Horizon, uses: Uses) -> Forecast | None:
    try:
        return read_file(source, keys, horizon, Uses(uses.network, uses.profiles, is_update=True)).forecast
    except InputError:
        return None


def _are_equal(one: Forecast, other: Forecast) -> bool:
    names = {name for name in (*one.columns, *other.columns) if is_reserved(name)}
    same = (np.array_equal(one.column(name, np.nan), other.column(name, np.nan)) for name in names)
    return one.time == other.time and all(same)
