"""The limits that a replayed period breaks, in the user's names and units."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from varplan.ac.circuit import circuit_at
from varplan.ac.verify import PeriodCheck
from varplan.model.arrays import Floats, Ints
from varplan.model.grids import build_grid
from varplan.model.limited import limited_network
from varplan.model.problem import Problem, State
from varplan.model.settings import SETTINGS
from varplan.model.study import Study

UNITS = {
    "vm_max": "p.u.",
    "vm_min": "p.u.",
    "rating": "%",
    "angle": "degree",
    "active_power": "MW",
    "reactive_power": "Mvar",
    "apparent_power": "MVA",
    "unserved_load": "MVA",
}


def with_operating_limits(study: Study, problem: Problem) -> Problem:
    """A voltage that a tap sets is a setpoint, not a limit: it may drift within the tap's range or the bus's limits."""
    if not any(grid.voltage_taps for grid in problem.grids):
        return problem
    own = build_grid(limited_network(study), range(len(study.network.buses)), study.limits)
    grids = []
    for grid in problem.grids:
        low, high, at = grid.soft_vm_min.copy(), grid.soft_vm_max.copy(), [tap.at for tap in grid.voltage_taps]
        low[at], high[at] = np.minimum(low, own.soft_vm_min)[at], np.maximum(high, own.soft_vm_max)[at]
        grids.append(replace(grid, soft_vm_min=low, soft_vm_max=high))
    return replace(problem, grids=tuple(grids))


def breaches(
    problem: Problem, period: int, positions: Ints, state: State, checked: PeriodCheck
) -> Iterator[tuple[str, str, float]]:
    """Kind, element and amount."""
    grid, sources, excess, base = problem.grid(period), problem.sources, checked.excess, problem.base_mva
    families: list[tuple[str, Sequence[str], Floats, float]] = [
        ("vm_max", grid.bus_ids, checked.soft_violation, 1.0),
        ("vm_min", grid.bus_ids, -checked.soft_violation, 1.0),
        ("angle", grid.branch_ids, excess["angle"], 180 / np.pi),
        ("active_power", sources.names, excess["active_power"], base),
        ("reactive_power", sources.names, excess["reactive_power"], base),
        ("apparent_power", sources.names, excess["apparent_power"], base),
        ("unserved_load", grid.bus_ids, excess["balance"] * ~grid.energised, base),
    ]
    for kind, names, amounts_pu, to_unit in families:
        for k in np.flatnonzero(amounts_pu > SETTINGS.tolerance.replayed_pu):
            yield kind, names[int(k)], float(amounts_pu[k] * to_unit)
    if len(overloaded := np.flatnonzero(checked.overload > SETTINGS.tolerance.replayed_pu)):
        loading = (circuit_at(grid, positions).loads_on_ratings(state.voltage) / grid.rating).max(axis=0)
        for k in overloaded:
            yield "rating", grid.branch_ids[k], float(100 * (loading[k] - 1))
