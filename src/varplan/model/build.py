"""From a Study to the Problem that the methods solve."""

from dataclasses import replace

import numpy as np

from varplan.model.devices import build_devices
from varplan.model.errors import InputError
from varplan.model.grids import build_grid
from varplan.model.injections import build_sources, bus_demand_mva
from varplan.model.network import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU
from varplan.model.problem import Problem, Sources
from varplan.model.study import Study
from varplan.model.validation import study_faults
from varplan.model.validation.unused import unused_column_warnings
from varplan.model.windows import covered_periods


def build_problem(study: Study) -> Problem:
    if faults := study_faults(study):
        raise InputError(faults)
    network, forecast = study.network, study.forecast
    devices, effects = build_devices(study)
    sources, warnings = build_sources(study)

    feeding = sources.bus[(sources.p_max > 0).any(axis=0)].tolist()
    states: dict[frozenset[str], int] = {}
    grid_index = np.array([states.setdefault(out, len(states)) for out in branches_out(study)])
    grids = tuple(build_grid(network, feeding, study.limits, effects, out) for out in states)
    energised = np.array([grid.energised[sources.bus] for grid in grids])[grid_index]

    hours = np.asarray(forecast.hours, float)
    return Problem(
        base_mva=network.base_mva,
        time=tuple(forecast.time),
        hours=hours,
        loss_weight=forecast.column("loss_price", study.loss_price or 0.0) * hours * network.base_mva,
        violation_weight=(study.limits.vm_violation_price or 0.0) * hours,
        demand=bus_demand_mva(study) / network.base_mva,
        sources=_silenced(sources, energised),
        devices=devices,
        grids=grids,
        grid_index=grid_index,
        warnings=(
            *network.warnings,
            *forecast.warnings,
            *unused_column_warnings(study),
            *warnings,
            *_default_limit_warnings(study),
        ),
    )


def branches_out(study: Study) -> list[frozenset[str]]:
    """By period, the ids of the branches that the study's outages open."""
    out: list[set[str]] = [set() for _ in study.forecast.time]
    for outage in study.outages:
        elements = [*outage.element, *([f"branch:{outage.branch}"] if outage.branch else [])]
        ids = [branch.id for element in elements for branch in study.network.branches_of(element)]
        for period in np.flatnonzero(covered_periods(outage, study.forecast)):
            out[period].update(ids)
    return [frozenset(ids) for ids in out]


def _silenced(sources: Sources, energised: np.ndarray) -> Sources:
    """An SVG on a dead bus gives nothing."""
    limits = {key: np.where(energised, getattr(sources, key), 0.0) for key in ("p_min", "p_max", "q_min", "q_max")}
    plane_limit = np.where(energised[:, sources.plane_source], sources.plane_limit, np.inf)
    return replace(sources, plane_limit=plane_limit, **limits)  # type: ignore[arg-type]


def _default_limit_warnings(study: Study) -> list[str]:
    warnings = []
    for key, default in (("vm_min_pu", DEFAULT_VM_MIN_PU), ("vm_max_pu", DEFAULT_VM_MAX_PU)):
        count = sum(getattr(bus, key) is None and not bus.internal for bus in study.network.buses)
        if count and getattr(study.limits, key) is None:
            warnings.append(f"{count} buses have no {key}, so {default} is used; set it under [limits]")
    return warnings
