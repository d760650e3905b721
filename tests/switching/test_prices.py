"""Prices on positions, against each device's cheapest path."""

from dataclasses import replace

import numpy as np
import pytest
from support.operations import example, forecast_of

from varplan.model.build import build_problem
from varplan.switching.paths import best_path
from varplan.switching.prices import position_prices


@pytest.mark.parametrize("seed", range(5))
def test_prices_rise_beyond_the_path_by_no_more_than_it_can_earn_back(seed):
    problem, rng = (
        build_problem(example("case9", forecast_of([0.8] * 12, wind=[0.3] * 12, pv=[0.5] * 12))),
        np.random.default_rng(seed),
    )
    devices = tuple(replace(device, max_steps=np.inf, cost_per_step=2.0) for device in problem.devices)
    slopes = rng.normal(0, 0.05, (problem.period_count, len(devices)))
    linear = slopes[:, :, None] * np.arange(problem.allowed.shape[2])
    values, paths = zip(*(best_path(device, -linear[:, k]) for k, device in enumerate(devices)), strict=True)
    prices = position_prices(
        replace(problem, devices=devices), slopes, np.array(paths, float).T, np.zeros(len(devices))
    )
    assert (prices >= linear).all() and (prices - linear).max() > 0.1
    assert [best_path(device, -prices[:, k])[0] for k, device in enumerate(devices)] == pytest.approx(values)
