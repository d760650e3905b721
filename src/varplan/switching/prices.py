"""Prices on positions that a device's path can earn back, and so that cost the day's bound nothing."""

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.problem import Problem


def position_prices(problem: Problem, slopes: Floats, positions: Floats, step_prices: Floats) -> Floats:
    """Period x device x position, from `slopes` a step along the continuous `positions`; both are period x device.

    Beyond the range of those, each step costs more, by as much as leaves no excursion worth its switching. Without
    that, a relaxation could mix the two ends of a tap's range at the price of its middle.
    """
    position = np.arange(problem.allowed.shape[2])
    prices = slopes[:, :, None] * position
    first, last = np.triu_indices(problem.period_count + 1, 1)
    for k, device in enumerate(problem.devices):
        visited = np.r_[positions[:, k], () if device.initial is None else device.initial]
        moves = (last < problem.period_count) + ((first > 0) | (device.initial is not None)).astype(int)
        earned = np.r_[0.0, np.cumsum(slopes[:, k])]
        for sign, end in ((1, np.ceil(visited.max() - 0.01)), (-1, np.floor(visited.min() + 0.01))):
            spare = (device.cost_per_step + step_prices[k]) * moves - sign * (earned[last] - earned[first])
            prices[:, k] += max((spare / (last - first)).min(), 0.0) * np.maximum(sign * (position - end), 0.0)
    return prices
