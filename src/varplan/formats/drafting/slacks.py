"""Who balances each island, and which voltages the sources hold as saved."""

from dataclasses import replace
from math import inf

from varplan.formats.drafting.draft import NOT_IMPORTED, ZERO_LIMITS, Draft
from varplan.formats.drafting.fusing import connected_groups
from varplan.model.network import Load, Source
from varplan.model.spelling import listed


def choose_slacks(draft: Draft) -> list[str]:
    """One source for each synchronous island that is alive. What stands in the other islands is left out."""
    pairs = ((draft.owner[b.from_bus], draft.owner[b.to_bus]) for b in draft.branches.values() if b.in_service)
    islands = connected_groups(draft.buses, pairs)
    island_of = {key: k for k, island in enumerate(islands) for key in island}
    sources: list[list[Source]] = [[] for _ in islands]
    loads: list[list[Load]] = [[] for _ in islands]
    wishes: list[list[str]] = [[] for _ in islands]
    for source in draft.sources.values():
        sources[island_of[draft.owner[source.bus]]].append(source)
    for load in draft.loads.values():
        loads[island_of[draft.owner[load.bus]]].append(load)
    for wish in draft.slack_wishes:
        wishes[island_of[draft.owner[draft.sources[wish].bus if wish in draft.sources else wish]]].append(wish)

    largest = max(range(len(islands)), key=lambda k: sum(not draft.buses[key].internal for key in islands[k]))
    slacks: dict[str, Source] = {}
    for k in range(len(islands)):
        able = sorted((source for source in sources[k] if source.kind != "svc"), key=_rank)
        slack = _wished(draft, wishes[k], able) or _by_rule(draft, able, loads[k], must_live=k == largest)
        if slack:
            slacks[slack.id] = _as_slack(draft, slack)
            continue
        dead: list[Load | Source] = [*loads[k], *sources[k]]
        for element in dead:
            (draft.loads if isinstance(element, Load) else draft.sources).pop(element.id)
            draft.note("left out, as nothing holds the voltage of their island", element.id)
    if not slacks:
        lost = f"; {NOT_IMPORTED}: {listed(draft.notes[NOT_IMPORTED])}" if NOT_IMPORTED in draft.notes else ""
        draft.refuse(
            "", "", f"no generator, converter or boundary line is connected that could supply the network{lost}"
        )
    # The first source on a slack bus is the one that balances.
    draft.sources = slacks | {key: source for key, source in draft.sources.items() if key not in slacks}
    return list(slacks)


def _rank(source: Source) -> tuple[bool, bool, bool, float, float]:
    """Voltage control first, then external grids before generators before converters, then size."""
    capacity_mw = inf if source.p_max_mw is None else source.p_max_mw
    return source.vm_pu is None, source.kind != "grid", source.kind == "static", -capacity_mw, -source.p_mw


def _wished(draft: Draft, wishes: list[str], able: list[Source]) -> Source | None:
    for wish in wishes:
        bus = draft.owner[draft.sources[wish].bus if wish in draft.sources else wish]
        if here := [source for source in able if draft.owner[source.bus] == bus]:
            return next((source for source in here if source.id == wish and source.vm_pu is not None), here[0])
        draft.note("the file's slack bus has no generator in service", f"bus {bus}")
    return None


def _by_rule(draft: Draft, able: list[Source], loads: list[Load], must_live: bool) -> Source | None:
    if able and able[0].vm_pu is not None:
        slack = able[0]
    elif not must_live:
        return None
    elif imports := [load for load in loads if load.id.startswith("boundary:") and load.p_mw < 0]:
        load = draft.loads.pop(min(imports, key=lambda load: load.p_mw).id)
        slack = Source(load.id, load.bus, -load.p_mw, -load.q_mvar, load.name, kind="grid")
    elif able:
        slack = able[0]
    else:
        return None
    draft.note("the file names no usable slack, so the largest source of the island balances it", slack.id)
    return slack


def _as_slack(draft: Draft, source: Source) -> Source:
    bus = draft.bus(source.bus)
    draft.put_bus(replace(bus, slack=True))
    if source.vm_pu is None:
        draft.note("a slack without voltage control takes the saved voltage of its bus as its setpoint", source.id)
        source = replace(source, vm_pu=bus.vm_pu)
        if source.q_min_mvar == source.q_max_mvar:
            source = replace(source, q_min_mvar=-inf, q_max_mvar=inf)
    elif source.q_min_mvar == source.q_max_mvar == 0:
        draft.note(ZERO_LIMITS, source.id)
        source = replace(source, q_min_mvar=-inf, q_max_mvar=inf, q_curve=())
    if source.kind == "static":
        draft.note("a converter balances its island, whatever its setpoint", source.id)
        return replace(source, kind="generator")
    return replace(source, fixed_voltage=source.kind == "grid")


def share_setpoints(draft: Draft) -> None:
    """Gives each bus one setpoint, which a source that is started there follows too."""
    setpoints: dict[str, float] = {}
    for key, source in draft.sources.items():
        if source.vm_pu is not None:
            first = setpoints.setdefault(draft.owner[source.bus], source.vm_pu)
            if abs(first - source.vm_pu) > 1e-6:
                draft.note("sources whose setpoint differs from the first one on their bus follow that", key)
            draft.sources[key] = replace(source, vm_pu=first)
    for key, source in draft.stopped_sources.items():
        if source.vm_pu is not None:
            draft.stopped_sources[key] = replace(
                source, vm_pu=setpoints.setdefault(draft.owner[source.bus], source.vm_pu)
            )
