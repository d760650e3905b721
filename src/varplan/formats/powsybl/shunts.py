"""Fixed and switched shunts."""

import re

from varplan.formats.drafting.draft import TOO_MANY_POSITIONS, Draft
from varplan.formats.powsybl.buses import Places
from varplan.formats.powsybl.library import Model, Row, number_or
from varplan.model.errors import MAX_POSITIONS
from varplan.model.network import ShuntTable

_RAW_FIXED_SHUNT = re.compile(r"B\d+-SH")  # in a network that pypowsybl has loaded from RAW


def add_shunts(model: Model, draft: Draft, places: Places) -> None:
    linear = model.by_id("linear_shunt_compensator_sections")
    uneven = model.grouped("non_linear_shunt_compensator_sections", "id")
    for row in model.rows("shunt_compensators"):
        key, bus = draft.element_id("shunt", row["id"]), places.live(row)
        is_fixed = model.network.source_format == "PSS/E" and _RAW_FIXED_SHUNT.match(row["id"])
        too_fine = row["max_section_count"] >= MAX_POSITIONS
        kv_squared = places.nominal_kv(row) ** 2
        if bus is None:
            if not is_fixed:
                draft.note("switched shunts that are disconnected stay off", key)
        elif is_fixed or too_fine:
            draft.add_fixed_shunt(bus, row["g"] * kv_squared, row["b"] * kv_squared)
            if too_fine:
                draft.note(TOO_MANY_POSITIONS, key)
        else:
            first, position, siemens = _sections(row, linear.get(row["id"]), uneven.get(row["id"], []))
            mvar, mw = (tuple(part * kv_squared for part in parts) for parts in zip(*siemens, strict=True))
            draft.shunt_tables[key] = ShuntTable(key, bus, first, position, mvar, mw, row["name"].strip())


def _sections(row: Row, linear: Row | None, uneven: list[Row]) -> tuple[int, int, list[tuple[float, float]]]:
    """The lowest position, the saved one, and B and G by position. A position is a count of sections."""
    count = int(row["section_count"])
    if linear:
        b, g = linear["b_per_section"], number_or(linear["g_per_section"], 0.0)
        return 0, count, [(k * b, k * g) for k in range(int(row["max_section_count"]) + 1)]
    siemens = [(s["b"], number_or(s["g"], 0.0)) for s in sorted(uneven, key=lambda s: s["section"])]
    if (0.0, 0.0) in siemens:  # "off" has its own place in the order, between the reactors and the capacitors
        return 1, count or siemens.index((0.0, 0.0)) + 1, siemens
    return 0, count, [(0.0, 0.0), *siemens]
