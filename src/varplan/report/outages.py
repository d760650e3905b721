"""The report's section on outages: what security cost, and the worst voltage by outage and period."""

import numpy as np

from varplan.model.arrays import Bools, Floats
from varplan.model.check import OutageCheck
from varplan.model.result import Finding, Result
from varplan.model.spelling import counted, listed
from varplan.report.charts import caption
from varplan.report.markup import Content, Html, note, scrolling, section, table, tag
from varplan.report.verdict import MAX_FINDINGS, findings_table
from varplan.report.wording import MISSING, Clock, consecutive, money, number, percent, shortened

_MOST_DRAWN, _MOST_LISTED = 24, 500
_WIDTH, _LEFT, _ROW = 500, 96, 13
_BLUES = ("#f1f7fb", "#d3e7f4", "#a6cfe8", "#6bafd8", "#2f8bc2", "#005a8f")
_ORANGES = ("#fdf6e8", "#fae6bd", "#f5cf84", "#eeb03f", "#d68a00", "#9a6200")
_FAILED = "#b3261e"


def security_sentences(result: Result) -> list[str]:
    if (security := result.security) is None:
        return []
    sentences = []
    if result.cost:
        failing = {finding.element for finding in result.violations if finding.kind.startswith("outage_")}
        tried = len(result.tables.get("outage_vm_min_pu", ()))
        sentences.append(f"It survives {tried - len(failing):,} of {counted(tried, 'outage')}.")
    if security.cost is not None and security.cost_without_outages:
        share = percent(security.cost / abs(security.cost_without_outages))
        sentences.append(f"It costs {money(security.cost)} ({share}) more than a plan that ignores them.")
    if security.binding:
        sentences.append(f"That is set by {listed(finding.element for finding in security.binding)}.")
    if security.splitting:
        names = listed(finding.element for finding in security.splitting)
        sentences.append(f"Outages that split the grid are not planned for: {names}.")
    return sentences


def outages_section(result: Result, clock: Clock) -> Html | None:
    if (security := result.security) is None:
        return None
    parts: list[Content] = [tag("p", " ".join(security_sentences(result)))]
    if names := list(result.tables.get("outage_vm_min_pu", ())):
        low, high = (
            np.array([result.tables[f"outage_vm_{side}_pu"][name] for name in names]) for side in ("min", "max")
        )
        row_of, failed = {name: k for k, name in enumerate(names)}, np.zeros((2, *low.shape), bool)
        for finding in result.violations:
            for side, kinds in enumerate((("outage_vm_min", "outage_unsolved"), ("outage_vm_max", "outage_unsolved"))):
                if finding.kind in kinds and finding.element in row_of:
                    failed[side, row_of[finding.element], list(finding.periods)] = True
        bound = np.isin(names, [finding.element for finding in security.binding])
        pictures = (
            _picture("Lowest voltage after an outage", names, low, failed[0], bound, -1.0, clock),
            _picture("Highest voltage after an outage", names, high, failed[1], bound, 1.0, clock),
        )
        parts += [tag("div", pictures, class_="pair"), _extremes(names, low, high, failed[0] | failed[1], clock)]
    if security.binding:
        rows = [(clock.spans(f.periods), f.message, f"{money(f.amount)} {f.unit}") for f in security.binding]
        listing = table(("When", "What sets the cost", "A wider limit would save"), rows[:MAX_FINDINGS], "llr")
        parts.append(scrolling(listing, len(rows[:MAX_FINDINGS])))
    parts.append(findings_table(security.splitting, clock, MAX_FINDINGS, "outages.csv"))
    return section("outages", "Outages", *parts)


def checked_outages(after: OutageCheck | None, clock: Clock) -> Content:
    """What `check --outages` adds to a report."""
    if after is None:
        return None
    failing = len({violation.element for violation in after.violations})
    findings = [Finding(v.periods, v.kind, v.element, v.message) for v in after.violations]
    verdict = tag("p", f"It survives {after.tried - failing:,} of {counted(after.tried, 'outage')}.")
    return verdict, findings_table([*findings, *after.splitting], clock, MAX_FINDINGS, "check_outages.csv")


