"""One line of a RAW file, and its fields by name."""

import re
from dataclasses import dataclass, field
from math import isfinite

from varplan.model.errors import Fault, InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_TOKEN = re.compile(r"""(?P<quote>['"])(?P<text>.{0,200}?)(?P=quote)(?=[\s,/]|$)|[,/]|[^\s,/]+""")


@dataclass
class Record:
    file: str
    line: int
    fields: list[str]  # text that was quoted keeps a leading quote
    places: dict[str, int] = field(default_factory=dict)
    more: list["Record"] = field(default_factory=list)  # the record's further lines
    repeat: int = 0  # its number among the records with its id, but 0 for the last or only one

    def padded(self, name: str, default: str = "") -> str:
        """With the blanks inside its quotes. A field that is blank, or that this version lacks, has its default."""
        place = self.places.get(name, len(self.fields))
        text = self.fields[place].removeprefix("'") if place < len(self.fields) else ""
        return text if text.strip() else default

    def label(self, name: str) -> str:
        """The field as the last part of an element's id."""
        label = self.padded(name, "" if name == "NAME" else "1")
        return f"{label.rstrip()}#{self.repeat}" if self.repeat else label

    def text(self, name: str, default: str = "") -> str:
        return self.padded(name, default).strip()

    def number(self, name: str, default: float | None = 0.0) -> float:
        """A default of None means that the format has none."""
        if text := self.text(name):
            return self.parsed(text, name)
        if default is None:
            raise self.error(name, "is blank, and has no default")
        return default

    def parsed(self, text: str, name: str) -> float:
        if not is_number(text) or not isfinite(value := float(text.lower().replace("d", "e"))):
            raise self.error(name, f"{text[:40]!r} is not a number")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.error(name, "must be above zero")
        return value

    def whole(self, name: str, default: int | None = 0) -> int:
        if not (value := float(self.number(name, default))).is_integer():
            raise self.error(name, f"{self.text(name)[:40]!r} is not a whole number")
        return int(value)

    def code(self, name: str, default: int, allowed: range) -> int:
        if (value := self.whole(name, default)) not in allowed:
            raise self.error(name, f"is {value}, but must be from {allowed[0]} to {allowed[-1]}")
        return value

    def is_on(self, name: str) -> bool:
        return self.whole(name, 1) > 0

    def error(self, name: str, message: str) -> InputError:
        return InputError(Fault(self.file, f"line {self.line}", name, message))


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def split_fields(line: str) -> list[str]:
    """Commas or blanks divide fields, two commas enclose an empty one, and a slash starts a comment."""
    fields, after_comma = [], True
    for match in _TOKEN.finditer(line):
        token = match[0]
        if token == "/":
            break
        if match["quote"]:  # in the ids and names that studies use, an apostrophe is the typographic one
            fields.append("'" + match["text"].replace("'", "\N{RIGHT SINGLE QUOTATION MARK}"))
        elif token != ",":
            fields.append(token)
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return fields
