"""The entry point: registers the subcommands, and turns bad input into exit status 2."""

import gc
import io
import os
import sys

import typer

from varplan.cli import batch, check, compare, example, export, init, inspect, reactive_range, replan, solve
from varplan.model.errors import InputError
from varplan.parallel.cores import ONE_THREAD
from varplan.version import __version__

EXIT_BAD_INPUT = 2
EXIT_UNSOLVED = 4
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # on a small study, collecting while importing takes longer than planning

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"varplan {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    """Plan tomorrow's reactive power for an AC grid."""


app.command("solve")(solve.solve)
app.command("compare")(compare.compare)
app.command("example")(example.example)
app.command("init")(init.init)
app.command("inspect")(inspect.inspect)
app.command("export")(export.export)
app.command("check")(check.check)
app.command("replan")(replan.replan)
app.command("range")(reactive_range.reactive_range)
app.command("batch")(batch.batch)


def main() -> None:
    # Parallel work is by process, and BLAS threads would only compete with it. Looking for plugins takes time too.
    os.environ.update(ONE_THREAD | {"PYDANTIC_DISABLE_PLUGINS": "1"} | os.environ)
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names need not fit the terminal's code page
        sys.stdout.reconfigure(errors="replace")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="varplan")
    except InputError as error:
        for fault in error.faults:
            print(f"error: {fault}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    except ChildProcessError as error:  # the workers or the cluster are lost
        print(f"error: {error}", file=sys.stderr)
        sys.exit(EXIT_UNSOLVED)
    except OSError as error:
        print(f"error: {error.filename or 'system'}: {error.strerror or error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    finally:
        gc.freeze()  # or the interpreter spends its last tenth of a second collecting
