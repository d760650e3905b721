"""`varplan replan`."""

from pathlib import Path
from typing import Annotated

import typer

from varplan.cli.options import Gap, Jobs, Method, Scheduler, Seed, StudyFile, TimeLimit, Verbose
from varplan.cli.terminal import progress_bar


def replan(
    study_file: StudyFile,
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The directory of the plan so far.")],
    from_period: Annotated[int, typer.Option(metavar="K", help="The first period of that plan to replace, from 0.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the new plan.")],
    forecast: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A new forecast for the rest; repeat it for several files."),
    ] = None,
    method: Method = "auto",
    gap: Gap = None,
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
) -> None:
    """Plan the rest of a day again, from the positions reached."""
    from varplan.cli.plans import read_plan
    from varplan.cli.summary import exit_status, print_summary
    from varplan.formats.files import file_error
    from varplan.operations.replan import rest_of_day, solve_rest
    from varplan.report.write import REPORT_FILE, check_directory, write_outputs

    plan = read_plan(study_file, directory, forecast)
    if out.exists() and out.samefile(plan.directory):
        raise file_error(out, "holds the plan so far, whose earlier periods would be lost; choose another directory")
    rest = rest_of_day(plan.study, plan.result, from_period, plan.forecast)
    for inputs in (plan.study, rest.study):  # the study's own forecast, and the new one
        check_directory(inputs, out)
    options = {"method": method, "gap": gap, "time_limit": time_limit, "seed": seed}
    with progress_bar(time_limit) as progress:
        result = solve_rest(rest, **options, jobs=jobs, scheduler=scheduler, progress=progress)
    write_outputs(rest.study, result, out)
    print_summary(result)
    print(f"\nReport: {out / REPORT_FILE}")
    raise typer.Exit(exit_status(result))
