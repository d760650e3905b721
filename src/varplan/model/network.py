"""A network as its file saved it, in the user's ids, whatever the format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any, Literal, NamedTuple

DEFAULT_VM_MIN_PU = 0.9
DEFAULT_VM_MAX_PU = 1.1
HUGE_MVA = 1e100  # more is how a file says "no limit", and its square could overflow


class PiModel(NamedTuple):
    """An ideal transformer at the from end, then a pi section, in per unit of the network's base.

    As in MATPOWER, the section sees V_from / (ratio * exp(j shift)); both shunts belong to the section.
    """

    r_pu: float
    x_pu: float
    g_from_pu: float = 0.0
    b_from_pu: float = 0.0
    g_to_pu: float = 0.0
    b_to_pu: float = 0.0
    ratio: float = 1.0
    shift_degree: float = 0.0


@dataclass(frozen=True, slots=True)
class Bus:
    id: str
    name: str = ""
    base_kv: float = 0.0
    vm_min_pu: float | None = None  # None: the file gives no limit
    vm_max_pu: float | None = None
    shunt_mw: float = 0.0  # fixed shunts: consumed at 1 p.u.
    shunt_mvar: float = 0.0  # fixed shunts: injected at 1 p.u.
    vm_pu: float = 1.0  # as saved; a first guess
    va_degree: float = 0.0  # as saved; held at a slack bus
    slack: bool = False
    aliases: tuple[str, ...] = ()  # other ids of the user's that are fused with this bus
    internal: bool = False  # not the user's (a star point, an open line end): no study limits, not reported
    xy: tuple[float, float] | None = None


@dataclass(frozen=True, slots=True)
class Branch:
    id: str  # "branch:ROW" in a MATPOWER case, else like "line:3" or "trafo3w:0:hv"
    from_bus: str
    to_bus: str
    pi: PiModel  # at the saved tap position
    name: str = ""
    rating_from_mva: float = inf
    rating_to_mva: float = inf
    rating_is_current: bool = False  # then the rating is the MVA allowed at 1 p.u. voltage
    angle_min_degree: float = -inf  # of the from bus less the to bus
    angle_max_degree: float = inf
    in_service: bool = True
    is_transformer: bool = False
    rated_mva: tuple[float, float] | None = None  # a loading of 100% at each end, where the ratings are a share of it
    rating_b_mva: float | None = None  # for emergencies, in the manner of its rating; None where the file has none
    rating_c_mva: float | None = None


class LoadShares(NamedTuple):
    """A load draws its P at 1 p.u. times z V^2 + i V + 1 - z - i, and likewise its Q."""

    p_impedance_share: float = 0.0
    p_current_share: float = 0.0
    q_impedance_share: float = 0.0
    q_current_share: float = 0.0


@dataclass(frozen=True, slots=True)
class Load:
    id: str  # "load:BUS" in a MATPOWER case, else like "load:3"
    bus: str
    p_mw: float
    q_mvar: float
    name: str = ""
    follows_load: bool = True  # False for what the forecast's `load` column must not scale
    area: str = ""  # the file's number for it, or else its name; a forecast may give an area's or a zone's total
    zone: str = ""
    shares: LoadShares = LoadShares()


class CurvePoint(NamedTuple):
    p_mw: float
    q_min_mvar: float
    q_max_mvar: float


@dataclass(frozen=True, slots=True)
class Source:
    """A generator, static generator, external grid or SVC. Equal Q limits fix its Q."""

    id: str  # "genROW" in a MATPOWER case, else like "sgen:3"
    bus: str
    p_mw: float = 0.0
    q_mvar: float = 0.0
    name: str = ""
    kind: Literal["generator", "static", "grid", "svc"] = "generator"
    p_min_mw: float | None = None  # None: P stays as scheduled even where the study frees it
    p_max_mw: float | None = None
    q_min_mvar: float = -inf
    q_max_mvar: float = inf
    s_max_mva: float = inf
    q_curve: tuple[CurvePoint, ...] = ()  # by rising P; flat beyond its ends
    min_power_factor: float | None = None
    q_limits_are_susceptances: bool = False  # an SVC's limits, given at 1 p.u., grow with V^2
    vm_pu: float | None = None  # the voltage that it holds as saved; None where it injects q_mvar
    fixed_voltage: bool = False  # the plan may not choose its voltage, as at an external grid
    follows_load: bool = True

    def __post_init__(self) -> None:
        if self.s_max_mva > HUGE_MVA:
            object.__setattr__(self, "s_max_mva", inf)


@dataclass(frozen=True, slots=True)
class TapTable:
    """A transformer's tap changer: the pi model of each branch that it alters, from the lowest position up."""

    id: str  # like "trafo:3"
    min_position: int
    position: int
    steps: dict[str, tuple[PiModel, ...]]  # by branch id
    name: str = ""

    @property
    def max_position(self) -> int:
        return self.min_position + len(next(iter(self.steps.values()))) - 1


