"""Writing commented TOML, in which users' names stay text."""

import textwrap
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from varplan.model.spelling import printable

_WIDTH = 110

Value = str | int | float | date | Sequence[str]


class Key(NamedTuple):
    name: str
    value: Value
    remark: str = ""
    active: bool = True  # else it is written as a comment


class StudyWriter:
    """Prose is written after "##" and keys that are switched off after "#", so that one can be told from the other."""

    def __init__(self) -> None:
        self._lines: list[str] = []

    def text(self) -> str:
        return "\n".join(self._lines).strip() + "\n"

    def note(self, prose: str) -> None:
        self._lines += ["", *(f"## {line}" for line in textwrap.wrap(printable(prose), _WIDTH))]

    def table(self, header: str, keys: Sequence[Key], active: bool = True) -> None:
        if header and self._lines and not self._lines[-1].startswith("##"):
            self._lines.append("")
        if header:
            self._lines.append(header if active else f"# {header}")
        for key in keys:
            line = f"{key.name} = {toml_value(key.value)}" + (f"  # {printable(key.remark)}" if key.remark else "")
            self._lines.append(line if active and key.active else f"# {line}")


def toml_value(value: Value) -> str:
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value)) + '"'
    if isinstance(value, bool | date):
        return str(value).lower()
    if isinstance(value, int | float):
        return str(int(value)) if isinstance(value, int) else repr(float(value))
    return "[" + ", ".join(map(toml_value, value)) + "]"


def _escaped(letter: str) -> str:
    if letter in '"\\':
        return f"\\{letter}"
    if "\ud800" <= letter <= "\udfff":
        return "\ufffd"
    return letter if letter.isprintable() else f"\\U{ord(letter):08X}"
