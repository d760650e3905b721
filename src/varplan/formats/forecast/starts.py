"""From the cells of the time column to each row's start on the local clock."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta, timezone
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

from varplan.formats.forecast.cells import Cell
from varplan.formats.forecast.clock_changes import clock_jump, common_zones, day_length
from varplan.formats.forecast.headers import marks_end
from varplan.formats.forecast.layout import Layout
from varplan.formats.forecast.numbered import UnclearTime, as_clocks, period_starts
from varplan.formats.forecast.numbers import is_gap
from varplan.formats.forecast.options import ForecastFormat, setting
from varplan.formats.forecast.stamps import DAY, HOUR, Stamp, parse_stamp
from varplan.model.spelling import quoted

UNDATED = date(2000, 1, 1)
READ_AS_ENDS = "each time is read as its period's end"
_ZERO = timedelta()


@dataclass
class Starts:
    """Oldest first, as far as the file has an order."""

    places: list[int]  # in the layout's lists
    moments: list[datetime]
    lengths: list[timedelta | None]  # where the file states them
    warnings: list[str] = field(default_factory=list)
    were_ends: bool = False  # then the hour that repeats does not tell the time zone


def row_starts(layout: Layout, options: ForecastFormat, day: date | None) -> Starts:
    places, stamps, warnings = _stamps(layout, options, day)
    if _newest_first(stamps):
        places, stamps = places[::-1], stamps[::-1]
    is_dated = stamps[0].day is not None
    stamps = _midnight_as_24(stamps) if is_dated or layout.row_a_day else _run_on(stamps, options)
    if not is_dated and day is None:
        warnings.append(f"it has no dates, so it is taken to start on {UNDATED}; set day in the study")
    offsets = _offsets(stamps, layout.time_header, options)
    moments = [
        datetime.combine(s.day or day or UNDATED, time(), None if offset is None else timezone(offset))
        + (s.clock or _ZERO)
        for s, offset in zip(stamps, offsets, strict=True)
    ]
    starts = Starts(places, moments, [stamp.length for stamp in stamps], warnings)
    if all(stamp.length is not None for stamp in stamps):
        return starts

    clocks = {stamp.clock for stamp in stamps}
    ends_at_24 = stamps[-1].clock == DAY
    marks = options.time_marks or ("end" if marks_end(layout.time_header) and clocks != {None} else None)
    if marks is None and is_dated and not ends_at_24 and _fills_days_as_ends(moments):
        marks = "end"
        example = setting('time_marks = "start"')
        warnings.append(f"it runs from {min(moments):%H:%M} to 00:00, so {READ_AS_ENDS}; else {example}")
    if marks is None and ends_at_24 and _ZERO not in clocks and len(clocks) > 1:
        marks = "end"
        example = setting('time_marks = "start"')
        warnings.append(f"its days end with 24:00, so {READ_AS_ENDS}; else {example}")
    if marks == "end":
        return _from_ends(starts, options)
    if ends_at_24 and _ZERO in clocks and (is_dated or len(stamps) > 1):
        uses = Counter(moments)
        kept = [k for k, s in enumerate(stamps[:-1]) if s.clock != DAY or uses[moments[k]] == 1]
        warnings.append("its value at 24:00 only closes the day, and is left out")
        return Starts([places[k] for k in kept], [moments[k] for k in kept], [None] * len(kept), warnings)
    return starts


def _fills_days_as_ends(moments: list[datetime]) -> bool:
    """Whether the times begin one period after a midnight and end on a later one."""
    if len(moments) < 4:
        return False
    first, second, *_, last = sorted(moments)
    return (
        last.time() == time() and second - first == first - datetime.combine(first.date(), time(), first.tzinfo) > _ZERO
    )


def _stamps(layout: Layout, options: ForecastFormat, day: date | None) -> tuple[list[int], list[Stamp], list[str]]:
    """Each row's date, if any, and clock time."""
    if layout.is_american and options.day_first is None and _may_be_month_first(layout, day):
        options = options.model_copy(update={"day_first": False})
    stamps = _parse_column(layout.times, layout.rows, options, day)
    if layout.dates is not None and any(stamp.day is None for stamp in stamps):
        # A merged cell holds its date in the first row only.
        filled: list[Cell] = list(accumulate(layout.dates, lambda above, cell: above if cell == "" else cell))
        dates = _parse_column(filled, layout.rows, options, day)
        if (k := next((k for k, stamp in enumerate(dates) if stamp.day is None), None)) is not None:
            raise UnclearTime(f"{quoted(filled[k])} in row {layout.rows[k]} is not a date")
        stamps = [stamp._replace(day=stamp.day or dated.day) for stamp, dated in zip(stamps, dates, strict=True)]
    if (k := next((k for k, s in enumerate(stamps) if (s.day is None) != (stamps[0].day is None)), None)) is not None:
        pair = (
            f"{quoted(layout.times[0])} in row {layout.rows[0]} and {quoted(layout.times[k])} in row {layout.rows[k]}"
        )
        raise UnclearTime(f"of {pair}, only one has a date")

    places = list(range(len(stamps)))
    numbers = [stamp.number for stamp in stamps if stamp.number is not None]
    if len(numbers) < len(stamps):
        return places, [_lone_number_as_clock(s, row) for s, row in zip(stamps, layout.rows, strict=True)], []
    if clocks := as_clocks(numbers, layout.time_header):
        return places, [Stamp(stamp.day, clock) for stamp, clock in zip(stamps, clocks, strict=True)], []
    places = _without_spare_slots(layout, stamps, options)
    days = [stamps[k].day for k in places]
    if days[0] is None and day is not None and len(set(numbers)) == len(numbers):
        days = [day] * len(places) if len(places) in (23, 25) else days
    return places, *period_starts([numbers[k] for k in places], days, layout.time_header, options)


