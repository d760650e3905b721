"""A least reactive reserve for a group of sources."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.capability import reactive_reach
from varplan.model.commitment import named_sources
from varplan.model.declaration import Limit, OperatingPoint, Reading
from varplan.model.problem import Grid, Problem
from varplan.model.settings import SETTINGS
from varplan.model.spelling import figure

if TYPE_CHECKING:
    from varplan.model.study import Study

_UNLIMITED_PU = 1e4


class ReactiveReserve(Limit):
    """The Q that running sources could still give, or take. Each direction of each group is an element.

    `members` is element x source, `direction` 1 for giving and -1 for taking, and `least` the reserve.
    """

    name, subject, unit = "reserve", "the reserve {}", "Mvar"
    kinds, titles, keeps = (name, ""), ("Least reactive reserve", ""), ("large enough", "")
    easing, finest = 0.05, 1e-3

    def __init__(self, study: "Study", problem: Problem) -> None:
        super().__init__(study, problem)
        asked = [
            (spec.name + suffix, direction, mvar, spec.generators)
            for spec in study.reserves
            for suffix, direction, mvar in (("", 1.0, spec.min_mvar), (" (absorbing)", -1.0, spec.min_absorbing_mvar))
            if mvar
        ]
        self.is_used, self.members = bool(asked), np.zeros((len(asked), len(problem.sources)))
        self.names = tuple(row[0] for row in asked)
        self.direction = np.array([row[1] for row in asked])
        self.least = np.array([row[2] for row in asked]) / problem.base_mva
        for members, row in zip(self.members, asked, strict=True):
            members[named_sources(study, row[3], problem.sources.names)] = 1.0

    def elements(self, problem: Problem, grid: Grid) -> Sequence[str]:
        return self.names

    def read(self, point: OperatingPoint) -> Reading:
        sources, p, q = point.problem.sources, point.power.real, point.power.imag
        reach = np.minimum(reactive_reach(sources.s_max, p), _UNLIMITED_PU)
        low, high = np.clip(sources.reactive_range(point.period, p, point.vm[sources.bus]), -reach, reach)
        reserve = np.where(self.direction > 0, self.members @ (high - q), self.members @ (q - low))
        return Reading(reserve, self.least, np.inf, point.problem.base_mva, SETTINGS.tolerance.near_share * self.least)

    def source_roles(self, problem: Problem) -> Floats:
        return self.members

    def easing_weights(self, problem: Problem, period: int) -> Floats:
        """Less than a voltage limit, so that a diagnosis does not advise breaking one to keep a reserve."""
        return np.full(len(self.names), self.easing / (problem.carried.mean() or 1.0))

    def advice(self, problem: Problem, grid: Grid, k: int, side: int, amount: float, change: float) -> str:
        least = self.least[k] * problem.base_mva
        state = f"falls to {figure(least - amount, 4)} Mvar, below the {figure(least)} asked for"
        return f"{self.subject.format(self.names[k])} {state}: lower it by {figure(change)} Mvar"
