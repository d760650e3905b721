"""Tables as one XLSX workbook. Text goes into string cells, which are never formulas."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from math import isfinite
from typing import Any
from zipfile import ZipFile

from varplan.report.tables import Cell, Listing, Table

MAX_COLUMNS, MAX_ROWS = 16_384, 1_048_576  # Excel's
MAX_CELLS = 5_000_000  # in one sheet; Excel takes minutes to open more
SIGNATURE = b"Written by varplan"  # the last bytes of the file, until a spreadsheet saves it again

_DATE = "yyyy-mm-dd hh:mm"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def workbook_bytes(tables: Mapping[str, Table]) -> bytes:
    """One sheet a table."""
    from xlsxwriter import Workbook

    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True, "default_date_format": _DATE}) as book:
        bold = book.add_format({"bold": True, "num_format": _DATE})
        for name, table in tables.items():
            sheet, (header, rows) = book.add_worksheet(name), _laid_out(name, table)
            sheet.freeze_panes(1, 1)
            for column, cell in enumerate(header):
                sheet.set_column(column, column, min(max(len(str(cell)) + 3, 12), 40) if column else 26)
                _write(sheet, 0, column, cell, bold)
            for row, cells in enumerate(rows, 1):
                for column, cell in enumerate(cells):
                    _write(sheet, row, column, cell)
    with ZipFile(buffer, "a") as archive:
        archive.comment = SIGNATURE
    return buffer.getvalue()


def _laid_out(name: str, table: Table) -> tuple[Sequence[Cell], Iterable[Sequence[Cell]]]:
    """The header and the rows. Time runs down, or across where there are more names than Excel has columns."""
    if len(table.rows) >= MAX_ROWS if isinstance(table, Listing) else len(table.time) * len(table.columns) > MAX_CELLS:
        return ["note"], [[f"This table is too large for a sheet. It is in {name}.csv."]]
    if isinstance(table, Listing):
        return table.header, table.rows
    if len(table.columns) >= MAX_COLUMNS:
        return ["name", *table.time], ([key, *values.tolist()] for key, values in table.columns.items())
    return ["time", *table.columns], ([t, *row.tolist()] for t, row in zip(table.time, table.matrix(), strict=True))


def _write(sheet: Any, row: int, column: int, value: Cell, style: Any = None) -> None:
    if isinstance(value, str):
        sheet.write_string(row, column, _NOT_XML.sub("\ufffd", value), style)
    elif not isinstance(value, datetime):
        if value is not None and isfinite(value):
            sheet.write_number(row, column, value)
    elif value.tzinfo is None:
        sheet.write_datetime(row, column, value, style)
    else:  # Excel's dates have no offset, which tells a 25-hour day's twin hours apart
        sheet.write_string(row, column, value.isoformat(), style)
