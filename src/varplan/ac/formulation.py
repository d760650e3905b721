"""One period's AC problem in polar form, as casadi expressions. Positions are continuous around a target."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Grid, Problem, Steps

# The limits that a diagnosis may let give way.
EASEMENTS = ("voltage", "reactive", "active", "rating", "angle")


class Blocks:
    """A vector put together from named parts."""

    def __init__(self) -> None:
        self.parts: list[ca.SX] = []
        self.place: dict[str, slice] = {}
        self.size = 0

    def add(self, name: str, part: ca.SX) -> ca.SX:
        self.parts.append(part)
        self.place[name] = slice(self.size, self.size + part.numel())
        self.size += part.numel()
        return part

    def symbol(self, name: str, size: int) -> ca.SX:
        return self.add(name, ca.SX.sym(name, size))

    def values(self, default: float = 0.0, /, **parts: Floats | float) -> Floats:
        vector = np.full(self.size, default)
        for name, part in parts.items():
            if name in self.place:
                vector[self.place[name]] = part
        return vector

    def vector(self) -> ca.SX:
        return ca.vertcat(*(ca.reshape(part, -1, 1) for part in self.parts))


@dataclass(frozen=True, eq=False)
class Tables:
    """Every quantity that a device changes, by position, padded with its last value."""

    device: Ints
    values: Floats
    last: Ints

    def line_through(self, positions: Floats) -> tuple[Floats, Floats]:
        """Each quantity's value, exact at whole positions, and its slope a step."""
        at, rows = positions[self.device], np.arange(len(self.device))

        def value(position: Floats) -> Floats:
            below = np.floor(position).astype(int)
            above = np.minimum(below + 1, self.last)
            return self.values[rows, below] + (position - below) * (self.values[rows, above] - self.values[rows, below])

        left, right = np.maximum(at - 1, 0), np.minimum(at + 1, self.last)
        return value(at), (value(right) - value(left)) / np.maximum(right - left, 1)


def _take(vector: ca.SX, index: Ints) -> ca.SX:
    return vector[np.asarray(index).tolist(), 0] if len(index) else ca.SX(0, 1)


def _sum_at(index: Ints, size: int, terms: ca.SX) -> ca.SX:
    count = len(index)
    if not count:
        return ca.SX.zeros(size)
    pattern = ca.Sparsity(size, count, list(range(count + 1)), np.asarray(index).tolist())
    return ca.densify(ca.mtimes(ca.SX(ca.DM(pattern, 1.0)), terms))


