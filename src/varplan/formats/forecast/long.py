"""Long tables, with a row for each zone or element in each period, as one series a name."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from varplan.formats.forecast.cells import MAX_FORECAST_CELLS, Cell
from varplan.formats.forecast.headers import (
    LOAD,
    PLACE_WORDS,
    is_issue_time,
    likely_loads,
    measure_kind,
    words_of,
)
from varplan.formats.forecast.layout import Layout, Series, is_moment
from varplan.formats.forecast.names import FAMILIES, NetworkNames, folded
from varplan.formats.forecast.numbers import is_gap, is_number, parse_numbers
from varplan.formats.forecast.options import ForecastFormat, setting
from varplan.formats.forecast.stamps import parse_stamp
from varplan.model.errors import Fault, InputError
from varplan.model.spelling import listed, quoted, suggestion

_SAMPLED_CELLS = 200
_REPEATED_SHARE = 0.1  # of the rows; a change of the clocks repeats fewer
_NUMBERED = re.compile(r"(ptid|id|(bus|node|zone|area|region|unit|gen|generator)(_?(id|i|no|num|number))?|.*_id)")


def label_of(cell: Cell) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def widened(layout: Layout, options: ForecastFormat, names: NetworkNames, file: str) -> Layout:
    """The layout with one row a period. A table that has that already comes back as it is."""
    if layout.row_a_day:
        return layout
    layout = _kept_rows(layout, options, file)
    stated = _column(layout, options.name_column, "name_column", file) if options.name_column else None
    labels = [series for series in layout.series if series is stated or _is_label(series)]
    for series in labels:
        _spell_alike(series, names)
    layout, labels = _latest_issue(layout, labels)
    periods = list(zip(layout.times, layout.dates or layout.times, strict=True))
    if any("" in period for period in periods):  # merged cells
        periods = _filled_down(periods)
    keys = _telling_columns(periods, labels, stated) or _lone_name(layout, labels, stated, options, names)
    if not keys:
        return layout
    return _pivoted(layout, periods, keys, labels, stated, options, file)


def _column(layout: Layout, header: str, key: str, file: str) -> Series:
    for series in layout.series:
        if folded(series.header) == folded(header):
            return series
    hint = suggestion(header, [series.header for series in layout.series])
    message = f"has no column {quoted(header)}, which {key} under [forecast_format] names{hint}"
    raise InputError(Fault(file, "", "", message))


def _with_rows(layout: Layout, kept: Sequence[int]) -> Layout:
    rows = [layout.rows[k] for k in kept]
    return replace(
        layout,
        times=[layout.times[k] for k in kept],
        dates=layout.dates and [layout.dates[k] for k in kept],
        rows=rows,
        series=[replace(series, cells=[series.cells[k] for k in kept], rows=rows) for series in layout.series],
    )


def _kept_rows(layout: Layout, options: ForecastFormat, file: str) -> Layout:
    # ERCOT publishes the forecasts of all its models, and marks the one that counts.
    in_use = {s.header: ("Y",) for s in layout.series if folded(s.header) == "inuseflag" and "Y" in s.cells}
    for header, wanted in (options.keep_rows or in_use).items():
        found = list(map(label_of, _column(layout, header, "keep_rows", file).cells))
        allowed = set(map(folded, wanted))
        if missing := allowed - set(map(folded, set(found))):
            name = next(name for name in wanted if folded(name) in missing)
            message = f"has no row {quoted(name)}, which keep_rows under [forecast_format] names"
            raise InputError(Fault(file, f"column {quoted(header)}", "", message + suggestion(name, set(found))))
        layout = _with_rows(layout, [k for k, label in enumerate(found) if folded(label) in allowed])
    return layout


def _is_label(series: Series) -> bool:
    sample = [cell for cell in series.cells[:_SAMPLED_CELLS] if not is_gap(cell)]
    if _NUMBERED.fullmatch(folded(series.header)) or (sample and words_of(series.header) & {"name"}):
        return True
    is_text = bool(sample) and sum(map(is_number, sample)) < len(sample) / 2
    return is_text and not is_moment(sample[0]) and measure_kind(series.header) != "on"


def _spell_alike(series: Series, names: NetworkNames) -> None:
    """EAST is East, unless the network tells the two apart."""
    first: dict[object, Cell] = {}
    spelling = {}
    for cell in dict.fromkeys(series.cells):
        label = label_of(cell)
        spelling[cell] = first.setdefault((folded(label), *(names.target(family, label) for family in FAMILIES)), cell)
    series.cells = [spelling[cell] for cell in series.cells]


def _filled_down(periods: list[tuple[Cell, Cell]]) -> list[tuple[Cell, Cell]]:
    filled = periods[:1]
    for time, day in periods[1:]:
        filled.append((filled[-1][0] if time == "" else time, filled[-1][1] if day == "" else day))
    return filled


def _latest_issue(layout: Layout, labels: list[Series]) -> tuple[Layout, list[Series]]:
    """An archive of forecasts holds each period once for every time that it was forecast."""
    issued = next((s for s in layout.series if is_issue_time(s.header) and s.cells and is_moment(s.cells[0])), None)
    if issued is None or len(set(issued.cells)) == 1:
        return layout, labels
    # Read as in the time column, day first and month first; the right order puts the issues closest together.
    readings = []
    for day_first in (True, False):
        stamps = {cell: parse_stamp(cell, day_first) for cell in set(issued.cells)}
        order = {
            c: s.day.toordinal() + s.clock.total_seconds() / 86_400
            for c, s in stamps.items()
            if s and s.day and s.clock is not None
        }
        if len(order) == len(stamps):
            readings.append(order)
    if not readings:
        return layout, labels
    order = min(readings, key=lambda reading: max(reading.values()) - min(reading.values()))
    keys = list(zip(layout.times, layout.dates or layout.times, *(series.cells for series in labels), strict=True))
    latest: dict[object, float] = {}
    for key, cell in zip(keys, issued.cells, strict=True):
        latest[key] = max(latest.get(key, 0.0), order[cell])
    kept = [k for k, key in enumerate(keys) if order[issued.cells[k]] == latest[key]]
    if len(kept) == len(keys):
        return layout, labels
    note = (
        f"of its forecasts for each period, the latest by {quoted(issued.header)} is read; else {setting('keep_rows')}"
    )
    fewer = replace(_with_rows(layout, kept), warnings=[*layout.warnings, note])
    return fewer, [new for old, new in zip(layout.series, fewer.series, strict=True) if old in labels]


def _telling_columns(periods: list[tuple[Cell, Cell]], labels: list[Series], stated: Series | None) -> list[Series]:
    """The fewest columns whose names tell apart the rows of one period."""

    def repeats(columns: Sequence[Series]) -> int:
        return len(periods) - len(set(zip(periods, *(series.cells for series in columns), strict=True)))

    # A remark, or the EDT and EST of a repeated hour, tells rows apart without naming a series.
    labels = [s for s in labels if s is stated or not words_of(s.header) & {"time", "timezone", "tz", "dst", "dstflag"}]
    fewest = repeats(labels)
    if repeats([]) - fewest <= _REPEATED_SHARE * len(periods):
        return []
    keys = sorted(
        labels, key=lambda s: (s is stated, bool(words_of(s.header) & PLACE_WORDS), not is_number(s.cells[0]))
    )
    for series in list(keys):
        if series is not stated and repeats([other for other in keys if other is not series]) == fewest:
            keys.remove(series)
    return [series for series in labels if series in keys]


def _lone_name(
    layout: Layout, labels: list[Series], stated: Series | None, options: ForecastFormat, names: NetworkNames
) -> list[Series]:
    """A table of one area or element has no period twice, but it is not the whole network's."""
    if stated is not None:
        return [stated]
    if names.network is None or LOAD in (*options.columns, *options.base_mw, *options.units):
        return []
    for series in layout.series:
        if folded(series.header) == LOAD and not (parse_numbers(series.cells, options.decimal, ".").values > 2).any():
            return []  # multipliers
    everything = sum(load.follows_load for load in names.network.loads)
    for series in labels:
        if words_of(series.header) & PLACE_WORDS and len(set(series.cells)) == 1:
            targets = ((family, names.bare_target(family, label_of(series.cells[0]))) for family in FAMILIES)
            found = [(family, target) for family, target in targets if target]
            if found and all(family == "gen" or len(names.loads(family, key)) < everything for family, key in found):
                return [series]
    return []


