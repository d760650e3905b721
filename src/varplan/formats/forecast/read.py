"""Reading a forecast, with every fault of its times and its columns at once."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from varplan.formats.files import PathLike
from varplan.formats.forecast.cells import Sheet, frame_sheet, read_sheets
from varplan.formats.forecast.headers import (
    ADDRESSED,
    LOAD,
    LOSS_PRICE,
    TIME_WORDS,
    Heading,
    Vocabulary,
    folded,
    header_word,
    is_reserved,
    likely_loads,
)
from varplan.formats.forecast.layout import Layout, Series, find_layout
from varplan.formats.forecast.numbered import UnclearTime
from varplan.formats.forecast.numbers import evident_decimal, is_number, parse_numbers
from varplan.formats.forecast.options import ForecastFormat, Horizon, setting
from varplan.formats.forecast.timeline import Timeline, build_timeline
from varplan.formats.forecast.units import parse_unit
from varplan.formats.forecast.values import UnusableColumn, as_multiplier, cell_problems, period_values
from varplan.formats.study_tables import read_table
from varplan.model.arrays import Floats
from varplan.model.errors import Fault, InputError
from varplan.model.forecast import LOAD_P, Forecast
from varplan.model.network import Network
from varplan.model.spelling import nearest, quoted, suggestion

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED = 8  # in one warning
_SAMPLED_CELLS = 2_000  # of each column, for the file's decimal sign


@dataclass(frozen=True)
class Uses:
    """What the study takes from its forecast."""

    network: Network | None = None
    profiles: Mapping[str, bool] | None = None  # whether each must be a multiplier; None without a study
    is_update: bool = False  # then it may lack some of the study's days and columns


def read_forecast(
    source: "PathLike | pd.DataFrame",
    *,
    network: Network | None = None,
    day: date | str | None = None,
    days: int | None = None,
    **forecast_format: Any,
) -> Forecast:
    """Reads a CSV or XLSX file, or a DataFrame with a time index.

    `day` and `days` are the study file's keys, and further keywords those of its `[forecast_format]` table.
    With `network`, a total in MW becomes a multiplier of its load, and headers may spell its ids in any case.
    """
    horizon, faults = read_table(Horizon, {"day": day, "days": days}, "", "read_forecast")
    options, more = read_table(ForecastFormat, forecast_format, "", "read_forecast")
    if faults or more:
        raise InputError([*faults, *more])
    return read_forecast_for(source, options, horizon, Uses(network))


def read_forecast_for(source: Any, options: ForecastFormat, horizon: Horizon, uses: Uses) -> Forecast:
    sheets: list[Sheet]
    if isinstance(source, str | os.PathLike):
        file, sheets = os.fspath(source), read_sheets(source, options)
    elif hasattr(source, "index") and hasattr(source, "notna"):
        file, sheets = "forecast", [frame_sheet(source, "forecast")]
    else:
        raise InputError(Fault("forecast", "", "", f"must be a path or a DataFrame, not {type(source).__name__}"))
    layout = find_layout(sheets, options, file)
    reader = _ColumnReader(file, layout, options, uses)
    timeline = None
    try:
        timeline = build_timeline(layout, options, horizon, must_cover=not uses.is_update)
    except UnclearTime as error:
        reader.faults.append(Fault(file, _label(layout.time_header or "time"), "", str(error)))
    columns = reader.columns(timeline)
    if timeline is None or reader.faults:
        raise InputError(reader.faults)
    notes = (*layout.warnings, *timeline.warnings, *reader.warnings)
    warnings = tuple(f"{Path(file).name}: {note}" for note in notes)
    return Forecast(timeline.time, timeline.hours[timeline.chosen], columns, file, warnings)


def _label(header: str) -> str:
    return f"column {quoted(header)}"


@dataclass
class _ColumnReader:
    file: str
    layout: Layout
    options: ForecastFormat
    uses: Uses
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def columns(self, timeline: Timeline | None) -> dict[str, Floats]:
        """A fault in a column that nothing is known to use only leaves that column out."""
        profiles = self.uses.profiles or {}
        usual = evident_decimal(chain.from_iterable(series.cells[:_SAMPLED_CELLS] for series in self.layout.series))
        usual = usual or ("." if self.layout.delimiter != ";" and not self._has_commas() else None)
        columns, unused = {}, []
        for heading, series in self._named_series():
            name = heading.name
            needed = is_reserved(name) or name in profiles or self._stated(self.options.columns, name) is not None
            if not needed and header_word(series.header) in TIME_WORDS:
                continue
            try:
                if (values := self._values(heading, series, usual, timeline, needed)) is not None:
                    columns[name] = values
            except UnusableColumn as error:
                if needed:
                    self.faults += [Fault(self.file, _label(series.header), "", reason) for reason in error.args]
                elif self.uses.profiles is None:
                    self.warnings.append(f"{_label(series.header)} is left out: {error.args[0]}")
                    continue
            if not is_reserved(name) and name not in profiles:
                unused.append(name)
        self._warn_of_unused(unused, columns)
        return columns

    def _has_commas(self) -> bool:
        cells = chain.from_iterable(series.cells for series in self.layout.series)
        return any(isinstance(cell, str) and "," in cell and is_number(cell) for cell in cells)

    def _named_series(self) -> list[tuple[Heading, Series]]:
        options, profiles = self.options, self.uses.profiles or {}
        renamed = {folded(header): name for name, header in options.columns.items() if name not in ("time", "date")}
        vocabulary = Vocabulary(self.uses.network, profiles.keys(), renamed)
        named = [(vocabulary.heading(series.header), series) for series in self.layout.series]
        names = [heading.name for heading, _ in named]
        if LOAD not in options.columns and not any(name == LOAD or name.startswith(LOAD_P) for name in names):
            numeric = [h.name for h, s in named if h.name not in profiles and any(map(is_number, s.cells))]
            likely = likely_loads(numeric)
            if len(likely) == 1:
                k = names.index(likely[0])
                named[k], names[k] = (Heading(LOAD, named[k][0].units), named[k][1]), LOAD
                self.warnings.append(f"{_label(named[k][1].header)} is read as load; else {setting('columns.load')}")
            elif likely and self.uses.profiles is not None:
                listed = ", ".join(map(quoted, likely[:_MOST_NAMED]))
                self.faults.append(
                    Fault(self.file, "", "", f"{listed} may each be the load; {setting('columns.load')}")
                )

        known = set(map(folded, names))
        headers = [series.header for series in self.layout.series]
        for key, stated in (("columns", options.columns), ("units", options.units), ("base_mw", options.base_mw)):
            for name in () if self.uses.is_update else (name for name in stated if name not in ("time", "date")):
                if folded(vocabulary.heading(name).name) not in known and folded(name) not in known:
                    wanted = options.columns[name] if key == "columns" else name
                    message = f"has no column {quoted(wanted)}, which {key} under [forecast_format] names"
                    self.faults.append(Fault(self.file, "", "", message + suggestion(wanted, headers)))

        unique: dict[str, tuple[Heading, Series]] = {}
        for heading, series in named:
            _, first = unique.setdefault(heading.name, (heading, series))
            if first is not series and (is_reserved(heading.name) or heading.name in profiles):
                message = f"gives {heading.name} again, after {_label(first.header)}; rename or remove one"
                self.faults.append(Fault(self.file, _label(series.header), "", message))
        return list(unique.values())

    def _values(
        self, heading: Heading, series: Series, usual_decimal: str | None, timeline: Timeline | None, needed: bool
    ) -> Floats | None:
        name, options, network = heading.name, self.options, self.uses.network
        numbers = parse_numbers(series.cells, options.decimal, usual_decimal)
        if timeline is None:
            if problems := cell_problems(series, numbers, np.ones(len(series.cells), bool)):
                raise UnusableColumn(*problems)
            return None
        stated = parse_unit(self._stated(options.units, name) or "")
        units = [stated] if stated else [*heading.units, *filter(None, [parse_unit(series.unit)])]
        column = period_values(name, series, numbers, units, timeline, options)
        base_mw = self._stated(options.base_mw, name)
        saved_mw = sum(load.p_mw for load in network.loads if load.follows_load) if network else None
        if name == LOAD or base_mw is not None or (self.uses.profiles or {}).get(name):
            is_ratio = numbers.has_percent_signs or any(unit.kind == "ratio" for unit in units)
            column = as_multiplier(name, column, is_ratio, base_mw, saved_mw)
        if needed or self.uses.profiles is None:
            self.warnings += [f"{_label(series.header)} {warning}" for warning in column.warnings]
        if saved_mw and name.startswith(LOAD_P) and (peak := np.abs(column.values).max()) > 10 * abs(saved_mw):
            size = f"reaches {peak:.6g} MW, though the whole network's load is {saved_mw:.6g} MW"
            self.warnings.append(f"{_label(series.header)} {size}; if it is in kW, write load_p_kw in its header")
        return column.values

    @staticmethod
    def _stated(table: Mapping[str, Any], name: str) -> Any:
        return table.get(name) or next((value for key, value in table.items() if folded(key) == folded(name)), None)

    def _warn_of_unused(self, unused: list[str], columns: Mapping[str, Floats]) -> None:
        others = []
        for name in unused:
            prefix, colon, target = name.partition(":")
            meant = nearest(prefix, ADDRESSED if colon else {LOAD, LOSS_PRICE} - columns.keys(), cutoff=0.62)
            if meant and len(self.warnings) < 10 * _MOST_NAMED:
                self.warnings.append(f"{_label(name)} is not used; did you mean {quoted(meant + colon + target)}?")
            else:
                others.append(quoted(name))
        if others and self.uses.profiles is not None:
            more = f" and {len(others) - _MOST_NAMED} more" if len(others) > _MOST_NAMED else ""
            note = f"nothing uses the column{'s' * (len(others) > 1)} {', '.join(others[:_MOST_NAMED])}{more}"
            if not any(name == LOAD or name.startswith(LOAD_P) for name in columns):
                note += f"; loads stay as saved, unless you {setting('columns.load')}"
            self.warnings.append(note)
