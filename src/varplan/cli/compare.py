"""`varplan compare`."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from varplan.cli.options import Jobs, Seed, StudyFile, Verbose
from varplan.cli.terminal import progress_bar, warn
from varplan.model.spelling import counted

if TYPE_CHECKING:
    from varplan.model.comparison import Comparison, Outcome, Replay

_HEADINGS = ("method", "status", "verified", "cost", "saving", "gap", "rank gap", "mismatch p.u.", "seconds")
_TEXT_COLUMNS = 3
_MOST_FINDINGS = 5


def compare(
    study_file: StudyFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write comparison.json and report.html.")],
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="For each of auto, iogrm and socp. Without it only socp has one, of 60."),
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    verbose: Verbose = False,
) -> None:
    """Run the paper's three methods and auto side by side."""
    from varplan.cli.summary import exit_status
    from varplan.formats.study import read_study
    from varplan.methods.compare import compare as compare_methods
    from varplan.report.write import REPORT_FILE, check_directory, write_comparison

    study = read_study(study_file)
    check_directory(study, out)
    with progress_bar() as progress:
        comparison = compare_methods(study, time_limit=time_limit, seed=seed, jobs=jobs, progress=progress)
    write_comparison(study, comparison, out)
    warn(comparison.warnings)
    print(*_table(comparison), *_notes(comparison), f"\nReport: {out / REPORT_FILE}", sep="\n")
    raise typer.Exit(exit_status(comparison.best))


def _table(comparison: "Comparison") -> Iterator[str]:
    rows = [_HEADINGS, *(_row(outcome, comparison.saving(name)) for name, outcome in comparison.methods.items())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(f"{cell:{'<' if k < _TEXT_COLUMNS else '>'}{widths[k]}}" for k, cell in enumerate(row))


def _row(outcome: "Outcome", saving: float | None) -> tuple[str, ...]:
    from varplan.report.wording import money, percent, scientific

    return (
        outcome.method,
        outcome.status,
        "yes" if outcome.verified else "no",
        money(outcome.cost),
        percent(None if outcome.method == "no_devices" else saving),
        percent(outcome.result.gap if outcome.result else None, upward=True),
        scientific(outcome.rank_gap),
        scientific(outcome.mismatch_pu),
        f"{outcome.seconds:.1f}",
    )


def _notes(comparison: "Comparison") -> Iterator[str]:
    for name, outcome in comparison.methods.items():
        if outcome.note:
            yield "\n" + textwrap.fill(f"{name}: {outcome.note}", 100, subsequent_indent="  ", break_on_hyphens=False)
        if outcome.replay:
            yield from _replay(outcome.replay)


def _replay(replay: "Replay") -> Iterator[str]:
    from varplan.report.wording import money

    cost = "have no cost for the day" if replay.cost is None else f"cost {money(replay.cost)}"
    yield f"  Replayed in a power flow, its setpoints {cost}{' and break no limit.' if replay.holds else ', and:'}"
    for finding in replay.findings[:_MOST_FINDINGS]:
        yield f"  - {finding.message} ({counted(len(finding.periods), 'period')})"
    if more := len(replay.findings[_MOST_FINDINGS:]):
        yield f"  - {more:,} more, in comparison.json"
