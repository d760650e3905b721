"""Loads, generators and the equivalents of other grids."""

import math
from collections import defaultdict
from dataclasses import replace

from varplan.formats.pandapower.buses import regions_of, tightened, voltage_limits
from varplan.formats.pandapower.draft import Draft
from varplan.formats.pandapower.load_models import note_mixed_buses, shares_of
from varplan.formats.pandapower.tables import Row
from varplan.model.errors import Fault
from varplan.model.network import Branch, Bus, CurvePoint, Load, PiModel, Source


def add_loads(draft: Draft) -> None:
    for row, bus in draft.connected("load"):
        if row.flag("controllable"):
            draft.warn(row.id, "marked controllable, but the plan serves it as forecast")
        _add_load(draft, row, bus, _scaled_mva(row))
    for row, bus in draft.connected("motor"):
        shaft_mw = row.number("pn_mech_mw") * row.number("loading_percent", 100.0) * row.number("scaling", 1.0)
        p_mw, cos_phi = shaft_mw / row.positive("efficiency_percent", 100.0), row.positive("cos_phi")
        if cos_phi > 1:
            row.fault("cos_phi", f"must be at most 1, not {cos_phi:g}")
        _add_load(draft, row, bus, complex(p_mw, abs(p_mw) * math.tan(math.acos(min(cos_phi, 1.0)))))
    for row, bus in draft.connected("asymmetric_load"):
        _add_load(draft, row, bus, _three_phase_mva(draft, row))
    for kind in ("ward", "xward"):
        for row, bus in draft.connected(kind):
            _add_load(draft, row, bus, complex(row.number("ps_mw"), row.number("qs_mvar")), follows_load=False)
            draft.add_fixed_shunt(bus.id, row.number("pz_mw"), -row.number("qz_mvar"))
            if kind == "xward":
                _add_voltage_source(draft, row, bus)
    note_mixed_buses(draft)


def _add_load(draft: Draft, row: Row, bus: Bus, power_mva: complex, follows_load: bool = True) -> None:
    regions = draft.regions[bus.id] | regions_of(row)
    load = Load(row.id, bus.id, power_mva.real, power_mva.imag, row.name, follows_load)
    shares = shares_of(draft, row) if row.id.startswith("load:") else load.shares
    draft.loads.append(replace(load, area=regions.get("area", ""), zone=regions.get("zone", ""), shares=shares))


def _scaled_mva(row: Row) -> complex:
    return complex(row.number("p_mw"), row.number("q_mvar")) * row.number("scaling", 1.0)


def _three_phase_mva(draft: Draft, row: Row) -> complex:
    draft.warn(row.id, "its three phases are summed, as in pandapower's balanced power flow")
    phases = (complex(row.number(f"p_{phase}_mw"), row.number(f"q_{phase}_mvar")) for phase in "abc")
    return sum(phases) * row.number("scaling", 1.0)


def _add_voltage_source(draft: Draft, row: Row, bus: Bus) -> None:
    """An extended ward's fixed voltage behind its impedance."""
    inner, base_ohm = draft.add_internal_bus(f"{row.id}:source", bus), draft.impedance_base_ohm(bus)
    pi = PiModel(row.number("r_ohm") / base_ohm, row.number("x_ohm") / base_ohm)
    draft.add_branch(row, Branch(row.id, bus.id, inner, pi, row.name), "x_ohm")
    vm_pu = row.positive("vm_pu")
    draft.sources.append(Source(row.id, inner, name=row.name, vm_pu=vm_pu, fixed_voltage=True, follows_load=False))