def _pivoted(
    layout: Layout,
    periods: list[tuple[Cell, Cell]],
    keys: list[Series],
    labels: list[Series],
    stated: Series | None,
    options: ForecastFormat,
    file: str,
) -> Layout:
    row_names = [" ".join(map(label_of, cells)) for cells in zip(*(series.cells for series in keys), strict=True)]
    uses: Counter[object] = Counter()
    first_rows: dict[object, int] = {}
    by_name: dict[str, dict[object, int]] = {}
    for k, (period, name) in enumerate(zip(periods, row_names, strict=True)):
        uses[period, name] += 1  # twice where clocks go back
        first_rows.setdefault((period, uses[period, name]), k)
        by_name.setdefault(name, {})[period, uses[period, name]] = k
    values = [s for s in layout.series if s not in labels and not (s.cells and is_moment(s.cells[0]))]
    if len(first_rows) * len(by_name) * max(len(values), 1) > MAX_FORECAST_CELLS:
        message = f"with a value for each name in each period it is over the limit of {MAX_FORECAST_CELLS:,} cells"
        raise InputError(Fault(file, "", "", message))
    if len(values) > 1:  # an id, or a capacity, is the same in all rows of a name
        values = [
            s for s in values if measure_kind(s.header) or len(set(zip(row_names, s.cells, strict=True))) > len(by_name)
        ] or values
    main = _main_measure(values, options)

    firsts = list(first_rows.values())
    rows = [layout.rows[k] for k in firsts]
    naming = (
        [stated] if stated else [s for s in labels if len(set(zip(row_names, s.cells, strict=True))) == len(by_name)]
    )
    series = []
    for measure in values:
        is_common = len(set(zip(periods, measure.cells, strict=True))) <= len(first_rows) and len(by_name) > 1
        if is_common and measure is not main and not measure_kind(measure.header):  # such as a price
            series.append(replace(measure, cells=[measure.cells[k] for k in firsts], rows=rows))
            continue
        for name, places in by_name.items():
            at, first = [places.get(period) for period in first_rows], next(iter(places.values()))
            series.append(
                Series(
                    name if measure is main else f"{name} {measure.header}",
                    ["" if k is None else measure.cells[k] for k in at],
                    [row if k is None else layout.rows[k] for row, k in zip(rows, at, strict=True)],
                    measure.unit,
                    {column.header: label_of(column.cells[first]) for column in naming},
                    measure.header,
                    measure is main,
                )
            )
    if not series:
        message = f"has a row for each of {listed(map(quoted, by_name))}, but no column of values"
        raise InputError(Fault(file, "", "", message))
    times, dates = [periods[k][0] for k in firsts], layout.dates and [periods[k][1] for k in firsts]
    return replace(layout, times=times, dates=dates, rows=rows, series=series, keys=[key.header for key in keys])


def _main_measure(values: list[Series], options: ForecastFormat) -> Series | None:
    """The column of active power, whose series go by the rows' names alone."""
    stated = [series for series in values if folded(series.header) == folded(options.columns.get(LOAD, "\n?"))]
    loads = likely_loads([series.header for series in values if measure_kind(series.header) != "q"])
    for found in (
        stated,
        values,
        [series for series in values if series.header in loads],
        [series for series in values if measure_kind(series.header) == "p"],
    ):
        if len(found) == 1:
            return found[0]
    return None
