"""From the study and its forecast to each period's demand and source limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from varplan.model.arrays import Bools, Complexes, Floats
from varplan.model.capability import Plane, curve_planes, reactive_box, susceptance_planes
from varplan.model.commitment import (
    available,
    balancing,
    committed,
    element_index,
    planned_sources,
    slack_sources,
    source_index,
)
from varplan.model.forecast import GEN_P, GEN_Q, LOAD_P, LOAD_Q
from varplan.model.network import Source
from varplan.model.problem import Sources
from varplan.model.spelling import listed
from varplan.model.study import Generator, Study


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
    network, count, own = study.network, len(study.forecast), planned_sources(study)
    units = [*_network_units(study, own), *(_added_unit(study, spec) for spec in study.generators if not spec.element)]
    for svg in study.svgs:
        source = Source(svg.name, svg.bus, q_min_mvar=svg.q_min_mvar, q_max_mvar=svg.q_max_mvar)
        units.append(_Unit(source, "svg", np.zeros(count), np.zeros(count)))
    every = [unit.source for unit in units]
    is_on = committed(study, every)
    running = is_on & available(study, every)
    balances, warnings = _free_to_balance(study, units[: len(own)], is_on, running)

    box = np.zeros((4, count, len(units)))
    rows: list[tuple[int, Plane, Bools]] = []
    for k, unit in enumerate(units):
        q_box = reactive_box(unit.source, unit.p_min, unit.p_max) if unit.q_fixed is None else [unit.q_fixed] * 2
        box[:, :, k] = np.where(running[:, k], [unit.p_min, unit.p_max, *q_box], 0.0)
        rows += [(k, plane, running[:, k]) for plane in susceptance_planes(unit.source)]
        if unit.q_fixed is None and (chosen := running[:, k] & (unit.p_min < unit.p_max)).any():
            planes = curve_planes(unit.source, unit.p_min[chosen].min(), unit.p_max[chosen].max())
            rows += [(k, plane, chosen) for plane in planes]
    base = network.base_mva
    table = np.array([plane for _, plane, _ in rows], float).reshape(-1, 6) / [1, 1, base, base, base, base]
    sources = Sources(
        names=tuple(source.id for source in every),
        kinds=tuple(unit.kind for unit in units),
        bus=np.array([network.bus_index[source.bus] for source in every], int),
        running=running,
        balances=balances,
        regulates_voltage=running & np.array([source.vm_pu is not None for source in every], bool),
        p_min=box[0] / base,
        p_max=box[1] / base,
        q_min=box[2] / base,
        q_max=box[3] / base,
        s_max=np.array([source.s_max_mva for source in every], float) / base,
        plane_source=np.array([row[0] for row in rows], int),
        planes=table[:, :3],
        plane_limit=np.where(np.array([row[2] for row in rows], bool).reshape(-1, count).T, table[:, 3], np.inf),
        plane_range=table[:, 4:].T,
    )
    return sources, warnings


def _network_units(study: Study, sources: tuple[Source, ...]) -> list[_Unit]:
    forecast, index = study.forecast, source_index(study.network, sources)
    ones, scale = np.ones(len(forecast)), forecast.column("load", 1.0)
    p_column, q_column = (
        {index.get(target): values for target, values in forecast.addressed(prefix).items()}
        for prefix in (GEN_P, GEN_Q)
    )
    overrides = {index.get(key): spec for spec in study.generators for key in spec.element}
    slacks, units = slack_sources(study.network, sources), []
    for k, source in enumerate(sources):
        if study.active_power == "free" and source.p_min_mw is not None and source.p_max_mw is not None:
            p_max = np.minimum(p_column[k], source.p_max_mw) if k in p_column else source.p_max_mw * ones
            p_min = np.minimum(source.p_min_mw, p_max)
        elif k in slacks:
            p_min, p_max = -source.s_max_mva * ones, source.s_max_mva * ones
        else:
            p_min = p_max = p_column.get(k, source.p_mw * (scale if source.follows_load else ones))
        unit = _Unit(source, source.kind, p_min, p_max, q_column.get(k))
        units.append(_overridden(unit, overrides[k], forecast.columns) if k in overrides else unit)
    return units


def _free_to_balance(study: Study, units: list[_Unit], is_on: Bools, running: Bools) -> tuple[Bools, list[str]]:
    """Frees the P of each generator that stands in for a stopped slack. Returns who balances, and a warning."""
    sources, own, balances = [unit.source for unit in units], slice(len(units)), np.zeros(running.shape, bool)
    p_mw = np.array([np.clip(0, unit.p_min, unit.p_max) for unit in units]).reshape(-1, len(running)).T
    balances[:, own] = balancing(study.network, sources, is_on[:, own], running[:, own], p_mw)
    slacks, substitutes = slack_sources(study.network, sources), []
    for k in np.flatnonzero(balances.any(axis=0)):
        unit = units[k]
        if k not in slacks and (study.active_power == "scheduled" or unit.source.p_max_mw is None):
            unit.p_min = np.where(balances[:, k], -unit.source.s_max_mva, unit.p_min)
            unit.p_max = np.where(balances[:, k], unit.source.s_max_mva, unit.p_max)
            substitutes.append(unit.source.id)
    substitute = "one of " * (len(substitutes) > 1) + listed(substitutes)
    stopped = listed(sources[k].id for k in slacks if not is_on[:, k].all())
    warning = (
        f"while the slack, {stopped}, is stopped, {substitute} balances the network in its place, "
        "and leaves its own schedule and P limits to do so"
    )
    return balances, [warning] * bool(substitutes)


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
