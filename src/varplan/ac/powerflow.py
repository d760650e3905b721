"""Newton's power flow."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from varplan.ac.circuit import Circuit, circuit_at, sum_by_bus
from varplan.model.arrays import Complexes, Floats
from varplan.model.grids import build_grid
from varplan.model.network import Network
from varplan.model.problem import RATIO, SHIFT, R, X
from varplan.model.settings import SETTINGS
from varplan.model.topology import islands


def power_flow(circuit: Circuit, net_power: Complexes, vm_setpoint: Floats, start: Complexes) -> Complexes | None:
    """Bus voltages, zero where not energised, or None if Newton's method does not converge.

    `net_power` is sources less demand. A bus holds its `vm_setpoint` unless that is NaN. The grid's references
    hold their angle and balance P; where they have no setpoint they keep the magnitude of `start`.
    """
    grid = circuit.grid
    free_angle = grid.energised.copy()
    free_angle[grid.references] = False
    angles, magnitudes = np.flatnonzero(free_angle), np.flatnonzero(free_angle & np.isnan(vm_setpoint))
    vm = np.where(np.isnan(vm_setpoint), np.abs(start), vm_setpoint)
    va = np.where(free_angle, np.angle(start), grid.start_angle)
    # A branch of almost no impedance puts a floor of rounding error under its buses' mismatch.
    tolerance = SETTINGS.tolerance.balanced_pu + 16 * np.finfo(float).eps * abs(circuit.y_bus).sum(axis=1)
    with np.errstate(all="ignore"):
        for _ in range(SETTINGS.local.newton_iterations):
            voltage = vm * np.exp(1j * va)
            mismatch = circuit.net_power(voltage) - net_power
            residual = np.r_[mismatch.real[angles], mismatch.imag[magnitudes]]
            if (np.abs(residual) <= tolerance[np.r_[angles, magnitudes]]).all():
                return voltage * grid.energised
            if not np.abs(residual).max() < 1e12:
                return None
            by_angle, by_magnitude = circuit.net_power_derivatives(voltage)
            columns = sp.hstack([by_angle[:, angles], by_magnitude[:, magnitudes]], format="csr")
            try:
                step = splu(sp.vstack([columns[angles].real, columns[magnitudes].imag], format="csc")).solve(residual)
            except RuntimeError:
                return None
            va[angles] -= step[: len(angles)]
            vm[magnitudes] -= step[len(angles) :]
            va, vm = np.where(vm < 0, va + np.pi, va), np.abs(vm)
    return None


def starting_voltages(circuit: Circuit, net_power: Complexes) -> list[Complexes]:
    """The saved voltages, a linear power flow and flat voltages: the best balanced first.

    Saved voltages that nearly balance are a solution; flat ones beside a phase shift or a ratio are far from one.
    """
    grid = circuit.grid
    starts = [grid.saved_voltage, linear_start(circuit, net_power), np.exp(1j * grid.start_angle)]
    return sorted(starts, key=lambda start: float(np.abs(circuit.net_power(start) - net_power).sum()))


def linear_start(circuit: Circuit, net_power: Complexes) -> Complexes:
    """The angles of a DC power flow, and saved magnitudes but at star points, which follow their windings' ratios."""
    grid = circuit.grid
    free = grid.energised.copy()
    free[grid.references] = False
    rows = np.arange(len(grid.from_bus))
    incidence = sp.csc_array(
        (np.repeat([1.0, -1.0], len(rows)), (np.r_[rows, rows], np.r_[grid.from_bus, grid.to_bus])),
        shape=(len(rows), grid.bus_count),
    )
    stiffness = 1 / (np.hypot(grid.pi[:, R], grid.pi[:, X]) * grid.pi[:, RATIO])
    across = np.angle(np.exp(1j * (incidence @ grid.start_angle - grid.pi[:, SHIFT])))
    angle = grid.start_angle.copy()
    if free.any():
        reduced = incidence[:, np.flatnonzero(free)]
        matrix = (reduced.T @ sp.diags_array(stiffness) @ reduced).tocsc()
        angle[free] += splu(matrix).solve(net_power.real[free] - reduced.T @ (stiffness * across))
    vm, y_bus = np.abs(grid.saved_voltage), circuit.y_bus
    vm[(vm < grid.vm_min / 2) | (vm > 2 * grid.vm_max)] = 1.0
    voltage, stars = vm * np.exp(1j * angle), np.flatnonzero(grid.internal & free)
    voltage[stars] -= (y_bus @ voltage)[stars] / np.where(y_bus.diagonal() == 0, np.inf, y_bus.diagonal())[stars]
    return voltage


@dataclass(frozen=True, eq=False)
class SavedFlow:
    circuit: Circuit
    voltage: Complexes | None  # by bus of the network; None if the power flow did not converge


def saved_power_flow(network: Network) -> SavedFlow:
    """The network as saved: no Q limits, and ordinary slack buses."""
    index = network.bus_index
    regulating = [source for source in network.sources if source.vm_pu is not None]
    island, references = islands(network), [k for k, bus in enumerate(network.buses) if bus.slack]
    for bus in (index[source.bus] for source in regulating if source.kind != "svc"):
        if island[bus] not in island[references]:
            references.append(bus)
    grid = build_grid(network, references)
    circuit = circuit_at(grid, np.zeros(0, int))
    powers = [complex(s.p_mw, s.q_mvar) for s in network.sources] + [-complex(d.p_mw, d.q_mvar) for d in network.loads]
    buses = np.array([index[source.bus] for source in network.sources] + [index[d.bus] for d in network.loads], int)
    net_power = sum_by_bus(grid, buses, np.array(powers, complex)) / network.base_mva
    vm_setpoint = np.full(grid.bus_count, np.nan)
    for source in regulating:
        vm_setpoint[index[source.bus]] = source.vm_pu

    flows = (power_flow(circuit, net_power, vm_setpoint, start) for start in starting_voltages(circuit, net_power))
    return SavedFlow(circuit, next((voltage for voltage in flows if voltage is not None), None))
