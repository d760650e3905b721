"""The report's sections on the energy that the loads draw, and on the exchange at the grid connection."""

from typing import NamedTuple

import numpy as np

from varplan.model.limits import ExchangeBand
from varplan.model.result import Result
from varplan.model.settings import SETTINGS
from varplan.report.charts import GREY, PALE_GREEN, PALE_RED, Chart, Trace, time_chart, value_range
from varplan.report.markup import Html, note, section, table, tag
from varplan.report.operation import Operation
from varplan.report.wording import Clock, counted, money, number, percent

MAX_EXCHANGE_PLOTS = 12


class EnergySaved(NamedTuple):
    """MWh over the periods that have a feasible state at rest: (at rest, planned)."""

    periods: int
    load: tuple[float, float]
    loss: tuple[float, float]

    def sentence(self, period_count: int) -> str:
        before, saved = self.load[0] + self.loss[0], self.load[0] + self.loss[0] - self.load[1] - self.loss[1]
        share = f" ({percent(abs(saved / before))})" if before > 0 else ""
        when = f", in the {self.periods} of {period_count} periods that are feasible so" * (self.periods < period_count)
        return f"{number(abs(saved))} MWh{share} {'less' if saved >= 0 else 'more'} than with idle devices{when}"


def energy_saved(result: Result) -> EnergySaved | None:
    periods = result.tables.get("periods", {})
    if not result.cost or not (known := np.isfinite(periods.get("no_devices_load_mw", np.nan))).any():
        return None
    hours = np.array(result.hours)[known]
    load, loss = (
        (float(periods[f"no_devices_{key}"][known] @ hours), float(periods[key][known] @ hours))
        for key in ("load_mw", "loss_mw")
    )
    return EnergySaved(int(known.sum()), load, loss)


def energy_section(operation: Operation, result: Result, clock: Clock) -> Html | None:
    problem, periods = operation.problem, result.tables.get("periods", {})
    if problem.demand_parts is None or "load_mw" not in periods:
        return None
    nominal = problem.demand.real.sum(axis=1) * problem.base_mva
    traces = [Trace("this plan", periods["load_mw"] - nominal)]
    if saved := energy_saved(result):
        traces.insert(0, Trace("without the devices", periods["no_devices_load_mw"] - nominal, GREY))
    chart = time_chart(clock, traces, from_zero=True).figure("Drawn beyond the forecast at 1 p.u.", "MW")
    drawn = f"The loads draw {number(periods['load_mw'] @ clock.hours)} MWh, against {number(nominal @ clock.hours)}"
    if not saved:
        remark = note(f"{drawn} at 1 p.u. There is no feasible day at rest to compare with.")
        return section("energy", "Energy saved", tag("div", chart, class_="pair"), remark)
    parts = {"Loads": saved.load, "Loss": saved.loss, "Together": tuple(np.add(saved.load, saved.loss))}
    rows = [(name, *(number(mwh, 5) for mwh in pair), number(pair[0] - pair[1])) for name, pair in parts.items()]
    listing = tag("div", table(("MWh", "At rest", "This plan", "Saved"), rows, "nrrr"))
    remark = note(f"The plan uses {saved.sentence(len(clock))}. {drawn} at 1 p.u.")
    return section("energy", "Energy saved", tag("div", chart, listing, class_="pair"), remark)


def exchange_section(operation: Operation, clock: Clock) -> Html | None:
    problem = operation.problem
    if not isinstance(band := problem.limits.get("exchange"), ExchangeBand):
        return None
    readings = [check.readings["exchange"] for check in operation.checks]
    q, low, high, beyond = np.array([(r.value, r.low, r.high, r.beyond) for r in readings]).transpose(1, 2, 0)
    outside = np.where(np.abs(beyond) > SETTINGS.tolerance.verified_pu, np.abs(beyond), 0.0)
    prices, figures = np.broadcast_to(band.price_an_hour, len(q)), []
    for k, name in enumerate(band.names[:MAX_EXCHANGE_PLOTS]):
        mvar, ends = q[k] * problem.base_mva, (low[k] * problem.base_mva, high[k] * problem.base_mva)
        chart = Chart.over_time(clock, value_range(mvar, *ends, 0.0))
        chart.shade("outside the band", np.flatnonzero(outside[k]), PALE_RED)
        if has_band := np.isfinite(ends).any():
            chart.band("band", *ends, PALE_GREEN)
        chart.steps(Trace("exchange", mvar))
        chart.hover(clock.labels, [Trace("Mvar", mvar), Trace("from", ends[0]), Trace("to", ends[1])], digits=4)
        remark = "It keeps its band throughout." if has_band else "It has no band."
        if count := int(np.count_nonzero(outside[k])):
            energy = outside[k] @ clock.hours
            paid = f", and cost {money(prices[k] * energy)}" if band.is_priced[k] else ""
            remark = f"{number(energy * problem.base_mva)} Mvarh lie outside, in {counted(count, 'period')}{paid}."
        figures.append(chart.figure(name, "Mvar into the grid", note(remark)))
    more = note(f"{len(q) - len(figures):,} more are not drawn.") if len(q) > len(figures) else None
    return section("exchange", "Exchange", tag("div", figures, class_="pair"), more)
