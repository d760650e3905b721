"""Every listed outage of one period, and the worst that each does."""

from dataclasses import dataclass
from hashlib import sha256

import numpy as np

from varplan.ac.outages.flow import Flows, OutageFlow
from varplan.ac.outages.response import Intact
from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.contingencies import LOW, OVERLOAD
from varplan.model.problem import Problem, State
from varplan.model.settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Screening:
    """By outage, last. One that is not solved, or cannot happen, has NaN voltages and no excess."""

    excess: Floats  # by kind: the most by which a limit is passed, in p.u. of voltage or power; -inf if there is none
    where: Ints  # by kind: that bus or branch
    limit: Floats  # by kind: that limit
    vm_range: Floats  # the lowest and the highest voltage at the user's buses
    is_unsolved: Bools

    @staticmethod
    def empty(count: int) -> "Screening":
        excess, where, limit = np.full((3, count), -np.inf), np.zeros((3, count), int), np.ones((3, count))
        return Screening(excess, where, limit, np.full((2, count), np.nan), np.zeros(count, bool))

    @property
    def violations(self) -> Floats:
        """By kind: the excess where there is one. Having no solution counts as a very low voltage."""
        violations = np.maximum(self.excess, 0.0)
        violations[LOW, self.is_unsolved] = SETTINGS.outage.unsolved_pu
        return violations

    @property
    def tried(self) -> Ints:
        return np.flatnonzero(self.is_unsolved | ~np.isnan(self.vm_range[0]))

    def record(self, intact: Intact, flows: Flows) -> None:
        self.is_unsolved[flows.losses.outage] = ~flows.is_solved
        flows = flows if flows.is_solved.all() else flows[flows.is_solved]
        outages, every = flows.losses.outage, np.arange(len(flows.losses))
        for kind, (excess, limits) in enumerate(excesses(intact, flows)):
            if excess.size:
                worst = excess.argmax(axis=1)
                self.excess[kind, outages] = excess[every, worst]
                self.limit[kind, outages] = np.broadcast_to(limits, excess.shape)[every, worst]
                self.where[kind, outages] = intact.rated[worst % len(intact.rated)] if kind == OVERLOAD else worst
        vm = np.abs(flows.voltage)[:, np.isfinite(intact.vm_limits[0])]
        self.vm_range[:, outages] = vm.min(axis=1, initial=np.inf), vm.max(axis=1, initial=0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScreenedState(State):
    """A state that brings its screening along, which on a large grid takes longer than all else in verification."""

    digest: bytes  # of what was screened
    screening: Screening
    shadow_prices: Floats  # kind x outage: what the optimiser would save for 1 p.u. more, in its own cost


def remembered(intact: Intact, screening: Screening, shadow_prices: Floats) -> ScreenedState:
    state = intact.state
    digest = _digest(intact.problem, intact.period, intact.positions, state)
    return ScreenedState(state.voltage, state.power, digest=digest, screening=screening, shadow_prices=shadow_prices)


def _digest(problem: Problem, period: int, positions: Floats | Ints, state: State) -> bytes:
    assert problem.contingencies is not None
    numbers = np.concatenate([[period], positions, state.voltage, state.power])
    return sha256(problem.contingencies.token.bytes + numbers.tobytes()).digest()


def screen(problem: Problem, period: int, positions: Ints, state: State) -> Screening:
    if isinstance(state, ScreenedState) and state.digest == _digest(problem, period, positions, state):
        return state.screening
    intact = Intact(problem, period, positions, state)
    screening = Screening.empty(len(intact.contingencies.ids))
    for flows in OutageFlow(intact).batches(np.flatnonzero(intact.is_possible)):
        screening.record(intact, flows)
    return screening


def excesses(intact: Intact, flows: Flows) -> list[tuple[Floats, Floats]]:
    """By kind, outage x element: how far each limit is passed, and the limits. Overloads are by rated branch's end."""
    vm, (low, high), rated = np.abs(flows.voltage), intact.vm_limits, intact.rated
    ends = np.array([intact.grid.from_bus[rated], intact.grid.to_bus[rated]])
    voltage, y = flows.voltage[:, ends], intact.circuit.branch[:, rated]
    power = vm[:, ends] * np.abs(y[::2] * voltage[:, :1] + y[1::2] * voltage[:, 1:])
    power *= (flows.losses.branches[:, :, None] != rated).all(axis=1)[:, None]
    allowed = intact.ratings[:, rated] * np.where(intact.rating_is_current[rated], vm[:, ends], 1.0)
    shape = len(vm), 2 * len(rated)
    return [(low - vm, low), (vm - high, high), ((power - allowed).reshape(shape), allowed.reshape(shape))]
