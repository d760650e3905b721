"""One grid's relaxation. The matrix is built once; periods and position ranges differ only in vectors,
and in the few entries of `Rows.by_period`.
"""

from copy import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import Problem
from varplan.parallel.executor import Workspace
from varplan.relaxation.boxes import closed_box
from varplan.relaxation.cones import Kind
from varplan.relaxation.conic import Conic
from varplan.relaxation.constraints import CONSTRAINTS, COSTS
from varplan.relaxation.junctions import Reach
from varplan.relaxation.rows import stack_rows
from varplan.relaxation.variables import Linear, Variables, scaled


class Relaxation:
    def __init__(
        self,
        problem: Problem,
        grid_index: int,
        dense: bool = False,
        reach: Reach = Reach.NOWHERE,
        injections: Floats | None = None,
    ) -> None:
        self.problem = problem
        self.variables = v = Variables(problem, problem.grids[grid_index], dense, reach, injections)
        self._set_bounds()
        families = [rows for constraint in CONSTRAINTS for rows in constraint(v)]
        families = sorted((rows for rows in families if rows.matrix.shape[0]), key=lambda rows: (rows.kind, rows.size))
        self.matrix, self.cones = stack_rows(families)
        self.is_local = np.concatenate([np.full(rows.matrix.shape[0], rows.local) for rows in families])
        self._constants = [
            np.broadcast_to(rows.constant, (problem.period_count, rows.matrix.shape[0])) for rows in families
        ]
        starts = np.cumsum([0, *(rows.matrix.shape[0] for rows in families)])
        self._by_period = [
            (start, factors, expression.tocoo())
            for start, rows in zip(starts, families, strict=False)
            for factors, expression in rows.by_period
        ]
        self.amounts = {term.name: COSTS[term.name](v) for term in problem.cost_terms}
        sources = problem.sources
        self._source_box = np.array([[sources.p_min, sources.p_max], sources.reactive_box(v.grid)])
        self._closed_box = closed_box(v, self._source_box)

    @property
    def differs_by_period(self) -> bool:
        return bool(self._by_period)

    def at(self, period: int) -> "Relaxation":
        """With this period's own matrix. Where that differs by period, `matrix` is only the part that does not."""
        if not self._by_period:
            return self
        entries = [(start + e.row, e.col, factors[period, e.row] * e.data) for start, factors, e in self._by_period]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        own = copy(self)
        own._absorber = self._absorber  # of rows that all periods share
        own.matrix = self.matrix + sp.csr_array((values, (rows, columns)), shape=self.matrix.shape)
        own._by_period, own.transposed, own.magnitudes = [], own.matrix.T.tocsr(), abs(own.matrix)
        return own

    @cached_property
    def transposed(self) -> Linear:
        return self.matrix.T.tocsr()

    @cached_property
    def magnitudes(self) -> Linear:
        return abs(self.matrix)

    def absorbed(self, residual: Floats) -> Floats:
        """The least change of the semidefinite cones' multipliers that takes the residual off W's off-diagonal.

        Left there, the solver's noise would cost the bound in proportion to the largest admittance.
        """
        columns, matrix, factor = self._absorber
        return matrix @ factor.solve(residual[columns]) if factor else np.zeros(matrix.shape[0])

    @cached_property
    def _absorber(self) -> tuple[Ints, Linear, SuperLU | None]:
        v = self.variables
        columns = np.concatenate([v.apart, v.imaginary, *v.products], None)
        is_semidefinite = [cone.kind == Kind.HERMITIAN or cone[:2] == (Kind.SECOND_ORDER, 4) for cone in self.cones]
        rows = np.repeat(is_semidefinite, [cone.rows for cone in self.cones]) & ~self.is_local
        matrix = scaled(rows, self.matrix[:, columns])
        normal = matrix.T @ matrix
        try:
            return columns, matrix, splu((normal + sp.diags_array(1e-14 * normal.diagonal())).tocsc())
        except (RuntimeError, ValueError):
            return columns, matrix, None

    def objective(self, period: int) -> Floats:
        """Over the period's cost scale."""
        problem = self.problem
        cost = sum(term.price(problem, period) @ self.amounts[term.name] for term in problem.cost_terms)
        cost = cost + np.zeros(self.variables.count)
        for name, (soft, columns) in self.variables.slacks.items():
            if len(soft):
                cost[columns] = problem.limits[name].price(problem, period)[soft]
        return cost / problem.cost_scale[period]

    def constant(self, period: int) -> Floats:
        return np.concatenate([constant[period] for constant in self._constants])

    def box(self, period: int) -> tuple[Floats, Floats]:
        """Bounds that every AC solution keeps, on all columns but the shares and parts, whose box is zero."""
        return self._box(period, self._closed_box)

    def _box(self, period: int, source_box: Floats) -> tuple[Floats, Floats]:
        v, (p_box, q_box) = self.variables, source_box[:, :, period]
        lower, upper = self._lower.copy(), self._upper.copy()
        lower[v.p], upper[v.p] = p_box
        lower[v.q], upper[v.q] = q_box
        upper[v.q_size] = np.abs(q_box[:, v.sized_sources]).max(axis=0)
        return lower, upper

    def program(self, period: int, allowed: Bools, prices: Floats | None = None) -> Conic:
        """The period with devices among the `allowed` positions, at `prices`; both are device x position."""
        v = self.variables
        lower, upper = self._box(period, self._source_box)
        fixed = lower == upper
        lower = np.where(self._enforced | fixed, lower, -np.inf)
        is_open, settled = allowed.ravel(), np.repeat(allowed.sum(axis=1) == 1, v.width)
        shares = v.share_column[v.shares]
        lower[shares], fixed[shares] = (is_open & settled)[v.shares], (~is_open | settled)[v.shares]
        for parts in (v.tap_parts, v.bank_parts):
            fixed[parts.columns] = ~is_open[parts.share]
            lower[parts.columns] = np.where(is_open[parts.share], -np.inf, 0.0)
        objective = self.objective(period)
        if prices is not None:
            objective[shares] += prices.ravel()[v.shares] / self.problem.cost_scale[period]
        return Conic(objective, self.at(period).matrix, self.constant(period), self.cones, lower, fixed)

    def shares(self, x: Floats) -> Floats:
        """Device x position."""
        v = self.variables
        table = np.zeros(len(v.share_column))
        table[v.shares] = np.clip(x[v.share_column[v.shares]], 0.0, 1.0)
        return table.reshape(-1, v.width)

    def _set_bounds(self) -> None:
        """Eq. 50. The solver is told only those bounds that nothing else implies."""
        v, grid = self.variables, self.variables.grid
        self._lower, self._upper = lower, upper = np.zeros((2, v.count))
        highest = grid.vm_max[v.node_bus]
        lower[v.diagonal], upper[v.diagonal] = grid.vm_min[v.node_bus] ** 2, highest**2
        a, b = np.divmod(v.pair_keys, v.node_count)
        upper[v.apart] = (highest[a] + highest[b]) ** 2 / 2
        lower[v.imaginary], upper[v.imaginary] = -highest[a] * highest[b], highest[a] * highest[b]
        ends = np.array([np.r_[grid.from_bus, grid.to_bus], np.r_[grid.to_bus, grid.from_bus]])
        currents = (v.end_admittances * grid.vm_max[ends]).sum(axis=0) / np.sqrt(v.end_admittances[1])
        for junctions, columns in zip(v.junctions, v.products, strict=True):
            first, second = np.triu_indices(junctions.current_count, 1)
            upper[columns] = currents[junctions.terminals[:, first]] * currents[junctions.terminals[:, second]]
            lower[columns] = -upper[columns]
        lower[v.magnitude], upper[v.magnitude] = grid.vm_min[v.magnitude_buses], grid.vm_max[v.magnitude_buses]
        lower[v.one] = upper[v.one] = 1.0
        self._enforced = np.zeros(v.count, bool)
        self._enforced[np.r_[v.diagonal[~v.is_bounded_by_devices], v.p, v.q]] = True
        for name, (soft, columns) in v.slacks.items():
            upper[columns], self._enforced[columns] = (
                self.problem.limits[name].soft_range(self.problem, grid)[soft],
                True,
            )


def relaxation_for(workspace: Workspace[Problem], period: int, reach: Reach = Reach.NOWHERE) -> Relaxation:
    index = int(workspace.model.grid_index[period])
    return workspace.cached(("relaxation", index, reach), lambda: Relaxation(workspace.model, index, False, reach))
