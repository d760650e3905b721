"""One period's local optimum: by the quick interior-point method, and failing that by Ipopt."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from varplan.ac.circuit import circuit_at, sum_by_bus
from varplan.ac.constraints import CONSTRAINTS, COSTS
from varplan.ac.derivatives import Derivatives
from varplan.ac.formulation import Blocks, Bounds, Formulation, Rows
from varplan.ac.interior import Iterate, Kkt, minimise
from varplan.ac.ipopt import ipopt_solvers
from varplan.ac.powerflow import starting_voltages
from varplan.model.arrays import Complexes, Floats
from varplan.model.problem import Problem, State


@dataclass(frozen=True, eq=False)
class Instance:
    """The numbers of one solve."""

    parameters: Floats
    x_min: Floats
    x_max: Floats
    g_min: Floats
    g_max: Floats
    is_regular: bool = False  # its prices are positive, so that the optimum is seldom flat or one of several
    is_optional: bool = False  # if it is regular too, it gets one start, and no Ipopt


class LocalSolver:
    def __init__(self, problem: Problem, grid_index: int, eased: bool = False) -> None:
        self.problem, self.grid = problem, problem.grids[grid_index]
        self.form = form = Formulation(problem, self.grid, eased)
        self.g, self._rows, self._bounds = Blocks(), dict[str, Rows](), list[Bounds]()
        for constraint in CONSTRAINTS:
            for part in constraint(form):
                if isinstance(part, Rows):
                    self.g.add(constraint.__name__, part.expression)
                    self._rows[constraint.__name__] = part
                else:
                    self._bounds.append(part)
        # Every slack and every move is priced by `linear`; moves also by `proximal`.
        self._priced, parameters = slice(form.x.place["up"].start, form.x.size), form.parameters
        priced, up = form.x.vector()[self._priced, 0], form.x.vector()[form.x.place["up"], 0]
        objective = ca.dot(parameters.symbol("linear", priced.numel()), priced)
        objective += ca.dot(parameters.symbol("proximal", up.numel()), up**2) / 2
        for term in problem.cost_terms:
            amount = COSTS[term.name](form)
            objective += ca.dot(parameters.symbol(term.name, amount.numel()), amount)
        self._evaluate = derivatives = Derivatives(form, objective, self.g.vector())
        self.kkt = Kkt(derivatives.hessian, derivatives.jacobian, form.x.size, self.g.size)

    @cached_property
    def _solvers(self) -> tuple[ca.Function, ca.Function]:
        """Ipopt for a cold start and for a warm one. Most runs never need it."""
        return ipopt_solvers(*self._evaluate.for_ipopt)

    def instance(self, period: int, target: Floats, scale: float, linear: Floats, proximal: Floats) -> Instance:
        """With the period's costs times `scale`, and `linear` more by variable.

        Moves, and the slacks of hard limits, are held at zero until their bounds are opened.
        """
        form, problem = self.form, self.problem

        def now(limit: Floats | float) -> Floats | float:
            return limit[period] if isinstance(limit, np.ndarray) and limit.ndim == 2 else limit

        x_min = form.x.values(**{bounds.variable: now(bounds.low) for bounds in self._bounds})
        x_max = form.x.values(**{bounds.variable: now(bounds.high) for bounds in self._bounds})
        for name, at in form.slacked.items():
            if len(at):
                limit = problem.limits[name]
                x_max += form.slack_values(name, limit.soft_range(problem, self.grid))
                linear = linear + form.slack_values(name, scale * limit.price(problem, period))
        value, slope = form.tables.line_through(target)
        prices = {term.name: scale * term.price(problem, period) for term in problem.cost_terms}
        prices |= {name: values[period] for name, values in form.by_period.items()}
        parameters = form.parameters.values(
            value=value, slope=slope, linear=linear[self._priced], proximal=proximal, **prices
        )
        g_min, g_max = (self.g.values(**{name: now(rows[k]) for name, rows in self._rows.items()}) for k in (1, 2))
        paid = np.concatenate(list(prices.values()))
        return Instance(parameters, x_min, x_max, g_min, g_max, bool(paid.min() >= 0 and paid.max() > 0))

    def solve(self, instance: Instance, start: Iterate | None = None, guess: State | None = None) -> Iterate | None:
        """A local optimum, from `start` and failing that from `guess`, or from flat or saved voltages; or None."""
        starts = list(self._starts(start, guess))
        low, high = np.concatenate([instance.x_min, instance.g_min]), np.concatenate([instance.x_max, instance.g_max])
        for first in starts[:2] if instance.is_regular else ():
            if found := minimise(
                self.kkt, lambda *at: self._evaluate(at[0], instance.parameters, at[1])[1:], low, high, first
            ):
                return found
            if instance.is_optional:
                return None
        limits = {"lbx": instance.x_min, "ubx": instance.x_max, "lbg": instance.g_min, "ubg": instance.g_max}
        for first in starts[-1:] if instance.is_regular and start else starts:
            solver = self._solvers[start is not None and first is starts[0]]
            answer = solver(
                x0=first.x, lam_x0=first.bound_multipliers, lam_g0=first.multipliers, p=instance.parameters, **limits
            )
            stats = solver.stats()
            if stats["success"] or stats["return_status"] == "Search_Direction_Becomes_Too_Small":
                x, bound_multipliers, multipliers = (
                    np.array(answer[key].nonzeros()) for key in ("x", "lam_x", "lam_g")
                )
                return Iterate(x, bound_multipliers, multipliers, stats["iter_count"])
        return None

    def _starts(self, start: Iterate | None, guess: State | None) -> Iterator[Iterate]:
        x, grid = self.form.x, self.grid
        if start is not None:
            yield replace(start, x=start.x * x.values(1.0, up=0.0, down=0.0))
        power = np.zeros(len(self.problem.sources)) if guess is None else guess.power
        for voltage in self._cold_voltages[: 1 if start else None] if guess is None else [guess.voltage]:
            va = grid.start_angle + np.angle(voltage * np.exp(-1j * grid.start_angle))
            yield Iterate(x.values(vm=np.abs(voltage), va=va, p=power.real, q=power.imag), x.values(), self.g.values())

    @cached_property
    def _cold_voltages(self) -> list[Complexes]:
        """Two starts, for a period of average demand."""
        circuit = circuit_at(self.grid, self.problem.rest)
        sources = self.problem.sources
        scheduled = np.clip(0, sources.p_min, sources.p_max).mean(axis=0)
        return starting_voltages(
            circuit, sum_by_bus(self.grid, sources.bus, scheduled) - self.problem.demand.mean(axis=0)
        )[:2]

    def state(self, iterate: Iterate) -> State:
        vm, va, p, q = (iterate.x[self.form.x.place[name]] for name in ("vm", "va", "p", "q"))
        return State(vm * np.exp(1j * va) * self.grid.energised, p + 1j * q)

    def objective(self, instance: Instance, iterate: Iterate) -> float:
        return float(self._evaluate(iterate.x, instance.parameters, iterate.multipliers)[0][0])

    def cost(self, instance: Instance, iterate: Iterate) -> float:
        """The objective without the moves' own prices."""
        return float(self._evaluate(iterate.x, self._with_free_moves(instance), iterate.multipliers)[0][0])

    def _with_free_moves(self, instance: Instance) -> Floats:
        parameters, place = instance.parameters.copy(), self.form.parameters.place
        parameters[place["linear"]][: 2 * len(self.problem.devices)] = parameters[place["proximal"]] = 0.0
        return parameters

    def derivatives(self, instance: Instance, iterate: Iterate) -> list[Floats]:
        """The constraints, the Lagrangian's gradient without the moves' own prices, and the entries of `kkt`."""
        return self._evaluate(iterate.x, self._with_free_moves(instance), iterate.multipliers)[1:]
