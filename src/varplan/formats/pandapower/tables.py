"""A pandapower net as plain data, and checked access to its cells."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.errors import Fault

LARGEST = 1e12  # no quantity of a grid comes near; within it, no product overflows
_FLAGS = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}


@dataclass
class Table:
    """A DataFrame. An empty cell is None."""

    index: list[Any] = field(default_factory=list)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    dtypes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_rows(cls, index: Sequence[Any], names: Sequence[Any], rows: Sequence[Sequence[Any]]) -> "Table":
        cells = zip(*rows, strict=True) if rows else [()] * len(names)
        return cls(list(index), {str(name): list(column) for name, column in zip(names, cells, strict=True)})

    def __len__(self) -> int:
        return len(self.index)

    def copy(self) -> "Table":
        return Table(list(self.index), {name: list(cells) for name, cells in self.columns.items()}, dict(self.dtypes))


@dataclass(frozen=True, eq=False)
class Profiles:
    """One table of SimBench's time series."""

    time: list[Any]
    columns: dict[str, Floats]  # NaN where a cell holds no number

    @classmethod
    def from_table(cls, table: Table) -> "Profiles":
        def numbers(cells: list[Any]) -> Floats:
            with suppress(ValueError, TypeError, OverflowError):
                return np.array(cells, float).reshape(len(cells))
            return np.array([as_number(cell) for cell in cells], float)

        columns = {name: numbers(cells) for name, cells in table.columns.items() if name != "time"}
        return cls(table.columns.get("time", []), columns)


@dataclass(eq=False)
class Net:
    """What a file holds. `entries` is all that is no table, as JSON that is never interpreted."""

    file: str
    tables: dict[str, Table] = field(default_factory=dict)
    entries: dict[str, Any] = field(default_factory=dict)
    profiles: dict[str, Profiles] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def is_simbench(self) -> bool:
        return "loadcases" in self.tables or "voltLvl" in self.tables.get("trafo", Table()).columns

    def rows(self, kind: str, faults: list[Fault]) -> Iterator["Row"]:
        table = self.tables.get(kind, Table())
        seen = set()
        for place, key in enumerate(table.index):
            index = as_whole_number(key)
            if index is None or index in seen:
                problem = f"{key!r:.40} is not a whole number" if index is None else f"{index} is used twice"
                faults.append(Fault(self.file, kind, "index", problem))
                continue
            seen.add(index)
            table.index[place] = index
            yield Row(self.file, f"{kind}:{index}", index, table, place, faults)

    def settings(self, faults: list[Fault], entry: str = "") -> "Row":
        """The net's own values, or those of one of its dictionaries, as a row."""
        values = self.entries.get(entry) if entry else self.entries
        cells = {key: [plain(value)] for key, value in values.items()} if isinstance(values, dict) else {}
        return Row(self.file, entry, 0, Table([0], cells), 0, faults)


def plain(value: Any) -> Any:
    """The value itself, where pandapower's JSON wraps it with its NumPy type."""
    return value.get("_object") if isinstance(value, dict) and value.get("_module") == "numpy" else value


def as_number(value: Any) -> float | None:
    if not isinstance(value, bool):
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)
    return None


def as_whole_number(value: Any) -> int | None:
    number = as_number(value)
    if number is None or not number.is_integer():
        return None
    return value if isinstance(value, int) else int(number)


@dataclass(slots=True)
class Row:
    """One element. A bad cell adds a Fault and gives a harmless value, so that every fault is found in one pass.

    A number or flag that was typed as text is put back as what it means, which an export relies on.
    """

    file: str
    id: str
    index: int
    table: Table
    place: int
    faults: list[Fault]
    faulty: bool = False

    def fault(self, column: str, message: str) -> None:
        self.faulty = True
        self.faults.append(Fault(self.file, self.id, column, message))

    def has(self, column: str) -> bool:
        return column in self.table.columns

    def cell(self, column: str) -> Any:
        value = plain(self.table.columns[column][self.place]) if self.has(column) else None
        blank = value != value or (isinstance(value, str) and value.strip().lower() in ("", "nan", "<na>"))
        return None if blank else value

    def text(self, column: str) -> str:
        value = self.cell(column)
        return "" if value is None else str(value).strip()

    @property
    def name(self) -> str:
        return self.text("name")

    def choice(self, column: str, options: Sequence[str], default: str = "") -> str:
        text = self.text(column)
        if text.lower() in ("", "none"):
            return default
        for option in options:
            if option.lower() == text.lower():
                self.table.columns[column][self.place] = option
                return option
        self.fault(column, f"must be one of {', '.join(options)}, not {text!r:.40}")
        return default

    def optional(self, column: str, no_limit: float = 0.0) -> float | None:
        """A number, or None if the cell is empty. `no_limit` is the sign of an infinity that means the same."""
        value = self.cell(column)
        if value is None:
            return None
        number = as_number(value)
        if number is None:
            self.fault(column, f"must be a number, not {value!r:.40}")
            return None
        if isinstance(value, str):
            self.table.columns[column][self.place] = number
        if abs(number) < LARGEST:
            return number
        if not number * no_limit > 0:
            self.fault(column, f"{number:g} is too large")
        return None

    def number(self, column: str, absent: float | None = None) -> float:
        """A number that must be given, unless the table has no such column and `absent` stands in."""
        if absent is not None and not self.has(column):
            return absent
        if not self.has(column):  # said once for the table
            self.faulty = True
            self.faults.append(Fault(self.file, self.id.partition(":")[0], column, "the table has no such column"))
        elif self.cell(column) is None:
            self.fault(column, "missing")
        number = self.optional(column)
        return 1.0 if number is None else number

    def positive(self, column: str, absent: float | None = None) -> float:
        number = self.number(column, absent)
        if number < 1 / LARGEST:
            self.fault(column, f"must be above zero, not {number:g}")
            return 1.0
        return number

    def whole(self, column: str, absent: int | None = None) -> int:
        number = self.number(column, absent)
        if number != math.floor(number):
            self.fault(column, f"must be a whole number, not {number:g}")
        return int(number)

    def limits(self, low_column: str, high_column: str) -> tuple[float | None, float | None]:
        low, high = self.optional(low_column, no_limit=-1), self.optional(high_column, no_limit=1)
        if low is not None and high is not None and low > high:
            self.fault(low_column, f"{low:g} is above {high_column}, {high:g}")
        return low, high

    def flag(self, column: str) -> bool | None:
        value = self.cell(column)
        if value is None:
            return None
        flag = _FLAGS.get(str(value).strip().lower())
        if flag is None:
            self.fault(column, f"must be true or false, not {value!r:.40}")
        self.table.columns[column][self.place] = flag
        return flag

    def state(self, column: str) -> bool:
        """A flag such as `in_service`, which cannot be left empty."""
        if self.has(column) and self.cell(column) is None:
            self.fault(column, "missing")
        return self.flag(column) is not False
