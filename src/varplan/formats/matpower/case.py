"""A MATPOWER case as tables, whatever it was saved in."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from varplan.formats.matpower.columns import BranchColumn, BusColumn, DclineColumn, GenColumn
from varplan.model.arrays import Floats
from varplan.model.errors import MAX_BUSES, Fault, InputError

# Each table's columns, and how many of them it must have.
TABLES: dict[str, tuple[type[IntEnum], int]] = {
    "bus": (BusColumn, len(BusColumn)),
    "gen": (GenColumn, GenColumn.PMIN + 1),
    "branch": (BranchColumn, BranchColumn.BR_STATUS + 1),
    "dcline": (DclineColumn, len(DclineColumn)),
}
MAX_ROWS = 5 * MAX_BUSES  # of a table other than the buses


@dataclass(frozen=True)
class Unreadable:
    """Stands for a field that no power flow needs, and whose rows make no table."""

    reason: str


@dataclass(frozen=True, eq=False)
class Case:
    """The tables in version 2, with exactly their input columns."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    dcline: Floats
    others: dict[str, Any] = field(default_factory=dict)  # the remaining fields, such as gencost and bus_name

    def texts(self, name: str, count: int) -> list[str]:
        """The first text of each row of a field such as bus_name; empty if there is no such list."""
        cells = np.asarray(self.others.get(name, ()), object)
        cells = cells[:, 0] if cells.ndim == 2 and len(cells) == count and cells.size else cells.ravel()
        return [cell if isinstance(cell, str) else "" for cell in cells] if len(cells) == count else []


def case_from_variables(variables: Mapping[str, Any], file: str) -> Case:
    """`variables` are the case's fields, or include the struct that has them."""
    fields = _fields(variables, file)
    if np.size(fields.get("bus3p", ())):
        raise InputError(Fault(file, "bus3p", "", "three-phase buses are not supported; only balanced networks are"))
    faults: list[Fault] = []
    version = fields.get("version", "")
    if isinstance(version, np.ndarray) and version.size == 1:
        version = version.item()
    version = f"{version:g}" if isinstance(version, int | float) else str(version)
    if version not in ("", "1", "2"):
        faults.append(Fault(file, "version", "", f"is {version[:20]!r}; versions 1 and 2 are known"))
    base = _matrix(fields.get("baseMVA"))
    if base is None or base.size != 1 or not 1e-30 < base.item() < 1e30:
        faults.append(Fault(file, "baseMVA", "", "must be a number above 0" if "baseMVA" in fields else "is missing"))
    tables = {}
    for name, (_, needed) in TABLES.items():
        table = _matrix(fields.get(name, [] if name == "dcline" else None))
        limit = MAX_BUSES if name == "bus" else MAX_ROWS
        if table is None:
            problem = "must be a matrix of real numbers" if name in fields else "is missing"
        elif table.size and table.shape[1] < needed:
            problem = f"has {table.shape[1]} columns, and needs {needed}"
        elif table.size and len(table) > limit:
            problem = f"has {len(table):,} rows; the limit is {limit:,}"
        elif name == "bus" and not table.size:
            problem = "is empty"
        else:
            tables[name] = table if table.size else np.zeros((0, needed))
            continue
        faults.append(Fault(file, name, "", problem))
    if faults or base is None:
        raise InputError(faults)
    if version == "1" or (not version and tables["gen"].shape[1] < len(GenColumn)):
        # Here results follow where version 2 has capability curves and angle limits.
        for name in ("gen", "branch"):
            columns, needed = TABLES[name]
            if tables[name].shape[1] != len(columns):
                tables[name] = tables[name][:, :needed]
    others = {name: value for name, value in fields.items() if name not in (*TABLES, "baseMVA", "version")}
    return Case(base.item(), others=others, **{name: _input_columns(name, table) for name, table in tables.items()})


def _fields(variables: Mapping[str, Any], file: str) -> Mapping[str, Any]:
    structs = {name: value for name, value in variables.items() if isinstance(value, Mapping)}
    if "mpc" in structs:
        return structs["mpc"]
    cases = [name for name, value in structs.items() if "bus" in value and "baseMVA" in value]
    if ("bus" in variables and "baseMVA" in variables) or (not cases and "branch" in variables):
        return variables
    if len(cases) > 1:
        raise InputError(Fault(file, "", "", f"holds several cases ({', '.join(cases[:9])}); name one of them mpc"))
    if not cases:
        raise InputError(Fault(file, "", "", "holds no MATPOWER case: that needs baseMVA, bus, gen and branch"))
    return structs[cases[0]]


def _matrix(value: object) -> Floats | None:
    try:
        matrix = np.atleast_2d(np.asarray(value))
    except ValueError:
        return None
    if matrix.dtype.kind == "c" and not matrix.imag.any():
        matrix = matrix.real
    return matrix.astype(float) if matrix.ndim == 2 and matrix.dtype.kind in "biuf" else None


def _input_columns(name: str, table: Floats) -> Floats:
    full = np.zeros((len(table), len(TABLES[name][0])))
    if name == "branch":
        full[:, [BranchColumn.ANGMIN, BranchColumn.ANGMAX]] = -360, 360
    full[:, : table.shape[1]] = table[:, : full.shape[1]]
    return full