def add_sources(draft: Draft) -> None:
    """External grids come first, then slack generators: the first source on a slack bus balances."""
    curves = _capability_curves(draft)
    for row, bus in draft.connected("ext_grid"):
        _add_external_grid(draft, row, bus)
    for row, bus in sorted(draft.connected("gen"), key=lambda entry: not entry[0].flag("slack")):
        _add_generator(draft, row, bus, curves)
    for row, bus in draft.connected("sgen"):
        _add_static_generator(draft, row, bus, curves)
    for row, bus in draft.connected("asymmetric_sgen"):
        draft.sources.append(_static(row, bus, _three_phase_mva(draft, row)))
    for row, bus in draft.connected("storage"):
        _add_storage(draft, row, bus)
    for row in draft.rows("dcline"):
        _add_dc_line(draft, row)


def add_stopped_sources(draft: Draft) -> None:
    """Generators that a forecast may start. One whose data is unusable is no fault, but cannot be started."""
    aside = draft.aside()
    curves = _capability_curves(aside)
    for kind, add in (("gen", _add_generator), ("sgen", _add_static_generator)):
        for row in aside.rows(kind):
            bus = aside.bus_of(row)
            if not row.state("in_service") and bus.id in draft.supplied:
                add(aside, row, bus, curves)
                if not row.faulty:
                    draft.stopped_sources.append(aside.sources[-1])


def _add_external_grid(draft: Draft, row: Row, bus: Bus) -> None:
    angle = row.number("va_degree", 0.0)
    draft.update_bus(bus.id, slack=True, va_degree=angle)
    source = _regulating(row, bus, 0.0)
    p_min, p_max = _unlimited_if_absent(row, "min_p_mw", "max_p_mw")
    if math.isfinite(p_min) or math.isfinite(p_max):
        source = replace(source, p_min_mw=p_min, p_max_mw=p_max)
    draft.sources.append(replace(source, kind="grid", fixed_voltage=not row.flag("controllable"), follows_load=False))


def _add_generator(draft: Draft, row: Row, bus: Bus, curves: dict[float | None, list[Row]]) -> None:
    draft.buses[bus.id] = tightened(draft.buses[bus.id], *voltage_limits(row))
    if row.flag("slack"):
        draft.update_bus(bus.id, slack=True)
    source = _regulating(row, bus, row.number("p_mw") * row.number("scaling", 1.0))
    if row.flag("controllable") is False:
        source = replace(source, fixed_voltage=True)
    else:
        p_min, p_max = row.limits("min_p_mw", "max_p_mw")
        source = replace(source, p_min_mw=p_min, p_max_mw=p_max)
    draft.sources.append(_with_curve(draft, row, source, curves))


def _add_static_generator(draft: Draft, row: Row, bus: Bus, curves: dict[float | None, list[Row]]) -> None:
    source = _with_curve(draft, row, _static(row, bus, _scaled_mva(row)), curves)
    if source.q_min_mvar < source.q_max_mvar and row.flag("controllable") is False:
        draft.warn(row.id, "not marked controllable, but the plan chooses its Q within its limits")
    draft.sources.append(source)


def _regulating(row: Row, bus: Bus, p_mw: float, end: str = "") -> Source:
    """A source that holds a voltage. `end` is "from_" or "to_" on a DC line."""
    q_min, q_max = _unlimited_if_absent(row, f"min_q_{end}mvar", f"max_q_{end}mvar")
    vm_pu = row.positive(f"vm_{end}pu")
    return Source(row.id, bus.id, p_mw, name=row.name, q_min_mvar=q_min, q_max_mvar=q_max, vm_pu=vm_pu)


def _unlimited_if_absent(row: Row, low_column: str, high_column: str) -> tuple[float, float]:
    low, high = row.limits(low_column, high_column)
    return -math.inf if low is None else low, math.inf if high is None else high


def _static(row: Row, bus: Bus, power_mva: complex) -> Source:
    """Its Q goes no further than as saved on a side that has no limit."""
    low, high = row.limits("min_q_mvar", "max_q_mvar")
    given = [limit for limit in (power_mva.imag, low, high) if limit is not None]
    p_min, p_max = row.limits("min_p_mw", "max_p_mw") if row.flag("controllable") else (None, None)
    return Source(
        row.id,
        bus.id,
        power_mva.real,
        power_mva.imag,
        row.name,
        "static",
        p_min_mw=p_min,
        p_max_mw=p_max,
        q_min_mvar=min(given) if low is None else low,
        q_max_mvar=max(given) if high is None else high,
    )


