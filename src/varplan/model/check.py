"""What replaying a plan under other forecasts showed."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from varplan.model.arrays import Bools, Floats
from varplan.model.result import Finding
from varplan.model.spelling import counted
from varplan.model.views import VIEWS


@dataclass(frozen=True)
class Errors:
    """Standard deviations in percent of the forecast."""

    load_percent: float
    dg_percent: float
    seed: int


@dataclass(frozen=True)
class Violation:
    """A limit that broke in `runs` of the runs, in these periods of the plan, by at most `worst` in `unit`."""

    kind: str
    element: str
    runs: int
    periods: tuple[int, ...]
    worst: float
    unit: str


@dataclass(frozen=True)
class OutageViolation:
    """The loss of `element` breaks a limit in these periods, at worst by `worst` in `unit`, `at` a bus or branch."""

    element: str
    kind: str  # vm_min, vm_max, rating, or unsolved where the power flow finds no solution
    periods: tuple[int, ...]
    worst: float | None
    unit: str
    at: str
    message: str


@dataclass(frozen=True)
class OutageCheck:
    tried: int  # outages, in at least one period each
    violations: tuple[OutageViolation, ...]  # the worst first
    splitting: tuple[Finding, ...]  # `amount` is the load that each cuts off
    periods_not_tried: tuple[int, ...]  # since the intact grid's power flow found no solution


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What replaying a plan showed. A run is the whole plan under one sample, or under one forecast."""

    time: tuple[datetime, ...]
    planned_cost: float
    costs: Floats  # by run; NaN where a period had no solution
    violated: Bools  # run x period
    unsolved: Bools  # run x period: the power flow found no solution
    violations: tuple[Violation, ...]  # the most frequent first
    errors: Errors | None  # None where nothing was sampled
    warnings: tuple[str, ...] = ()
    vm_margin_pu: float | None = None  # with which its voltages would have held; None if none drifted across a limit
    hours: tuple[float, ...] = ()
    forecast_file: str = ""  # where the forecast was not the plan's own
    outages: OutageCheck | None = None  # None unless asked for

    def __repr__(self) -> str:
        after = f", {len(self.outages.violations)} after outages" if self.outages else ""
        runs, limits = counted(self.runs, "run"), counted(len(self.violations), "limit")
        return f"Check(holds in {self.runs_held} of {runs}, {limits} broken{after})"

    def _repr_html_(self) -> str:
        return VIEWS["check_html"](self)

    @property
    def runs(self) -> int:
        """How often the plan was replayed."""
        return len(self.costs)

    @property
    def runs_held(self) -> int:
        """In how many runs every period had a solution within all limits."""
        return int((~(self.violated | self.unsolved).any(axis=1)).sum())

    @property
    def cost_spread(self) -> Mapping[str, float]:
        """Over the runs in which every period had a solution; empty if there is none."""
        costs = self.costs[np.isfinite(self.costs)]
        if not len(costs):
            return {}
        quantiles = np.percentile(costs, [0, 5, 50, 95, 100]).tolist()
        spread = dict(zip(("min", "p5", "median", "p95", "max"), quantiles, strict=True))
        return {"mean": float(costs.mean()), "std": float(costs.std()), **spread}
