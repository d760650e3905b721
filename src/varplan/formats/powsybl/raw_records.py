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
_LEADING_BUSES = {"load": 1, "fixed shunt": 1, "generator": 1, "switched shunt": 1}
_LEADING_BUSES |= {"branch": 2, "system switching device": 2}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_TOKEN = re.compile(r"""(?P<quote>['"])(?P<text>.{0,200}?)(?P=quote)(?=[\s,/]|$)|[,/]|[^\s,/]+""")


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
            raise InputError(self.fault(index, f"{self.text(index)[:40]!r} is not a number"))
        return value

    def fault(self, index: int, message: str) -> Fault:
        return Fault(self.file, f"line {self.line}", f"field {index + 1}", message)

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
        # Bus numbers exist only in the bus-branch model, which PSS/E keeps in step with the substations' switches.
        if names[place] != "substation":
            kept.append(",".join(fields))
        if fields == ["0"] and place + 1 < len(names):
            place += 1
        elif fields != ["0"]:
            sections[names[place]].append(Record(file, number, fields))
    else:
        if place <= names.index("switched shunt"):
            raise file_error(file, f"ends within its {names[place]} data, so it has been cut short")
    if len(sections["bus"]) > MAX_BUSES:
        raise file_error(file, f"has {len(sections['bus']):,} buses; the limit is {MAX_BUSES:,}")
    if faults := _bus_faults(sections):
        raise InputError(faults)
    return RawCase("\n".join([*kept, "Q", ""]), header, sections)


def _bus_faults(sections: dict[str, list[Record]]) -> list[Fault]:
    """The importer would drop what stands at a bus that the file lacks."""
    faults, known = [], set()
    for record in sections["bus"]:
        if record.bus(0) in known:
            faults.append(record.fault(0, f"bus {record.bus(0)} is defined twice"))
        known.add(record.bus(0))
    uses = [(record, count) for name, count in _LEADING_BUSES.items() for record in sections[name]]
    records, k = sections["transformer"], 0
    while k < len(records):
        windings = 3 if records[k].number(2) else 2
        uses.append((records[k], windings))
        k += 2 + windings
    for record, count in uses:
        faults += [
            record.fault(k, f"there is no bus {record.bus(k)}") for k in range(count) if record.bus(k) not in known
        ]
    return faults


def mistyped_numbers(case: RawCase) -> list[Fault]:
    """Likely causes of the importer's bare "Parsing error". Ids need no quotes, so these are no faults otherwise."""
    return [
        record.fault(k, f"{text[:40]!r} is not a number")
        for name, records in case.sections.items()
        for record in records
        for k, text in enumerate(record.fields)
        if name != "system-wide" and text and text[0] != "'" and not _NUMBER.fullmatch(text)
    ]


def _check_header(header: Record) -> None:
    if not re.fullmatch(r"[01]", header.text(0, "0")) or len(header.fields) < 2:
        raise file_error(header.file, 'is not a PSS/E RAW file, which starts with a line like "0, 100.0, 33"')
    if header.number(0) == 1:
        raise file_error(header.file, "holds changes to another case (IC = 1), not a whole one")
    if int(header.number(2)) not in VERSIONS:
        found = f"is RAW version {header.text(2)}" if header.text(2) else "states no RAW version, as those before 31"
        raise file_error(header.file, f"{found}; save it as version 32, 33 or 35, which pypowsybl reads")
    if header.number(1, 100.0) <= 0:
        raise InputError(header.fault(1, "SBASE must be above zero"))


def _fields(line: str) -> list[str]:
    """Commas or blanks divide fields, two commas enclose an empty one, and a slash starts a comment."""
    fields, after_comma = [], True
    for match in _TOKEN.finditer(line):
        token = match[0]
        if token == "/":
            break
        if match["quote"]:  # the importer would end a name like O'Neil at its apostrophe
            fields.append("'" + match["text"].replace("'", "\N{RIGHT SINGLE QUOTATION MARK}") + "'")
        elif token != ",":
            fields.append(token)
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    return fields
