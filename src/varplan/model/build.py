"""From a Study to the Problem that the methods solve."""

from dataclasses import replace

import numpy as np

from varplan.model.arrays import Bools, Complexes, Ints
from varplan.model.commitment import planned_sources
from varplan.model.contingencies import contingencies_of
from varplan.model.devices import build_devices
from varplan.model.errors import InputError
from varplan.model.grids import build_grid
from varplan.model.injections import build_sources, bus_demand_mva
from varplan.model.limited import limited_network
from varplan.model.limits import COST_TERMS, LIMITS
from varplan.model.loads import bus_parts_mva, idle_load_table_warnings, load_model_warnings
from varplan.model.network import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU, Network
from varplan.model.problem import Problem, Sources
from varplan.model.spelling import listed
from varplan.model.study import Study
from varplan.model.topology import islands
from varplan.model.validation import study_faults
from varplan.model.validation.unused import unused_column_warnings
from varplan.model.windows import covered_periods

_LIKE_A_SHARE = 2.0  # so few percent were probably meant as a multiple


def build_problem(study: Study) -> Problem:
    if faults := study_faults(study):
        raise InputError(faults)
    network, forecast = limited_network(study), study.forecast
    devices, effects = build_devices(study)
    sources, warnings = build_sources(study)
    demand = bus_demand_mva(study) / network.base_mva

    # Periods share a grid if they have the same branches out, the same references and the same fixed voltages.
    own, opened = planned_sources(study), branches_out(study)
    island_of = {out: islands(network, out) for out in set(opened)}
    states: dict[tuple[frozenset[str], tuple[int, ...], tuple[int, ...]], int] = {}
    grid_index = np.zeros(len(forecast), int)
    for t, out in enumerate(opened):
        holding = tuple(k for k, source in enumerate(own) if source.fixed_voltage and sources.running[t, k])
        references = _references(network, island_of[out], sources, t, demand[t])
        grid_index[t] = states.setdefault((out, references, holding), len(states))
    grids = tuple(
        build_grid(network, references, study.limits, effects, out, [own[k] for k in holding])
        for out, references, holding in states
    )
    energised = np.array([grid.energised[sources.bus] for grid in grids])[grid_index]
    hours, parts_mva = np.asarray(forecast.hours, float), bus_parts_mva(study)
    problem = Problem(
        base_mva=network.base_mva,
        time=tuple(forecast.time),
        hours=hours,
        loss_weight=forecast.column("loss_price", study.loss_price or 0.0) * hours * network.base_mva,
        demand=demand,
        demand_parts=None if parts_mva is None else parts_mva / network.base_mva,
        sources=_silenced(sources, energised),
        devices=devices,
        grids=grids,
        grid_index=grid_index,
        warnings=(
            *network.warnings,
            *forecast.warnings,
            *unused_column_warnings(study),
            *warnings,
            *load_model_warnings(study),
            *idle_load_table_warnings(study),
            *_share_warnings(study),
            *_default_limit_warnings(network),
        ),
    )
    limits = {kind.name: limit for kind in LIMITS if (limit := kind(study, problem)).is_used}
    terms = tuple(term for kind in COST_TERMS if (term := kind(study, problem)).is_used)
    return replace(problem, limits=limits, cost_terms=terms, contingencies=contingencies_of(study, problem))


def _references(network: Network, island: Ints, sources: Sources, period: int, demand: Complexes) -> tuple[int, ...]:
    """The buses whose angle is held, in the islands that are live in this period.

    A slack bus counts while a source runs there, or while it is the only one left to an island in which some source
    runs. An island without one is live if a source can feed it, and a load or a schedule needs that.
    """
    running = sources.bus[sources.running[period]]
    slacks = [k for k, bus in enumerate(network.buses) if bus.slack]
    references = [k for k in slacks if k in running or k not in sources.bus]
    is_needed = np.isin(island, island[np.r_[np.flatnonzero(demand), sources.bus[sources.p_min[period] > 0]]])
    is_fed = np.isin(island, island[sources.bus[sources.p_max[period] > 0]])
    feeding = sources.bus[(sources.p_max > 0).any(axis=0)]  # in any period, so that periods agree on the first
    candidates = np.r_[[k for k in slacks if island[k] in island[running]], feeding[(is_needed & is_fed)[feeding]]]
    candidates = candidates.astype(int)
    for bus in candidates[np.sort(np.unique(island[candidates], return_index=True)[1])].tolist():
        if island[bus] not in island[references]:
            references.append(bus)
    return tuple(references)


def branches_out(study: Study) -> list[frozenset[str]]:
    """By period, the ids of the branches that the study's outages open."""
    out: list[set[str]] = [set() for _ in study.forecast.time]
    for outage in study.outages:
        elements = [*outage.element, *([f"branch:{outage.branch}"] if outage.branch else [])]
        ids = [branch.id for element in elements for branch in study.network.branches_of(element)]
        for period in np.flatnonzero(covered_periods(outage, study.forecast)):
            out[period].update(ids)
    return [frozenset(ids) for ids in out]


def _silenced(sources: Sources, energised: Bools) -> Sources:
    """A source on a dead bus gives nothing."""
    limits = {key: np.where(energised, getattr(sources, key), 0.0) for key in ("p_min", "p_max", "q_min", "q_max")}
    plane_limit = np.where(energised[:, sources.plane_source], sources.plane_limit, np.inf)
    flags = {key: getattr(sources, key) & energised for key in ("running", "balances", "regulates_voltage")}
    return replace(sources, plane_limit=plane_limit, **limits, **flags)  # type: ignore[arg-type]


def _share_warnings(study: Study) -> list[str]:
    shares = {"limits": study.limits.max_loading_percent}
    shares |= {"security": study.security.max_loading_percent or 100} if study.security else {}
    shares |= {f"rating {k}": spec.max_loading_percent or 100 for k, spec in enumerate(study.ratings, 1)}
    return [
        f"{label}: max_loading_percent is in percent, so {share:g} allows next to nothing; "
        f"for {share:g} times the rating, write {100 * share:g}"
        for label, share in shares.items()
        if share <= _LIKE_A_SHARE
    ]


def _default_limit_warnings(network: Network) -> list[str]:
    warnings = []
    for key, default in (("vm_min_pu", DEFAULT_VM_MIN_PU), ("vm_max_pu", DEFAULT_VM_MAX_PU)):
        without = [bus.id for bus in network.buses if getattr(bus, key) is None and not bus.internal]
        if len(without) == sum(not bus.internal for bus in network.buses):
            warnings.append(f"{len(without)} buses have no {key}, so {default} is used; set it under [limits]")
        elif without:
            warnings.append(
                f"there is no {key} at bus {listed(without)}, so {default} is used; a [[voltage_limit]] sets one"
            )
    return warnings
