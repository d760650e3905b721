"""The workbook that `pandapower.to_excel` writes: a sheet a table, with the index in the column that has no header."""

import json
import re
from collections import Counter
from contextlib import suppress
from typing import Any

from varplan.formats.excel import worksheets
from varplan.formats.files import file_error
from varplan.formats.pandapower.tables import Net, Profiles, Table
from varplan.model.errors import Fault, InputError

MAX_CELLS = 30_000_000
_JSON_COLUMNS = ("geo", "object", "recycle", "q_min_characteristic", "q_max_characteristic")
_Rows = list[tuple[Any, ...]]


def parse_excel(data: bytes, file: str) -> Net:
    faults: list[Fault] = []
    sheets = {name: _table(rows, file, name, faults) for name, rows in _sheets(data, file).items()}
    if "bus" not in sheets:
        raise file_error(file, "is not a pandapower net: it has no sheet 'bus'. Save the net with pandapower.to_excel")
    if "parameters" not in sheets:
        faults.append(Fault(file, "parameters", "", "the sheet is missing; it gives the frequency"))
    if faults:
        raise InputError(faults)
    types = _lower_case(sheets.pop("dtypes", Table())).columns
    for kind, column, dtype in zip(*(types.get(key, []) for key in ("element", "column", "dtype")), strict=False):
        if kind in sheets:
            sheets[kind].dtypes[str(column)] = str(dtype)
    net = Net(file)
    for name, table in sheets.items():
        if name.endswith("_profiles"):
            net.profiles[name.removesuffix("_profiles")] = Profiles.from_table(table)
        elif name == "parameters":
            net.entries |= _first_row(_lower_case(table, ("OPF_converged",)))
        elif name == "user_pf_options":
            net.entries[name] = _first_row(_lower_case(table))
        elif name.endswith("_std_types"):
            net.entries.setdefault("std_types", {})[name.removesuffix("_std_types")] = {
                str(key): _row(table, place) for place, key in enumerate(table.index)
            }
        else:
            net.tables[name] = table = _restored(_lower_case(table, tuple(table.dtypes)))
            lost, new = sorted(table.dtypes.keys() - table.columns), sorted(table.columns.keys() - table.dtypes)
            if lost and new:
                net.warnings.append(f"{name}: the sheet has lost {', '.join(lost)}; was it renamed {', '.join(new)}?")
    return net


def _sheets(data: bytes, file: str) -> dict[str, _Rows]:
    """The rows that hold something, by sheet."""
    sheets: dict[str, _Rows] = {}
    cells = 0
    with worksheets(data, file) as found:
        for sheet in found:
            if (name := sheet.title.strip().lower()).startswith("res_"):
                continue
            sheets[name] = []
            for row in sheet.iter_rows(values_only=True):
                if (cells := cells + len(row) + 1) > MAX_CELLS:
                    raise file_error(file, f"has more than {MAX_CELLS:,} cells, which is the limit")
                cleaned = tuple((cell.strip() or None) if isinstance(cell, str) else cell for cell in row)
                if any(cell is not None for cell in cleaned):
                    sheets[name].append(cleaned)
    return sheets


def _table(rows: _Rows, file: str, name: str, faults: list[Fault]) -> Table:
    """Titles and notes, which fill one cell of a row, may stand above the header."""
    filled = [[place for place, cell in enumerate(row) if cell is not None] for row in rows]
    top = next((k for k, places in enumerate(filled) if len(places) > 1), None)
    if top is None:
        return Table()
    if top and len(filled[top]) == 2 and filled[top - 1] == filled[top][1:]:
        top -= 1  # a table of one column
    header, places = rows[top], filled[top]
    used = Counter(place for row in filled[top + 1 :] for place in row)
    unnamed = [place for place in sorted(used) if place not in places and used[place] == max(used.values())]
    index_place = unnamed[0] if unnamed else min(used, default=0)
    places = [place for place in places if place != index_place]
    names = [str(header[place]) for place in places]
    for column in dict.fromkeys(column for column in names if names.count(column) > 1):
        faults.append(Fault(file, name, column, "there are two columns of this name"))
    width = max(map(len, rows))
    body = [row + (None,) * (width - len(row)) for row in rows[top + 1 :]]
    return Table.from_rows([row[index_place] for row in body], names, [[row[k] for k in places] for row in body])


def _lower_case(table: Table, spelled: tuple[str, ...] = ()) -> Table:
    """Headers in lower case, but for those that the file's list of types spells otherwise."""
    spelling = {name.lower(): name for name in spelled}
    columns = {}
    for name, cells in table.columns.items():
        key = re.sub(r"[\s-]+", "_", name.lower())
        columns[name if name in spelled or key in columns else spelling.get(key, key)] = cells
    return Table(table.index, columns, table.dtypes)


def _restored(table: Table) -> Table:
    for column in _JSON_COLUMNS:
        for place, cell in enumerate(table.columns.get(column, [])):
            with suppress(ValueError, TypeError, RecursionError):
                value = json.loads(cell)
                table.columns[column][place] = value if value == value else None
    return table


def _row(table: Table, place: int) -> dict[str, Any]:
    cells = {column: cells[place] for column, cells in table.columns.items() if cells[place] is not None}
    return {column: cell if isinstance(cell, int | float) else str(cell) for column, cell in cells.items()}


def _first_row(table: Table) -> dict[str, Any]:
    return _row(table, 0) if len(table) else {}
