"""A result as the tables that CSV files and the workbook hold."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from varplan.model.result import BRANCH_TABLES, OUTAGE_TABLES, SAVINGS_TABLE, Columns, Finding, Result

Cell = str | int | float | datetime | None

SERIES = (
    "positions",
    "vm_setpoint_pu",
    "q_mvar",
    "p_mw",
    "vm_pu",
    "va_degree",
    *BRANCH_TABLES,
    SAVINGS_TABLE,
    "periods",
    *OUTAGE_TABLES,
)
TABLE_NAMES = ("switching_orders", *SERIES, "diagnosis", "violations", "outages")


class Order(NamedTuple):
    period: int
    device: str
    start: int | None  # None where the study leaves the first position free
    end: int


@dataclass(frozen=True, eq=False)
class Listing:
    """Records, one a row."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True, eq=False)
class Series:
    """One number for each period and name."""

    time: Sequence[datetime]
    columns: Columns

    def matrix(self) -> np.ndarray:
        """Period x name."""
        return np.array(list(self.columns.values())).reshape(len(self.columns), len(self.time)).T


Table = Listing | Series


def switching_orders(result: Result) -> list[Order]:
    """By time, then in the study's order of devices."""
    orders = []
    for device, path in result.tables.get("positions", {}).items():
        before = result.initial_positions.get(device)
        for period, position in enumerate(path.tolist()):
            if position != before:
                orders.append(Order(period, device, before, position))
            before = position
    return sorted(orders, key=lambda order: order.period)


def tables_of(result: Result) -> dict[str, Table]:
    """The tables that this result has, by the names in TABLE_NAMES."""
    tables: dict[str, Table] = {}
    if result.cost is not None:
        orders = [(result.time[period], *move) for period, *move in switching_orders(result)]
        tables["switching_orders"] = Listing(("time", "device", "from", "to"), orders)
    tables |= {name: Series(result.time, result.tables[name]) for name in SERIES if name in result.tables}
    outages = (*result.security.binding, *result.security.splitting) if result.security else ()
    for name, findings in (("diagnosis", result.diagnosis), ("violations", result.violations), ("outages", outages)):
        if findings:
            tables[name] = _findings(result.time, findings)
    return tables


def summary_of(result: Result) -> Listing:
    rows: list[Sequence[Cell]] = [("status", result.status), ("method", result.method)]
    if result.cost is not None:
        rows += [(f"cost.{part}", value) for part, value in asdict(result.cost).items()]
    rows += [
        (key, getattr(result, key)) for key in ("lower_bound", "gap", "rank_gap", "mismatch_pu", "seconds", "seed")
    ]
    if result.security:
        rows += [(f"security.{key}", getattr(result.security, key)) for key in ("cost", "cost_without_outages")]
    return Listing(("key", "value"), [*rows, *(("warning", warning) for warning in result.warnings)])


def _findings(time: Sequence[datetime], findings: Sequence[Finding]) -> Listing:
    rows = [
        (
            time[min(f.periods)] if f.periods else None,
            " ".join(map(str, f.periods)),
            f.kind,
            f.element,
            f.amount,
            f.unit,
            f.message,
        )
        for f in findings
    ]
    return Listing(("time", "periods", "kind", "element", "amount", "unit", "message"), rows)