def _may_be_month_first(layout: Layout, day: date | None) -> bool:
    """A spreadsheet elsewhere may have saved an American file in its own way."""
    stamps = [parse_stamp(cell, day_first=False) for cell in {*(layout.dates or layout.times)}]
    days = {stamp.day for stamp in stamps if stamp and stamp.day and stamp.date_sign == "/"}
    is_covered = bool(days) and (day is None or day in days)
    return None not in stamps and is_covered and (max(days) - min(days)).days < len(days)


def _parse_column(cells: list[Cell], rows: list[int], options: ForecastFormat, day: date | None) -> list[Stamp]:
    def parsed(day_first: bool) -> list[Stamp | None]:
        # Text repeats in a column of dates; other cells may be equal and yet differ in offset.
        known = {cell: parse_stamp(cell, day_first) for cell in set(cells) if isinstance(cell, str)}
        return [known[cell] if isinstance(cell, str) else parse_stamp(cell) for cell in cells]

    stamps = parsed(options.day_first is not False)
    signs = {stamp.date_sign for stamp in stamps if stamp}
    if options.day_first is None and (None in stamps or signs - {"", "."}):
        if "?" in signs:
            raise UnclearTime(
                f"{quoted(cells[0])} may start with the year or the day; write all four digits of the year"
            )
        other = parsed(False)
        if other.count(None) < stamps.count(None):
            stamps = other
        elif None not in other and None not in stamps and other != stamps:
            k = next(k for k in range(len(cells)) if other[k] != stamps[k])
            stamps = _likelier_order(stamps, other, day, f"{quoted(cells[k])} in row {rows[k]}")
    if bad := [k for k, stamp in enumerate(stamps) if stamp is None]:
        more = f", nor are {len(bad) - 1} more" if len(bad) > 1 else ""
        cell = "the empty cell" if cells[bad[0]] == "" else quoted(cells[bad[0]])
        raise UnclearTime(f"{cell} in row {rows[bad[0]]} is not a time like 2026-06-15T13:00{more}")
    return _dashes_as_ranges([stamp for stamp in stamps if stamp])


def _likelier_order(
    day_first: list[Stamp | None], month_first: list[Stamp | None], day: date | None, example: str
) -> list[Stamp | None]:
    """The reading in which days follow one another, or else the one that has the study's day."""
    readings = [(r, {stamp.day for stamp in r if stamp and stamp.day}) for r in (day_first, month_first)]
    unbroken = [(r, days) for r, days in readings if (max(days) - min(days)).days < len(days)]
    for fitting in (unbroken, [(r, days) for r, days in unbroken or readings if day in days]):
        if len(fitting) == 1:
            return fitting[0][0]
    raise UnclearTime(f"{example} may start with the day or the month; {setting('day_first = true or false')}")


def _dashes_as_ranges(stamps: list[Stamp]) -> list[Stamp]:
    """In "2026-06-15 13:00-14:00" an end looks like an offset, but no zone has so many."""
    offsets = {stamp.offset for stamp in stamps}
    if len(offsets) <= 2 or any(offset is None or offset > _ZERO for offset in offsets):
        return stamps
    return [s._replace(offset=None, length=(-(s.offset or _ZERO) - (s.clock or _ZERO)) % DAY) for s in stamps]


def _lone_number_as_clock(stamp: Stamp, row: int) -> Stamp:
    """A spreadsheet may show midnight as 0 or 1 among its times."""
    if stamp.number is None:
        return stamp
    if stamp.number not in (0, 1):
        raise UnclearTime(f"row {row} has the number {stamp.number:g}, but other rows have times")
    return Stamp(stamp.day, stamp.number * DAY)


