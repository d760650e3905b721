"""Whole positions worth trying next, from a mixed-integer program over the tangents of infeasibility so far."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from varplan.diagnosis.easing import Trial
from varplan.diagnosis.rules import step_limit
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Device
from varplan.parallel.executor import Clock

_HIGHS = {
    "output_flag": False,
    "threads": 1,
    "mip_max_nodes": 100,  # a limit on work, not on time, so that the answer repeats
    "mip_rel_gap": 0.02,
    # These take most of the time, for a last per cent that the tangents cannot promise anyway.
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_INFEASIBILITY_WORTH_STEPS = 300.0  # the worst period's whole infeasibility, in steps away from the anchors
# What a step beyond each rule weighs: a planner would rather allow more steps than lift a hold.
_MAX_STEPS, _MAX_MOVE, _HOLD = 1.0, 1.5, 4.0


class _Program:
    def __init__(self) -> None:
        self.low: list[float] = []
        self.high: list[float] = []
        self.whole: list[bool] = []
        self.entries: list[tuple[int, int, float]] = []
        self.limits: list[float] = []

    def variable(self, low: float = 0.0, high: float = np.inf, whole: bool = False) -> int:
        self.low.append(low)
        self.high.append(high)
        self.whole.append(whole)
        return len(self.low) - 1

    def at_most(self, terms: dict[int, float], limit: float) -> None:
        self.entries += [(len(self.limits), column, value) for column, value in terms.items()]
        self.limits.append(limit)

    def distance(self, terms: dict[int, float], centre: float) -> int:
        """A variable that is at least |terms - centre|."""
        size = self.variable()
        for sign in (1, -1):
            self.at_most({**{column: sign * value for column, value in terms.items()}, size: -1}, sign * centre)
        return size

    def minimise(self, costs: dict[int, float], clock: Clock) -> Floats | None:
        objective = np.zeros(len(self.low))
        objective[list(costs)] = list(costs.values())
        rows, columns, values = map(list, zip(*self.entries, strict=True))
        matrix = ca.DM.triplet(rows, columns, ca.DM(values), len(self.limits), len(objective))
        highs = _HIGHS | {"time_limit": float(clock.remaining_s)}
        options = {"discrete": self.whole, "error_on_fail": False, "highs": highs}
        solver = ca.conic("proposal", "highs", {"a": matrix.sparsity()}, options)
        answer = solver(g=objective, a=matrix, uba=self.limits, lbx=self.low, ubx=self.high)
        clock.check()
        return answer["x"].full().ravel() if solver.stats()["primal_solution_status"] == "Feasible" else None


def propose(
    devices: Sequence[Device], trials: Sequence[Sequence[Trial]], anchors: Floats, clock: Clock, ruled: bool = True
) -> Ints | None:
    """Period x device. Each period that has a feasible trial must look feasible. Then come, in this order,
    the switching rules (if `ruled`), the other periods' infeasibility, and nearness to `anchors`.
    """
    program = _Program()
    position = np.array([[program.variable(0, d.count - 1, whole=True) for d in devices] for _ in trials])
    costs = {
        program.distance({at: 1}, anchor): 1.0
        for at, anchor in zip(position.flat, anchors.ravel().tolist(), strict=True)
    }
    worst = max(min((trial.infeasibility for trial in seen), default=0.0) for seen in trials)
    for columns, seen in zip(position.tolist(), trials, strict=True):
        if seen and (infeasibility := _add_tangents(program, columns, seen, worst)) is not None:
            costs[infeasibility] = _INFEASIBILITY_WORTH_STEPS
    breaches: dict[int, float] = {}
    for k, device in enumerate(devices if ruled else ()):
        breaches |= _add_rules(program, device, position[:, k].tolist())
    first = None
    if breaches:
        if (first := program.minimise(breaches, clock)) is None:
            return None
        program.at_most(breaches, sum(weight * first[column] for column, weight in breaches.items()) + 1e-3)
    second = program.minimise(costs, clock)
    answer = first if second is None else second
    return None if answer is None else answer[position].round().astype(int)


def _add_tangents(program: _Program, columns: list[int], seen: Sequence[Trial], unit: float) -> int | None:
    """Returns the variable for the period's infeasibility in `unit`s, or None if it must have none."""
    points, amounts = np.array([trial.positions for trial in seen]), np.array([trial.infeasibility for trial in seen])
    infeasibility = program.variable() if amounts.min() > 0 else None
    for trial in seen:
        if trial.infeasibility > 0:
            # Infeasibility is not quite convex, so the tangent is lowered until it is under every point seen.
            height = (amounts - points @ trial.slope).min()
            size = max(np.abs(trial.slope).max(), 1e-3 * trial.infeasibility)
            terms = {column: slope / size for column, slope in zip(columns, trial.slope, strict=True)}
            terms = {column: value for column, value in terms.items() if abs(value) > 1e-8}
            program.at_most(terms if infeasibility is None else {**terms, infeasibility: -unit / size}, -height / size)
    return infeasibility


def _add_rules(program: _Program, device: Device, columns: list[int]) -> dict[int, float]:
    """Returns the variables that count the steps beyond each rule, with their weights."""
    breaches = {
        program.distance({column: 1}, int(allowed.argmax())): _HOLD
        for column, allowed in zip(columns, device.allowed, strict=True)
        if not allowed.all()
    }
    if device.max_steps == np.inf and np.isinf(device.max_move).all():
        return breaches
    moves = {t: program.distance({columns[t]: 1, columns[t - 1]: -1}, 0) for t in range(1, len(columns))}
    if device.initial is not None:
        moves[0] = program.distance({columns[0]: 1}, device.initial)
    breaches |= {move: _HOLD for t, move in moves.items() if device.max_move[t] == 0}
    if device.max_steps < np.inf:
        breaches[extra := program.variable(whole=True)] = _MAX_STEPS
        program.at_most({**dict.fromkeys(moves.values(), 1), extra: -1}, device.max_steps)
    if (limit := step_limit(device)) < np.inf:
        breaches[extra := program.variable(whole=True)] = _MAX_MOVE
        for move in moves.values():
            program.at_most({move: 1, extra: -1}, limit)
    return breaches
