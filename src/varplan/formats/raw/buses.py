"""Buses, and the names of their areas and zones."""

from varplan.formats.raw.conversion import SWING_BUS, Conversion
from varplan.formats.raw.records import Record
from varplan.model.network import Bus


def add_buses(raw: Conversion) -> None:
    raw.each("bus", _add_bus)
    if not raw.case.sections["bus"]:
        raw.draft.refuse("", "", "holds no bus")
    for section, names in (("area", raw.draft.area_names), ("zone", raw.draft.zone_names)):
        names.update((record.text("I"), name) for record in raw.case.sections[section] if (name := record.text("NAME")))


def _add_bus(raw: Conversion, record: Record) -> None:
    key = str(abs(record.whole("I", None)))
    if key in raw.bus_types:
        raise record.error("I", f"bus {key} is defined twice")
    has_limits = bool(record.text("NVHI") or record.text("NVLO"))
    high, low = (record.number(name, default) * has_limits for name, default in (("NVHI", 1.1), ("NVLO", 0.9)))
    if low > high > 0:
        raise record.error("NVLO", f"{low:g} is above NVHI, {high:g}, at bus {key}")
    if record.number("BASKV") < 0:
        raise record.error("BASKV", "must not be negative")
    bus = Bus(
        id=key,
        name=record.text("NAME"),
        base_kv=record.number("BASKV"),
        vm_min_pu=low if low > 0 else None,
        vm_max_pu=high if high > 0 else None,
        shunt_mw=record.number("GL"),
        shunt_mvar=record.number("BL"),
        vm_pu=abs(record.number("VM")) or 1.0,
        va_degree=record.number("VA"),
    )
    # A solved case marks a generator bus that is at its limit with a sign.
    raw.bus_types[key], raw.bus_records[key] = abs(record.code("IDE", 1, range(-2, 5))) or 1, record
    raw.draft.put_bus(bus)
    if raw.bus_types[key] == SWING_BUS:
        raw.draft.slack_wishes.append(key)
