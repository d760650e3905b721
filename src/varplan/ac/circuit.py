"""The grid's admittances and flows with its devices at given positions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from varplan.model.arrays import Complexes, Floats, Ints
from varplan.model.declaration import OperatingPoint
from varplan.model.loads import extra_demand
from varplan.model.problem import B_FROM, B_TO, G_FROM, G_TO, RATIO, SHIFT, Grid, Problem, R, State, X


def branch_admittances(pi: Floats) -> Complexes:
    """Rows y_ff, y_ft, y_tf, y_tt of the pi models in the last axis of `pi`."""
    series = 1 / (pi[..., R] + 1j * pi[..., X])
    turn = pi[..., RATIO] * np.exp(1j * pi[..., SHIFT])
    y_ff = (series + pi[..., G_FROM] + 1j * pi[..., B_FROM]) / pi[..., RATIO] ** 2
    y_tt = series + pi[..., G_TO] + 1j * pi[..., B_TO]
    return np.array([y_ff, -series / turn.conj(), -series / turn, y_tt])


@dataclass(frozen=True, eq=False)
class Circuit:
    """A grid with every device set."""

    grid: Grid
    branch: Complexes  # 4 x branch
    shunt: Complexes
    injection: Complexes  # of constant-power banks
    demand_parts: Complexes | None = None  # 2 x bus: of the loads that depend on voltage

    @cached_property
    def y_bus(self) -> sp.csr_array:
        f, t, bus = self.grid.from_bus, self.grid.to_bus, np.arange(self.grid.bus_count)
        places = np.r_[f, f, t, t, bus], np.r_[f, t, f, t, bus]
        return sp.csr_array((np.r_[self.branch.ravel(), self.shunt], places), shape=(len(bus), len(bus)))

    def flows(self, voltage: Complexes) -> Complexes:
        """Power into each branch: 2 (from, to) x branch."""
        ends = voltage[[self.grid.from_bus, self.grid.to_bus],]
        return ends * (self.branch[::2] * ends[0] + self.branch[1::2] * ends[1]).conj()

    def loading(self, voltage: Complexes) -> Floats:
        """By branch, the larger share of a rating that it uses; zero without one."""
        grid = self.grid
        vm = np.where(grid.rating_is_current, np.abs(voltage)[[grid.from_bus, grid.to_bus],], 1.0)
        return (np.abs(self.flows(voltage)) / np.maximum(vm * grid.rating, 1e-12)).max(axis=0)

    def loss(self, voltage: Complexes) -> float:
        return float(self.flows(voltage).real.sum())

    def net_power(self, voltage: Complexes) -> Complexes:
        """What sources less the demand at 1 p.u. must be at each bus for these voltages (eq. 14)."""
        power = np.abs(voltage) ** 2 * self.shunt.conj() - self.injection
        np.add.at(power, np.r_[self.grid.from_bus, self.grid.to_bus], self.flows(voltage).ravel())
        if self.demand_parts is not None:
            power += extra_demand(self.demand_parts, np.abs(voltage)) * self.grid.energised
        return power

    def jacobian(self, voltage: Complexes) -> sp.csr_array:
        """Of `net_power`: P then Q, by angles then magnitudes."""
        y, count, vm = self.y_bus, len(voltage), np.abs(voltage)
        unit, current, bus = np.exp(1j * np.angle(voltage)), y @ voltage, np.arange(count)
        row = np.repeat(bus, np.diff(y.indptr))
        across, own = voltage[row] * (y.data * unit[y.indices]).conj(), unit * current.conj()
        by_angle = 1j * np.concatenate([-across * vm[y.indices], own * vm])
        if (parts := self.demand_parts) is not None:
            own = own + (parts[0] + 2 * parts[1] * vm) * self.grid.energised
        both = np.concatenate([by_angle, across, own])
        rows, columns = np.concatenate([row, bus] * 2), np.concatenate([y.indices, bus, y.indices + count, bus + count])
        places = np.concatenate([rows, rows + count]), np.tile(columns, 2)
        return sp.csr_array((np.concatenate([both.real, both.imag]), places), shape=(2 * count, 2 * count))


def circuit_at(grid: Grid, positions: Ints, demand_parts: Complexes | None = None) -> Circuit:
    """A power flow needs the period's `demand_parts`; admittances and branch flows do not."""
    pi, shunt, injection = grid.pi.copy(), grid.shunt.astype(complex), np.zeros(grid.bus_count, complex)
    for tap in grid.taps:
        pi[tap.at] = tap.values[positions[tap.device]]
    for total, family in ((shunt, grid.banks), (injection, grid.injections)):
        for steps in family:
            total[steps.at] += steps.values[positions[steps.device]]
    return Circuit(grid, branch_admittances(pi), shunt, injection, demand_parts)


def operating_point(problem: Problem, period: int, positions: Ints, state: State) -> OperatingPoint:
    grid, voltage = problem.grid(period), state.voltage
    circuit, vm = circuit_at(grid, positions, problem.parts_in(period)), np.where(grid.energised, np.abs(voltage), 1.0)
    mismatch = circuit.net_power(voltage) - sum_by_bus(grid, problem.sources.bus, state.power) + problem.demand[period]
    return OperatingPoint(problem, period, grid, voltage, vm, state.power, circuit.flows(voltage), mismatch)


def sum_by_bus(grid: Grid, bus: Ints, values: Complexes) -> Complexes:
    total = np.zeros(grid.bus_count, complex)
    np.add.at(total, bus, values)
    return total
