"""range.json, its table and its picture."""

import json
from pathlib import Path

import numpy as np

from varplan.formats.files import PathLike, publish_files
from varplan.formats.result import json_value
from varplan.model.arrays import Floats
from varplan.model.offer import ReactiveRange
from varplan.model.study import Study
from varplan.report.charts import BLUE, GREY, PALE_BLUE, PALE_RED, Chart, Trace, value_range
from varplan.report.csv_text import csv_bytes
from varplan.report.markup import Html, note, section, tag
from varplan.report.page import page_of
from varplan.report.tables import Series
from varplan.report.wording import Clock, number, percent

RANGE_FILES = RANGE_FILE, RANGE_TABLE, RANGE_PAGE = "range.json", "range.csv", "range.html"
_KEYS = ("q_min_bound_mvar", "q_min_mvar", "q_max_mvar", "q_max_bound_mvar")
_FINEST_MVAR = 0.0001  # a smaller gap is the solver's noise


def write_range(study: Study, offered: ReactiveRange, directory: PathLike) -> None:
    """All three files or, on failure, none."""
    fields = {
        "format": 1,
        "time": [moment.isoformat() for moment in offered.time],
        "hours": offered.hours,
        **offered.tables,
        "setpoints": offered.setpoints,
        "warnings": offered.warnings,
        "seconds": offered.seconds,
    }
    text = ",\n".join(f" {json.dumps(key)}: {json.dumps(json_value(value))}" for key, value in fields.items())
    columns = {f"{key}:{name}": offered.tables[key][name] for name in _names(offered) for key in _KEYS}
    files: dict[str, bytes | str] = {
        RANGE_TABLE: csv_bytes(Series(offered.time, columns)),
        RANGE_PAGE: _page(study, offered),
        RANGE_FILE: "{\n" + text + "\n}\n",
    }
    publish_files(Path(directory), files)


def range_summary(offered: ReactiveRange) -> str:
    return "\n".join(f"{name}: {_sentence(_ends(offered, name))}" for name in _names(offered))


def _names(offered: ReactiveRange) -> list[str]:
    return list(offered.tables["q_min_mvar"])


def _ends(offered: ReactiveRange, name: str) -> Floats:
    return np.array([offered.tables[key][name] for key in _KEYS])


def _sentence(ends: Floats) -> str:
    if not (known := np.isfinite(ends[1])).any():
        return "no period has a state within the limits."
    floor, low, high, ceiling = ends[:, known]
    when = "every period" if known.all() else f"each of the {known.sum()} periods that have a state"
    text = f"from {number(low.min())} to {number(high.max())} Mvar over the day"
    if low.max() <= high.min():
        text += f", and from {number(low.max())} to {number(high.min())} in {when}"
    if not np.isfinite(gap := np.maximum(low - floor, ceiling - high)).all():
        return f"{text}. Some periods have no bound."
    worst = int(gap.argmax())
    width = high[worst] - low[worst]
    share = f" ({percent(gap[worst] / width, upward=True)} of the width)" if width > gap[worst] else ""
    return f"{text}. No state lies more than {number(max(gap[worst], _FINEST_MVAR), 3)} Mvar beyond an end{share}."


def _page(study: Study, offered: ReactiveRange) -> str:
    clock = Clock(offered.time, offered.hours)
    legend = note(
        "Positive is into the planned grid. A verified state reaches each end, and no state lies beyond a bound. Each"
        " period is taken alone, so following an end all day may take more steps than the study allows."
    )
    figures = [_figure(name, _ends(offered, name), clock) for name in _names(offered)]
    body = [section("range", "Range on offer", tag("div", figures, class_="pair"), legend)]
    if offered.warnings:
        body.append(section("warnings", "Warnings", tag("ul", (tag("li", warning) for warning in offered.warnings))))
    return page_of("Reactive power range", study, clock, body)


def _figure(name: str, ends: Floats, clock: Clock) -> Html:
    floor, low, high, ceiling = ends
    width = np.fmax.reduce(high - low)
    near = np.clip(ends, low - width, high + width)  # a loose bound must not flatten the range
    chart = Chart.over_time(clock, value_range(near, 0.0))
    chart.shade("no state", np.flatnonzero(np.isnan(low)), PALE_RED)
    chart.band("on offer", low, high, PALE_BLUE)
    for bound, end in ((floor, low), (ceiling, high)):
        chart.steps(Trace("certified bound", bound, GREY, dashed=True, width=1.3))
        chart.steps(Trace("reached", end, BLUE))
    labels = ("upper bound", "most", "least", "lower bound")
    chart.hover(clock.labels, [Trace(label, values) for label, values in zip(labels, ends[::-1], strict=True)])
    sentence = _sentence(ends)
    return chart.figure(name, "Mvar", note(sentence[0].upper() + sentence[1:]))
