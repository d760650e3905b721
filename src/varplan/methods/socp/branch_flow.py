"""One period of the branch-flow model, with eq. 71 as a cone and eq. 72 dropped."""

from dataclasses import dataclass

import numpy as np

from varplan.methods.socp.paths import Choice
from varplan.methods.socp.program import Affine, Program, Values, total
from varplan.model.arrays import Complexes, Floats
from varplan.model.problem import B_FROM, B_TO, G_FROM, G_TO, RATIO, SHIFT, Problem, R, Steps, X


@dataclass(frozen=True)
class Phasor:
    real: Affine
    imag: Affine

    def __add__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.real + other.real, self.imag + other.imag)

    def times(self, factor: complex) -> "Phasor":
        a, b = factor.real, factor.imag
        return Phasor(a * self.real - b * self.imag, b * self.real + a * self.imag)

    def value(self, values: Values) -> complex:
        return complex(self.real.value(values), self.imag.value(values))


def _along(factor: complex, size: Affine) -> Phasor:
    return Phasor(factor.real * size, factor.imag * size)


def _sum(parts: list[Phasor]) -> Phasor:
    return Phasor(total(part.real for part in parts), total(part.imag for part in parts))


class PeriodFlow:
    """Adds the period's variables and constraints to `program`. Power variables count in `unit_pu`."""

    def __init__(self, program: Program, problem: Problem, period: int, choices: list[Choice], unit_pu: float) -> None:
        self._program, self._problem, self._period = program, problem, period
        self._choices, self._unit_pu = choices, unit_pu
        self._grid = grid = problem.grid(period)
        self._overload_range = problem.limits["rating"].soft_range(problem, problem.grid(period))
        self._overloads: dict[int, Affine] = {}
        self._splits: dict[tuple[int, int], Choice] = {}
        self.squared_vm = [self._variable(("w", k), grid.vm_min[k] ** 2, grid.vm_max[k] ** 2) for k in self._buses]
        self._taken = [[_along(grid.shunt[k].conj(), self.squared_vm[k])] for k in self._buses]
        self._losses: list[Affine] = []
        self.power = [self._add_source(k) for k in range(len(problem.sources))]
        taps = {tap.at: tap for tap in grid.taps}
        # By branch: the voltage behind its ideal transformer, turned back by the shift, times conj(V_to).
        self.products = [self._add_branch(k, taps.get(k)) for k in range(len(grid.from_bus))]
        self._add_capability_planes()
        self._add_bus_devices()
        self._add_balance()
        self.cost = problem.loss_weight[period] * total(self._losses) + self._violation_cost()

    @property
    def _buses(self) -> range:
        return range(self._grid.bus_count)

    def _variable(self, key: tuple, low: float = -np.inf, high: float = np.inf) -> Affine:
        return self._program.variable((self._period, *key), low, high)

    def _split(self, device: int, bus: int) -> Choice:
        """V² at the bus under the position that the device takes, and zero under the others."""
        choice, whole = self._choices[device], self.squared_vm[bus]
        if (device, bus) not in self._splits:
            low, high = self._grid.vm_min[bus] ** 2, self._grid.vm_max[bus] ** 2
            parts = {k: self._variable(("w", bus, device, k), 0, np.inf) for k in choice}
            self._program.equate(total(parts.values()), whole)
            for k, part in parts.items() if len(parts) > 1 else ():
                self._program.limit(part - low * choice[k], low=0)
                self._program.limit(part - high * choice[k], high=0)
            self._splits[device, bus] = parts
        return self._splits[device, bus]

    def _add_source(self, k: int) -> Phasor:
        sources, t, unit = self._problem.sources, self._period, self._unit_pu
        p = self._variable(("p", k), sources.p_min[t, k] / unit, sources.p_max[t, k] / unit)
        q = self._variable(("q", k), sources.q_min[t, k] / unit, sources.q_max[t, k] / unit)
        if np.isfinite(sources.s_max[k]):
            self._program.cone(p, q, Affine(sources.s_max[k] / unit), Affine(sources.s_max[k] / unit))
        self._taken[sources.bus[k]].append(Phasor(p, q).times(-unit))
        return Phasor(p, q).times(unit)

    def _add_capability_planes(self) -> None:
        sources = self._problem.sources
        for k, (a, b, c), limit in zip(
            sources.plane_source, sources.planes, sources.hull_limit[self._period], strict=True
        ):
            level = a * self.power[k].real + b * self.power[k].imag + c * self.squared_vm[sources.bus[k]]
            self._program.limit(level, high=limit)

    def _add_branch(self, k: int, tap: Steps | None) -> Phasor:
        grid = self._grid
        ends = grid.from_bus[k], grid.to_bus[k]
        sections = [self._add_section((k, name), *section) for name, section in self._sections(k, tap).items()]
        *flows, product = (_sum(list(parts)) for parts in zip(*sections, strict=True))
        self._losses.append(flows[0].real + flows[1].real)
        for bus, flow, rating in zip(ends, flows, grid.rating[:, k], strict=True):
            self._taken[bus].append(flow)
            if np.isfinite(rating):
                loading = flow.times(1 / rating if rating else 1)
                reach = self.squared_vm[bus] if grid.rating_is_current[k] else Affine(1)
                if self._overload_range[k] and rating:  # (V² + 1) / 2 lies above |V|
                    room = 0.5 * (reach + Affine(1)) + (1 / rating) * self._overload(k)
                    self._program.cone(loading.real, loading.imag, room, room)
                else:
                    self._program.cone(loading.real, loading.imag, reach, Affine(rating > 0))
        if grid.angle_max[k] - grid.angle_min[k] <= np.pi:  # a wider sector is not convex
            self._program.limit(product.times(np.exp(-1j * grid.angle_min[k])).imag, low=0)
            self._program.limit(product.times(np.exp(-1j * grid.angle_max[k])).imag, high=0)
        return product

    def _overload(self, k: int) -> Affine:
        if k not in self._overloads:
            self._overloads[k] = self._variable(("overload", k), 0, self._overload_range[k])
        return self._overloads[k]

    def _sections(self, k: int, tap: Steps | None) -> dict[int, tuple[Floats, Affine, Affine]]:
        """Each pi section that the branch can have, with V² at its two ends: zero unless it is the one in use."""
        grid = self._grid
        start, end = grid.from_bus[k], grid.to_bus[k]
        if tap is None:
            return {0: (grid.pi[k], grid.pi[k, RATIO] ** -2 * self.squared_vm[start], self.squared_vm[end])}
        near = {at: tap.values[at, RATIO] ** -2 * part for at, part in self._split(tap.device, start).items()}
        if not np.ptp(np.delete(tap.values, RATIO, axis=1), axis=0).any():
            return {0: (tap.values[0], total(near.values()), self.squared_vm[end])}
        return {at: (tap.values[at], near[at], far) for at, far in self._split(tap.device, end).items()}

    def _add_section(self, key: tuple, pi: Floats, near: Affine, far: Affine) -> tuple[Phasor, Phasor, Phasor]:
        """The power into each end, and the product of the end voltages."""
        unit, z = self._unit_pu, complex(pi[R], pi[X])
        p, q, square = self._variable(("P", *key)), self._variable(("Q", *key)), self._variable(("L", *key), 0)
        self._program.cone(p, q, near, square)
        series, squared_current = Phasor(p, q).times(unit), unit**2 * square
        drop = series.times(z.conjugate())
        self._program.equate(far, near - 2 * drop.real + abs(z) ** 2 * squared_current)
        sent = series + _along(complex(pi[G_FROM], -pi[B_FROM]), near)
        received = series.times(-1) + _along(z, squared_current) + _along(complex(pi[G_TO], -pi[B_TO]), far)
        return sent, received, (_along(1, near) + drop.times(-1)).times(np.exp(1j * pi[SHIFT]))

    def _add_bus_devices(self) -> None:
        for bank in self._grid.banks:
            parts = self._split(bank.device, bank.at)
            self._taken[bank.at] += [_along(bank.values[k].conj(), part) for k, part in parts.items()]
        for bank in self._grid.injections:
            self._taken[bank.at] += [_along(-bank.values[k], on) for k, on in self._choices[bank.device].items()]
        for tap in self._grid.voltage_taps:
            level = total(tap.values[k] ** 2 * on for k, on in self._choices[tap.device].items())
            self._program.equate(self.squared_vm[tap.at], level)

    def _add_balance(self) -> None:
        for taken, demand in zip(self._taken, self._problem.demand[self._period], strict=True):
            mismatch = (_sum(taken) + _along(demand, Affine(1))).times(1 / self._unit_pu)
            self._program.limit(mismatch.real, 0, 0)
            self._program.limit(mismatch.imag, 0, 0)

    def _violation_cost(self) -> Affine:
        """Under the true cost: |V| is concave in V², so a tangent serves below the band and a chord above it."""
        grid, parts = self._grid, []
        for k in np.flatnonzero((grid.vm_min < grid.soft_vm_min) | (grid.vm_max > grid.soft_vm_max)).tolist():
            low, high, square = grid.soft_vm_min[k], grid.soft_vm_max[k], self.squared_vm[k]
            parts.append(self._variable(("violation", k), 0))
            self._program.limit(2 * low * parts[-1] + square, low=low**2)
            self._program.limit((high + grid.vm_max[k]) * parts[-1] - square, low=-(high**2))
        voltage, rating = (float(self._problem.limits[name].price_an_hour) for name in ("voltage", "rating"))
        return self._problem.hours[self._period] * (voltage * total(parts) + rating * total(self._overloads.values()))

    def read(self, values: Values) -> tuple[Floats, Complexes, Complexes]:
        """V² by bus, `products` by branch and power by source."""
        return (
            np.array([square.value(values) for square in self.squared_vm]),
            np.array([product.value(values) for product in self.products], complex),
            np.array([power.value(values) for power in self.power], complex),
        )
