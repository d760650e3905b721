"""Narrower boxes for voltages and injections, among the states of one period that cost at most a ceiling.

The junctions' planes run through the corners of those boxes, so false current finds less room within narrower ones.
Each new limit is certified like any bound. A cut that is found within them holds only up to the ceiling.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count

import numpy as np
import scipy.sparse as sp

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import Problem, R, X
from varplan.model.settings import SETTINGS
from varplan.relaxation.certificate import Cut, certify
from varplan.relaxation.cones import Cones, Kind
from varplan.relaxation.conic import Conic, solve_conic
from varplan.relaxation.junctions import Reach, injection_box
from varplan.relaxation.program import Relaxation
from varplan.relaxation.rows import current_squares, piece_flows, sent_power
from varplan.relaxation.variables import summed


@dataclass(frozen=True, eq=False)
class Boxes:
    """Every state of the period at `allowed` positions that costs at most `ceiling` lies within `limits`."""

    period: int
    allowed: Bools
    ceiling: float
    limits: Floats  # (P, Q sent into the branches, V²) x (least, most) x bus

    @staticmethod
    def widest(problem: Problem, period: int, allowed: Bools, ceiling: float) -> "Boxes":
        grid = problem.grid(period)
        squares = np.array([grid.vm_min, grid.vm_max]) ** 2
        return Boxes(period, allowed, ceiling, np.array([*injection_box(problem, grid)[:, :, period], squares]))

    def relaxation(self, problem: Problem) -> Relaxation:
        """It serves this period alone."""
        index, grids = int(problem.grid_index[self.period]), list(problem.grids)
        is_narrower = self.limits[2] != np.array([grids[index].vm_min, grids[index].vm_max]) ** 2
        low, high = np.where(is_narrower, np.sqrt(self.limits[2]), [grids[index].vm_min, grids[index].vm_max])
        grids[index] = replace(grids[index], vm_min=low, vm_max=high)
        injections = np.repeat(self.limits[:2, :, None], problem.period_count, axis=2)
        return Relaxation(replace(problem, grids=tuple(grids)), index, False, Reach.EVERYWHERE, injections)

    def holding_everywhere(self, widest: Relaxation, cut: Cut, allowed: Bools) -> list[Cut]:
        """What a cut within the boxes proves of all states: they cost at least its value or the ceiling.

        It is lowered so as never to pass the ceiling, and least where it is lowest among the `allowed` positions. At
        positions of which it says nothing, it falls to what holds without any multiplier.
        """
        value, covered = cut.least(allowed), allowed & self.allowed if cut.is_ray else self.allowed
        if (cut.is_ray and value <= 0) or not (plain := certify(widest, np.zeros(len(widest.is_local)), [self.period])):
            return []
        value = self.ceiling if cut.is_ray else min(value, self.ceiling)
        rise = cut.by_position - np.where(allowed, cut.by_position, np.inf).min(axis=1, keepdims=True)
        rise = np.minimum(rise * (not cut.is_ray), (self.ceiling - value) / max(len(rise), 1))
        depth = max(self.ceiling - plain[0].least(np.ones_like(allowed)), 0.0)
        return [Cut(cut.period, value, np.where(covered, rise, -depth))]


def tightened(problem: Problem, boxes: Boxes, must_stop: Callable[[], bool]) -> Boxes:
    """Pushes each limit in, as far as the relaxation proves, at the buses beside most false current."""
    relaxation, period = boxes.relaxation(problem), boxes.period
    v, allowed, limits = relaxation.variables, boxes.allowed, boxes.limits.copy()
    plain = relaxation.program(period, allowed)
    ceiling, is_large = boxes.ceiling / problem.cost_scale[period], len(plain.constant) >= SETTINGS.batched.least_rows
    matrix = sp.csr_array(sp.vstack([plain.matrix, -sp.csr_array(plain.objective[None])]))
    cones = (*plain.cones, Cones(Kind.NONNEGATIVE, 1, 1))
    capped = Conic(plain.objective, matrix, np.r_[plain.constant, ceiling], cones, plain.lower, plain.fixed)
    sent = sent_power(v)
    quantities = sent.real, sent.imag, v.squares(np.arange(v.grid.bus_count))
    margin = SETTINGS.proof.least_box_pu
    relaxed = solve_conic(plain, must_stop=must_stop, is_batched=is_large)
    is_open = relaxed.converged and plain.objective @ relaxed.x < ceiling
    for bus in _beside_false_current(relaxation, relaxed.x, limits) if is_open else ():
        for (low, high), quantity in zip(limits[:, :, bus, None], quantities, strict=True):
            for sign, limit, other in ((1.0, low, high), (-1.0, high, low)):
                if high[0] - low[0] <= 2 * margin or must_stop():
                    continue
                aim = sign * quantity[[bus]].toarray()[0]
                solution = solve_conic(replace(capped, objective=aim), must_stop=must_stop, is_batched=is_large)
                # Under the ceiling, aim >= aim + weight (cost - ceiling) for any weight that is not negative.
                weight = max(solution.multipliers[-1], 0.0)
                objective = aim + weight * plain.objective
                for cut in certify(relaxation, solution.multipliers[:-1], [period], objective=objective):
                    proved = min(cut.least(allowed) - weight * ceiling, sign * other[0]) - margin
                    limit[0] = sign * max(sign * limit[0], proved)
    return replace(boxes, limits=limits)


def branched(problem: Problem, boxes: Boxes, enough: float, must_stop: Callable[[], bool]) -> float:
    """What the period costs at least at the boxes' positions, by dividing them until each part costs `enough`."""
    parts: list[tuple[float, int, Boxes, tuple[int, int, float] | None]] = []

    def add(part: Boxes, floor: float) -> None:
        relaxation = part.relaxation(problem)
        program = relaxation.program(part.period, part.allowed)
        solution = solve_conic(
            program, must_stop=must_stop, is_batched=len(program.constant) >= SETTINGS.batched.least_rows
        )
        for cut in certify(relaxation, solution.multipliers, [part.period], solution.looks_infeasible):
            least = cut.least(part.allowed)
            floor = max(floor, (np.inf if least > 0 else floor) if cut.is_ray else least)
        heappush(
            parts,
            (
                floor,
                next(numbers),
                part,
                _division(relaxation, solution.x, part.limits) if solution.converged else None,
            ),
        )

    numbers = count()
    add(boxes, -np.inf)
    for _ in range(SETTINGS.proof.divisions):
        if parts[0][0] >= enough or parts[0][3] is None or must_stop():
            break
        floor, _, whole, division = heappop(parts)
        assert division
        for side in (0, 1):
            limits = whole.limits.copy()
            limits[division[0], side, division[1]] = division[2]
            add(replace(whole, limits=limits), floor)
    return min(parts[0][0], boxes.ceiling)


