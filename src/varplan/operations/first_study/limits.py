"""The limits of a first study: the file's own, made soft where a plan may not be able to keep them."""

from dataclasses import dataclass, replace
from math import ceil, floor

import numpy as np

from varplan.ac.optimiser import Request, optimise
from varplan.formats.study_writer import Key, StudyWriter
from varplan.model.build import build_problem
from varplan.model.errors import InputError
from varplan.model.network import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU, Bus, Network
from varplan.model.spelling import listed
from varplan.model.study import Study
from varplan.operations.first_study.defaults import Defaults
from varplan.parallel.executor import Workspace

_HEADROOM_PU = 0.01  # beyond a saved voltage that needs a wider limit
_SIDES = (("vm_min_pu", DEFAULT_VM_MIN_PU, -1), ("vm_max_pu", DEFAULT_VM_MAX_PU, 1))


@dataclass(frozen=True)
class Softness:
    voltage: bool = False
    rating: bool = False


def softness_as_saved(defaults: Defaults) -> Softness:
    beyond = (
        bus for key, default, sign in _SIDES for bus, _ in _beyond(defaults, key, default, sign) if getattr(bus, key)
    )
    return Softness(any(beyond), bool(defaults.overloads))


def softness_needed(study: Study, defaults: Defaults) -> Softness:
    """As saved, unless that leaves the forecast's heaviest or lightest period without a state and more would not."""
    saved = softness_as_saved(defaults)
    is_rated = any(np.isfinite([b.rating_from_mva, b.rating_to_mva]).any() for b in study.network.branches)
    ladder = dict.fromkeys(
        [saved, replace(saved, voltage=True), replace(saved, rating=is_rated), Softness(True, is_rated)]
    )
    if len(ladder) == 1:
        return saved
    return next((softness for softness in ladder if _has_states(study, defaults, softness)), Softness(True, is_rated))


def _has_states(study: Study, defaults: Defaults, softness: Softness) -> bool:
    prices = {
        "vm_violation_price": defaults.voltage_price if softness.voltage else None,
        "rating_violation_price": defaults.overload_price if softness.rating else None,
    }
    try:
        problem = build_problem(replace(study, limits=study.limits.model_copy(update=prices)))
    except InputError:  # too long for one plan
        return True
    is_served = np.array([grid.energised for grid in problem.grids])[problem.grid_index]
    problem = replace(problem, demand=problem.demand * is_served)  # no limit is to blame for a dead island
    workspace, rest = Workspace(problem), np.array([float(device.rest) for device in problem.devices])
    transfer = problem.demand.real.sum(axis=1) - np.clip(0, problem.sources.p_min, problem.sources.p_max).sum(axis=1)
    extremes = {
        int(pick(size)) for size in (np.abs(problem.demand).sum(axis=1), transfer) for pick in (np.argmax, np.argmin)
    }
    for period in sorted(extremes):
        point = optimise(workspace, Request(period, rest, softness=None))
        if point and not point.state:  # feasible between positions, so the next whole ones beyond are tried
            whole = np.where(point.positions > rest, np.ceil(point.positions - 1e-3), np.floor(point.positions + 1e-3))
            point = optimise(workspace, Request(period, whole, start=point.iterate, softness=None))
        if not (point and point.state):
            return False
    return True


def write_limits(writer: StudyWriter, network: Network, defaults: Defaults, softness: Softness) -> list[str]:
    """A key under [limits] replaces the file's limits too, so it is switched on only where the file has none."""
    buses, keys = [bus for bus in network.buses if not bus.internal], []
    for key, default, _ in _SIDES:
        without = sum(getattr(bus, key) is None for bus in buses)
        remark = "would replace the network file's at every bus" + f"; it has none for {without}" * bool(without)
        keys.append(
            Key(key, default, "the network file has none" if without == len(buses) else remark, without == len(buses))
        )
    keys += [
        Key("vm_margin_pu", 0.005, "keeps this far inside the limits", active=False),
        Key("vm_violation_price", defaults.voltage_price, "makes them soft; per p.u., bus and hour", softness.voltage),
        Key("rating_violation_price", defaults.overload_price, "likewise; per MVA, branch and hour", softness.rating),
    ]
    if saved := [vm for _, vm in defaults.voltages]:
        writer.note(f"As saved, the voltages run from {min(saved):.3f} to {max(saved):.3f} p.u.")
    writer.table("[limits]", keys)
    notes = [] if saved else ["the power flow of the network as saved does not converge"]
    return notes + _write_room(writer, defaults) + _soft_notes(defaults, softness)


def _write_room(writer: StudyWriter, defaults: Defaults) -> list[str]:
    """The default limits are only our guess, so a bus that has no others and is saved beyond them gets its own."""
    notes = []
    for key, default, sign in _SIDES:
        room: dict[float, list[str]] = {}
        for bus, vm in _beyond(defaults, key, default, sign):
            if getattr(bus, key) is None:
                limit = (ceil if sign > 0 else floor)(round(100 * (vm + sign * _HEADROOM_PU), 6)) / 100
                room.setdefault(max(limit, 0.01), []).append(bus.id)
        if room:
            writer.note(f"The network file has no {key} for these buses, and saves them beyond {default}:")
            for limit, ids in sorted(room.items()):
                writer.table("[[voltage_limit]]", [Key("bus", ids), Key(key, limit)])
            places = listed(f"{bus} ({limit})" for limit in sorted(room, reverse=sign > 0) for bus in room[limit])
            notes.append(f"as saved, the default {key} of {default} is broken, so it is widened at bus {places} alone")
    return notes


def _soft_notes(defaults: Defaults, softness: Softness) -> list[str]:
    notes, at_extremes = [], "no state was found within the {} at the forecast's extremes"
    if softness.voltage:
        buses = [bus.id for side in _SIDES for bus, _ in _beyond(defaults, *side) if getattr(bus, side[0])]
        cause = f"as saved, a voltage limit is broken at bus {listed(buses)}" if buses else at_extremes.format("limits")
        notes.append(f"{cause}, so vm_violation_price makes voltage limits soft; the plan lists what it cannot cure")
    if softness.rating:
        cause = at_extremes.format("ratings")
        if defaults.overloads:
            branch, percent = max(defaults.overloads, key=lambda pair: pair[1])
            others = f", and {count} more above 100%" if (count := len(defaults.overloads) - 1) else ""
            cause = f"as saved, {branch} is loaded to {percent:.1f}%{others}"
        notes.append(f"{cause}, so rating_violation_price makes ratings soft; the plan lists what it cannot cure")
    return notes


def _beyond(defaults: Defaults, key: str, default: float, sign: float) -> list[tuple[Bus, float]]:
    return [(bus, vm) for bus, vm in defaults.voltages if sign * (vm - (getattr(bus, key) or default)) > 1e-6]
