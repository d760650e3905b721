"""`varplan export`."""

from pathlib import Path
from typing import Annotated

import typer

from varplan.cli.options import PlanDirectory, StudyFile


def export(
    study: StudyFile,
    directory: PlanDirectory,
    period: Annotated[int, typer.Option(metavar="K", help="The period of the result, from 0.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A MATPOWER .m file or, for a pandapower network, .json.")],
) -> None:
    """Write the network with one period's demand and setpoints."""
    from varplan.formats.files import file_error
    from varplan.formats.result import read_result
    from varplan.formats.study import read_study
    from varplan.operations import export as exporting

    result = read_result(directory)
    if out.resolve() in (directory.resolve(), (directory / "result.json").resolve()):
        raise file_error(out, "is the result itself; choose another name")
    exporting.export(read_study(study), result, period, out)
    print(f"Wrote period {period} ({result.time[period].isoformat(' ', 'minutes')}) to {out}")
