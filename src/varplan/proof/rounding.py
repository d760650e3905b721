"""Which devices of a period get a disjunction, and the task that bounds the period with them."""

from dataclasses import dataclass, replace

import numpy as np

from varplan.model.arrays import Bools, Floats
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Workspace
from varplan.relaxation.certificate import Cut, certify
from varplan.relaxation.conic import solve_batched
from varplan.relaxation.disjunctions import Disjunction, Disjunctive
from varplan.relaxation.interior import Iterate
from varplan.relaxation.junctions import Reach
from varplan.relaxation.program import relaxation_for


@dataclass(frozen=True, eq=False)
class Rounding:
    """A period's disjunctions so far, and the answer with them. Tables are device x position."""

    period: int
    allowed: Bools
    reach: Reach
    prices: Floats
    curvature: Floats  # by device
    start: Iterate | None = None  # for the plain relaxation
    disjunctions: tuple[Disjunction, ...] = ()
    shares: Floats | None = None
    cut: Cut | None = None
    is_exhausted: bool = False


def bound_rounding(workspace: Workspace[Problem], known: Rounding) -> Rounding:
    """With more disjunctions, or wider ones, where the last answer still mixed positions."""
    t, relaxation = known.period, relaxation_for(workspace, known.period, known.reach)
    plain, rules = relaxation.program(t, known.allowed, known.prices), SETTINGS.disjunction

    def must_stop() -> bool:
        return workspace.clock.remaining_s == 0

    if known.shares is None:
        if (solution := solve_batched(plain, must_stop=must_stop, start=known.start)) is None:
            return replace(known, is_exhausted=True)
        cut = next(iter(certify(relaxation, solution.multipliers, [t])), None)
        known = replace(known, shares=relaxation.shares(solution.x), cut=cut, start=None)
    wider = _widened(known, workspace.model.grid(t).bus_count)
    if wider == known.disjunctions:
        return replace(known, is_exhausted=True)
    if len((disjunctive := Disjunctive(relaxation, t, plain, wider)).program.constant) > rules.most_rows:
        return replace(known, is_exhausted=True)
    if (solution := solve_batched(disjunctive.program, rules.gap, must_stop)) is None:
        return replace(known, is_exhausted=True)
    cut = next(iter(disjunctive.certify(solution.multipliers)), None)
    return replace(known, disjunctions=wider, shares=relaxation.shares(solution.x), cut=cut)


def _widened(known: Rounding, bus_count: int) -> tuple[Disjunction, ...]:
    """The devices that mix most dearly get one more side, or if their sides are pure, a larger neighbourhood."""
    if known.shares is None or known.cut is None:
        return known.disjunctions
    rules, position = SETTINGS.disjunction, np.arange(known.allowed.shape[1])
    shares = np.where(known.allowed, known.shares + 1e-12, 0.0)
    mean = shares @ position / shares.sum(axis=1)
    table = np.where(known.allowed, known.cut.by_position + known.prices, np.inf)
    beside = np.abs(position - mean[:, None]) < 1
    # What rounding would cost on the local model, and what the relaxation gains by mixing positions far apart.
    hopes = known.curvature * (mean % 1) * (1 - mean % 1) / 2
    hopes += np.nan_to_num(np.where(beside, table, np.inf).min(axis=1) - table.min(axis=1), posinf=0.0)
    hopes *= shares.max(axis=1) < 1 - rules.least_mix
    order = np.argsort(-hopes, kind="stable")
    chosen = order[(np.cumsum(hopes[order]) - hopes[order] < rules.covered * hopes.sum())]
    by_device = {disjunction.device: disjunction for disjunction in known.disjunctions}
    for k in chosen.tolist():
        _, firsts, buses = by_device.get(k, Disjunction(k, (), 0))
        sides = np.searchsorted(firsts, position, "right")
        weight = np.bincount(sides, shares[k]) + 1e-100
        means = np.bincount(sides, shares[k] * position) / weight
        spreads = np.bincount(sides, shares[k] * (position - means[sides]) ** 2)
        side = int(spreads.argmax())
        own = np.flatnonzero(known.allowed[k] & (sides == side))
        is_pure = weight.max() < 1 - rules.least_mix and spreads[side] < rules.pure_steps
        if len(own) > 1 and not is_pure:
            firsts = tuple(sorted((*firsts, int(np.clip(means[side] + 1, own[0] + 1, own[-1])))))
        if weight.max() < 1 - rules.least_mix or not buses:
            buses = min(bus_count, 2 * buses + rules.first_buses)
        if firsts:
            by_device[k] = Disjunction(k, firsts, buses)
    return tuple(sorted(by_device.values()))
