"""The periods in real time: their order, their lengths, the missing ones, and the days to plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from varplan.formats.forecast.clock_changes import (
    RepeatedTime,
    clock_jump,
    common_zones,
    elapsed_without_zone,
    mark_repeats,
    with_offset,
)
from varplan.formats.forecast.layout import Layout
from varplan.formats.forecast.numbered import UnclearTime
from varplan.formats.forecast.numbers import is_number
from varplan.formats.forecast.options import ForecastFormat, Horizon, setting
from varplan.formats.forecast.stamps import DAY
from varplan.formats.forecast.starts import Starts, row_starts
from varplan.model.arrays import Floats, Ints
from varplan.model.errors import MAX_FORECAST_ROWS

MISSING = -1
_SLACK_SECONDS = 61  # "00:00 - 00:59" leaves nothing out


@dataclass(frozen=True)
class Timeline:
    """All of the file's periods, since a gap on the day planned may be filled from its neighbours."""

    places: Ints  # in the layout's lists, or MISSING
    hours: Floats
    chosen: slice
    time: tuple[datetime, ...]  # of the chosen periods
    warnings: list[str]


def build_timeline(layout: Layout, options: ForecastFormat, horizon: Horizon, must_cover: bool) -> Timeline:
    if len(layout.times) > MAX_FORECAST_ROWS + 1:  # a closing 24:00 is no period
        raise UnclearTime(f"it is over the limit of {MAX_FORECAST_ROWS:,} rows")
    zone = ZoneInfo(options.time_zone) if options.time_zone else None
    starts = _without_skipped_hours(row_starts(layout, options, horizon.day), layout, zone)
    moments, seconds, told_zone = _real_times(starts, layout, zone)
    order = np.argsort(seconds, kind="stable").tolist()
    steps: list[float | None] = [*np.diff(np.array(seconds)[order]).tolist(), None]

    places: list[int] = []
    times: list[datetime] = []
    lengths: list[float] = []
    warnings = list(starts.warnings)
    for k, step in zip(order, steps, strict=True):
        stated = starts.lengths[k]
        length = 60 * options.period_minutes if options.period_minutes else stated and stated.total_seconds()
        if step is None:
            previous = lengths[-1] if lengths else None
            if not length or length < 0 or (previous and 0 < previous - length < _SLACK_SECONDS):
                length = previous or 3600.0
                if previous is None:
                    warnings.append(f"its only period is taken to last an hour; else {setting('period_minutes')}")
            parts = [length]
        else:
            parts = _split_step(step, length, moments[k], options, MAX_FORECAST_ROWS - len(places))
        places += [starts.places[k]] + [MISSING] * (len(parts) - 1)
        later = [moments[k] + timedelta(seconds=n * parts[0]) for n in range(1, len(parts))]
        times += [moments[k], *(with_offset(moment, zone) if zone else moment for moment in later)]
        lengths += parts
    if len(places) > MAX_FORECAST_ROWS:
        raise UnclearTime(f"it is over the limit of {MAX_FORECAST_ROWS:,} rows")

    hours = np.array(lengths) / 3600
    chosen = chosen_days(times, horizon, must_cover)
    if chosen.stop < len(times) and times[chosen.stop].date() > times[chosen.stop - 1].date() + DAY:
        last = times[chosen.stop - 1]  # the file jumps to a much later day
        rest = (datetime.combine(last.date() + DAY, time(), last.tzinfo) - last).total_seconds() / 3600
        hours[chosen.stop - 1] = rest
    times = times[chosen]
    if told_zone and not starts.were_ends and any(moment.fold for moment in times):
        times = [with_offset(moment, told_zone) for moment in times]
    return Timeline(np.array(places), hours, chosen, tuple(times), warnings + _odd_periods(times, hours[chosen]))


def _without_skipped_hours(starts: Starts, layout: Layout, zone: tzinfo | None) -> Starts:
    """Some exports keep an empty row for the hour that clocks skip."""
    zones = (zone,) if zone else common_zones()
    kept = []
    for k, (place, moment) in enumerate(zip(starts.places, starts.moments, strict=True)):
        may_be_skipped = moment.tzinfo is None and moment.hour <= 3
        is_empty = may_be_skipped and layout.series and not any(is_number(s.cells[place]) for s in layout.series)
        if is_empty and any(clock_jump(moment, candidate) > timedelta() for candidate in zones):
            continue
        if zone and moment.tzinfo is None and clock_jump(moment, zone) > timedelta():
            raise UnclearTime(f"row {layout.rows[place]} has {_shown(moment)}, which clocks skip in {zone}")
        kept.append(k)
    if not kept:
        raise UnclearTime("it has no periods")
    places, moments = [starts.places[k] for k in kept], [starts.moments[k] for k in kept]
    return replace(starts, places=places, moments=moments, lengths=[starts.lengths[k] for k in kept])


