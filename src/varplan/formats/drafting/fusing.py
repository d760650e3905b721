"""Branches without impedance, which an admittance matrix cannot hold."""

from cmath import rect
from collections.abc import Iterable
from dataclasses import replace
from math import hypot, radians

from varplan.formats.drafting.draft import Draft
from varplan.model.network import Branch, Bus, PiModel

LEAST_IMPEDANCE_PU = 1e-6


def connected_groups(keys: Iterable[str], pairs: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The keys that the pairs join, each group and the groups in the order of `keys`."""
    leader = {key: key for key in keys}

    def find(key: str) -> str:
        while leader[key] != key:
            leader[key] = leader[leader[key]]
            key = leader[key]
        return key

    for one, other in pairs:
        leader[find(one)] = find(other)
    groups: dict[str, list[str]] = {}
    for key in leader:
        groups.setdefault(find(key), []).append(key)
    return list(groups.values())


def fuse_ties(draft: Draft) -> None:
    """A line of no impedance fuses its buses. Where a ratio stands between them, it gets the least impedance."""
    ties = [b for b in draft.branches.values() if b.in_service and not b.is_transformer and _is_short(b.pi)]
    ties = [tie for tie in ties if tie.pi.ratio == 1]
    for group in connected_groups(draft.buses, ((draft.owner[t.from_bus], draft.owner[t.to_bus]) for t in ties)):
        if len(group) > 1:
            _fuse(draft, [draft.buses[key] for key in group])
    for branch in list(draft.branches.values()):
        branch = replace(branch, from_bus=_known(draft, branch.from_bus), to_bus=_known(draft, branch.to_bus))
        if draft.owner[branch.from_bus] == draft.owner[branch.to_bus]:
            _absorb(draft, branch)
            continue
        table = draft.tap_tables.get(branch.id)
        steps = table.steps[branch.id] if table else ()
        if any(map(_is_short, (branch.pi, *steps))):
            if branch.in_service:
                draft.note(f"branches without impedance get a reactance of {LEAST_IMPEDANCE_PU:g} p.u.", branch.id)
                _align_first_guess(draft, branch)
            branch = replace(branch, pi=_lengthened(branch.pi))
            if table:
                draft.tap_tables[branch.id] = replace(table, steps={branch.id: tuple(map(_lengthened, steps))})
        draft.branches[branch.id] = branch
    draft.loads = {key: replace(load, bus=_known(draft, load.bus)) for key, load in draft.loads.items()}
    for sources in (draft.sources, draft.stopped_sources):
        sources.update({key: replace(source, bus=_known(draft, source.bus)) for key, source in sources.items()})


def _is_short(pi: PiModel) -> bool:
    return hypot(pi.r_pu, pi.x_pu) < LEAST_IMPEDANCE_PU


def _lengthened(pi: PiModel) -> PiModel:
    return pi._replace(x_pu=LEAST_IMPEDANCE_PU) if _is_short(pi) else pi


def _align_first_guess(draft: Draft, branch: Branch) -> None:
    """Newton's method does not survive the current that unequal ends would drive through so short a branch."""
    start, end, pi = draft.bus(branch.from_bus), draft.bus(branch.to_bus), branch.pi
    if any(source.vm_pu is not None and draft.owner[source.bus] == end.id for source in draft.sources.values()):
        draft.put_bus(replace(start, vm_pu=end.vm_pu * pi.ratio, va_degree=end.va_degree + pi.shift_degree))
    else:
        draft.put_bus(replace(end, vm_pu=start.vm_pu / pi.ratio, va_degree=start.va_degree - pi.shift_degree))


def _fuse(draft: Draft, buses: list[Bus]) -> None:
    """The tightest limits hold. Only the user's own ids stay as aliases."""
    kept, *others = sorted(buses, key=lambda bus: bus.internal)
    for bus in others:
        del draft.buses[bus.id]
        draft.owner[bus.id] = kept.id
    draft.put_bus(
        replace(
            kept,
            vm_min_pu=max((bus.vm_min_pu for bus in buses if bus.vm_min_pu is not None), default=None),
            vm_max_pu=min((bus.vm_max_pu for bus in buses if bus.vm_max_pu is not None), default=None),
            shunt_mw=sum(bus.shunt_mw for bus in buses),
            shunt_mvar=sum(bus.shunt_mvar for bus in buses),
            aliases=(*kept.aliases, *(key for bus in others if not bus.internal for key in (bus.id, *bus.aliases))),
        )
    )


def _known(draft: Draft, bus_id: str) -> str:
    bus = draft.bus(bus_id)
    return bus_id if bus_id in bus.aliases else bus.id


def loop_admittance(pi: PiModel) -> complex:
    """What a branch draws when both of its ends are one bus."""
    series = abs(rect(1 / pi.ratio, -radians(pi.shift_degree)) - 1) ** 2 / complex(pi.r_pu, pi.x_pu)
    return series + complex(pi.g_from_pu, pi.b_from_pu) / pi.ratio**2 + complex(pi.g_to_pu, pi.b_to_pu)


def _absorb(draft: Draft, branch: Branch) -> None:
    """A branch from a bus to itself draws what a shunt does."""
    del draft.branches[branch.id]
    draft.tap_tables.pop(branch.id, None)
    if not branch.in_service:
        return
    admittance = loop_admittance(_lengthened(branch.pi))
    draft.add_fixed_shunt(branch.from_bus, admittance.real * draft.base_mva, admittance.imag * draft.base_mva)
    draft.note("branches without impedance, or with both ends at one bus, are part of that bus and unrated", branch.id)
