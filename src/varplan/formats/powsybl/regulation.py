"""Who balances each island, and which voltages the sources hold as saved."""

import copy
from dataclasses import replace
from math import inf
from typing import Any

from varplan.formats.powsybl.draft import Draft
from varplan.formats.powsybl.fusing import connected_groups
from varplan.formats.powsybl.library import Model, collected_log, import_pypowsybl
from varplan.model.network import Load, Source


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
        draft.refuse("", "", "no generator, converter or boundary line is connected that could supply the network")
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
    if source.kind == "static":
        draft.note("a converter balances its island, whatever its setpoint", source.id)
        return replace(source, kind="generator")
    return replace(source, fixed_voltage=source.kind == "grid")


def settle_setpoints(model: Model, draft: Draft, slacks: list[str]) -> None:
    """Gives each bus one setpoint, at the sources' own terminals. A plan chooses voltages anew; this is as saved."""
    remote = [key for key in draft.remote_regulators if key in draft.sources]
    solved_kv = _terminal_kv(model, [draft.powsybl_ids[key] for key in slacks]) if remote else {}
    for key in remote:
        source = draft.sources[key]
        kv = solved_kv.get(draft.powsybl_ids[key], 0.0)
        if kv > 0:
            draft.sources[key] = replace(source, vm_pu=kv / draft.bus(source.bus).base_kv)
        how = "the terminal voltage that meets their target as saved" if kv > 0 else "their target, in p.u., locally"
        draft.note(f"sources that regulate a remote bus hold {how}; a plan chooses it anew", key)
    setpoints: dict[str, float] = {}
    for key, source in draft.sources.items():
        if source.vm_pu is not None:
            first = setpoints.setdefault(draft.owner[source.bus], source.vm_pu)
            if abs(first - source.vm_pu) > 1e-6:
                draft.note("sources whose setpoint differs from the first one on their bus follow that", key)
            draft.sources[key] = replace(source, vm_pu=first)


def _terminal_kv(model: Model, slacks: list[str]) -> dict[str, float]:
    """By injection, its voltage in PowSyBl's load flow of a copy, with remote control; NaN where that fails."""
    pypowsybl = import_pypowsybl()
    with collected_log():
        try:
            network = copy.deepcopy(model.network)
            buses = network.get_injections()["bus_id"]
            network.update_buses(id=(ids := list(network.get_buses().index)), v_mag=[float("nan")] * len(ids))
            pypowsybl.loadflow.run_ac(network, _plain_flow(pypowsybl.loadflow, list(buses[slacks])), "OpenLoadFlow")
        except pypowsybl.PyPowsyblError:
            return {}
    return dict(buses.map(network.get_buses()["v_mag"]))


def _plain_flow(loadflow: Any, slack_buses: list[str]) -> Any:
    """The settings of the power flow as saved: ordinary slack buses, no limits on Q, every device at rest."""
    return loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        transformer_voltage_control_on=False,
        shunt_compensator_voltage_control_on=False,
        phase_shifter_regulation_on=False,
        twt_split_shunt_admittance=False,
        use_reactive_limits=False,
        distributed_slack=False,
        read_slack_bus=False,
        hvdc_ac_emulation=False,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(slack_buses),
            "voltageRemoteControl": "true",
            "newtonRaphsonConvEpsPerEq": "1e-8",
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            "svcVoltageMonitoring": "false",
        },
    )
