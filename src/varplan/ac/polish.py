"""A last Newton power flow that takes solver noise out of an operating point."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from varplan.ac.circuit import circuit_at, operating_point
from varplan.ac.powerflow import newton
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem, State
from varplan.model.settings import SETTINGS


def polish(problem: Problem, period: int, positions: Ints, state: State) -> State:
    """The least change of voltages and source outputs that balances every bus. Nothing leaves its bounds.

    It optimises nothing, and its answer still has to pass the check.
    """
    grid, sources = problem.grid(period), problem.sources
    circuit, n, m = circuit_at(grid, positions, problem.parts_in(period)), grid.bus_count, len(sources)
    vm_min, vm_max = grid.vm_min.copy(), grid.vm_max.copy()
    for tap in grid.voltage_taps:
        vm_min[tap.at] = vm_max[tap.at] = tap.values[positions[tap.device]]
    held = ~grid.energised
    held[grid.references] = True
    low = np.r_[np.where(held, grid.start_angle, -np.inf), vm_min, sources.p_min[period], sources.q_min[period]]
    high = np.r_[np.where(held, grid.start_angle, np.inf), vm_max, sources.p_max[period], sources.q_max[period]]
    x = np.clip(np.r_[np.angle(state.voltage), np.abs(state.voltage), state.power.real, state.power.imag], low, high)
    at_bus = sp.csr_array((np.ones(m), (sources.bus, np.arange(m))), shape=(n, m))
    # Sources with a curved, slanted or joint limit may sit on it, so they move last.
    curved = np.isfinite(sources.s_max) | np.isin(np.arange(m), sources.plane_source) | (problem.source_roles > 0)
    freedom = np.r_[np.ones(2 * n), np.tile(np.where(curved, 1e-3, 1.0), 2)] * (low < high)

    by_source = sp.block_diag([at_bus, at_bus])

    def as_state(x: Floats) -> State:
        return State(x[n : 2 * n] * np.exp(1j * x[:n]) * grid.energised, x[2 * n : 2 * n + m] + 1j * x[2 * n + m :])

    def residual_at(x: Floats) -> Floats:
        mismatch = operating_point(problem, period, positions, as_state(x)).mismatch
        return np.r_[mismatch.real, mismatch.imag]

    def advance(x: Floats, residual: Floats, _: bool) -> Floats:
        jacobian = sp.hstack([circuit.jacobian(as_state(x).voltage), -by_source]) @ sp.diags_array(freedom)
        kkt = sp.block_array([[sp.eye_array(len(x)), jacobian.T], [jacobian, -1e-14 * sp.eye_array(2 * n)]])
        x = x - freedom * splu(kkt.tocsc()).solve(np.r_[np.zeros(len(x)), residual])[: len(x)]
        freedom[(x < low) | (x > high)] = 0.0
        return np.clip(x, low, high)

    return as_state(
        newton(x, residual_at, advance, SETTINGS.tolerance.balanced_pu, SETTINGS.local.polish_iterations)[0]
    )
