"""Hourly OPF with rounding: each period with continuous positions, the nearest lawful paths, each period again."""

import time

import casadi as ca
import numpy as np

from bench.ac_model import IPOPT_OPTIONS, PeriodModel
from varplan.methods.socp.claim import nearest_paths
from varplan.model.problem import Problem, Schedule


class HourlyOpf:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, PeriodModel(problem)
        program = {"x": self.model.x, "f": self.model.loss * problem.base_mva, "g": self.model.g}
        options = {"print_time": False, "ipopt": IPOPT_OPTIONS | {"max_iter": 100}}
        self.solver = ca.nlpsol("hour", "ipopt", program, options)

    def _solve(self, period: int, start: np.ndarray, positions: np.ndarray | None = None) -> np.ndarray:
        bounds = self.model.bounds(period)
        if positions is not None:
            bounds["lbx"][self.model.positions] = bounds["ubx"][self.model.positions] = positions
        return self.solver(x0=start, **bounds)["x"].full().ravel()

    def relaxed(self) -> np.ndarray:
        return np.array([self._solve(t, self.model.flat_start()) for t in range(self.problem.period_count)])

    def relaxed_seconds(self) -> float:
        """One cold solve a period, once Ipopt is loaded."""
        self._solve(0, self.model.flat_start())
        began = time.perf_counter()
        self.relaxed()
        return time.perf_counter() - began

    def solve(self) -> Schedule | None:
        relaxed = self.relaxed()
        positions = nearest_paths(self.problem, relaxed[:, self.model.positions])
        if positions is None:
            return None
        states = (self.model.state(self._solve(t, start, positions[t])) for t, start in enumerate(relaxed))
        return Schedule(positions, tuple(states))
