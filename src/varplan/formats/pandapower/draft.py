"""A Network while it is being put together from pandapower's tables."""

import math
from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

from varplan.formats.drafting.fusing import loop_admittance
from varplan.formats.pandapower.tables import Net, Row
from varplan.model.errors import Fault
from varplan.model.network import Branch, Bus, Load, PiModel, ShuntTable, Source, TapTable
from varplan.model.spelling import listed


@dataclass(frozen=True)
class Options:
    """What the net's `user_pf_options` say about the model, or else `runpp`'s defaults."""

    t_model: bool
    ratings_are_currents: bool
    trafo3w_losses: str
    switch_rx_ratio: float
    neglect_open_branches: bool
    line_temperature: bool
    loads_depend_on_voltage: bool

    @classmethod
    def from_row(cls, row: Row) -> "Options":
        return cls(
            t_model=row.choice("trafo_model", ("t", "pi"), "t") == "t",
            ratings_are_currents=row.choice("trafo_loading", ("current", "power"), "current") == "current",
            trafo3w_losses=row.choice("trafo3w_losses", ("hv", "mv", "lv", "star"), "hv"),
            switch_rx_ratio=row.number("switch_rx_ratio", 2.0),
            neglect_open_branches=bool(row.flag("neglect_open_switch_branches")),
            line_temperature=bool(row.flag("consider_line_temperature")),
            loads_depend_on_voltage=row.flag("voltage_depend_loads") is not False,
        )


class Draft:
    """Elements name their buses as the user does; `fused_with` says which of those are one node."""

    def __init__(self, net: Net, base_mva: float) -> None:
        self.net, self.base_mva = net, base_mva
        self.faults: list[Fault] = []
        self.options = Options.from_row(net.settings(self.faults, "user_pf_options"))
        self.buses: dict[str, Bus] = {}
        self.buses_off: set[str] = set()
        self.fused_with: dict[str, str] = {}
        self.open_ends: set[tuple[str, str]] = set()  # element and bus
        self.supplied: set[str] = set()
        self.branches: list[Branch] = []
        self.loads: list[Load] = []
        self.sources: list[Source] = []
        self.stopped_sources: list[Source] = []
        self.regions: dict[str, dict[str, str]] = {}  # by bus, its area and zone
        self.tap_tables: list[TapTable] = []
        self.shunt_tables: list[ShuntTable] = []
        self.revived_taps: list[str] = []
        self.unsupplied: dict[str, str] = {}  # element -> its bus
        self._warned: dict[str, list[str]] = defaultdict(list)

    def aside(self) -> "Draft":
        """For reading what is out of service: nothing done to it, and no fault or warning, reaches the Network."""
        other = copy(self)
        other.faults, other.buses, other.sources, other._warned = [], dict(self.buses), [], defaultdict(list)
        return other

    def rows(self, kind: str) -> Iterator[Row]:
        return self.net.rows(kind, self.faults)

    def warn(self, element: str, message: str) -> None:
        self._warned[message].append(element)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{listed(elements)}: {message}" for message, elements in self._warned.items())

    def node(self, bus: str) -> str:
        """The first of the buses that closed switches fuse with this one."""
        return self.fused_with.get(bus, bus)

    def bus_of(self, row: Row, column: str = "bus") -> Bus:
        known = len(self.faults)
        key = str(row.whole(column))
        if key not in self.buses and len(self.faults) == known:
            row.fault(column, f"there is no bus {key}")
        return self.buses.get(key) or next(iter(self.buses.values()))

    def connected(self, kind: str) -> Iterator[tuple[Row, Bus]]:
        """The elements of a table that a power flow counts, each with its bus."""
        for row in self.rows(kind):
            bus = self.bus_of(row)
            if row.state("in_service") and (row.faulty or self.is_supplied(row.id, bus)):
                yield row, bus

    def is_supplied(self, element: str, bus: Bus) -> bool:
        if bus.id not in self.supplied:
            self.unsupplied[element] = bus.id
            self.warn(element, "left out, as in pandapower, since no external grid or slack generator reaches its bus")
        return bus.id in self.supplied

    def update_bus(self, key: str, **changes: object) -> None:
        self.buses[key] = replace(self.buses[key], **changes)  # type: ignore[arg-type]

    def add_fixed_shunt(self, key: str, consumed_mw: float, injected_mvar: float) -> None:
        bus = self.buses[key]
        self.update_bus(key, shunt_mw=bus.shunt_mw + consumed_mw, shunt_mvar=bus.shunt_mvar + injected_mvar)

    def add_internal_bus(self, key: str, beside: Bus) -> str:
        self.buses[key] = Bus(key, base_kv=beside.base_kv, internal=True, xy=beside.xy)
        return key

    def impedance_base_ohm(self, bus: Bus) -> float:
        return bus.base_kv**2 / self.base_mva

    def add_branch(self, row: Row, branch: Branch, impedance_column: str, open_at_dead_bus: bool = False) -> None:
        """An end behind an open switch gets a bus of its own, so that the branch stays charged from the other."""
        if math.hypot(branch.pi.r_pu, branch.pi.x_pu) < 1e-14 and not row.faulty:
            row.fault(impedance_column, "the impedance is zero; join the two buses with a closed switch instead")
        if row.faulty:
            # Kept, so that the elements behind it are checked too.
            self.branches.append(branch)
            return
        ends = {"from": branch.from_bus, "to": branch.to_bus}
        opened = [side for side, bus in ends.items() if (row.id, bus) in self.open_ends]
        dead = [side for side, bus in ends.items() if bus in self.buses_off and side not in opened]
        closed = branch.in_service and not (opened and self.options.neglect_open_branches)
        if not closed or len(opened + dead) == 2 or (dead and not open_at_dead_bus):
            self.branches.append(replace(branch, in_service=False))
            return
        if not opened + dead and self.node(branch.from_bus) == self.node(branch.to_bus):
            pi, drawn = branch.pi, loop_admittance(branch.pi)  # all at its from end
            branch, opened = replace(branch, pi=PiModel(pi.r_pu, pi.x_pu, drawn.real, drawn.imag)), ["to"]
        for side in opened + dead:
            ends[side] = self.add_internal_bus(f"{branch.id}:open", self.buses[ends[side]])
        self.branches.append(replace(branch, from_bus=ends["from"], to_bus=ends["to"]))
