"""One period as a nonlinear program in polar form, positions among its variables: what the baselines solve."""

import casadi as ca
import numpy as np

from varplan.model.problem import B_FROM, B_TO, G_FROM, G_TO, RATIO, SHIFT, Problem, R, State, X

IPOPT_OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-8, "mu_strategy": "adaptive", "bound_relax_factor": 1e-9}


class Unsupported(Exception):
    """The study holds something that the baselines do not model."""


class PeriodModel:
    """`x` is (magnitudes, angles, P, Q, positions). Periods differ only in their bounds."""

    def __init__(self, problem: Problem) -> None:
        if len(problem.grids) > 1 or problem.is_soft or not problem.grids[0].energised.all():
            raise Unsupported("branch outages, dead buses and soft limits are not modelled")
        self.problem, self.grid = problem, problem.grids[0]
        grid, sources = self.grid, problem.sources
        self.offsets = np.cumsum([0, *[grid.bus_count] * 2, *[len(sources)] * 2, len(problem.devices)]).tolist()
        self.positions = slice(self.offsets[-2], self.offsets[-1])
        self.x = ca.SX.sym("x", self.offsets[-1])
        vm, va, p, q, position = ca.vertsplit(self.x, self.offsets)

        net_p, net_q = -(vm**2) * grid.shunt.real, vm**2 * grid.shunt.imag
        for bank in grid.banks:
            net_p[bank.at] -= vm[bank.at] ** 2 * _line(bank.values.real, position[bank.device])
            net_q[bank.at] += vm[bank.at] ** 2 * _line(bank.values.imag, position[bank.device])
        for bank in grid.injections:
            net_q[bank.at] += _line(bank.values.imag, position[bank.device])
        net_p += self._gather(sources.bus) @ p
        net_q += self._gather(sources.bus) @ q

        self.loss, limits = 0, []
        for end, (bus, flow_p, flow_q) in enumerate(self._flows(vm, va, position)):
            net_p -= self._gather(bus) @ flow_p
            net_q -= self._gather(bus) @ flow_q
            self.loss += ca.sum1(flow_p)
            for k in np.flatnonzero(np.isfinite(grid.rating[end])).tolist():
                allowed = grid.rating[end, k] * (vm[bus[k]] if grid.rating_is_current[k] else 1)
                limits.append(((flow_p[k] ** 2 + flow_q[k] ** 2) / allowed**2, -np.inf, 1.0))
        limits += [(vm[tap.at] - _line(tap.values, position[tap.device]), 0.0, 0.0) for tap in grid.voltage_taps]
        for k in np.flatnonzero(np.isfinite(grid.angle_min) | np.isfinite(grid.angle_max)):
            limits.append((va[grid.from_bus[k]] - va[grid.to_bus[k]], grid.angle_min[k], grid.angle_max[k]))
        for k in np.flatnonzero(np.isfinite(sources.s_max)):
            limits.append(((p[k] ** 2 + q[k] ** 2) / sources.s_max[k] ** 2, -np.inf, 1.0))
        planes = [
            a * p[k] + b * q[k] + c * vm[sources.bus[k]] ** 2
            for k, (a, b, c) in zip(sources.plane_source, sources.planes.tolist(), strict=True)
        ]
        self.g = ca.vertcat(net_p, net_q, *(row[0] for row in limits), *planes)
        self._limits = np.array([row[1:] for row in limits]).reshape(-1, 2).T

    def _gather(self, bus: np.ndarray) -> ca.DM:
        return ca.DM(ca.Sparsity.triplet(self.grid.bus_count, len(bus), bus.tolist(), list(range(len(bus)))), 1)

    def _flows(self, vm: ca.SX, va: ca.SX, position: ca.SX) -> list[tuple[np.ndarray, ca.SX, ca.SX]]:
        """For each end: its buses, and the P and Q into the branches."""
        grid, pi = self.grid, ca.SX(self.grid.pi)
        for tap in grid.taps:
            pi[tap.at, :] = ca.horzcat(*(_line(column, position[tap.device]) for column in tap.values.T))
        size = pi[:, R] ** 2 + pi[:, X] ** 2
        g, b = pi[:, R] / size, -pi[:, X] / size
        near, far = vm[grid.from_bus.tolist()] / pi[:, RATIO], vm[grid.to_bus.tolist()]
        angle = va[grid.from_bus.tolist()] - va[grid.to_bus.tolist()] - pi[:, SHIFT]
        cosine, sine = near * far * ca.cos(angle), near * far * ca.sin(angle)
        ends = ((grid.from_bus, near, sine, G_FROM, B_FROM), (grid.to_bus, far, -sine, G_TO, B_TO))
        return [
            (
                bus,
                (g + pi[:, own_g]) * own**2 - g * cosine - b * lead,
                -(b + pi[:, own_b]) * own**2 - g * lead + b * cosine,
            )
            for bus, own, lead, own_g, own_b in ends
        ]

    def bounds(self, period: int) -> dict[str, np.ndarray]:
        problem, grid, sources = self.problem, self.grid, self.problem.sources
        swing = np.full(grid.bus_count, np.inf)
        swing[grid.references] = 0
        allowed = [np.flatnonzero(device.allowed[period]) for device in problem.devices]
        vm_min, vm_max = grid.vm_min.copy(), grid.vm_max.copy()
        for tap in grid.voltage_taps:  # the tap limits the bus already, and a second bound would make it degenerate
            vm_min[tap.at], vm_max[tap.at] = 0.5, 1.5
        demand = np.r_[problem.demand[period].real, problem.demand[period].imag]
        low = vm_min, grid.start_angle - swing, sources.p_min[period], sources.q_min[period]
        high = vm_max, grid.start_angle + swing, sources.p_max[period], sources.q_max[period]
        return {
            "lbx": np.concatenate([*low, [choices[0] for choices in allowed]]),
            "ubx": np.concatenate([*high, [choices[-1] for choices in allowed]]),
            "lbg": np.r_[demand, self._limits[0], np.full(len(sources.planes), -np.inf)],
            "ubg": np.r_[demand, self._limits[1], sources.hull_limit[period]],
        }

    def flat_start(self) -> np.ndarray:
        rest = [device.rest for device in self.problem.devices]
        return np.r_[np.ones(self.grid.bus_count), self.grid.start_angle, np.zeros(2 * len(self.problem.sources)), rest]

    def state(self, x: np.ndarray) -> State:
        vm, va, p, q, _ = np.split(x, self.offsets[1:-1])
        return State(vm * np.exp(1j * va), p + 1j * q)


def _line(values: np.ndarray, position: ca.SX) -> ca.SX:
    """A device's table, continued between its positions."""
    if not np.allclose(np.diff(values, 2), 0, atol=1e-12):
        raise Unsupported("uneven steps are not modelled")
    return float(values[0]) + float(values[-1] - values[0]) / max(len(values) - 1, 1) * position
