"""Numbers, times and lists as a reader wants them."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from math import ceil, floor, isfinite, log10

import numpy as np

from varplan.model.result import Result
from varplan.model.spelling import counted

MISSING = "–"


def number(value: float | None, digits: int = 4) -> str:
    """To `digits` significant digits, but never rounding the whole part."""
    if value is None or not isfinite(value):
        return MISSING
    if abs(value) < 1e-9:
        return "0"
    text = f"{value:,.{max(digits - 1 - floor(log10(abs(value))), 0)}f}"
    return (text.rstrip("0").rstrip(".") if "." in text else text).replace("-", "−")


def money(value: float | None) -> str:
    if value is None or not isfinite(value):
        return MISSING
    return number(value, 3) if 0 < abs(value) < 0.1 else f"{value + 0.0:,.2f}".replace("-", "−")


def percent(fraction: float | None, upward: bool = False) -> str:
    """A gap is rounded `upward`, so that it stays a guarantee."""
    if fraction is None or not isfinite(fraction):
        return MISSING
    decimals = 1 if abs(fraction) >= 0.1 else 2 if abs(fraction) >= 0.001 else 3
    steps = fraction * 10 ** (decimals + 2)
    return f"{number((ceil(steps - 1e-9) if upward else round(steps)) / 10**decimals)}%"


def scientific(value: float | None) -> str:
    if value is None or not isfinite(value):
        return MISSING
    return f"{value:.1e}" if value else "0"


def shortened(name: str, length: int) -> str:
    """Both ends are kept, since long names tend to differ at the end."""
    return name if len(name) <= length else f"{name[: (length - 1) // 2]}…{name[-(length // 2) :]}"


def consecutive(periods: Iterable[int]) -> list[list[int]]:
    """Each unbroken run of them, in order."""
    chosen = np.unique(np.fromiter(periods, int))
    return [run.tolist() for run in np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1) if len(run)]


class Clock:
    """Names for periods, as short as still tells them apart."""

    def __init__(self, time: Sequence[datetime], hours: Sequence[float]) -> None:
        self.moments = (*time, time[-1] + timedelta(hours=hours[-1]))
        self.hours = np.asarray(hours, float)
        self.edges = np.r_[0.0, np.cumsum(hours)]  # hours from the start
        self.several_days = time[0].date() != time[-1].date()
        pattern = "%d %b %H:%M" if self.several_days else "%H:%M"
        if any(moment.second for moment in time):
            pattern += ":%S"
        if len({moment.utcoffset() for moment in time}) > 1:
            pattern += " %z"
        self.labels = [moment.strftime(pattern) for moment in self.moments]
        if not self.several_days and self.labels[-1].startswith("00:00") and self.edges[-1] > 1 / 60:
            self.labels[-1] = "24" + self.labels[-1][2:]

    def __len__(self) -> int:
        return len(self.hours)

    def span(self, first: int, last: int) -> str:
        return f"{self.labels[first]}–{self.labels[last + 1]}"

    def spans(self, periods: Iterable[int], most: int = 4) -> str:
        """Like "06:00–09:00, 18:00–19:00"; a count where that would take more than `most` spans."""
        runs = consecutive(periods)
        if (count := sum(map(len, runs))) == len(self) > 1:
            return "throughout"
        if len(runs) > most:
            return counted(count, "period")
        return ", ".join(self.span(run[0], run[-1]) for run in runs)

    def horizon(self) -> str:
        first, last = self.moments[0], self.moments[-2]
        days = [f"{moment.day} {moment:%B %Y}" for moment in (first, last)]
        minutes = sorted({number(60 * hours) for hours in self.hours.tolist()}, key=len)
        length = f" of {minutes[0]} min" if len(minutes) == 1 else " of uneven length"
        return f"{' to '.join(dict.fromkeys(days))}, {counted(len(self), 'period')}{length}"

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """At most about `most` round times, each with its hours from the start."""
        steps = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 720, 2160, 8760)
        step = next((hours for hours in steps if self.edges[-1] / hours <= most), self.edges[-1])
        of_day = [moment.hour + moment.minute / 60 for moment in self.moments]
        round_times = [k for k, hour in enumerate(of_day) if hour % min(step, 24) == 0]
        ticks: list[tuple[float, str]] = []
        for k in round_times if len(round_times) > 1 else range(len(self.moments)):
            if not ticks or self.edges[k] - ticks[-1][0] >= max(0.6 * step, step - 1):
                moment = self.moments[k]
                dated = self.several_days and (step >= 24 or of_day[k] == 0)
                label = f"{moment.day} {moment:%b}" if dated else f"{moment:%H:%M}"
                ticks.append((float(self.edges[k]), "24:00" if k and label == "00:00" else label))
        return ticks


def gap_text(result: Result) -> str:
    """In money where a share would mislead: of a cost near zero or net of earnings, or beyond the cost itself."""
    if result.cost and result.lower_bound is not None and (result.gap_basis or (result.gap or 0.0) > 1):
        return f"{money(result.cost.total - result.lower_bound)} in money"
    return percent(result.gap, upward=True)
