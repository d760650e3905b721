"""Newton's power flow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from varplan.ac.circuit import Circuit, circuit_at, sum_by_bus
from varplan.model.arrays import Bools, Complexes, Floats, Ints
from varplan.model.grids import build_grid
from varplan.model.loads import saved_parts
from varplan.model.network import Network
from varplan.model.problem import RATIO, SHIFT, R, X
from varplan.model.settings import SETTINGS
from varplan.model.topology import islands

_KEPT_FACTORS = 16


@np.errstate(all="ignore")
def newton(
    x: Floats,
    residual_at: Callable[[Floats], Floats],
    advance: Callable[[Floats, Floats, bool], Floats],
    tolerance: Floats | float,
    iterations: int = SETTINGS.local.newton_iterations,
) -> tuple[Floats, bool]:
    """The last iterate, and whether it converged. `advance` gets x, the residual, and whether that fell slowly."""
    previous = np.inf
    for _ in range(iterations):
        residual = residual_at(x)
        if (np.abs(residual) <= tolerance).all():
            return x, True
        if not (size := np.abs(residual).max()) < 1e12:
            break
        try:
            x, previous = advance(x, residual, size > previous / 3), size
        except RuntimeError:  # singular
            break
    return x, False


def phasors(polar: Floats) -> Complexes:
    """From angles, then magnitudes."""
    return polar[len(polar) // 2 :] * np.exp(1j * polar[: len(polar) // 2])


class PowerFlow:
    """One circuit's power flows near `start`. They keep its Jacobian for as long as that converges quickly."""

    def __init__(self, circuit: Circuit, start: Complexes) -> None:
        self.circuit, grid = circuit, circuit.grid
        self._free_angle = grid.energised.copy()
        self._free_angle[grid.references] = False
        # A branch of almost no impedance puts a floor of rounding error under its buses' mismatch.
        floor = 16 * np.finfo(float).eps * abs(circuit.y_bus).sum(axis=1)
        self._tolerance = np.tile(SETTINGS.tolerance.balanced_pu + floor, 2)
        self._first_jacobian = circuit.jacobian(start)
        self._factors: dict[bytes, Any] = {}

    def solve(self, net_power: Complexes, held: Bools, voltage: Complexes, exact: bool = False) -> Complexes | None:
        """The voltages at which each bus takes `net_power`, sources less demand; or None.

        The references keep the angle of `voltage` and balance P, and buses that are `held` keep its magnitude. A start
        that is far off needs the `exact` Jacobian at every step.
        """
        circuit, count = self.circuit, len(voltage)
        unknown = np.flatnonzero(np.concatenate([self._free_angle, circuit.grid.energised & ~held]))
        factor = None

        def residual_at(polar: Floats) -> Floats:
            mismatch = circuit.net_power(phasors(polar)) - net_power
            return np.concatenate([mismatch.real, mismatch.imag])[unknown]

        def advance(polar: Floats, residual: Floats, is_slow: bool) -> Floats:
            nonlocal factor
            if exact or is_slow:
                factor = _factorise(circuit.jacobian(phasors(polar)), unknown)
            factor = factor or self._first_factor(unknown)
            polar[unknown] -= factor.solve(residual)
            if polar[count:].min() <= 0 and not exact:
                raise RuntimeError
            return np.concatenate([polar[:count] + np.pi * (polar[count:] < 0), np.abs(polar[count:])])

        start = np.concatenate([np.angle(voltage), np.abs(voltage)])
        polar, converged = newton(start, residual_at, advance, self._tolerance[unknown])
        return phasors(polar) if converged else None

    def _first_factor(self, unknown: Ints) -> Any:
        key = unknown.tobytes()
        if key not in self._factors:
            if len(self._factors) == _KEPT_FACTORS:
                self._factors.popitem()
            self._factors[key] = _factorise(self._first_jacobian, unknown)
        return self._factors[key]


def _factorise(jacobian: sp.csr_array, unknown: Ints) -> Any:
    return splu(jacobian[unknown].tocsc()[:, unknown])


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
    circuit = circuit_at(grid, np.zeros(0, int), saved_parts(network))
    powers = [complex(s.p_mw, s.q_mvar) for s in network.sources] + [-complex(d.p_mw, d.q_mvar) for d in network.loads]
    buses = np.array([index[source.bus] for source in network.sources] + [index[d.bus] for d in network.loads], int)
    net_power = sum_by_bus(grid, buses, np.array(powers, complex)) / network.base_mva
    vm_setpoint = np.full(grid.bus_count, np.nan)
    for source in regulating:
        vm_setpoint[index[source.bus]] = source.vm_pu
    is_reference = np.isin(np.arange(grid.bus_count), references)
    for start in starting_voltages(circuit, net_power):
        vm = np.where(np.isnan(vm_setpoint), np.abs(start), vm_setpoint)
        start = vm * np.exp(1j * np.where(is_reference, grid.start_angle, np.angle(start)))
        voltage = PowerFlow(circuit, start).solve(net_power, is_reference | ~np.isnan(vm_setpoint), start, exact=True)
        if voltage is not None:
            return SavedFlow(circuit, voltage * grid.energised)
    return SavedFlow(circuit, None)