def _picture(title: str, names: list[str], vm: Floats, failed: Bools, bound: Bools, sign: float, clock: Clock) -> Html:
    """Outage x period, for the worst outages. The darker a cell, the farther `vm` goes towards `sign`."""
    severity = np.round(sign * vm, 4)
    rows = np.lexsort((~bound, -np.fmax.reduce(severity, axis=1, initial=-np.inf), ~failed.any(axis=1)))[:_MOST_DRAWN]
    known = severity[rows][np.isfinite(severity[rows])]
    mildest, worst = (known.min(), known.max()) if len(known) else (sign, sign)
    colours = _BLUES if sign < 0 else _ORANGES
    step = max(worst - mildest, 0.006) / len(colours)
    shade = np.where(failed[rows], len(colours), np.minimum((severity[rows] - mildest) // step, len(colours) - 1))
    x, height = (_LEFT + (_WIDTH - 20 - _LEFT) * clock.edges / clock.edges[-1]).round(1), _ROW * len(rows)
    marks = []
    for level, colour in enumerate((*colours, _FAILED)):
        runs = [(row, run) for row in range(len(rows)) for run in consecutive(np.flatnonzero(shade[row] == level))]
        path = "".join(f"M{x[run[0]]} {_ROW * row}H{x[run[-1] + 1]}v{_ROW - 1}H{x[run[0]]}z" for row, run in runs)
        marks += [tag("path", d=path, style=f"fill:{colour}")] * bool(runs)
    for row, k in enumerate(rows.tolist()):
        marks.append(tag("text", shortened(names[k], 14), x=_LEFT - 6, y=_ROW * row + 10, text_anchor="end"))
    for hours, text in clock.ticks(8):
        marks.append(tag("text", text, x=float(np.interp(hours, clock.edges, x)), y=height + 14, text_anchor="middle"))
    keys = [(colour, f"{sign * (mildest + (level + 0.5) * step):.3f}") for level, colour in enumerate(colours)]
    keys += [(_FAILED, "beyond its limit, or no solution")] * bool(failed.any())
    legend = (tag("span", tag("i", style=f"height:10px;background:{colour}"), label) for colour, label in keys)
    svg = tag("svg", marks, viewBox=f"0 0 {_WIDTH} {height + 20}", class_="chart", role="img", aria_label=title)
    unit = "p.u." + f", the worst {len(rows)} of {len(names):,}" * (len(rows) < len(names))
    return tag("figure", caption(title, unit), svg, tag("div", legend, class_="keys"))


def _extremes(names: list[str], low: Floats, high: Floats, failed: Bools, clock: Clock) -> Html:
    def extreme(vm: Floats, sign: float) -> tuple[str, str]:
        if np.isnan(vm).all():
            return MISSING, MISSING
        period = int(np.nanargmax(np.round(sign * vm, 5)))
        return number(vm[period], 5), clock.labels[period]

    order = np.lexsort((np.fmin.reduce(low, axis=1), ~failed.any(axis=1)))[:_MOST_LISTED].tolist()
    rows = [[names[k], *extreme(low[k], -1.0), *extreme(high[k], 1.0)] for k in order]
    header = ["Outage", "Lowest voltage, p.u.", "Time of lowest", "Highest voltage, p.u.", "Time of highest"]
    if failed.any():
        header.append("Beyond voltage limits, or no solution")
        for row, k in zip(rows, order, strict=True):
            row.append(clock.spans(np.flatnonzero(failed[k])) if failed[k].any() else "never")
    files = note("outage_vm_min_pu.csv and outage_vm_max_pu.csv have every outage in every period.")
    return tag("div", scrolling(table(header, rows, "nrnrnl"[: len(header)], id="outage-table"), len(rows)), files)
