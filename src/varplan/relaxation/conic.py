"""A conic program, and its solution by Clarabel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import clarabel
import numpy as np
import scipy.sparse as sp

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.settings import SETTINGS
from varplan.relaxation.cones import Cones, Kind, real_embedding
from varplan.relaxation.interior import Iterate, minimise


@dataclass(frozen=True, eq=False)
class Conic:
    """Minimise objective @ x, with matrix @ x + constant in the cones.

    A column is held at `lower` where `fixed`, and else kept above it where it is finite. A cone with an infinite
    constant is absent.
    """

    objective: Floats
    matrix: sp.csr_array
    constant: Floats
    cones: tuple[Cones, ...]
    lower: Floats
    fixed: Bools


@dataclass(frozen=True, eq=False)
class ConicSolution:
    """What the solver ended with. It is no evidence of anything until certified."""

    x: Floats
    multipliers: Floats  # by row
    looks_infeasible: bool  # then the multipliers are a ray, and x means nothing
    converged: bool
    half_way: Iterate | None = None  # a start for a like program; its rows are followed by each column's `lower`


def solve_conic(
    program: Conic,
    gap: float = SETTINGS.relaxation.gap,
    time_limit_s: float = np.inf,
    must_stop: Callable[[], bool] | None = None,
    is_batched: bool = False,
    start: Iterate | None = None,
) -> ConicSolution:
    """Clarabel is handed the dual, on which it stalls far less often; x comes back as the dual's multipliers.

    With `is_batched`, it gets only what our own method, which is quicker on large programs, does not solve.
    """
    if is_batched and (found := solve_batched(program, max(gap, SETTINGS.batched.gap), must_stop or bool, start)):
        return found
    origin, floored, columns, matrix, constant, keep, cones = _reduced(program)
    membership, dual_cones = _dual_cones(cones)
    floor_count, size = int(floored.sum()), int(keep.sum())
    dual = (
        sp.csc_matrix((size, size)),
        constant[keep],
        sp.csc_matrix(sp.vstack([matrix[keep].T.tocsr(), -membership])),
        np.r_[program.objective[columns], np.zeros(membership.shape[0])],
        [clarabel.ZeroConeT(len(columns) - floor_count), clarabel.NonnegativeConeT(floor_count), *dual_cones],
    )
    fitting = SETTINGS.relaxation.regularisation_times_admittance / np.abs(matrix.data).max(initial=1.0)
    regularisation = float(
        np.clip(fitting, SETTINGS.relaxation.least_regularisation, SETTINGS.relaxation.most_regularisation)
    )
    for is_retry in (False, True):
        settings = _settings(gap, regularisation, time_limit_s, is_retry)
        # The objective multiplies what the cones are missed by, and is large where a light load meets short lines.
        settings.tol_feas = float(np.clip(gap / np.abs(program.objective[columns]).max(initial=1.0), 1e-11, 1e-8))
        solver = clarabel.DefaultSolver(*dual, settings)
        if must_stop:  # asked at each iteration, which also lets Python see a Ctrl-C
            solver.set_termination_callback(lambda _: must_stop())
        try:
            solution = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # how Clarabel reports a failed eigendecomposition
                raise
            return ConicSolution(origin, np.zeros(len(keep)), looks_infeasible=False, converged=False)
        status = str(solution.status)
        if status not in ("NumericalError", "InsufficientProgress"):
            break
        regularisation *= SETTINGS.relaxation.retry_factor if fitting > SETTINGS.relaxation.least_regularisation else 1

    x, multipliers = origin.copy(), np.zeros(len(keep))
    x[columns] += np.nan_to_num(np.array(solution.z[: len(columns)]))
    multipliers[keep] = solution.x
    return ConicSolution(x, multipliers, "DualInfeasible" in status, status in ("Solved", "AlmostSolved"))


def solve_batched(
    program: Conic,
    gap: float = SETTINGS.batched.gap,
    must_stop: Callable[[], bool] = bool,
    start: Iterate | None = None,
) -> ConicSolution | None:
    """By our own method alone: from `start`, and failing that from nothing."""
    origin, floored, columns, matrix, constant, keep, cones = _reduced(program)
    count, kept = int(floored.sum()), np.r_[keep, floored]
    matrix = sp.csr_array(sp.vstack([matrix[keep], sp.eye_array(count, len(columns), k=len(columns) - count)]))
    cones = [cone for cone in (*cones, Cones(Kind.NONNEGATIVE, 1, count)) if cone.number]
    solve = partial(minimise, program.objective[columns], matrix, np.r_[constant[keep], np.zeros(count)], cones, gap)
    found = start and solve(
        must_stop, Iterate((start.x - origin)[columns], start.slacks[kept], start.multipliers[kept])
    )
    if not (found := found or solve(must_stop)):
        return None

    def whole(iterate: Iterate, absent: float) -> Iterate:
        x, (slacks, multipliers) = origin.copy(), np.full((2, len(kept)), absent)
        x[columns] += iterate.x
        slacks[kept], multipliers[kept] = iterate.slacks, iterate.multipliers
        return Iterate(x, slacks, multipliers)

    x, _, multipliers = whole(found[0], 0.0)
    return ConicSolution(x, multipliers[: len(keep)], False, converged=True, half_way=whole(found[1], np.nan))


def _reduced(program: Conic) -> tuple[Floats, Bools, Ints, sp.csr_array, Floats, Bools, list[Cones]]:
    """The origin; which columns have a floor; the free columns, those last; their rows; and the rows that matter."""
    origin = np.where(np.isfinite(program.lower), program.lower, 0.0)
    floored = np.isfinite(program.lower) & ~program.fixed
    columns = np.r_[np.flatnonzero(~floored & ~program.fixed), np.flatnonzero(floored)]
    matrix, constant = program.matrix[:, columns], program.constant + program.matrix @ origin
    return (
        origin,
        floored,
        columns,
        matrix,
        constant,
        *_needed_rows(program.cones, np.diff(matrix.indptr) > 0, constant),
    )


def _settings(gap: float, regularisation: float, time_limit_s: float, is_retry: bool) -> "clarabel.DefaultSettings":
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False
    settings.presolve_enable = False
    settings.direct_solve_method = "qdldl"
    settings.max_threads = 1
    settings.max_iter = 100
    settings.time_limit = time_limit_s
    # The shift to the lower bounds adds a large constant to the objective, so only an absolute gap means anything.
    settings.tol_gap_abs, settings.tol_gap_rel = gap, 0.0
    settings.static_regularization_constant = regularisation
    settings.iterative_refinement_enable = is_retry  # a third of the time, seldom needed
    settings.iterative_refinement_reltol = settings.iterative_refinement_abstol = 1e-9
    return settings


def _needed_rows(cones: tuple[Cones, ...], has_columns: Bools, constant: Floats) -> tuple[Bools, list[Cones]]:
    """Drops absent cones, and those of constants alone unless they are broken."""
    keep, kept, start = [], [], 0
    for cone in cones:
        rows, shape = slice(start, start + cone.rows), (cone.number, cone.rows_each)
        start += cone.rows
        values = constant[rows].reshape(shape)
        needed = has_columns[rows].reshape(shape).any(axis=1)
        if cone.kind == Kind.ZERO:
            needed |= np.abs(values[:, 0]) > SETTINGS.relaxation.constant_row_pu
        elif cone.kind in (Kind.NONNEGATIVE, Kind.SECOND_ORDER):
            needed |= values[:, 0] < np.linalg.norm(values[:, 1:], axis=1) - SETTINGS.relaxation.constant_row_pu
        needed &= np.isfinite(values).all(axis=1)
        keep.append(np.repeat(needed, cone.rows_each))
        if needed.any():
            kept.append(cone._replace(number=int(needed.sum())))
    return np.concatenate(keep), kept


def _dual_cones(cones: list[Cones]) -> tuple[sp.csr_array, list[object]]:
    """Clarabel's cones for the multipliers, and the matrix that maps the multipliers into them."""
    rows, columns, values, dual = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)], []
    height = width = 0
    for cone in cones:
        if cone.kind == Kind.HERMITIAN:
            one = real_embedding(cone.size).tocoo()
            copy = np.arange(cone.number)[:, None]
            rows.append((height + copy * one.shape[0] + one.row).ravel())
            columns.append((width + copy * one.shape[1] + one.col).ravel())
            values.append(np.tile(one.data, cone.number))
            height += one.shape[0] * cone.number
            dual += [clarabel.PSDTriangleConeT(2 * cone.size - 1)] * cone.number
        elif cone.kind != Kind.ZERO:
            rows.append(height + np.arange(cone.rows))
            columns.append(width + np.arange(cone.rows))
            values.append(np.ones(cone.rows))
            height += cone.rows
            if cone.kind == Kind.NONNEGATIVE:
                dual.append(clarabel.NonnegativeConeT(cone.rows))
            else:
                make = clarabel.SecondOrderConeT if cone.kind == Kind.SECOND_ORDER else clarabel.PSDTriangleConeT
                dual += [make(cone.size)] * cone.number
        width += cone.rows
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sp.csr_array(entries, shape=(height, width)), dual
