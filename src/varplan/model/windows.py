"""Which periods an outage or a hold covers."""

from datetime import datetime, time, timedelta

import numpy as np

from varplan.model.arrays import Bools
from varplan.model.forecast import Forecast
from varplan.model.study import Window


def covered_periods(window: Window, forecast: Forecast) -> Bools:
    if window.periods is not None:
        return np.isin(np.arange(len(forecast)), window.periods)
    spans = zip(forecast.time, forecast.hours, strict=True)
    return np.array([_overlaps(window, start, start + timedelta(hours=float(hours))) for start, hours in spans], bool)


def _overlaps(window: Window, start: datetime, end: datetime) -> bool:
    if not isinstance(window.start, time) and not isinstance(window.end, time):
        opens = start if window.start is None else _in_zone_of(start, window.start)
        closes = end if window.end is None else _in_zone_of(start, window.end)
        return opens < end and start < closes
    # A window of clock times recurs daily, and may have opened the day before.
    opening, closing = (edge if isinstance(edge, time) else time() for edge in (window.start, window.end))
    for offset in range(-1, (end - start).days + 2):
        day = start.date() + timedelta(days=offset)
        opens, closes = (datetime.combine(day, edge, start.tzinfo) for edge in (opening, closing))
        if opens < end and start < closes + timedelta(days=closes <= opens):
            return True
    return False


def _in_zone_of(period_start: datetime, moment: datetime) -> datetime:
    """Where either lacks an offset, both are read as the same wall clock."""
    if moment.tzinfo is None or period_start.tzinfo is None:
        return moment.replace(tzinfo=period_start.tzinfo)
    return moment
