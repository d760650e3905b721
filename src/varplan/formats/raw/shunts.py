"""Fixed and switched shunts."""

from itertools import accumulate

from varplan.formats.drafting.draft import TOO_MANY_POSITIONS
from varplan.formats.raw.conversion import DEAD_BUS, Conversion
from varplan.formats.raw.records import Record
from varplan.model.errors import MAX_POSITIONS
from varplan.model.network import ShuntTable

_SAME_MVAR = 0.011  # BINIT is written with two decimals
_MODE_NOTES = {
    0: "locked shunts (MODSW = 0) are offered as devices too; delete from the study those that cannot be switched",
    2: "shunts under continuous control (MODSW = 2) move in the steps of their blocks",
}


def add_shunts(raw: Conversion) -> None:
    raw.each("fixed shunt", _add_fixed_shunt, "I", "ID")
    raw.each("switched shunt", _add_switched_shunt, "I", "ID")


def _add_fixed_shunt(raw: Conversion, record: Record) -> None:
    bus = raw.bus(record, "I")
    if record.is_on("STATUS") and raw.bus_types[bus.id] != DEAD_BUS:
        raw.draft.add_fixed_shunt(bus.id, record.number("GL"), record.number("BL"))


def _add_switched_shunt(raw: Conversion, record: Record) -> None:
    """Positions count steps from "off": reactors down, capacitors up, each in the order of their blocks."""
    bus, draft = raw.bus(record, "I"), raw.draft
    key = draft.element_id("shunt", f"B{bus.id}-SwSH{record.label('ID')}")
    if not record.is_on("STAT"):
        draft.note("switched shunts that are disconnected stay off", key)
        return
    if not raw.is_live(key, bus):
        return
    saved_mvar, steps = record.number("BINIT"), _steps_mvar(record)
    reactors, capacitors = (list(accumulate(mvar for mvar in steps if mvar * sign > 0)) for sign in (-1, 1))
    levels = sorted([*reactors, 0.0, *capacitors])
    if not 1 < len(levels) < MAX_POSITIONS:
        draft.add_fixed_shunt(bus.id, 0.0, saved_mvar)
        if len(levels) > 1:
            draft.note(TOO_MANY_POSITIONS, key)
        return
    if record.whole("ADJM") == 1 and len(set(steps)) > 1:
        draft.note("switched shunts that may combine their blocks freely (ADJM = 1) take them in order", key)
    if note := _MODE_NOTES.get(record.whole("MODSW", 1)):
        draft.note(note, key)
    nearest = min(levels, key=lambda level: abs(level - saved_mvar))
    if abs(nearest - saved_mvar) > _SAME_MVAR:
        draft.note("switched shunts saved between two steps have that value as a further step", key)
        levels, nearest = sorted([*levels, saved_mvar]), saved_mvar
    off = levels.index(0.0)
    draft.shunt_tables[key] = ShuntTable(
        key, bus.id, -off, levels.index(nearest) - off, tuple(levels), (0.0,) * len(levels)
    )


def _steps_mvar(record: Record) -> list[float]:
    """The first block without steps or size ends the list."""
    steps: list[float] = []
    for block in range(1, 9):
        count, mvar = record.whole(f"N{block}"), record.number(f"B{block}")
        if count <= 0 or not mvar:
            break
        if record.is_on(f"S{block}"):
            steps += [mvar] * min(count, MAX_POSITIONS)
    return steps
