"""What screenings show, in the user's names and units."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from varplan.ac.outages.screening import Screening
from varplan.model.contingencies import KINDS, LOW, OVERLOAD
from varplan.model.problem import Problem
from varplan.model.result import Finding
from varplan.model.settings import SETTINGS
from varplan.model.spelling import figure

UNSOLVED, PREFIX = "unsolved", "outage_"  # before a kind, among other findings


class Failure(NamedTuple):
    """One outage and one way in which it fails, with the figures of its worst period."""

    outage: str
    kind: str
    periods: tuple[int, ...]
    amount: float | None  # beyond the limit, in p.u. or in percent of the rating
    unit: str
    at: str  # the bus or branch
    message: str

    def finding(self) -> Finding:
        return Finding(self.periods, PREFIX + self.kind, self.outage, self.message, self.amount, self.unit)


def failures(
    problem: Problem, screenings: Mapping[int, Screening], least_pu: float = SETTINGS.outage.reported_pu
) -> list[Failure]:
    """The worst first: no solution, and then by amount, with 0.01 p.u. as bad as 10% of a rating."""
    found: dict[tuple[int, int], dict[int, float]] = {}
    for period, screening in screenings.items():
        for kind, outage in np.argwhere(screening.excess > least_pu).tolist():
            share = 100 / screening.limit[kind, outage] if kind == OVERLOAD else 1.0
            found.setdefault((kind, outage), {})[period] = float(screening.excess[kind, outage] * share)
    beyond = []
    for (kind, outage), amounts in found.items():
        worst = max(amounts, key=amounts.__getitem__)
        beyond.append(_failure(problem, worst, screenings[worst], kind, outage, amounts))
    beyond.sort(key=lambda failure: -(failure.amount or 0.0) * (1e-3 if failure.unit == "%" else 1.0))
    return [*_unsolved(problem, screenings), *beyond]


def _unsolved(problem: Problem, screenings: Mapping[int, Screening]) -> Iterator[Failure]:
    assert problem.contingencies is not None
    for outage in np.flatnonzero(np.any([screening.is_unsolved for screening in screenings.values()], axis=0)).tolist():
        periods = tuple(t for t, screening in screenings.items() if screening.is_unsolved[outage])
        message = f"after {loss_of(problem, periods[0], outage)} the power flow finds no solution"
        yield Failure(problem.contingencies.ids[outage], UNSOLVED, periods, None, "", "", message)


def _failure(
    problem: Problem, period: int, screening: Screening, kind: int, outage: int, amounts: Mapping[int, float]
) -> Failure:
    assert problem.contingencies is not None
    grid, amount, limit = problem.grid(period), amounts[period], screening.limit[kind, outage]
    at = (grid.branch_ids if kind == OVERLOAD else grid.bus_ids)[screening.where[kind, outage]]
    if kind == OVERLOAD:
        what = f"{at} carries {figure(100 + amount, 4)}% of its limit of {figure(limit * problem.base_mva, 4)} MVA"
    else:
        verb, side, vm = ("falls", "below", limit - amount) if kind == LOW else ("rises", "above", limit + amount)
        what = f"the voltage at bus {at} {verb} to {vm:.4f} p.u., {side} the {figure(limit)} allowed"
    message, unit = f"after {loss_of(problem, period, outage)} {what}", "%" if kind == OVERLOAD else "p.u."
    return Failure(problem.contingencies.ids[outage], KINDS[kind], tuple(amounts), amount, unit, at, message)


def loss_of(problem: Problem, period: int, outage: int) -> str:
    assert problem.contingencies is not None
    grid, name = problem.grid(period), problem.contingencies.ids[outage]
    branches = problem.contingencies.branches[problem.grid_index[period]][outage]
    if len(branches := branches[branches >= 0]) != 1:
        return f"the loss of {name}"
    start, end = (grid.bus_ids[ends[branches[0]]] for ends in (grid.from_bus, grid.to_bus))
    return f"the loss of {name} (bus {start} to {end})"


def splitting(problem: Problem) -> tuple[Finding, ...]:
    """The outages that split the grid, those that cut off most load first."""
    assert problem.contingencies is not None
    cut_off_mw, findings = problem.contingencies.cut_off_mw, []
    for outage in np.flatnonzero(~np.isnan(cut_off_mw).all(axis=0)).tolist():
        periods = tuple(np.flatnonzero(~np.isnan(cut_off_mw[:, outage])).tolist())
        mw = round(float(np.nanmax(cut_off_mw[:, outage])), 6) + 0.0
        load = f"up to {figure(mw, 4)} MW of load" if mw else "no load"
        message = f"{loss_of(problem, periods[0], outage)} splits the grid, and cuts off {load}"
        findings.append(Finding(periods, PREFIX + "splits", problem.contingencies.ids[outage], message, mw, "MW"))
    return tuple(sorted(findings, key=lambda finding: -(finding.amount or 0.0)))
