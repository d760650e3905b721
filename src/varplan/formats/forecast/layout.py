"""Finding the table on a sheet: a row a period, or a row a day."""

import re
from dataclasses import dataclass, field

from varplan.formats.forecast.cells import Cell, Sheet
from varplan.formats.forecast.headers import (
    DATE_WORDS,
    HOUR_WORDS,
    LOAD,
    TIME_WORDS,
    header_word,
    is_issue_time,
    marks_end,
    words_of,
)
from varplan.formats.forecast.names import folded
from varplan.formats.forecast.numbers import is_gap, is_number
from varplan.formats.forecast.options import ForecastFormat, setting
from varplan.formats.forecast.stamps import any_stamp
from varplan.formats.forecast.units import parse_unit
from varplan.model.errors import Fault, InputError
from varplan.model.spelling import quoted

_HEADER_DEPTH = 100  # rows searched
_FEWEST_SLOTS = 23
_AMERICAN = {"ept", "edt", "cdt", "pdt", "pst", "ptid", "nyiso", "ercot", "dstflag"}  # zones and operators
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|avg|mean|max|min)(imum)?\b.*|合计|总计|平均.*", re.I)
_STATED_UNIT = re.compile(r"(?:units?|einheit|单位)\s*[:=]?\s*([^\s,;)]+)|[(\[]([^()\[\]]+)[)\]]", re.IGNORECASE)

Rows = list[tuple[int, list[Cell]]]


@dataclass(eq=False)
class Series:
    header: str
    cells: list[Cell]
    rows: list[int]  # of each cell, in the file
    unit: str = ""  # from outside the header
    labels: dict[str, str] = field(default_factory=dict)  # in a long table: by header, what its rows are called
    measure: str = ""  # in a long table: the header of its values
    is_main: bool = True  # False for a long table's further columns of values


@dataclass
class Layout:
    """One entry a period in every list."""

    time_header: str
    times: list[Cell]
    dates: list[Cell] | None  # where they have a column of their own
    rows: list[int]
    series: list[Series]
    row_a_day: bool = False
    delimiter: str = ""
    warnings: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)  # of a long table: the headers that tell its rows apart
    is_american: bool = False  # then its dates start with the month


def find_layout(sheets: list[Sheet], options: ForecastFormat, file: str) -> Layout:
    found = [(sheet, layout) for sheet in sheets if (layout := _sheet_layout(sheet, options, file))]
    if len(found) > 1:
        names = [quoted(sheet.name) for sheet, _ in found]
        message = f"the sheets {', '.join(names)} each hold a forecast; {setting(f'sheet = {names[0]}')}"
    elif found:
        found[0][1].delimiter = found[0][0].delimiter
        return found[0][1]
    elif not any(sheet.rows for sheet in sheets):
        message = "is empty"
    elif all(len(sheet.rows) <= 1 for sheet in sheets):
        message = "has no rows below its header"
    else:
        example = setting('columns.time = "HEADER"')
        message = f'has no header with a "time" column above dates or times; add one, or {example}'
    raise InputError(Fault(file, "", "", message))


def _sheet_layout(sheet: Sheet, options: ForecastFormat, file: str) -> Layout | None:
    rows = [row for row in sheet.rows if not (len(row[1]) == 1 and str(row[1][0]).startswith(("```", "# ")))]
    rows = _market_report_table(rows)
    unnamed = None
    for at, (_, header) in enumerate(rows[:_HEADER_DEPTH]):
        below = rows[at + 1 : at + 6]
        if slots := _slot_columns(header, below):
            return _row_a_day(rows[:at], header, rows[at + 1 :], slots, file)
        if any(is_moment(cell) for cell in header):
            if unnamed and any(map(is_number, header)):
                break
            continue
        time, day = _time_columns(header, below, options)
        if time is not None:
            return _row_a_period(header, rows[at + 1 :], time, day, file)
        moments = [k for k, cell in enumerate(below[0][1]) if is_moment(cell)] if below else []
        if moments and "time" not in options.columns and any(map(is_number, below[0][1])):
            unnamed = at, moments
    if unnamed is None:
        return None
    at, moments = unnamed
    stamps = {k: stamp for k in moments if (stamp := any_stamp(rows[at + 1][1][k]))}
    clocks = [k for k, stamp in stamps.items() if stamp.clock is not None]
    time = min(clocks, key=lambda k: _remoteness(str(_at(rows[at][1], k))), default=moments[0])
    day = next((k for k, stamp in stamps.items() if stamp.day and not stamps[time].day), None)
    return _row_a_period(rows[at][1], rows[at + 1 :], time, day, file)


