"""Opening a user's .xlsx workbook."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from varplan.formats.files import PathLike, check_zip, file_error
from varplan.model.errors import InputError


@contextmanager
def worksheets(data: bytes, file: PathLike) -> Iterator[list[Any]]:
    """openpyxl's sheets, to be read within the block. Formulas count as their saved values."""
    from openpyxl import load_workbook

    check_zip(data, file)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some exporters state a wrong size
            yield book.worksheets
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise file_error(file, f"is damaged, or is not a readable .xlsx workbook ({error})") from None
