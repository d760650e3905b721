"""The network and the forecast in themselves, which matters if they were built in memory, and against each other."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from math import isfinite

import numpy as np

from varplan.model.commitment import element_index, planned_sources, source_index
from varplan.model.errors import Fault
from varplan.model.forecast import GEN_ON, GEN_P, GEN_Q, LOAD_P, LOAD_Q, Forecast
from varplan.model.network import Network
from varplan.model.spelling import quoted
from varplan.model.validation.checker import Checker

_MAX_LOAD_MULTIPLIER = 100.0
_MAX_VALUE = 1e12


def network_faults(network: Network) -> list[Fault]:
    return [Fault(network.file or "network", *problem) for problem in _network_problems(network)]


def _network_problems(network: Network) -> Iterator[tuple[str, str, str]]:
    if not (isfinite(network.base_mva) and network.base_mva > 0):
        yield "", "base_mva", f"must be above 0, not {network.base_mva}"
    if not network.buses:
        yield "", "buses", "there are none"
    sources = (*network.sources, *network.stopped_sources)
    for family in (network.buses, network.branches, network.loads, sources):
        uses = Counter(element.id for element in family)
        yield from ((key, "id", "stands twice") for key, count in uses.items() if count > 1)
    ends = [(b.id, key, getattr(b, key)) for b in network.branches for key in ("from_bus", "to_bus")]
    ends += [(e.id, "bus", e.bus) for family in (network.loads, sources, network.shunt_tables) for e in family]
    yield from ((name, key, f"there is no bus {bus!r}") for name, key, bus in ends if bus not in network.bus_index)
    for bus in network.buses:
        limits = (("vm_min_pu", bus.vm_min_pu), ("vm_max_pu", bus.vm_max_pu))
        yield from ((bus.id, key, "is not finite") for key, limit in limits if not isfinite(limit or 0.0))
    for branch in network.branches:
        pi = branch.pi
        if branch.in_service and not (all(map(isfinite, pi)) and (pi.r_pu or pi.x_pu) and pi.ratio):
            yield branch.id, "pi", "must be finite, with an impedance and a ratio other than zero"
    for elements in (network.loads, sources):
        for element in elements:
            yield from (
                (element.id, k, "is not finite") for k in ("p_mw", "q_mvar") if not isfinite(getattr(element, k))
            )
    yield from ((load.id, "shares", "are not finite") for load in network.loads if not all(map(isfinite, load.shares)))
    for tap in network.tap_tables:
        if not tap.steps or any(key not in network.branch_by_id for key in tap.steps):
            yield tap.id, "steps", "must name branches of the network"
    for shunt in network.shunt_tables:
        if not shunt.min_position <= shunt.position <= shunt.max_position:
            yield shunt.id, "position", f"must be from {shunt.min_position} to {shunt.max_position}"


def forecast_faults(forecast: Forecast) -> list[Fault]:
    problems = [("time", _time_problem(forecast)), ("hours", _values_problem(forecast.hours, len(forecast)))]
    if not problems[1][1] and (forecast.hours <= 0).any():
        problems[1] = "hours", "must all be above 0"
    for name in forecast.columns:
        values = forecast.columns[name]
        problem = _values_problem(values, len(forecast)) if isinstance(name, str) else "its name must be text"
        if name == "load" and not problem and (peak := np.abs(values).max(initial=0)) > _MAX_LOAD_MULTIPLIER:
            problem = f"reaches {peak:g}, but it multiplies the saved load; divide it by that load in MW"
        if not problem and name.startswith(f"{GEN_ON}:") and len(odd := np.flatnonzero(~np.isin(values, (0, 1)))):
            problem = f"must be 1 or 0, not {values[odd[0]]:g} as in period {odd[0]}"
        problems.append((f"column {quoted(name)}", problem))
    return [Fault(forecast.file or "forecast", element, "", problem) for element, problem in problems if problem]


def _time_problem(forecast: Forecast) -> str:
    if not len(forecast):
        return "there are no periods"
    if not all(isinstance(moment, datetime) for moment in forecast.time):
        return "must hold datetime objects"
    if len({moment.tzinfo is None for moment in forecast.time}) > 1:
        return "some have an offset from UTC and some have none"
    for period, (earlier, later) in enumerate(pairwise(forecast.time), 1):
        if earlier.tzinfo is None:
            is_later = later > earlier or (later.fold > earlier.fold and later.date() == earlier.date())
        else:
            is_later = later.timestamp() > earlier.timestamp()
        if not is_later:
            return f"period {period}, {later.isoformat()}, does not start after the one before it"
    return ""


def _values_problem(values: object, count: int) -> str:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiu":
        return "must be a numpy array of numbers"
    if values.shape != (count,):
        return f"must have one value for each of the {count} periods, not the shape {values.shape}"
    if len(bad := np.flatnonzero(~(np.abs(values) < _MAX_VALUE))):
        return f"{values[bad[0]]} in period {bad[0]} is not a finite number below {_MAX_VALUE:g}"
    return ""


def check_columns(check: Checker) -> None:
    """Each column that addresses an element must find one, and be the only one of its kind to do so."""
    if not (check.has_network and check.has_forecast):
        return
    study, network = check.study, check.study.network
    loads = {key: f"load {network.loads[k].id}" for key, k in element_index(network.loads).items()}
    loads |= {bus: f"bus {bus}" for bus in network.bus_index}
    every = (*network.sources, *network.stopped_sources)
    sources = {key: f"generator {every[k].id}" for key, k in source_index(network, every).items()}
    planned = {f"generator {source.id}" for source in planned_sources(study)}
    shared = {element.name for family in (network.loads, every) for element in family}
    own = {
        spec.name: f"generator {spec.name}" for specs in (study.generators, study.svgs) for spec in specs if spec.name
    }
    given: dict[tuple[str, str], str] = {}
    for name in study.forecast.columns:
        prefix, colon, target = name.partition(":")
        if not colon or prefix not in (LOAD_P, LOAD_Q, GEN_P, GEN_Q, GEN_ON):
            continue
        is_load = prefix in (LOAD_P, LOAD_Q)
        known = loads if is_load else own | sources if prefix == GEN_ON and target in own else sources
        if target in known:
            first = given.setdefault((prefix, known[target]), name)
            message = "" if first == name else f"addresses {known[target]} again, after {quoted(first)}"
            if prefix in (GEN_P, GEN_Q) and known[target] not in planned and study.forecast.columns[name].any():
                message = f"{known[target]} is out of service in the network; a column {GEN_ON}:{target} starts it"
        elif target in shared and target:
            message = (
                f"{quoted(target)} is not the name of exactly one {'load' if is_load else 'generator'}; use its id"
            )
        elif target in own and not is_load:
            message = f"{quoted(target)} is a generator of the study, which takes its power from a profile"
        else:
            what = "bus or load" if is_load else "generator"
            message = f"the network has no {what} {quoted(target)}{check.did_you_mean(target, known)}"
        if message:
            check.faults.append(Fault(study.forecast.file or "forecast", f"column {quoted(name)}", "", message))
