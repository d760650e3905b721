"""Solving the relaxation of the whole day, as one task."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from varplan.methods.iogrm.day_program import Day, Stage, solver_entries, spans_within
from varplan.methods.iogrm.rank_one import Penalty, first_penalty, rank_penalty, solve_penalised
from varplan.methods.iogrm.small_resistance import resistive_relaxation_for
from varplan.model.arrays import Bools, Floats
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Workspace
from varplan.relaxation.certificate import Cut, certify
from varplan.relaxation.program import relaxation_for
from varplan.relaxation.rank import rank_gap


@dataclass(frozen=True, eq=False)
class DayRequest:
    allowed: Bools  # period x device x position
    small_resistance: bool = False
    penalties: Mapping[int, Penalty] = field(default_factory=dict)  # by period
    ignores_negative_prices: bool = False  # at such a price the relaxation earns from losses that do not exist
    time_limit_s: float = np.inf  # after which the solver's last iterate is the answer

    @property
    def is_plain(self) -> bool:
        """Whether the network and the objective are the user's, so that the multipliers give a tight bound."""
        return not (self.small_resistance or self.penalties or self.ignores_negative_prices)


@dataclass(frozen=True, eq=False)
class RelaxedDay:
    positions: Floats  # period x device
    penalties: dict[int, Penalty] = field(default_factory=dict)  # those that would lead on towards rank one


def relax_day(workspace: Workspace[Problem], request: DayRequest) -> tuple[list[Cut], RelaxedDay | None]:
    """Cuts that are certified for the user's network, and the solution unless the program looks infeasible."""
    problem, clock = workspace.model, workspace.clock
    day = Day(problem, _stages(workspace, request))
    mu = max((penalty.mu for penalty in request.penalties.values()), default=0.0)
    solution = solve_penalised(
        day.program(), mu, SETTINGS.relaxation.gap * problem.period_count, clock, request.time_limit_s
    )
    cuts, penalties, is_ray = [], {}, solution.looks_infeasible
    for stage, x, multipliers in day.by_stage(solution):
        if not request.small_resistance and (is_ray or request.is_plain):
            cuts += certify(stage.relaxation, multipliers, [stage.period] if is_ray else stage.covers, is_ray)
        if not is_ray and (penalty := _next_penalty(stage, x, request.penalties.get(stage.period))):
            penalties[stage.period] = penalty
    if is_ray:
        return cuts, None
    periods, solved = np.arange(problem.period_count), [stage.period for stage in day.stages]
    positions = np.zeros((len(periods), len(problem.devices)))
    for k, path in enumerate(day.positions(solution.x).T):
        positions[:, k] = np.interp(periods, solved, path)
    return cuts, RelaxedDay(positions, penalties)


def _next_penalty(stage: Stage, x: Floats, last: Penalty | None) -> Penalty | None:
    has_rank_one = rank_gap(stage.relaxation, x) <= SETTINGS.iogrm.rank_one
    if last is None:
        return None if has_rank_one else first_penalty(stage.relaxation, stage.period, x)
    return Penalty(last.mu * (1.0 if has_rank_one else SETTINGS.iogrm.mu_factor), rank_penalty(stage.relaxation, x))


def _stages(workspace: Workspace[Problem], request: DayRequest) -> list[Stage]:
    """Every period, or on a day too large for that the middle one of each span."""
    build = resistive_relaxation_for if request.small_resistance else relaxation_for
    problem, stages = workspace.model, []
    for span in spans_within(
        workspace.model, max(1, SETTINGS.iogrm.day_entries // solver_entries(build(workspace, 0)))
    ):
        t = span[len(span) // 2]
        penalty = request.penalties[t].objective if t in request.penalties else 0.0
        relaxation = build(workspace, t)
        if request.ignores_negative_prices and (price := problem.loss_weight[t] / problem.cost_scale[t]) < 0:
            penalty = penalty - (1 + SETTINGS.iogrm.token_price) * price * relaxation.amounts["loss"].toarray()[0]
        stages.append(Stage(t, span, relaxation, request.allowed[t], penalty))
    return stages
