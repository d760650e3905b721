"""The main figures of a result as a plotly figure, and its orders as a table."""

from datetime import timedelta
from html import escape
from itertools import pairwise
from typing import Any

import numpy as np

from varplan.model.errors import Fault, InputError
from varplan.model.result import Columns, Result
from varplan.report.tables import switching_orders
from varplan.report.wording import money, percent

MAX_LINES = 10  # in one panel; plotly has ten colours
# By name, how each one's title starts.
PANELS = {"load": "Load", "cost": "Cost", "positions": "Positions", "reactive": "Reactive", "voltage": "Voltage"}
PANELS |= {"loading": "Branch loading"}


def orders_frame(result: Result) -> Any:
    import pandas as pd

    orders = pd.DataFrame(switching_orders(result), columns=["period", "device", "from", "to"])
    time = result.periods.index[orders.pop("period").to_numpy(int)]
    return orders.astype({"from": "Int64", "to": int}).set_index(time)


def plot_result(result: Result, *names: str) -> Any:
    """The panels of these names, or all, over one time axis."""
    from plotly.graph_objects import Scatter
    from plotly.subplots import make_subplots

    if unknown := [name for name in names if not isinstance(name, str) or name not in PANELS]:
        raise InputError(Fault("", "", "plot", f"has no {unknown[0]!r}; choose from {', '.join(PANELS)}"))
    wanted = tuple(PANELS[name] for name in names or PANELS)
    panels = {title: lines for title, lines in _panels(result).items() if lines and title.startswith(wanted)}
    figure = make_subplots(
        max(len(panels), 1), 1, shared_xaxes=True, subplot_titles=list(panels), vertical_spacing=0.06
    )
    # plotly ignores offsets, so a day with a clock change is drawn in the offset that it starts with.
    edges = [result.time[0].replace(tzinfo=None) + timedelta(hours=h) for h in np.r_[0.0, np.cumsum(result.hours)]]
    ends = [moment for pair in pairwise(edges) for moment in pair]  # two points a period, so that a gap hides only one
    for row, (title, lines) in enumerate(panels.items(), 1):
        legend = "legend" if row == 1 else f"legend{row}"
        for name, values in lines.items():
            line = Scatter(x=ends, y=np.repeat(values, 2), name=_as_text(name), mode="lines", legend=legend)
            figure.add_trace(line, row, 1)
        bottom, top = figure.get_subplot(row, 1).yaxis.domain
        figure.update_layout({legend: {"y": top, "yanchor": "top", "maxheight": top - bottom}})
        if title.startswith("Positions") and np.ptp(list(lines.values())) < 8:
            figure.update_yaxes(dtick=1, row=row, col=1)
    size = {"height": 140 + 190 * max(len(panels), 1), "margin": {"t": 90, "b": 40}}
    return figure.update_layout(title=_as_text(_title(result)), template="plotly_white", showlegend=True, **size)


def _as_text(name: str) -> str:
    """plotly reads tags, `%{...}` templates and `$...$` mathematics in labels."""
    return escape(name, quote=False).replace("%{", "%&#123;").replace("$", "&#36;")


def _title(result: Result) -> str:
    if result.cost is None:
        return f"{result.method}: {result.status}, no schedule"
    gap = "" if result.gap is None else f", gap {percent(result.gap, upward=True)}"
    return f"{result.method}: {result.status}, cost {money(result.cost.total)}{gap}"


def _panels(result: Result) -> dict[str, Columns]:
    periods = result.tables.get("periods", {})
    costs = {"this plan": "cost", "without the devices": "no_devices_cost"}
    panels: dict[str, Columns] = {
        "Load": {label: periods[key] for label, key in (("MW", "load_mw"), ("Mvar", "load_mvar")) if key in periods},
        "Cost an hour": {label: periods[key] / result.hours for label, key in costs.items() if key in periods},
    }
    for title, key in (("Positions", "positions"), ("Reactive output, Mvar", "q_mvar")):
        columns = result.tables.get(key, {})
        liveliest = set(sorted(columns, key=lambda name: -np.abs(np.diff(columns[name])).sum())[:MAX_LINES])
        which = f" (the {MAX_LINES} of {len(columns):,} that move most)" if len(columns) > MAX_LINES else ""
        panels[title + which] = {name: values for name, values in columns.items() if name in liveliest}
    if result.tables.get("vm_pu"):
        vm = np.array(list(result.tables["vm_pu"].values()))
        vm[vm == 0] = np.nan
        panels["Voltage, p.u."] = {"highest bus": np.fmax.reduce(vm), "lowest bus": np.fmin.reduce(vm)}
    rated = {key: row for key, row in result.tables.get("branch_loading_percent", {}).items() if row.max() > 0}
    heaviest = sorted(rated, key=lambda key: -rated[key].max())[:MAX_LINES]
    panels["Branch loading, %" + " (the highest)" * (len(rated) > MAX_LINES)] = {key: rated[key] for key in heaviest}
    return panels
