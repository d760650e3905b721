"""One period with limits that give way at a price, or with power added at its buses. It has a solution when
the period itself has none, and what gave way is the change that would help.
"""

from dataclasses import dataclass

import numpy as np

from varplan.ac.circuit import circuit_at
from varplan.ac.hollows import solve_within_capability
from varplan.ac.ipopt import Instance, Ipopt, Iterate
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import SOFT_RANGE_PU, Problem, State
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Workspace

LIMIT_KINDS = ("rating", "angle", "vm_max", "vm_min")
POWER_KINDS = ("active_missing", "active_excess", "reactive_missing", "reactive_excess")

# 0.01 p.u. of voltage weighs as much as 10% of a rating, or 0.05 radians.
PRICES = {"rating": 1.0, "angle": 2.0, "vm_max": 10.0, "vm_min": 10.0}

Excess = dict[str, dict[int, float]]  # kind -> bus or branch -> p.u., radians, or share of the rating


@dataclass(frozen=True, eq=False)
class Trial:
    """The least priced `infeasibility` at whole `positions`, and its `slope` a step. No `excess` means feasible."""

    positions: Ints
    infeasibility: float
    slope: Floats
    excess: Excess
    state: State | None  # kept only where it is feasible

    @property
    def needs_power(self) -> bool:
        return any(kind in self.excess for kind in POWER_KINDS)


@dataclass(frozen=True, eq=False)
class Attempt:
    """With `power_prices`, (active, reactive) x bus, every limit holds and only power may be added."""

    period: int
    positions: Ints
    power_prices: Floats | None = None


def try_positions(workspace: Workspace[Problem], attempt: Attempt) -> Trial | None:
    ipopt = _ipopt(workspace, attempt.period)
    prices = _prices(ipopt, attempt)
    if (solved := solve_within_capability(ipopt, attempt.period, _instance(ipopt, attempt, prices))) is None:
        return None
    iterate = solved[1]
    excess = _excess(ipopt, attempt.positions, iterate)
    slope = -iterate.bound_multipliers[ipopt.form.x.place["up"]]
    infeasibility, state = (
        (max(_infeasibility(prices, iterate), SETTINGS.tolerance.verified_pu), None)
        if excess
        else (0.0, ipopt.state(iterate))
    )
    return Trial(attempt.positions, infeasibility, slope, excess, state)


def best_continuous(workspace: Workspace[Problem], attempt: Attempt) -> tuple[Floats, float] | None:
    """Continuous positions with the least infeasibility, and that infeasibility. Ipopt ends in the middle of all that have it."""
    ipopt, near = _ipopt(workspace, attempt.period), attempt.positions
    prices, up = _prices(ipopt, attempt), ipopt.form.x.place["up"]
    instance = _instance(ipopt, attempt, prices)
    instance.x_min[up], instance.x_max[up] = -near, [device.count - 1 for device in ipopt.problem.devices] - near
    if (iterate := ipopt.solve(instance)) is None:
        return None
    is_infeasible = (iterate.x[prices > 0] > 10 * SETTINGS.tolerance.verified_pu).any()
    return near + iterate.x[up], _infeasibility(prices, iterate) if is_infeasible else 0.0


def curing_prices(problem: Problem, excess: Excess) -> Floats:
    """Power prices for an Attempt: MW is the natural cure for a flow, and Mvar for a voltage."""
    is_flow = "rating" in excess or "angle" in excess
    return np.outer((1.0, 2.0) if is_flow else (10.0, 1.0), np.ones(problem.grids[0].bus_count))


def _infeasibility(prices: Floats, iterate: Iterate) -> float:
    """Without the noise in unused slacks, which their high prices would magnify."""
    return float(prices @ np.where(iterate.x > SETTINGS.tolerance.verified_pu / 10, iterate.x, 0.0))


def _ipopt(workspace: Workspace[Problem], period: int) -> Ipopt:
    workspace.clock.check()
    index = int(workspace.model.grid_index[period])
    return workspace.cached(("eased ipopt", index), lambda: Ipopt(workspace.model, index, eased=True))


def carried(problem: Problem) -> Floats:
    """By period, the demand or the generation that must run, whichever is more."""
    scheduled = np.abs(np.clip(0.0, problem.sources.p_min, problem.sources.p_max)).sum(axis=1)
    return np.maximum(np.abs(problem.demand).sum(axis=1), scheduled)


