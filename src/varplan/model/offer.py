"""The range of reactive power that a grid can exchange."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from varplan.model.arrays import Floats
from varplan.model.declaration import CostTerm, OperatingPoint
from varplan.model.problem import Problem
from varplan.model.result import Columns, frame_of
from varplan.model.settings import SETTINGS

if TYPE_CHECKING:
    import pandas as pd

ENDS = ("q_min", "q_max")


class Offer(CostTerm):
    """The one cost of a problem that seeks an end of a range: the Q of each source, times its sign."""

    name, sets_scale = "offer", True

    def __init__(self, signs: Floats) -> None:
        self._signs = signs

    def source_roles(self, problem: Problem) -> Floats:
        return self._signs[None]

    def weight(self, problem: Problem) -> Floats:
        return np.full(problem.period_count, SETTINGS.offer.scale)

    def price(self, problem: Problem, period: int) -> Floats:
        return self._signs

    def amount(self, point: OperatingPoint) -> Floats:
        return point.power.imag


@dataclass(frozen=True, eq=False, repr=False)
class ReactiveRange:
    """Tables have time down and exchanges across, with NaN where no state was found or no bound proved."""

    time: tuple[datetime, ...]
    hours: tuple[float, ...]
    tables: Mapping[str, Columns]  # by the name of the property that shows each
    # By end ("q_min" or "q_max"), exchange and table ("positions", "p_mw", "q_mvar", "vm_setpoint_pu").
    setpoints: Mapping[str, Mapping[str, Mapping[str, Columns]]]
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0

    def __repr__(self) -> str:
        return f"ReactiveRange({list(self.tables['q_min_mvar'])}, {len(self.time)} periods)"

    @property
    def q_min_mvar(self) -> "pd.DataFrame":
        """Reached by a verified state."""
        return frame_of(self.time, self.tables["q_min_mvar"])

    @property
    def q_max_mvar(self) -> "pd.DataFrame":
        """Reached by a verified state."""
        return frame_of(self.time, self.tables["q_max_mvar"])

    @property
    def q_min_bound_mvar(self) -> "pd.DataFrame":
        """Certified: no state lies below it."""
        return frame_of(self.time, self.tables["q_min_bound_mvar"])

    @property
    def q_max_bound_mvar(self) -> "pd.DataFrame":
        """Certified: no state lies above it."""
        return frame_of(self.time, self.tables["q_max_bound_mvar"])
