"""The device tables of a first study: those that the network file carries, and candidates as comments."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from math import isinf

from varplan.formats.study_writer import Key, StudyWriter
from varplan.model.errors import MAX_DEVICES, MAX_POSITIONS
from varplan.model.network import Network, ShuntTable, TapTable
from varplan.operations.first_study.defaults import Defaults, rounded

_MOST_CANDIDATES = 40  # of one kind
_BANK_STEPS = 4
_LONGEST_NAME = 60


def write_file_devices(writer: StudyWriter, network: Network, defaults: Defaults) -> tuple[list[str], list[str]]:
    """Returns the names of the tap changers and of the banks that are planned."""
    tap_groups = [
        [network.tap_table_by_id[key] for key in keys] for keys in dict.fromkeys(network.parallel_taps.values())
    ]
    groups: list[Sequence[TapTable | ShuntTable]] = [*tap_groups, *([table] for table in network.shunt_tables)]
    groups = [group for group in groups if group[0].max_position > group[0].min_position]
    if groups:
        writer.note(
            "The devices of the network file, which gives their steps. Delete one to leave it where it is saved. "
            "The costs are guesses, scaled to this network's losses: put in your own."
        )
    taps: list[str] = []
    banks: list[str] = []
    moved: set[str] = set()
    for group, name in zip(groups, _names(groups, network), strict=True):
        first, is_tap = group[0], isinstance(group[0], TapTable)
        branches = [key for table in group if isinstance(table, TapTable) for key in table.steps]
        if len(set(branches)) < len(branches):  # two changers of one transformer look parallel
            group, branches = group[:1], list(first.steps) if isinstance(first, TapTable) else []
        active = True
        if moved.intersection(branches) or not all(network.branch_by_id[key].in_service for key in branches):
            writer.note(f"{first.id} is out of service, or its transformer has another tap changer above.")
            active = False
        active = active and len(taps) + len(banks) < MAX_DEVICES
        keys = [Key("name", name), *_element_keys(group)]
        keys.append(Key("cost_per_step", defaults.tap_cost if is_tap else defaults.bank_cost))
        keys.append(Key("max_steps", 12 if is_tap else 6, "limit on the steps in one plan", active=False))
        writer.table("[[tap_changer]]" if is_tap else "[[capacitor]]", keys, active)
        if active:
            moved.update(branches)
            (taps if is_tap else banks).append(name)
    return taps, banks


def _names(groups: list[Sequence[TapTable | ShuntTable]], network: Network) -> list[str]:
    """The file's own names where they tell the devices apart, else their ids."""
    names = []
    for group in groups:
        own = (" ".join(unicodedata.normalize("NFC", table.name).split()) for table in group)
        parts = list(dict.fromkeys(own))
        name = " + ".join(parts) if len(" + ".join(parts)) <= _LONGEST_NAME else parts[0]
        names.append(name if all(parts) and name.isprintable() else "")
    uses = Counter([*names, *(key for s in network.sources for key in (s.id, s.name)), *(g[0].id for g in groups)])
    return [name if name and uses[name] == 1 else group[0].id for name, group in zip(names, groups, strict=True)]


