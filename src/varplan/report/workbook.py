"""Tables as one XLSX workbook.

Its few XML parts are written directly, a row at a time. XlsxWriter takes six times as long, which is a twentieth of a
whole run, and on a national grid would overrun a time limit. Text goes into string cells, which are never formulas.
"""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from html import escape
from math import isfinite
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from varplan.report.tables import Cell, Listing, Series, Table

MAX_COLUMNS, MAX_ROWS, MAX_CHARACTERS = 16_384, 1_048_576, 32_767  # Excel's
MAX_CELLS = 5_000_000  # in one sheet; Excel takes minutes to open more
SIGNATURE = b"Written by varplan"  # the last bytes of the file, until a spreadsheet saves it again

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATION = f"{_SCHEMAS}/officeDocument/2006/relationships"
_PROLOGUE = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_BOLD, _DATE = 1, 2  # cell styles; their sum is a bold date
_STYLES = (
    f'<styleSheet {_MAIN}><numFmts count="1"><numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd\\ hh:mm"/></numFmts>'
    '<fonts count="2"><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>'
    '</fills><borders count="1"><border/></borders><cellStyleXfs count="1"><xf/></cellStyleXfs><cellXfs count="4">'
    + "".join(
        f'<xf numFmtId="{number}" fontId="{font}" xfId="0" applyFont="1" applyNumberFormat="1"/>'
        for number in (0, 164)
        for font in (0, 1)
    )
    + '</cellXfs><cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LOOKS_ESCAPED = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel would read _x0041_ as A
_DAY_ZERO = datetime(1899, 12, 30)


def workbook_bytes(tables: Mapping[str, Table]) -> bytes:
    """One sheet a table."""
    buffer = io.BytesIO()
    numbered = list(enumerate(tables, 1))
    parts = {"/xl/workbook.xml": "sheet.main", "/xl/styles.xml": "styles"}
    parts |= {f"/xl/worksheets/sheet{k}.xml": "worksheet" for k, _ in numbered}
    with ZipFile(buffer, "w", ZIP_DEFLATED, compresslevel=1) as archive:

        def add(name: str, pieces: Iterable[str]) -> None:
            with archive.open(name, "w") as part:
                part.write(_PROLOGUE.encode())
                part.writelines(piece.encode() for piece in pieces)

        sheets = "".join(f'<sheet name="{escape(name)}" sheetId="{k}" r:id="rId{k}"/>' for k, name in numbered)
        targets = [*(("worksheet", f"worksheets/sheet{k}.xml") for k, _ in numbered), ("styles", "styles.xml")]
        add("[Content_Types].xml", [_content_types(parts)])
        add("_rels/.rels", [_relations([("officeDocument", "xl/workbook.xml")])])
        add("xl/workbook.xml", [f'<workbook {_MAIN} xmlns:r="{_RELATION}"><sheets>{sheets}</sheets></workbook>'])
        add("xl/_rels/workbook.xml.rels", [_relations(targets)])
        add("xl/styles.xml", [_STYLES])
        for k, name in numbered:
            add(f"xl/worksheets/sheet{k}.xml", _sheet(name, tables[name]))
        archive.comment = SIGNATURE
    return buffer.getvalue()


def _content_types(parts: Mapping[str, str]) -> str:
    family = "application/vnd.openxmlformats-"
    overrides = "".join(
        f'<Override PartName="{name}" ContentType="{family}officedocument.spreadsheetml.{kind}+xml"/>'
        for name, kind in parts.items()
    )
    return (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default Extension="xml" ContentType="application/xml"/>'
        f'<Default Extension="rels" ContentType="{family}package.relationships+xml"/>{overrides}</Types>'
    )


def _relations(targets: Iterable[tuple[str, str]]) -> str:
    relations = "".join(
        f'<Relationship Id="rId{k}" Type="{_RELATION}/{kind}" Target="{target}"/>'
        for k, (kind, target) in enumerate(targets, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{relations}</Relationships>'


def _sheet(name: str, table: Table) -> Iterator[str]:
    if isinstance(table, Series):
        too_large = len(table.time) * len(table.columns) > MAX_CELLS
    else:
        too_large = len(table.rows) >= MAX_ROWS
    if too_large:
        table = Listing(["note"], [[f"This table is too large for a sheet. It is in {name}.csv."]])
    header, rows = _listing_rows(table) if isinstance(table, Listing) else _series_rows(table)
    widths = [18 if isinstance(cell, datetime) else min(max(len(str(cell)) + 3, 12), 40) for cell in header]
    widths[0] = 26
    yield (
        f'<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0">'
        '<pane xSplit="1" ySplit="1" topLeftCell="B2" activePane="bottomRight" state="frozen"/>'
        "</sheetView></sheetViews>"
    )
    columns = "".join(f'<col min="{k}" max="{k}" width="{w}" customWidth="1"/>' for k, w in enumerate(widths, 1))
    yield f'<cols>{columns}</cols><sheetData><row r="1">{"".join(_cell(cell, _BOLD) for cell in header)}</row>'
    yield from (f'<row r="{k}">{row}</row>' for k, row in enumerate(rows, 2))
    yield "</sheetData></worksheet>"


def _listing_rows(table: Listing) -> tuple[Sequence[Cell], Iterable[str]]:
    return table.header, ("".join(map(_cell, row)) for row in table.rows)


def _series_rows(table: Series) -> tuple[Sequence[Cell], Iterable[str]]:
    """Time runs down, or across where there are more names than Excel has columns."""
    down: Sequence[Cell] = table.time
    header: list[Cell] = ["time", *table.columns]
    matrix = table.matrix()
    if len(header) > MAX_COLUMNS:
        down, header, matrix = list(table.columns), ["name", *table.time], matrix.T
    return header, (_cell(label) + _number_cells(row) for label, row in zip(down, matrix, strict=True))


def _number_cells(row: np.ndarray) -> str:
    if np.isfinite(row).all():
        return "<c><v>%.15g</v></c>" * len(row) % tuple(row.tolist())  # Excel keeps 15 digits
    return "".join(map(_cell, row.tolist()))


def _cell(value: Cell, style: int = 0) -> str:
    if isinstance(value, datetime):
        if value.tzinfo is None:
            return f'<c s="{style + _DATE}"><v>{(value - _DAY_ZERO) / timedelta(days=1)!r}</v></c>'
        value = value.isoformat()  # Excel's dates have no offset, which tells a 25-hour day's twin hours apart
    if isinstance(value, str):
        text = _LOOKS_ESCAPED.sub("_x005F_", _NOT_XML.sub("\ufffd", value[:MAX_CHARACTERS]))
        text = escape(text, quote=False).replace("\r", "&#13;")
        return f'<c s="{style}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
    return f"<c><v>{value:.15g}</v></c>" if value is not None and isfinite(value) else "<c/>"
