"""What easing each limit that binds would save, from the local optimiser's multipliers.

A multiplier is the slope of the period's least cost in its limit, with taps and banks where they are. It costs no
solve, but holds only until another limit binds.
"""

import numpy as np

from varplan.ac.local_solver import Instance, Iterate, LocalSolver
from varplan.ac.verify import PeriodCheck
from varplan.model.arrays import Floats
from varplan.model.limits import Curtailment, ExchangeBand
from varplan.model.problem import POSITION, Savings


def limit_savings(
    solver: LocalSolver, instance: Instance, iterate: Iterate, scale: float, check: PeriodCheck
) -> Savings:
    """The solver saw costs times `scale`."""
    x, grid = solver.form.x, solver.grid
    # What a slack or a move would gain, were it free: its price, less the multiplier that keeps it at zero.
    gains = iterate.bound_multipliers.copy()
    prices = instance.parameters[solver.form.parameters.place["linear"]]
    gains[x.place["up"].start :][: len(prices)] += prices
    savings = {}
    for name, reading in check.readings.items():
        is_reached = np.minimum(reading.value - reading.low, reading.high - reading.value) < reading.near
        if name == "voltage":
            is_reached[[tap.at for tap in grid.voltage_taps]] = True
        if len(at := np.flatnonzero(is_reached)):
            slopes = _slopes(name, solver, iterate, check)
            if len(soft := solver.form.slacked.get(name, ())):
                slopes[soft] = gains[x.place[f"{name}_up"]]
            if name == "active_power" and (term := solver.problem.cost_term(Curtailment)):
                # More power available is also more to pay for if it is curtailed.
                paid = -scale * term.price(solver.problem, check.point.period)[1:]
                slopes[term.at] -= np.clip(slopes[term.at], 0.0, paid)
            savings[name] = at, slopes[at] / np.broadcast_to(reading.to_unit, len(slopes))[at] / scale
    can_rise, can_fall = (instance.x_max[x.place[way]] > 0 for way in ("up", "down"))
    at = np.flatnonzero(can_rise != can_fall)
    savings[POSITION] = at, np.where(can_rise, gains[x.place["up"]], -gains[x.place["down"]])[at] / scale
    return savings


def _slopes(name: str, solver: LocalSolver, iterate: Iterate, check: PeriodCheck) -> Floats:
    """By element, the gain of 1 p.u. more at a hard limit. Each case follows its function in `constraints.py`."""
    grid, sources, reading = solver.grid, solver.problem.sources, check.readings[name]
    count, rows = len(reading.value), iterate.multipliers[solver.g.place.get(name, slice(0))]

    def bounds(variable: str) -> Floats:
        return iterate.bound_multipliers[solver.form.x.place[variable]].copy()

    def summed(elements: np.ndarray, values: Floats) -> Floats:
        return np.bincount(elements, values, count).astype(float)

    match name:
        case "voltage":
            tapped = np.array([tap.at for tap in grid.voltage_taps], int)
            return bounds("vm") + summed(tapped, iterate.multipliers[solver.g.place["tap_voltage"]])
        case "rating":
            rated = np.flatnonzero(np.isfinite(grid.rating.ravel()))
            allowed = check.point.allowed_flows.ravel()[rated]
            return summed(rated % count, 2 * rows * allowed / grid.rating.ravel()[rated] ** 2)
        case "angle":
            return summed(np.flatnonzero(np.isfinite(grid.angle_min) | np.isfinite(grid.angle_max)), rows)
        case "reactive_power":
            return bounds("q") + summed(sources.plane_source, rows * sources.planes[:, 1])
        case "reserve":
            return -rows[-count:]
        case "active_power":
            return bounds("p")
        case "apparent_power":
            return summed(sources.on_circle, 2 * rows / sources.s_max[sources.on_circle])
    if isinstance(band := solver.problem.limits[name], ExchangeBand):
        return summed(np.r_[:count, np.flatnonzero(band.slopes.any(axis=0))], rows)
    return rows.copy() if len(rows) == count else np.full(count, np.nan)
