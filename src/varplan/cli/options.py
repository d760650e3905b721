"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from varplan.cli.terminal import show_log

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Method = Annotated[str, typer.Option(metavar="auto|iogrm", help="auto, or the paper's method.")]
Gap = Annotated[float | None, typer.Option(metavar="PERCENT", help="Go on until the proved gap is this small.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Go on until the gap is met, but for no longer than this.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the random choices.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes; one a core by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, to use in place of --jobs.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", callback=show_log, help="Log each phase and its time on standard error.")
]
PlanDirectory = Annotated[Path, typer.Argument(metavar="DIR", help="The directory with its result.json.")]
