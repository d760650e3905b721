"""One period of a plan, as a network file for the user's own tool."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from varplan.ac.circuit import circuit_at, operating_point
from varplan.ac.verify import check_period
from varplan.formats.files import PathLike, as_path, file_error, write_atomically
from varplan.formats.given import as_result, as_study
from varplan.formats.matpower.write import case_text, pypower_case
from varplan.formats.slacks import slack_buses
from varplan.methods.results import schedule_of
from varplan.model.arrays import Ints
from varplan.model.build import branches_out, build_problem
from varplan.model.calls import public
from varplan.model.commitment import planned_sources, source_index
from varplan.model.errors import Fault, InputError
from varplan.model.horizon import study_of
from varplan.model.network import Branch, Bus, Load, Network, PiModel, Source
from varplan.model.problem import SHIFT, Problem, State
from varplan.model.result import Result
from varplan.model.settings import SETTINGS
from varplan.model.spelling import listed
from varplan.model.study import Study

_QUESTION = "is this the result of this study, and is the study unchanged?"


@public
def export(study: Study | PathLike, result: Result | PathLike, period: int, path: PathLike | None = None) -> Any:
    """The network with the demand, positions and setpoints of one period of the result, counted from 0.

    It is a new object of its source's type: a pandapower net, a pypowsybl network (also for CGMES, XIIDM and UCTE
    files), or a PYPOWER case (also for MATPOWER and PSS/E files). Its power flow gives the scheduled voltages.

    With `path`, a file is written instead: `.m` for MATPOWER or, for a pandapower network, `.json`.
    """
    study, result = as_study(study), as_result(result)
    if target := None if path is None else as_path(path, "path"):
        _check_target(study, target)
    if isinstance(period, bool) or not isinstance(period, int | np.integer) or not 0 <= period < len(result.time):
        raise InputError(Fault("", "", "period", f"is {period!r}; this result has periods 0 to {len(result.time) - 1}"))
    study = study_of(study, result)
    problem = build_problem(study)
    _check_names(study, problem, result)
    schedule = schedule_of(problem, result)
    positions, state = schedule.positions[period], schedule.states[period]
    _check_fit(problem, period, positions, state)
    if target is None:
        return _in_own_type(study, result, problem, period, positions, state)
    if target.suffix.lower() == ".json":
        from varplan.formats.pandapower.export import export_period

        text = export_period(study, result, period)
    else:
        network = _operating_point(study, problem, period, positions, state)
        notes = [
            f"{Path(study.network.file).name or 'The network'} as varplan schedules it in period {period}, "
            f"from {result.time[period].isoformat()}.",
            *["Loads have the power that they draw at these voltages."] * (problem.demand_parts is not None),
            *(f"{name} is at position {path[period]}." for name, path in result.tables.get("positions", {}).items()),
        ]
        text = case_text(network, problem.grid(period).energised, target.stem, notes)
    write_atomically(target, text)
    return None


def _in_own_type(study: Study, result: Result, problem: Problem, period: int, positions: Ints, state: State) -> Any:
    network = study.network
    if network.format == "pandapower":
        from varplan.formats.pandapower.export import exported_net
        from varplan.formats.pandapower.reader import as_pandapower

        return as_pandapower(exported_net(study, result, period))
    if network.format in ("matpower", "psse"):
        return pypower_case(_operating_point(study, problem, period, positions, state), problem.grid(period).energised)
    from varplan.formats.powsybl.export import exported_network

    if network.native is None:
        raise file_error(network.file or "network", "could not be copied by pypowsybl; export it to a .m file")
    return exported_network(study, problem, period, positions, state)


def _check_target(study: Study, target: Path) -> None:
    suffix, network = target.suffix.lower(), study.network
    if suffix not in (".m", ".json"):
        raise file_error(target, "must end in .m (MATPOWER) or, for a pandapower network, .json")
    if suffix == ".json" and network.format != "pandapower":
        raise file_error(target, f"only a pandapower network can be exported as .json; use .m for {network.format}")
    if target.exists() and Path(network.file).is_file() and target.samefile(network.file):
        raise file_error(target, "is the study's own network; choose another name")


def _check_names(study: Study, problem: Problem, result: Result) -> None:
    known = {
        "positions": {device.name for device in problem.devices},
        "p_mw": set(problem.sources.names),
        "vm_pu": set(study.network.bus_index),
    }
    faults = [
        Fault("result.json", listed(strange), table, f"is not in the study; {_QUESTION}")
        for table, names in known.items()
        if (strange := [name for name in result.tables.get(table, {}) if name not in names])
    ]
    if faults:
        raise InputError(faults)


def _check_fit(problem: Problem, period: int, positions: Ints, state: State) -> None:
    faults = []
    for kind, excess in check_period(problem, period, positions, state, outages=False).excess.items():
        if not (worst := excess.max(initial=0.0)) <= SETTINGS.tolerance.verified_pu:
            message = f"{kind.replace('_', ' ')} is off by {worst:.3g} p.u.; {_QUESTION}"
            faults.append(Fault("result.json", f"period {period}", "", message))
    if faults:
        raise InputError(faults)


def _operating_point(study: Study, problem: Problem, period: int, positions: Ints, state: State) -> Network:
    """A network without devices whose power flow as saved is the period's state."""
    buses = _buses(study, problem, period, positions, state)
    demand = (operating_point(problem, period, positions, state).demand * problem.base_mva).tolist()
    sources, stopped = _sources(study, problem, period, state)
    for bank in problem.grid(period).injections:
        name, q = problem.devices[bank.device].name, bank.values[positions[bank.device]].imag * problem.base_mva
        sources.append(Source(name, buses[bank.at].id, q_mvar=q, q_min_mvar=q, q_max_mvar=q))
    fed = {study.network.bus_index[source.bus] for source in sources}
    for k in slack_buses(problem, period) - fed:  # a power flow needs a generator at each slack bus
        sources.append(Source(f"slack:{buses[k].id}", buses[k].id, q_min_mvar=0, q_max_mvar=0, vm_pu=buses[k].vm_pu))
    return replace(
        study.network,
        buses=buses,
        branches=_branches(study, problem, period, positions),
        loads=tuple(Load(f"load:{bus.id}", bus.id, s.real, s.imag) for bus, s in zip(buses, demand, strict=True) if s),
        sources=tuple(sources),
        stopped_sources=tuple(stopped),
        tap_tables=(),
        shunt_tables=(),
    )


