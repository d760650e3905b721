"""From the study and its forecast to each period's demand and source limits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from varplan.model.arrays import Complexes, Floats
from varplan.model.forecast import GEN_P, GEN_Q, LOAD_P, LOAD_Q
from varplan.model.network import Load, Source
from varplan.model.problem import Sources
from varplan.model.study import Generator, Study
from varplan.model.windows import covered_periods


def element_index(elements: Sequence[Load | Source]) -> dict[str, int]:
    """The place of each element, by its id and, where no other shares it, by its name."""
    uses = Counter(element.name for element in elements)
    by_name = {element.name: k for k, element in enumerate(elements) if element.name and uses[element.name] == 1}
    return by_name | {element.id: k for k, element in enumerate(elements)}


def load_demand_mva(study: Study) -> Complexes:
    """Period x load, before any column that addresses a whole bus."""
    network, forecast = study.network, study.forecast
    scale = np.where([load.follows_load for load in network.loads], forecast.column("load", 1.0)[:, None], 1.0)
    demand = scale * np.array([complex(load.p_mw, load.q_mvar) for load in network.loads], complex)
    index = element_index(network.loads)
    for prefix, part in ((LOAD_P, demand.real), (LOAD_Q, demand.imag)):
        for target, values in forecast.addressed(prefix).items():
            if target not in network.bus_index:
                part[:, index[target]] = values
    return demand


def bus_demand_mva(study: Study) -> Complexes:
    """Period x bus. A bus's column replaces the loads at that id, not those at buses fused with it."""
    network = study.network
    by_load = load_demand_mva(study)
    demand = np.zeros((len(study.forecast), len(network.buses)), complex)
    for prefix, part, loads in ((LOAD_P, demand.real, by_load.real), (LOAD_Q, demand.imag, by_load.imag)):
        replaced = {bus: values for bus, values in study.forecast.addressed(prefix).items() if bus in network.bus_index}
        for bus, values in replaced.items():
            part[:, network.bus_index[bus]] += values
        for k, load in enumerate(network.loads):
            if load.bus not in replaced:
                part[:, network.bus_index[load.bus]] += loads[:, k]
    return demand


@dataclass
class _Unit:
    """A source with its limits by period, in MW and Mvar."""

    source: Source
    kind: str
    p_min: Floats
    p_max: Floats
    q_fixed: Floats | None = None


def build_sources(study: Study) -> tuple[Sources, list[str]]:
    """The network's sources in their order, then the study's generators, then its SVGs; and warnings."""
    network, count = study.network, len(study.forecast)
    units = [*_network_units(study), *(_added_unit(study, spec) for spec in study.generators if not spec.element)]
    for svg in study.svgs:
        source = Source(svg.name, svg.bus, q_min_mvar=svg.q_min_mvar, q_max_mvar=svg.q_max_mvar)
        units.append(_Unit(source, "svg", np.zeros(count), np.zeros(count)))

    out = np.zeros((count, len(units)), bool)
    index = element_index([unit.source for unit in units])
    for outage in study.outages:
        if outage.device in index and all(outage.device != device.name for device in study.switched_devices):
            out[:, index[outage.device]] |= covered_periods(outage, study.forecast)

    box = np.zeros((4, count, len(units)))
    rows: list[tuple[int, float, float, float, Floats]] = []
    warnings = []
    for k, unit in enumerate(units):
        box[:, :, k] = np.where(out[:, k], 0.0, _box(unit))
        planes = _capability_planes(unit)
        rows += [(k, a, b, c, np.where(out[:, k], np.inf, limit)) for a, b, c, limit in planes]
        if (unit.p_min < unit.p_max).any() and not _curve_is_convex(unit.source):
            warnings.append(f"{unit.source.id}: its capability curve is not convex, so a convex part of it is used")
    base = network.base_mva
    sources = Sources(
        names=tuple(unit.source.id for unit in units),
        kinds=tuple(unit.kind for unit in units),
        bus=np.array([network.bus_index[unit.source.bus] for unit in units], int),
        regulates_voltage=np.array([unit.source.vm_pu is not None for unit in units], bool),
        p_min=box[0] / base,
        p_max=box[1] / base,
        q_min=box[2] / base,
        q_max=box[3] / base,
        s_max=np.array([unit.source.s_max_mva for unit in units], float) / base,
        plane_source=np.array([row[0] for row in rows], int),
        planes=np.array([(a, b, c / base) for _, a, b, c, _ in rows], float).reshape(-1, 3),
        plane_limit=np.array([row[4] for row in rows], float).reshape(-1, count).T / base,
    )
    return sources, warnings


def _network_units(study: Study) -> list[_Unit]:
    network, forecast = study.network, study.forecast
    ones, scale = np.ones(len(forecast)), forecast.column("load", 1.0)
    index = element_index(network.sources)
    p_column, q_column = ({index[t]: v for t, v in forecast.addressed(prefix).items()} for prefix in (GEN_P, GEN_Q))
    overrides = {index[key]: spec for spec in study.generators for key in spec.element}
    balanced: set[int] = set()
    units = []
    for k, source in enumerate(network.sources):
        bus = network.bus_index[source.bus]
        balances = network.buses[bus].slack and bus not in balanced and source.kind in ("generator", "grid")
        if balances:
            balanced.add(bus)
        if study.active_power == "free" and source.p_min_mw is not None and source.p_max_mw is not None:
            p_max = np.minimum(p_column[k], source.p_max_mw) if k in p_column else source.p_max_mw * ones
            p_min = np.minimum(source.p_min_mw, p_max)
        elif balances:
            p_min, p_max = -source.s_max_mva * ones, source.s_max_mva * ones
        else:
            p_min = p_max = p_column.get(k, source.p_mw * (scale if source.follows_load else ones))
        unit = _Unit(source, source.kind, p_min, p_max, q_column.get(k))
        units.append(_overridden(unit, overrides[k], forecast.columns) if k in overrides else unit)
    return units


