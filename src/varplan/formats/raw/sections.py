"""From the text of a RAW file to its version and the records of each section."""

import re
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import cache

from varplan.formats.files import file_error
from varplan.formats.raw.layouts import LINES, VERSIONS, field_places, section_names
from varplan.formats.raw.records import Record, is_number, split_fields
from varplan.model.errors import MAX_BUSES

_WRITER = re.compile(r"/.*?PSS\S{0,6}E[- ]+(\d\d)\b", re.IGNORECASE)
_READ = f"varplan reads versions {VERSIONS[0]} to {VERSIONS[-1]}"
_CONVERT = "MATPOWER's psse2mpc converts older ones to a case that varplan reads"
_places = cache(field_places)


@dataclass(frozen=True)
class RawCase:
    header: Record
    version: int
    sections: dict[str, list[Record]]  # empty for a section that the file lacks


def scan_raw(text: str, file: str) -> RawCase:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    start = next((k for k, (_, line) in enumerate(lines) if line.strip()), None)
    if start is None:
        raise file_error(file, "is empty")
    header = Record(file, lines[start][0], split_fields(lines[start][1]), _places("case", VERSIONS[0]))
    _check_header(header)
    # The two lines of titles are free text.
    rows = deque(Record(file, n, fields) for n, line in lines[start + 3 :] if (fields := split_fields(line)))
    version = header.whole("REV") or _unstated_version(file, lines[start][1], rows)
    if version not in VERSIONS:
        raise file_error(file, f"is RAW version {version}; {_READ}" + f", and {_CONVERT}" * (version < VERSIONS[0]))
    sections = _Scanner(file, version, rows).sections()
    # PSS/E can mark a whole case so, for adding it to another one. A list of changes has no writer's stamp.
    has_swing_bus = any(record.text("IDE") == "3" for record in sections["bus"])
    if header.whole("IC") == 1 and not (has_swing_bus and _WRITER.search(lines[start][1])):
        raise file_error(file, "holds changes to another case (IC = 1), not a whole one")
    lines_off = [not record.whole("ST", 1) for record in sections["branch"]] if not header.whole("REV") else []
    if lines_off and all(lines_off):  # up to version 26, a ratio and an angle stood before the status
        raise _too_old(file)
    return RawCase(header, version, sections)


def _check_header(header: Record) -> None:
    if header.text("IC", "0") not in ("0", "1") or not header.fields or not is_number(header.text("SBASE", "100")):
        raise file_error(header.file, 'is not a PSS/E RAW file, which starts with a line like "0, 100.0, 33"')


def _unstated_version(file: str, first_line: str, rows: deque[Record]) -> int:
    """Before version 31 only a comment names it. Without one, the first bus shows which layout the file has."""
    bus = rows[0].fields if rows else []
    if len(bus) > 9 and is_number(bus[1]) and bus[9].startswith("'"):
        raise _too_old(file)
    if writer := _WRITER.search(first_line):
        return int(writer[1])
    if len(bus) in (10, 11):
        return 30
    if len(bus) in (9, 13):
        return 33
    raise file_error(file, "states no RAW version; give it as the third number of the first line")


def _too_old(file: str) -> Exception:
    return file_error(file, f"has the layout of a RAW version before 27; {_READ}, and {_CONVERT}")


class _Scanner:
    def __init__(self, file: str, version: int, rows: deque[Record]) -> None:
        self.file, self.version, self.rows = file, version, rows

    def sections(self) -> dict[str, list[Record]]:
        sections: dict[str, list[Record]] = defaultdict(list)
        names = section_names(self.version)
        for name in names:
            if self._is_left_out(name):
                continue
            while self.rows and self.rows[0].fields[0] not in ("0", "Q", "q"):
                if self.rows[0].fields == [""]:  # commas alone, as a spreadsheet saves an empty row
                    self.rows.popleft()
                    continue
                sections[name].append(self._record(name))
                if name in ("GNE device", "substation"):  # only their presence counts
                    return sections
                if name == "bus" and len(sections[name]) > MAX_BUSES:
                    raise file_error(self.file, f"has more buses than the limit of {MAX_BUSES:,}")
            if not self.rows and names.index(name) <= names.index("switched shunt"):
                raise self._cut_short(name)
            if not self.rows or self.rows.popleft().fields[0] != "0":
                break
        return sections

    def _is_left_out(self, name: str) -> bool:
        """Other programs write version 34 without the sections that it added."""
        fields = self.rows[0].fields if self.rows else []
        if name == "system-wide":
            return len(fields) > 1 and fields[0] != "0" and is_number(fields[0])
        return name == "system switching device" and len(fields) > 3 and fields[3].startswith("'")

    def _record(self, name: str) -> Record:
        record = self._line(name, name)
        kinds = list(LINES.get(name, ())[1:])
        if name == "transformer" and not record.whole("K"):
            kinds.pop()
        elif name == "multi-terminal DC":
            for kind, count in (("multi-terminal converter", "NCONV"), ("DC bus", "NDCBS"), ("DC link", "NDCLN")):
                kinds += [kind] * record.code(count, 0, range(1000))
        elif name == "impedance correction" and self.version >= 34:
            # Points are triples, and a table's first line has its number too.
            while self.rows and len(self.rows[0].fields) % 3 == 0 and is_number(self.rows[0].fields[-1]):
                record.fields += self.rows.popleft().fields
        elif name == "switched shunt" and self.version <= 31:  # files of 29 and 30 come with and without RMPCT
            quoted = [text.startswith("'") for text in record.fields[5:7]]
            record.places = _places(name, 29 + quoted.index(True)) if any(quoted) else record.places
        for kind in kinds:
            before = (record.more or [record])[-1].line
            if kind == "winding" and self._starts_anew() and self.rows[0].line > before + 1:
                self.rows.appendleft(Record(self.file, before + 1, []))  # an empty line: all of it is default
            record.more.append(self._line(kind, name))
        return record

    def _starts_anew(self) -> bool:
        """Whether the next line ends the section, or has a text, which no winding has."""
        fields = self.rows[0].fields if self.rows else []
        return fields == ["0"] or any(text.startswith("'") for text in fields)

    def _line(self, kind: str, section: str) -> Record:
        if not self.rows:
            raise self._cut_short(section)
        record = self.rows.popleft()
        record.places = _places(kind, self.version)
        return record

    def _cut_short(self, section: str) -> Exception:
        return file_error(self.file, f"ends within its {section} data, so it has been cut short")
