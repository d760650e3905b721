"""Between a verified schedule and the tables of a Result."""

from collections.abc import Collection, Sequence

import numpy as np

from varplan.ac.branches import branch_flows
from varplan.ac.verify import Verified
from varplan.model.arrays import Floats
from varplan.model.errors import Fault, InputError
from varplan.model.problem import POSITION, Problem, Schedule, State
from varplan.model.result import BRANCH_TABLES, SAVINGS_TABLE, Columns, Result
from varplan.model.study import Study


def result_tables(
    study: Study, problem: Problem, verified: Verified | None, no_devices_cost: Floats | None = None
) -> dict[str, Columns]:
    demand_mva = problem.demand.sum(axis=1) * problem.base_mva
    periods: dict[str, np.ndarray] = {"load_mw": demand_mva.real, "load_mvar": demand_mva.imag}
    if no_devices_cost is not None:
        periods["no_devices_cost"] = no_devices_cost
    if verified is None:
        return {"periods": periods}
    network, schedule, sources = study.network, verified.schedule, problem.sources
    voltage = np.array([state.voltage * problem.grid(t).energised for t, state in enumerate(schedule.states)])
    power_mva = np.array([state.power for state in schedule.states]) * problem.base_mva
    vm, va = np.abs(voltage), np.degrees(np.angle(voltage))
    buses = {key: k for key, k in network.bus_index.items() if not network.buses[k].internal}
    internal = {bus.id: k for k, bus in enumerate(network.buses) if bus.internal}
    paths = list(zip(problem.devices, schedule.positions.T, strict=True))
    periods["loss_mw"] = np.array([check.point.flows.real.sum() for check in verified.checks]) * problem.base_mva
    if problem.demand_parts is not None:
        drawn_mva = np.array([check.point.demand.sum() for check in verified.checks]) * problem.base_mva
        periods |= {"load_mw": drawn_mva.real, "load_mvar": drawn_mva.imag}
    periods["cost"] = np.array([check.cost for check in verified.checks]) + problem.switching_costs(schedule.positions)
    return {
        "positions": {device.name: path + device.min_position for device, path in paths},
        "p_mw": dict(zip(sources.names, power_mva.real.T, strict=True)),
        "q_mvar": dict(zip(sources.names, power_mva.imag.T, strict=True)),
        "vm_pu": {key: vm[:, k] for key, k in buses.items()},
        "va_degree": {key: va[:, k] for key, k in buses.items()},
        "vm_setpoint_pu": dict(zip(sources.names, vm[:, sources.bus].T, strict=True)),
        "internal_vm_pu": {key: vm[:, k] for key, k in internal.items()},
        "internal_va_degree": {key: va[:, k] for key, k in internal.items()},
        "periods": periods,
        **_branch_tables(study, verified),
        **_savings_table(problem, schedule),
    }


def _savings_table(problem: Problem, schedule: Schedule) -> dict[str, Columns]:
    """NaN in a period whose state the local optimiser did not find in this run."""
    blank = np.array([np.nan if state.savings is None else 0.0 for state in schedule.states])
    columns: dict[str, Floats] = {}
    for period, state in enumerate(schedule.states):
        for name, (at, slopes) in (state.savings or {}).items():
            if name == POSITION:
                elements: Sequence[str] = [device.name for device in problem.devices]
                is_top = schedule.positions[period, at] == [problem.devices[k].count - 1 for k in at]
                slopes = np.where(np.where(slopes > 0, is_top, schedule.positions[period, at] == 0), slopes, 0.0)
            else:
                elements = problem.limits[name].elements(problem, problem.grid(period))
            for k, slope in zip(at.tolist(), slopes.tolist(), strict=True):
                for end, is_other in (("min", slope >= 0), ("max", slope <= 0)):
                    if not is_other:  # a slope that is not known is NaN at both ends
                        columns.setdefault(f"{name}_{end}:{elements[k]}", blank.copy())[period] = abs(slope)
    return {} if np.isnan(blank).all() else {SAVINGS_TABLE: dict(sorted(columns.items()))}


def _branch_tables(study: Study, verified: Verified) -> dict[str, Columns]:
    entering, at_far_end, loading = branch_flows(study, [check.point for check in verified.checks])
    tables = zip(BRANCH_TABLES, (entering.real, entering.imag, (entering + at_far_end).real, loading), strict=True)
    return {name: dict(zip(study.network.branch_by_id, values.T, strict=True)) for name, values in tables}


def schedule_of(problem: Problem, result: Result) -> Schedule:
    """A result's schedule in the problem's terms. It is not verified against this problem."""
    if result.cost is None:
        raise InputError(Fault("result.json", "", "status", f"is {result.status}, so there is no schedule to use"))
    faults: list[Fault] = []

    def gather(table: str, names: tuple[str, ...], optional: Collection[str] = ()) -> np.ndarray:
        columns = {**result.tables.get(f"internal_{table}", {}), **result.tables.get(table, {})}
        missing = [name for name in names if name not in columns and name not in optional]
        faults.extend(
            Fault("result.json", name, table, "missing; is this the result of this study?") for name in missing
        )
        values = [columns.get(name, np.zeros(len(result.time))) for name in names]
        return np.array(values).reshape(len(names), len(result.time)).T

    buses, sources = problem.grids[0].bus_ids, problem.sources.names
    voltage = gather("vm_pu", buses) * np.exp(1j * np.radians(gather("va_degree", buses)))
    idle = {name for k, name in enumerate(sources) if not problem.sources.running[:, k].any()}
    power = (gather("p_mw", sources, idle) + 1j * gather("q_mvar", sources, idle)) / problem.base_mva
    positions = gather("positions", tuple(device.name for device in problem.devices)).astype(int)
    positions -= np.array([device.min_position for device in problem.devices], int)
    for device, path in zip(problem.devices, positions.T, strict=True):
        if not faults and ((path < 0) | (path >= device.count)).any():
            faults.append(Fault("result.json", device.name, "positions", "outside the range that the study gives"))
    if faults:
        raise InputError(faults)
    return Schedule(positions, tuple(State(v, s) for v, s in zip(voltage, power, strict=True)))
