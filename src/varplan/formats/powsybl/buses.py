"""Buses under the ids that the user knows, and the place of each terminal among them."""

from dataclasses import dataclass, field, replace

from varplan.formats.drafting.draft import Draft
from varplan.formats.powsybl.cgmes import topological_nodes
from varplan.formats.powsybl.library import Model, Row, number_or
from varplan.formats.powsybl.opening import Opened
from varplan.model.errors import MAX_BUSES
from varplan.model.network import Bus


@dataclass
class Places:
    """Finds terminals. `side` is "1", "2" or "3" in a row with several, else empty."""

    levels: dict[str, Row]
    configured: dict[str, str] = field(default_factory=dict)  # by the id of a bus that the file defines
    merged: dict[str, str] = field(default_factory=dict)  # by the id that PowSyBl gives to connected buses

    def nominal_kv(self, row: Row, side: str = "") -> float:
        return float(self.levels[row[f"voltage_level{side}_id"]]["nominal_v"])

    def home(self, row: Row, side: str = "") -> str | None:
        """The bus of a terminal, whether or not it is connected to it."""
        return self.configured.get(row[f"bus_breaker_bus{side}_id"]) or self.merged.get(row[f"bus{side}_id"])

    def live(self, row: Row, side: str = "") -> str | None:
        return self.home(row, side) if row[f"connected{side}"] else None

    def beyond_switches(self, model: Model, row: Row) -> str | None:
        """In a node-breaker level, the bus of the busbar that the fewest switches part from a terminal."""
        if row["node"] < 0:
            return None
        topology = model.network.get_node_breaker_topology(row["voltage_level_id"])
        links = [
            frame[["node1", "node2"]].to_numpy().tolist()
            for frame in (topology.switches, topology.internal_connections)
        ]
        buses = {
            bar["node"]: self.merged.get(bar["bus_id"])
            for bar in model.rows("busbar_sections")
            if bar["voltage_level_id"] == row["voltage_level_id"]
        }
        reached = [row["node"]]
        for node in reached:
            if bus := buses.get(node):
                return bus
            reached += [
                other for pairs in links for pair in pairs if node in pair for other in pair if other not in reached
            ]
        return None


def add_buses(model: Model, draft: Draft, opened: Opened) -> Places:
    places = Places(model.by_id("voltage_levels"))
    groups: dict[str, list[Row]] = {}
    for row in model.rows("bus_breaker_view_buses"):
        if row["bus_id"] or _is_configured(row, places):
            groups.setdefault(row["bus_id"] or f"\0{row['id']}", []).append(row)
    if not groups:
        draft.refuse("", "", "holds no connected bus")
    if len(groups) > MAX_BUSES:
        draft.refuse("", "", f"has {len(groups):,} buses; the limit is {MAX_BUSES:,}")
        return places

    busbars = model.grouped("busbar_sections", "bus_id")
    nodes = topological_nodes(opened.cgmes, model) if opened.cgmes else {}
    node_names = opened.cgmes.names if opened.cgmes else {}
    positions = model.extension("substationPosition")
    for key, rows in groups.items():
        level = places.levels[rows[0]["voltage_level_id"]]
        if _is_configured(rows[0], places):
            ids = [row["id"].strip() for row in rows]
            places.configured.update(zip((row["id"] for row in rows), ids, strict=True))
            names = [row["name"] or row.get("geographicalName") for row in rows]
        else:
            ids = [*nodes.get(key, []), *(row["id"] for row in busbars.get(key, []))] or [key]
            names = [*(row["name"] for row in busbars.get(key, [])), node_names.get(ids[0]), level["name"]]
        for taken in (bus_id for bus_id in ids if bus_id in draft.owner):
            draft.refuse(f"bus {taken}", "id", "two buses have it")
        bus = _bus(ids, next((name.strip() for name in names if name), ""), rows[0], level)
        if position := positions.get(level["substation_id"]):
            bus = replace(bus, xy=(position["longitude"], position["latitude"]))
        places.merged[key] = draft.put_bus(bus)
    return places


def _is_configured(bus: Row, places: Places) -> bool:
    """In a node-breaker level, PowSyBl makes the buses and their ids up."""
    return bool(places.levels[bus["voltage_level_id"]]["topology_kind"] == "BUS_BREAKER")


def _bus(ids: list[str], name: str, state: Row, level: Row) -> Bus:
    nominal_kv = level["nominal_v"]
    first, *aliases = dict.fromkeys(ids)
    return Bus(
        id=first,
        name=name,
        base_kv=nominal_kv,
        vm_min_pu=_limit_pu(level["low_voltage_limit"] / nominal_kv),
        vm_max_pu=_limit_pu(level["high_voltage_limit"] / nominal_kv),
        vm_pu=number_or(state["v_mag"] / nominal_kv, 1.0) or 1.0,
        va_degree=number_or(state["v_angle"], 0.0),
        aliases=tuple(aliases),
    )


def _limit_pu(value: float) -> float | None:
    """Files say "none" with NaN, zero or a huge number."""
    return value if 0 < value < 10 else None
