"""A Program on Clarabel, which ignores integrality, and on SCIP, which does not."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from varplan.methods.socp.program import Affine, Program, Values, total
from varplan.parallel.executor import Clock

SCIP_GAP = 1e-3
_SCIP_INFINITY = 1e20


def solve_continuous(program: Program, time_limit_s: float) -> Values | None:
    if time_limit_s == 0:
        return None
    rows = [*program.rows, *((Affine(0.0, {key: 1.0}), *bounds) for key, bounds in program.bounds.items())]
    zero = [row - low for row, low, high in rows if low == high]
    positive = [row - low for row, low, high in rows if -inf < low != high]
    positive += [Affine(high) - row for row, low, high in rows if low != high < inf]
    conic = [part for p, q, a, b in program.cones for part in (a + b, a - b, 2 * p, 2 * q)]
    cones = [clarabel.ZeroConeT(len(zero)), clarabel.NonnegativeConeT(len(positive))]
    cones += [clarabel.SecondOrderConeT(4)] * len(program.cones)

    column = {key: k for k, key in enumerate(program.bounds)}
    slacks = [*zero, *positive, *conic]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, time_limit_s
    settings.equilibrate_enable = False  # the model is scaled already, and Clarabel stalls more often with its own
    solution = clarabel.DefaultSolver(
        sp.csc_matrix((len(column), len(column))),
        _matrix([total(program.costs)], column).toarray().ravel(),
        -_matrix(slacks, column),
        np.array([slack.constant for slack in slacks]),
        cones,
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        return None
    return program.fixed | dict(zip(column, solution.x, strict=True))


def _matrix(rows: Sequence[Affine], column: dict[Hashable, int]) -> sp.csc_matrix:
    weights = [weight for row in rows for weight in row.terms.values()]
    columns = [column[key] for row in rows for key in row.terms]
    starts = np.cumsum([0, *(len(row.terms) for row in rows)])
    matrix = sp.csr_matrix((weights, columns, starts), shape=(len(rows), len(column)), dtype=float)
    matrix.eliminate_zeros()
    return matrix.tocsc()


@dataclass(frozen=True)
class Search:
    """How SCIP ended. Its bound is its own word: nobody checked it."""

    status: str
    values: Values | None = None
    bound: float = -inf


def solve_mixed_integer(program: Program, clock: Clock, seed: int, start: Values | None, floor: float) -> Search:
    """Ends within SCIP_GAP of its own bound or of `floor`, which no solution's cost is below."""
    if clock.remaining_s == 0:
        return Search("timelimit")
    scip = _ScipModel(program)
    model = scip.model
    if start is not None:
        scip.offer(start)
    if floor > -inf:
        model.setParam("limits/primal", floor + SCIP_GAP * abs(floor))
    model.setParam("limits/gap", SCIP_GAP)
    model.setParam("limits/time", min(clock.remaining_s, _SCIP_INFINITY))
    model.setParam("nlp/disable", True)  # its Ipopt heuristics can take all the time, and Clarabel does their work
    model.setParam("randomization/randomseedshift", seed % 2**30)
    model.optimize()
    if not model.getNSols():
        return Search(model.getStatus())
    best, bound = model.getBestSol(), model.getDualbound()
    values = {key: model.getSolVal(best, variable) for key, variable in scip.variables.items()}
    return Search(model.getStatus(), program.fixed | values, bound if bound > -_SCIP_INFINITY else -inf)


class _ScipModel:
    def __init__(self, program: Program) -> None:
        import pyscipopt

        self._scip = pyscipopt
        self.model = model = pyscipopt.Model()
        model.hideOutput()
        self.variables = {
            key: model.addVar(vtype="B" if key in program.binaries else "C", lb=low, ub=high)
            for key, (low, high) in program.bounds.items()
        }
        self._stand_ins: list[tuple[Any, Affine]] = []
        for row, low, high in program.rows:
            if low > -inf or high < inf:
                model.addCons(
                    pyscipopt.ExprCons(self._linear(row), max(low, -_SCIP_INFINITY), min(high, _SCIP_INFINITY))
                )
        for p, q, a, b in program.cones:
            squares = self._single(p, -inf) ** 2 + self._single(q, -inf) ** 2
            model.addCons(self._linear(Affine()) + squares <= self._single(a, 0) * self._single(b, 0))
        model.setObjective(self._linear(total(program.costs)))

    def _linear(self, row: Affine) -> Any:
        terms = (weight * self.variables[key] for key, weight in row.terms.items() if weight)
        return self._scip.quicksum(terms) + row.constant

    def _single(self, part: Affine, low: float) -> Any:
        """SCIP knows a cone only if each of its parts is a number or a multiple of one variable."""
        if not part.terms:
            return part.constant
        if len(part.terms) == 1 and not part.constant:
            [(key, weight)] = part.terms.items()
            return weight * self.variables[key]
        stand_in = self.model.addVar(lb=low)
        self.model.addCons(stand_in == self._linear(part))
        self._stand_ins.append((stand_in, part))
        return stand_in

    def offer(self, values: Values) -> None:
        solution = self.model.createSol()
        for key, variable in self.variables.items():
            self.model.setSolVal(solution, variable, values.get(key, 0.0))
        for stand_in, part in self._stand_ins:
            self.model.setSolVal(solution, stand_in, part.value(values))
        self.model.addSol(solution)
