"""Tap changers and banks."""

from collections.abc import Sequence

from varplan.model.devices import moved_tables, position_range
from varplan.model.errors import MAX_POSITIONS
from varplan.model.network import ShuntTable, TapTable
from varplan.model.spelling import listed, quoted
from varplan.model.study import Capacitor, TapChanger
from varplan.model.validation.checker import MAX_VOLTAGE_PU, Checker, labelled

_LARGEST_COUNT = 1_000_000
_COUNT_KEYS = ("min_position", "max_position", "max_steps", "max_steps_per_period")


def check_switched(check: Checker) -> dict[str, range]:
    """Returns the positions of each device whose range is sound."""
    study = check.study
    ranges: dict[str, range] = {}
    owners: dict[str, str] = {}
    devices: list[tuple[str, TapChanger | Capacitor]] = [*labelled("tap_changer", study.tap_changers)]
    for label, spec in (*devices, *labelled("capacitor", study.capacitors)):
        is_tap = isinstance(spec, TapChanger)
        place = check.one_of(label, spec, *(("bus", "branch", "element") if is_tap else ("bus", "element")))
        tables: Sequence[TapTable | ShuntTable] = ()
        if place == "element":
            tables = _tables(check, label, spec)
            has_range = bool(tables)
        else:
            has_range = place is not None and check.require(label, spec, "max_position")
            if place is not None:
                check.require(label, spec, "step_pu" if is_tap else "step_mvar")
        for claim in dict.fromkeys(_claims(check, label, spec, tables)):
            if claim in owners:
                check.add(label, place or "", f"{claim} is also set by {owners[claim]}")
                break
            owners[claim] = label
        if (
            _counts_are_sound(check, label, spec)
            and has_range
            and (positions := _positions(check, label, spec, tables))
        ):
            ranges.setdefault(spec.name, positions)
            check_position(check, label, "initial_position", spec.initial_position, positions)
            check_position(check, label, "final_position", spec.final_position, positions)
            if not tables:
                _check_steps(check, label, spec, positions)
    return ranges


def check_position(check: Checker, label: str, key: str, position: int | None, positions: range) -> None:
    if position is not None and position not in positions:
        check.add(label, key, f"{position} is not among its positions, {positions[0]} to {positions[-1]}")


def _tables(check: Checker, label: str, spec: TapChanger | Capacitor) -> Sequence[TapTable | ShuntTable]:
    network, is_tap = check.study.network, isinstance(spec, TapChanger)
    own_keys = ("neutral_pu", "step_pu") if is_tap else ("step_mvar", "model")
    check.forbid(label, spec, own_keys, "does not go with element, whose steps come from the network file")
    known = network.tap_table_by_id.keys() if is_tap else network.shunt_table_by_id.keys()
    what = "tap changer" if is_tap else "switched shunt"
    fixed = [key for key in spec.element if key in network.branch_by_id and key not in known]
    if is_tap and fixed and network.format != "matpower":
        columns = " (tap_changer_type, tap_side, tap_neutral, tap_min, tap_max, tap_step_percent)"
        advice = f"give it one there{columns if network.format == 'pandapower' else ''}"
        check.add(label, "element", f"{listed(fixed)} has no tap range in the network file; {advice}")
        return ()
    if check.has_network and not known:
        place = "bus or branch" if is_tap and network.format == "matpower" else "bus"
        instead = f"{place} and {'step_pu' if is_tap else 'step_mvar'}"
        check.add(label, "element", f"the network file has no {what}s; give {instead}")
        return ()
    found = [check.is_known(label, "element", key, known, what) for key in dict.fromkeys(spec.element)]
    if len(found) < len(spec.element):
        check.add(label, "element", "lists an element twice")
    return moved_tables(check.study, spec) if all(found) else ()


def _claims(
    check: Checker, label: str, spec: TapChanger | Capacitor, tables: Sequence[TapTable | ShuntTable]
) -> list[str]:
    """What no second device may set."""
    network = check.study.network
    has_bus = check.has_bus(label, spec.bus)
    if isinstance(spec, Capacitor):
        return [table.id for table in tables]
    branches = [key for table in tables if isinstance(table, TapTable) for key in table.steps]
    if len(set(branches)) < len(branches):
        check.add(label, "element", "lists two tap changers of one transformer, and only one of them can be planned")
    if check.has_branch(label, spec.branch):
        branches.append(f"branch:{spec.branch}")
    buses = [network.buses[network.bus_index[spec.bus]].id] if has_bus and spec.bus is not None else []
    return [*branches, *(f"the voltage of bus {bus}" for bus in buses)]


def _counts_are_sound(check: Checker, label: str, spec: TapChanger | Capacitor) -> bool:
    huge = [key for key in _COUNT_KEYS if abs(getattr(spec, key) or 0) > _LARGEST_COUNT]
    for key in huge:
        check.add(label, key, f"is beyond the limit of {_LARGEST_COUNT:,}")
    return not huge and check.in_order(label, spec, "min_position", "max_position")


def _positions(
    check: Checker, label: str, spec: TapChanger | Capacitor, tables: Sequence[TapTable | ShuntTable]
) -> range | None:
    found = len(check.faults)
    for key in ("min_position", "max_position"):
        value = getattr(spec, key)
        if table := next(
            (t for t in tables if value is not None and not t.min_position <= value <= t.max_position), None
        ):
            span = f"{table.min_position} to {table.max_position}"
            check.add(label, key, f"{value} is not among the positions of {quoted(table.id)}, {span}")
    positions = position_range(check.study, spec)
    if len(check.faults) > found:
        return None
    if not positions and tables:
        check.add(label, "element", "its elements have no position in common")
    elif not positions:
        check.add(label, "max_position", f"{spec.max_position} is below min_position, which is 0 unless given")
    elif len(positions) > MAX_POSITIONS:
        check.add(label, "max_position", f"gives {len(positions):,} positions; the limit is {MAX_POSITIONS}")
    return positions if len(check.faults) == found else None


def _check_steps(check: Checker, label: str, spec: TapChanger | Capacitor, positions: range) -> None:
    key, step = ("step_pu", spec.step_pu) if isinstance(spec, TapChanger) else ("step_mvar", spec.step_mvar)
    if step == 0 and len(positions) > 1:
        check.add(label, key, "cannot be 0")
    elif isinstance(spec, TapChanger) and step is not None:
        branch = check.study.network.branch_by_id.get(f"branch:{spec.branch}")
        most = MAX_VOLTAGE_PU * max(branch.pi.ratio if branch else 1.0, 1.0)
        for position in (positions[0], positions[-1]):
            if not 0 < (value := spec.neutral_pu + step * position) <= most:
                message = f"gives {value:g} p.u. at position {position}, where above 0 and up to {most:g} is possible"
                check.add(label, "neutral_pu, step_pu", f"{message}; 1.25% is 0.0125")
                return
