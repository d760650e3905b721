"""The forecast: periods and their columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from varplan.model.arrays import Floats

# Columns that address one element, as PREFIX:TARGET. A load's target is a bus id, or a load's id or name;
# a generator's is its id or name.
LOAD_P, LOAD_Q, GEN_P, GEN_Q = "load_p_mw", "load_q_mvar", "gen_p_mw", "gen_q_mvar"
GEN_ON = "gen_on"  # 1 or 0


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each period's start and length, and named columns with one value a period."""

    time: tuple[datetime, ...]
    hours: Floats
    columns: Mapping[str, Floats]
    file: str = ""
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.time)

    def column(self, name: str, default: float) -> Floats:
        return np.asarray(self.columns.get(name, np.full(len(self), default)), float)

    def addressed(self, prefix: str) -> dict[str, Floats]:
        """The columns named PREFIX:TARGET, by target."""
        start = f"{prefix}:"
        return {name[len(start) :]: values for name, values in self.columns.items() if name.startswith(start)}

    def part(self, first: int, stop: int) -> "Forecast":
        columns = {name: values[first:stop] for name, values in self.columns.items()}
        return replace(self, time=self.time[first:stop], hours=self.hours[first:stop], columns=columns)