def _added_unit(study: Study, spec: Generator) -> _Unit:
    zeros = np.zeros(len(study.forecast))
    unit = _Unit(Source(spec.name or "", spec.bus or "", q_min_mvar=0.0, q_max_mvar=0.0), "dg", zeros, zeros)
    return _overridden(unit, spec, study.forecast.columns)


def _overridden(unit: _Unit, spec: Generator, columns: Mapping[str, Floats]) -> _Unit:
    source, p_min, p_max = unit.source, unit.p_min, unit.p_max
    if spec.p_max_mw is not None or spec.profile is not None:
        installed = source.p_mw if spec.p_max_mw is None else spec.p_max_mw
        p_min = p_max = installed * (np.ones(len(p_max)) if spec.profile is None else columns[spec.profile])
    if spec.p_min_mw is not None:
        p_min = np.minimum(spec.p_min_mw, p_max)
    q_fixed = unit.q_fixed
    if any(limit is not None for limit in (spec.q_min_mvar, spec.q_max_mvar, spec.min_power_factor, spec.s_max_mva)):
        if source.q_min_mvar == source.q_max_mvar:  # a fixed Q gives way to the study's limits
            source, q_fixed = replace(source, q_min_mvar=-np.inf, q_max_mvar=np.inf), None
        source = replace(
            source,
            q_min_mvar=source.q_min_mvar if spec.q_min_mvar is None else spec.q_min_mvar,
            q_max_mvar=source.q_max_mvar if spec.q_max_mvar is None else spec.q_max_mvar,
            s_max_mva=spec.s_max_mva or source.s_max_mva,
            min_power_factor=spec.min_power_factor or source.min_power_factor,
        )
    return _Unit(source, unit.kind, p_min, p_max, q_fixed)


def _box(unit: _Unit) -> Floats:
    """P and Q limits by period. Where P is given, every limit on capability becomes a limit on Q."""
    source, given = unit.source, unit.p_min == unit.p_max
    if unit.q_fixed is not None:
        return np.array([unit.p_min, unit.p_max, unit.q_fixed, unit.q_fixed])
    p = np.where(given, unit.p_max, 0.0)
    reach = np.sqrt(np.maximum(source.s_max_mva**2 - p**2, 0.0))
    if source.min_power_factor is not None:
        reach = np.where(given, np.minimum(reach, np.abs(p) * _tan_phi(source.min_power_factor)), reach)
    q_min, q_max = -reach, reach
    if not source.q_limits_are_susceptances:
        q_min, q_max = np.maximum(q_min, source.q_min_mvar), np.minimum(q_max, source.q_max_mvar)
    if source.q_curve:
        at, low, high = np.array(source.q_curve).T
        q_min = np.maximum(q_min, np.where(given, np.interp(p, at, low), low.min()))
        q_max = np.minimum(q_max, np.where(given, np.interp(p, at, high), high.max()))
    return np.array([unit.p_min, unit.p_max, q_min, q_max])


def _capability_planes(unit: _Unit) -> list[tuple[float, float, float, Floats]]:
    """Rows (a, b, c, limit by period) of a P + b Q + c V^2 <= limit, for what `_box` cannot say."""
    source = unit.source
    planes: list[tuple[float, float, float, Floats]] = []
    if source.q_limits_are_susceptances:
        for sign, limit in ((-1.0, source.q_min_mvar), (1.0, source.q_max_mvar)):
            if np.isfinite(limit):
                planes.append((0.0, sign, -sign * limit, np.zeros(len(unit.p_min))))
    chosen = unit.p_min < unit.p_max
    if not chosen.any() or unit.q_fixed is not None:
        return planes
    if source.min_power_factor is not None:
        slope = _tan_phi(source.min_power_factor) * (-1 if (unit.p_max <= 0).all() else 1)
        planes += [(-slope, sign, 0.0, np.where(chosen, 0.0, np.inf)) for sign in (-1.0, 1.0)]
    for left, right in zip(source.q_curve, source.q_curve[1:], strict=False):
        if right.p_mw > left.p_mw:
            for sign, side in ((-1.0, 1), (1.0, 2)):
                slope = (right[side] - left[side]) / (right.p_mw - left.p_mw)
                limit = sign * (left[side] - slope * left.p_mw)
                planes.append((-sign * slope, sign, 0.0, np.where(chosen, limit, np.inf)))
    return planes


def _curve_is_convex(source: Source) -> bool:
    if len(source.q_curve) < 3:
        return True
    at, low, high = np.array(source.q_curve).T
    width = np.maximum(np.diff(at), 1e-12)
    return bool((np.diff(np.diff(low) / width) > -1e-9).all() and (np.diff(np.diff(high) / width) < 1e-9).all())


def _tan_phi(power_factor: float) -> float:
    return float(np.tan(np.arccos(power_factor)))
