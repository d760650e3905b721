"""The report's sections on money: cost over the day, the methods side by side, and the search's convergence."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from varplan.model.result import Result, relative_gap
from varplan.report.charts import (
    BLUE,
    GREY,
    ORANGE,
    PALE_GREEN,
    PALE_RED,
    PINK,
    Chart,
    Trace,
    round_ticks,
    time_chart,
    value_range,
)
from varplan.report.markup import Content, Html, note, section, table, tag
from varplan.report.verdict import findings_table
from varplan.report.wording import MISSING, Clock, money, number, percent, scientific

if TYPE_CHECKING:
    from varplan.model.comparison import Comparison, Outcome, Replay

MAX_DOTS = 12  # improvements marked on a line
METHOD_COLOURS = {"no_devices": GREY, "socp": PINK, "iogrm": PALE_GREEN, "auto": BLUE}  # the last lies on top
METHOD_DESCRIPTIONS = {
    "auto": "search with a certified bound",
    "iogrm": "SDP with randomisation",
    "socp": "mixed-integer SOCP",
    "no_devices": "taps, banks and SVGs idle",
}


def day_section(result: Result, clock: Clock, comparison: "Comparison | None") -> Html | None:
    periods = result.tables.get("periods", {})
    if "load_mw" not in periods:
        return None
    demand = [Trace("active, MW", periods["load_mw"]), Trace("reactive, Mvar", periods["load_mvar"], ORANGE)]
    load = time_chart(clock, demand, from_zero=True)
    load.shade("periods named in the diagnosis", {t for finding in result.diagnosis for t in finding.periods}, PALE_RED)
    figures: list[Content] = [load.figure("Load")]
    costs = _hourly(_method_costs(comparison, METHOD_COLOURS) if comparison else _plan_costs(result), clock)
    if costs:
        gaps = any(np.isnan(trace.values).any() for trace in costs)
        remark = note("A line has a gap where no feasible state was found.") if gaps else None
        figures.append(time_chart(clock, costs).figure("Cost an hour", "switching included", remark))
    if comparison and result.cost:
        figures.append(_differences(result, comparison, clock))
    return section("day", "Load and cost" if costs else "Load", tag("div", figures, class_="pair"))


def _hourly(costs: list[Trace], clock: Clock) -> list[Trace]:
    return [trace._replace(values=trace.values / clock.hours) for trace in costs if np.isfinite(trace.values).any()]


def _differences(result: Result, comparison: "Comparison", clock: Clock) -> Html | None:
    """The optimising methods lie within a few percent of each other, too near to tell apart beside `no_devices`."""
    others = _method_costs(comparison, (name for name in METHOD_COLOURS if name not in ("no_devices", result.method)))
    plan = result.tables["periods"]["cost"]
    if not (traces := _hourly([trace._replace(values=trace.values - plan, width=2.0) for trace in others], clock)):
        return None
    return time_chart(clock, traces, from_zero=True).figure(f"Difference from {result.method}", "cost an hour")


def _plan_costs(result: Result) -> list[Trace]:
    periods = result.tables["periods"]
    lines = (("no_devices_cost", "without the devices", GREY), ("cost", f"this plan ({result.method})", BLUE))
    return [Trace(label, periods[key], colour) for key, label, colour in lines if key in periods]


def _method_costs(comparison: "Comparison", names: Iterable[str]) -> list[Trace]:
    traces = []
    for name in names:
        outcome = comparison.methods[name]
        claimed = outcome.status == "relaxed"
        label = f"{name}, as claimed (not verified)" if claimed else name
        width = 4.5 if name == "iogrm" else 2.0  # so that it shows behind `auto`, which it often equals
        traces.append(Trace(label, outcome.cost_by_period, METHOD_COLOURS[name], claimed, width))
        if outcome.replay:
            label = f"{name}, replayed" + " (breaks limits)" * (not outcome.replay.holds)
            traces.append(Trace(label, outcome.replay.cost_by_period, ORANGE, dashed=True))
    return traces


def methods_section(comparison: "Comparison", clock: Clock) -> Html:
    header = ("Method", "Outcome", "Cost", "Saving", "Gap", "Rank gap", "Mismatch, p.u.", "Seconds")
    rows = [_method_row(outcome, comparison.saving(name)) for name, outcome in comparison.methods.items()]
    notes = [note(tag("b", name), f": {outcome.note}") for name, outcome in comparison.methods.items() if outcome.note]
    replays = [_replay(name, o.cost, o.replay, clock) for name, o in comparison.methods.items() if o.replay]
    legend = note(
        "Saving is against no_devices. The gap is to a certified lower bound. The rank gap is zero where a relaxation"
        " is exact. Mismatch is the largest error of the method's own solution in the AC equations."
    )
    listing = tag("div", table(header, rows, "llrrrrrr"), class_="wide")
    return section("methods", "Methods side by side", listing, legend, notes, replays)


def _method_row(outcome: "Outcome", saving: float | None) -> tuple[Content, ...]:
    words, tone = {
        "optimal": ("verified, optimal", "good"),
        "feasible": ("verified", "good"),
        "violated": ("verified, limits violated", "warn"),
        "relaxed": ("a claim, not a verified schedule", "warn"),
        "infeasible": ("infeasible", "bad"),
        "unsolved": ("no schedule found", "bad"),
        "skipped": ("not run", ""),
    }[outcome.status]
    claimed = outcome.cost is not None and not outcome.verified
    return (
        (tag("b", outcome.method), tag("div", METHOD_DESCRIPTIONS.get(outcome.method, ""), class_="when")),
        tag("span", words, class_=f"badge {tone}"),
        tag("i", f"claims {money(outcome.cost)}") if claimed else money(outcome.cost),
        MISSING if outcome.method == "no_devices" else percent(saving),
        percent(relative_gap(outcome.cost, outcome.lower_bound), upward=True),
        scientific(outcome.rank_gap),
        scientific(outcome.mismatch_pu),
        f"{outcome.seconds:,.1f}",
    )


def _replay(method: str, claimed: float | None, replay: "Replay", clock: Clock) -> Content:
    if replay.cost is None:
        failed = clock.spans(np.flatnonzero(np.isnan(replay.cost_by_period)))
        text = f"At its setpoints the power flow has no solution in some periods ({failed})."
    else:
        text = f"At its setpoints the day costs {money(replay.cost)}, against a claim of {money(claimed)}."
        text += " No limit is broken." if replay.holds else " These limits are broken:"
    heading = tag("h3", f"What happens when {method} is replayed in a power flow")
    return heading, tag("p", text), findings_table(replay.findings, clock, most=8, rest="comparison.json")


def proof_section(result: Result) -> Html | None:
    facts = [
        ("Lower bound", money(result.lower_bound), "certified: no schedule costs less"),
        (
            "Gap",
            percent(result.gap, upward=True),
            f"(cost − bound) / {money(result.gap_basis) if result.gap_basis else 'cost'}",
        ),
        ("AC mismatch", scientific(result.mismatch_pu), "p.u., worst bus and period"),
        ("Rank gap", scientific(result.rank_gap), "of the last SDP solution used"),
    ]
    rows = [("Cost", money(result.cost.total), "from the verified AC state")] if result.cost else []
    rows += [row for row in facts if row[1] != MISSING]
    if result.cost is None and result.lower_bound is None:
        return None
    rows.append(("Run time", number(result.seconds, 3), f"seconds; method {result.method}, seed {result.seed}"))
    figures = _convergence(result), tag("div", table(("Quantity", "Value", ""), rows, "nrl"))
    return section("proof", "Convergence and proof", tag("div", figures, class_="pair"))


def _convergence(result: Result) -> Html | None:
    history = result.history
    cost, bound = np.array([(step.cost, step.lower_bound) for step in history], float).reshape(-1, 2).T
    finals = [values[np.isfinite(values)][-1] for values in (cost, bound) if np.isfinite(values).any()]
    if not finals:
        return None
    # A first, crude bound or schedule would flatten what follows.
    reach = max(10 * (max(finals) - min(finals)), 0.005 * abs(finals[0]))
    values = np.r_[cost, bound]
    end = 1.08 * max(result.seconds, history[-1].seconds, 1e-3)
    edges = np.array([0.0, *(step.seconds for step in history), end])
    chart = Chart(edges, round_ticks(0.0, end, 7), value_range(values[np.abs(values - finals[0]) <= reach]))
    traces = [Trace("best verified cost", np.r_[np.nan, cost]), Trace("lower bound", np.r_[np.nan, bound], ORANGE)]
    for trace in traces:
        chart.steps(trace)
        changed = (np.diff(trace.values) != 0) & (np.abs(trace.values[1:] - finals[0]) <= reach)
        for k in np.flatnonzero(changed)[:MAX_DOTS] + 1:
            chart.dot(edges[k], trace.values[k], trace.colour)
    chart.hover(["start", *(f"{step.stage}, {step.seconds:.2f} s" for step in history)], traces, digits=7)
    return chart.figure("Cost and bound", "against seconds")
