"""The report's sections on how near the plan comes to its limits."""

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.settings import SETTINGS
from varplan.report.charts import BLUE, GREEN, PALE_BLUE, PALE_GREY, RED, Chart, Trace, value_range
from varplan.report.markup import Html, note, section, table, tag
from varplan.report.operation import Operation
from varplan.report.wording import Clock, counted, number, shortened

MAX_BUSES_IN_ORDER, MAX_BUS_BARS = 120, 220
MAX_SOURCE_PLOTS, MAX_BRANCH_ROWS = 16, 10
DISTANT = 6.0  # a reactive limit this many times the largest output would flatten the curve


def voltage_section(operation: Operation, clock: Clock) -> Html | None:
    shown = np.flatnonzero(operation.shown_buses)
    if len(shown) == 0:
        return None
    vm, buses = operation.vm_pu[:, shown], operation.study.network.buses
    limits = np.where(operation.banded_buses, operation.vm_limits_pu, np.nan)[:, shown]
    usual = _usual_limits(limits)
    y_range = value_range(vm, usual[np.abs(usual - 1) < 0.35])  # a limit such as 0 or 2 stands for none
    extremes = []
    for side, (word, place) in enumerate((("Lowest", np.nanargmin(vm)), ("highest", np.nanargmax(vm)))):
        period, k = divmod(int(place), len(shown))
        own = f"; its limit is {number(limits[side, k])}" if abs(limits[side, k] - usual[side]) > 0 else ""
        extremes.append(f"{word} {vm[period, k]:.4f} p.u. (bus {buses[shown[k]].id}, {clock.labels[period]}{own})")
    remark = ", ".join(extremes) + "."
    if margin := operation.study.limits.vm_margin_pu:
        remark += f" The limits drawn include the study's margin of {number(margin)} p.u."
    figures = _envelope(vm, limits, usual, y_range, clock), _profile(vm, limits, y_range, [buses[k].id for k in shown])
    return section("voltage", "Voltage", tag("div", figures, class_="pair"), note(remark))


def _usual_limits(limits: Floats) -> Floats:
    """The lower and upper limit that most buses share."""
    pairs, counts = np.unique(limits[:, np.isfinite(limits[0])], axis=1, return_counts=True)
    return pairs[:, counts.argmax()] if len(counts) else np.full(2, np.nan)


def _envelope(vm: Floats, limits: Floats, usual: Floats, y_range: tuple[float, float], clock: Clock) -> Html:
    """Buses with other limits than those drawn get a band of their own, or they would seem to break them."""
    lowest, highest = np.fmin.reduce(vm, axis=1), np.fmax.reduce(vm, axis=1)
    mean = Trace("mean", np.nansum(vm, axis=1) / np.isfinite(vm).sum(axis=1).clip(1))
    alike = (limits == usual[:, None]).all(axis=0)
    others = vm[:, ~alike]
    chart = Chart.over_time(clock, y_range)
    if (
        (others < usual[0] - SETTINGS.tolerance.near_voltage_pu)
        | (others > usual[1] + SETTINGS.tolerance.near_voltage_pu)
    ).any():
        chart.band(f"{counted(others.shape[1], 'bus')} with other limits", lowest, highest, PALE_GREY)
        vm = vm[:, alike]
    chart.band("lowest to highest bus", np.fmin.reduce(vm, axis=1), np.fmax.reduce(vm, axis=1), PALE_BLUE)
    chart.steps(mean)
    label = "limits" if (alike | np.isnan(limits[0])).all() else "usual limits"
    for limit in usual:
        chart.steps(Trace(label, np.full(len(clock), limit), RED, dashed=True, width=1.3))
    chart.hover(clock.labels, [Trace("highest", highest), mean, Trace("lowest", lowest)])
    return chart.figure("Voltage envelope", "p.u.")


