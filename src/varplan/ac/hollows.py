"""Solving with capabilities that are not convex: over their hulls, then on one straight stretch of each."""

from dataclasses import replace

import numpy as np

from varplan.ac.local_solver import Instance, Iterate, LocalSolver
from varplan.model.problem import State
from varplan.model.settings import SETTINGS

Solved = tuple[Instance, Iterate]


def solve_within_capability(
    solver: LocalSolver, period: int, instance: Instance, start: Iterate | None = None, guess: State | None = None
) -> Solved | None:
    """A local optimum at which no source stands in a hollow of its capability, and the instance that gave it."""
    if (iterate := solver.solve(instance, start, guess)) is None:
        return None
    if not (stretches := _stretches(solver, period, iterate)):
        return instance, iterate
    chosen = {k: options[0] for k, options in stretches.items()}
    best = _solve_on(solver, period, (instance, iterate), chosen)
    for k in list(stretches)[: SETTINGS.local.compared_hollows]:
        for stretch in stretches[k][1:]:
            other = _solve_on(solver, period, (instance, iterate), chosen | {k: stretch})
            if other and (best is None or solver.objective(*other) < solver.objective(*best)):
                best, chosen[k] = other, stretch
    return best


def _stretches(solver: LocalSolver, period: int, iterate: Iterate) -> dict[int, list[tuple[float, float]]]:
    """For each source in a hollow, the three nearest ranges of P between two corners."""
    sources = solver.problem.sources
    if np.isinf(sources.plane_range).all():
        return {}
    state = solver.state(iterate)
    p, q = state.power.real, state.power.imag
    low, high = sources.reactive_range(period, p, np.abs(state.voltage[sources.bus]))
    stretches = {}
    for k in np.flatnonzero(np.maximum(low - q, q - high) > SETTINGS.tolerance.hollow_pu).tolist():
        ends = sources.p_min[period, k], sources.p_max[period, k]
        corners = np.unique(np.clip(sources.plane_range[:, sources.plane_source == k], *ends))
        ranges = np.array([corners[:-1], corners[1:]])
        if nearest := np.argsort(np.abs(np.clip(p[k], *ranges) - p[k]), kind="stable")[:3].tolist():
            stretches[k] = [(ranges[0, n], ranges[1, n]) for n in nearest]
    return stretches


def _solve_on(solver: LocalSolver, period: int, hull: Solved, chosen: dict[int, tuple[float, float]]) -> Solved | None:
    """With these sources on their stretches, and any other that then enters a hollow on its nearest one."""
    sources, form, (instance, start) = solver.problem.sources, solver.form, hull
    instance = replace(instance, x_min=instance.x_min.copy(), x_max=instance.x_max.copy(), g_max=instance.g_max.copy())
    settled: set[int] = set()
    while chosen:
        for k, (left, right) in chosen.items():
            instance.x_min[form.x.place["p"]][k], instance.x_max[form.x.place["p"]][k] = left, right
            rows = (sources.plane_source == k) & (sources.plane_range[0] < right) & (sources.plane_range[1] > left)
            instance.g_max[solver.g.place["reactive_power"]][rows] = sources.plane_limit[period, rows]
        if (iterate := solver.solve(instance, start)) is None:
            return None
        settled.update(chosen)
        chosen = {k: options[0] for k, options in _stretches(solver, period, iterate).items() if k not in settled}
        start = iterate
    return instance, start
