"""Reading a forecast, with every fault of its times and its columns at once."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from varplan.formats.files import PathLike
from varplan.formats.forecast.areas import with_totals_spread
from varplan.formats.forecast.cells import Sheet, frame_sheet, read_sheets
from varplan.formats.forecast.columns import ColumnReader, Uses, column_label
from varplan.formats.forecast.headers import Vocabulary
from varplan.formats.forecast.join import joined
from varplan.formats.forecast.layout import Layout, Series, find_layout, is_moment
from varplan.formats.forecast.long import widened
from varplan.formats.forecast.names import NetworkNames, folded
from varplan.formats.forecast.numbered import UnclearTime
from varplan.formats.forecast.options import ForecastFormat, Horizon
from varplan.formats.forecast.starting import implied_commitment
from varplan.formats.forecast.timeline import build_timeline, chosen_days
from varplan.formats.network import read_network
from varplan.formats.study_tables import read_table
from varplan.model.calls import public
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import Forecast
from varplan.model.network import Network
from varplan.model.spelling import quoted, suggestion

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Reading", "Uses", "read_file", "read_forecast", "read_forecasts"]


@dataclass(frozen=True)
class Reading:
    """One file, with its totals by area still whole."""

    forecast: Forecast
    quantity: str | None  # where it was not stated, but evident


@public
def read_forecast(
    source: "PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]",
    *,
    network: Network | Any = None,
    day: date | str | None = None,
    days: int | None = None,
    **forecast_format: Any,
) -> Forecast:
    """Reads a CSV or XLSX file, or a DataFrame with a time index; or a list of them as one forecast.

    `day` and `days` are the study file's keys, and further keywords those of its `[forecast_format]` table.
    With `network`, a total in MW becomes a multiplier of its load, and headers may spell its ids in any case.
    """
    horizon, faults = read_table(Horizon, {"day": day, "days": days}, "", "read_forecast")
    options, more = read_table(ForecastFormat, forecast_format, "", "read_forecast")
    if faults or more:
        raise InputError([*faults, *more])
    network = None if network is None else read_network(network)
    sources = source if isinstance(source, list | tuple) and source else [source]
    return read_forecasts([(one, options) for one in sources], options, horizon, Uses(network))


def read_forecasts(
    sources: Sequence[tuple[Any, ForecastFormat]],
    shared: ForecastFormat,
    horizon: Horizon,
    uses: Uses,
    is_one_of_several: bool = False,
) -> Forecast:
    """Each source with its keys. Of those, the `shared` ones need to name a column in only one of the files."""
    several = is_one_of_several or len(sources) > 1
    named = [name for table in (shared.columns, shared.units, shared.base_mw) for name in table] if several else []
    # The first day is the first that all files have.
    own_horizon = Horizon() if several and horizon.day is None else horizon
    parts: list[Forecast] = []
    faults: list[Fault] = []
    for source, options in sources:
        try:
            parts.append(
                read_file(
                    source, options, own_horizon, uses, [*named, *shared.skip_columns] if several else ()
                ).forecast
            )
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(faults)
    forecast = joined(parts, uses.profiles or ())
    starting = {
        name for part, (_, keys) in zip(parts, sources, strict=True) if keys.start_generators for name in part.columns
    }
    forecast = replace(forecast, columns={**forecast.columns, **implied_commitment(forecast, uses.network, starting)})
    if own_horizon is not horizon:
        forecast = _days_of(forecast, horizon, uses)
    known = {"time", "date", *(folded(text) for name in forecast.columns for text in (name, name.partition(":")[0]))}
    spelled = Vocabulary(NetworkNames(uses.network))
    lost = [name for name in named if not {folded(name), folded(spelled.heading(name).name)} & known]
    if lost and not uses.is_update and not is_one_of_several:
        message = f"none of the files has the column {quoted(lost[0])}, which [forecast_format] names"
        raise InputError(Fault(forecast.file, "", "", message))
    return with_totals_spread(forecast, uses.network, uses.is_update)


def _days_of(forecast: Forecast, horizon: Horizon, uses: Uses) -> Forecast:
    try:
        days = chosen_days(forecast.time, horizon, must_cover=not uses.is_update)
    except UnclearTime as error:
        raise InputError(Fault(forecast.file, "", "time", str(error))) from None
    return forecast.part(days.start, days.stop)


def read_file(
    source: Any, options: ForecastFormat, horizon: Horizon, uses: Uses, may_lack: Collection[str] = ()
) -> Reading:
    """`may_lack` is given for one of several files: the columns that the format names, but another may have."""
    if isinstance(source, Forecast):
        return Reading(_days_of(source, horizon, uses), None)
    sheets: list[Sheet]
    if isinstance(source, str | os.PathLike):
        file, sheets = os.fspath(source), read_sheets(source, options)
    elif hasattr(source, "index") and hasattr(source, "notna"):
        file, sheets = "forecast", [frame_sheet(source, "forecast", is_moment)]
    else:
        raise InputError(Fault("forecast", "", "", f"must be a path or a DataFrame, not {type(source).__name__}"))
    names = NetworkNames(uses.network)
    layout = widened(find_layout(sheets, options, file), options, names, file)
    layout = _without_skipped(
        layout, options, file, () if uses.is_update else set(options.skip_columns) - set(may_lack)
    )
    timeline, faults = None, []
    try:
        timeline = build_timeline(layout, options, horizon, must_cover=not uses.is_update)
    except UnclearTime as error:
        faults.append(Fault(file, column_label(layout.time_header or "time"), "", str(error)))
    reader = ColumnReader(file, layout, options, uses, names, may_lack)
    columns = reader.columns(timeline)
    if timeline is None or reader.faults:
        raise InputError([*faults, *reader.faults])
    notes = (*layout.warnings, *timeline.warnings, *reader.warnings)
    warnings = tuple(f"{Path(file).name}: {note}" for note in notes)
    forecast = Forecast(timeline.time, timeline.hours[timeline.chosen], columns, file, warnings)
    return Reading(forecast, reader.meaning.quantity)


def _without_skipped(layout: Layout, options: ForecastFormat, file: str, required: Collection[str]) -> Layout:
    def names(series: Series) -> set[str]:
        return set(map(folded, (series.header, series.measure, *series.labels.values())))

    if not (skipped := set(map(folded, options.skip_columns))):
        return layout
    known = {name for series in layout.series for name in names(series)}
    if absent := min((header for header in required if folded(header) not in known), default=None):
        hint = suggestion(absent, [series.header for series in layout.series])
        raise InputError(Fault(file, "", "", f"has no column {quoted(absent)}, which skip_columns names{hint}"))
    return replace(layout, series=[series for series in layout.series if not names(series) & skipped])
