"""FACTS devices: a shunt element, a series element, or both."""

from varplan.formats.raw.conversion import Conversion
from varplan.formats.raw.lines import JUMPER_X_PU
from varplan.formats.raw.records import Record
from varplan.model.network import Branch, Bus, Load, PiModel, Source

_HOLDS_FLOW, _BYPASSED, _FIXED_IMPEDANCE = 1, 2, 3  # MODE


def add_facts_devices(raw: Conversion) -> None:
    raw.each("FACTS device", _add_device, "NAME")


def _add_device(raw: Conversion, record: Record) -> None:
    buses = [raw.bus(record, name) for name in ("IJ" if record.whole("J") else "I")]
    name = f"FactsDevice-{record.label('NAME')}"
    if not record.is_on("MODE") or not raw.is_live(name.strip(), *buses):
        return
    if len(buses) == 2:
        _add_series_element(raw, record, name, *buses)
    if size_mvar := abs(record.number("SHMX", 9999.0)):
        source = Source(
            id=raw.draft.element_id("svc", name),
            bus=buses[0].id,
            name=record.text("NAME"),
            kind="svc",
            q_min_mvar=-size_mvar,
            q_max_mvar=size_mvar,
            q_limits_are_susceptances=True,
            vm_pu=record.number("VSET", 1.0) if record.number("VSET", 1.0) > 0 else None,
            follows_load=False,
        )
        raw.add_source(source, record)


def _add_series_element(raw: Conversion, record: Record, name: str, start: Bus, end: Bus) -> None:
    mode, draft = record.whole("MODE", 1), raw.draft
    if mode in (_BYPASSED, _FIXED_IMPEDANCE):
        pi = PiModel(0.0, JUMPER_X_PU) if mode == _BYPASSED else PiModel(record.number("SET1"), record.number("SET2"))
        key = draft.element_id("line", name)
        draft.branches[key] = Branch(key, start.id, end.id, pi, record.text("NAME"))
    elif mode == _HOLDS_FLOW and record.text("PDES"):
        key, p_mw, q_mvar = draft.element_id("facts", name), record.number("PDES"), record.number("QDES")
        for load in (
            Load(f"{key}:1", start.id, p_mw, 0.0, follows_load=False),  # the series converter supplies the Q
            Load(f"{key}:2", end.id, -p_mw, -q_mvar, follows_load=False),
        ):
            draft.loads[load.id] = load
        draft.note("series FACTS devices keep their scheduled flow, whatever voltage that takes", key)
    else:
        why = "states no flow (PDES)" if mode == _HOLDS_FLOW else f"is in mode {mode}, which is not modelled"
        raise record.error("", f"the series FACTS device {record.text('NAME')!r} {why}; replace it, or switch it off")
