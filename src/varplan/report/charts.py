"""Small SVG charts. They need no script, so they print and show in any preview."""

from collections.abc import Iterable, Sequence
from math import ceil, floor, log10
from typing import NamedTuple

import numpy as np

from varplan.model.arrays import Floats
from varplan.report.markup import Content, Html, join, tag
from varplan.report.wording import Clock, consecutive, number

# Okabe and Ito's colours, which stay apart for readers who are colour-blind.
BLUE, ORANGE, GREEN, PINK, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#66707a"
PALE_BLUE, PALE_GREEN, PALE_GREY, PALE_RED = "#b9d9ee", "#8fdcb4", "#e4e8ec", "#fbe0d0"
LARGE, SMALL = (500, 220), (245, 115)
MAX_HOVERS = 300

Ticks = Sequence[tuple[float, str]]


class Trace(NamedTuple):
    label: str
    values: Floats  # one an interval; NaN leaves a gap
    colour: str = BLUE
    dashed: bool = False
    width: float = 2.0


def value_range(*arrays: Floats | float) -> tuple[float, float]:
    """Of the finite values, with a little air."""
    values = np.concatenate([np.ravel(array) for array in arrays]).astype(float)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    air = max(0.06 * (high - low), 1e-6 * abs(high)) if high - low > 1e-9 else 0.05 * abs(high) + 1e-3
    return low - air, high + air


def round_ticks(low: float, high: float, most: int, least_step: float = 0.0) -> Ticks:
    rough = max((high - low) / most, least_step)
    power = floor(log10(rough))
    step = next(k * 10.0**power for k in (1, 2, 5, 10) if k * 10.0**power >= rough)
    decimals = max(-floor(log10(step) + 1e-9), 0)
    values = [k * step for k in range(ceil(low / step), floor(high / step) + 1)]
    if len(values) < 2 and rough > least_step:
        return round_ticks(low, high, most + 1, least_step)
    return [(value, f"{value:,.{decimals}f}".replace("-", "−")) for value in values]


