"""The whole day as one mixed-integer nonlinear program, on Bonmin."""

import casadi as ca
import numpy as np

from bench.ac_model import IPOPT_OPTIONS, PeriodModel
from varplan.model.problem import Problem, Schedule

# The quickest settings found on the bundled studies. Outer approximation and LP branching assume convexity, and call
# case9 infeasible; without strong branching the first schedules cost 0.4% more; diving changes nothing.
BONMIN_OPTIONS = {
    "algorithm": "B-BB",
    "warm_start": "interior_point",
    "variable_selection": "qp-strong-branching",
    "number_before_trust": 1,
}
_NO_SOLUTION = 1e49


class DayProgram:
    """Integer positions, steps up and down as continuous variables, and exact sparse derivatives."""

    def __init__(self, problem: Problem, time_limit_s: float) -> None:
        self.model = model = PeriodModel(problem)
        count, devices = problem.period_count, problem.devices
        x = ca.SX.sym("x", model.x.numel(), count)
        up, down = (ca.SX.sym(name, len(devices), count) for name in ("up", "down"))
        loss, g = ca.Function("period", [model.x], [model.loss, model.g]).map(count)(x)

        position = x[model.positions, :]
        before = ca.vertcat(*(position[k, 0] if d.initial is None else d.initial for k, d in enumerate(devices)))
        moved = position - ca.horzcat(before, position[:, :-1]) - up + down
        steps = ca.sum2(up + down)
        cost = loss @ problem.loss_weight + ca.dot(steps, ca.DM([device.cost_per_step for device in devices]))

        periods = [model.bounds(period) for period in range(count)]
        stacked = {key: np.concatenate([bounds[key] for bounds in periods]) for key in periods[0]}
        zeros, max_move = np.zeros(up.numel()), np.array([device.max_move for device in devices]).T.ravel()
        self.arguments = {
            "x0": np.r_[np.tile(model.flat_start(), count), zeros, zeros],
            "lbx": np.r_[stacked["lbx"], zeros, zeros],
            "ubx": np.r_[stacked["ubx"], max_move, max_move],
            "lbg": np.r_[stacked["lbg"], zeros, np.full(len(devices), -np.inf)],
            "ubg": np.r_[stacked["ubg"], zeros, [device.max_steps for device in devices]],
        }
        discrete = np.zeros(model.x.numel(), bool)
        discrete[model.positions] = True
        program = {"x": ca.veccat(x, up, down), "f": cost, "g": ca.veccat(g, moved, steps)}
        settings = {
            "discrete": [*np.tile(discrete, count).tolist(), *[False] * 2 * up.numel()],
            "print_time": False,
            "calc_lam_p": False,
            "bonmin": IPOPT_OPTIONS | {"time_limit": time_limit_s, "max_cpu_time": time_limit_s} | BONMIN_OPTIONS,
        }
        self.solver = ca.nlpsol("day", "bonmin", program, settings)

    def solve(self) -> Schedule | None:
        """Bonmin's best schedule, not yet verified."""
        count, size = self.model.problem.period_count, self.model.x.numel()
        answer = self.solver(**self.arguments)
        x = answer["x"].full().ravel()[: count * size].reshape(count, size)
        if not (abs(float(answer["f"])) < _NO_SOLUTION and x.any() and np.isfinite(x).all()):
            return None
        return Schedule(np.rint(x[:, self.model.positions]).astype(int), tuple(map(self.model.state, x)))
