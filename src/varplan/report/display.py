"""How studies, results, checks and comparisons show in a notebook."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from varplan.model.check import Check
from varplan.model.result import Result
from varplan.model.spelling import counted, listed
from varplan.model.study import TABLES, Study
from varplan.model.validation.study import type_faults
from varplan.report.check import check_summary
from varplan.report.markup import Content, Html, tag
from varplan.report.tables import SERIES, switching_orders
from varplan.report.wording import Clock, money, percent

if TYPE_CHECKING:
    from varplan.model.comparison import Comparison

MOST_LINES = 8
_LEFT = "text-align:left;vertical-align:top"  # notebooks set table cells to the right


def study_html(study: Study) -> Html:
    if faults := type_faults(study):
        return _summary("Study", [("faults", _lines(list(map(str, faults))))])
    network, forecast = study.network, study.forecast
    size = f"{counted(network.own_bus_count, 'bus')}, {counted(len(network.branches), 'branch')}"
    price = "from the forecast" if "loss_price" in forecast.columns else f"{study.loss_price} per MWh"
    limits = [f"{key} = {value}" for key, value in study.limits.model_dump(exclude_defaults=True).items()]
    rows: list[tuple[str, Content]] = [
        ("network", f"{network.file or network.format}: {size}, {counted(len(network.sources), 'source')}"),
        ("forecast", Clock(forecast.time, forecast.hours.tolist()).horizon() if len(forecast) else "no periods"),
        ("columns", listed(forecast.columns)),
        ("loss_price", price),
        ("active_power", study.active_power),
        ("limits", ", ".join(limits) or "the network's own"),
    ]
    for _, field in TABLES.values():
        if specs := getattr(study, field):
            names = [name for spec in specs if (name := getattr(spec, "name", None))]
            rows.append((field, f"{len(specs):,}" + (f": {listed(names)}" if names else "")))
    return _summary("Study", [*rows, ("warnings", _lines([*network.warnings, *forecast.warnings]))])


def result_html(result: Result) -> Html:
    clock = Clock(result.time, result.hours)
    rows: list[tuple[str, Content]] = [("status", f"{result.status} ({result.method}, {result.seconds:.1f} s)")]
    rows.append(("time", clock.horizon()))
    if result.cost:
        parts = " + ".join(f"{name} {money(value)}" for name, value in result.cost.itemised().items())
        orders = [
            f"{clock.labels[period]} {device}: {'any' if start is None else start} → {end}"
            for period, device, start, end in switching_orders(result)
        ]
        rows.append(("cost", f"{money(result.cost.total)} = {parts}"))
        if result.gap is not None:
            rows.append(("gap", f"{percent(result.gap, upward=True)}; none costs under {money(result.lower_bound)}"))
        rows.append(("switching_orders", _lines(orders) or "none"))
    for name, findings in (("diagnosis", result.diagnosis), ("violations", result.violations)):
        rows.append((name, _lines([f"{clock.spans(f.periods)}: {f.message}".lstrip(": ") for f in findings])))
    rows += [
        ("warnings", _lines(result.warnings)),
        ("tables", ", ".join(key for key in SERIES if result.tables.get(key))),
    ]
    return _summary("Result", rows)


def check_html(check: Check) -> Html:
    return tag("pre", check_summary(check, rest="its violations"))


def comparison_html(comparison: "Comparison") -> Html:
    return Html(comparison.table.to_html(escape=True, na_rep="–"))


def _lines(lines: Sequence[str]) -> Content:
    more = [f"and {len(lines) - MOST_LINES:,} more"] if len(lines) > MOST_LINES else []
    return [tag("div", line) for line in (*lines[:MOST_LINES], *more)]


def _summary(title: str, rows: Iterable[tuple[str, Content]]) -> Html:
    """The classes keep a notebook from reading a name with dollar signs as mathematics."""
    lines = (tag("tr", tag("th", key, style=_LEFT), tag("td", text, style=_LEFT)) for key, text in rows if text)
    caption = tag("caption", tag("b", title), style=f"{_LEFT};caption-side:top")
    return tag("table", caption, tag("tbody", lines), class_="tex2jax_ignore mathjax_ignore")
