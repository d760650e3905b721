"""Voltage limits, ratings and exchanges."""

from collections import Counter

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.commitment import slack_sources, source_index
from varplan.model.limited import branches_of, buses_of, limited_network
from varplan.model.network import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU
from varplan.model.spelling import listed, quoted
from varplan.model.study import Exchange, Limits, Rating, Security, VoltageLimit
from varplan.model.validation.checker import MAX_VOLTAGE_PU, Checker, labelled


def check_limits(check: Checker) -> None:
    study, found = check.study, len(check.faults)
    check_band(check, "limits", study.limits)
    owners: dict[tuple[object, ...], str] = {}
    for label, spec in labelled("voltage_limit", study.voltage_limits):
        check.one_of(label, spec, "bus", "base_kv")
        for bus in spec.bus:
            check.has_bus(label, bus)
        check_band(check, label, spec)
        buses = [f"bus {study.network.buses[k].id}" for k in buses_of(study.network, spec)]
        _check_table(check, label, spec, ("vm_min_pu", "vm_max_pu"), buses, owners)
    for label, rating in labelled("rating", study.ratings):
        check.one_of(label, rating, "branch", "element", "base_kv")
        for row in rating.branch:
            check.has_branch(label, row)
        for element in rating.element:
            check.has_element(label, element)
        branches = branches_of(study.network, rating) if check.has_network else []
        keys = ("rating_mva", "max_loading_percent", "emergency_mva")
        _check_table(check, label, rating, keys[: 2 + (rating.emergency_mva is not None)], branches, owners)
    if check.has_network and len(check.faults) == found:
        _check_crossed(check)
    _check_exchanges(check)


def _check_exchanges(check: Checker) -> None:
    study, network = check.study, check.study.network
    every = (*network.sources, *network.stopped_sources)
    ids = {key: every[k].id for key, k in source_index(network, every).items()} if study.exchanges else {}
    ids |= {spec.name: spec.name for specs in (study.generators, study.svgs) for spec in specs if spec.name}
    names: set[str] = set()
    for label, spec in labelled("exchange", study.exchanges):
        if spec.name is not None and (spec.name in names or not spec.name.strip()):
            check.add(label, "name", "is also the name of another exchange" if spec.name.strip() else "cannot be blank")
        names.add(spec.name)
        members = [ids[key] for key in spec.generators if check.is_known(label, "generators", key, ids, "generator")]
        if twice := [key for key, count in Counter(members).items() if count > 1]:
            check.add(label, "generators", f"names {twice[0]} twice")
        if not spec.generators and "generators" in spec.model_fields_set:
            check.add(label, "generators", "cannot be empty; leave it out for the slack generators")
        elif not spec.generators and check.has_network and not slack_sources(network, network.sources):
            check.add(label, "generators", "missing, and the network has no slack generator")
        _check_ends(check, label, spec)


def _check_ends(check: Checker, label: str, spec: Exchange) -> None:
    columns, ends = check.study.forecast.columns, dict[str, Floats | float]()
    for side, sign in (("q_min", -1), ("q_max", 1)):
        key, mvar, column = f"{side}_mvar", getattr(spec, f"{side}_mvar"), getattr(spec, f"{side}_column")
        if column is not None and mvar is not None:
            check.add(label, f"{key}, {side}_column", "give only one of them")
        elif column is not None and (not check.has_forecast or column not in columns):
            if check.has_forecast:
                hint = check.did_you_mean(column, columns)
                check.add(label, f"{side}_column", f"the forecast has no column {quoted(column)}{hint}")
            return
        elif column is not None:
            key, mvar = f"{side}_column", columns[column]
        if mvar is not None:
            ends[key] = mvar
            if spec.min_power_factor and np.any(sign * mvar < 0):
                check.add(label, key, f"must be at {'least' if sign > 0 else 'most'} 0 beside min_power_factor")
    if len(ends) == 2 and spec.min_power_factor:
        check.add(label, "min_power_factor", "sets only an end that is not given, and both are")
    elif len(ends) == 2 and check.in_order(label, spec, "q_min_mvar", "q_max_mvar"):
        low, high = ends.values()
        if len(crossed := np.flatnonzero(low > high)):
            check.add(label, ", ".join(ends), f"the lower end lies above the upper in period {crossed[0]}")
    elif not ends and not spec.min_power_factor and spec.price_per_mvarh is not None:
        check.add(label, "q_min_mvar, q_max_mvar", "missing; a band of 0 to 0 prices all reactive power")


def check_band(check: Checker, label: str, spec: Limits | VoltageLimit | Security) -> None:
    for key, most in (("vm_min_pu", MAX_VOLTAGE_PU), ("vm_max_pu", MAX_VOLTAGE_PU), ("vm_margin_pu", 0.5)):
        if (value := getattr(spec, key, None) or 0.0) > most:
            check.add(label, key, f"{value:g} is not in per unit")
            return
    check.in_order(label, spec, "vm_min_pu", "vm_max_pu")


def _check_table(
    check: Checker,
    label: str,
    spec: VoltageLimit | Rating,
    keys: tuple[str, ...],
    elements: list[str],
    owners: dict[tuple[object, ...], str],
) -> None:
    """It must set something, for something, that no other table of its rank sets."""
    if not (given := [key for key in keys if getattr(spec, key) is not None]):
        check.add(label, ", ".join(keys), "missing; give either or both")
    if spec.base_kv is not None and check.has_network and not elements:
        levels = sorted({bus.base_kv for bus in check.study.network.buses if not bus.internal}, reverse=True)
        known = listed(f"{kv:g}" for kv in levels)
        check.add(label, "base_kv", f"matches nothing at {spec.base_kv:g} kV; the network's levels are {known}")
    for key in given:
        for element in elements:
            if (owner := owners.setdefault((key, spec.base_kv is None, element), label)) != label:
                check.add(label, key, f"is set for {element} by {owner} too")
                break


def _check_crossed(check: Checker) -> None:
    study, network = check.study, limited_network(check.study)
    held = [tap.bus for tap in study.tap_changers]
    held += [source.bus for source in network.sources if source.fixed_voltage and source.vm_pu is not None]
    exempt = {network.bus_index.get(bus or "") for bus in held}
    crossed = []
    for k, bus in enumerate(network.buses):
        low = DEFAULT_VM_MIN_PU if bus.vm_min_pu is None else bus.vm_min_pu
        high = DEFAULT_VM_MAX_PU if bus.vm_max_pu is None else bus.vm_max_pu
        if low > high and not bus.internal and k not in exempt:
            crossed.append((k, f"bus {bus.id} would need at least {low:g} and at most {high:g} p.u."))
    if crossed:
        tables = [
            pair
            for pair in labelled("voltage_limit", study.voltage_limits)
            if crossed[0][0] in buses_of(network, pair[1])
        ]
        label, spec = tables[-1] if tables else ("limits", study.limits)
        more = f" (and {len(crossed) - 1} more buses)" if len(crossed) > 1 else ""
        key = "vm_min_pu" if spec.vm_min_pu else "vm_max_pu" if spec.vm_max_pu else ""
        check.add(label, key, f"{crossed[0][1]}{more}; set both vm_min_pu and vm_max_pu")
