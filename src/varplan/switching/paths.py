"""The cheapest way through the day for one device or several, under every switching rule. Both are exact."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from math import prod

import numpy as np

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import Device, Problem

_FEW_STATES = 100  # joint positions, up to which a table of all moves is quicker than one device's moves at a time


def best_path(device: Device, cost: Floats) -> tuple[float, Ints]:
    """Least `cost` (period x position) plus switching cost, and its path. Infinite if the rules allow none."""
    cost = np.where(device.allowed, cost[:, : device.count], np.inf)
    value, paths = _paths_among_few([device], cost)
    path = paths[:, 0]
    if np.isfinite(value) and device.moves(path).sum() > device.max_steps:
        return _path_within(device, cost, int(device.max_steps))
    return value, path


@lru_cache(maxsize=256)
def _moves(count: int, budget: int) -> tuple[Ints, Ints]:
    """Steps between positions, and where in the flat position x budget table each move comes from."""
    position = np.arange(count)
    steps = np.abs(position[:, None] - position)
    left = np.arange(budget + 1) - steps[:, :, None]
    return steps, np.where(left >= 0, position[:, None, None] * (budget + 1) + left, count * (budget + 1))


def _path_within(device: Device, cost: Floats, budget: int) -> tuple[float, Ints]:
    periods, count = cost.shape
    steps, origin = _moves(count, budget)
    depth = origin.shape[2]
    move_cost = {
        limit: np.where(steps <= limit, device.cost_per_step * steps, np.inf)[:, :, None]
        for limit in set(device.max_move.tolist())
    }
    move_costs = [move_cost[limit] for limit in device.max_move.tolist()]
    # values[t] is the least cost before period t, by position and steps used at most; its last entry is a failure.
    values = np.full((periods + 1, count * depth + 1), np.inf)
    tables = values[:, :-1].reshape(periods + 1, count, depth)
    tables[0, slice(None) if device.initial is None else device.initial] = 0.0
    for t in range(periods):
        np.add((values[t][origin] + move_costs[t]).min(axis=0), cost[t, :, None], out=tables[t + 1])
    position, used = int(tables[-1, :, -1].argmin()), depth - 1
    total, path = float(tables[-1, position, -1]), np.zeros(periods, int)
    for t in reversed(range(periods if total < np.inf else 0)):
        path[t] = position
        sources = origin[:, position, used]
        position, used = divmod(int(sources[(values[t][sources] + move_costs[t][:, position, 0]).argmin()]), depth)
    return total, path


@lru_cache(maxsize=1024)
def _transitions(rules: tuple[tuple[int, float, float], ...]) -> Floats:
    """To x from, among joint positions. Each device has its count, its cost a step and its longest move."""
    costs = np.zeros((1, 1))
    for count, cost_per_step, max_move in rules:
        steps = np.abs(np.arange(count)[:, None] - np.arange(count))
        own = np.where(steps <= max_move, cost_per_step * steps, np.inf)
        costs = (costs[:, None, :, None] + own[:, None]).reshape(len(costs) * count, -1)
    return costs


def _paths_among_few(devices: Sequence[Device], cost: Floats) -> tuple[float, Ints]:
    """Without limits on steps, by the whole table of moves. `cost` is infinite at positions that are not allowed."""
    shape, cost = cost.shape[1:], cost.reshape(len(cost), -1)
    value, states = cost[0].copy(), np.arange(cost.shape[1])
    for device, positions in zip(devices, np.unravel_index(states, shape), strict=True):
        if device.initial is not None:
            steps = np.abs(positions - device.initial)
            value += np.where(steps <= device.max_move[0], device.cost_per_step * steps, np.inf)
    origins, costs, before = [], [device.cost_per_step for device in devices], None
    for row, max_moves in zip(cost[1:], zip(*(d.max_move[1:].tolist() for d in devices), strict=True), strict=True):
        if max_moves != before:
            moves, before = _transitions(tuple(zip(shape, costs, max_moves, strict=True))), max_moves
        totals = moves + value
        origins.append(totals.argmin(axis=1))
        value = totals[states, origins[-1]] + row
    path = [value.argmin()]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return float(value[path[0]]), np.array(np.unravel_index(path[::-1], shape)).T


def reachable(device: Device) -> Bools:
    """Period x position: whether some path that keeps every rule passes through."""
    position = np.arange(device.count)
    steps = np.abs(position[:, None] - position)
    closed = np.where(device.allowed, 0.0, np.inf)
    moves = [np.where(steps <= limit, steps, np.inf) for limit in device.max_move]
    before, after = closed.copy(), np.zeros(closed.shape)
    before[0] += 0.0 if device.initial is None else moves[0][device.initial]
    for t in range(1, len(closed)):
        before[t] += (before[t - 1] + moves[t]).min(axis=1)
        after[-t - 1] = (after[-t] + closed[-t] + moves[-t]).min(axis=1)
    return np.isfinite(before + after) & (before + after <= device.max_steps)


def reachable_positions(problem: Problem) -> Bools:
    """Period x device x position."""
    allowed = np.zeros_like(problem.allowed)
    for k, device in enumerate(problem.devices):
        allowed[:, k, : device.count] = reachable(device)
    return allowed


def narrowed(device: Device, low: int, high: int) -> Device:
    """The device kept to positions low..high, renumbered from 0; its initial position may then lie outside."""
    initial = None if device.initial is None else device.initial - low
    return replace(device, allowed=device.allowed[:, low : high + 1], initial=initial)


def best_joint_path(
    devices: Sequence[Device], cost: Floats, max_states: int, step_prices: Floats | None = None
) -> tuple[float, Ints]:
    """Likewise for `cost` of period x position of each device; the path is period x device.

    A limit on steps enters the state once it makes a difference, and only while the states stay within `max_states`.
    Until then each step beyond it costs the device's `step_prices`, and each step short of it earns as much.
    So the value is always a lower bound, but the path may break a limit that did not fit.
    """
    limits = np.array([device.max_steps for device in devices], float)
    prices = np.where(np.isfinite(limits), 0.0 if step_prices is None else np.maximum(step_prices, 0.0), 0.0)
    counted: list[int] = []
    while True:
        priced = [replace(d, cost_per_step=d.cost_per_step + price) for d, price in zip(devices, prices, strict=True)]
        value, path = _joint_path_within(priced, cost, counted)
        value -= prices @ np.where(prices > 0, limits, 0.0)
        spare = limits - [device.moves(path[:, k]).sum() for k, device in enumerate(devices)]
        states = prod(cost.shape[1:]) * prod(int(limits[k]) + 1 for k in counted)
        fits = states * (limits + 1) <= max_states
        matters = np.flatnonzero(fits & ((spare < 0) | ((spare > 0) & (prices > 0))))
        if not len(matters) or value == np.inf:
            return float(value), path
        counted.append(int(matters[0]))
        prices[matters[0]] = 0.0


def _along(axis: int, dimensions: int, values: np.ndarray) -> np.ndarray:
    return values.reshape([-1 if k == axis else 1 for k in range(dimensions)])


def _joint_path_within(devices: Sequence[Device], cost: Floats, counted: list[int]) -> tuple[float, Ints]:
    periods, count = len(cost), len(devices)
    budgets = [int(devices[k].max_steps) for k in counted]
    dimensions = count + len(counted)
    if not counted and cost[0].size <= _FEW_STATES:
        for k, device in enumerate(devices):
            cost = np.where(np.expand_dims(device.allowed, [a + 1 for a in range(count) if a != k]), cost, np.inf)
        return _paths_among_few(devices, cost)
    budget_axis = {k: count + rank for rank, k in enumerate(counted)}
    value: Floats = np.zeros((*cost.shape[1:], *(budget + 1 for budget in budgets)))
    values = []
    for t in range(periods):
        for k, device in enumerate(devices):
            if t > 0:
                value = _after_move(value, k, budget_axis.get(k), device.cost_per_step, device.max_move[t])
            elif device.initial is not None:
                steps = _along(k, dimensions, np.abs(np.arange(device.count) - device.initial))
                room = _along(budget_axis[k], dimensions, np.arange(device.max_steps + 1)) if k in counted else np.inf
                value += np.where(steps <= np.minimum(device.max_move[0], room), device.cost_per_step * steps, np.inf)
            if not device.allowed[t].all():
                value = value + _along(k, dimensions, np.where(device.allowed[t], 0.0, np.inf))
        value = value + cost[t].reshape(*cost.shape[1:], *[1] * len(counted))
        values.append(value)

    path, left = np.zeros((periods, count), int), list(budgets)
    last = values[-1][(..., *left)]
    path[-1], total = np.unravel_index(last.argmin(), last.shape), float(last.min())
    grids = np.ogrid[tuple(slice(size) for size in last.shape)]
    for t in reversed(range(1, periods if total < np.inf else 0)):
        away = [np.abs(grids[k] - path[t, k]) for k in range(count)]
        most = [min(d.max_move[t], left[counted.index(k)] if k in counted else np.inf) for k, d in enumerate(devices)]
        moving = (np.where(away[k] <= most[k], d.cost_per_step * away[k], np.inf) for k, d in enumerate(devices))
        before = [np.maximum(remaining - away[k], 0) for k, remaining in zip(counted, left, strict=True)]
        previous = reduce(np.add, moving) + (values[t - 1][(*grids, *before)] if counted else values[t - 1])
        path[t - 1] = np.unravel_index(previous.argmin(), previous.shape)
        left = [remaining - abs(path[t, k] - path[t - 1, k]) for k, remaining in zip(counted, left, strict=True)]
    return total, path


def _after_move(value: Floats, axis: int, budget_axis: int | None, cost_per_step: float, max_move: float) -> Floats:
    """The least cost of each state once the device on `axis` has had its move."""
    moved = value.copy()
    axes = [axis] if budget_axis is None else [axis, budget_axis]
    order = [*axes, *(k for k in range(value.ndim) if k not in axes)]
    source, target = value.transpose(order), moved.transpose(order)
    count = len(source)
    if max_move >= count - 1:  # one sweep each way carries a move of any length
        later, earlier = (slice(None), slice(None)) if budget_axis is None else (slice(1, None), slice(-1))
        source = target = target if target.ndim > 1 else target[:, None]
        for here, there in [(p, p - 1) for p in range(1, count)] + [(p - 1, p) for p in range(count - 1, 0, -1)]:
            np.minimum(target[here, later], source[there, earlier] + cost_per_step, out=target[here, later])
        return moved
    for step in range(1, int(max_move) + 1):
        used, unused = ((), ()) if budget_axis is None else ((slice(step, None),), (slice(-step),))
        for into, out_of in ((slice(step, None), slice(-step)), (slice(-step), slice(step, None))):
            reached = target[(into, *used)]
            np.minimum(reached, source[(out_of, *unused)] + cost_per_step * step, out=reached)
    return moved
