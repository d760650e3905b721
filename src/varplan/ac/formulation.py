"""The variables of one period's AC problem in polar form, for casadi. Positions are continuous around a target."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import Grid, Problem, Steps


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


def take(vector: ca.SX, index: Ints) -> ca.SX:
    return vector[np.asarray(index).tolist(), 0] if len(index) else ca.SX(0, 1)


def sum_at(index: Ints, size: int, terms: ca.SX) -> ca.SX:
    count = len(index)
    if not count:
        return ca.SX.zeros(size)
    pattern = ca.Sparsity(size, count, list(range(count + 1)), np.asarray(index).tolist())
    return ca.densify(ca.mtimes(ca.SX(ca.DM(pattern, 1.0)), terms))


class Rows(NamedTuple):
    """low <= expression <= high. Limits are by row, or period x row."""

    expression: ca.SX
    low: Floats | float
    high: Floats | float


class Bounds(NamedTuple):
    """Likewise for the variables of this name."""

    variable: str
    low: Floats | float
    high: Floats | float


class Formulation:
    """The variables, and the expressions that constraints share. Positions are target + up - down.

    With `eased`, the limits that a diagnosis may let give way get slacks too, and so does the balance.
    """

    def __init__(self, problem: Problem, grid: Grid, eased: bool = False) -> None:
        self.problem, self.grid, self.eased = problem, grid, eased
        self.x, self.parameters = x, _ = Blocks(), Blocks()
        self.vm, self.va = x.symbol("vm", grid.bus_count), x.symbol("va", grid.bus_count)
        self.p, self.q = x.symbol("p", len(problem.sources)), x.symbol("q", len(problem.sources))
        self.move = x.symbol("up", len(problem.devices)) - x.symbol("down", len(problem.devices))
        # The flows are written in copies of their ends' magnitudes and angles: see `derivatives.py`.
        ends = np.r_[grid.from_bus, grid.to_bus]
        self.copied = np.r_[x.place["vm"].start + ends, x.place["va"].start + ends]
        self.copies = ca.SX.sym("copies", len(self.copied))
        self.slacked: dict[str, Ints] = {}  # by limit, the elements that have the slacks NAME_up and NAME_down
        self.by_period: dict[str, Floats] = {}  # parameters, period x element

        self._changed: list[Steps] = []
        self._values, self._slopes = Blocks(), Blocks()
        self.shunt_g, self.shunt_b = (
            self._by_position(grid.banks, part, grid.bus_count) + part(grid.shunt) for part in (np.real, np.imag)
        )
        self.injected_q = self._by_position(grid.injections, np.imag, grid.bus_count)
        self.tap_vm = self._by_position(grid.voltage_taps, np.real, grid.bus_count)
        self.flow_p, self.flow_q = self._flows(*map(self._pi_column, range(8)))
        self.parameters.add("value", self._values.vector())
        self.parameters.add("slope", self._slopes.vector())
        counts = np.array([len(steps.values) for steps in self._changed], int)
        padded = [np.pad(steps.values, (0, counts.max() - len(steps.values)), "edge") for steps in self._changed]
        devices = np.array([steps.device for steps in self._changed], int)
        self.tables = Tables(devices, np.array(padded).reshape(len(counts), counts.max(initial=1)), counts - 1)

    def slack(self, name: str, is_limited: Bools) -> ca.SX:
        """By element, how far the limit of this name is passed upwards: zero where it can neither be paid nor eased."""
        limit = self.problem.limits[name]
        is_soft = limit.soft_range(self.problem, self.grid) > 0
        self.slacked[name] = at = np.flatnonzero(is_limited & (is_soft | (self.eased and limit.easing > 0)))
        below = self.x.symbol(f"{name}_down", len(at)) if limit.kinds[0] else 0.0
        return sum_at(at, len(is_limited), self.x.symbol(f"{name}_up", len(at)) - below)

    def periodic(self, name: str, values: Floats) -> ca.SX:
        """Coefficients that differ by period."""
        self.by_period[name] = values
        return self.parameters.symbol(name, values.shape[1])

    def slack_values(self, name: str, by_element: Floats) -> Floats:
        """By variable: these values at the limit's slacks, and zero elsewhere."""
        return self.x.values(**dict.fromkeys((f"{name}_up", f"{name}_down"), by_element[self.slacked[name]]))

    def _by_position(self, family: Iterable[Steps], part: Callable[[np.ndarray], Floats], size: int) -> ca.SX:
        """The sum, at each bus or branch, of what the devices do there: a line through their target."""
        members = [Steps(steps.device, steps.at, part(steps.values)) for steps in family if part(steps.values).any()]
        self._changed += members
        value, slope = (blocks.symbol(str(len(blocks.parts)), len(members)) for blocks in (self._values, self._slopes))
        changed = value + slope * take(self.move, np.array([steps.device for steps in members], int))
        return sum_at(np.array([steps.at for steps in members], int), size, changed)

    def _pi_column(self, column: int) -> ca.SX:
        fixed = self.grid.pi[:, column].copy()
        for tap in self.grid.taps:
            fixed[tap.at] = 0.0 if np.ptp(tap.values[:, column]) else tap.values[0, column]
        moving = [tap for tap in self.grid.taps if np.ptp(tap.values[:, column])]
        return self._by_position(moving, lambda values: values[:, column], len(fixed)) + fixed

    def _flows(self, *pi: ca.SX) -> tuple[ca.SX, ca.SX]:
        """P and Q into the branches: from ends, then to ends."""
        vm_from, vm_to, va_from, va_to = (take(self.copies, at) for at in np.arange(len(self.copied)).reshape(4, -1))
        r, x, g_from, b_from, g_to, b_to, ratio, shift = pi
        g, b = r / (r**2 + x**2), -x / (r**2 + x**2)
        near, far = vm_from / ratio, vm_to
        angle = va_from - va_to - shift
        product, near, far = near * far, near**2, far**2
        cos, sin = product * ca.cos(angle), product * ca.sin(angle)
        g_cos, g_sin, b_cos, b_sin = g * cos, g * sin, b * cos, b * sin
        return (
            ca.vertcat((g + g_from) * near - g_cos - b_sin, (g + g_to) * far - g_cos + b_sin),
            ca.vertcat(b_cos - g_sin - (b + b_from) * near, b_cos + g_sin - (b + b_to) * far),
        )
