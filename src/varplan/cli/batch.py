"""`varplan batch`."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from varplan.cli.options import Gap, Jobs, Method, Scheduler, Seed, StudyFile, TimeLimit, Verbose
from varplan.cli.terminal import warn
from varplan.model.spelling import counted, printable

if TYPE_CHECKING:
    from varplan.operations.batch import DayRow

_EXIT_STATUS = {"infeasible": 3, "unsolved": 4, "error": 4}
_EXIT_INTERRUPTED = 130


def batch(
    study_file: StudyFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write days.csv and a directory for each day.")],
    chain: Annotated[bool, typer.Option("--chain", help="Start each day where the day before ended.")] = False,
    reports: Annotated[bool, typer.Option("--reports", help="Write each day's report.html and workbook too.")] = False,
    method: Method = "auto",
    gap: Gap = None,
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
) -> None:
    """Plan each day of a long forecast; run it again to resume."""
    from varplan.formats.study import read_study
    from varplan.operations.batch import SUMMARY_FILE, BatchRun

    options = {"method": method, "gap": gap, "time_limit": time_limit, "seed": seed}
    run = BatchRun(read_study(study_file), out, options, reports)
    warn(run.warnings)
    ended: set[str] = set()

    def show(row: "DayRow") -> None:
        ended.add(row.day)
        if not row.reused:
            print(f"[{len(ended)}/{len(run.days)}] {_line(row)}", file=sys.stderr)

    try:
        rows = run.run(chain, jobs, scheduler, show)
    except KeyboardInterrupt:
        print("Interrupted. Finished days are kept; run the same command to go on.", file=sys.stderr)
        raise typer.Exit(_EXIT_INTERRUPTED) from None
    print(*_summary(rows), f"\nSummary: {out / SUMMARY_FILE}", sep="\n")
    raise typer.Exit(max(_EXIT_STATUS.get(row.status, 0) for row in rows))


def _line(row: "DayRow") -> str:
    from varplan.report.wording import money, percent

    figures = [] if row.cost is None else [f"cost {money(row.cost)}"]
    figures += [] if row.gap is None else [f"gap {percent(row.gap, upward=True)}"]
    return "  ".join(filter(None, (row.day, row.status, *figures, printable(row.message, "?"))))


def _summary(rows: "list[DayRow]") -> list[str]:
    from varplan.report.wording import money

    statuses = ", ".join(f"{count:,} {status}" for status, count in Counter(row.status for row in rows).most_common())
    reused = sum(row.reused for row in rows)
    lines = [f"{counted(len(rows), 'day')}: {statuses}" + (f" ({reused:,} from an earlier run)." if reused else ".")]
    if costs := [row.cost for row in rows if row.cost is not None]:
        lines.append(f"Cost of the {counted(len(costs), 'day')} with a schedule: {money(sum(costs))}.")
    return lines + [_line(row) for row in rows if row.cost is None]
