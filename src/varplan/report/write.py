"""Everything that a run leaves in its output directory."""

import codecs
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from varplan.formats.files import PathLike, as_path, publish_files
from varplan.formats.given import as_result, as_study
from varplan.formats.result import RESULT_FILE, result_json
from varplan.model.calls import public
from varplan.model.check import Check
from varplan.model.errors import Fault, InputError, wrong_type
from varplan.model.horizon import planned_study
from varplan.model.result import Result
from varplan.model.study import Study
from varplan.report.check import CHECK_STARTS, check_files
from varplan.report.csv_text import csv_bytes
from varplan.report.markup import PAGE_START, REPORT_FILE
from varplan.report.page import report_html
from varplan.report.room import with_check
from varplan.report.tables import TABLE_NAMES, summary_of, tables_of
from varplan.report.workbook import SIGNATURE, workbook_bytes

if TYPE_CHECKING:
    from varplan.model.comparison import Comparison

WORKBOOK_FILE, COMPARISON_FILE = "tables.xlsx", "comparison.json"
_VIEWS = (*(f"{name}.csv" for name in TABLE_NAMES), WORKBOOK_FILE, REPORT_FILE, COMPARISON_FILE, *CHECK_STARTS)
_STARTS = {REPORT_FILE: PAGE_START.encode(), COMPARISON_FILE: b'{\n "format": 1,\n "time": [', **CHECK_STARTS}
_SECONDS_A_VALUE = 2e-5  # for one bus or branch in one period, on a usual processor
_CSV_STARTS = (b"time,", b"time\r\n")


@public
def write_outputs(
    study: Study | PathLike,
    result: Result | PathLike,
    directory: PathLike,
    *,
    light: bool = False,
    check: Check | None = None,
) -> None:
    """Write result.json, the CSV tables, tables.xlsx and report.html: all of them or, on failure, none.

    `light` leaves out the workbook and the report. `check` adds what `varplan.check` found, to the report and in
    files of its own. An earlier run's outputs that this one lacks are removed, those of a check too.
    """
    result = as_result(result)
    if check is not None and not isinstance(check, Check):
        raise wrong_type("check", "what varplan.check returns", check)
    if check is not None and check.planned_cost != (result.cost and result.cost.total):
        raise InputError(Fault("", "", "check", "is that of another result"))
    _publish(planned_study(as_study(study), result), result, as_path(directory, "directory"), light, check=check)


def writing_s(study: Study) -> float:
    """About how long a plan's outputs take."""
    return _SECONDS_A_VALUE * len(study.forecast) * (len(study.network.buses) + len(study.network.branches))


def write_comparison(study: Study, comparison: "Comparison", directory: PathLike) -> None:
    """Write comparison.json and its report, with result.json and the tables of the best verified schedule."""
    _publish(study, comparison.best, directory, False, comparison)


def _publish(
    study: Study,
    result: Result,
    directory: PathLike,
    light: bool,
    comparison: "Comparison | None" = None,
    check: Check | None = None,
) -> None:
    check_directory(study, directory)
    tables = tables_of(result)
    files: dict[str, bytes | str] = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    if not light:
        files[WORKBOOK_FILE] = workbook_bytes({"summary": summary_of(result), **tables})
        page = report_html(study, result, comparison)
        files[REPORT_FILE] = with_check(page, check) if check else page
    files |= check_files(check) if check else {}
    files[RESULT_FILE] = result_json(result)
    if comparison:
        from varplan.formats.comparison import comparison_json

        files[COMPARISON_FILE] = comparison_json(comparison)
    publish_files(directory, files, [name for name in _VIEWS if name not in files and _is_ours(Path(directory, name))])


def check_directory(study: Study, directory: PathLike, outputs: Sequence[str] = (*_VIEWS, RESULT_FILE)) -> None:
    """Refuses a directory that cannot take the outputs, or where one would replace an input. Call it before solving."""
    folder = Path(directory).absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):  # noqa: PTH112 (never raises)
        reason = "is read-only" if os.path.isdir(nearest) else "is not a directory"  # noqa: PTH112
        raise InputError(Fault(os.fspath(directory), "", "", f"cannot be written: {nearest} {reason}"))
    named = study.file, study.network.file, study.forecast.file, *getattr(study.forecast, "files", ())
    inputs = [file for file in dict.fromkeys(named) if file and Path(file).exists()]
    faults = [
        Fault(file, "", "", f"would be replaced by the output {name}; rename it or choose another directory")
        for name in outputs
        for file in inputs
        if (folder / name).exists() and (folder / name).samefile(file)
    ]
    if faults:
        raise InputError(faults)


def _is_ours(path: Path) -> bool:
    """Whether a file with one of our names is also laid out as we write it, and so may be deleted."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            if path.name == WORKBOOK_FILE:
                stream.seek(-len(SIGNATURE), os.SEEK_END)
                return stream.read() == SIGNATURE
            head = stream.read(len(PAGE_START)).removeprefix(codecs.BOM_UTF8)
    except OSError:
        return False
    return head.startswith(_STARTS.get(path.name, _CSV_STARTS))
