"""Times that are bare numbers: counted periods, 0130 or 1.30 for 01:30, decimal hours, or fractions of a day."""

from collections import Counter
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from varplan.formats.forecast.clock_changes import common_zones, day_length, with_offset
from varplan.formats.forecast.headers import HOUR_WORDS, header_word, marks_end
from varplan.formats.forecast.options import ForecastFormat, setting
from varplan.formats.forecast.stamps import DAY, HOUR, Stamp

_USUAL_PERIODS_A_DAY = (24, 48, 96, 144, 288)


class UnclearTime(Exception):
    """The time column can be read in several ways, or in none."""


def as_clocks(numbers: list[float], header: str) -> list[timedelta] | None:
    """The times of day, or None if the numbers count periods."""
    distinct, top = sorted(set(numbers)), max(numbers)
    if all(number.is_integer() for number in distinct):
        hours_and_minutes = all(number % 100 < 60 and number % 5 == 0 for number in distinct)
        if header_word(header) in ("minute", "minutes"):
            return [timedelta(minutes=number) for number in numbers]
        if hours_and_minutes and 100 <= top <= 2400:
            return [timedelta(hours=number // 100, minutes=number % 100) for number in numbers]
        return None
    hundredths = {round(number % 1 * 100, 6) for number in distinct}
    if top <= 24 and hundredths <= {0, 15, 30, 45}:
        return [timedelta(hours=number // 1, minutes=round(number % 1 * 100)) for number in numbers]
    in_days = top <= 1 and header_word(header) not in HOUR_WORDS
    minutes = [number * (1440 if in_days else 60) for number in numbers]
    if any(abs(minute - round(minute)) > 0.25 for minute in minutes):
        raise UnclearTime("its numbers are neither hours nor times of day; write times like 13:30")
    return [timedelta(minutes=round(minute)) for minute in minutes]


def period_starts(
    numbers: list[float], days: list[date | None], header: str, options: ForecastFormat
) -> tuple[list[Stamp], list[str]]:
    """Where numbered periods start, and warnings. On a day when the clocks change they count real time."""
    word, low, high = header_word(header), min(numbers), max(numbers)
    length = _period_length(numbers, days[0] is not None, word, options)
    marks = options.time_marks or ("end" if marks_end(header) else None)
    from_one = marks == "end" if marks else low > 0 and word != "hour_beginning" and (low == 1 or high * length == DAY)
    stamps = [Stamp(day, (n - from_one) * length, length=length) for n, day in zip(numbers, days, strict=True)]

    counts = Counter(days)
    zones = (ZoneInfo(options.time_zone),) if options.time_zone else common_zones()
    by_day: dict[date | None, set[float]] = {}
    for number, day in zip(numbers, days, strict=True):
        by_day.setdefault(day, set()).add(number - from_one)
    changing = {
        day: zone
        for day, count in counts.items()
        if day and count * length != DAY and by_day[day] == set(range(count))
        for zone in reversed(zones)
        if day_length(day, zone) == count * length
    }
    for k, stamp in enumerate(stamps):
        if stamp.day in changing and stamp.day and stamp.clock is not None:
            midnight = datetime.combine(stamp.day, time(), changing[stamp.day])
            local = with_offset(midnight.astimezone(UTC) + stamp.clock, changing[stamp.day])
            stamps[k] = stamp._replace(clock=local.replace(tzinfo=None) - midnight.replace(tzinfo=None))
    if options.time_zone or not changing:
        return stamps, []
    day, zone = next(iter(changing.items()))
    hours = counts[day] * length / HOUR
    return stamps, [
        f"{day} has {hours:g} hours, and clocks are taken to change as in {zone}; else {setting('time_zone')}"
    ]


def _period_length(numbers: list[float], dated: bool, word: str, options: ForecastFormat) -> timedelta:
    if options.period_minutes is not None and not (word in HOUR_WORDS and options.period_minutes > 60):
        return timedelta(minutes=options.period_minutes)
    low, high = min(numbers), max(numbers)
    count = high + (low == 0)
    if word in HOUR_WORDS or (word == "time" and count <= 25):
        return HOUR
    for usual in _USUAL_PERIODS_A_DAY:
        # Without dates, 48 rows may as well be two days of hours.
        if abs(count - usual) <= usual / 24 and (dated or usual == 24 or not word):
            return DAY / usual
    example = setting("period_minutes")
    raise UnclearTime(f"its periods are numbered {low:g} to {high:g}, which does not tell their length; {example}")
