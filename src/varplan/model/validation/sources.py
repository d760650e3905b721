"""Generators and SVGs."""

import numpy as np

from varplan.model.commitment import source_index, source_prices
from varplan.model.errors import Fault
from varplan.model.forecast import GEN_P, LOAD_P, LOAD_Q
from varplan.model.injections import build_sources
from varplan.model.spelling import quoted
from varplan.model.study import Generator, Study
from varplan.model.validation.checker import Checker, labelled

_MAX_PROFILE = 10.0  # more is a value in MW or percent, unless it multiplies 1 MW
_TOLERANCE_PU = 1e-9


def check_sources(check: Checker) -> None:
    study, network = check.study, check.study.network
    for label, svg in labelled("svg", study.svgs):
        check.has_bus(label, svg.bus)
        check.require(label, svg, "name", "bus", "q_min_mvar", "q_max_mvar")
        check.in_order(label, svg, "q_min_mvar", "q_max_mvar")
    every = (*network.sources, *network.stopped_sources)
    index = source_index(network, every)
    by_column = {index.get(name[len(GEN_P) + 1 :]) for name in study.forecast.columns if str(name).startswith(GEN_P)}
    owners: dict[int, str] = {}
    for label, spec in labelled("generator", study.generators):
        place = check.one_of(label, spec, "bus", "element")
        has_fixed_q = place == "bus"
        if place == "bus":
            check.has_bus(label, spec.bus)
            check.require(label, spec, "name", "p_max_mw")
        elif place == "element":
            check.forbid(label, spec, ("name",), "does not go with element, which keeps the network file's id")
            for k in [index[key] for key in spec.element if check.is_known(label, "element", key, index, "generator")]:
                source = every[k]
                has_fixed_q |= source.q_min_mvar == source.q_max_mvar
                if k in owners:
                    check.add(label, "element", f"{source.id} has its limits from {owners[k]} already")
                elif k in by_column and (spec.p_max_mw is not None or spec.profile is not None):
                    check.add(label, "p_max_mw, profile", f"{source.id} has its power from a {GEN_P} column already")
                owners[k] = label
        _check_limits(check, label, spec, has_fixed_q)
        _check_profile(check, label, spec)


def _check_limits(check: Checker, label: str, spec: Generator, has_fixed_q: bool) -> None:
    check.in_order(label, spec, "p_min_mw", "p_max_mw")
    check.in_order(label, spec, "q_min_mvar", "q_max_mvar")
    is_one_sided = (spec.q_min_mvar is None) != (spec.q_max_mvar is None)
    if has_fixed_q and is_one_sided and spec.s_max_mva is None and spec.min_power_factor is None:
        check.require(label, spec, "q_min_mvar", "q_max_mvar")


def _check_profile(check: Checker, label: str, spec: Generator) -> None:
    forecast = check.study.forecast
    if spec.profile is None or not check.has_forecast:
        return
    if spec.profile not in forecast.columns:
        profiles = [name for name in forecast.columns if not name.startswith((LOAD_P, LOAD_Q))]
        reason = next((f" ({text})" for text in forecast.warnings if f"{quoted(spec.profile)} is left out" in text), "")
        hint = reason or check.did_you_mean(spec.profile, profiles)
        check.add(label, "profile", f"the forecast has no column {quoted(spec.profile)}{hint}")
    elif (peak := np.abs(forecast.columns[spec.profile]).max()) > _MAX_PROFILE and spec.p_max_mw != 1:
        message = f"{quoted(spec.profile)} reaches {peak:g}, but it multiplies p_max_mw"
        check.add(label, "profile", f"{message}; set its units or base_mw under [forecast_format], or p_max_mw = 1")


def check_capability(check: Checker) -> None:
    """Every source needs an operating point in every period. The rest of the study must be sound."""
    study, network = check.study, check.study.network
    sources, _ = build_sources(study)
    every = (*network.sources, *network.stopped_sources)
    index = source_index(network, every)
    generators = list(labelled("generator", study.generators))
    labels = {every[index[key]].id: label for label, spec in generators for key in spec.element}
    labels |= {spec.name or "": label for label, spec in generators if not spec.element}
    for k in np.flatnonzero(source_prices(study, "curtailment_price", sources.names)):
        name = sources.names[k]
        if np.isinf(sources.p_max[:, k]).any():
            check.add(labels[name], "curtailment_price", f"{name} balances the network, so it has no power to curtail")
        elif (sources.p_min[:, k] == sources.p_max[:, k]).all() and not _may_be_curtailed(study, labels[name]):
            check.add(labels[name], "curtailment_price", f"the P of {name} is not chosen; give it a p_min_mw")
    least_p = np.abs(np.clip(0, sources.p_min, sources.p_max))
    least_q = np.abs(np.clip(0, sources.q_min, sources.q_max))
    too_much_p = least_p > sources.s_max + _TOLERANCE_PU
    no_q = (sources.q_min > sources.q_max + _TOLERANCE_PU) | (
        np.hypot(least_p, least_q) > sources.s_max + _TOLERANCE_PU
    )
    for k in np.flatnonzero((too_much_p | no_q).any(axis=0)):
        name, is_p = sources.names[k], too_much_p[:, k].any()
        periods = np.flatnonzero((too_much_p if is_p else no_q)[:, k])
        worst = periods[np.argmax(least_p[periods, k])]
        p_mw, s_max_mva = least_p[worst, k] * network.base_mva, sources.s_max[k] * network.base_mva
        when = f"in period {worst}" + (f" (and {len(periods) - 1} more)" if len(periods) > 1 else "")
        if is_p:
            key, message = "s_max_mva", f"{name} must give {p_mw:.6g} MW {when}, above its {s_max_mva:.6g} MVA"
        else:
            key, message = "q_min_mvar, q_max_mvar", f"no Q meets all the limits of {name} at {p_mw:.6g} MW {when}"
        if name in labels:
            check.add(labels[name], key, message)
        else:
            advice = f"a [[generator]] with element = {quoted(name)} can set other limits"
            check.faults.append(Fault(network.file, name, key, f"{message}; {advice}"))


def _may_be_curtailed(study: Study, label: str) -> bool:
    """On another day, if not on this one."""
    return study.active_power == "free" or dict(labelled("generator", study.generators))[label].p_min_mw is not None
