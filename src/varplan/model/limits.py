"""Every limit on a period's state and every term of its cost, each declared once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.commitment import named_sources, planned_sources, slack_sources, source_prices
from varplan.model.declaration import CostTerm, Limit, OperatingPoint, Reading
from varplan.model.problem import B_FROM, B_TO, SOFT_RANGE_PU, Grid, Problem
from varplan.model.reserve import ReactiveReserve
from varplan.model.settings import SETTINGS
from varplan.model.spelling import figure

if TYPE_CHECKING:
    from varplan.model.study import Study


def _term(label: str, **default: Any) -> Any:
    return field(metadata={"label": label}, **default)


@dataclass(frozen=True)
class Cost:
    """A schedule's `total` and its parts, in the currency of the study's prices."""

    total: float
    loss: float = _term("loss")
    tap_switching: float = _term("tap switching")
    capacitor_switching: float = _term("bank switching")
    voltage_violation: float = _term("voltage violations", default=0.0)
    rating_violation: float = _term("overloads", default=0.0)
    outage_violation: float = _term("violations after outages", default=0.0)
    exchange: float = _term("Mvar outside the band", default=0.0)
    load_energy: float = _term("load energy", default=0.0)
    reactive_energy: float = _term("sources' Mvar", default=0.0)
    curtailment: float = _term("curtailment", default=0.0)

    def itemised(self) -> dict[str, float]:
        """By label: loss, switching, and any other term that is paid."""
        terms = [
            (term.metadata["label"], getattr(self, key))
            for key, term in self.__dataclass_fields__.items()
            if term.metadata
        ]
        return dict(terms[:3] + [term for term in terms[3:] if abs(term[1]) > 1e-6 * abs(self.total)])


class Loss(CostTerm):
    """Eq. 10 and 11."""

    name, sets_scale = "loss", True

    def weight(self, problem: Problem) -> Floats:
        return problem.loss_weight

    def price(self, problem: Problem, period: int) -> Floats:
        return problem.loss_weight[period, None]

    def amount(self, point: OperatingPoint) -> Floats:
        return np.array([point.flows.real.sum()])


class LoadEnergy(CostTerm):
    """What the loads draw. The amounts are 1, V and V^2, since the demand that multiplies them differs by period."""

    name, sets_scale = "load_energy", True

    def __init__(self, study: "Study", problem: Problem) -> None:
        self._weight = study.forecast.column("load_price", study.load_price) * problem.hours * problem.base_mva
        self.is_used = bool(self._weight.any())

    def weight(self, problem: Problem) -> Floats:
        """Only as far as the voltage moves it: 1% more of that draws this many percent more."""
        if problem.demand_parts is None:
            return np.zeros(problem.period_count)
        current, impedance = np.abs(problem.demand_parts.real).sum(axis=2).mean(axis=1)
        return self._weight * (current + 2 * impedance) / (problem.carried.mean() or 1.0)

    def price(self, problem: Problem, period: int) -> Floats:
        parts, by_part = problem.parts_in(period), np.zeros(0)
        if parts is not None:
            by_part = np.concatenate([part.real[at] for part, at in zip(parts, problem.dependent_buses, strict=True)])
        return self._weight[period] * np.r_[problem.demand[period].real.sum() - by_part.sum(), by_part]

    def amount(self, point: OperatingPoint) -> Floats:
        by_current, by_impedance = point.problem.dependent_buses
        return np.r_[1.0, point.vm[by_current], point.vm[by_impedance] ** 2]


class _SourcePrice(CostTerm):
    """`at` are the sources that have one."""

    def __init__(self, study: "Study", problem: Problem) -> None:
        self._prices = self._given(study, problem) * problem.base_mva
        self.at = np.flatnonzero(self._prices)
        self.is_used = bool(len(self.at))

    def _given(self, study: "Study", problem: Problem) -> Floats:
        raise NotImplementedError

    def weight(self, problem: Problem) -> Floats:
        return problem.hours * np.abs(self._prices).max()


class ReactiveEnergy(_SourcePrice):
    """On |Q|."""

    name = "reactive_energy"

    def _given(self, study: "Study", problem: Problem) -> Floats:
        return source_prices(study, "price_per_mvarh", problem.sources.names)

    def source_roles(self, problem: Problem) -> Floats:
        return self._prices[None]

    def price(self, problem: Problem, period: int) -> Floats:
        return problem.hours[period] * self._prices[self.at]

    def amount(self, point: OperatingPoint) -> Floats:
        return np.abs(point.power.imag[self.at])


class Curtailment(_SourcePrice):
    """On what is available less P. The amounts are 1 and each P, since what is available differs by period."""

    name = "curtailment"

    def _given(self, study: "Study", problem: Problem) -> Floats:
        return source_prices(study, "curtailment_price", problem.sources.names)

    def price(self, problem: Problem, period: int) -> Floats:
        prices = problem.hours[period] * self._prices[self.at]
        return np.r_[prices @ problem.sources.p_max[period, self.at], -prices]

    def amount(self, point: OperatingPoint) -> Floats:
        return np.r_[1.0, point.power.real[self.at]]


class Voltage(Limit):
    """Eq. 15."""

    name, subject, unit, label = "voltage", "the voltage at bus {}", "p.u.", "bus {}"
    kinds, titles, keeps = ("vm_min", "vm_max"), ("Lower voltage limit", "Upper voltage limit"), ("up", "down")
    cost, easing, finest = "voltage_violation", 10.0, 1e-4  # 0.01 p.u. weighs as much as 10% of a rating

    def __init__(self, study: "Study", problem: Problem) -> None:
        self.price_an_hour = study.limits.vm_violation_price or 0.0

    def elements(self, problem: Problem, grid: Grid) -> Sequence[str]:
        return grid.bus_ids

    def read(self, point: OperatingPoint) -> Reading:
        grid = point.grid
        near = np.where(grid.has_band, SETTINGS.tolerance.near_voltage_pu, -np.inf)
        return Reading(point.vm, grid.soft_vm_min, grid.soft_vm_max, 1.0, near, grid.vm_margin)

    def soft_range(self, problem: Problem, grid: Grid) -> Floats:
        return SOFT_RANGE_PU * grid.has_band * bool(self.price_an_hour)

    def easing_weights(self, problem: Problem, period: int) -> Floats:
        grid, sources = problem.grid(period), problem.sources
        weights, tapped = self.easing * grid.has_band, [tap.at for tap in grid.taps]
        regulating = sources.bus[sources.regulates_voltage[period] & (sources.q_min[period] < sources.q_max[period])]
        weights[np.r_[regulating, grid.from_bus[tapped], grid.to_bus[tapped]]] *= SETTINGS.diagnosis.controlled_weight
        return weights

    def advice(self, problem: Problem, grid: Grid, k: int, side: int, amount: float, change: float) -> str:
        limit, margin = (grid.vm_min, grid.vm_max)[side][k], grid.vm_margin[k]
        state = (f"falls to {limit - amount:.4f} p.u., below", f"rises to {limit + amount:.4f} p.u., above")[side]
        allowed = f"the {figure(limit)} allowed" + " with the margin" * bool(margin)
        cure = ("lower vm_min_pu", "raise vm_max_pu")[side] + ", or lower vm_margin_pu," * bool(change <= margin)
        return f"{self.subject.format(grid.bus_ids[k])} {state} {allowed}: {cure} by {figure(change)}"


class _OfBranches(Limit):
    def elements(self, problem: Problem, grid: Grid) -> Sequence[str]:
        return grid.branch_ids


class Rating(_OfBranches):
    """Eq. 16, at the end that comes nearer to it. A current rating allows its power times the voltage."""

    name, subject, unit = "rating", "the loading of {}", "%"
    kinds, titles, keeps = ("", "rating"), ("", "Branch rating"), ("", "within its rating")
    cost, easing = "rating_violation", 0.01

    def __init__(self, study: "Study", problem: Problem) -> None:
        self.price_an_hour = (study.limits.rating_violation_price or 0.0) * problem.base_mva
        self._carried = problem.carried.max()

    def read(self, point: OperatingPoint) -> Reading:
        flows, allowed = np.abs(point.flows), point.allowed_flows
        at_to_end = flows[1] - allowed[1] > flows[0] - allowed[0]
        flow, high = (np.where(at_to_end, pair[1], pair[0]) for pair in (flows, allowed))
        near = SETTINGS.tolerance.near_share * flow
        return Reading(flow, -np.inf, high, 100 / np.maximum(high, 1e-12), near)

    def soft_range(self, problem: Problem, grid: Grid) -> Floats:
        """A certificate needs a finite one: ten times the rating, or three times all that the grid carries."""
        if not self.is_soft:
            return np.zeros(len(grid.pi))
        charging, rating = np.abs(grid.shunt).sum() + np.abs(grid.pi[:, [B_FROM, B_TO]]).sum(), grid.rating.min(axis=0)
        return np.where(np.isfinite(rating), np.maximum(10 * rating, 3 * (2 * self._carried + charging)), 0.0)

    def easing_weights(self, problem: Problem, period: int) -> Floats:
        return 100 * self.easing / np.maximum(problem.grid(period).rating.min(axis=0), 1e-12)

    def advice(self, problem: Problem, grid: Grid, k: int, side: int, amount: float, change: float) -> str:
        name = f"{grid.branch_ids[k]} (bus {grid.bus_ids[grid.from_bus[k]]} to {grid.bus_ids[grid.to_bus[k]]})"
        if grid.rating_is_current[k]:
            return f"{name} is overloaded: raise its current rating by {figure(change)}%"
        old, new = (figure(grid.rating[:, k].min() * problem.base_mva * (1 + share), 5) for share in (0, change / 100))
        return f"{name} is overloaded: raise its rating by {figure(change)}%, from {old} to {new} MVA"


class Angle(_OfBranches):
    name, subject, unit = "angle", "the angle across {}", "degree"
    kinds, titles, easing = ("angle",) * 2, ("Angle across a branch",) * 2, 2 * np.pi / 180

    def read(self, point: OperatingPoint) -> Reading:
        grid = point.grid
        angle = np.angle(point.voltage[grid.from_bus] * point.voltage[grid.to_bus].conj())
        return Reading(angle, grid.angle_min, grid.angle_max, 180 / np.pi, SETTINGS.tolerance.near_share)

    def easing_weights(self, problem: Problem, period: int) -> Floats:
        return np.full(len(problem.grid(period).pi), np.degrees(self.easing))


class _OfSources(Limit):
    """Eq. 4, 8 and 9."""

    def elements(self, problem: Problem, grid: Grid) -> Sequence[str]:
        return problem.sources.names

    def _reading(self, point: OperatingPoint, value: Floats, low: Floats | float, high: Floats) -> Reading:
        """What cannot vary is at no limit, and a huge limit on one side must not widen what is near the other."""
        near = SETTINGS.tolerance.near_share * np.minimum(high - low, np.abs(value) + 1e-3)
        return Reading(value, low, high, point.problem.base_mva, np.where(high - low > 1e-9, near, -np.inf))


class ReactivePower(_OfSources):
    name, subject, unit = "reactive_power", "the reactive power of {}", "Mvar"
    kinds, titles = (name, name), ("Lowest reactive output", "Highest reactive output")

    def read(self, point: OperatingPoint) -> Reading:
        sources = point.problem.sources
        low, high = sources.reactive_range(point.period, point.power.real, point.vm[sources.bus])
        return self._reading(point, point.power.imag, low, high)


class ActivePower(_OfSources):
    name, subject, unit = "active_power", "the active power of {}", "MW"
    kinds, titles = (name, name), ("Lowest active power", "Highest active power")

    def read(self, point: OperatingPoint) -> Reading:
        sources = point.problem.sources
        return self._reading(point, point.power.real, sources.p_min[point.period], sources.p_max[point.period])


class ApparentPower(_OfSources):
    name, subject, unit = "apparent_power", "the apparent power of {}", "MVA"
    kinds, titles = ("", name), ("", "Apparent power")

    def read(self, point: OperatingPoint) -> Reading:
        return self._reading(point, np.abs(point.power), -np.inf, point.problem.sources.s_max)


class ExchangeBand(Limit):
    """The summed Q of some sources. `members` is exchange x source, and `band` (low, high) x period x exchange.

    A power factor moves an end outwards by its `slopes`, (low, high) x exchange, times the size of the summed P.
    """

    name, subject, unit = "exchange", "the exchange {}", "Mvar"
    kinds, titles, keeps = (name, name), ("Lower end of a band", "Upper end of a band"), ("within its band",) * 2
    cost, is_tariff, easing, finest = name, True, 0.05, 1e-4

    def __init__(self, study: "Study", problem: Problem) -> None:
        specs, base = study.exchanges, problem.base_mva
        self.names, self.is_used = tuple(spec.name for spec in specs), bool(specs)
        self.members = np.zeros((len(specs), len(problem.sources)))
        self.band = np.zeros((2, problem.period_count, len(specs)))
        self.slopes = np.zeros((2, len(specs)))
        for k, spec in enumerate(specs):
            named = named_sources(study, spec.generators, problem.sources.names)
            self.members[k, named if spec.generators else slack_sources(study.network, planned_sources(study))] = 1.0
            ends = (spec.q_min_mvar, spec.q_min_column, -np.inf), (spec.q_max_mvar, spec.q_max_column, np.inf)
            for side, (mvar, column, none) in enumerate(ends):
                if column is not None:
                    self.band[side, :, k] = study.forecast.columns[column] / base
                elif mvar is None and spec.min_power_factor:
                    self.slopes[side, k] = np.tan(np.arccos(spec.min_power_factor))
                else:
                    self.band[side, :, k] = (none if mvar is None else mvar) / base
        self.is_priced = np.array([spec.price_per_mvarh is not None for spec in specs], bool)
        self.price_an_hour = np.array([spec.price_per_mvarh or 0.0 for spec in specs]) * base
        self._range = self.is_priced * self._farthest(problem) if self.is_soft else np.zeros(len(specs))

    def _farthest(self, problem: Problem) -> Floats:
        """A certificate needs a finite range: ten times all the reactive power that the rest of the grid has."""
        own = np.maximum(np.abs(problem.sources.q_min), np.abs(problem.sources.q_max)).max(axis=0)
        passive = max(
            np.abs(grid.shunt).sum()
            + np.abs(grid.pi[:, [B_FROM, B_TO]]).sum()
            + sum(np.abs(bank.values).max() for bank in (*grid.banks, *grid.injections))
            for grid in problem.grids
        )
        rest = 2 * problem.carried.max() + passive + (1 - self.members) @ np.where(np.isfinite(own), own, 0.0)
        return 10 * np.maximum(rest, 1e-3) + np.abs(np.where(np.isfinite(self.band), self.band, 0.0)).max(axis=(0, 1))

    @property
    def is_soft(self) -> bool:
        return bool(self.is_priced.any())

    def elements(self, problem: Problem, grid: Grid) -> Sequence[str]:
        return self.names

    def read(self, point: OperatingPoint) -> Reading:
        problem, (low, high) = point.problem, self.band[:, point.period]
        below, above = self.slopes * np.abs(self.members @ point.power.real)
        near = SETTINGS.tolerance.near_share * problem.carried[point.period] / 10
        return Reading(self.members @ point.power.imag, low - below, high + above, problem.base_mva, near)

    def soft_range(self, problem: Problem, grid: Grid) -> Floats:
        return self._range

    def source_roles(self, problem: Problem) -> Floats:
        return self.members

    def course(self, problem: Problem) -> Floats:
        return np.hstack(list(self.band))

    def weight(self, problem: Problem) -> Floats:
        return problem.hours * np.max(self.price_an_hour)

    def easing_weights(self, problem: Problem, period: int) -> Floats:
        """Less than a voltage limit, so that a diagnosis does not advise breaking one to keep a contract."""
        return np.full(len(self.names), self.easing / (problem.carried.mean() or 1.0))

    def advice(self, problem: Problem, grid: Grid, k: int, side: int, amount: float, change: float) -> str:
        size, end = f"{figure(change)} Mvar", ("lower", "upper")[side]
        state = (f"{size} too many are in the grid: absorb them", f"{size} are missing in the grid: supply them")[side]
        cure = f"widen its {end} end by as much, or give it a price_per_mvarh"
        return f"{self.subject.format(self.names[k])} cannot keep its band, as {state}, {cure}"


# In the order in which an operator would want to hear of them.
LIMITS: tuple[type[Limit], ...] = (
    Voltage,
    Rating,
    Angle,
    ExchangeBand,
    ReactiveReserve,
    ReactivePower,
    ActivePower,
    ApparentPower,
)
COST_TERMS: tuple[type[CostTerm], ...] = (Loss, LoadEnergy, ReactiveEnergy, Curtailment)
BY_KIND = {kind: limit for limit in LIMITS for kind in limit.kinds[::-1] if kind}
