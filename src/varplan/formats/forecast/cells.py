"""A CSV file, a workbook or a DataFrame as rows of cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from varplan.formats.excel import worksheets
from varplan.formats.files import PathLike, decode_text, file_error, read_bytes
from varplan.formats.forecast.options import ForecastFormat, setting
from varplan.model.errors import MAX_FORECAST_ROWS
from varplan.model.spelling import quoted

MAX_FORECAST_CELLS = 20_000_000
MAX_LONG_ROWS = 1_000_000  # of a table with a row for each zone or element in each period
_LONG_HEADER = re.compile(r"zone|area|region|name|bus|node|unit|generator|duid", re.IGNORECASE)
_SPARE_ROWS = 1_000  # titles and notes around the table
_DELIMITERS = "\t;|,"  # where two fit equally, the comma is the decimal sign
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))

Cell = Any  # trimmed text ("" if empty), a number, or a date, time or duration


@dataclass(frozen=True)
class Sheet:
    rows: list[tuple[int, list[Cell]]]  # those that are not empty, each with its number in the file
    name: str = ""
    delimiter: str = ""


def read_sheets(path: PathLike, options: ForecastFormat) -> list[Sheet]:
    """The file's kind is told from its content, since exports are often misnamed."""
    data = read_bytes(path)
    if data.startswith(_OLE_SIGNATURE):
        raise file_error(path, "is an old .xls workbook, or protected by a password; save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheets(data, path, options.sheet)
    text = decode_text(data, options.encoding, path)
    if "\x00" in text:
        raise file_error(path, "is neither CSV text nor an .xlsx workbook")
    return [_text_sheet(text, path)]


def frame_sheet(frame: Any, file: str, is_moment: Callable[[Cell], bool]) -> Sheet:
    """The index gives the times, unless it only counts rows beside columns of times."""
    if not hasattr(frame, "columns"):
        frame = frame.to_frame("load" if frame.name is None else frame.name)
    limit = _row_limit(" ".join(map(str, frame.columns)))
    _check_size(len(frame), frame.size, file, limit)
    index = frame.index.to_timestamp() if hasattr(frame.index, "to_timestamp") else frame.index
    header = [str(name) for name in frame.columns]
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    names = set(map(str.casefold, header))
    has_times = (
        "time" in names or {"year", "month", "day"} <= names or any(is_moment(_cell(v)) for r in rows[:1] for v in r)
    )
    if index.dtype.kind != "i" or not has_times:
        header = ["time", *header]
        times = [None if missing else moment for moment, missing in zip(index, index.isna(), strict=True)]
        rows = [[moment, *row] for moment, row in zip(times, rows, strict=True)]
    return Sheet(_filled_rows(enumerate([header, *rows]), file, limit))


def _text_sheet(text: str, path: PathLike) -> Sheet:
    declared = re.match(r'\s*"?sep=(.)"?[^\n]*', text, re.IGNORECASE)
    delimiter = declared[1] if declared and declared[1] in _DELIMITERS else _likeliest_delimiter(text)
    limit = _row_limit(text[:2_000])
    _check_size(text.count("\n"), text.count(delimiter), path, limit)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return Sheet(_filled_rows(((reader.line_num, row) for row in reader), path, limit), delimiter=delimiter)
    except csv.Error as error:
        raise file_error(path, f"line {reader.line_num} is not CSV; is a quote left open? ({error})") from None


def _likeliest_delimiter(text: str) -> str:
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:1_000_000].split("\n", 200)[:200] if line.strip()]

    def lines_that_agree(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in lines)
        return max((lines for count, lines in counts.items() if count), default=0)

    best = max(map(lines_that_agree, _DELIMITERS))
    return next(delimiter for delimiter in _DELIMITERS if lines_that_agree(delimiter) >= 0.7 * best)


def _workbook_sheets(data: bytes, path: PathLike, wanted: str | None) -> list[Sheet]:
    with worksheets(data, path) as sheets:
        if wanted is None:
            chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        elif not (chosen := [s for s in sheets if s.title.strip().casefold() == wanted.strip().casefold()]):
            titles = ", ".join(quoted(sheet.title) for sheet in sheets)
            raise file_error(path, f"has no sheet {quoted(wanted)}, only {titles}; {setting('sheet')}")
        return [Sheet(_filled_rows(enumerate(s.iter_rows(values_only=True), 1), path), s.title) for s in chosen]


def _filled_rows(
    rows: Iterable[tuple[int, Iterable[Any]]], file: PathLike, limit: int = MAX_FORECAST_ROWS
) -> list[tuple[int, list[Cell]]]:
    filled: list[tuple[int, list[Cell]]] = []
    cell_count = 0
    for number, row in rows:
        cells = [_cell(value) for value in row]
        cell_count += len(cells) + 1
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            filled.append((number, cells))
        _check_size(len(filled), cell_count, file, limit)
    return filled


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip() if value.isascii() else unicodedata.normalize("NFKC", value).translate(_INVISIBLE).strip()
    if isinstance(value, datetime) and hasattr(value, "to_pydatetime"):
        return value.to_pydatetime(warn=False)
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value)
    return value if isinstance(value, int | float) or type(value).__module__ == "datetime" else str(value)


def _row_limit(head: str) -> int:
    return MAX_LONG_ROWS if _LONG_HEADER.search(head) else MAX_FORECAST_ROWS


def _check_size(rows: int, cells: int, file: PathLike, limit: int) -> None:
    if rows > limit + _SPARE_ROWS:
        raise file_error(file, f"is over the limit of {limit:,} rows")
    if cells > MAX_FORECAST_CELLS:
        raise file_error(file, f"is over the limit of {MAX_FORECAST_CELLS:,} cells")
