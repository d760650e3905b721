"""The report's section on the limits that bind, and what easing each would save."""

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.result import SAVINGS_TABLE, Result
from varplan.model.spelling import counted
from varplan.report.markup import Content, Html, note, section, table, tag
from varplan.report.operation import Binding, Operation
from varplan.report.wording import MISSING, Clock, money, number

MAX_NAMED, MAX_SAVING_ROWS = 10, 10


def binding_section(operation: Operation, result: Result, clock: Clock) -> Html:
    if not (bindings := operation.bindings):
        return section("binding", "Limits that bind", note("The plan reaches no limit."))
    savings = [_savings(binding, result) for binding in bindings]
    rows = [
        (b.limit, f"{b.reached.any(axis=0).sum():,}", _where_and_when(b, clock), *_easing(b, saved))
        for b, saved in zip(bindings, savings, strict=True)
    ]
    listing = table(("Limit", "Elements", "Where and when", "All eased by", "Saves"), rows, "nrlrr")
    if SAVINGS_TABLE not in result.tables:
        return section("binding", "Limits that bind", listing, note("This result does not say what easing would save."))
    remark = note(
        "Savings are for all periods together. They are slopes at this plan, so a larger easing saves less than in"
        " proportion, and none once another limit binds. limit_savings.csv has each element and period."
    )
    return section("binding", "Limits that bind", listing, _dearest(bindings, savings, clock), remark)


def _savings(binding: Binding, result: Result) -> Floats | None:
    """By element, for one step of easing in the periods where it binds."""
    columns = result.tables.get(SAVINGS_TABLE)
    if columns is None or not binding.key:
        return None
    saved = np.zeros(len(binding.ids))
    for k in np.flatnonzero(binding.reached.any(axis=0)).tolist():
        slopes = columns.get(f"{binding.key}:{binding.ids[k]}", np.zeros(len(binding.reached)))
        saved[k] = binding.step * slopes[binding.reached[:, k]].sum()
    return saved


def _easing(binding: Binding, saved: Floats | float | None) -> tuple[str, str]:
    if saved is None or not np.isfinite(total := float(np.sum(saved))):
        return MISSING, MISSING
    return f"{number(binding.step)} {binding.unit}".replace(" %", "%"), money(round(total, 6))


def _dearest(bindings: list[Binding], savings: list[Floats | None], clock: Clock) -> Content:
    singles = [
        (saved[k], binding, k)
        for binding, saved in zip(bindings, savings, strict=True)
        if saved is not None
        for k in np.flatnonzero(saved > 1e-6).tolist()
    ]
    rows = [
        (b.limit, b.elements[k], clock.spans(np.flatnonzero(b.reached[:, k]), most=2), *_easing(b, saved))
        for saved, b, k in sorted(singles, key=lambda single: -single[0])[:MAX_SAVING_ROWS]
    ]
    header = "Limit", "Element", "When", "Eased by", "Saves"
    return (tag("h3", "The dearest, one by one"), table(header, rows, "nllrr", id="savings")) if rows else None


def _where_and_when(binding: Binding, clock: Clock) -> Content:
    counts = binding.reached.sum(axis=0)
    elements = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    by_time: dict[str, list[str]] = {}
    for k in elements[:MAX_NAMED]:
        when = clock.spans(np.flatnonzero(binding.reached[:, k]), most=2)
        by_time.setdefault(when, []).append(binding.elements[k])
    parts = [(", ".join(names), " ", tag("span", f"({when})", class_="when nowrap")) for when, names in by_time.items()]
    more = f"; and {counted(len(elements) - MAX_NAMED, 'other')}" if len(elements) > MAX_NAMED else None
    return [("; " * (k > 0), part) for k, part in enumerate(parts)], more
