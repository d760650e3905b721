"""`varplan example`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="case9, case14, case33, case39, energy33 or band33.")],
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it; made if missing.")],
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ from the example's.")] = False,
) -> None:
    """Write a bundled study to edit and run."""
    from varplan.examples import write_example

    study = write_example(name, directory, overwrite=force)
    command = ["varplan", "solve", study.as_posix(), "--out", (directory / "plan").as_posix()]
    print(f"Wrote {name} to {directory}. Plan it with:\n  {shlex.join(command)}")
