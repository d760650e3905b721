"""The rank-one iteration: one period at fixed positions, from the relaxation to an AC state. Eq. 66-70."""

from dataclasses import dataclass, field, replace

import numpy as np

from varplan.ac.polish import polish
from varplan.ac.verify import check_period
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem, State
from varplan.parallel.executor import Workspace
from varplan.relaxation.certificate import Cut, certify
from varplan.relaxation.conic import ConicSolution, solve_conic
from varplan.relaxation.program import Relaxation, relaxation_for
from varplan.relaxation.rank import rank_gap, rank_penalty, recovered_state
from varplan.relaxation.small_resistance import resistive_relaxation_for

RANK_ONE = 1e-6  # eq. 73 below this is the solver's noise
_SETTLED = 2e-5  # the share of the cost below which another step is not worth a solve
_MOST_STEPS = 14
RAISE = 5.0  # of mu, when the rank stalls
_MOST_RAISES = 4
_MARGIN = 4.0  # of mu, over the price at which rank one breaks even
_LEAST_COST = 1e-2  # of the period's cost scale; stands in for a cost near zero


@dataclass(frozen=True, eq=False)
class Penalty:
    """mu (Tr(W) - w^H W w), summed over the cliques."""

    mu: float
    by_column: Floats

    @property
    def objective(self) -> Floats:
        return self.mu * self.by_column


def first_penalty(relaxation: Relaxation, period: int, x: Floats) -> Penalty:
    """Eq. 68, for a solution that is not of rank one."""
    by_column = rank_penalty(relaxation, x)
    cost = max(abs(relaxation.objective(period) @ x), _LEAST_COST)
    return Penalty(float(cost / max(by_column @ x, RANK_ONE)), by_column)


@dataclass(frozen=True, eq=False)
class Setting:
    period: int
    positions: Ints
    small_resistance: bool = False
    start: Penalty | None = None  # where the iteration ended at other positions of this period


@dataclass(eq=False)
class Restored:
    """What the iteration found. `state` has passed the check on the user's network, and is None if none did."""

    state: State | None = None
    cost: float = np.inf
    rank_gap: float = np.inf
    penalty: Penalty | None = None  # None where the relaxation had rank one by itself
    by_position: Floats | None = None  # how the cost changes with each device's position; an estimate
    cuts: list[Cut] = field(default_factory=list)  # certified for the user's network


def restore_rank(workspace: Workspace[Problem], setting: Setting) -> Restored:
    """The last resort is the user's own network, from its own relaxed solution."""
    found, own = Restored(), relaxation_for(workspace, setting.period)
    first = resistive_relaxation_for(workspace, setting.period) if setting.small_resistance else own
    _Iteration(workspace, first, setting, found).run(setting.start)
    is_ruled_out = any(cut.is_ray and value_at(cut, setting.positions) > 0 for cut in found.cuts)
    if found.state is None and not is_ruled_out and (setting.start or setting.small_resistance):
        _Iteration(workspace, own, setting, found).run(None)
    return found


def value_at(cut: Cut, positions: Ints) -> Floats:
    """For positions by device, or for several rows of them."""
    return cut.constant + cut.by_position[np.arange(positions.shape[-1]), positions].sum(axis=-1)


