"""`varplan init`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from varplan.cli.terminal import warn
from varplan.model.spelling import counted


def init(
    network: Annotated[str, typer.Argument(metavar="NETWORK", help="A network file, or simbench:CODE.")],
    out: Annotated[Path, typer.Option(metavar="STUDY", help="The study file to write.")],
    forecast: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="A CSV or XLSX file; repeat it for several. A SimBench grid needs none."),
    ] = None,
    day: Annotated[
        datetime | None,
        typer.Option(metavar="YYYY-MM-DD", formats=["%Y-%m-%d"], help="The day to take from a longer forecast."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing study file.")] = False,
) -> None:
    """Write a commented study with the devices that a network file carries."""
    from varplan.operations.first_study.write import write_first_study

    study, notes = write_first_study(network, forecast, out, day.date() if day else None, force)
    warn((*study.network.warnings, *study.forecast.warnings, *notes))
    counts = (len(study.tap_changers), "tap changer"), (len(study.capacitors), "bank"), (len(study.forecast), "period")
    print(f"Wrote {out}: " + ", ".join(counted(count, noun) for count, noun in counts))
    name = f'"{out}"' if " " in str(out) else out
    print(f"Check its prices and limits, then run: varplan solve {name} --out results")
