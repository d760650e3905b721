"""Cells as numbers, whichever decimal sign and digit grouping they use."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from varplan.formats.forecast.cells import Cell
from varplan.model.arrays import Bools, Floats

_GAP_WORDS = {"", "-", "--", "---", "–", "—", "n/a", "na", "n.a.", "#n/a", "#nv", "n/e", "nan", "null", "none", "?"}
SWITCH_WORDS = {"true": 1, "on": 1, "yes": 1, "false": 0, "off": 0, "no": 0}
_SPACED_GROUPS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_DECIMAL = {
    sign: re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{sign}]\d*)?|[{sign}]\d+)(?:e[-+]?\d+)?")
    for sign, group in (".,", ",.")
}


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN for a gap, and for the cells marked below
    invalid: Bools
    ambiguous: Bools  # like 1,234 where nothing shows the decimal sign
    has_percent_signs: bool = False


def is_gap(cell: Cell) -> bool:
    return cell.casefold() in _GAP_WORDS if isinstance(cell, str) else cell != cell


def is_number(cell: Cell) -> bool:
    return bool(_fitting_signs(_digits(cell))) if isinstance(cell, str) else isinstance(cell, int | float)


def evident_decimal(cells: Iterable[Cell]) -> str | None:
    """The decimal sign, if some cells can be read with one only and none needs the other."""
    marked = {cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}
    signs = {fitting for cell in marked if len(fitting := _fitting_signs(_digits(cell))) == 1}
    return signs.pop() if len(signs) == 1 else None


def parse_numbers(cells: list[Cell], stated: str | None, usual: str | None) -> Numbers:
    """`stated` is the study's decimal sign; `usual` is the file's, for a column that does not show its own."""
    invalid, ambiguous = np.zeros((2, len(cells)), bool)
    if (stated or usual) == ".":
        with suppress(ValueError, TypeError, OverflowError):
            values = np.array([float(cell) for cell in cells])
            if np.isfinite(values).all() and not any("_" in cell for cell in cells if isinstance(cell, str)):
                return Numbers(values, invalid, ambiguous)
    sign = stated or evident_decimal(cells) or usual
    values = np.full(len(cells), np.nan)
    has_percent_signs = False
    for k, cell in enumerate(cells):
        if is_gap(cell):
            continue
        if isinstance(cell, str):
            digits = _digits(cell)
            fitting = _fitting_signs(digits)
            if sign is None and _EITHER.fullmatch(digits):
                ambiguous[k] = True
                continue
            if fitting and (stated is None or stated in fitting):
                used = sign if sign and sign in fitting else fitting[0]
                values[k] = float(digits.replace("," if used == "." else ".", "").replace(",", "."))
                if cell.endswith("%"):
                    values[k], has_percent_signs = values[k] / 100, True
        elif isinstance(cell, int | float) and abs(cell) < 1e300:
            values[k] = cell
        if not np.isfinite(values[k]):
            values[k], invalid[k] = np.nan, True
    return Numbers(values, invalid, ambiguous, has_percent_signs)


def _digits(text: str) -> str:
    return _SPACED_GROUPS.sub("", text.removesuffix("%").strip().lstrip("'").replace("−", "-").lower())


def _fitting_signs(digits: str) -> str:
    return "".join(sign for sign, pattern in _WITH_DECIMAL.items() if len(digits) < 50 and pattern.fullmatch(digits))
