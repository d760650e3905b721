"""DC lines, as the powers that their converters exchange with the AC grid at their schedules."""

from dataclasses import replace
from math import acos, copysign, cos, inf, pi, radians, sin, sqrt, tan

import numpy as np

from varplan.formats.drafting.draft import HVDC_AS_SAVED, limit_or_none
from varplan.formats.raw.conversion import Conversion
from varplan.formats.raw.records import Record
from varplan.model.network import Load, Source

_BLOCKED, _BY_POWER = 0, 1  # MDC; 2 is by current
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # a VSC converter's TYPE
_ITERATIONS = 50
_UNREACHABLE = "the line cannot carry its schedule at its DC voltage"


def add_dc_lines(raw: Conversion) -> None:
    raw.each("two-terminal DC", _add_two_terminal, "NAME")
    raw.each("multi-terminal DC", _add_multi_terminal, "NAME")
    raw.each("VSC DC", _add_vsc, "NAME")


def _runs(raw: Conversion, line: Record, converters: list[Record], tag: str, default_mode: int = _BLOCKED) -> bool:
    name = f"{tag}-{line.text('NAME')}"
    if line.code("MDC", default_mode, range(3)) == _BLOCKED:
        return False
    if runs := raw.is_live(name, *(raw.bus(converter, "BUS") for converter in converters)):
        raw.draft.note(HVDC_AS_SAVED, name)
    return runs


def _current_ka(line: Record, power_mw: float, kv: float, ohms: float) -> float:
    """Solves power = (kv + ohms * current) * current."""
    if (discriminant := kv**2 + 4 * ohms * power_mw) < 0:
        raise line.error("RDC", _UNREACHABLE)
    return 2 * power_mw / (kv + sqrt(discriminant))


def _add_two_terminal(raw: Conversion, line: Record) -> None:
    """VSCHD is held RCOMP ohms from the inverter. A positive SETVL in MW is at the rectifier, a negative one beyond."""
    if not _runs(raw, line, line.more, "TwoTerminalDc"):
        return
    demand, ohms, compounding = line.number("SETVL", None), line.number("RDC", None), line.number("RCOMP")
    current_ka = inverter_kv = 0.0
    if demand:
        held_kv, current_ka = line.positive("VSCHD"), abs(demand) / 1000
        if line.whole("MDC") == _BY_POWER:
            current_ka = _current_ka(line, abs(demand), held_kv, (ohms if demand > 0 else 0.0) - compounding)
        inverter_kv = held_kv - compounding * current_ka
    _add_commutated(raw, line, line.more[0], inverter_kv + ohms * current_ka, current_ka)
    _add_commutated(raw, line, line.more[1], inverter_kv, -current_ka)


