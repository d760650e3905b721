"""When drawn candidates fail: the nearest lawful paths that nothing learnt so far rules out."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.relaxation.certificate import Cut


def nearest_open_paths(problem: Problem, target: Floats, rays: Sequence[Cut], time_limit_s: float) -> Ints | None:
    """Paths near `target` (period x device) on which no ray is positive, or None if none was found.

    Columns: a 0 or 1 for each period, device and position; then the steps of each period and device.
    """
    allowed = problem.allowed
    distance = (np.arange(allowed.shape[2]) - target[:, :, None]) ** 2
    step_costs = np.array([d.cost_per_step for d in problem.devices]) / (
        SETTINGS.iogrm.cost_of_a_step * problem.cost_scale.mean()
    )
    max_move = np.array([device.max_move for device in problem.devices]).T
    solution = milp(
        np.r_[distance.ravel(), np.tile(step_costs, len(target))],
        constraints=[*_switching_rules(problem), *_rays(problem, rays)],
        integrality=np.r_[np.ones(allowed.size), np.zeros(target.size)],
        bounds=Bounds(0, np.r_[allowed.ravel(), max_move.ravel()]),
        options={
            "node_limit": SETTINGS.iogrm.repair_nodes,
            "mip_rel_gap": SETTINGS.iogrm.repair_gap,
            "time_limit": time_limit_s,
        },
    )
    return None if solution.x is None else solution.x[: allowed.size].reshape(allowed.shape).argmax(axis=2)


def exclusion(problem: Problem, period: int, positions: Ints) -> Cut:
    """In the form of a ray, which is positive at these positions alone. It proves nothing."""
    chosen = np.arange(problem.allowed.shape[2]) == positions[:, None]
    return Cut(period, 0.5 - len(positions), chosen.astype(float), is_ray=True)


def _switching_rules(problem: Problem) -> Iterator[LinearConstraint]:
    periods, count, width = problem.allowed.shape
    devices, each = problem.devices, sp.eye_array(periods * count)
    yield LinearConstraint(sp.hstack([sp.kron(each, np.ones((1, width))), 0 * each]), 1, 1)
    counted, before = np.ones(periods * count), np.zeros(periods * count)
    counted[:count] = [device.initial is not None for device in devices]
    before[:count] = [device.initial or 0 for device in devices]
    difference = sp.diags_array(counted) @ (each - sp.eye_array(periods * count, k=-count))
    change = sp.kron(difference, np.arange(width)[None])
    yield LinearConstraint(sp.hstack([change, -each]), ub=before)
    yield LinearConstraint(sp.hstack([change, each]), lb=before)
    totals = sp.hstack([sp.csr_array((count, problem.allowed.size)), *[sp.eye_array(count)] * periods])
    yield LinearConstraint(totals, ub=[device.max_steps for device in devices])


def _rays(problem: Problem, rays: Sequence[Cut]) -> Iterator[LinearConstraint]:
    if not rays:
        return
    periods, count, width = problem.allowed.shape
    tables = np.array([ray.by_position for ray in rays])
    least = tables.min(axis=2, keepdims=True)  # a device has one position, so this part is a constant
    rows = (tables - least).reshape(len(rays), -1)
    limit = -least.sum(axis=(1, 2)) - [ray.constant for ray in rays]
    scale = np.maximum(rows.max(axis=1), 1e-12)
    columns = np.array([ray.period for ray in rays])[:, None] * count * width + np.arange(count * width)
    entries = (rows / scale[:, None]).ravel(), columns.ravel(), count * width * np.arange(len(rays) + 1)
    yield LinearConstraint(sp.csr_array(entries, shape=(len(rays), periods * count * (width + 1))), ub=limit / scale)
