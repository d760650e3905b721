"""The top of the report: is the plan feasible, what does it cost and save, and how far from optimal can it be."""

from collections.abc import Sequence

import numpy as np

from varplan.model.result import Finding, Result
from varplan.model.spelling import counted
from varplan.report.markup import Content, Html, note, scrolling, section, table, tag
from varplan.report.wording import MISSING, Clock, gap_text, money, number, percent

MAX_FINDINGS = 200


def verdict(result: Result, clock: Clock, fits_study: bool) -> Html:
    if result.cost is None:
        return tag("div", _no_schedule(result, clock), class_="cards single", id="verdict")
    cards = _feasibility(result, fits_study), _cost(result), _saving(result, clock), _optimality(result)
    return tag("div", cards, class_="cards", id="verdict")


def _card(question: str, answer: str, detail: str, tone: str = "") -> Html:
    return tag("div", tag("h2", question), tag("strong", answer), tag("p", detail), class_=f"card {tone}")


def _no_schedule(result: Result, clock: Clock) -> Html:
    if result.status == "infeasible":
        answer, detail = "No: proved infeasible", "No schedule can meet this study's limits."
    else:
        answer, detail = (
            "Unknown: no schedule found",
            "The search found no schedule, and did not prove that none exists.",
        )
    if periods := {period for finding in result.diagnosis for period in finding.periods}:
        detail += f" The trouble lies in {len(periods)} of {counted(len(clock), 'period')} ({clock.spans(periods, 8)})."
    return _card("Is there a feasible plan?", answer, detail, "bad")


def _feasibility(result: Result, fits_study: bool) -> Html:
    question = "Is the plan feasible?"
    if not fits_study:
        return _card(question, "Not for this study", "It breaks this study's AC equations or limits.", "bad")
    if result.status == "violated":
        periods = counted(len({period for finding in result.violations for period in finding.periods}), "period")
        detail = f"Soft limits are violated in {periods}. The AC equations and all hard limits hold."
        return _card(question, "With violations", detail, "warn")
    return _card(question, "Yes", "Verified against the AC equations and every limit, in every period.", "good")


def _cost(result: Result) -> Html:
    assert result.cost is not None
    cost, loss_mw = result.cost, result.tables.get("periods", {}).get("loss_mw")
    energy = "" if loss_mw is None else f" ({number(float(loss_mw @ result.hours))} MWh)"
    parts = [f"{label} {money(value)}" for label, value in cost.itemised().items()]
    parts[0] = f"{parts[0].capitalize()}{energy}"
    return _card("What does it cost?", money(cost.total), ", ".join(parts) + ".")


def _saving(result: Result, clock: Clock) -> Html:
    question, periods = "What does it save?", result.tables.get("periods", {})
    if "no_devices_cost" not in periods:
        return _card(question, MISSING, "The cost without the devices was not computed.")
    idle = "taps, banks and SVGs idle"
    known = np.isfinite(periods["no_devices_cost"])
    if not known.any():
        return _card(question, "No baseline", f"With {idle}, no feasible state was found in any period.")
    baseline = float(periods["no_devices_cost"][known].sum())
    saved = baseline - float(periods["cost"][known].sum())
    share = percent(abs(saved / baseline)) if baseline else MISSING
    relation = f"{share} {'less' if saved >= 0 else 'more'} than the {money(baseline)} with {idle}"
    if known.all():
        return _card(question, money(saved), f"{relation}.")
    failing = clock.spans(np.flatnonzero(~known), most=2)
    rest = f"In the rest ({failing}) no feasible state was found without them."
    return _card(question, money(saved), f"In {known.sum()} of {len(clock)} periods: {relation}. {rest}")


def _optimality(result: Result) -> Html:
    question = "How far from optimal?"
    if result.gap is None:
        return _card(question, "Not known", "No lower bound was proved in this run.")
    answer = f"At most {gap_text(result)}"
    detail = f"No schedule can cost less than the certified bound, {money(result.lower_bound)}."
    return _card(question, answer, detail, "good" if result.status == "optimal" else "")


def findings_table(findings: Sequence[Finding], clock: Clock, most: int, rest: str) -> Content:
    """`rest` is the file that has them all."""
    if not findings:
        return None
    rows = [(clock.spans(finding.periods), finding.message) for finding in findings[:most]]
    listing = table(("When", "What"), rows)
    more = note(f"{len(findings) - most:,} more are in {rest}.") if len(findings) > most else None
    return scrolling(listing, len(rows), "findings"), more


def findings_sections(result: Result, warnings: Sequence[str], clock: Clock) -> list[Html]:
    kinds = ("diagnosis", "Why there is no schedule", result.diagnosis), ("violations", "Violations", result.violations)
    sections = [
        section(key, title, findings_table(findings, clock, MAX_FINDINGS, f"{key}.csv"))
        for key, title, findings in kinds
        if findings
    ]
    if warnings:
        items = scrolling(tag("ul", (tag("li", warning) for warning in warnings)), len(warnings))
        sections.append(section("warnings", "Warnings", items))
    return sections
