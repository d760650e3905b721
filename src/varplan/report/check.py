"""What `varplan check` writes and prints."""

import json
from collections.abc import Sequence
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np

from varplan.formats.files import PathLike, publish_files
from varplan.model.check import Check, OutageCheck, Violation
from varplan.model.spelling import counted, figure, listed, printable
from varplan.report.csv_text import csv_bytes
from varplan.report.markup import REPORT_FILE
from varplan.report.room import margin_advice, with_check
from varplan.report.tables import Listing
from varplan.report.wording import consecutive

CHECK_FILE = "check.json"
# How each of its files starts, by which one that has gone stale is told from a user's of that name.
CHECK_STARTS = {CHECK_FILE: b'{\n "format": 1,\n "runs":', "check_violations.csv": b"kind,element,runs,"}
CHECK_STARTS |= {"check_periods.csv": b"time,runs_violated,", "check_runs.csv": b"run,cost,"}
_OUTAGES_FILE = "check_outages.csv"
CHECK_STARTS[_OUTAGES_FILE] = b"element,kind,periods,"
FORMAT = 1
_SHOWN_VIOLATIONS = 10


def write_check(check: Check, directory: PathLike) -> None:
    """Write check.json and its CSV tables, and add the findings to the plan's report if it is there."""
    report = Path(directory, REPORT_FILE)
    page = report.read_bytes().decode(errors="replace") if report.is_file() else ""
    updated = {REPORT_FILE: shown} if (shown := with_check(page, check)) != page else {}
    earlier = Path(directory, _OUTAGES_FILE)
    is_stale = not check.outages and earlier.is_file() and CHECK_STARTS[_OUTAGES_FILE] in earlier.read_bytes()[:30]
    publish_files(directory, updated | check_files(check), [_OUTAGES_FILE] * is_stale)


def check_files(check: Check) -> dict[str, bytes | str]:
    violated, unsolved = check.violated.sum(axis=0).tolist(), check.unsolved.sum(axis=0).tolist()
    document = {
        "format": FORMAT,
        "runs": check.runs,
        "runs_held": check.runs_held,
        "runs_violated": int(check.violated.any(axis=1).sum()),
        "runs_unsolved": int(check.unsolved.any(axis=1).sum()),
        "errors": check.errors and asdict(check.errors),
        "planned_cost": check.planned_cost,
        "cost": check.cost_spread or None,
        "violations": [asdict(violation) for violation in check.violations],
        "vm_margin_pu": check.vm_margin_pu,
        "time": [moment.isoformat() for moment in check.time],
        "periods": {"runs_violated": violated, "runs_unsolved": unsolved},
        "warnings": check.warnings,
    }
    if after := check.outages:
        document |= {
            "outages_tried": after.tried,
            "outages": [asdict(violation) for violation in after.violations],
            "splitting_outages": [
                {"element": split.element, "periods": split.periods, "load_mw": split.amount}
                for split in after.splitting
            ],
        }
    by_run = check.costs.tolist(), check.violated.sum(axis=1).tolist(), check.unsolved.sum(axis=1).tolist()
    tables = {
        "check_violations.csv": Listing(
            ("kind", "element", "runs", "periods", "worst", "unit"),
            [(*astuple(v)[:3], _spaced(v.periods), v.worst, v.unit) for v in check.violations],
        ),
        "check_periods.csv": Listing(
            ("time", "runs_violated", "runs_unsolved"), list(zip(check.time, violated, unsolved, strict=True))
        ),
        "check_runs.csv": Listing(
            ("run", "cost", "periods_violated", "periods_unsolved"), list(zip(range(check.runs), *by_run, strict=True))
        ),
    }
    if after:
        rows = [(v.element, v.kind, _spaced(v.periods), v.worst, v.unit, v.at) for v in after.violations]
        rows += [(s.element, "splits", _spaced(s.periods), s.amount, s.unit, "") for s in after.splitting]
        tables[_OUTAGES_FILE] = Listing(("element", "kind", "periods", "worst", "unit", "at"), rows)
    files: dict[str, bytes | str] = {name: csv_bytes(table) for name, table in tables.items()}
    return files | {CHECK_FILE: json.dumps(document, indent=1, allow_nan=False) + "\n"}


def check_summary(check: Check, rest: str = "check_violations.csv") -> str:
    if check.errors is None:
        lines = [f"The plan {'holds' if check.runs_held else 'does not hold'} under this forecast."]
    else:
        errors = f"load error {check.errors.load_percent:g}%, DG error {check.errors.dg_percent:g}%"
        lines = [f"The plan holds in {check.runs_held} of {check.runs} samples ({errors}, seed {check.errors.seed})."]
    if check.unsolved.any():
        where = _ranges(tuple(np.flatnonzero(check.unsolved.any(axis=0)).tolist()))
        share = f" in {check.unsolved.any(axis=1).sum()} samples" if check.errors else ""
        lines.append(f"The power flow found no solution{share}; periods: {where}.")
    if spread := check.cost_spread:
        width = f" on average, {spread['p5']:,.2f} to {spread['p95']:,.2f} in 90% of samples" if check.errors else ""
        lines.append(f"Cost: {spread['mean']:,.2f}{width}; planned: {check.planned_cost:,.2f}.")
    if check.violations:
        rows = [("limit", "element", "runs", "worst by", "periods"), *map(_row, check.violations[:_SHOWN_VIOLATIONS])]
        lines += _aligned(rows)
    if len(check.violations) > _SHOWN_VIOLATIONS:
        lines.append(f"and {len(check.violations) - _SHOWN_VIOLATIONS} more in {rest}")
    if advice := margin_advice(check):
        lines += ["", advice]
    return "\n".join(lines + (_outage_lines(check.outages) if check.outages else []))


def _outage_lines(after: OutageCheck) -> list[str]:
    failing = len({violation.element for violation in after.violations})
    lines = ["", f"It survives {after.tried - failing:,} of {counted(after.tried, 'outage')}."]
    if after.periods_not_tried:
        lines.append(f"None could be tried in periods {_ranges(after.periods_not_tried)}.")
    rows = [
        (v.element, v.kind, v.at, "" if v.worst is None else f"{figure(v.worst, 3)} {v.unit}", _ranges(v.periods))
        for v in after.violations[:_SHOWN_VIOLATIONS]
    ]
    if rows:
        lines += _aligned([("outage", "limit", "at", "worst by", "periods"), *rows])
    if more := len(after.violations[_SHOWN_VIOLATIONS:]):
        lines.append(f"and {more} more in {_OUTAGES_FILE}")
    if after.splitting:
        loads = listed(f"{split.element} ({figure(split.amount or 0.0, 3)} MW)" for split in after.splitting)
        lines += ["", printable(f"Not tried, since they split the grid (with the load cut off): {loads}.", "?")]
    return lines


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["", *(printable("  ".join(map(str.ljust, row, widths)).rstrip(), "?") for row in rows)]


def _spaced(periods: tuple[int, ...]) -> str:
    return " ".join(map(str, periods))


def _row(violation: Violation) -> tuple[str, ...]:
    amount = f"{figure(violation.worst, 3)} {violation.unit}"
    return violation.kind, printable(violation.element, "?"), str(violation.runs), amount, _ranges(violation.periods)


def _ranges(periods: tuple[int, ...]) -> str:
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in consecutive(periods))
