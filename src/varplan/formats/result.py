"""result.json, written and read back without loss."""

import json
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from datetime import datetime
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat, ValidationError

from varplan.formats.files import PathLike, as_path, decode_text, read_bytes
from varplan.model.calls import public
from varplan.model.errors import MAX_FILE_BYTES, Fault, InputError
from varplan.model.result import (
    BRANCH_TABLES,
    OUTAGE_TABLES,
    SAVINGS_TABLE,
    Columns,
    Cost,
    Finding,
    Progress,
    Result,
    SecuritySummary,
    Status,
)

RESULT_FILE = "result.json"
FORMAT = 1
SCHEDULE_TABLES = ("positions", "p_mw", "q_mvar", "vm_pu", "va_degree")  # always in the file; empty without a schedule
_REPLAN_TABLES = ("forecast", "steps_used")
_DERIVED_TABLES = ("vm_setpoint_pu", "internal_vm_pu", "internal_va_degree", "periods", *BRANCH_TABLES)
TABLES = (*SCHEDULE_TABLES, *_DERIVED_TABLES, SAVINGS_TABLE, *OUTAGE_TABLES, *_REPLAN_TABLES)
_NULLABLE_TABLES = ("periods", "forecast", "branch_loading_percent", SAVINGS_TABLE, *OUTAGE_TABLES)
_MOST_NUMBERS = MAX_FILE_BYTES // 25  # that surely fit in a file which can be read back
_WHOLE_TABLES = ("positions", "steps_used")
_USUAL_COSTS = ("total", "loss", "tap_switching", "capacitor_switching", "voltage_violation")  # others only if paid
_WITH_SCHEDULE = ("optimal", "feasible", "violated")


def result_json(result: Result) -> str:
    """The text of the file: strict JSON, with null for what is not finite, and a line for each column."""
    fields = {
        "format": FORMAT,
        "method": result.method,
        "status": result.status,
        "cost": result.cost and {key: v for key, v in asdict(result.cost).items() if v or key in _USUAL_COSTS},
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        **({"gap_basis": result.gap_basis} if result.gap_basis else {}),
        "rank_gap": result.rank_gap,
        "mismatch_pu": result.mismatch_pu,
        "seconds": result.seconds,
        "seed": result.seed,
        "diagnosis": result.diagnosis,
        "violations": result.violations,
        "warnings": result.warnings,
        "time": [moment.isoformat() for moment in result.time],
        "hours": result.hours,
        "initial_positions": result.initial_positions,
        "history": result.history,
        **({"security": result.security} if result.security else {}),
    }
    entries = [f" {_json(key)}: {_json(value)}" for key, value in fields.items()]
    tables: dict[str, Columns] = {key: {} for key in SCHEDULE_TABLES} | dict(result.tables)
    if len(result.time) * sum(map(len, tables.values())) > _MOST_NUMBERS:  # their CSV files have them
        tables = {key: table for key, table in tables.items() if key not in BRANCH_TABLES}
    for key, table in tables.items():
        columns = ",".join(f"\n  {_json(name)}: {_json(np.asarray(values))}" for name, values in table.items())
        entries.append(f" {_json(key)}: {{{columns}" + ("\n }" if table else "}"))
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _json(value: object) -> str:
    return json.dumps(json_value(value))


def json_value(value: Any) -> Any:
    """Records as objects, arrays as lists, and None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        numbers = value.dtype.kind in "iuf" and np.isfinite(value).all()
        return value.tolist() if numbers else json_value(value.tolist())
    if isinstance(value, float):
        return value if isfinite(value) else None
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    if isinstance(value, Mapping):
        return {key: json_value(item) for key, item in value.items()}
    return json_value(asdict(value)) if is_dataclass(value) and not isinstance(value, type) else value


class _Fields(BaseModel):
    """What the file holds besides its tables. Keys that a later release adds are passed over."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    method: str
    status: Status
    time: tuple[datetime, ...]
    hours: tuple[PositiveFloat, ...]
    cost: Cost | None = None
    lower_bound: float | None = None
    gap_basis: PositiveFloat | None = None
    rank_gap: float | None = None
    mismatch_pu: float | None = None
    initial_positions: dict[str, int | None] = {}
    diagnosis: tuple[Finding, ...] = ()
    violations: tuple[Finding, ...] = ()
    warnings: tuple[str, ...] = ()
    history: tuple[Progress, ...] = ()
    seconds: float = 0.0
    seed: int = 0
    security: SecuritySummary | None = None


