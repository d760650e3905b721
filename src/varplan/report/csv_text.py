"""A table as CSV that a spreadsheet opens without running anything."""

import csv
import io
import re
from datetime import datetime
from math import isfinite

from varplan.report.tables import Cell, Listing, Table

# Where the list separator is a semicolon, a spreadsheet starts a new cell there, whatever the quotes.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@])")
_WHOLE_NUMBER = re.compile(r"-[0-9]+")


def csv_bytes(table: Table) -> bytes:
    """UTF-8, with the byte-order mark that Excel needs if there is anything but ASCII."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\r\n")
    if isinstance(table, Listing):
        writer.writerows(map(_cell, line) for line in (table.header, *table.rows))
    else:
        writer.writerow(map(_cell, ("time", *table.columns)))
        for moment, row in zip(table.time, table.matrix(), strict=True):
            buffer.write(",".join([moment.isoformat(), *map(repr, row.tolist())]).replace(",nan", ",") + "\r\n")
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def _cell(value: Cell) -> Cell:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, str):
        return value if _WHOLE_NUMBER.fullmatch(value) else _FORMULA.sub("'", value)
    return value if value is not None and isfinite(value) else None
