"""The methods side by side on one study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Literal

from varplan.model.arrays import Floats
from varplan.model.result import Columns, Finding, Result, Status
from varplan.model.views import VIEWS

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("iogrm", "auto", "socp", "no_devices")

# "relaxed": the solution of a relaxation, which is no schedule. "skipped": the method's solver is not installed.
OutcomeStatus = Status | Literal["relaxed", "skipped"]


@dataclass(frozen=True, eq=False)
class Replay:
    """What a power flow does with a method's positions and setpoints."""

    cost: float | None  # loss and switching; None unless every period converged
    cost_by_period: Floats  # NaN where the power flow did not converge
    findings: tuple[Finding, ...] = ()  # broken limits and periods without a solution, worst first

    @property
    def holds(self) -> bool:
        return self.cost is not None and not self.findings


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method's answer. Unless it is `verified`, its cost is only what the method claims."""

    method: str
    status: OutcomeStatus
    verified: bool
    seconds: float
    cost_by_period: Floats  # switching included; NaN where the method has nothing
    cost: float | None = None
    lower_bound: float | None = None  # certified, so never the SOCP's
    rank_gap: float | None = None
    mismatch_pu: float | None = None  # of the method's own solution in the AC equations
    positions: Columns = field(default_factory=dict)
    note: str = ""
    result: Result | None = None  # the SOCP has none
    replay: Replay | None = None  # only the SOCP has one


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    time: tuple[datetime, ...]
    hours: tuple[float, ...]
    methods: Mapping[str, Outcome]  # in the order of METHODS
    warnings: tuple[str, ...] = ()
    seed: int = 0

    def __repr__(self) -> str:
        costs = ", ".join(f"{name}={outcome.cost}" for name, outcome in self.methods.items())
        return f"Comparison({costs})"

    def _repr_html_(self) -> str:
        return VIEWS["comparison_html"](self)

    @property
    def best(self) -> Result:
        """The cheapest verified schedule of `auto` and `iogrm` or, without one, the result that says why."""
        results = [result for name in ("auto", "iogrm") if (result := self.methods[name].result)]
        return min(results, key=lambda r: (r.cost.total if r.cost else float("inf"), r.status != "infeasible"))

    def saving(self, method: str) -> float | None:
        """The share of `no_devices`' cost that a method saves, where both are verified."""
        outcome, baseline = self.methods[method], self.methods["no_devices"]
        if outcome.cost is None or not baseline.cost or not (outcome.verified and baseline.verified):
            return None
        return (baseline.cost - outcome.cost) / abs(baseline.cost)

    @property
    def table(self) -> "pd.DataFrame":
        """One row a method."""
        import pandas as pd

        keys = ("status", "verified", "cost", "lower_bound", "rank_gap", "mismatch_pu", "seconds", "note")
        rows = [
            {key: getattr(outcome, key) for key in keys}
            | {"saving": self.saving(name), "replayed_cost": outcome.replay and outcome.replay.cost}
            for name, outcome in self.methods.items()
        ]
        numbers = dict.fromkeys(("cost", "lower_bound", "rank_gap", "mismatch_pu", "saving", "replayed_cost"), float)
        return pd.DataFrame(rows, index=pd.Index(list(self.methods), name="method")).astype(numbers)

    @property
    def cost_by_period(self) -> "pd.DataFrame":
        """Time down, methods across."""
        import pandas as pd

        columns = {name: outcome.cost_by_period for name, outcome in self.methods.items()}
        return pd.DataFrame(columns, index=self.best.periods.index)
