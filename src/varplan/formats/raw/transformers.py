"""Two- and three-winding transformers as branches and tap tables."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from varplan.formats.raw.conversion import Conversion
from varplan.formats.raw.records import Record
from varplan.formats.raw.windings import Table, Winding, correction_tables, impedance_pu, magnetising_pu, read_winding
from varplan.model.network import Branch, Bus, PiModel, TapTable

_OPEN_WINDINGS = {0: (1, 2, 3), 1: (), 2: (2,), 3: (3,), 4: (1,)}  # by STAT


def add_transformers(raw: Conversion) -> None:
    raw.each("transformer", partial(_add_transformer, tables=correction_tables(raw)), "I", "J", "K", "CKT")


def _add_transformer(raw: Conversion, record: Record, tables: dict[int, Table]) -> None:
    unit_code = record.code("CW", 1, range(1, 4))
    lines = zip(record.more[1:], "IJK", strict=False)
    windings = [read_winding(line, raw.bus(record, name), unit_code, tables) for line, name in lines]
    name = "-".join(["T", *(winding.bus.id for winding in windings), record.label("CKT")])
    key = raw.draft.element_id("trafo" if len(windings) == 2 else "trafo3w", name)
    if any(winding.record.whole("TAB") and not winding.table for winding in windings):
        raw.draft.note("the file lacks the impedance correction table of", key)
    pairs = ("1-2",) if len(windings) == 2 else ("1-2", "2-3", "3-1")
    base_mva, unit_code = raw.draft.base_mva, record.code("CZ", 1, range(1, 4))
    impedances = [impedance_pu(record.more[0], pair, unit_code, base_mva) for pair in pairs]
    add = _add_two_windings if len(windings) == 2 else _add_three_windings
    add(raw, record, key, windings, impedances, magnetising_pu(record, windings[0], base_mva))


def _add_two_windings(
    raw: Conversion, record: Record, key: str, windings: list[Winding], impedances: list[complex], shunt: complex
) -> None:
    """The impedance stands between the two windings' ratios; a pi model has both on one side."""
    first, second = windings

    def pi_at(ratio: float) -> PiModel:
        impedance = impedances[0] * first.correction(ratio) * second.ratio**2
        return _pi(impedance, shunt, ratio / second.ratio, first.shift_degree)

    in_service = record.is_on("STAT") and raw.is_live(key, first.bus, second.bus)
    branch = _branch(raw, record, key, first, second.bus.id, pi_at(first.ratio), in_service)
    _add(raw, replace(branch, rating_to_mva=branch.rating_from_mva), first if in_service else None, pi_at)


def _add_three_windings(
    raw: Conversion, record: Record, key: str, windings: list[Winding], impedances: list[complex], shunt: complex
) -> None:
    if record.whole("ZCOD") == 1 and any(winding.table for winding in windings):
        raw.draft.note("impedance corrections between buses (ZCOD = 1) stay as at the saved ratios", key)
        impedances = [z * winding.correction(winding.ratio) for z, winding in zip(impedances, windings, strict=True)]
        windings = [replace(winding, table=[]) for winding in windings]
    opened = _OPEN_WINDINGS[record.code("STAT", 1, range(5))]
    closed = [k for k, w in enumerate(windings, 1) if k not in opened and raw.is_live(f"{key}:{k}", w.bus)]
    star = raw.draft.put_bus(Bus(f"{key}:star", base_kv=1.0, internal=True))
    for number, winding in enumerate(windings, 1):
        to_star = sum(impedances) / 2 - impedances[number % 3]  # less the pair that this winding is no part of
        pi_at = partial(_leg_pi, winding, to_star, shunt if number == 1 else 0j)
        branch = _branch(raw, record, f"{key}:{number}", winding, star, pi_at(winding.ratio), bool(closed))
        if closed and number not in closed:  # the other windings keep it charged
            end = Bus(f"{branch.id}:open{number}", base_kv=winding.bus.base_kv, internal=True)
            branch = replace(branch, from_bus=raw.draft.put_bus(end))
        _add(raw, branch, winding if number in closed and len(closed) > 1 else None, pi_at)


def _leg_pi(winding: Winding, impedance: complex, shunt: complex, ratio: float) -> PiModel:
    return _pi(impedance * winding.correction(ratio), shunt, ratio, winding.shift_degree)


def _pi(impedance: complex, shunt: complex, ratio: float, shift_degree: float) -> PiModel:
    """The magnetising shunt is at the bus, and a pi model's is behind the ratio."""
    shunt *= ratio**2
    return PiModel(impedance.real, impedance.imag, shunt.real, shunt.imag, ratio=ratio, shift_degree=shift_degree)


def _branch(
    raw: Conversion, record: Record, key: str, winding: Winding, to_bus: str, pi: PiModel, in_service: bool
) -> Branch:
    return Branch(
        key,
        winding.bus.id,
        to_bus,
        pi,
        record.text("NAME"),
        rating_from_mva=raw.rating_mva(winding.record),
        rating_is_current=raw.ratings_are_currents("XFRRAT"),
        in_service=in_service,
        is_transformer=True,
    )


def _add(raw: Conversion, branch: Branch, tapped: Winding | None, pi_at: Callable[[float], PiModel]) -> None:
    ratios, position = tapped.tap_ratios(raw.draft, branch.id) if tapped else ([], 0)
    if len(ratios) > 1:
        steps = tuple(map(pi_at, ratios))
        raw.draft.tap_tables[branch.id] = TapTable(branch.id, 0, position, {branch.id: steps}, branch.name)
        branch = replace(branch, pi=steps[position])
    raw.draft.branches[branch.id] = branch
