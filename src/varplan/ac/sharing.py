"""Sources on one bus may divide its reactive power in any way. One rule keeps their setpoints steady over the day."""

import numpy as np

from varplan.model.problem import Problem, State

_UNLIMITED_PU = 1e4


def share_reactive_power(problem: Problem, period: int, state: State) -> State:
    """Each source goes the same fraction of the way from idle to its limit. Those with more than a box stay.

    Sources that a band or a price tells apart do not share.
    """
    sources = problem.sources
    is_curved = np.isfinite(sources.s_max) & (sources.p_min[period] < sources.p_max[period])
    is_curved[sources.plane_source] = True
    plain = np.flatnonzero(~is_curved)
    group, q = (sources.bus + len(state.voltage) * problem.source_roles)[plain], state.power.imag[plain]
    if np.bincount(group).max(initial=0) < 2:
        return state
    low, high = np.clip([sources.q_min[period, plain], sources.q_max[period, plain]], -_UNLIMITED_PU, _UNLIMITED_PU)
    idle = np.clip(0.0, low, high)
    needed = np.bincount(group, q - idle)[group]
    room = np.where(needed > 0, high - idle, idle - low)
    total = np.bincount(group, room)[group]
    power = state.power.copy()
    power.imag[plain] = np.where(total > 0, idle + needed * room / np.where(total > 0, total, 1.0), q)
    return State(state.voltage, power)
