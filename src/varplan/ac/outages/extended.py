"""A period's problem with one more constraint, `outage`: linear rows, with a priced slack for each outage and kind.

The rows are joined to the period's compiled functions, so any pattern of entries costs next to nothing to set up.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from varplan.ac.interior import Iterate, Kkt
from varplan.ac.ipopt import ipopt_solvers
from varplan.ac.local_solver import Instance, LocalSolver
from varplan.ac.outages.rows import OutageRows, after_solve
from varplan.model.arrays import Floats
from varplan.model.problem import State

_LARGEST_PRICE = 100.0  # of a slack variable: a larger gradient would make the solver scale the whole cost down


@dataclass(frozen=True, eq=False)
class Watching(Iterate):
    """An iterate of the period's own problem, with the rows and the outages that a solve from it begins with."""

    rows: OutageRows | None = None
    watched: tuple[int, ...] = ()


class Region(NamedTuple):
    """A box around a point, in the entries of a row's gradient."""

    centre: Floats
    reach: Floats
    holds_positions: bool


class Extended(LocalSolver):
    def __init__(
        self, plain: LocalSolver, rows: OutageRows, target: Floats, prices: Floats, region: Region | None
    ) -> None:
        """`prices` are by kind of limit, in the solver's own cost."""
        self.problem, self.grid, self._plain, self.rows = plain.problem, plain.grid, plain, rows
        self._region, self._target = region, target
        self.groups, self._group = np.unique(rows.keys[:, :2], axis=0, return_inverse=True)
        self._group = self._group.ravel()  # numpy 2.0.0 gives it a second axis
        self._prices = prices[self.groups[:, 1]]
        self._unit = np.minimum(1.0, _LARGEST_PRICE / self._prices)
        self.form, self.g = copy(plain.form), copy(plain.g)
        self.form.x = copy(plain.form.x)
        for blocks, size in ((self.form.x, len(self.groups)), (self.g, len(rows))):
            blocks.place = blocks.place | {"outage": slice(blocks.size, blocks.size + size)}
            blocks.size += size

        to_point, count = point_matrix(plain), len(rows)
        slacks = sp.csr_array((-self._unit[self._group], (np.arange(count), self._group)))
        self._matrix = sp.hstack([rows.gradient @ to_point, slacks], format="csc").sorted_indices()
        self._limit = -rows.constant - rows.gradient[:, to_point.shape[0] - len(target) :] @ target
        own_rows = plain.kkt.places[1] >= plain.form.x.size
        variable, row = plain.kkt.places[:, own_rows] - [[0], [plain.form.x.size]]
        added = self._matrix.tocoo()
        jacobian = np.array([np.r_[row, plain.g.size + added.row], np.r_[variable, added.col]])
        self.kkt = Kkt(plain.kkt.places[:, ~own_rows], jacobian, self.form.x.size, self.g.size)
        self._transposed, self._costs = self._matrix.T, self._prices * self._unit

    def _evaluate(self, x: Floats, parameters: Floats, multipliers: Floats) -> list[Floats]:  # type: ignore[override]
        size, count = self._plain.form.x.size, self._plain.g.size
        cost, g, gradient, entries = self._plain._evaluate(x[:size], parameters, multipliers[:count])
        gradient = np.concatenate([gradient, self._costs]) + self._transposed @ multipliers[count:]
        g, entries = np.concatenate([g, self._matrix @ x]), np.concatenate([entries, self._matrix.data])
        return [cost + self._costs @ x[size:], g, gradient, entries]

    @cached_property
    def _solvers(self) -> tuple[ca.Function, ca.Function]:
        plain, matrix, own = self._plain, self._matrix, self._plain._solvers[0].get_function
        size, slacks = plain.form.x.size, len(self.groups)
        x, p = ca.MX.sym("x", self.form.x.size), ca.MX.sym("p", plain.form.parameters.size)
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", self.g.size)
        rows = ca.DM(ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data.tolist())
        f = own("nlp_f")(x[:size], p) + ca.dot(self._costs, x[size:])
        g = ca.vertcat(own("nlp_g")(x[:size], p), ca.mtimes(rows, x))
        gradient = ca.vertcat(own("nlp_grad_f")(x[:size], p)[1], self._costs)
        jacobian = ca.vertcat(ca.horzcat(own("nlp_jac_g")(x[:size], p)[1], ca.MX(plain.g.size, slacks)), rows)
        hessian = ca.diagcat(own("nlp_hess_l")(x[:size], p, weight, multipliers[: plain.g.size]), ca.MX(slacks, slacks))
        derivatives = {
            "grad_f": ca.Function("gradient", [x, p], [f, gradient]),
            "jac_g": ca.Function("jacobian", [x, p], [g, jacobian]),
            "hess_lag": ca.Function("hessian", [x, p, weight, multipliers], [hessian]),
        }
        return ipopt_solvers({"x": x, "p": p, "f": f, "g": g}, derivatives)

    def instance(self, period: int, target: Floats, scale: float, linear: Floats, proximal: Floats) -> Instance:
        own = self._plain.instance(period, target, scale, linear[: self._plain.form.x.size], proximal)
        slacks, rows = np.zeros(len(self.groups)), np.full(len(self.rows), -np.inf)
        bounds = np.r_[own.x_min, slacks], np.r_[own.x_max, slacks + np.inf]
        return Instance(own.parameters, *bounds, np.r_[own.g_min, rows], np.r_[own.g_max, self._limit], own.is_regular)

    def solve(self, instance: Instance, start: Iterate | None = None, guess: State | None = None) -> Iterate | None:
        """Within the region. That is no limit of the period's, so the answer shows no multiplier for it."""
        if (region := self._region) is None:
            return super().solve(instance, start, guess)
        ends = np.cumsum([self.grid.bus_count] * 2 + [len(self.problem.sources)] * 2)
        sides = []
        for sign in (-1, 1):
            _, vm, p, q, positions = np.split(region.centre + sign * region.reach, ends)
            moves = positions - self._target if region.holds_positions else sign * np.inf
            side = self.form.x.values(sign * np.inf, vm=vm, p=p, q=q, up=moves)
            sides.append(np.clip(side, instance.x_min, instance.x_max))
        if (found := super().solve(replace(instance, x_min=sides[0], x_max=sides[1]), start, guess)) is None:
            return None
        is_own = np.where(found.bound_multipliers > 0, sides[1] == instance.x_max, sides[0] == instance.x_min)
        return replace(found, bound_multipliers=found.bound_multipliers * is_own)

    def slacks(self, iterate: Iterate) -> Floats:
        """By group, in p.u."""
        return np.maximum(iterate.x[self.form.x.place["outage"]], 0.0) * self._unit

    def shadow_prices(self, iterate: Iterate) -> Floats:
        """By group."""
        return np.bincount(self._group, np.maximum(iterate.multipliers[self.g.place["outage"]], 0.0)).astype(float)

    def widened(self, start: Iterate) -> Iterate:
        """A start for this problem from one for the period's own."""
        multipliers = self.rows.multiplier
        reduced = np.minimum(np.bincount(self._group, multipliers) - self._prices, 0.0) * self._unit
        x = np.r_[start.x, np.zeros(len(self.groups))]
        beyond = (self._matrix @ x - self._limit) * (reduced > -1e-3 * self._prices * self._unit)[self._group]
        np.maximum.at(x, len(start.x) + self._group, beyond / self._unit[self._group])
        return Iterate(x, np.r_[start.bound_multipliers, reduced], np.r_[start.multipliers, multipliers])

    def narrowed(self, iterate: Iterate) -> Watching:
        size, count = self._plain.form.x.size, self._plain.g.size
        rows = after_solve(self.rows, np.maximum(iterate.multipliers[count:], 0.0))
        own = iterate.x[:size], iterate.bound_multipliers[:size], iterate.multipliers[:count]
        return Watching(*own, iterate.iterations, rows)


def point_matrix(plain: LocalSolver) -> sp.csr_array:
    """From the variables to the angles, magnitudes, P, Q and moves."""
    place, every = plain.form.x.place, sp.eye_array(plain.form.x.size, format="csr")
    own = [every[place[name]] for name in ("va", "vm", "p", "q")]
    return sp.vstack([*own, every[place["up"]] - every[place["down"]]], format="csr")
