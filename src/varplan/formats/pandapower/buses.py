"""Buses, the switches that fuse or part them, and what the slack buses reach."""

import json
import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from varplan.formats.drafting.fusing import connected_groups
from varplan.formats.pandapower.draft import Draft
from varplan.formats.pandapower.tables import Row
from varplan.model.errors import Fault
from varplan.model.network import Branch, Bus, PiModel

SWITCH_CODE = {"line": "l", "trafo": "t", "trafo3w": "t3"}
END_COLUMNS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "mv_bus", "lv_bus")}


def add_buses(draft: Draft) -> None:
    places = {row.index: (row.optional("x"), row.optional("y")) for row in draft.net.rows("bus_geodata", [])}
    for row in draft.rows("bus"):
        key = str(row.index)
        low, high = voltage_limits(row)
        xy = _place(row, places.get(row.index))
        draft.buses[key] = Bus(key, row.name, row.positive("vn_kv"), low, high, xy=xy)
        draft.regions[key] = regions_of(row)
        if not row.state("in_service"):
            draft.buses_off.add(key)


def regions_of(row: Row) -> dict[str, str]:
    """Its area and zone, where given. pandas keeps whole numbers as floats in a column that has gaps."""
    cells = {column: row.cell(column) for column in ("area", "zone")}
    return {
        column: str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
        for column, cell in cells.items()
        if cell is not None
    }


def voltage_limits(row: Row) -> tuple[float | None, float | None]:
    """pandapower fills in 0 and 2 where there is no limit."""
    low, high = row.limits("min_vm_pu", "max_vm_pu")
    if high is not None and high <= 0:
        row.fault("max_vm_pu", f"must be above zero, not {high:g}")
    return (low if low is not None and low > 0 else None), (high if high is not None and high < 2 else None)


def tightened(bus: Bus, low: float | None, high: float | None) -> Bus:
    return replace(
        bus,
        vm_min_pu=max((limit for limit in (bus.vm_min_pu, low) if limit is not None), default=None),
        vm_max_pu=min((limit for limit in (bus.vm_max_pu, high) if limit is not None), default=None),
    )


def _place(row: Row, old_style: object) -> tuple[float, float] | None:
    """From GeoJSON, or the geodata table of pandapower 2. Only the diagram uses it, so a bad one is no fault."""
    with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        geo = row.cell("geo")
        geo = json.loads(geo) if isinstance(geo, str) else geo
        x, y = map(float, (geo["coordinates"] if geo else old_style)[:2])  # type: ignore[index]
        if math.isfinite(x + y):
            return x, y
    return None


def add_switches(draft: Draft) -> None:
    ends = {
        row.id: {row.optional(column) for column in columns}
        for kind, columns in END_COLUMNS.items()
        for row in draft.net.rows(kind, [])
    }
    kinds = {code: kind for kind, code in SWITCH_CODE.items()}
    ties, with_impedance = [], []
    for row in draft.rows("switch"):
        bus, code, closed = draft.bus_of(row), row.choice("et", ("b", *kinds)), row.state("closed")
        if code == "b":
            other = draft.bus_of(row, "element")
            if row.faulty or not closed or {bus.id, other.id} & draft.buses_off:
                continue
            if (row.optional("z_ohm") or 0.0) > 0:
                with_impedance.append((row, bus, other))
            elif not math.isclose(bus.base_kv, other.base_kv):
                row.fault("element", f"joins bus {bus.id} at {bus.base_kv:g} kV to {other.id} at {other.base_kv:g} kV")
            else:
                ties.append((bus.id, other.id))
        elif not code:
            if not row.text("et"):
                row.fault("et", "missing")
        elif not closed:
            element = f"{kinds[code]}:{row.whole('element')}"
            if element not in ends:
                row.fault("element", f"there is no {element}")
            elif not row.faulty and int(bus.id) not in ends[element]:
                row.fault("bus", f"{element} does not end at bus {bus.id}")
            draft.open_ends.add((element, bus.id))
    draft.fused_with = {key: group[0] for group in connected_groups(draft.buses, ties) for key in group[1:]}
    for row, bus, other in with_impedance:
        ratio = draft.options.switch_rx_ratio
        x_pu = row.positive("z_ohm") / draft.impedance_base_ohm(bus) / math.hypot(1, ratio)
        rating = math.sqrt(3) * bus.base_kv * (max(row.optional("in_ka", no_limit=1) or 0.0, 0.0) or math.inf)
        branch = Branch(row.id, bus.id, other.id, PiModel(ratio * x_pu, x_pu), row.name, rating, rating, True)
        draft.add_branch(row, branch, "z_ohm")


def choose_missing_slack(draft: Draft) -> None:
    """Nets converted from CIM often name no slack. One whose slack is only switched off is refused instead."""
    generators = list(draft.net.rows("gen", []))
    if any(draft.net.rows("ext_grid", [])) or any(row.flag("slack") for row in generators):
        return
    running = [row for row in generators if row.state("in_service") and str(row.whole("bus")) not in draft.buses_off]
    if largest := max(running, key=lambda row: row.optional("p_mw") or 0.0, default=None):
        largest.table.columns["slack"] = [place == largest.place for place in range(len(largest.table))]
        largest.table.dtypes["slack"] = "bool"
        draft.warn(largest.id, "the net has no external grid or slack generator, so this, the largest, is the slack")


def find_supplied(draft: Draft) -> None:
    """As in pandapower, only an external grid or a slack generator energises an island."""
    roots = {
        bus.id
        for kind in ("ext_grid", "gen")
        for row in draft.net.rows(kind, [])
        if row.state("in_service") and (kind == "ext_grid" or row.flag("slack"))
        if (bus := draft.buses.get(str(row.whole("bus")))) and bus.id not in draft.buses_off
    }
    if not roots:
        message = "the net needs an external grid or a slack generator that is in service"
        draft.faults.append(Fault(draft.net.file, "ext_grid", "", message))
        draft.supplied = set(draft.buses)  # so that the other elements are still checked
        return
    links = [(branch.from_bus, branch.to_bus) for branch in draft.branches if branch.in_service]
    islands = connected_groups(draft.buses, [*links, *draft.fused_with.items()])
    draft.supplied = {key for island in islands if roots.intersection(island) for key in island}


def fused_buses(draft: Draft) -> tuple[Bus, ...]:
    """One bus a node, with the tightest limits of its members."""
    members = defaultdict(list)
    for bus in draft.buses.values():
        members[draft.node(bus.id)].append(bus)
    buses, named = [], {fault.element for fault in draft.faults}
    for node, *others in members.values():
        for other in others:
            node = replace(
                tightened(node, other.vm_min_pu, other.vm_max_pu),
                shunt_mw=node.shunt_mw + other.shunt_mw,
                shunt_mvar=node.shunt_mvar + other.shunt_mvar,
                slack=node.slack or other.slack,
                va_degree=node.va_degree or other.va_degree,
                xy=node.xy or other.xy,
            )
        if node.vm_min_pu and node.vm_max_pu and node.vm_min_pu > node.vm_max_pu and f"bus:{node.id}" not in named:
            message = f"with its generators and the buses fused with it, {node.vm_min_pu:g} is above {node.vm_max_pu:g}"
            draft.faults.append(Fault(draft.net.file, f"bus:{node.id}", "min_vm_pu", message))
        buses.append(replace(node, aliases=tuple(other.id for other in others)))
    return tuple(buses)