def _real_times(
    starts: Starts, layout: Layout, zone: tzinfo | None
) -> tuple[list[datetime], list[float], tzinfo | None]:
    try:
        if zone is None and starts.moments[0].tzinfo is None:
            return elapsed_without_zone(starts.moments)
        moments, _ = mark_repeats(starts.moments, (zone,) if zone else ())
        if zone:
            moments, _ = mark_repeats([with_offset(moment, zone) for moment in moments], ())
    except RepeatedTime as repeat:
        first, second = (layout.rows[starts.places[k]] for k in (repeat.first, repeat.second))
        moment = starts.moments[repeat.second]
        rows = f"row {first}" if first == second else f"rows {first} and {second}"
        message = f"{_shown(moment)} stands twice, in {rows}"
        if starts.moments.count(moment) > 2 or len(set(starts.moments)) <= len(starts.moments) / 2:
            message += f"; if a column tells such rows apart, {setting('name_column or keep_rows')}"
        elif moment.tzinfo is None and zone is None:
            message += f"; if clocks went back then, give the times their date (day) and {setting('time_zone')}"
        raise UnclearTime(message) from None
    return moments, [moment.timestamp() for moment in moments], None


def _split_step(step: float, length: float | None, start: datetime, options: ForecastFormat, room: int) -> list[float]:
    """The seconds of a row's period and of those that are missing after it."""
    if not length or length < 0:
        return [step]
    count = round(step / length)
    is_whole = count >= 1 and abs(step - count * length) < 1
    if count > room:
        raise UnclearTime(f"with the rows missing after {_shown(start)} it is over the limit of {MAX_FORECAST_ROWS:,}")
    if is_whole:
        return [step / count] * count
    if options.period_minutes:
        message = f"{step / 60:g} minutes follow {_shown(start)}, which does not fit {options.period_minutes:g}"
        raise UnclearTime(f"{message}; remove or {setting('period_minutes')}")
    return [step] if step - length < _SLACK_SECONDS else [length, step - length]


def chosen_days(times: Sequence[datetime], horizon: Horizon, must_cover: bool) -> slice:
    if horizon.day is None and horizon.days is None:
        return slice(0, len(times))
    first: date = horizon.day or times[0].date()
    numbers = np.array([(moment.date() - first).days for moment in times])
    days = horizon.days or 1
    if must_cover and (0 not in numbers or numbers.max() < days - 1):
        wanted = f"day = {first}" + (f" and days = {days}" if days > 1 else "")
        raise UnclearTime(f"it runs from {times[0].date()} to {times[-1].date()}, which does not cover {wanted}")
    inside = np.flatnonzero((numbers >= 0) & (numbers < days))
    return slice(int(inside[0]), int(inside[-1]) + 1) if len(inside) else slice(0, len(times))


def _odd_periods(times: list[datetime], hours: Floats) -> list[str]:
    """Periods may be of any length, but one that is far longer than its equal neighbours suggests a missing row."""
    longest = int(np.argmax(hours))
    if hours[longest] > 24 and hours[longest] > 24 * np.median(hours):
        raise UnclearTime(
            f"{hours[longest] / 24:,.1f} days without a row follow {_shown(times[longest])}; "
            "correct the date, or choose the days to plan with day and days"
        )
    odd = np.flatnonzero((hours[:-2] == hours[2:]) & (hours[1:-1] >= 2 * hours[2:])) + 1
    if not len(odd):
        return []
    more = f" (as do {len(odd) - 1} more)" if len(odd) > 1 else ""
    return [
        f"the period from {_shown(times[odd[0]])} lasts {hours[odd[0]]:g} h, longer than its neighbours{more}; "
        f"if rows are missing, {setting('period_minutes and gaps')}"
    ]


def _shown(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds" if moment.second else "minutes")
