"""A result in a few lines of the terminal."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from varplan.cli.terminal import warn
from varplan.model.spelling import printable

if TYPE_CHECKING:
    from varplan.model.result import Cost, Finding, Result

_EXIT_STATUS = {"infeasible": 3, "unsolved": 4}
_VERDICTS = {
    "optimal": "a verified schedule, within the gap asked for",
    "feasible": "a verified schedule",
    "violated": "a verified schedule that breaks soft limits",
    "infeasible": "it is proved that no schedule exists",
    "unsolved": "no schedule was found, and none is ruled out",
}
_SOFTENING = {"vm_min": "vm_violation_price", "vm_max": "vm_violation_price", "rating": "rating_violation_price"}
_MOST_FINDINGS, _MOST_DEVICES = 8, 24
_WIDTH, _LABEL_WIDTH = 110, 10


def exit_status(result: "Result") -> int:
    return _EXIT_STATUS.get(result.status, 0)


def print_summary(result: "Result") -> None:
    """Warnings go to standard error."""
    warn(result.warnings)
    rows = [("Status", f"{result.status}: {_VERDICTS[result.status]} ({result.method}, {result.seconds:.1f} s)")]
    if result.cost:
        rows += _schedule_rows(result, result.cost)
    rows += _security_rows(result)
    rows += _finding_rows(result, "Cause", result.diagnosis)
    if keys := sorted({_SOFTENING[cause.kind] for cause in result.diagnosis if cause.kind in _SOFTENING}):
        rows.append(("Hint", f"for the least bad plan, make limits soft with {' and '.join(keys)} under [limits]"))
    rows += _finding_rows(result, "Violation", result.violations)
    for label, text in rows:
        indents = {"initial_indent": label.ljust(_LABEL_WIDTH), "subsequent_indent": " " * _LABEL_WIDTH}
        print(textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False, **indents))  # type: ignore[arg-type]


def _schedule_rows(result: "Result", cost: "Cost") -> Iterator[tuple[str, str]]:
    import numpy as np

    from varplan.report.energy import energy_saved
    from varplan.report.wording import gap_text, money, percent

    yield (
        "Cost",
        f"{money(cost.total)} = " + " + ".join(f"{name} {money(value)}" for name, value in cost.itemised().items()),
    )
    if result.lower_bound is not None:
        yield "Bound", f"no schedule costs less than {money(result.lower_bound)} (gap {gap_text(result)})"
    baseline = result.tables["periods"].get("no_devices_cost")
    if baseline is not None and (total := float(baseline.sum())) > 0:
        saving = round(1 - cost.total / total, 6)
        yield "Saving", f"{money(total - cost.total if saving else 0.0)} ({percent(saving)}) against idle devices"
    if saved := energy_saved(result):
        yield "Energy", saved.sentence(len(result.time))

    steps = {}
    for name, path in result.tables["positions"].items():
        initial = result.initial_positions.get(name)
        steps[name] = int(np.abs(np.diff(path, prepend=path[0] if initial is None else initial)).sum())
    if steps:
        shown = sorted(steps, key=lambda name: -steps[name])[:_MOST_DEVICES] if len(steps) > _MOST_DEVICES else steps
        more = [f"and {len(steps) - len(shown)} more devices"] * (len(shown) < len(steps))
        yield "Steps", ", ".join([*(f"{name}: {steps[name]}" for name in shown), *more])
    vm = np.array(list(result.tables["vm_pu"].values()))
    if (vm > 0).any():
        yield "Voltage", f"{vm[vm > 0].min():.4f} to {vm.max():.4f} p.u."


def _security_rows(result: "Result") -> Iterator[tuple[str, str]]:
    from varplan.report.outages import security_sentences

    if sentences := security_sentences(result):
        yield "Security", " ".join(sentences)


def _finding_rows(result: "Result", label: str, findings: Sequence["Finding"]) -> Iterator[tuple[str, str]]:
    from varplan.report.wording import Clock

    clock = Clock(result.time, result.hours)
    for finding in findings[:_MOST_FINDINGS]:
        yield label, f"{clock.spans(finding.periods)}: {finding.message}" if finding.periods else finding.message
    if more := len(findings[_MOST_FINDINGS:]):
        yield "", f"and {more:,} more, in result.json"
