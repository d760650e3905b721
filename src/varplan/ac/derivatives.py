"""A period's cost and constraints with their derivatives, compiled in a time that grows only with the grid.

casadi makes a pass over the whole problem for each variable of the busiest bus's neighbourhood. So each branch has
copies of its ends' voltages, which leaves a few passes, and the entries of the copies are then added up.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from varplan.ac.formulation import Formulation, sum_at
from varplan.model.arrays import Floats, Ints


class Derivatives:
    """`hessian` and `jacobian` are the rows and columns of the entries; the former has only its upper half."""

    def __init__(self, form: Formulation, cost: ca.SX, rows: ca.SX) -> None:
        size, self._rows, self._cost = form.x.size, rows, cost
        self._owner = owner = np.r_[np.arange(size), form.copied]
        self._inputs = [x := ca.vertcat(form.x.vector(), form.copies), form.parameters.vector()]
        self._weights = weight, multipliers = [ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())]
        hessian, gradient = ca.hessian(weight * cost + ca.dot(multipliers, rows), x)
        jacobian = ca.jacobian(rows, x)
        row, column = owner[np.array(hessian.sparsity().get_triplet(), int)]
        upper = np.flatnonzero(row <= column)
        self.hessian, self._second = _added(row[upper], column[upper], hessian.nz[upper.tolist()])
        row, column = np.array(jacobian.sparsity().get_triplet(), int)
        self.jacobian, self._first = _added(row, owner[column], jacobian.nz[:])
        outputs = [cost, rows, sum_at(owner, size, gradient), ca.vertcat(self._second, self._first)]
        self._function = ca.Function("derivatives", self._inputs + self._weights, [*map(ca.densify, outputs)])
        self._buffer, self._evaluate = self._function.buffer()  # or casadi would convert arrays number by number
        self._arguments = [np.ones(self._function.nnz_in(k)) for k in range(4)]
        self._results = [np.zeros(self._function.nnz_out(k)) for k in range(4)]
        for k in range(4):
            self._buffer.set_arg(k, self._arguments[k].data)
            self._buffer.set_res(k, self._results[k].data)

    def __call__(self, x: Floats, parameters: Floats, multipliers: Floats) -> list[Floats]:
        """The cost, the rows, the Lagrangian's gradient, and all entries. Each call reuses the arrays."""
        self._arguments[0][:], self._arguments[1][:], self._arguments[3][:] = x[self._owner], parameters, multipliers
        self._evaluate()
        return self._results

    @cached_property
    def for_ipopt(self) -> tuple[dict[str, ca.MX], dict[str, ca.Function]]:
        """The problem and its derivatives, under the names that casadi gives them."""
        size, count = int(self._owner.max()) + 1, self._rows.numel()
        x, p = ca.MX.sym("x", size), ca.MX.sym("p", self._inputs[1].numel())
        weights, at = [ca.MX.sym("weight"), ca.MX.sym("multipliers", count)], [x[self._owner.tolist()], p]

        def of_x(output: ca.SX) -> ca.MX:
            return ca.Function("part", self._inputs, [output])(*at)

        def matrix(height: int, places: Ints, entries: ca.SX) -> ca.SX:
            return ca.SX(ca.Sparsity.triplet(height, size, *places.tolist()), entries)

        f, g = of_x(ca.densify(self._cost)), of_x(ca.densify(self._rows))
        gradient = of_x(sum_at(self._owner, size, ca.gradient(self._cost, self._inputs[0])))
        hessian = ca.Function("part", self._inputs + self._weights, [matrix(size, self.hessian, self._second)])
        return {"x": x, "p": p, "f": f, "g": g}, {
            "grad_f": ca.Function("gradient", [x, p], [f, gradient]),
            "jac_g": ca.Function("jacobian", [x, p], [g, of_x(matrix(count, self.jacobian, self._first))]),
            "hess_lag": ca.Function("hessian", [x, p, *weights], [hessian(*at, *weights)]),
        }


def _added(row: Ints, column: Ints, entries: ca.SX) -> tuple[Ints, ca.SX]:
    """The places, column by column, and the sum of the entries at each."""
    height = row.max(initial=0) + 1
    keys, slot = np.unique(column * height + row, return_inverse=True)
    return np.array([keys % height, keys // height]), sum_at(slot, len(keys), ca.vec(entries))
