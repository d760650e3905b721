"""The rank-one iteration: one period at fixed positions, from the relaxation to an AC state. Eq. 66-70."""

from dataclasses import dataclass, field, replace

import numpy as np

from varplan.ac.polish import polish
from varplan.ac.verify import check_period
from varplan.methods.iogrm.small_resistance import resistive_relaxation_for
from varplan.methods.iogrm.tangent import tangent
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem, State
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Clock, Workspace
from varplan.relaxation.certificate import Cut, certify
from varplan.relaxation.conic import Conic, ConicSolution, solve_conic
from varplan.relaxation.program import Relaxation, relaxation_for
from varplan.relaxation.rank import clique_matrices, rank_gap, recovered_state


@dataclass(frozen=True, eq=False)
class Penalty:
    """mu (Tr(W) - w^H W w), summed over the cliques."""

    mu: float
    by_column: Floats

    @property
    def objective(self) -> Floats:
        return self.mu * self.by_column


def rank_penalty(relaxation: Relaxation, x: Floats) -> Floats:
    """Eq. 69 and 70 by column: the sum over cliques of Tr(W) - w^H W w, with w each one's leading eigenvector at x.

    It is never below the sum of Tr(W) - lambda_max(W), and equals it at x.
    """
    penalty = np.zeros(len(x))
    for entries, matrices in clique_matrices(relaxation, x):
        leading = np.linalg.eigh(matrices)[1][:, :, -1]
        weights = np.eye(leading.shape[1]) - leading.conj()[:, :, None] * leading[:, None, :]
        penalty += (weights.ravel() @ entries).real
    return penalty


def first_penalty(relaxation: Relaxation, period: int, x: Floats) -> Penalty:
    """Eq. 68, for a solution that is not of rank one."""
    by_column = rank_penalty(relaxation, x)
    cost = max(abs(float(relaxation.objective(period) @ x)), SETTINGS.iogrm.least_cost)
    return Penalty(cost / max(float(by_column @ x), SETTINGS.iogrm.rank_one), by_column)


def solve_penalised(program: Conic, mu: float, gap: float, clock: Clock, time_limit_s: float = np.inf) -> ConicSolution:
    """The solver's error in W grows with the multipliers, so an objective with a large `mu` in it is scaled down."""
    scale = max(1.0, mu / SETTINGS.iogrm.largest_plain_mu)
    scaled = replace(program, objective=program.objective / scale)
    solution = solve_conic(
        scaled, max(gap / scale, SETTINGS.iogrm.finest_gap), time_limit_s, must_stop=lambda: not clock.remaining_s
    )
    return replace(solution, multipliers=scale * solution.multipliers)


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
        """From the relaxed solution, or from another setting's last `penalty`, until the cost settles."""
        relaxed, last_gap, was_raised = None, 0.0, False
        raises_left = SETTINGS.iogrm.mu_raises if penalty is None else SETTINGS.iogrm.mu_raises // 2
        for _ in range(SETTINGS.iogrm.steps):
            if (solution := self._solve(penalty)) is None:
                return
            x, gap, must_raise = solution.x, rank_gap(self.relaxation, solution.x), False
            if gap <= SETTINGS.iogrm.rank_one and self._keep(solution, gap):
                if penalty is None:
                    return
                penalty, is_settled = self._after_rank_one(penalty, x, relaxed)
                self.found.penalty, relaxed = penalty, None
                if is_settled:
                    return
            elif penalty is None:
                relaxed, penalty = x, first_penalty(self.relaxation, self.period, x)
            elif gap < 0.1 * last_gap:
                penalty = Penalty(penalty.mu, rank_penalty(self.relaxation, x))
            elif raises_left and not (was_raised and gap > 0.9 * last_gap):
                by_column = self.found.penalty.by_column if self.found.penalty else rank_penalty(self.relaxation, x)
                penalty, raises_left, must_raise = (
                    Penalty(SETTINGS.iogrm.mu_factor * penalty.mu, by_column),
                    raises_left - 1,
                    True,
                )
            else:
                return  # the limits keep W from rank one, at least near here
            last_gap, was_raised = gap, must_raise

    def _solve(self, penalty: Penalty | None) -> ConicSolution | None:
        """Eq. 70. None if there is no solution, or no time."""
        program = replace(self.program, objective=self.program.objective + (penalty.objective if penalty else 0.0))
        solution = solve_penalised(program, penalty.mu if penalty else 0.0, SETTINGS.relaxation.gap, self.clock)
        if self.relaxation.problem is self.problem and (penalty is None or solution.looks_infeasible):
            self.found.cuts += certify(self.relaxation, solution.multipliers, [self.period], solution.looks_infeasible)
        return None if solution.looks_infeasible or not self.clock.remaining_s else solution

    def _after_rank_one(self, penalty: Penalty, x: Floats, relaxed: Floats | None) -> tuple[Penalty, bool]:
        """The next penalty, and whether to stop. Eq. 68's mu makes the steps short, so it is lowered once."""
        objective, by_column = self.program.objective, rank_penalty(self.relaxation, x)
        negligible = SETTINGS.iogrm.settled * max(abs(float(objective @ x)), SETTINGS.iogrm.least_cost)
        if relaxed is None:
            next_gain = 2 * penalty.mu * (penalty.by_column - by_column) @ x
            return Penalty(penalty.mu, by_column), bool(next_gain <= negligible)
        price, distance = float(objective @ (x - relaxed)), float(rank_penalty(self.relaxation, relaxed) @ relaxed)
        break_even = max(price, 5 * negligible) / max(distance, SETTINGS.iogrm.rank_one)
        return Penalty(min(penalty.mu, SETTINGS.iogrm.mu_margin * break_even), by_column), price <= negligible

    def _keep(self, solution: ConicSolution, gap: float) -> bool:
        """Whether the solution's state passes the check. The cheapest that does is kept."""
        state = recovered_state(self.relaxation, self.period, solution.x)
        state = polish(self.problem, self.period, self.positions, state)
        check, found = check_period(self.problem, self.period, self.positions, state), self.found
        if check.passed and check.cost < found.cost:
            found.state, found.cost, found.rank_gap = state, check.cost, gap
            found.by_position = tangent(self.relaxation, self.period, self.positions, solution)
        return check.passed