def _add_multi_terminal(raw: Conversion, line: Record) -> None:
    """One converter holds the DC voltage. The others' SETVL is MW or amperes, positive at a rectifier."""
    converters, rest = line.more[: line.whole("NCONV")], line.more[line.whole("NCONV") :]
    nodes, links = rest[: line.whole("NDCBS")], rest[line.whole("NDCBS") :]
    if not _runs(raw, line, converters, "MultiTerminalDc"):
        return
    what = f"the multi-terminal DC line {line.text('NAME')!r}"
    if line.whole("VCONVN") or any(node.whole("IDC2") for node in nodes):
        raise line.error(
            "", f"{what} has two poles or converters in series, which is not modelled; replace it by loads"
        )
    place = {node.whole("IDC"): k for k, node in enumerate(nodes)}
    at_bus = {node.whole("IB"): k for k, node in enumerate(nodes)}
    conductance, demand = np.zeros((len(nodes), len(nodes))), np.zeros(len(nodes))
    try:
        for link in links:
            ends = [place[abs(link.whole(name))] for name in ("IDC", "JDC")]
            conductance[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / max(link.number("RDC", None), 1e-6)
        own = [at_bus[converter.whole("BUS")] for converter in converters]
        demand[own] = [converter.number("SETVL", None) for converter in converters]
        held = at_bus[line.whole("VCONV")]
        free = np.flatnonzero(np.arange(len(nodes)) != held)
        resistance = np.linalg.inv(conductance[np.ix_(free, free)])
    except (KeyError, np.linalg.LinAlgError):
        raise line.error("", f"the converters, DC buses and links of {what} do not form one grid") from None
    kv = np.full(len(nodes), demand[held])
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            before = kv.copy()
            kv[free] = kv[held] + resistance @ (demand / (kv if line.whole("MDC") == _BY_POWER else 1000))[free]
    if not (kv.min() > 0 and np.allclose(kv, before)):
        raise line.error("", _UNREACHABLE)
    for converter, k in zip(converters, own, strict=True):
        _add_commutated(raw, line, converter, float(kv[k]), float(conductance[k] @ kv))


def _add_commutated(raw: Conversion, line: Record, converter: Record, dc_kv: float, current_ka: float) -> None:
    """A line-commutated converter, by the equations of a six-pulse bridge. An inverter's current is negative."""
    bus = raw.bus(converter, "BUS")
    key = raw.draft.element_id("hvdc", f"LccConverter-{bus.id}-{line.label('NAME')}")
    p_mw = q_mvar = 0.0
    if current_ka:
        bridges = max(converter.whole("NB", None), 1)
        inner_kv = dc_kv + 2 * bridges * converter.number("RC") * current_ka  # before the resistance
        overlap_kv = 3 / pi * bridges * converter.number("XC") * abs(current_ka)
        valve_kv = bus.vm_pu * converter.number("EBAS") * converter.number("TR", 1.0) / converter.positive("TAP", 1.0)
        # The angle that the saved voltage and tap give; outside its limits, the converter's own taps would move.
        cosine = (inner_kv + overlap_kv) / (3 * sqrt(2) / pi * bridges * valve_kv) if valve_kv > 0 else 1.0
        least, most = sorted(radians(converter.number(name)) for name in ("ANMN", "ANMX"))
        angle = min(max(acos(min(max(cosine, 0.0), 1.0)), least), most)
        if inner_kv <= 0:
            raise line.error("", _UNREACHABLE)
        end = acos(cos(angle) * (inner_kv - overlap_kv) / (inner_kv + overlap_kv))  # of the commutation
        slope = tan(angle)
        if end - angle > 1e-6:
            slope = (2 * (end - angle) + sin(2 * angle) - sin(2 * end)) / (cos(2 * angle) - cos(2 * end))
        p_mw = inner_kv * current_ka
        q_mvar = abs(p_mw) * slope
        if converter.number("XCAP"):
            raw.draft.note("the commutating capacitors (XCAP) of converters are left out", key)
    raw.draft.loads[key] = Load(key, bus.id, p_mw, q_mvar, line.text("NAME"), follows_load=False)


def _add_vsc(raw: Conversion, line: Record) -> None:
    """One converter feeds DCSET MW into the AC grid. The other holds DCSET kV, and makes up the losses."""
    types = [converter.code("TYPE", 0, range(3)) for converter in line.more]
    if not all(types) or not _runs(raw, line, line.more, "VscDcTransmissionLine", default_mode=1):
        return
    if types == [_HOLDS_POWER] * 2:  # as pypowsybl writes them, with the losses taken off
        for converter in line.more:
            _add_vsc_converter(raw, line, converter, converter.number("DCSET", None))
        return
    if _HOLDS_POWER not in types:
        raise line.more[0].error("TYPE", "both converters hold the DC voltage (1), so the line has no schedule")
    holder, feeder = line.more if types[0] == _HOLDS_DC_VOLTAGE else line.more[::-1]
    fed_mw, held_kv, current_ka = feeder.number("DCSET", None), holder.positive("DCSET"), 0.0
    for _ in range(_ITERATIONS):
        current_ka = _current_ka(line, fed_mw + _loss_mw(feeder, current_ka), held_kv, -line.number("RDC"))
    drawn_mw = held_kv * current_ka + _loss_mw(holder, current_ka)
    for converter in line.more:
        _add_vsc_converter(raw, line, converter, fed_mw if converter is feeder else -drawn_mw)


def _loss_mw(converter: Record, current_ka: float) -> float:
    loss_kw = converter.number("ALOSS") + converter.number("BLOSS") * abs(current_ka) * 1000
    return max(loss_kw, converter.number("MINLOSS")) / 1000


def _add_vsc_converter(raw: Conversion, line: Record, converter: Record, p_mw: float) -> None:
    bus, setpoint = raw.bus(converter, "BUS"), converter.number("ACSET", 1.0)
    key = raw.draft.element_id("hvdc", f"VscConverter-{bus.id}-{line.label('NAME')}")
    low, high = sorted(limit_or_none(converter.number(name, no)) for name, no in (("MINQ", -9999), ("MAXQ", 9999)))
    source = Source(key, bus.id, p_mw, kind="static", q_min_mvar=low, q_max_mvar=high, follows_load=False)
    if converter.code("MODE", 1, range(1, 3)) == 1:
        rating_mva = converter.number("SMAX")
        if 0 < rating_mva < abs(p_mw):
            raw.draft.note("converters scheduled above their rating (SMAX) have none", key)
        source = replace(source, vm_pu=converter.positive("ACSET", 1.0))
        source = replace(source, s_max_mva=rating_mva if rating_mva and rating_mva >= abs(p_mw) else inf)
    elif 0 < abs(setpoint) <= 1:
        q_mvar = p_mw * copysign(tan(acos(abs(setpoint))), setpoint)
        source = replace(source, q_mvar=q_mvar, q_min_mvar=q_mvar, q_max_mvar=q_mvar)
    else:
        raise converter.error("ACSET", f"{setpoint:g} is not a power factor")
    raw.add_source(source, converter)
