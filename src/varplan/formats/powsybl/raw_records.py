"""The records of a PSS/E RAW file, for what PowSyBl's importer skips and for messages that name a line."""

import re
from dataclasses import dataclass
from math import isfinite

from varplan.formats.files import file_error
from varplan.model.errors import MAX_BUSES, Fault, InputError

VERSIONS = (32, 33, 35)
_SECTIONS = (
    *("system-wide", "bus", "load", "fixed shunt", "generator", "branch", "system switching device", "transformer"),
    *("area", "two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line"),
    *("zone", "inter-area transfer", "owner", "FACTS device", "switched shunt", "GNE device", "induction machine"),
    "substation",
)
_ONLY_IN_35 = ("system-wide", "system switching device", "substation")
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|[,/]|[^\s,/'"]+""")


@dataclass(frozen=True)
class Record:
    file: str
    line: int
    fields: list[str]

    def text(self, index: int, default: str = "") -> str:
        return (self.fields[index].strip("'\"").strip() if index < len(self.fields) else "") or default

    def number(self, index: int, default: float = 0.0) -> float:
        try:
            value = float(self.text(index) or default)
        except ValueError:
            value = float("nan")
        if not isfinite(value):
            message = f"{self.text(index)[:40]!r} is not a number"
            raise InputError(Fault(self.file, f"line {self.line}", f"field {index + 1}", message))
        return value

    def bus(self, index: int) -> str:
        """A sign marks the metered end."""
        return str(abs(int(self.number(index))))


@dataclass(frozen=True)
class RawCase:
    text: str  # for the importer
    header: Record
    sections: dict[str, list[Record]]

    @property
    def version(self) -> int:
        return int(self.header.number(2))

    @property
    def base_mva(self) -> float:
        return self.header.number(1, 100.0)


def scan_raw(text: str, file: str) -> RawCase:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if not line.startswith("@!")]
    start = next((k for k, (_, line) in enumerate(lines) if line), None)
    if start is None:
        raise file_error(file, "is empty")
    header = Record(file, lines[start][0], _fields(lines[start][1]))
    _check_header(header)
    names = [name for name in _SECTIONS if header.number(2) >= 35 or name not in _ONLY_IN_35]
    sections: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
    kept, place = [",".join(header.fields), "", ""], 0  # the two lines of titles are free text
    for number, line in lines[start + 3 :]:
        fields = _fields(line)
        if fields in (["Q"], ["q"]):
            break
        if not fields:
            continue
        kept.append(",".join(fields))
        if fields == ["0"] and names[place] != "substation" and place + 1 < len(names):
            place += 1
        elif fields != ["0"]:
            sections[names[place]].append(Record(file, number, fields))
    else:
        if place <= names.index("switched shunt"):
            raise file_error(file, f"ends within its {names[place]} data, so it has been cut short")
    if len(sections["bus"]) > MAX_BUSES:
        raise file_error(file, f"has {len(sections['bus']):,} buses; the limit is {MAX_BUSES:,}")
    return RawCase("\n".join([*kept, "Q", ""]), header, sections)


def _check_header(header: Record) -> None:
    if not re.fullmatch(r"[01]", header.text(0, "0")) or len(header.fields) < 2:
        raise file_error(header.file, 'is not a PSS/E RAW file, which starts with a line like "0, 100.0, 33"')
    if header.number(0) == 1:
        raise file_error(header.file, "holds changes to another case (IC = 1), not a whole one")
    if int(header.number(2)) not in VERSIONS:
        found = f"is RAW version {header.text(2)}" if header.text(2) else "states no RAW version, as those before 31"
        raise file_error(header.file, f"{found}; save it as version 32, 33 or 35, which pypowsybl reads")
    if header.number(1, 100.0) <= 0:
        raise InputError(Fault(header.file, f"line {header.line}", "SBASE", "must be above zero"))


def _fields(line: str) -> list[str]:
    """Commas or blanks divide fields, two commas enclose an empty one, and a slash starts a comment."""
    fields, after_comma = [], True
    for token in _TOKEN.findall(line):
        if token == "/":
            break
        if token != ",":
            fields.append(f"'{token[1:-1]}'" if token[0] == '"' and "'" not in token else token)
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    return fields
