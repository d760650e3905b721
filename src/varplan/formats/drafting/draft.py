"""A network while it is being converted."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import copysign, inf, isnan

from varplan.model.errors import MAX_POSITIONS, Fault, InputError
from varplan.model.network import Branch, Bus, Load, Network, ShuntTable, Source, TapTable
from varplan.model.spelling import listed

TOO_MANY_POSITIONS = f"devices with over {MAX_POSITIONS} positions are held as saved"
HVDC_AS_SAVED = "HVDC links keep their saved setpoint, and their loss is not costed"
REMOTE_CONTROL = "sources that regulate a remote bus hold {}; a plan chooses it anew"
ZERO_LIMITS = "sources that hold up the grid with limits of 0 to 0 are taken to have none"
NOT_IMPORTED = "left out, as pypowsybl does not import them"
_LARGEST_NUMBER = 1e12


def limit_or_none(value: float, unlimited: float = 9999.0) -> float:
    """RAW and UCTE write 9999 for "no limit", and PowSyBl the largest float."""
    return copysign(inf, value) if abs(value) >= unlimited else value


@dataclass
class Draft:
    file: str
    base_mva: float
    remarks: list[str] = field(default_factory=list)
    buses: dict[str, Bus] = field(default_factory=dict)
    owner: dict[str, str] = field(default_factory=dict)  # for every bus id and alias, its key in `buses`
    branches: dict[str, Branch] = field(default_factory=dict)
    loads: dict[str, Load] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)
    stopped_sources: dict[str, Source] = field(default_factory=dict)
    area_names: dict[str, str] = field(default_factory=dict)
    zone_names: dict[str, str] = field(default_factory=dict)
    tap_tables: dict[str, TapTable] = field(default_factory=dict)
    shunt_tables: dict[str, ShuntTable] = field(default_factory=dict)
    slack_wishes: list[str] = field(default_factory=list)  # sources or buses that the file names, the best first
    powsybl_ids: dict[str, str] = field(default_factory=dict)  # by element id
    remote_regulators: list[str] = field(default_factory=list)  # sources that hold another bus's voltage
    notes: dict[str, list[str]] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)

    def element_id(self, kind: str, powsybl_id: str) -> str:
        """Like "line:ID". RAW pads its ids with blanks, which nobody would type."""
        key = f"{kind}:{powsybl_id.strip()}"
        while self.powsybl_ids.setdefault(key, powsybl_id) != powsybl_id:
            key += "'"
        return key

    def bus(self, bus_id: str) -> Bus:
        return self.buses[self.owner[bus_id]]

    def put_bus(self, bus: Bus) -> str:
        self.buses[bus.id] = bus
        self.owner.update(dict.fromkeys((bus.id, *bus.aliases), bus.id))
        return bus.id

    def add_fixed_shunt(self, bus_id: str, consumed_mw: float, injected_mvar: float) -> None:
        bus = self.bus(bus_id)
        self.put_bus(replace(bus, shunt_mw=bus.shunt_mw + consumed_mw, shunt_mvar=bus.shunt_mvar + injected_mvar))

    def without_voltage_control(self, source: Source) -> Source:
        if (source.q_min_mvar, source.q_max_mvar) == (-inf, inf):
            self.note("sources with neither voltage control nor limits on Q keep their saved Q", source.id)
            source = replace(source, q_min_mvar=source.q_mvar, q_max_mvar=source.q_mvar)
        return replace(source, vm_pu=None)

    def note(self, what: str, element: str) -> None:
        """Elements with the same `what` share one warning."""
        self.notes.setdefault(what, []).append(element)

    def refuse(self, element: str, key: str, message: str) -> None:
        self.faults.append(Fault(self.file, element, key, message))

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults)

    def check_numbers(self) -> None:
        for element, key, value in self._numbers():
            if isnan(value):
                self.refuse(element, key, "is missing, or is not a number")
            elif abs(value) > _LARGEST_NUMBER or (key == "ratio" and value < 1 / _LARGEST_NUMBER):
                self.refuse(element, key, f"comes to {value:.3g}, which cannot be real")
        for source in self.sources.values():
            if not source.q_min_mvar <= source.q_max_mvar:
                self.refuse(source.id, "q_min_mvar", "is missing, or is above the upper limit")
        self.faults = list(dict.fromkeys(self.faults))

    def _numbers(self) -> Iterator[tuple[str, str, float]]:
        models = [(branch.id, branch.pi) for branch in self.branches.values()]
        models += [
            (key, pi) for table in self.tap_tables.values() for key, steps in table.steps.items() for pi in steps
        ]
        for element, pi in models:
            yield from ((element, key, value) for key, value in zip(pi._fields, pi, strict=True))
        injections: list[Load | Source] = [*self.loads.values(), *self.sources.values()]
        for injection in injections:
            yield injection.id, "p_mw", injection.p_mw
            yield injection.id, "q_mvar", injection.q_mvar
        for bus in self.buses.values():
            yield f"bus {bus.id}", "shunt", bus.shunt_mw + bus.shunt_mvar
        for shunt in self.shunt_tables.values():
            yield shunt.id, "sections", sum(shunt.injected_mvar) + sum(shunt.consumed_mw)

    def network(self, file_format: str) -> Network:
        return Network(
            base_mva=self.base_mva,
            buses=tuple(self.buses.values()),
            branches=tuple(self.branches.values()),
            loads=tuple(self.loads.values()),
            sources=tuple(self.sources.values()),
            tap_tables=tuple(self.tap_tables.values()),
            shunt_tables=tuple(self.shunt_tables.values()),
            warnings=(*(f"{what}: {listed(elements)}" for what, elements in self.notes.items()), *self.remarks),
            file=self.file,
            format=file_format,
            stopped_sources=tuple(self.stopped_sources.values()),
            area_names=self.area_names,
            zone_names=self.zone_names,
        )
