"""What a RAW file says that PowSyBl's importer drops, or reads otherwise than PSS/E does."""

from dataclasses import replace
from itertools import accumulate
from math import inf

from varplan.formats.powsybl.draft import CONSTANT_POWER, TOO_MANY_POSITIONS, Draft
from varplan.formats.powsybl.raw_records import RawCase, Record
from varplan.model.errors import MAX_POSITIONS
from varplan.model.network import Branch, PiModel, ShuntTable

_SAME_MVAR = 0.011  # BINIT is written with two decimals


def amend_from_raw(case: RawCase, draft: Draft) -> None:
    _set_voltage_limits(case, draft)
    _set_rating_units(case, draft)
    _complete_loads(case, draft)
    _add_switching_devices(case, draft)
    for record in case.sections["switched shunt"]:
        _set_switched_shunt(record, case.version, draft)
    _report_unmodelled(case, draft)


def _set_voltage_limits(case: RawCase, draft: Draft) -> None:
    for record in case.sections["bus"]:
        high, low = record.number(9), record.number(10)  # NVHI and NVLO, from version 33
        if record.bus(0) in draft.buses and 0 < low <= high:
            draft.put_bus(replace(draft.bus(record.bus(0)), vm_min_pu=low, vm_max_pu=high))
        elif low > high:
            draft.refuse(f"bus {record.bus(0)}", "NVLO", f"{low:g} is above NVHI, {high:g}")


def _set_rating_units(case: RawCase, draft: Draft) -> None:
    """The importer takes every rating as a current; XFRRAT and NXFRAT say which are."""
    for key, branch in draft.branches.items():
        draft.branches[key] = replace(
            branch, rating_is_current=case.header.number(3 if branch.is_transformer else 4) > 0
        )


def _complete_loads(case: RawCase, draft: Draft) -> None:
    for record in case.sections["load"]:
        load = draft.loads.get(f"load:B{record.bus(0)}-L{record.text(1, '1')}")
        pl, ql, ip, iq, yp, yq = (record.number(k) for k in range(5, 11))
        dg_p, dg_q = (record.number(k) * (record.number(16) == 1) for k in (14, 15))
        if load is None or not any((ip, iq, yp, yq, dg_p, dg_q)):
            continue
        # YQ is a susceptance: negative where the load is inductive.
        draft.loads[load.id] = replace(load, p_mw=pl + ip + yp - dg_p, q_mvar=ql + iq - yq - dg_q)
        if any((ip, iq, yp, yq)):
            draft.note(CONSTANT_POWER, load.id)
        if dg_p or dg_q:
            draft.note("distributed generation is subtracted from its load", load.id)


def _add_switching_devices(case: RawCase, draft: Draft) -> None:
    for record in case.sections["system switching device"]:
        start, end = record.bus(0), record.bus(1)
        key = f"switch:{start}-{end}-{record.text(2, '1')}"
        rating = record.number(4) or inf
        draft.branches[key] = Branch(
            key,
            start,
            end,
            PiModel(0.0, record.number(3, 1e-4)),
            record.text(20),
            rating_from_mva=rating,
            rating_to_mva=rating,
            rating_is_current=case.header.number(4) > 0,
            in_service=record.number(16, 1) != 0,
        )


def _set_switched_shunt(record: Record, version: int, draft: Draft) -> None:
    """Positions count steps from "off": reactors down, capacitors up, each in the order of their blocks.

    The importer stacks the capacitors on top of all the reactors, and rounds BINIT to one of those sums.
    """
    has_id = version >= 35
    bus, key = record.bus(0), f"shunt:B{record.bus(0)}-SwSH{record.text(1, '1') if has_id else '1'}"
    if record.number(4 if has_id else 3, 1) == 0:
        return
    saved_mvar = record.number(11 if has_id else 9)
    blocks = [
        (int(record.number(k)), record.number(k + 1))
        for k in (range(13, 37, 3) if has_id else range(10, 26, 2))
        if not has_id or record.number(k - 1, 1)
    ]
    steps = [mvar for count, mvar in blocks for _ in range(min(count, MAX_POSITIONS))]
    if record.number(3 if has_id else 2) == 1 and len(set(steps)) > 1:
        draft.note("switched shunts that may combine their blocks freely (ADJM = 1) take them in order", key)
    reactors, capacitors = (list(accumulate(mvar for mvar in steps if mvar * sign > 0)) for sign in (-1, 1))
    levels = sorted([*reactors, 0.0, *capacitors])
    draft.shunt_tables.pop(key, None)
    if not 1 < len(levels) < MAX_POSITIONS:
        draft.add_fixed_shunt(bus, 0.0, saved_mvar)
        if len(levels) > 1:
            draft.note(TOO_MANY_POSITIONS, key)
        return
    if record.number(2 if has_id else 1, 1) == 2:
        draft.note("shunts under continuous control (MODSW = 2) move in the steps of their blocks", key)
    nearest = min(levels, key=lambda level: abs(level - saved_mvar))
    if abs(nearest - saved_mvar) > _SAME_MVAR:
        draft.note("switched shunts saved between two steps have that value as a further step", key)
        levels, nearest = sorted([*levels, saved_mvar]), saved_mvar
    off = levels.index(0.0)
    draft.shunt_tables[key] = ShuntTable(
        key, bus, -off, levels.index(nearest) - off, tuple(levels), (0.0,) * len(levels)
    )


def _report_unmodelled(case: RawCase, draft: Draft) -> None:
    def refuse(record: Record, what: str) -> None:
        draft.refuse(f"line {record.line}", "", f"{what} is not modelled; replace it by loads, or switch it off")

    for record in case.sections["FACTS device"]:
        if record.number(2) and record.number(3, 1):
            refuse(record, f"the series FACTS device {record.text(0)!r}")
    for record in case.sections["induction machine"]:
        if record.number(2, 1):
            refuse(record, f"the induction machine {record.text(1, '1')!r} at bus {record.bus(0)}")
    records, k = case.sections["multi-terminal DC"], 0
    while k < len(records):
        if records[k].number(4):
            refuse(records[k], f"the multi-terminal DC line {records[k].text(0)!r}")
        k += 1 + sum(max(int(records[k].number(count)), 0) for count in (1, 2, 3))
    for record in case.sections["GNE device"][:1]:
        draft.refuse(f"line {record.line}", "", f"the GNE device {record.text(0)!r} is not modelled; remove it")
    if case.sections["impedance correction"]:
        draft.remarks.append("the transformers' impedance correction tables are not applied")
    if case.sections["substation"]:
        draft.remarks.append("the substations' nodes and switches are not read; buses and branches are taken as saved")