class Chart:
    """Values over consecutive intervals, whose ends are `edges`."""

    def __init__(
        self, edges: Floats, x_ticks: Ticks, y_range: tuple[float, float], small: bool = False, whole: bool = False
    ) -> None:
        self._width, self._height = SMALL if small else LARGE
        self._edges, self._y_range = edges, y_range
        y_ticks = round_ticks(*y_range, 4 if small else 7, least_step=float(whole))
        self._left = max(12 + 6.8 * max((len(label) for _, label in y_ticks), default=0), 34)
        self._right, self._top, self._bottom = self._width - 20, 7, self._height - 22
        self._keys: dict[str, Html] = {}
        self._fills: list[Html] = []
        self._marks: list[Html] = []
        rules = "".join(f"M{self._left:.1f} {self.y(value):.1f}H{self._right}" for value, _ in y_ticks)
        notches = "".join(f"M{self.x(value):.1f} {self._bottom}v4" for value, _ in x_ticks)
        self._axes = [
            tag("path", d=rules, class_="rule"),
            tag("path", d=f"M{self._left:.1f} {self._bottom}H{self._right}{notches}", class_="axis"),
            *(tag("text", text, x=self._left - 6, y=float(self.y(v)) + 4, text_anchor="end") for v, text in y_ticks),
            *(tag("text", text, x=float(self.x(v)), y=self._bottom + 17, text_anchor="middle") for v, text in x_ticks),
        ]

    @classmethod
    def over_time(cls, clock: Clock, y_range: tuple[float, float], small: bool = False, whole: bool = False) -> "Chart":
        return cls(clock.edges, clock.ticks(4 if small else 8), y_range, small, whole)

    def x(self, value: Floats | float) -> Floats:
        return np.interp(np.asarray(value), self._edges[[0, -1]], [self._left, self._right])

    def y(self, value: Floats | float) -> Floats:
        """What is out of range lies on the frame."""
        return np.interp(np.asarray(value), self._y_range, [self._bottom, self._top])

    def steps(self, trace: Trace) -> None:
        """Values out of range are left out."""
        shown = (trace.values >= self._y_range[0]) & (trace.values <= self._y_range[1])
        if not shown.any():
            return
        x, y = self.x(self._edges).round(1).tolist(), self.y(trace.values).round(1).tolist()
        path = ""
        for run in consecutive(np.flatnonzero(shown)):
            turns = "".join(f"H{x[k]}V{y[k]}" for k in run[1:] if y[k] != y[k - 1])
            path += f"M{x[run[0]]} {y[run[0]]}{turns}H{x[run[-1] + 1]}"
        dashes = "5 3" if trace.dashed else None
        self._marks.append(tag("path", d=path, stroke=trace.colour, stroke_width=trace.width, stroke_dasharray=dashes))
        self._add_key(trace.label, f"border-top:2px {'dashed' if trace.dashed else 'solid'} {trace.colour}")

    def band(self, label: str, low: Floats, high: Floats, colour: str, gap: float = 0.0) -> None:
        """With a `gap`, as a share of each interval, the band becomes bars, which show even where low equals high."""
        x, top, bottom = self.x(self._edges), self.y(high), self.y(low)
        inset, thin = gap * np.diff(x) / 2, (gap > 0) * np.maximum(2 - (bottom - top), 0) / 2
        boxes = np.c_[x[:-1] + inset, top - thin, x[1:] - inset, bottom + thin]
        boxes = boxes[np.isfinite(boxes).all(axis=1)].round(1)
        if len(boxes):
            path = "".join(f"M{x0} {y0}H{x1}V{y1}H{x0}z" for x0, y0, x1, y1 in boxes.tolist())
            self._fills.append(tag("path", d=path, style=f"fill:{colour}"))
            self._add_key(label, f"height:10px;background:{colour}")

    def shade(self, label: str, intervals: Iterable[int], colour: str) -> None:
        reach = np.full(len(self._edges) - 1, np.nan)
        reach[list(intervals)] = np.inf
        self.band(label, -reach, reach, colour)

    def dot(self, x: float, y: float, colour: str) -> None:
        self._marks.append(tag("circle", cx=float(self.x(x)), cy=float(self.y(y)), r=3, fill=colour))

    def hover(self, headings: Sequence[str], traces: Sequence[Trace], digits: int = 5) -> None:
        """Shows each interval's values under the pointer."""
        if len(self._edges) <= MAX_HOVERS:
            x, reach = self.x(self._edges).round(1).tolist(), f'y="{self._top}" height="{self._bottom - self._top}"'
            columns = [[f"{t.label}: {number(value, digits)}" for value in t.values.tolist()] for t in traces]
            # Most of a page's elements are these, so they are written without `tag`.
            for left, right, *lines in zip(x, x[1:], headings, *columns, strict=False):
                text = join("\n".join(lines))
                self._marks.append(
                    Html(f'<rect x="{left}" width="{right - left:.1f}" {reach}><title>{text}</title></rect>')
                )

    def figure(self, title: str, unit: str = "", *after: Content) -> Html:
        box = f"0 0 {self._width} {self._height}"
        svg = tag(
            "svg", self._fills, self._axes, self._marks, viewBox=box, class_="chart", role="img", aria_label=title
        )
        keys = tag("div", self._keys.values(), class_="keys") if self._keys else None
        return tag("figure", caption(title, unit), svg, keys, *after)

    def _add_key(self, label: str, style: str) -> None:
        if label:
            self._keys[label] = tag("span", tag("i", style=style), label)


def caption(title: str, unit: str = "") -> Html:
    return tag("figcaption", tag("b", title), " ", unit)


def time_chart(clock: Clock, traces: Sequence[Trace], from_zero: bool = False) -> Chart:
    chart = Chart.over_time(clock, value_range(*(trace.values for trace in traces), 0.0 if from_zero else np.nan))
    for trace in traces:
        chart.steps(trace)
    chart.hover(clock.labels, traces)
    return chart