def _buses(study: Study, problem: Problem, period: int, positions: Ints, state: State) -> tuple[Bus, ...]:
    grid = problem.grid(period)
    shunt = circuit_at(grid, positions).shunt * problem.base_mva
    slacks = slack_buses(problem, period)
    return tuple(
        replace(
            bus,
            vm_min_pu=grid.soft_vm_min[k],
            vm_max_pu=grid.soft_vm_max[k],
            shunt_mw=shunt[k].real,
            shunt_mvar=shunt[k].imag,
            vm_pu=abs(state.voltage[k]),
            va_degree=float(np.angle(state.voltage[k], deg=True)),
            slack=k in slacks,
        )
        if grid.energised[k]
        else replace(bus, slack=False)
        for k, bus in enumerate(study.network.buses)
    )


def _branches(study: Study, problem: Problem, period: int, positions: Ints) -> tuple[Branch, ...]:
    grid, out = problem.grid(period), branches_out(study)[period]
    moved = {}
    for tap in grid.taps:
        pi = tap.values[positions[tap.device]]
        moved[grid.branch_ids[tap.at]] = PiModel(*pi.tolist())._replace(shift_degree=np.degrees(pi[SHIFT]))
    return tuple(
        replace(
            branch,
            pi=moved.get(branch.id, branch.pi),
            in_service=branch.in_service and branch.id not in out,
            is_transformer=branch.is_transformer or branch.id in moved,
        )
        for branch in study.network.branches
    )


def _sources(study: Study, problem: Problem, period: int, state: State) -> tuple[list[Source], list[Source]]:
    """Those that run, and the others. A MATPOWER generator keeps its own limits unless the study changes them."""
    network, sources, planned = study.network, problem.sources, planned_sources(study)
    limits = np.array([limit[period] for limit in (sources.p_min, sources.p_max, sources.q_min, sources.q_max)])
    index = source_index(network, planned)
    changed = {index.get(key) for spec in study.generators for key in spec.element}
    holding = {*slack_buses(problem, period), *(tap.at for tap in problem.grid(period).voltage_taps)}
    running, stopped = [], []
    for k, (name, bus) in enumerate(zip(sources.names, sources.bus.tolist(), strict=True)):
        own = planned[k] if k < len(planned) else Source(name, network.buses[bus].id, q_min_mvar=0, q_max_mvar=0)
        if not sources.running[period, k]:
            stopped.append(replace(own, p_mw=0.0, q_mvar=0.0))
            continue
        if network.format != "matpower" or k >= len(planned) or k in changed:
            p_min, p_max, q_min, q_max = (limits[:, k] * problem.base_mva).tolist()
            if own.q_limits_are_susceptances:
                q_min, q_max = (q * abs(state.voltage[bus]) ** 2 for q in (own.q_min_mvar, own.q_max_mvar))
            own = replace(own, p_min_mw=p_min, p_max_mw=p_max, q_min_mvar=q_min, q_max_mvar=q_max)
        power = state.power[k] * problem.base_mva
        vm = abs(state.voltage[bus]) if sources.regulates_voltage[period, k] or bus in holding else None
        running.append(replace(own, p_mw=power.real, q_mvar=power.imag, vm_pu=vm))
    return running, stopped
