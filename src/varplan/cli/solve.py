"""`varplan solve`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from varplan.cli.options import Gap, Jobs, Method, Scheduler, Seed, StudyFile, TimeLimit, Verbose
from varplan.cli.terminal import progress_bar


def solve(
    study_file: StudyFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write result.json, the tables and report.html.")],
    method: Method = "auto",
    gap: Gap = None,
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    samples: Annotated[
        int | None, typer.Option(metavar="L", help="iogrm: Gaussian samples; 10 a bus by default.")
    ] = None,
    small_resistance: Annotated[
        bool, typer.Option("--small-resistance", help="iogrm: give lossless branches 1e-5 p.u. while it solves.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Plan the day."""
    began_s = time.monotonic()
    from varplan.cli.summary import exit_status, print_summary
    from varplan.formats.study import read_study
    from varplan.methods.solve import solve as solve_study
    from varplan.model.settings import SETTINGS
    from varplan.report.write import REPORT_FILE, check_directory, write_outputs, writing_s

    study = read_study(study_file)
    check_directory(study, out)
    if time_limit is not None and time_limit > 0 and len(study.network.buses) >= SETTINGS.search.national_buses:
        time_limit = max(time_limit - (time.monotonic() - began_s) - writing_s(study), time_limit / 2)
    with progress_bar(time_limit) as progress:
        result = solve_study(
            study,
            method=method,
            gap=gap,
            time_limit=time_limit,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            samples=samples,
            small_resistance=small_resistance,
            progress=progress,
        )
    write_outputs(study, result, out)
    print_summary(result)
    print(f"\nReport: {out / REPORT_FILE}")
    raise typer.Exit(exit_status(result))
