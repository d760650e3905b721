"""What there is to declare of a limit or a cost term. `limits.py` has the declarations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from varplan.model.arrays import Complexes, Floats
from varplan.model.spelling import figure

if TYPE_CHECKING:
    from varplan.model.problem import Grid, Problem
    from varplan.model.study import Study


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One period's state with what follows from it, in per unit."""

    problem: "Problem"
    period: int
    grid: "Grid"
    voltage: Complexes
    vm: Floats  # 1 at a dead bus
    power: Complexes  # by source
    flows: Complexes  # into each branch: 2 (from, to) x branch
    mismatch: Complexes  # by bus

    @property
    def demand(self) -> Complexes:
        """By bus, what the loads draw at these voltages."""
        nominal, parts = self.problem.demand[self.period], self.problem.parts_in(self.period)
        return nominal if parts is None else nominal + parts[0] * (self.vm - 1) + parts[1] * (self.vm**2 - 1)

    @property
    def allowed_flows(self) -> Floats:
        """Likewise, the apparent power that the ratings allow at these voltages."""
        grid = self.grid
        return grid.rating * np.where(grid.rating_is_current, self.vm[[grid.from_bus, grid.to_bus],], 1.0)


class Reading(NamedTuple):
    """A limited quantity beside its limits, by element and in per unit."""

    value: Floats
    low: Floats | float
    high: Floats | float
    to_unit: Floats | float  # from per unit to the limit's `unit`
    near: Floats | float  # within this it counts as at its limit, since solvers stop a little inside
    margin: Floats | float = 0.0  # how far `low` and `high` lie inside the user's limits

    @property
    def beyond(self) -> Floats:
        """Positive above the upper limit, negative below the lower."""
        return np.maximum(self.value - self.high, 0.0) - np.maximum(self.low - self.value, 0.0)

    def in_unit(self, amounts: Floats | float, k: int) -> float:
        return float(np.broadcast_to(amounts, self.value.shape)[k] * np.broadcast_to(self.to_unit, self.value.shape)[k])


class Declared:
    """What limits and cost terms have in common."""

    name: ClassVar[str]
    is_used = True  # a problem leaves out what its study does not ask for

    def source_roles(self, problem: "Problem") -> Floats:
        """Any number of rows x source, zero for those whose Q is nothing to it.

        Sources on one bus may trade reactive power only where their columns are equal.
        """
        return np.zeros((0, len(problem.sources)))

    def weight(self, problem: "Problem") -> Floats:
        """By period, about what 1 p.u. of power costs by it in an ordinary plan. A penalty has no weight."""
        return np.zeros(problem.period_count)


class Limit(Declared):
    """Verification, soft limits, the diagnosis, `check` and the report know a limit by this alone.

    The local optimiser and the relaxation each have one constraint of its `name`. Pairs are (lower, upper).
    """

    subject: ClassVar[str]  # the quantity in a message, with {} for the element
    unit: ClassVar[str]
    kinds: ClassVar[tuple[str, str]]  # of a finding; "" for a side that has no limit
    titles: ClassVar[tuple[str, str]]  # among the limits that bind
    label: ClassVar[str] = "{}"  # an element there
    cost: ClassVar[str] = ""  # the field of `Cost` for what a soft limit is paid
    is_tariff: ClassVar[bool] = False  # to pass it at its price is an ordinary cost, and no violation
    easing: ClassVar[float] = 0.0  # what one `unit` beyond it weighs in a diagnosis; at 0 it never gives way
    finest: ClassVar[float] = 0.01  # the least change in `unit` that a diagnosis advises
    keeps: ClassVar[tuple[str, str]] = ("within its limit",) * 2  # what a device moves to keep the subject

    def __init__(self, study: "Study", problem: "Problem") -> None:
        """Takes from the study what the problem's arrays do not hold."""
        self.price_an_hour: Floats | float = 0.0  # of 1 p.u. beyond it; one for all, or by element

    @property
    def is_soft(self) -> bool:
        return bool(np.any(self.price_an_hour))

    def elements(self, problem: "Problem", grid: "Grid") -> Sequence[str]:
        raise NotImplementedError

    def read(self, point: OperatingPoint) -> Reading:
        raise NotImplementedError

    def soft_range(self, problem: "Problem", grid: "Grid") -> Floats:
        """By element, how far it may be passed at its price; zero where it is hard."""
        return np.zeros(len(self.elements(problem, grid)))

    def course(self, problem: "Problem") -> Floats:
        """Period x anything, in per unit: limits of its own that differ by period, and so make periods unlike."""
        return np.zeros((problem.period_count, 0))

    def price(self, problem: "Problem", period: int) -> Floats:
        """By element."""
        return problem.hours[period] * self.price_an_hour * np.ones(len(self.elements(problem, problem.grid(period))))

    def easing_weights(self, problem: "Problem", period: int) -> Floats:
        """By element, what 1 p.u. beyond it weighs in a diagnosis. This serves for a limit in MW, Mvar or MVA."""
        return np.full(len(self.elements(problem, problem.grid(period))), self.easing * problem.base_mva)

    def advice(self, problem: "Problem", grid: "Grid", k: int, side: int, amount: float, change: float) -> str:
        """Element `k` passes this side by `amount`, and would not after `change`; both are in `unit`."""
        subject = self.subject.format(self.elements(problem, grid)[k])
        return f"{subject} passes its {('lower', 'upper')[side]} limit: widen it by {figure(change)} {self.unit}"


class CostTerm(Declared):
    """A price times an amount. Its `name` is that of its field of `Cost`, and of one expression each in the local
    optimiser and the relaxation.
    """

    sets_scale: ClassVar[bool] = False  # of the solvers' costs; a price that plans avoid paying must not

    def __init__(self, study: "Study", problem: "Problem") -> None:
        """Takes from the study what the problem's arrays do not hold."""

    def price(self, problem: "Problem", period: int) -> Floats:
        """By element, the cost of 1 p.u. for the period."""
        raise NotImplementedError

    def amount(self, point: OperatingPoint) -> Floats:
        raise NotImplementedError