def _element_keys(group: Sequence[TapTable | ShuntTable]) -> list[Key]:
    first = group[0]
    low, high = first.min_position, first.max_position
    position = min(max(first.position, low), high)
    remark = f"positions {low} to {high}"
    if isinstance(first, ShuntTable):
        remark += f", {first.injected_mvar[0] + 0:.4g} to {first.injected_mvar[-1] + 0:.4g} Mvar"
    if len(group) == 1:
        keys = [Key("element", first.id, remark)]
    else:
        keys = [Key("element", [table.id for table in group], f"in parallel, so they move as one; {remark}")]
    if high - low >= MAX_POSITIONS:
        low = min(max(position - MAX_POSITIONS // 2, low), high - MAX_POSITIONS + 1)
        keys += [Key("min_position", low), Key("max_position", low + MAX_POSITIONS - 1, "as many as can be planned")]
    saved = [table.position for table in group]
    remark = "as saved" if set(saved) == {position} else f"the file has {', '.join(map(str, saved))}"
    return [*keys, Key("initial_position", position, remark)]


def write_candidates(writer: StudyWriter, network: Network, defaults: Defaults) -> None:
    """For a file without tap ranges or switched shunts. Position 0 is always the network as saved."""
    transformers = [b for b in network.branches if b.is_transformer and b.in_service and b.id.startswith("branch:")]
    if transformers and not network.tap_tables:
        writer.note(
            "A MATPOWER case has no tap ranges. These are its transformers: remove the # before those with an on-load "
            f"tap changer, and correct the steps. Position 0 is the saved ratio.{_cut_note(transformers)}"
        )
        for branch in transformers[:_MOST_CANDIDATES]:
            row = int(branch.id.partition(":")[2])
            place = Key("branch", row, f"from bus {branch.from_bus} to bus {branch.to_bus}")
            writer.table("[[tap_changer]]", _tap_keys(f"tap{row}", place, branch.pi.ratio, defaults), active=False)
    elif not network.tap_tables and (slack := next((bus for bus in network.buses if bus.slack), None)):
        writer.note("The file has no tap changer. One in the substation that feeds the grid would set this voltage:")
        saved = next((vm for bus, vm in defaults.voltages if bus is slack), 1.0)
        writer.table("[[tap_changer]]", _tap_keys("oltc", Key("bus", slack.id), saved, defaults), active=False)

    if network.shunt_tables:
        return
    if shunts := [bus for bus in network.buses if bus.shunt_mvar and not bus.internal]:
        writer.note(
            "These buses have fixed shunts. Where one can be switched, remove the #: a bank adds to the fixed shunt, "
            f"so position 0 is the network as saved and {-_BANK_STEPS} is off.{_cut_note(shunts)}"
        )
        banks = [(bus.id, bus.shunt_mvar / _BANK_STEPS, -_BANK_STEPS) for bus in shunts[:_MOST_CANDIDATES]]
    else:
        writer.note("The file has no shunt. A bank at the bus with the lowest voltage would be:")
        banks = [(weakest_bus(network, defaults), rounded(defaults.load_mw / 50, 1), 0)]
    for bus_id, step_mvar, low in banks:
        keys = [Key("name", f"bank{bus_id}"), Key("bus", bus_id), Key("step_mvar", step_mvar, "negative for a reactor")]
        keys += [Key("min_position", low), Key("max_position", low + _BANK_STEPS), Key("initial_position", 0)]
        writer.table("[[capacitor]]", [*keys, Key("cost_per_step", defaults.bank_cost)], active=False)


def _tap_keys(name: str, place: Key, saved_pu: float, defaults: Defaults) -> list[Key]:
    keys = [Key("name", name), place, Key("neutral_pu", rounded(saved_pu, 10)), Key("step_pu", 0.0125)]
    keys += [Key("min_position", -8), Key("max_position", 8), Key("initial_position", 0)]
    return [*keys, Key("cost_per_step", defaults.tap_cost)]


def _cut_note(candidates: Sequence[object]) -> str:
    return f" The first {_MOST_CANDIDATES} of {len(candidates):,}:" if len(candidates) > _MOST_CANDIDATES else ""


def weakest_bus(network: Network, defaults: Defaults) -> str:
    return min(defaults.voltages, key=lambda pair: pair[1], default=(network.buses[0], 1.0))[0].id


def write_sources(writer: StudyWriter, network: Network, defaults: Defaults, profiles: Sequence[str]) -> None:
    static = [source for source in network.sources if source.kind == "static" and not source.q_curve]
    unlimited = [s.id for s in static if s.q_min_mvar == s.q_max_mvar or (isinf(s.q_min_mvar) and isinf(s.s_max_mva))]
    if unlimited:
        writer.note(
            "The file gives these static generators no range of reactive power. "
            "To let the plan choose their Q, down to a power factor, remove the #:"
        )
        writer.table("[[generator]]", [Key("element", unlimited), Key("min_power_factor", 0.95)], active=False)
    bus, size = weakest_bus(network, defaults), rounded(defaults.load_mw / 20, 1)
    writer.note("Equipment that the network file lacks is added like this:")
    q_range = [Key("q_min_mvar", -rounded(size / 3, 1)), Key("q_max_mvar", rounded(size / 3, 1))]
    for number, profile in enumerate(profiles[:3] or [""], 1):
        keys = [Key("name", f"new_dg{number}"), Key("bus", bus), Key("p_max_mw", size), *q_range]
        keys += [Key("profile", profile, "the forecast's column that multiplies p_max_mw")] if profile else []
        writer.table("[[generator]]", keys, active=False)
    writer.table("[[svg]]", [Key("name", "new_svg"), Key("bus", bus), *q_range], active=False)
