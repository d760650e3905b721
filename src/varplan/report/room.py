"""The report's sections on whether the plan will hold: the room that it leaves, and what `varplan check` found."""

import re
from typing import NamedTuple

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.check import Check, Violation
from varplan.model.limits import BY_KIND
from varplan.model.result import Result
from varplan.model.settings import SETTINGS
from varplan.model.spelling import counted
from varplan.report.markup import Content, Html, note, section, table, tag
from varplan.report.operation import Operation
from varplan.report.outages import checked_outages
from varplan.report.wording import Clock, money, number

MAX_VIOLATIONS = 10
_IN_MVAR = {"exchange": "Band of an exchange", "reserve": "Reactive reserve"}
_SIDES = ("lower", "upper")


class _Room(NamedTuple):
    """Between one kind of quantity and the user's limits, without the study's margin."""

    subject: str
    names: list[str]
    values: Floats  # period x element, in `unit`; NaN where there is no limit
    unit: str
    little: float  # less than this is a warning
    noun: str = "bus"

    @property
    def is_tight(self) -> np.ndarray:
        return self.values < self.little


def room_section(operation: Operation, clock: Clock) -> Html | None:
    rooms = [room for room in _rooms(operation) if np.isfinite(room.values).any()]
    if not rooms:
        return None
    periods = np.any([room.is_tight.any(axis=1) for room in rooms], axis=0)
    if periods.any():
        answer = f"Little room for error in {periods.sum()} of {counted(len(clock), 'period')}"
        detail = "A small forecast error may break a limit. varplan check tells how often, and proposes a margin."
    else:
        answer, detail = (
            "It keeps clear of its limits",
            "varplan check tells whether that is enough for forecast error.",
        )
    header = "Limit", "Least room", "Where and when", "With little room"
    listing = table(header, [_room_row(room, clock) for room in rooms], "lrll")
    banner = _banner(answer, detail, "warn" if periods.any() else "")
    return section("room", "How near to its limits?", banner, listing, _exhausted_sources(operation, clock))


def _rooms(operation: Operation) -> list[_Room]:
    problem, network, little = operation.problem, operation.study.network, SETTINGS.tolerance
    buses, readings = [f"bus {bus.id}" for bus in network.buses], [c.readings["voltage"] for c in operation.checks]
    # A source that holds a voltage keeps it from drifting, as long as it has reactive power left.
    is_free = np.array([problem.grid(t).has_band & problem.grid(t).energised for t in range(problem.period_count)])
    periods, sources = np.nonzero(problem.sources.regulates_voltage & ~_at_reactive_limit(operation))
    is_free[periods, problem.sources.bus[sources]] = False
    sides = [r.value - r.low + r.margin for r in readings], [r.high + r.margin - r.value for r in readings]
    rooms = [
        _Room(
            f"{word.capitalize()} voltage limit",
            buses,
            np.where(is_free, room, np.nan),
            "p.u.",
            little.tight_voltage_pu,
        )
        for word, room in zip(_SIDES, sides, strict=True)
    ]
    unused = np.where(operation.used_share > 0, 100 * (1 - operation.used_share.astype(float)), np.nan)
    rooms.append(
        _Room("Branch rating", list(network.branch_by_id), unused, "%", little.tight_loading_percent, "branch")
    )
    return rooms + [_room_in_mvar(operation, name) for name in _IN_MVAR if name in problem.limits]


def _room_in_mvar(operation: Operation, name: str) -> _Room:
    """A band with a price is no limit."""
    problem, limit, grid = operation.problem, operation.problem.limits[name], operation.problem.grids[0]
    readings = (check.readings[name] for check in operation.checks)
    room = np.array([np.minimum(r.value - r.low, r.high - r.value) for r in readings]) * problem.base_mva
    room[:, limit.soft_range(problem, grid) > 0] = np.nan
    return _Room(_IN_MVAR[name], list(limit.elements(problem, grid)), room, "Mvar", operation.easing_step(limit), name)


def _at_reactive_limit(operation: Operation) -> np.ndarray:
    """Period x source."""
    readings = (check.readings["reactive_power"] for check in operation.checks)
    return np.array([(np.minimum(r.value - r.low, r.high - r.value) < r.near) | (r.high <= r.low) for r in readings])


