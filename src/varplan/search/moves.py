"""Whole-number paths that are cheap on the surrogate: rounding, then moves of one device or several at once."""

from math import prod

import numpy as np

from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.search.surrogate import Surrogate
from varplan.switching.paths import best_joint_path, best_path, narrowed


def round_in_turn(problem: Problem, model: Surrogate, positions: Floats, rng: np.random.Generator | None) -> Ints:
    """Rounds one device after another, stiffest first; those still continuous make up for each rounding."""
    devices, periods = problem.devices, problem.period_count
    diagonal = np.arange(len(devices))
    curvature = model.hessian.copy()
    own = curvature[:, diagonal, diagonal]
    # The others do not follow for nothing: their steps cost money too.
    reluctance = np.array([device.cost_per_step for device in devices]) * 2 / periods + 1e-9 * model.big[:, None]
    reluctance = reluctance + 0.01 * own
    stiffness = own.mean(axis=0)
    if rng is not None:
        reluctance, stiffness = reluctance * rng.lognormal(), stiffness * rng.lognormal(sigma=1.5, size=len(devices))
    curvature[:, diagonal, diagonal] += reluctance
    compliance = np.linalg.inv(curvature)
    slope = model.gradient + np.matmul(model.hessian, (positions - model.centre)[:, :, None])[:, :, 0]
    aim, paths = positions.copy(), np.zeros(positions.shape, int)
    for k in np.argsort(-stiffness, kind="stable"):
        give = np.maximum(compliance[:, k, k], 1e-300)
        miss = np.arange(devices[k].count) - aim[:, k, None]
        paths[:, k] = best_path(devices[k], slope[:, k, None] * miss + miss**2 / (2 * give[:, None]))[1]
        follow = compliance[:, :, k] / give[:, None]
        aim += follow * (paths[:, k] - aim[:, k])[:, None]
        compliance -= follow[:, :, None] * compliance[:, None, k, :]
    return paths


def model_cost(problem: Problem, model: Surrogate, paths: Ints) -> float:
    return float(model.costs(paths).sum()) + problem.switching_cost(paths)


def descend(problem: Problem, model: Surrogate, paths: Ints, in_groups: bool = True) -> Ints:
    """Moves single devices, then groups, until the surrogate's cost stops falling."""
    paths = paths.copy()
    _move_singly(problem, model, paths)
    groups = _groups(problem, model, paths) if in_groups else []
    for _ in range(SETTINGS.search.sweeps):
        groups = [group for group in groups if _move_group(problem, model, paths, group)]
        if not groups:
            break
        _move_singly(problem, model, paths)
    return paths


def _move_singly(problem: Problem, model: Surrogate, paths: Ints) -> None:
    devices, periods = problem.devices, np.arange(problem.period_count)
    unmoved = 0
    for turn in range(SETTINGS.search.sweeps * len(devices)):
        k = turn % len(devices)
        costs = model.costs(paths, [k], np.arange(devices[k].count, dtype=float)[:, None])
        now = costs[periods, paths[:, k]].sum() + devices[k].cost_per_step * devices[k].moves(paths[:, k]).sum()
        value, path = best_path(devices[k], costs)
        if value < now - 1e-9 * abs(now):
            paths[:, k], unmoved = path, 0
        unmoved += 1
        if unmoved == len(devices):
            return


def _window(problem: Problem, paths: Ints, k: int) -> range:
    return range(max(paths[:, k].min() - 1, 0), min(paths[:, k].max() + 2, problem.devices[k].count))


def _groups(problem: Problem, model: Surrogate, paths: Ints) -> list[tuple[int, ...]]:
    """Each device with those to which it is most strongly coupled, as many as the search can afford."""
    devices = problem.devices
    hessian = model.hessian.mean(axis=0)
    normals = model.feasibility_cuts[:, :, :-1].reshape(-1, len(devices))
    hessian = np.abs(hessian) + np.abs(normals.T @ normals) * np.diag(hessian).mean() / max(len(normals), 1)
    own = np.sqrt(np.diag(hessian)) + 1e-150
    coupling = hessian / own[:, None] / own
    sizes = [len(_window(problem, paths, k)) for k in range(len(devices))]
    affordable = max(SETTINGS.search.group_states // max(len(devices) // 6, 1) ** 2, 0)
    groups: dict[tuple[int, ...], None] = {}
    for k in range(len(devices)):
        group = [k]
        for other in np.argsort(-coupling[k], kind="stable").tolist():
            fits = prod(sizes[member] for member in group) * sizes[other] <= affordable
            if other != k and sizes[other] > 1 and (fits or (len(group) == 1 and coupling[k, other] > 0.2)):
                group.append(other)
        if len(group) > 1:
            groups[tuple(sorted(group))] = None
    return list(groups)


def _move_group(problem: Problem, model: Surrogate, paths: Ints, group: tuple[int, ...]) -> bool:
    windows = [_window(problem, paths, k) for k in group]
    devices = [narrowed(problem.devices[k], window[0], window[-1]) for k, window in zip(group, windows, strict=True)]
    shape, low = [len(window) for window in windows], np.array([window[0] for window in windows])
    choices = np.indices(shape).reshape(len(group), -1).T + low
    costs = model.costs(paths, group, choices.astype(float)).reshape(-1, *shape)
    current = paths[:, group] - low
    now = costs[(np.arange(len(costs)), *current.T)].sum()
    now += sum(device.cost_per_step * device.moves(path).sum() for device, path in zip(devices, current.T, strict=True))
    value, joint = best_joint_path(devices, costs, SETTINGS.search.group_states_with_limits)
    if not value < now - 1e-9 * abs(now):
        return False
    if not all(device.allows(path) for device, path in zip(devices, joint.T, strict=True)):
        return False
    paths[:, group] = joint + low
    return True
