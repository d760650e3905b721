"""What every part of a RAW file's conversion needs: its buses, its ids, and faults gathered record by record."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from varplan.formats.drafting.draft import Draft
from varplan.formats.raw.records import Record
from varplan.formats.raw.sections import RawCase
from varplan.model.errors import InputError
from varplan.model.network import Bus, Source

LOAD_BUS, SWING_BUS, DEAD_BUS = 1, 3, 4  # IDE
_REPEATED = "records whose id a later one has too are elements of their own, with #1, #2, ... after the id"


class Target(NamedTuple):
    """The bus whose voltage a source holds."""

    bus: str
    share: float  # RMPCT: its part of the reactive power, among all that hold this bus


@dataclass
class Conversion:
    case: RawCase
    draft: Draft
    bus_records: dict[str, Record] = field(default_factory=dict)
    bus_types: dict[str, int] = field(default_factory=dict)
    targets: dict[str, Target] = field(default_factory=dict)  # by source

    def each(self, section: str, convert: Callable[["Conversion", Record], None], *identity: str) -> None:
        """Records that share their `identity` fields are all kept: solved public cases have parallel lines so."""
        groups: dict[object, list[Record]] = {}
        for record in self.case.sections[section] if identity else ():
            buses = [record.text(name).lstrip("-") for name in identity[:-1]]
            groups.setdefault((*buses, record.padded(identity[-1], "1")), []).append(record)
        for group in groups.values():
            for number, record in enumerate(group[:-1], 1):
                record.repeat = number
                self.draft.note(_REPEATED, f"line {record.line}")
        for record in self.case.sections[section]:
            try:
                convert(self, record)
            except InputError as error:
                self.draft.faults += error.faults
            except ArithmeticError:
                self.draft.refuse(f"line {record.line}", "", "a number in it is too large or too small to be real")

    def bus(self, record: Record, name: str) -> Bus:
        """A sign marks the metered end."""
        key = str(abs(record.whole(name, None)))
        if key not in self.bus_types:
            raise record.error(name, f"there is no bus {key}")
        return self.draft.buses[key]

    def is_live(self, element: str, *buses: Bus) -> bool:
        """Whether an element that is in service stands clear of disconnected buses."""
        if dead := any(self.bus_types[bus.id] == DEAD_BUS for bus in buses):
            self.draft.note("out of service, as their bus is disconnected (IDE = 4)", element)
        return not dead

    def add_source(self, source: Source, record: Record) -> None:
        """IREG counts unless it names a swing bus, a dead one or none, or the source is at a swing bus."""
        regulated = str(abs(record.whole("IREG")))
        if self.bus_types.get(regulated, DEAD_BUS) >= SWING_BUS or self.bus_types[source.bus] == SWING_BUS:
            regulated = source.bus
        self.draft.sources[source.id] = source
        if source.vm_pu is not None:
            self.targets[source.id] = Target(regulated, max(record.number("RMPCT", 100.0), 1e-3))

    def rating_mva(self, record: Record) -> float:
        return rating if (rating := record.number("RATE")) > 0 else inf

    def ratings_are_currents(self, name: str) -> bool:
        return self.case.header.number(name) > 0
