"""From certified cuts on single periods to a bound on the day, or a proof that it has no schedule."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from math import prod

import numpy as np

from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.proof.nodes import Nodes
from varplan.relaxation.certificate import Cut
from varplan.switching.paths import best_joint_path, best_path, reachable_positions

_MAX_AXES = 24  # numpy has 64, and each device may take two
_ROUNDING = 1e-12


class Proof:
    """`bound` only ever rises. It is -inf while nothing is proved, and inf once infeasibility is."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.nodes = [Nodes(period) for period in reachable_positions(problem)]
        self.bound, self._is_stale = -np.inf, False
        self.infeasible_periods: set[int] = set()  # those with no feasible state at any positions
        self.step_prices: Floats = np.zeros(len(problem.devices))  # for the limits on steps that are not followed
        self.paths: Ints | None = None  # where the bound is attained
        self.shape = tuple(device.count for device in problem.devices)
        self.is_joint = (
            0 < len(self.shape) <= _MAX_AXES and prod(self.shape) * problem.period_count <= SETTINGS.proof.joint_entries
        )
        self._table: Floats | None = None  # period x position of each device; made when it is first needed
        self._untabulated: list[Cut] = []

    @property
    def is_infeasible(self) -> bool:
        return self.bound == np.inf

    def add(self, cuts: Iterable[Cut]) -> None:
        """Rays that come together are also summed, which may rule out a day whose periods are each feasible."""
        rays = []
        for cut in cuts:
            self._is_stale = True
            self.nodes[cut.period].add(cut)
            if self.is_joint:
                self._untabulated.append(cut)
            if cut.is_ray:
                rays.append(cut)
                if 0 < cut.least(self.problem.allowed[cut.period]) < np.inf:
                    self.infeasible_periods.add(cut.period)
        if len(rays) > 1 and self._rule_out_the_day(rays):
            self.bound = np.inf

    def update_if_stale(self) -> None:
        if self._is_stale:
            self.update()

    def update(self, joint: bool = True) -> None:
        """Without `joint`, the table of joint positions is used only if it is small enough to cost nothing."""
        self._is_stale = False
        if self.infeasible_periods or not all(self.nodes):
            self.bound = np.inf
        if self.is_infeasible:
            return
        if self.is_joint and (joint or prod(self.shape) * len(self.nodes) <= SETTINGS.proof.small_table):
            value, self.paths = self._over_joint_positions(self._current_table())
        else:
            value = -np.inf
        if value < np.inf:
            by_device, paths = self._device_by_device()
            self.paths = self.paths if value > -np.inf else paths
            value = max(value, by_device)
        self.bound = max(self.bound, value - _ROUNDING * abs(value) if np.isfinite(value) else value)

    def floor(self, period: int, positions: list[int]) -> float:
        """What the period costs at least at these positions."""
        nodes, at = self.nodes[period], (slice(None), np.arange(len(positions)), positions)
        if not nodes.allowed[at].all(axis=1).any():
            return np.inf
        tabulated = -np.inf if self._table is None else self._table[(period, *positions)]
        return float((nodes.constant + nodes.by_position[at].sum(axis=1)).max(initial=tabulated))

    def _current_table(self) -> Floats:
        if self._table is None:
            self._table = np.full((len(self.nodes), *self.shape), -np.inf)
        while self._untabulated:
            cut = self._untabulated.pop()
            self._tabulate(self._table[cut.period], cut)
        return self._table

    def _tabulate(self, table: Floats, cut: Cut) -> None:
        rows = [cut.by_position[k, :count] for k, count in enumerate(self.shape)]
        # Last device first, so that the long axis is the inner one.
        values = reduce(lambda rest, row: (row[:, None] + rest).ravel(), rows[::-1], np.array([cut.constant]))
        if cut.is_ray:
            table[values.reshape(self.shape) > 0] = np.inf
        else:
            np.maximum(table, values.reshape(self.shape), out=table)

    def _over_joint_positions(self, table: Floats) -> tuple[float, Ints]:
        is_bounded = table.min() > -np.inf
        costs = table if is_bounded else np.where(table < np.inf, 0.0, np.inf)
        value, paths = best_joint_path(
            self.problem.devices, costs, SETTINGS.proof.joint_states // len(table), self.step_prices
        )
        return value if is_bounded or value == np.inf else -np.inf, paths

    def _device_by_device(self) -> tuple[float, Ints]:
        """A Lagrangian bound: periods pay prices for positions, and each device's path earns them back.

        In turn, each device's prices are replaced by what its positions cost the periods at least.
        """
        devices = self.problem.devices
        is_bounded = all(np.isfinite(nodes.constant).all() for nodes in self.nodes)
        first = np.cumsum([0, *map(len, self.nodes)])[:-1]
        period = np.repeat(np.arange(len(first)), [len(nodes) for nodes in self.nodes])
        tables = np.concatenate([np.where(nodes.allowed, nodes.by_position, np.inf) for nodes in self.nodes])
        least = np.concatenate([nodes.least(nodes.by_position + nodes.prices) for nodes in self.nodes])
        values = least.sum(axis=1) + (np.concatenate([nodes.constant for nodes in self.nodes]) if is_bounded else 0)
        total, paths = 0.0, np.zeros((len(first), len(devices)), int)
        for k, device in enumerate(devices):
            values -= least[:, k]
            marginal = np.minimum.reduceat(values[:, None] + tables[:, k], first)
            value, paths[:, k] = best_path(device, marginal)
            total += value
            values += (tables[:, k] - np.where(np.isfinite(marginal), marginal, 0.0)[period]).min(axis=1)
        total += np.minimum.reduceat(values, first).sum()
        return total if is_bounded or total == np.inf else -np.inf, paths

    def _rule_out_the_day(self, rays: list[Cut]) -> bool:
        """No feasible schedule makes any ray positive, so none makes their sum positive."""
        table = np.zeros(self.problem.allowed.shape)
        for ray in rays:
            table[ray.period] += ray.by_position
        terms = [best_path(replace(d, cost_per_step=0.0), table[:, k])[0] for k, d in enumerate(self.problem.devices)]
        terms += [ray.constant for ray in rays]
        return bool(sum(terms) > _ROUNDING * (np.abs(table).sum() + sum(abs(ray.constant) for ray in rays)))
