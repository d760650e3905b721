"""Loads, induction machines and generators."""

from dataclasses import replace
from math import acos, copysign, tan

from varplan.formats.drafting.draft import limit_or_none
from varplan.formats.raw.conversion import DEAD_BUS, LOAD_BUS, Conversion
from varplan.formats.raw.records import Record
from varplan.model.network import Bus, CurvePoint, Load, LoadShares, Source

_MACHINE_POWER_FACTOR = 0.85  # usual for an induction machine near its rating
_LARGEST_SHARE = 100.0  # beyond it, a forecast of the load would be magnified out of all reason
_NO_LIMIT = 9999.0
_WITHIN_POWER_FACTOR, _AT_POWER_FACTOR = 2, 3  # WMOD


def add_injections(raw: Conversion) -> None:
    raw.each("load", _add_load, "I", "ID")
    _settle_scaling(raw)
    raw.each("induction machine", _add_induction_machine, "I", "ID")
    raw.each("generator", _add_generator, "I", "ID")
    if not raw.case.sections["generator"]:
        for bus in map(raw.draft.bus, raw.draft.slack_wishes):
            source = Source(f"grid:B{bus.id}", bus.id, kind="grid", vm_pu=bus.vm_pu)
            raw.draft.sources[source.id] = source
            raw.draft.note("the file has no generator, so an external grid holds its swing bus as saved", source.id)


def _add_load(raw: Conversion, record: Record) -> None:
    bus = raw.bus(record, "I")
    key = raw.draft.element_id("load", f"B{bus.id}-L{record.label('ID')}")
    constant, current = (complex(record.number(p), record.number(q)) for p, q in (("PL", "QL"), ("IP", "IQ")))
    admittance = complex(record.number("YP"), -record.number("YQ"))  # YQ is negative where the load is inductive
    generation = complex(record.number("DGENP"), record.number("DGENQ")) * (record.whole("DGENF") == 1)
    if not record.is_on("STATUS") or not raw.is_live(key, bus):
        return
    if generation:
        raw.draft.note("distributed generation is subtracted from its load", key)
    power = constant + current + admittance - generation
    if (shares := _shares(power, current, admittance)) is None:
        raw.draft.note("loads whose parts nearly cancel are taken as constant power, as at the saved voltage", key)
        power, shares = constant + current * bus.vm_pu + admittance * bus.vm_pu**2 - generation, LoadShares()
    raw.draft.loads[key] = replace(
        _load(raw, record, key, bus, power), follows_load=record.is_on("SCALE"), shares=shares
    )


def _shares(power: complex, current: complex, admittance: complex) -> LoadShares | None:
    """A RAW file gives powers, of either sign, so these may lie outside 0 to 1."""
    pairs = [(part.real, power.real) for part in (admittance, current)]
    pairs += [(part.imag, power.imag) for part in (admittance, current)]
    if any(abs(part) > _LARGEST_SHARE * abs(whole) for part, whole in pairs):
        return None
    return LoadShares(*(part / whole if part else 0.0 for part, whole in pairs))


def _load(raw: Conversion, record: Record, key: str, bus: Bus, power: complex) -> Load:
    area, zone = (str(record.whole(name) or raw.bus_records[bus.id].whole(name, 1)) for name in ("AREA", "ZONE"))
    return Load(key, bus.id, power.real, power.imag, area=area, zone=zone)


def _settle_scaling(raw: Conversion) -> None:
    """Some programs write SCALE = 0 for every load, which then says nothing about any of them."""
    loads = raw.draft.loads
    any_scales = any(load.follows_load and load.p_mw for load in loads.values())
    for key, load in loads.items():
        if not any_scales:
            loads[key] = replace(load, follows_load=True)
        elif not load.follows_load and (load.p_mw or load.q_mvar):
            raw.draft.note("fixed loads (SCALE = 0) do not follow the forecast's total", key)


