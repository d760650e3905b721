"""The semidefinite relaxation of the whole day: the periods' programs, joined by the devices' bit matrices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from varplan.methods.iogrm.bits import Bits
from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import Device, Problem
from varplan.relaxation.cones import Cones, Kind
from varplan.relaxation.conic import Conic, ConicSolution
from varplan.relaxation.program import Relaxation
from varplan.relaxation.rows import Rows
from varplan.relaxation.variables import Linear


@dataclass(frozen=True, eq=False)
class Stage:
    """One period's program within the day. On a day too large for memory it also stands for its neighbours."""

    period: int
    covers: range
    relaxation: Relaxation
    allowed: Bools  # device x position
    penalty: Floats | float = 0.0  # added to the period's objective


def solver_entries(relaxation: Relaxation) -> int:
    """About how many numbers one period adds to the solver's linear system, where each clique is a dense block."""
    cliques = [cone for cone in relaxation.cones if cone.kind == Kind.HERMITIAN]
    return relaxation.matrix.nnz + sum(cone.number * (cone.size * (2 * cone.size - 1)) ** 2 // 2 for cone in cliques)


def spans_within(problem: Problem, most: int) -> list[range]:
    """The periods in about `most` even spans, none of which crosses a change of grid."""
    periods = problem.period_count
    label = np.arange(periods) * min(most, periods) // periods
    starts = np.flatnonzero(np.r_[True, (np.diff(label) != 0) | (np.diff(problem.grid_index) != 0)]).tolist()
    return [range(start, stop) for start, stop in zip(starts, [*starts[1:], periods], strict=True)]


class Day:
    """Eq. 42-57 without the ranks. Columns: each stage's own, then by device its matrices and its steps."""

    def __init__(self, problem: Problem, stages: Sequence[Stage]) -> None:
        self.problem, self.stages = problem, stages
        self._unit = float(problem.cost_scale.mean())
        self._weights = [problem.cost_scale[stage.covers].sum() / self._unit for stage in stages]
        self._programs = [stage.relaxation.program(stage.period, stage.allowed) for stage in stages]
        self._columns = np.cumsum([0, *(len(program.objective) for program in self._programs)])
        self._rows = np.cumsum([0, *(len(program.constant) for program in self._programs)])
        self._bits = [Bits(device.count) for device in problem.devices]
        sizes = [len(stages) * (bits.entry_count + 1) for bits in self._bits]
        self._device_columns = self._columns[-1] + np.cumsum([0, *sizes])
        self._width = int(self._device_columns[-1])

    def program(self) -> Conic:
        periods = [
            replace(program, objective=weight * (program.objective + stage.penalty))
            for program, stage, weight in zip(self._programs, self.stages, self._weights, strict=True)
        ]
        devices = range(len(self.problem.devices))
        columns = [(p.objective, p.lower, p.fixed) for p in periods] + [self._own_columns(k) for k in devices]
        objective, lower, fixed = (np.concatenate(part) for part in zip(*columns, strict=True))
        families = [rows for k in devices for rows in (*self.lifted_bits(k), *self.switching(k))]
        stacked = sp.block_diag([program.matrix for program in periods], format="csr")
        stacked.resize((stacked.shape[0], self._width))
        matrix = sp.csr_array(sp.vstack([stacked, *(rows.matrix for rows in families)], format="csr"))
        matrix.eliminate_zeros()
        constants = [np.broadcast_to(rows.constant, rows.matrix.shape[0]) for rows in families]
        cones = [cone for program in periods for cone in program.cones] + [_cones_of(rows) for rows in families]
        constant = np.concatenate([*(program.constant for program in periods), *constants])
        return Conic(objective, matrix, constant, tuple(cones), lower, fixed)

    def by_stage(self, solution: ConicSolution) -> Iterator[tuple[Stage, Floats, Floats]]:
        """Each stage with its columns and its multipliers. The parts of a ray keep one scale, so that they add up."""
        for s, stage in enumerate(self.stages):
            multipliers = solution.multipliers[self._rows[s] : self._rows[s + 1]]
            scale = 1.0 if solution.looks_infeasible else self._weights[s]
            yield stage, solution.x[self._columns[s] : self._columns[s + 1]], multipliers / scale

    def positions(self, x: Floats) -> Floats:
        """Stage x device: Tr(B S) and Tr(D C)."""
        by_device = [self._traces(k, bits.position_trace()) @ x for k, bits in enumerate(self._bits)]
        return np.reshape(by_device, (len(self._bits), len(self.stages))).T

    def lifted_bits(self, k: int) -> Iterator[Rows]:
        """Eq. 52, 54 and 57. The traces equal the shares' position and square, which gives eq. 49, 51, 53 and 55."""
        bits = self._bits[k]
        yield Rows(Kind.ZERO, self._traces(k, bits.unit_trace()), -1.0)
        yield Rows(Kind.ZERO, self._traces(k, bits.binary_traces()))
        position = np.arange(bits.position_count)
        yield Rows(Kind.ZERO, self._traces(k, bits.position_trace()) - self._share_sums(k, position))
        if bits.count > 1:  # one bit is its own square
            square = self._traces(k, bits.square_trace()) - self._share_sums(k, position**2)
            yield Rows(Kind.ZERO, square / bits.position_count)
        yield Rows(Kind.SYMMETRIC, self._traces(k, np.diag(bits.cone_weights)), size=bits.size)

    def switching(self, k: int) -> Iterator[Rows]:
        """Eq. 44, 45 and 18: a column of steps lies above each change of position, and keeps the limits."""
        device, count = self.problem.devices[k], len(self.stages)
        counted = np.r_[float(device.initial is not None), np.ones(count - 1)]
        difference = sp.diags_array([counted, -counted[1:]], offsets=[0, -1], shape=(count, count))
        change = sp.csr_array(difference @ self._traces(k, self._bits[k].position_trace()))
        before = np.r_[device.initial or 0, np.zeros(count - 1)]
        steps = sp.eye_array(count, self._width, k=self._device_columns[k + 1] - count, format="csr")
        yield Rows(Kind.NONNEGATIVE, steps - change, before)
        yield Rows(Kind.NONNEGATIVE, steps + change, -before)
        yield Rows(Kind.NONNEGATIVE, -steps, self._longest_moves(device))
        yield Rows(Kind.NONNEGATIVE, -sp.csr_array(np.ones((1, count))) @ steps, device.max_steps)

    def _longest_moves(self, device: Device) -> Floats:
        ends = [stage.period + 1 for stage in self.stages]
        return np.minimum(np.add.reduceat(device.max_move[: ends[-1]], [0, *ends[:-1]]), device.count)

    def _own_columns(self, k: int) -> tuple[Floats, Floats, Bools]:
        """Objective, lower bounds and what is fixed. A device with one position left has a constant matrix."""
        device, bits, count = self.problem.devices[k], self._bits[k], len(self.stages)
        allowed = np.array([stage.allowed[k, : device.count] for stage in self.stages])
        fixed = np.r_[np.repeat(allowed.sum(axis=1) == 1, bits.entry_count), np.zeros(count, bool)]
        lower = np.where(fixed, np.r_[(allowed @ bits.lifted).ravel(), np.zeros(count)], -np.inf)
        objective = np.r_[np.zeros(count * bits.entry_count), np.full(count, device.cost_per_step / self._unit)]
        return objective, lower, fixed

    def _traces(self, k: int, coefficients: Floats) -> Linear:
        """The same rows on the device's matrix of each stage."""
        own = sp.kron(sp.eye_array(len(self.stages)), sp.csr_array(np.atleast_2d(coefficients)), format="csr")
        entries = own.data, own.indices + self._device_columns[k], own.indptr
        return sp.csr_array(entries, shape=(own.shape[0], self._width))

    def _share_sums(self, k: int, values: Ints) -> Linear:
        """By stage, the sum over positions of share times value."""
        variables = [stage.relaxation.variables for stage in self.stages]
        columns = self._columns[:-1, None] + [v.share_column[v.shares_of(k)] for v in variables]
        entries = np.tile(values, len(columns)), columns.ravel(), len(values) * np.arange(len(columns) + 1)
        return sp.csr_array(entries, shape=(len(columns), self._width), dtype=float)


def _cones_of(rows: Rows) -> Cones:
    one = Cones(rows.kind, rows.size, 1)
    return one._replace(number=rows.matrix.shape[0] // one.rows_each)
