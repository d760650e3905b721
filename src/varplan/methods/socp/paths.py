"""The devices' positions over the day, with their switching rules (eq. 12, 13 and 17 to 19)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from varplan.methods.socp.program import Affine, Program, Values, total
from varplan.model.arrays import Bools, Floats
from varplan.model.problem import Device, Problem

Choice = dict[int, Affine]  # for each position open to a device in one period: 1 if it stands there, else 0


@dataclass(frozen=True)
class Paths:
    choices: list[list[Choice]]  # period x device
    switching_cost: list[Affine]  # by period

    def positions(self, values: Values) -> Floats:
        """Period x device; fractional where the values are."""
        means = [[sum(k * on.value(values) for k, on in choice.items()) for choice in row] for row in self.choices]
        return np.array(means, float)


def add_paths(program: Program, problem: Problem, allowed: Bools) -> Paths:
    """`allowed` is period x device x position."""
    paths = [_add_path(program, device, index, allowed[:, index]) for index, device in enumerate(problem.devices)]
    periods = range(problem.period_count)
    return Paths(
        [[choices[t] for choices, _ in paths] for t in periods], [total(cost[t] for _, cost in paths) for t in periods]
    )


def _add_path(program: Program, device: Device, index: int, allowed: Bools) -> tuple[list[Choice], list[Affine]]:
    """One binary for each "at least this position": a branch then halves the range, and each flip is one step."""
    levels = range(1, device.count)
    before = None if device.initial is None else [Affine(device.initial >= k) for k in levels]
    choices, moves = [], []
    for period, row in enumerate(allowed):
        reached = [
            program.variable(("reached", period, index, k), not row[:k].any(), row[k:].any(), binary=True)
            for k in levels
        ]
        at = [low - high for low, high in pairwise([Affine(1), *reached, Affine(0)])]
        for k, on in enumerate(at):
            program.limit(on, 0, np.inf if row[k] else 0)
        choices.append({k: on for k, on in enumerate(at) if row[k]})
        changes = (now - then for now, then in zip(reached, before or reached, strict=True))
        moves.append(total(_flip(program, ("flip", period, index, k), change) for k, change in enumerate(changes)))
        program.limit(moves[-1], high=device.max_move[period])
        before = reached
    program.limit(total(moves), high=device.max_steps)
    return choices, [device.cost_per_step * steps for steps in moves]


def _flip(program: Program, key: tuple, change: Affine) -> Affine:
    if not any(change.terms.values()):
        return program.variable(key, abs(change.constant), abs(change.constant))
    size = program.variable(key, 0, 1)
    program.limit(size - change, low=0)
    program.limit(size + change, low=0)
    return size
