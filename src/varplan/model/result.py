"""What a method returns, in the user's names and units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from varplan.model.limits import Cost
from varplan.model.views import VIEWS

if TYPE_CHECKING:
    import pandas as pd

OUTAGE_TABLES = ("outage_vm_min_pu", "outage_vm_max_pu")
Status = Literal["optimal", "feasible", "violated", "infeasible", "unsolved"]
Columns = Mapping[str, np.ndarray]  # name -> one value a period
BRANCH_TABLES = ("branch_p_mw", "branch_q_mvar", "branch_loss_mw", "branch_loading_percent")
SAVINGS_TABLE = "limit_savings"


@dataclass(frozen=True)
class Finding:
    """A cause of failure, or a violated soft limit. `amount`, in `unit`, is the worst over its periods."""

    periods: tuple[int, ...]
    kind: str
    element: str
    message: str
    amount: float | None = None
    unit: str = ""


@dataclass(frozen=True)
class SecuritySummary:
    """What the study's `[security]` means for the plan."""

    outages: int  # that the study lists
    cost: float | None  # of the plan, less `cost_without_outages`
    cost_without_outages: float | None  # of the best schedule found that need not survive them
    binding: tuple[Finding, ...] = ()  # the outages that set the cost; `amount` is what a wider limit would save
    splitting: tuple[Finding, ...] = ()  # those that split the grid, and so are not planned for


@dataclass(frozen=True)
class Progress:
    """The best verified cost and certified bound at one moment of a run."""

    seconds: float
    stage: str
    cost: float | None
    lower_bound: float | None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound)


def relative_gap(cost: float | None, lower_bound: float | None, basis: float | None = None) -> float | None:
    if cost is None or lower_bound is None:
        return None
    if cost <= lower_bound:
        return 0.0
    return (cost - lower_bound) / (basis or abs(cost or lower_bound))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A verified schedule with its proof, or the reason that there is none. Tables have time down, elements across.

    The other fields are the keys of result.json. Without a schedule, `cost` is None and `diagnosis` says why.
    """

    method: str
    status: Status
    time: tuple[datetime, ...]
    hours: tuple[float, ...]
    cost: Cost | None = None
    lower_bound: float | None = None
    rank_gap: float | None = None
    mismatch_pu: float | None = None
    tables: Mapping[str, Columns] = field(default_factory=dict)  # by the name of the property that shows each
    initial_positions: Mapping[str, int | None] = field(default_factory=dict)
    diagnosis: tuple[Finding, ...] = ()
    violations: tuple[Finding, ...] = ()
    warnings: tuple[str, ...] = ()
    history: tuple[Progress, ...] = ()
    seconds: float = 0.0
    seed: int = 0
    gap_basis: float | None = None  # what `gap` is a share of, where that is not the cost
    security: SecuritySummary | None = None

    def __repr__(self) -> str:
        total = self.cost and self.cost.total
        return f"Result(method={self.method!r}, status={self.status!r}, cost={total}, gap={self.gap})"

    @property
    def gap(self) -> float | None:
        """(cost - lower_bound) / cost, as a fraction: how far from optimal the schedule can be at most."""
        return relative_gap(self.cost.total if self.cost else None, self.lower_bound, self.gap_basis)

    @property
    def positions(self) -> "pd.DataFrame":
        """The position of each tap changer and bank."""
        return self._frame("positions")

    @property
    def p_mw(self) -> "pd.DataFrame":
        """Active power of each generator and SVG, positive into the grid."""
        return self._frame("p_mw")

    @property
    def q_mvar(self) -> "pd.DataFrame":
        """Reactive power of each generator and SVG, positive into the grid."""
        return self._frame("q_mvar")

    @property
    def vm_pu(self) -> "pd.DataFrame":
        """The voltage at each bus; zero at one that is not energised."""
        return self._frame("vm_pu")

    @property
    def va_degree(self) -> "pd.DataFrame":
        """The voltage angle at each bus."""
        return self._frame("va_degree")

    @property
    def vm_setpoint_pu(self) -> "pd.DataFrame":
        """The voltage at each generator and SVG."""
        return self._frame("vm_setpoint_pu")

    @property
    def branch_p_mw(self) -> "pd.DataFrame":
        """Active power into each branch at its from end. Branch tables are empty in a result stored without them."""
        return self._frame("branch_p_mw")

    @property
    def branch_q_mvar(self) -> "pd.DataFrame":
        """Reactive power into each branch at its from end."""
        return self._frame("branch_q_mvar")

    @property
    def branch_loss_mw(self) -> "pd.DataFrame":
        """Active power lost in each branch."""
        return self._frame("branch_loss_mw")

    @property
    def branch_loading_percent(self) -> "pd.DataFrame":
        """Of the whole rating, whatever share of it the plan may use. NaN for a branch without one."""
        return self._frame("branch_loading_percent")

    @property
    def limit_savings(self) -> "pd.DataFrame":
        """For each limit that binds, like `voltage_max:12`, the cost saved per unit that it is eased."""
        return self._frame(SAVINGS_TABLE)

    @property
    def periods(self) -> "pd.DataFrame":
        """`load_mw`, `load_mvar`, `loss_mw`, `cost`, and `no_devices_cost` (NaN where it has no feasible state)."""
        return self._frame("periods")

    @property
    def outage_vm_min_pu(self) -> "pd.DataFrame":
        """The lowest voltage after each outage of `[security]`; NaN where that has no solution or cannot happen."""
        return self._frame("outage_vm_min_pu")

    @property
    def outage_vm_max_pu(self) -> "pd.DataFrame":
        """The highest voltage after each outage of `[security]`."""
        return self._frame("outage_vm_max_pu")

    @property
    def switching_orders(self) -> "pd.DataFrame":
        """A row a move, by time: `device`, `from` and `to`. `from` is missing where the first position is free."""
        return VIEWS["orders_frame"](self)

    def plot(self, *names: str) -> Any:
        """A plotly figure of "load", "cost", "positions", "reactive", "voltage" and "loading", or of those named."""
        return VIEWS["plot_result"](self, *names)

    def _repr_html_(self) -> str:
        return VIEWS["result_html"](self)

    def _frame(self, table: str) -> "pd.DataFrame":
        return frame_of(self.time, self.tables.get(table, {}))


def frame_of(time: tuple[datetime, ...], columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    offsets_differ = len({moment.utcoffset() for moment in time}) > 1
    index = pd.DatetimeIndex(pd.to_datetime(list(time), utc=offsets_differ), name="time")
    return pd.DataFrame(dict(columns), index=index)