def _average_load(problem: Problem) -> float:
    return float(carried(problem).mean() / problem.grids[0].bus_count) or 1.0


def _prices(ipopt: Ipopt, attempt: Attempt) -> Floats:
    """By variable. A slack without a price stays shut, as at a bus whose voltage is fixed."""
    grid, sources, form, period = ipopt.grid, ipopt.problem.sources, ipopt.form, attempt.period
    if attempt.power_prices is not None:
        active, reactive = (attempt.power_prices * ~grid.internal)[:, form.live] / _average_load(ipopt.problem)
        generating = np.isin(form.live, sources.bus[sources.p_min[period] > 0])
        curtailed = active * np.where(generating, 1.0, SETTINGS.diagnosis.no_generation_weight)
        return form.x.values(active_up=active, active_down=curtailed, reactive_up=reactive, reactive_down=reactive)
    voltage = np.where((grid.vm_min < grid.vm_max) & ~grid.internal, PRICES["vm_max"], 0.0)
    regulating = sources.regulates_voltage[period] & (sources.q_min[period] < sources.q_max[period])
    tapped = [tap.at for tap in grid.taps]
    voltage[np.r_[sources.bus[regulating], grid.from_bus[tapped], grid.to_bus[tapped]]] *= (
        SETTINGS.diagnosis.controlled_weight
    )
    power = SETTINGS.diagnosis.power_weight * ~grid.internal[form.live] / _average_load(ipopt.problem)
    return form.x.values(
        voltage_up=voltage[form.banded],
        voltage_down=voltage[form.banded],
        rating_up=PRICES["rating"],
        angle_up=PRICES["angle"],
        angle_down=PRICES["angle"],
        **dict.fromkeys(("active_up", "active_down", "reactive_up", "reactive_down"), power),
    )


def _instance(ipopt: Ipopt, attempt: Attempt, prices: Floats) -> Instance:
    form, grid, target = ipopt.form, ipopt.grid, attempt.positions.astype(float)
    instance = ipopt.instance(attempt.period, target, 0.0, prices, np.zeros(len(target)))
    instance.x_max[prices > 0] = np.inf
    # The hard limits move from the voltages to their rows. Soft limits have already given all that they may.
    band = form.banded[(grid.vm_min < grid.vm_max)[form.banded]]
    instance.x_min[form.x.place["vm"]][band] = np.maximum(grid.soft_vm_min[band] - SOFT_RANGE_PU, 0.0)
    instance.x_max[form.x.place["vm"]][band] = grid.soft_vm_max[band] + SOFT_RANGE_PU
    is_band = np.isin(form.banded, band)
    instance.g_min[form.g.place["voltage"]] = np.where(is_band, grid.vm_min[form.banded], -np.inf)
    instance.g_max[form.g.place["voltage"]] = np.where(is_band, grid.vm_max[form.banded], np.inf)
    return instance


def _excess(ipopt: Ipopt, positions: Ints, iterate: Iterate) -> Excess:
    """Limits are measured on the state, since an interior-point solver leaves a little in every slack."""
    grid, form, voltage = ipopt.grid, ipopt.form, ipopt.state(iterate).voltage
    vm = np.where(grid.energised, np.abs(voltage), 1.0)
    angle = np.angle(voltage[grid.from_bus] * voltage[grid.to_bus].conj())
    circuit = circuit_at(grid, positions)
    is_overloaded = circuit.overloads(voltage) - grid.overload_range > SETTINGS.tolerance.verified_pu
    amounts = {
        "rating": np.where(is_overloaded, circuit.loads_on_ratings(voltage) / grid.rating - 1, 0.0).max(axis=0),
        "angle": np.maximum(grid.angle_min - angle, angle - grid.angle_max),
        "vm_max": vm - grid.vm_max,
        "vm_min": grid.vm_min - vm,
    }
    for name in ("active", "reactive"):
        added = np.zeros(grid.bus_count)
        added[form.live] = iterate.x[form.x.place[f"{name}_up"]] - iterate.x[form.x.place[f"{name}_down"]]
        amounts[f"{name}_missing"], amounts[f"{name}_excess"] = added, -added
    return {
        kind: {int(k): float(values[k]) for k in np.flatnonzero(values > SETTINGS.tolerance.verified_pu)}
        for kind, values in amounts.items()
        if (values > SETTINGS.tolerance.verified_pu).any()
    }
