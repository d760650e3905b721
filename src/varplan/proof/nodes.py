"""One period's positions, divided into boxes that each have their own certified cut."""

import numpy as np

from varplan.model.arrays import Bools, Floats
from varplan.relaxation.certificate import Cut


class Nodes:
    """The boxes cover every position that is not proved infeasible. Arrays are node x device x position."""

    def __init__(self, allowed: Bools) -> None:
        self.prices: Floats = np.zeros(allowed.shape)  # at which cuts and nodes are compared
        self.allowed = allowed[None].copy()
        self.constant, self.by_position = np.array([-np.inf]), np.zeros(self.allowed.shape)
        self.shares: list[Floats | None] = [None]  # the relaxation's answer on a node, once it has been solved
        self._keep(np.ones(1, bool))

    def __len__(self) -> int:
        return len(self.constant)

    def values(self) -> Floats:
        """By node, a bound on the period's cost plus the prices."""
        return self.constant + self.least(self.by_position + self.prices).sum(axis=1)

    def least(self, by_position: Floats) -> Floats:
        """Node x device."""
        return np.where(self.allowed, by_position, np.inf).min(axis=2)

    def add(self, cut: Cut) -> None:
        if cut.is_ray:
            least = self.least(cut.by_position)
            total = cut.constant + least.sum(axis=1)
            self.allowed &= (total[:, None] - least)[:, :, None] + cut.by_position <= 0
            self._keep(total <= 0)
        else:
            better = cut.constant + self.least(cut.by_position + self.prices).sum(axis=1) > self.values()
            self.constant[better], self.by_position[better] = cut.constant, cut.by_position

    def record(self, allowed: Bools, shares: Floats) -> None:
        """Marks as solved the nodes that lie within `allowed` and hold the answer."""
        within = ~(self.allowed & ~allowed).any(axis=(1, 2))
        for node in np.flatnonzero(within):
            self.shares[node] = shares

    def split(self, node: int, device: int, highest_of_first: int) -> None:
        rows = [*range(len(self)), node]
        self.allowed, self.constant, self.by_position = self.allowed[rows], self.constant[rows], self.by_position[rows]
        self.allowed[node, device, highest_of_first + 1 :] = self.allowed[-1, device, : highest_of_first + 1] = False
        self.shares[node] = None
        self.shares.append(None)

    def _keep(self, kept: Bools) -> None:
        """Also drops the nodes in which some device has no position left."""
        kept = kept & (self.allowed.sum(axis=2) > 0).all(axis=1)
        self.allowed, self.constant, self.by_position = self.allowed[kept], self.constant[kept], self.by_position[kept]
        self.shares = [shares for shares, keep in zip(self.shares, kept, strict=True) if keep]