def _market_report_table(rows: Rows) -> Rows:
    """AEMO's reports mark each row as a comment, a header or data, and name its table in three more cells."""
    if not rows or rows[0][1][0] != "C" or any(cells[0] not in ("C", "I", "D") for _, cells in rows):
        return rows
    headers = [cells for _, cells in rows if cells[0] == "I"]
    table = next((cells[1:4] for cells in headers if len(headers) == 1 or "DEMAND" in " ".join(map(str, cells))), None)
    return [(number, cells[4:]) for number, cells in rows if cells[1:4] == table and cells[4:]] or rows


def _remoteness(header: str) -> tuple[bool, bool, bool]:
    """Among several columns of times, the period's start on the local clock comes first."""
    return is_issue_time(header), bool(words_of(header) & {"utc", "gmt"}), marks_end(header)


def is_moment(cell: Cell) -> bool:
    """Evidently a date or a time, as a bare number is not."""
    return not is_number(cell) and (stamp := any_stamp(cell)) is not None and stamp.number is None


def _at(cells: list[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else ""


def _time_columns(header: list[Cell], below: Rows, options: ForecastFormat) -> tuple[int | None, int | None]:
    """The columns of the time and, if it stands apart, of the date."""
    words = [header_word(str(cell)) for cell in header]

    def first(key: str, known: tuple[str, ...]) -> int | None:
        named = [k for k, cell in enumerate(header) if folded(str(cell)) == folded(options.columns.get(key, "\n?"))]
        if not named and (key not in options.columns or key in words):
            named = sorted((k for k, word in enumerate(words) if word in known), key=lambda k: known.index(words[k]))
        return next((k for k in named if any(_may_be(key, _at(cells, k)) for _, cells in below)), None)

    time, day = first("time", TIME_WORDS), first("date", DATE_WORDS)
    if time is None and day is not None and "time" not in options.columns:
        clocks = (k for _, cells in below[:1] for k, cell in enumerate(cells) if k != day and is_moment(cell))
        has_clocks = any((stamp := any_stamp(_at(cells, day))) and stamp.clock for _, cells in below)
        time = day if has_clocks else next(clocks, day)
    # In "Date, 2026-06-15" above "Unit, 5", or a header's upper row, the real header is still to come.
    for _, cells in below[:2]:
        if any(header_word(str(cell)) in TIME_WORDS for cell in cells) and not any(map(is_moment, cells)):
            return None, None
        if time is not None and any_stamp(_at(cells, time)):
            break
    return time, None if day == time else day


def _may_be(key: str, cell: Cell) -> bool:
    stamp = any_stamp(cell)
    return stamp is not None and (key == "time" or stamp.day is not None)


def _row_a_period(header: list[Cell], below: Rows, time: int, day: int | None, file: str) -> Layout:
    names = [str(cell) for cell in header]
    units: dict[int, str] = {}
    while not any_stamp(_at(below[0][1], time)) and not any(map(is_number, below[0][1])):
        for k, cell in enumerate(below.pop(0)[1]):
            names += [""] * (k + 1 - len(names))
            if parse_unit(str(cell)):
                units[k] = cell
            elif not names[k] and not is_gap(cell):
                names[k] = str(cell)
    body, warnings = _without_notes(below, header, time)
    if long := next((number for number, cells in body if len(cells) > len(names) and is_number(cells[-1])), None):
        message = "has more values than the header has names; a number with a decimal comma needs quotes"
        raise InputError(Fault(file, f"row {long}", "", message))

    rows = [number for number, _ in body]
    columns = [[_at(cells, k) for _, cells in body] for k in range(len(names))]
    words = {header_word(name): k for k, name in enumerate(names)}
    times, dates, taken = columns[time], None if day is None else columns[day], {time, day}
    if day is None and {"year", "month", "day"} <= words.keys():
        parts = [words[word] for word in ("year", "month", "day")]
        dates = ["-".join(map(str, cells)) for cells in zip(*(columns[k] for k in parts), strict=True)]
        taken.update(parts)
    if "minute" in words and header_word(names[time]) in HOUR_WORDS:
        times = [f"{hour}:{minute!s:0>2}" for hour, minute in zip(times, columns[words["minute"]], strict=True)]
        taken.add(words["minute"])
    series = [
        Series(name or f"column {k + 1}", columns[k], rows, units.get(k, ""))
        for k, name in enumerate(names)
        if k not in taken and (name or any(cell != "" for cell in columns[k]))
    ]
    remarks = {word for text in (*names, *(body[0][1] if body else ())) for word in words_of(str(text))}
    return Layout(names[time], times, dates, rows, series, warnings=warnings, is_american=bool(remarks & _AMERICAN))


def _without_notes(rows: Rows, header: list[Cell], column: int) -> tuple[Rows, list[str]]:
    """Leaves out repeated headers, totals, and notes without a number."""
    body, warnings = [], []
    for number, cells in rows:
        cell = _at(cells, column)
        if not isinstance(cell, str) or cell[:1].isdecimal() or any_stamp(cell):
            body.append((number, cells))
        elif label := next((c for c in cells if isinstance(c, str) and _SUMMARY.fullmatch(c)), None):
            if cells != header:
                warnings.append(f"row {number} ({quoted(label)}) is not a period, and is left out")
        elif cells != header and any(map(is_number, cells)):
            body.append((number, cells))
    return body, warnings[:5]


def _dated_columns(header: list[Cell], below: Rows) -> list[int]:
    """Dates with times that end a header, above numbers and beside names. Even a few of them are periods."""
    first = len(header)
    while first and is_moment(cell := header[first - 1]) and (stamp := any_stamp(cell)) and stamp.day:
        if stamp.clock is None:
            return []
        first -= 1
    if not below or len(header) - first < 2 or any(map(is_moment, (*header[:first], *below[0][1]))):
        return []
    columns = list(range(first, len(header)))
    return columns if all(is_number(_at(below[0][1], k)) for k in columns) else []


def _slot_columns(header: list[Cell], below: Rows) -> list[int]:
    """The columns of a header that runs through the day, like 00:15, 00:30, ... or 1, 2, ..."""
    if dated := _dated_columns(header, below):
        return dated
    if len(header) < _FEWEST_SLOTS or not below:
        return []
    stamps = {k: stamp for k, cell in enumerate(header) if (stamp := any_stamp(cell))}
    clocks = [k for k, stamp in stamps.items() if stamp.clock is not None and not is_number(header[k])]
    if len(clocks) >= _FEWEST_SLOTS:
        return clocks
    numbers = {k: stamp.number for k, stamp in stamps.items() if stamp.number is not None}
    values = list(numbers.values())
    named_time = any(header_word(str(cell)) in TIME_WORDS for cell in header)
    if len(values) < _FEWEST_SLOTS or values != sorted(set(values)) or values[0] > 100 or any(map(is_moment, header)):
        return []
    # Under "time, 1, 2, ..." stand periods of numbered buses, not days.
    firsts = [stamp for _, cells in below for cell in cells[: min(numbers)] if (stamp := any_stamp(cell))]
    return [] if named_time and any(stamp.clock for stamp in firsts) else list(numbers)


def _row_a_day(above: Rows, header: list[Cell], below: Rows, slots: list[int], file: str) -> Layout | None:
    labels = [k for k in range(slots[0]) if k not in slots]
    dated = [k for k in labels if any(_may_be("date", _at(cells, k)) for _, cells in below[:5])]
    evident = [k for k in dated if header_word(str(header[k])) in DATE_WORDS or is_moment(_at(below[0][1], k))]
    day = next(iter(evident or dated), None)
    body, warnings = _without_notes(below, header, day or 0)
    body = [row for row in body if not all(is_gap(_at(row[1], k)) for k in slots) or day is not None]
    if not body:
        return None
    by_day: dict[Cell, Rows] = {}
    key: Cell = ""
    for row in body:
        key = key if day is None else _at(row[1], day) or key
        by_day.setdefault(key, []).append(row)
    unit_columns = [k for k in labels if parse_unit(str(_at(body[0][1], k)))]
    labels = [k for k in labels if k != day and k not in unit_columns]
    naming = [k for k in labels if any(len({_at(cells, k) for _, cells in rows}) > 1 for rows in by_day.values())]
    naming = naming or [k for k in labels if str(_at(body[0][1], k)).casefold().startswith((LOAD, "gen_", "loss_"))][:1]
    remarks = [str(cell) for _, cells in above for cell in (*cells, " ".join(map(str, cells)))]
    stated = [a or b for text in remarks for a, b in _STATED_UNIT.findall(text[:500]) if parse_unit(a or b)]

    if len(by_day) * len(slots) * max(map(len, by_day.values())) > 100 * len(body) * len(slots):
        raise InputError(Fault(file, "", "", "its days do not have the same rows"))
    series: dict[str, Series] = {}
    count = len(by_day) * len(slots)
    day_rows = [rows[0][0] for rows in by_day.values() for _ in slots]
    for place, rows in enumerate(by_day.values()):
        seen: dict[str, int] = {}
        for number, cells in rows:
            name = " ".join(str(_at(cells, k)) for k in naming) or LOAD
            if seen.setdefault(name, number) != number:
                raise InputError(Fault(file, f"row {number}", "", f"repeats the day and the name of row {seen[name]}"))
            if name not in series:
                unit = next(iter([*(str(_at(cells, k)) for k in unit_columns), *stated]), "")
                series[name] = Series(name, [""] * count, list(day_rows), unit)
            span = slice(place * len(slots), (place + 1) * len(slots))
            series[name].cells[span], series[name].rows[span] = [_at(cells, k) for k in slots], [number] * len(slots)
    times = [header[k] for k in slots] * len(by_day)
    dates = None if day is None else [key for key in by_day for _ in slots]
    return Layout("", times, dates, day_rows, list(series.values()), row_a_day=True, warnings=warnings)
