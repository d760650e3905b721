"""`varplan check`."""

from pathlib import Path
from typing import Annotated

import typer

from varplan.cli.options import Jobs, PlanDirectory, StudyFile
from varplan.cli.terminal import counter, warn


def check(
    study_file: StudyFile,
    directory: PlanDirectory,
    forecast: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Another forecast to replay it under; repeat it for several files."),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(metavar="N", help="Samples of forecast error: 100, or none with --forecast or --outages."),
    ] = None,
    load_error: Annotated[float, typer.Option(metavar="PERCENT", help="Standard deviation of demand.")] = 3.0,
    dg_error: Annotated[float, typer.Option(metavar="PERCENT", help="Standard deviation of DG output.")] = 10.0,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the samples.")] = 0,
    outages: Annotated[
        bool, typer.Option("--outages", help="Try it under each outage of the study, or the loss of each branch.")
    ] = False,
    jobs: Jobs = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write check.json; beside the plan by default.")
    ] = None,
) -> None:
    """Replay a plan under another forecast, samples of error or outages."""
    from varplan.cli.plans import read_plan
    from varplan.operations.check import check as check_plan
    from varplan.report.check import CHECK_FILE, check_summary, write_check
    from varplan.report.write import check_directory

    plan = read_plan(study_file, directory, forecast)
    out = out or plan.directory
    check_directory(plan.study, out)
    with counter("periods" if outages and not samples else "runs") as progress:
        checked = check_plan(
            plan.study,
            plan.result,
            forecast=plan.forecast,
            samples=samples,
            load_error=load_error,
            dg_error=dg_error,
            seed=seed,
            outages=outages,
            jobs=jobs,
            progress=progress,
        )
    write_check(checked, out)
    warn(checked.warnings)
    print(f"{check_summary(checked)}\n\nDetails: {out / CHECK_FILE}")