def _without_spare_slots(layout: Layout, stamps: list[Stamp], options: ForecastFormat) -> list[int]:
    """Tables with a column for every period of a 25-hour day leave the last ones empty on other days."""
    places = list(range(len(stamps)))
    if not layout.row_a_day:
        return places
    width = len({stamp.number for stamp in stamps})
    per_hour = max(round(width / 24), 1)
    zones = (ZoneInfo(options.time_zone),) if options.time_zone else common_zones()
    kept = []
    for first in range(0, len(stamps), width):
        day, stop = stamps[first].day, first + width
        hours = min((day_length(day, zone) // HOUR for zone in zones if day), default=24)
        while stop > first + min(hours, 24) * per_hour and all(is_gap(s.cells[stop - 1]) for s in layout.series):
            stop -= 1
        kept += places[first:stop]
    return kept


def _newest_first(stamps: list[Stamp]) -> bool:
    balance = 0
    for earlier, later in pairwise(stamps):
        step = (later.clock or _ZERO) - (earlier.clock or _ZERO)
        if earlier.day and later.day:
            step += later.day - earlier.day
        elif abs(step) > DAY / 2 and max(later.clock or _ZERO, earlier.clock or _ZERO) <= DAY:  # over midnight
            step = -step
        balance += (step > _ZERO) - (step < _ZERO)
    return balance < 0


def _midnight_as_24(stamps: list[Stamp]) -> list[Stamp]:
    """A day that runs 00:30, ..., 23:30, 00:00 under one date ends with its 24:00."""
    changed = list(stamps)
    last_of_day = {stamp.day: k for k, stamp in enumerate(stamps)}  # rows may be in no order at all
    for k, (earlier, later) in enumerate(pairwise(stamps), 1):
        is_last = later.day == earlier.day and (later.day is None or last_of_day[later.day] == k)
        if later.clock == _ZERO and is_last and DAY - HOUR <= (earlier.clock or _ZERO) < DAY:
            changed[k] = later._replace(clock=DAY)
    return changed


def _run_on(stamps: list[Stamp], options: ForecastFormat) -> list[Stamp]:
    """Times without dates pass into the next day wherever the clock falls back by half a day or more."""
    clocks = [stamp.clock or _ZERO for stamp in stamps]
    wraps = list(accumulate((earlier - later >= DAY / 2 for earlier, later in pairwise(clocks)), initial=0))
    if wraps[-1] > 1 and len(set(clocks)) == len(clocks):  # sorted as text: 1:00, 10:00, ...
        return stamps
    is_one_day = len(clocks) > 2 and wraps[-2:] == [0, 1] and clocks[-1] == _ZERO and clocks[0] == DAY - clocks[-2]
    if is_one_day and options.time_marks is None and stamps[0].length is None:
        example = setting('time_marks = "end" or "start"')
        raise UnclearTime(f"its day ends with 00:00, so each time may be its period's end or its start; {example}")
    return [s._replace(clock=clock + days * DAY) for s, clock, days in zip(stamps, clocks, wraps, strict=True)]


def _offsets(stamps: list[Stamp], header: str, options: ForecastFormat) -> list[timedelta | None]:
    offsets = [stamp.offset for stamp in stamps]
    if any(offset is not None and abs(offset) > 14 * HOUR for offset in offsets):
        raise UnclearTime("it has an offset of more than 14 hours from UTC")
    if None not in offsets:
        return offsets
    words = header.casefold().replace("_", " ").translate(str.maketrans("()[]", "    ")).split()
    if "utc" in words or "gmt" in words:
        return [offset or _ZERO for offset in offsets]
    # Some exports mark only the hours around a change of the clocks, which are found without the marks.
    marked_days = {stamp.day for stamp in stamps if stamp.offset is not None}
    changing = all(day and any(day_length(day, zone) != DAY for zone in common_zones()) for day in marked_days)
    if options.time_zone is None and not changing:
        raise UnclearTime(f"only some of its times have an offset from UTC; {setting('time_zone')}")
    return offsets if options.time_zone else [None] * len(stamps)


def _from_ends(ends: Starts, options: ForecastFormat) -> Starts:
    if len(set(ends.moments)) == len(ends.moments):  # else their order tells a repeated hour
        order = sorted(range(len(ends.moments)), key=ends.moments.__getitem__)
        ends = replace(ends, places=[ends.places[k] for k in order], moments=[ends.moments[k] for k in order])
    steps = [later - earlier for earlier, later in pairwise(ends.moments)] or [HOUR]
    usual, count = Counter(steps).most_common(1)[0]
    if options.period_minutes is not None:
        usual, count = timedelta(minutes=options.period_minutes), len(steps)
    # A few odd steps are changes of the clocks or missing rows, not periods of another length.
    is_even = count >= 0.9 * len(steps) or min(steps) <= _ZERO
    lengths = [usual] * len(ends.moments) if is_even else [steps[0], *steps]
    moments = [end - length for end, length in zip(ends.moments, lengths, strict=True)]
    if is_even and options.time_zone and moments[0].tzinfo is None:
        # An end may be written on the clock after its change, when the start was on the clock before.
        zone, seen = ZoneInfo(options.time_zone), set()
        for k, end in enumerate(ends.moments):
            if (skipped := clock_jump(moments[k], zone)) > _ZERO:
                moments[k] -= skipped
            elif end in seen and not skipped:
                moments[k] -= clock_jump(end, zone)
            seen.add(end)
    return Starts(ends.places, moments, [None] * (len(moments) - 1) + [lengths[-1]], ends.warnings, were_ends=True)