@dataclass(frozen=True, slots=True)
class ShuntTable:
    """A switched shunt at 1 p.u., from the lowest position up. It is not part of its bus's fixed shunt."""

    id: str  # like "shunt:2"
    bus: str
    min_position: int
    position: int
    injected_mvar: tuple[float, ...]
    consumed_mw: tuple[float, ...]
    name: str = ""

    @property
    def max_position(self) -> int:
        return self.min_position + len(self.injected_mvar) - 1


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A network as `read_network` gives it: buses, branches, loads, sources, and the tables of taps and shunts."""

    base_mva: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    loads: tuple[Load, ...] = ()
    sources: tuple[Source, ...] = ()
    tap_tables: tuple[TapTable, ...] = ()
    shunt_tables: tuple[ShuntTable, ...] = ()
    warnings: tuple[str, ...] = ()  # what was approximated or left out; they stand in every result
    file: str = ""
    format: str = "matpower"
    native: Any = field(default=None, compare=False)  # the reader's own copy, for export to the same format
    stopped_sources: tuple[Source, ...] = ()  # out of service as saved; a `gen_on` column starts one
    area_names: Mapping[str, str] = field(default_factory=dict)  # by a load's `area`, where the file names it
    zone_names: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Network({self.file!r}, {self.own_bus_count} buses, {len(self.branches)} branches)"

    @property
    def own_bus_count(self) -> int:
        """As the user counts them: fused ones each, and none that the model adds."""
        return sum(1 + len(bus.aliases) for bus in self.buses if not bus.internal)

    @cached_property
    def bus_index(self) -> dict[str, int]:
        """The place in `buses` of every id, fused ones too."""
        return {key: index for index, bus in enumerate(self.buses) for key in (bus.id, *bus.aliases)}

    @cached_property
    def branch_by_id(self) -> dict[str, Branch]:
        return {branch.id: branch for branch in self.branches}

    @cached_property
    def tap_table_by_id(self) -> dict[str, TapTable]:
        return {table.id: table for table in self.tap_tables}

    @cached_property
    def shunt_table_by_id(self) -> dict[str, ShuntTable]:
        return {table.id: table for table in self.shunt_tables}

    def branches_of(self, element: str) -> list[Branch]:
        """The branch with this id, or the windings of the three-winding transformer with it."""
        if element in self.branch_by_id:
            return [self.branch_by_id[element]]
        return [b for b in self.branches if ":" in element and b.id.rpartition(":")[0] == element]

    @cached_property
    def parallel_taps(self) -> dict[str, tuple[str, ...]]:
        """For each tap table, all that join the same buses with the same positions, itself included."""
        star_ends: dict[int, list[int]] = {}
        for branch in self.branches:
            ends = self.bus_index[branch.from_bus], self.bus_index[branch.to_bus]
            for here, there in (ends, ends[::-1]):
                if self.buses[here].internal:
                    star_ends.setdefault(here, []).append(there)
        groups: dict[object, list[str]] = {}
        for table in self.tap_tables:
            branches = [self.branch_by_id[key] for key in table.steps]
            joined = tuple(
                frozenset(star_ends.get(self.bus_index[bus], [self.bus_index[bus]]))
                for branch in branches
                for bus in (branch.from_bus, branch.to_bus)
            )
            live = all(branch.in_service for branch in branches)
            groups.setdefault((joined, table.min_position, table.max_position) if live else table.id, []).append(
                table.id
            )
        return {key: tuple(group) for group in groups.values() for key in group}