class Formulation:
    """Positions are target + up - down. With `eased`, each of EASEMENTS gets slacks NAME_up and NAME_down."""

    def __init__(self, problem: Problem, grid: Grid, eased: bool = False) -> None:
        self.grid, self.eased = grid, eased
        self.x, self.g, self.parameters = x, g, parameters = Blocks(), Blocks(), Blocks()
        n, sources, device_count = grid.bus_count, problem.sources, len(problem.devices)
        vm, va = x.symbol("vm", n), x.symbol("va", n)
        p, q = x.symbol("p", len(sources)), x.symbol("q", len(sources))
        up, down = x.symbol("up", device_count), x.symbol("down", device_count)
        pi, shunt_g, shunt_b, injected, pinned = self._device_effects(up - down)

        flows = self._flows(vm, va, pi)
        ends = np.r_[grid.from_bus, grid.to_bus]
        active = _sum_at(sources.bus, n, p) - shunt_g * vm**2 - _sum_at(ends, n, flows[0])
        reactive = _sum_at(sources.bus, n, q) + shunt_b * vm**2 + injected - _sum_at(ends, n, flows[1])
        self.live = np.flatnonzero(grid.energised)
        g.add("active", _take(active, self.live) + self._slack("active", len(self.live)))
        g.add("reactive", _take(reactive, self.live) + self._slack("reactive", len(self.live)))
        g.add("pins", _take(vm, np.array([tap.at for tap in grid.voltage_taps], int)) - pinned)

        self.rated = np.flatnonzero(np.isfinite(grid.rating.ravel()))  # from ends, then to ends
        by_current = np.tile(grid.rating_is_current, 2)[self.rated].astype(float)
        rating, branch = grid.rating.ravel()[self.rated], self.rated % max(len(grid.pi), 1)
        square = (_take(flows[0], self.rated) ** 2 + _take(flows[1], self.rated) ** 2) / rating**2
        room = by_current * _take(vm, ends[self.rated]) + (1 - by_current)
        self.soft_rated = np.flatnonzero(grid.overload_range)
        overload = _take(_sum_at(self.soft_rated, len(grid.pi), x.symbol("overload", len(self.soft_rated))), branch)
        allowed = (room * (1 + self._slack("rating", len(self.rated))) + overload / rating) ** 2
        if len(self.soft_rated):  # the same limit, but about linear in a large overload, where squares defeat Ipopt
            unit = np.maximum(1.0, 0.01 * grid.overload_range[branch] / rating)
            square, allowed = (2 * ca.sqrt(side / unit**2 + 0.1) for side in (square, allowed))
        g.add("rating", square - allowed)

        self.angled = np.flatnonzero(np.isfinite(grid.angle_min) | np.isfinite(grid.angle_max))
        start = (grid.start_angle[grid.from_bus] - grid.start_angle[grid.to_bus])[self.angled]
        across = _take(va, grid.from_bus[self.angled]) - _take(va, grid.to_bus[self.angled])
        g.add("angle", across - 2 * np.pi * np.round(start / (2 * np.pi)) - self._slack("angle", len(self.angled)))

        limited = np.flatnonzero(np.isfinite(sources.s_max) & (sources.p_min < sources.p_max).any(axis=0))
        g.add("apparent", (_take(p, limited) ** 2 + _take(q, limited) ** 2) / sources.s_max[limited] ** 2)
        at, planes = sources.plane_source, sources.planes.T
        g.add(
            "planes", planes[0] * _take(p, at) + planes[1] * _take(q, at) + planes[2] * _take(vm, sources.bus[at]) ** 2
        )

        is_soft = (grid.soft_vm_min > grid.vm_min) | (grid.soft_vm_max < grid.vm_max)
        self.banded = np.flatnonzero(grid.energised if eased else is_soft)
        self.banded = np.setdiff1d(self.banded, [tap.at for tap in grid.voltage_taps]).astype(int)
        above, below = x.symbol("voltage_up", len(self.banded)), x.symbol("voltage_down", len(self.banded))
        g.add("voltage", _take(vm, self.banded) - above + below)

        # Every slack and every move is priced by `linear`; moves also by `proximal`.
        self.priced = slice(x.place["up"].start, x.size)
        self.objective = (
            parameters.symbol("loss_weight", 1) * ca.sum1(flows[0])
            + ca.dot(parameters.symbol("linear", x.size - self.priced.start), x.vector()[self.priced, 0])
            + ca.dot(parameters.symbol("proximal", device_count), up**2) / 2
        )

    def _slack(self, name: str, size: int) -> ca.SX | float:
        return self.x.symbol(f"{name}_up", size) - self.x.symbol(f"{name}_down", size) if self.eased else 0.0

    def _device_effects(self, move: ca.SX) -> tuple[list[ca.SX], ca.SX, ca.SX, ca.SX, ca.SX]:
        """Branch parameters, shunt conductance and susceptance, injected Q, and pinned voltages."""
        grid, n = self.grid, self.grid.bus_count
        fixed_pi = grid.pi.copy()
        groups: list[tuple[int, list[Steps]]] = []
        for column in range(8):
            members = [Steps(tap.device, tap.at, tap.values[:, column]) for tap in grid.taps]
            for steps in members:
                fixed_pi[steps.at, column] = 0.0 if np.ptp(steps.values) else steps.values[0]
            groups.append((len(fixed_pi), [steps for steps in members if np.ptp(steps.values)]))
        for family, part in ((grid.banks, np.real), (grid.banks, np.imag), (grid.injections, np.imag)):
            groups.append((n, [Steps(s.device, s.at, part(s.values)) for s in family if part(s.values).any()]))
        groups.append(
            (len(grid.voltage_taps), [Steps(tap.device, k, tap.values) for k, tap in enumerate(grid.voltage_taps)])
        )

        members = [steps for _, group in groups for steps in group]
        counts = np.array([len(steps.values) for steps in members], int)
        padded = [np.pad(steps.values, (0, counts.max() - len(steps.values)), "edge") for steps in members]
        self.tables = Tables(
            np.array([steps.device for steps in members], int),
            np.array(padded).reshape(len(members), counts.max(initial=1)),
            counts - 1,
        )
        value, slope = self.parameters.symbol("value", len(members)), self.parameters.symbol("slope", len(members))
        changed = value + slope * _take(move, self.tables.device)
        sums, first = [], 0
        for size, group in groups:
            terms = _take(changed, first + np.arange(len(group)))
            sums.append(_sum_at(np.array([steps.at for steps in group], int), size, terms))
            first += len(group)
        pi = [sums[column] + fixed_pi[:, column] for column in range(8)]
        return pi, sums[8] + grid.shunt.real, sums[9] + grid.shunt.imag, sums[10], sums[11]

    def _flows(self, vm: ca.SX, va: ca.SX, pi: list[ca.SX]) -> tuple[ca.SX, ca.SX]:
        """P and Q into the branches: from ends, then to ends."""
        grid = self.grid
        r, x, g_from, b_from, g_to, b_to, ratio, shift = pi
        g, b = r / (r**2 + x**2), -x / (r**2 + x**2)
        near, far = _take(vm, grid.from_bus) / ratio, _take(vm, grid.to_bus)
        angle = _take(va, grid.from_bus) - _take(va, grid.to_bus) - shift
        product, near, far = near * far, near**2, far**2
        cos, sin = product * ca.cos(angle), product * ca.sin(angle)
        g_cos, g_sin, b_cos, b_sin = g * cos, g * sin, b * cos, b * sin
        return (
            ca.vertcat((g + g_from) * near - g_cos - b_sin, (g + g_to) * far - g_cos + b_sin),
            ca.vertcat(b_cos - g_sin - (b + b_from) * near, b_cos + g_sin - (b + b_to) * far),
        )
