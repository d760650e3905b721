"""The dynamic programs over the day, and the quadratic program that prices it, against enumeration and SLSQP."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from varplan.model.problem import Device
from varplan.search.coupling import couple_periods
from varplan.switching.paths import best_joint_path, best_path, reachable

PERIODS = 4


def random_device(rng, count):
    return Device(
        name="device",
        kind="capacitor",
        elements=(),
        min_position=0,
        initial=int(rng.integers(count)) if rng.random() < 0.7 else None,
        rest=0,
        cost_per_step=float(rng.choice([0.0, 0.3])),
        max_steps=rng.choice([0, 1, 2, 3, np.inf]),
        allowed=rng.random((PERIODS, count)) < 0.9,
        max_move=rng.choice([0, 1, np.inf, np.inf], PERIODS),
    )


def lawful_paths(device):
    """Each with its switching cost."""
    for path in product(range(device.count), repeat=PERIODS):
        steps = np.abs(np.diff([path[0] if device.initial is None else device.initial, *path]))
        is_open = device.allowed[range(PERIODS), path].all()
        if is_open and steps.sum() <= device.max_steps and (steps <= device.max_move).all():
            yield path, device.cost_per_step * steps.sum()


@pytest.mark.parametrize("seed", range(60))
def test_one_device(seed):
    rng = np.random.default_rng(seed)
    device, cost = random_device(rng, 4), rng.normal(size=(PERIODS, 4))
    totals = {path: switching + cost[range(PERIODS), path].sum() for path, switching in lawful_paths(device)}
    value, path = best_path(device, cost)
    assert value == pytest.approx(min(totals.values(), default=np.inf))
    assert not totals or totals[tuple(path)] == pytest.approx(value)
    assert set(zip(*np.nonzero(reachable(device)), strict=True)) == {at for path in totals for at in enumerate(path)}


@pytest.mark.parametrize("seed", range(60))
def test_several_devices(seed):
    rng = np.random.default_rng(seed)
    devices = [random_device(rng, count) for count in (3, 2, 3)]
    cost = np.where(rng.random((PERIODS, 3, 2, 3)) < 0.1, np.inf, rng.normal(size=(PERIODS, 3, 2, 3)))
    totals = {}
    for choice in product(*(list(lawful_paths(device)) for device in devices)):
        paths, switching = zip(*choice, strict=True)
        totals[paths] = sum(switching) + cost[(range(PERIODS), *paths)].sum()
    least = min(totals.values(), default=np.inf)
    value, paths = best_joint_path(devices, cost, max_states=10**6)
    assert value == pytest.approx(least)
    assert least == np.inf or totals[tuple(map(tuple, paths.T))] == pytest.approx(value)
    step_prices = rng.uniform(0, 1, 3)
    assert best_joint_path(devices, cost, 10**6, step_prices)[0] == pytest.approx(least)
    assert all(best_joint_path(devices, cost, states, step_prices)[0] <= least + 1e-12 for states in (1, 60))


@pytest.mark.parametrize("seed", range(5))
def test_tying_the_periods(seed):
    rng = np.random.default_rng(seed)
    is_open, unlimited = np.ones((PERIODS, 6), bool), np.full(PERIODS, np.inf)
    devices = [Device("d", "capacitor", (), 0, 2, 2, 0.3, limit, is_open, unlimited) for limit in (2, np.inf)]
    problem = SimpleNamespace(devices=devices, allowed=np.stack([is_open] * 2, axis=1), cost_scale=np.array([100.0]))
    roots, aims = rng.normal(size=(PERIODS, 2, 2)), rng.uniform(-1, 6, (PERIODS, 2))
    hessians = roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(2)
    slopes, limit_rows = -np.einsum("tab,tb->ta", hessians, aims), rng.normal(size=(PERIODS, 3, 3))

    def cost(u):
        beyond = np.maximum(np.einsum("thd,td->th", limit_rows, np.c_[u, np.ones(PERIODS)]), 0)
        return np.einsum("ta,tab,tb->", u, hessians, u) / 2 + (slopes * u).sum() + (beyond**2).sum() / 2

    def positions_of(x):
        up, down = x.reshape(2, PERIODS, 2)
        return 2 + np.cumsum(up - down, axis=0)

    def room(x):
        return np.r_[positions_of(x).ravel(), 5 - positions_of(x).ravel(), 2 - x[::2].sum()]

    limits = {"bounds": [(0, None)] * 4 * PERIODS, "constraints": {"type": "ineq", "fun": room}}
    known = minimize(lambda x: cost(positions_of(x)) + 0.3 * x.sum(), np.zeros(4 * PERIODS), tol=1e-12, **limits)
    positions = couple_periods(problem, hessians, slopes, limit_rows).positions
    assert positions == pytest.approx(positions_of(known.x), abs=5e-3)