@public
def read_result(directory: PathLike) -> Result:
    """Read the result that `varplan solve` wrote to a directory. The path of result.json itself serves too."""
    path = as_path(directory, "directory", "the path of a plan's directory")
    if not path.is_file() and (path.is_dir() or path.suffix != ".json"):
        path /= RESULT_FILE
    file, document = str(path), _document(path)
    try:
        fields = dict(_Fields.model_validate(document))
    except ValidationError as error:
        found = [(".".join(map(str, item["loc"])), item["msg"]) for item in error.errors()]
        raise InputError(Fault(file, "", key, text[:1].lower() + text[1:]) for key, text in found) from None

    faults, count = [], len(fields["time"])
    scheduled = fields["status"] in _WITH_SCHEDULE
    if not count:
        faults.append(Fault(file, "", "time", "must list at least one period"))
    if len(fields["hours"]) != count:
        faults.append(Fault(file, "", "hours", f"must have one value for each of the {count} periods"))
    if scheduled != (fields["cost"] is not None):
        must = "be given" if scheduled else "be null"
        faults.append(Fault(file, "", "cost", f"must {must} where the status is {fields['status']}"))
    tables = {}
    for key in TABLES:
        table = document.get(key)
        if isinstance(table, dict):
            columns = {name: _column(key, values, count) for name, values in table.items()}
            wanted = f"must be {count} {'whole ' * (key in _WHOLE_TABLES)}numbers, one a period"
            faults += [Fault(file, name, key, wanted) for name, column in columns.items() if column is None]
            if table or scheduled:
                tables[key] = {name: column for name, column in columns.items() if column is not None}
        elif table is not None or (scheduled and key in SCHEDULE_TABLES):
            faults.append(Fault(file, "", key, "must be an object that gives each name one value a period"))
    if faults:
        raise InputError(faults)
    fields["time"] = tuple(datetime.fromisoformat(moment.isoformat()) for moment in fields["time"])  # plain offsets
    return Result(**fields, tables=tables)


def _document(path: Path) -> dict[str, Any]:
    def refusal(field: str, message: str, place: str = "") -> InputError:
        return InputError(Fault(str(path), place, field, message))

    text = decode_text(read_bytes(path), file=path)
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise refusal("", f"is cut short or is not JSON ({error.msg})", f"line {error.lineno}") from None
    except (ValueError, RecursionError):
        raise refusal("", "is not a result of varplan") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is int and version > FORMAT:
        raise refusal("format", f"is {version}, but this varplan reads format {FORMAT}; install a newer varplan")
    if version != FORMAT:
        raise refusal("format", f"must be {FORMAT}; is this a result of `varplan solve`?")
    return dict(document)


def _column(table: str, values: object, count: int) -> np.ndarray | None:
    """None unless these are the numbers that the table holds. A state has no nulls."""
    nullable = table in _NULLABLE_TABLES
    kinds = {int, float, type(None)} if nullable else {int, float}
    if not isinstance(values, list) or len(values) != count or not set(map(type, values)) <= kinds:
        return None
    try:
        column = np.array(values, float)
    except OverflowError:
        return None
    if table in _WHOLE_TABLES:
        return column.astype(int) if ((np.abs(column) < 2**53) & (column == np.round(column))).all() else None
    return column if nullable or np.isfinite(column).all() else None
