"""The outages at one solution of the optimiser, beside what its rows promised."""

from dataclasses import dataclass

import numpy as np

from varplan.ac.hollows import Solved
from varplan.ac.local_solver import LocalSolver
from varplan.ac.outages.extended import Extended, Watching
from varplan.ac.outages.flow import Flows, OutageFlow, joined_flows
from varplan.ac.outages.response import Intact
from varplan.ac.outages.rows import is_of_concern
from varplan.ac.outages.screening import Screening, remembered
from varplan.ac.sharing import share_reactive_power
from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.contingencies import KINDS, LOW
from varplan.model.problem import State
from varplan.model.settings import SETTINGS

_RULES = SETTINGS.outage


@dataclass(frozen=True, eq=False)
class Terms:
    """What the limits after an outage mean to one solve. Arrays are by kind, and costs are the solver's."""

    prices: Floats  # of 1 p.u. beyond the limit; at 0 it is ignored
    is_hard: Bools  # then the price only keeps the rows from contradicting each other
    is_final: bool  # whether a state at the target will be verified; if not, a rough answer serves
    shares: bool = True  # whether sources on one bus then share its Q by the usual rule


class Look:
    """Arrays are kind x outage."""

    def __init__(self, solver: LocalSolver, period: int, target: Floats, solved: Solved, terms: Terms) -> None:
        self.solver, self.solved, self.terms, iterate = solver, solved, terms, solved[1]
        part = {name: iterate.x[place] for name, place in solver.form.x.place.items()}
        move, state = part["up"] - part["down"], solver.state(iterate)
        self.is_final = terms.is_final and np.abs(move).max(initial=0.0) < SETTINGS.local.on_target_steps
        self._leeway, positions = (1.0, target) if self.is_final else (_RULES.rough, target + move)
        if self.is_final and terms.shares:
            state = share_reactive_power(solver.problem, period, state)
        self.point = np.concatenate([part["va"], part["vm"], part["p"], part["q"], positions])
        self.intact = Intact(solver.problem, period, positions, state)
        self.flow, count = OutageFlow(self.intact), len(self.intact.contingencies.ids)
        self.screening, self._is_due, self._kept = Screening.empty(count), self.intact.is_possible.copy(), list[Flows]()
        self._modelled, self._shadow_prices = np.zeros((2, len(KINDS), count))
        self._has_rows, self._is_pressed = np.zeros((len(KINDS), count), bool), np.zeros(count, bool)
        self.start = Watching(iterate.x, iterate.bound_multipliers, iterate.multipliers, iterate.iterations)
        if isinstance(solver, Extended):
            self.start, (outage, kind) = solver.narrowed(iterate), solver.groups.T
            self._modelled[kind, outage], self._has_rows[kind, outage] = solver.slacks(iterate), True
            self._shadow_prices[kind, outage] = solver.shadow_prices(iterate)
            if rows := self.start.rows:
                self._is_pressed[rows.keys[rows.idle < _RULES.idle_solves, 0]] = True
        self._own_cost = solver.objective(*solved) - float((terms.prices @ self._modelled).sum())

    def screen(self, outages: Ints | None = None) -> None:
        """These, or all, but for those that it has seen."""
        outages = np.flatnonzero(self._is_due) if outages is None else outages[self._is_due[outages]]
        self._is_due[outages] = False
        for flows in self.flow.batches(outages, self._leeway * _RULES.settled_pu):
            self.screening.record(self.intact, flows)
            self._kept.append(flows[is_of_concern(self.intact, flows) | self._is_pressed[flows.losses.outage]])

    @property
    def watched(self) -> Ints:
        """The outages that the next solution should be tried under first."""
        kept = np.sort(np.concatenate([np.zeros(0, int), *(flows.losses.outage for flows in self._kept)]))
        if len(kept) <= _RULES.most_watched:
            return kept
        excess = np.where(self.screening.is_unsolved, _RULES.unsolved_pu, np.maximum(self.screening.excess, -1.0))[
            :, kept
        ]
        worth = (self.terms.prices[:, None] * excess)[self.terms.prices > 0].max(axis=0)
        is_needed = self._is_pressed[kept] | (excess[self.terms.is_hard] > 0).any(axis=0)
        is_needed[np.argsort(-worth, kind="stable")[: _RULES.most_watched]] = True
        return kept[is_needed]

    def watched_flows(self) -> Flows:
        watched = self.watched
        return joined_flows([flows[np.isin(flows.losses.outage, watched)] for flows in self._kept], self.intact)

    @property
    def _violations(self) -> Floats:
        """Beyond the tolerance. Where there is no solution, the rows' guess tells a near miss from a hopeless one."""
        violations, unsolved = self.screening.violations, self.screening.is_unsolved
        violations[LOW, unsolved] += np.where(self._has_rows[LOW], self._modelled[LOW], _RULES.unsolved_pu)[unsolved]
        return np.maximum(violations - self._leeway * _RULES.tolerance_pu, 0.0)

    def merit(self, outages: Ints | slice = slice(None)) -> float:
        """The cost, with what these outages break."""
        return self._own_cost + float((self.terms.prices @ self._violations[:, outages]).sum())

    def gain_over(self, other: "Look") -> float:
        """By the outages that both have seen."""
        seen = np.flatnonzero(~self._is_due & ~other._is_due)
        return other.merit(seen) - self.merit(seen)

    @property
    def negligible(self) -> float:
        is_solved, prices = ~self.screening.is_unsolved, self.terms.prices * ~self.terms.is_hard
        share = _RULES.negligible_share * float((prices @ self._violations[:, is_solved]).sum())
        leeway = _RULES.rough if self.intact.contingencies.is_large and prices.any() else self._leeway
        return leeway * _RULES.negligible * SETTINGS.local.objective_size + share

    def keeps_hard_limits(self) -> bool:
        return not self._violations[self.terms.is_hard].any()

    def error(self) -> float:
        """What the rows' errors are worth: where they ask too much, and where a price is paid that they missed."""
        excess, modelled = self.screening.excess.copy(), self._modelled
        guess = np.where(self._has_rows[LOW], np.maximum(modelled[LOW], _RULES.least_collapse_pu), _RULES.unsolved_pu)
        excess[LOW, self.screening.is_unsolved] = guess[self.screening.is_unsolved]
        too_much = self._shadow_prices * np.maximum(modelled - np.where(np.isfinite(excess), excess, modelled), 0.0)
        missed = (self.terms.prices * ~self.terms.is_hard) @ np.maximum(excess - modelled, 0.0)
        return float(too_much.sum() + missed.sum())

    def is_settled(self) -> bool:
        return self.keeps_hard_limits() and self.error() <= self.negligible

    def is_stuck(self) -> bool:
        """The rows cannot keep a hard limit, and are about right."""
        modelled, true = self._modelled[self.terms.is_hard], self.screening.violations[self.terms.is_hard]
        return bool(((modelled > _RULES.tolerance_pu) & (true > 0.7 * modelled)).any())

    def wanted(self) -> Bools:
        """Where rows are due. Of the outages that break one limit the worst come first, and often cure the rest."""
        wanted, screening, watched = self._has_rows.copy(), self.screening, self.watched
        for kind, (excess, where) in enumerate(zip(screening.excess, screening.where, strict=True)):
            new = watched[~wanted[kind, watched]]
            new, is_paying = new[np.argsort(-excess[new], kind="stable")], self._modelled[kind] > _RULES.tolerance_pu
            for element in np.unique(where[new]):
                most = _RULES.outages_a_limit * (1 + 3 * (is_paying & (where == element)).sum())
                wanted[kind, new[where[new] == element][:most]] = True
        wanted[LOW] |= screening.is_unsolved
        return wanted & (self.terms.prices > 0)[:, None]

    def state(self) -> State:
        """It remembers its screening, if that is complete."""
        if not self.is_final or self._is_due.any():
            return self.intact.state
        return remembered(self.intact, self.screening, self._shadow_prices)
