"""`varplan range`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from varplan.cli.options import Jobs, Scheduler, StudyFile

EXIT_NO_STATE = 4


def reactive_range(
    study_file: StudyFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write range.json, range.csv and range.html.")],
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the least and the most Mvar that the grid can exchange."""
    import numpy as np

    from varplan.operations.reactive_range import reactive_range as find_range
    from varplan.report.reactive_range import RANGE_PAGE, range_summary

    offered = find_range(study_file, out, jobs=jobs, scheduler=scheduler)
    for warning in offered.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"{range_summary(offered)}\n\nPicture: {out / RANGE_PAGE}")
    if all(np.isnan(values).all() for values in offered.tables["q_min_mvar"].values()):
        raise typer.Exit(EXIT_NO_STATE)