def _profile(vm: Floats, limits: Floats, y_range: tuple[float, float], ids: list[str]) -> Html:
    """A bar a bus. Many buses are sorted, and then a bar stands for several."""
    lowest, highest = np.fmin.reduce(vm), np.fmax.reduce(vm)
    in_order = len(ids) <= MAX_BUSES_IN_ORDER
    order = np.arange(len(ids)) if in_order else np.lexsort((lowest, limits[1], limits[0]))
    edges = np.linspace(0, len(ids), min(len(ids), MAX_BUS_BARS) + 1).round().astype(int)
    lowest, lower = np.fmin.reduceat(np.array([lowest, limits[0]])[:, order], edges[:-1], axis=1)
    highest, upper = np.fmax.reduceat(np.array([highest, limits[1]])[:, order], edges[:-1], axis=1)
    if in_order:
        labels = [shortened(key, 9) for key in ids]
        every = -(-len(ids) * (max(map(len, labels)) + 2) // 56)
        ticks = [(k + 0.5, labels[k]) for k in range(0, len(ids), every)]
    else:
        ticks = [(share * len(ids), f"{share:.0%}") for share in (0, 0.25, 0.5, 0.75, 1)]
    chart = Chart(edges.astype(float), ticks, y_range)
    chart.band("range over all periods", lowest, highest, BLUE, gap=0.45 if in_order else 0.01)
    chart.steps(Trace("limits", upper, RED, dashed=True, width=1.3))
    chart.steps(Trace("limits", lower, RED, dashed=True, width=1.3))
    if in_order:
        chart.hover([f"bus {key}" for key in ids], [Trace("highest", highest), Trace("lowest", lowest)])
    return chart.figure(
        "Voltage by bus", "p.u." if in_order else f"p.u., {len(ids):,} buses sorted by limits and voltage"
    )


def reactive_section(operation: Operation, clock: Clock) -> Html | None:
    sources, q, (low, high) = operation.problem.sources, operation.power_mva.imag, operation.q_limits_mvar
    adjustable = np.flatnonzero((high - low > 1e-9).any(axis=0)).tolist()
    if not adjustable:
        return None
    remark = "The line is the output and the grey band the capability, in Mvar. A distant limit lies off the chart."
    plots, chosen = [], adjustable
    if len(adjustable) > MAX_SOURCE_PLOTS:
        q_sum, low_sum, high_sum = (values[:, adjustable].sum(axis=1) for values in (q, low, high))
        plots.append(_capability_plot(f"All {len(adjustable):,} sources", q_sum, low_sum, high_sum, clock))
        largest = sorted(adjustable, key=lambda k: -np.abs(q[:, k]).max())
        compensators = [k for k in largest if sources.kinds[k] in ("svg", "svc")][: MAX_SOURCE_PLOTS // 2 - 1]
        chosen = list(dict.fromkeys([*compensators, *largest]))[: MAX_SOURCE_PLOTS - 1]
        remark += " These are the sources with the largest output; q_mvar.csv has all."
    plots += [_capability_plot(sources.names[k], q[:, k], low[:, k], high[:, k], clock) for k in chosen]
    return section("reactive", "Reactive output", tag("div", plots, class_="multiples"), note(remark))


def _capability_plot(name: str, q: Floats, low: Floats, high: Floats, clock: Clock) -> Html:
    limits = np.array([low, high])
    reach = DISTANT * np.abs(q).max() if np.abs(q).max() > 1e-6 else np.inf
    chart = Chart.over_time(clock, value_range(q, 0.0, limits[np.abs(limits) <= reach]), small=True)
    chart.band("", low, high, PALE_GREY)
    chart.steps(Trace("", q, GREEN))
    chart.hover(clock.labels, [Trace("Mvar", q), Trace("from", low), Trace("to", high)], digits=4)
    ends = low.min(), high.max()
    if np.isinf(ends).all():
        return chart.figure(name, "no limit")
    return chart.figure(name, " to ".join(number(end, 3) if np.isfinite(end) else "no limit" for end in ends))


def branches_section(operation: Operation, clock: Clock) -> Html | None:
    loading, flow = np.nan_to_num(operation.flows.loading_percent) / 100, operation.flow_mva
    lost_mwh = clock.hours @ (operation.flows.from_mva + operation.flows.to_mva).real
    peak_loading, peak_flow = loading.max(axis=0), flow.max(axis=0)
    top = [row for row in np.lexsort((-peak_flow, -peak_loading))[:MAX_BRANCH_ROWS].tolist() if peak_flow[row] > 0]
    if not top:
        return None
    rated, rows = peak_loading.any(), []
    for row in top:
        branch = operation.study.network.branches[row]
        period = int((loading if peak_loading[row] else flow)[:, row].argmax())
        share = peak_loading[row] if rated else peak_flow[row] / peak_flow.max()
        colour = RED if operation.used_share[period, row] >= 0.9 else BLUE
        bar = tag("div", tag("div", style=f"width:{min(share, 1):.1%};background:{colour}"), class_="bar")
        name = f"{branch.id} ({branch.name})" if branch.name not in ("", branch.id) else branch.id
        percentage = f"{peak_loading[row]:.1%}" if peak_loading[row] else "no rating" if rated else ""
        buses = f"{branch.from_bus}–{branch.to_bus}"
        entering = operation.flows.from_mva[period, row]
        figures = map(number, (entering.real, entering.imag, lost_mwh[row]))
        rows.append((name, buses, clock.labels[period], number(flow[period, row]), percentage, bar, *figures))
    header = "Branch", "Buses", "Peak at", "MVA", "Of rating" if rated else "", "", "MW", "Mvar", "Loss, MWh"
    return section(
        "branches",
        "Most loaded branches",
        table(header, rows, "llnrrlrrr"),
        note("MW and Mvar flow into the branch at its first bus. The loss is that of all periods."),
        None if rated else note("No branch has a rating, so the bars compare flows."),
    )