def _add_induction_machine(raw: Conversion, record: Record) -> None:
    bus = raw.bus(record, "I")
    key = raw.draft.element_id("load", f"B{bus.id}-M{record.label('ID')}")
    if not record.is_on("STAT") or not raw.is_live(key, bus):
        return
    if not record.text("PSET"):
        raise record.error("PSET", f"is blank for the induction machine {record.text('ID', '1')!r} at bus {bus.id}")
    p_mw = record.number("PSET")
    raw.draft.loads[key] = _load(raw, record, key, bus, complex(p_mw, abs(p_mw) * tan(acos(_MACHINE_POWER_FACTOR))))
    raw.draft.note(
        f"induction machines are loads of PSET that draw Q at a power factor of {_MACHINE_POWER_FACTOR}", key
    )


def _add_generator(raw: Conversion, record: Record) -> None:
    bus, draft = raw.bus(record, "I"), raw.draft
    source = _generator(draft.element_id("gen", f"B{bus.id}-G{record.label('ID')}"), bus, record)
    if not record.is_on("STAT"):
        if raw.bus_types[bus.id] != DEAD_BUS:
            is_remote = str(abs(record.whole("IREG"))) not in ("0", bus.id) and source.vm_pu is not None
            draft.stopped_sources[source.id] = replace(source, vm_pu=bus.vm_pu) if is_remote else source
        return
    if not raw.is_live(source.id, bus):
        return
    if record.number("RT") or record.number("XT"):
        draft.note("step-up transformers within a generator's record (RT, XT) are no part of the power flow", source.id)
    if raw.bus_types[bus.id] == LOAD_BUS:
        draft.note("generators in service at a load bus (IDE = 1) run, without voltage control as saved", source.id)
        source = draft.without_voltage_control(source)
    raw.add_source(source, record)


def _generator(key: str, bus: Bus, record: Record) -> Source:
    source = Source(
        id=key,
        bus=bus.id,
        p_mw=record.number("PG"),
        q_mvar=record.number("QG"),
        p_min_mw=record.number("PB", -_NO_LIMIT),
        p_max_mw=record.number("PT", _NO_LIMIT),
        q_min_mvar=limit_or_none(record.number("QB", -_NO_LIMIT)),
        q_max_mvar=limit_or_none(record.number("QT", _NO_LIMIT)),
    )
    mode = record.code("WMOD", 0, range(5))
    if mode in (_WITHIN_POWER_FACTOR, _AT_POWER_FACTOR):
        source = _by_power_factor(source, record, is_fixed=mode == _AT_POWER_FACTOR)
    if source.q_min_mvar > source.q_max_mvar:
        if not record.is_on("STAT"):  # what is not running must not keep the file from being read
            return replace(source, q_min_mvar=0.0, q_max_mvar=0.0, q_mvar=0.0)
        raise record.error("QB", f"{source.q_min_mvar:g} is above QT, {source.q_max_mvar:g}, for {key}")
    if source.q_min_mvar == source.q_max_mvar:
        return replace(source, q_mvar=source.q_max_mvar)
    holds_voltage = mode != _AT_POWER_FACTOR and record.number("VS", 1.0) > 0
    return replace(source, vm_pu=record.number("VS", 1.0)) if holds_voltage else source


def _by_power_factor(source: Source, record: Record, is_fixed: bool) -> Source:
    """WPF replaces QT and QB, and the limits follow P. A negative one makes a fixed Q oppose P."""
    factor = record.number("WPF", 1.0)
    if not 0 < abs(factor) <= 1:
        raise record.error("WPF", f"{factor:g} is not a power factor")
    slope = copysign(tan(acos(abs(factor))), factor)
    top_mw = max(abs(source.p_mw), source.p_max_mw or 0.0)
    if not slope or not top_mw:
        return replace(source, q_min_mvar=0.0, q_max_mvar=0.0)
    if not is_fixed:
        top_mvar = abs(slope) * top_mw
        return replace(source, q_min_mvar=-top_mvar, q_max_mvar=top_mvar, min_power_factor=abs(factor))
    ends = [CurvePoint(p_mw, slope * p_mw, slope * p_mw) for p_mw in (min(source.p_mw, 0.0), top_mw)]
    low, high = sorted(point.q_min_mvar for point in ends)
    return replace(source, q_mvar=slope * source.p_mw, q_min_mvar=low, q_max_mvar=high, q_curve=tuple(ends))