def _room_row(room: _Room, clock: Clock) -> tuple[str, ...]:
    period, k = divmod(int(np.nanargmin(room.values)), len(room.names))
    least = round(float(room.values[period, k]), 1 if room.unit == "%" else 4)
    size = _amount(abs(least), room.unit)
    count, periods = int(room.is_tight.any(axis=0).sum()), np.flatnonzero(room.is_tight.any(axis=1))
    tight = f"{counted(count, room.noun)} within {_amount(room.little, room.unit)} ({clock.spans(periods, most=2)})"
    where = f"{room.names[k]}, {clock.labels[period]}"
    return (
        room.subject,
        size if least > 0 else f"{size} beyond" if least else "at the limit",
        where,
        tight if count else "none",
    )


def _exhausted_sources(operation: Operation, clock: Clock) -> Html | None:
    regulating = operation.problem.sources.regulates_voltage
    spent = (regulating & _at_reactive_limit(operation)).sum(axis=1)
    text = "A voltage that a source holds is left out." if regulating.any() else ""
    if spent.any():
        worst = int(spent.argmax())
        text += f" At {clock.labels[worst]}, {spent[worst]:,} of the {regulating[worst].sum():,} sources that regulate"
        text += " voltage are at a reactive limit, and can hold theirs one way at most."
    return note(text) if text else None


def _amount(value: float, unit: str) -> str:
    return f"{number(value, 3)} {unit}".replace(" %", "%")


def _banner(answer: str, detail: Content, tone: str) -> Html:
    return tag("div", tag("strong", answer), tag("p", detail), class_=f"card banner {tone}")


def check_slot(result: Result) -> Html | None:
    """Where `with_check` puts its section. It bears the cost, so that no other plan's check gets there."""
    return Html(_slot_start(result.cost.total) + _SLOT_END) if result.cost else None


_SLOT_END = "<!--/check-->"


def _slot_start(planned_cost: float) -> str:
    return f"<!--check {float(planned_cost)!r}-->"


def with_check(page: str, check: Check) -> str:
    """A report with these findings in place of any earlier ones. Users' text cannot pass for a comment there."""
    start = _slot_start(check.planned_cost)
    slot = re.compile(f"{re.escape(start)}.*?{_SLOT_END}", re.DOTALL)
    return slot.sub(lambda _: f"{start}{check_section(check)}{_SLOT_END}", page, count=1)


def check_section(check: Check) -> Html:
    clock = Clock(check.time, check.hours)
    if errors := check.errors:
        answer = f"It holds in {check.runs_held:,} of {counted(check.runs, 'sample')}"
        detail = [f"With errors of {errors.load_percent:g}% in load and {errors.dg_percent:g}% in DG output."]
    else:
        answer, detail = "It holds" if check.runs_held else "It does not hold", ["In one run, without random error."]
    if check.forecast_file:
        detail.append(f"The forecast was not the plan's own, but {check.forecast_file}.")
    if check.unsolved.any():
        detail.append(f"The power flow found no solution ({clock.spans(np.flatnonzero(check.unsolved.any(axis=0)))}).")
    if errors and (spread := check.cost_spread):
        detail.append(f"It costs {money(spread['p5'])} to {money(spread['p95'])} in 90% of the samples.")
    tone = "good" if check.runs_held == check.runs else "warn" if 2 * check.runs_held > check.runs else "bad"
    if check.outages and check.outages.violations:
        answer, tone = answer + (", but not after every outage" if check.runs_held else ""), "bad"
    banner = _banner(answer, (" ".join(detail), " ", tag("b", margin_advice(check))), tone)
    rows = [
        (*_named(v), f"{v.runs:,}", _amount(v.worst, v.unit), clock.spans(v.periods, most=3))
        for v in check.violations[:MAX_VIOLATIONS]
    ]
    listing = table(("Limit broken", "Element", "Runs", "Worst by", "When"), rows, "nlrrl") if rows else None
    more = len(check.violations) - len(rows)
    rest = note(f"{more:,} more are in check.json.") if more else None
    return section("check", "Will it hold?", banner, listing, rest, checked_outages(check.outages, clock))


def margin_advice(check: Check) -> str:
    if check.vm_margin_pu is None:
        return ""
    advice = f"With vm_margin_pu = {check.vm_margin_pu:g} under [limits], its voltages would have held"
    others = any(violation.kind not in ("vm_min", "vm_max") for violation in check.violations)
    return advice + (", though a margin does not help the other limits" * others) + "; plan and check again."


def _named(violation: Violation) -> tuple[str, str]:
    """Its limit and its element."""
    kind, limit = violation.kind, BY_KIND.get(violation.kind)
    if limit is not None and limit.kinds[0] != limit.kinds[1]:
        return limit.titles[limit.kinds.index(kind)], limit.label.format(violation.element)
    return kind.replace("_", " ").capitalize(), violation.element