def _division(relaxation: Relaxation, x: Floats, limits: Floats) -> tuple[int, int, float] | None:
    """The quantity and the bus at which the chord lies farthest above |S|² / V², and where to divide its range."""
    v = relaxation.variables
    sent, square = sent_power(v) @ x, v.squares(np.arange(v.grid.bus_count)) @ x
    values, (low, high) = np.array([sent.real, sent.imag, square]), limits.swapaxes(0, 1)
    with np.errstate(all="ignore"):
        errors = (values - low) * (high - values) / square
        errors[2] *= np.abs(sent) ** 2 / (low[2] * high[2])
        errors += 1e-3 * (high - low) ** 2 * (np.abs(sent) > 1e-6)  # planes are not exact in every corner
    errors[~np.isfinite(errors) | (high - low < SETTINGS.proof.least_box_pu)] = 0.0
    at = np.unravel_index(errors.argmax(), errors.shape)
    quarter = (high[at] - low[at]) / 4
    return (
        (int(at[0]), int(at[1]), float(np.clip(values[at], low[at] + quarter, high[at] - quarter)))
        if errors[at]
        else None
    )


def _beside_false_current(relaxation: Relaxation, x: Floats, limits: Floats) -> Ints:
    """The buses that inject, by the power that false current takes in their branches, and then in their neighbours'."""
    v, grid, branch = relaxation.variables, relaxation.variables.grid, relaxation.variables.pieces.branch
    power = summed(branch, len(grid.pi), piece_flows(v)[0]) @ x
    current = np.bincount(branch, current_squares(v, *v.pieces.admittance[:2]) @ x, len(grid.pi))
    false = np.hypot(grid.pi[:, R], grid.pi[:, X]) * (current - np.abs(power) ** 2 / (v.squares(grid.from_bus) @ x))
    near, far = np.r_[grid.from_bus, grid.to_bus], np.r_[grid.to_bus, grid.from_bus]
    weight = np.bincount(near, np.tile(np.nan_to_num(false), 2), grid.bus_count)
    weight = weight + 0.3 * np.bincount(near, weight[far], grid.bus_count)
    injecting = np.flatnonzero(np.abs(limits[:2]).max(axis=(0, 1)) * grid.energised > 0)
    return injecting[np.argsort(-weight[injecting], kind="stable")[: SETTINGS.proof.tightened_buses]]
