"""The variables of a MATLAB level 5 file (`save -v6` or `-v7`). Every size is checked before it is believed.

Not `scipy.io.loadmat`, which believes them: of 200 small cases with one byte damaged, 5 ended the process with a
segmentation fault and 3 asked for over 2 GB (SciPy 1.17).
"""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from varplan.formats.files import file_error
from varplan.formats.matpower.syntax import MAX_DEPTH, MAX_NUMBERS
from varplan.model.errors import MAX_FILE_BYTES, InputError

MAX_ARRAYS = 1_000_000  # each name in a cell array is one
_HEADER_BYTES = 128
_ARRAY, _COMPRESSED, _UTF8 = 14, 15, 16
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DTYPES |= {_UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800

Element = tuple[int, memoryview]


def read_variables(data: bytes, file: str) -> dict[str, Any]:
    """Matrices, texts, cell arrays and structs as `script` gives them; None for a value of any other class."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        kind = "a version 7.3 MAT-file" if data.startswith(b"MATLAB 7.3") else "not a version 5 to 7 MAT-file"
        raise file_error(file, f"is {kind}; in MATLAB or Octave, write it with save('-v7', FILE, 'mpc')")
    reader = _Reader(order, file)
    try:
        elements = (reader.unpacked(element) for element in reader.elements(memoryview(data)[_HEADER_BYTES:]))
        return dict(reader.array(element, 0) for element in elements)
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, OverflowError, struct.error, zlib.error):
        raise file_error(file, "is damaged or cut short") from None


class _Reader:
    def __init__(self, order: str, file: str) -> None:
        self.order, self.file = order, file
        self.bytes_left, self.arrays_left, self.numbers_left = MAX_FILE_BYTES, MAX_ARRAYS, 2 * MAX_NUMBERS

    def elements(self, data: memoryview) -> Iterator[Element]:
        offset = 0
        while offset < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, offset)
            if kind >> 16:  # up to four bytes share the tag
                kind, size, start, offset = kind & 0xFFFF, kind >> 16, offset + 4, offset + 8
            else:
                start = offset + 8
                offset = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > len(data):
                raise ValueError
            yield kind, data[start : start + size]

    def unpacked(self, element: Element) -> Element:
        if element[0] != _COMPRESSED:
            return element
        size = struct.unpack(f"{self.order}II", zlib.decompressobj().decompress(element[1], 8))[1]
        self.bytes_left -= size
        if self.bytes_left < 0:
            raise file_error(self.file, f"is over the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB once unpacked")
        stream = zlib.decompressobj()
        data = stream.decompress(element[1], size + 16)
        if not stream.eof:  # only then has its checksum been verified
            raise ValueError
        return _take(self.elements(memoryview(data)))

    def values(self, element: Element) -> np.ndarray:
        values = np.frombuffer(element[1], self.order + _DTYPES[element[0]])
        self.numbers_left -= len(values)
        if self.numbers_left < 0:
            raise file_error(self.file, f"is over the limit of {2 * MAX_NUMBERS:,} numbers; save only the case")
        return values

    def array(self, element: Element, depth: int) -> tuple[str, Any]:
        self.arrays_left -= 1
        if self.arrays_left < 0 or depth > MAX_DEPTH:
            raise file_error(self.file, f"holds over {MAX_ARRAYS:,} arrays, or nests them over {MAX_DEPTH} deep")
        if element[0] != _ARRAY:
            raise ValueError
        if not element[1]:
            return "", np.zeros((0, 0))
        parts = self.elements(element[1])
        flags = int(self.values(_take(parts))[0])
        kind, dimensions, name = flags & 0xFF, self.values(_take(parts)), _name(_take(parts)[1])
        if len(dimensions) != 2 or flags & _COMPLEX_FLAG:
            return name, None
        shape = [int(extent) for extent in dimensions]
        if min(shape) < 0:
            raise ValueError
        if kind in _NUMERIC:
            return name, self.values(_take(parts)).astype(float).reshape(shape, order="F")
        if kind == _CHAR:
            return name, self._text(_take(parts), shape) if prod(shape) else ""
        if kind == _CELL:
            return name, _cells([self.array(part, depth + 1)[1] for part in parts]).reshape(shape, order="F")
        if kind == _STRUCT and prod(shape) == 1:
            width, names = int(self.values(_take(parts))[0]), _take(parts)[1]
            keys = (_name(names[start : start + width]) for start in range(0, len(names), width or 1))
            return name, {key: self.array(part, depth + 1)[1] for key, part in zip(keys, parts, strict=True)}
        return name, None

    def _text(self, element: Element, shape: list[int]) -> str | np.ndarray:
        codes = self.values(element)
        if codes.itemsize == 1:
            text = codes.tobytes().decode("utf-8", "replace")
        else:
            text = codes.astype("<u2").tobytes().decode("utf-16-le", "replace")
        if shape[0] == 1:
            return text
        if shape[0] > min(len(text), MAX_ARRAYS):
            raise ValueError
        return _cells([text[row :: shape[0]].rstrip() for row in range(shape[0])]).reshape(-1, 1)


def _take(elements: Iterator[Element]) -> Element:
    if (element := next(elements, None)) is None:
        raise ValueError
    return element


def _name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")


def _cells(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items))