class _Iteration:
    def __init__(
        self, workspace: Workspace[Problem], relaxation: Relaxation, setting: Setting, found: Restored
    ) -> None:
        self.problem, self.clock, self.relaxation, self.found = workspace.model, workspace.clock, relaxation, found
        self.period, self.positions = setting.period, setting.positions
        self.program = relaxation.program(self.period, np.arange(relaxation.variables.width) == self.positions[:, None])

    def run(self, penalty: Penalty | None) -> None:
        relaxed, last_gap, raises = None, 0.0, 0 if penalty is None else _MOST_RAISES - 2
        for _ in range(_MOST_STEPS):
            if (solution := self._solve(penalty)) is None:
                return
            x, gap = solution.x, rank_gap(self.relaxation, solution.x)
            passed = gap <= RANK_ONE and self._keep(solution, gap)
            if penalty is None:
                if passed:
                    return
                relaxed, penalty = x, first_penalty(self.relaxation, self.period, x)
            elif passed:
                penalty, is_settled = self._after_rank_one(penalty, x, relaxed)
                self.found.penalty, relaxed = penalty, None
                if is_settled:
                    return
            elif gap < 0.1 * last_gap:
                penalty = Penalty(penalty.mu, rank_penalty(self.relaxation, x))
            elif (raises := raises + 1) <= _MOST_RAISES:
                last = self.found.penalty.by_column if self.found.penalty else rank_penalty(self.relaxation, x)
                penalty = Penalty(RAISE * penalty.mu, last)
            else:
                return
            last_gap = gap

    def _solve(self, penalty: Penalty | None) -> ConicSolution | None:
        """Eq. 70. None if there is no solution, or no time."""
        objective = self.program.objective + (penalty.objective if penalty else 0.0)
        solution = solve_conic(replace(self.program, objective=objective), must_stop=lambda: not self.clock.remaining_s)
        if self.relaxation.problem is self.problem and (penalty is None or solution.looks_infeasible):
            self.found.cuts += certify(self.relaxation, solution.multipliers, [self.period], solution.looks_infeasible)
        return None if solution.looks_infeasible or not self.clock.remaining_s else solution

    def _after_rank_one(self, penalty: Penalty, x: Floats, relaxed: Floats | None) -> tuple[Penalty, bool]:
        """The next penalty, and whether to stop. Eq. 68's mu also holds W near its last value, so it is lowered once."""
        objective, by_column = self.program.objective, rank_penalty(self.relaxation, x)
        negligible = _SETTLED * max(abs(objective @ x), _LEAST_COST)
        if relaxed is None:
            next_gain = 2 * penalty.mu * (penalty.by_column - by_column) @ x
            return Penalty(penalty.mu, by_column), bool(next_gain <= negligible)
        price, distance = objective @ (x - relaxed), rank_penalty(self.relaxation, relaxed) @ relaxed
        break_even = max(price, 5 * negligible) / max(distance, RANK_ONE)
        return Penalty(min(penalty.mu, float(_MARGIN * break_even)), by_column), bool(price <= negligible)

    def _keep(self, solution: ConicSolution, gap: float) -> bool:
        """Whether the solution's state passes the check. The cheapest that does is kept."""
        state = recovered_state(self.relaxation, self.period, solution.x)
        state = polish(self.problem, self.period, self.positions, state)
        check, found = check_period(self.problem, self.period, self.positions, state), self.found
        if check.passed and check.cost < found.cost:
            found.state, found.cost, found.rank_gap = state, check.cost, gap
            found.by_position = self._tangent(solution)
        return check.passed

    def _tangent(self, solution: ConicSolution) -> Floats:
        """Device x position: the Lagrangian with this W, and each device in turn at each of its positions."""
        relaxation, v, x = self.relaxation, self.relaxation.variables, solution.x
        residual = self.program.objective - np.where(relaxation.is_local, 0.0, solution.multipliers) @ relaxation.matrix
        values = np.zeros(len(v.share_column))
        values[v.shares] = residual[v.share_column[v.shares]]
        for parts in (v.bank_parts, v.tap_parts):
            for columns in parts.columns:
                np.add.at(values, parts.share, residual[columns] * np.bincount(parts.whole, x[columns])[parts.whole])
        table = values.reshape(-1, v.width)
        for k in np.unique(v.tap_parts.share // v.width):  # with W held, only a ratio's slope means anything
            if (count := self.problem.devices[k].count) > 1:
                table[k] = np.gradient(table[k, :count])[self.positions[k]] * np.arange(v.width)
        return self.problem.cost_scale[self.period] * (table - table[np.arange(len(table)), self.positions, None])