def _add_storage(draft: Draft, row: Row, bus: Bus) -> None:
    """A load, unless it offers reactive power. Its P is never chosen, because its charge is not modelled."""
    drawn = _static(row, bus, power_mva := _scaled_mva(row))
    if row.flag("controllable"):
        draft.warn(row.id, "marked controllable, but its active power stays as forecast")
    if not row.flag("controllable") or drawn.q_min_mvar == drawn.q_max_mvar:
        _add_load(draft, row, bus, power_mva, follows_load=False)
        return
    source = Source(row.id, bus.id, -drawn.p_mw, -drawn.q_mvar, row.name, "static", follows_load=False)
    draft.sources.append(replace(source, q_min_mvar=-drawn.q_max_mvar, q_max_mvar=-drawn.q_min_mvar))


def _add_dc_line(draft: Draft, row: Row) -> None:
    """A generator at each end, as in pandapower."""
    buses = {end: draft.bus_of(row, f"{end}_bus") for end in ("from", "to")}
    if not row.state("in_service"):
        return
    draft.warn(row.id, "it carries its saved power all day, and its loss is not part of the cost")
    sent_mw = row.number("p_mw")
    received_mw = abs(sent_mw) * (1 - row.number("loss_percent", 0.0) / 100) - row.number("loss_mw", 0.0)
    for end, bus in buses.items():
        if draft.is_supplied(f"{row.id}:{end}", bus):
            p_mw = received_mw if (end == "to") == (sent_mw > 0) else -abs(sent_mw)
            source = _regulating(row, bus, p_mw, f"{end}_")
            draft.sources.append(replace(source, id=f"{row.id}:{end}", follows_load=False))


def _capability_curves(draft: Draft) -> dict[float | None, list[Row]]:
    curves = defaultdict(list)
    for row in draft.rows("q_capability_curve_table"):
        curves[row.optional("id_q_capability_curve")].append(row)
    return curves


def _with_curve(draft: Draft, row: Row, source: Source, curves: dict[float | None, list[Row]]) -> Source:
    """As in pandapower, a curve takes the place of the Q limits."""
    key = row.optional("id_q_capability_characteristic")
    if not row.flag("reactive_capability_curve"):
        if key is not None:
            draft.warn(row.id, "reactive_capability_curve is not set, so its curve is not used")
        return source
    if key is None or key not in curves:
        problem = "missing" if key is None else f"q_capability_curve_table has no id {key:g}"
        row.fault("id_q_capability_characteristic", problem)
        return source
    if row.text("curve_style") == "constantYValue":
        draft.warn(row.id, "its capability curve is taken as straight lines, as in pandapower, not as steps")
    points = []
    for point in curves[key]:
        point.limits("q_min_mvar", "q_max_mvar")
        points.append(CurvePoint(*(point.number(column) for column in CurvePoint._fields)))
    return replace(source, q_curve=tuple(sorted(points)), q_min_mvar=-math.inf, q_max_mvar=math.inf)


def check_setpoints(draft: Draft) -> None:
    """pandapower cannot run a net either whose sources ask for two voltages at one bus."""
    first: dict[str, Source] = {}
    for source in draft.sources:
        if source.vm_pu is not None and source.kind != "svc":
            other = first.setdefault(draft.node(source.bus), source)
            if not math.isclose(source.vm_pu, other.vm_pu or 0.0, rel_tol=1e-5):
                message = f"is {source.vm_pu:g}, but {other.id} holds the same bus at {other.vm_pu:g}"
                draft.faults.append(Fault(draft.net.file, source.id, "vm_pu", message))
