"""Loads that depend on voltage.

pandapower takes the plain mean of the shares of a bus's loads, and applies it to all that the bus draws, static
generators included. That is each load's own model only where the loads are alike and alone.
"""

from collections import defaultdict

from varplan.formats.pandapower.draft import Draft
from varplan.formats.pandapower.editing import kind_of
from varplan.formats.pandapower.tables import Row
from varplan.model.network import LoadShares

SHARE_COLUMNS = tuple(f"const_{part}_percent" for part in ("z_p", "i_p", "z_q", "i_q"))  # in the order of LoadShares
OLD_SHARE_COLUMNS = ("const_z_percent", "const_i_percent")  # each for both P and Q
SUMMED_WITH_LOADS = ("motor", "asymmetric_load", "ward", "xward", "sgen", "asymmetric_sgen", "storage")


def shares_of(draft: Draft, row: Row) -> LoadShares:
    columns = [new if row.has(new) else old for new, old in zip(SHARE_COLUMNS, 2 * OLD_SHARE_COLUMNS, strict=True)]
    percent = {column: row.optional(column) or 0.0 for column in columns}
    if not (draft.options.loads_depend_on_voltage and any(percent.values())):
        return LoadShares()
    for impedance, current in dict.fromkeys([(columns[0], columns[1]), (columns[2], columns[3])]):
        if outside := [column for column in (impedance, current) if not 0 <= percent[column] <= 100]:
            row.fault(outside[0], f"must be from 0 to 100, not {percent[outside[0]]:g}")
        elif (total := percent[impedance] + percent[current]) > 100 + 1e-7:
            row.fault(f"{impedance}, {current}", f"add up to {total:g}, but can be at most 100 together")
    return LoadShares(*(percent[column] / 100 for column in columns))


def note_mixed_buses(draft: Draft) -> None:
    models = defaultdict(set)
    for load in draft.loads:
        models[draft.node(load.bus)].add(load.shares)
    for source in draft.sources:
        if kind_of(source.id) in SUMMED_WITH_LOADS:
            models[draft.node(source.bus)].add(LoadShares())
    for load in draft.loads:
        if any(load.shares) and len(models[draft.node(load.bus)]) > 1:
            message = "its dependence on voltage applies to it alone; pandapower spreads it over all at its bus"
            draft.warn(load.id, message)
