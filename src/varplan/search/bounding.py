"""Which relaxations to solve next, so that the bound rises fastest."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import Problem
from varplan.parallel.executor import Executor
from varplan.search.probes import Answer, Probe, borrow, probe
from varplan.search.proof import Proof
from varplan.search.similarity import blend, period_distances, spread_out

TUNE = dict(alike=4, zero=0, anchors=24)
_UNDIVIDED = 1e-3  # a variance of the shares, in steps squared


class Bounder:
    def __init__(self, executor: Executor[Problem], proof: Proof, prices: Floats) -> None:
        """`prices` are period x device, a step. Any prices give a valid bound."""
        self.executor, self.proof, self.problem = executor, proof, proof.problem
        self.distances = period_distances(self.problem)
        self.rank_gaps: dict[int, float] = {}  # by period, of its last solution
        self.solves = 0
        self._multipliers: dict[int, Floats] = {}
        self._solved_points: set[tuple[int, ...]] = set()
        for leaves, row in zip(proof.leaves, prices, strict=True):
            leaves.prices = row[:, None] * np.arange(leaves.prices.shape[1])

    def solve_roots(self, periods: Sequence[int]) -> None:
        """Solves these periods over all their positions. Every other period gets a cut from a mix of theirs."""
        leaves = self.proof.leaves
        tasks = [Probe(t, self._whole(t), leaves[t].prices, keep_multipliers=True) for t in periods]
        for task, answer in zip(tasks, self._solve(tasks), strict=True):
            if answer.multipliers is not None:
                self._multipliers[task.period] = answer.multipliers
        known, mixes = sorted(self._multipliers), []
        for t in range(self.problem.period_count):
            if t not in self._multipliers and self.distances[t, known].min(initial=np.inf) < np.inf:
                weights = blend(self.distances, t, known)
                if set(weights) & set(periods):
                    mixes.append((t, sum(weight * self._multipliers[other] for other, weight in weights.items())))
        self.proof.add(chain.from_iterable(self.executor.map(borrow, mixes)))
        self.proof.update(joint=False)

    def anchors(self, count: int) -> list[int]:
        return spread_out(self.distances, count)

    def unsolved_roots(self) -> list[int]:
        return [t for t, leaves in enumerate(self.proof.leaves) if len(leaves) == 1 and leaves.shares[0] is None]

    def cut_off(self, paths: Ints) -> bool:
        """Solves each period at these positions, where that is new. Returns whether any was."""
        tasks = []
        for t, row in enumerate(paths.tolist()):
            if (t, *row) not in self._solved_points:
                self._solved_points.add((t, *row))
                tasks.append(Probe(t, np.arange(self.problem.allowed.shape[2]) == paths[t, :, None], None, self._alike(t)))
        self._solve(tasks)
        return bool(tasks)

    def branch(self, periods: Sequence[int]) -> bool:
        """Works on the leaf that holds each period's bound down. Returns whether any period had one to work on."""
        tasks = []
        for t in periods:
            leaves = self.proof.leaves[t]
            if not len(leaves):
                return False
            leaf = int(leaves.values().argmin())
            chosen = [leaf]
            if (shares := leaves.shares[leaf]) is not None:
                if (division := _division(leaves.allowed[leaf], shares)) is None:
                    continue
                leaves.split(leaf, *division)
                chosen.append(len(leaves) - 1)
            tasks += [Probe(t, leaves.allowed[k].copy(), leaves.prices, self._alike(t)) for k in chosen]
        self._solve(tasks)
        return bool(tasks)

    def refute(self, directions: Floats) -> None:
        """Tries to prove that each period's feasible positions lie farther along `directions` than any path goes."""
        scale = self.problem.cost_scale.mean() / (np.abs(directions).max() or 1.0)
        steps = np.arange(self.problem.allowed.shape[2])
        periods = np.flatnonzero(directions.any(axis=1)).tolist()
        tasks = [Probe(t, self._whole(t), scale * directions[t, :, None] * steps, prices_only=True) for t in periods]
        self.proof.add([answer.cuts[0] for answer in self.executor.map(probe, tasks) if answer.cuts])
        self.proof.update()

    def _whole(self, period: int) -> Bools:
        reachable = self.proof.leaves[period].allowed.any(axis=0)
        return reachable if reachable.any() else self.problem.allowed[period]

    def _alike(self, period: int) -> tuple[int, ...]:
        order = np.argsort(self.distances[period], kind="stable")[: TUNE["alike"] + 1].tolist()
        return tuple(t for t in order if t != period and self.distances[period, t] < np.inf)

    def _solve(self, tasks: list[Probe]) -> list[Answer]:
        answers = []
        for task, answer in zip(tasks, self.executor.map(probe, tasks), strict=True):
            self.proof.add(answer.cuts)
            self.proof.leaves[task.period].record(task.allowed, answer.shares)
            if answer.rank_gap is not None:
                self.rank_gaps[task.period] = answer.rank_gap
            answers.append(answer)
        self.solves += len(tasks)
        return answers


def _division(allowed: Bools, shares: Floats) -> tuple[int, int] | None:
    """The device whose shares are most spread out, and its mean position rounded down."""
    position = np.arange(allowed.shape[1])
    shares = np.where(allowed, shares + 1e-12, 0.0)
    shares /= shares.sum(axis=1, keepdims=True)
    mean = shares @ position
    variance = (shares * (position - mean[:, None]) ** 2).sum(axis=1)
    if variance.max(initial=0.0) < _UNDIVIDED:
        return None
    device = int(variance.argmax())
    open_positions = np.flatnonzero(allowed[device])
    return device, int(np.clip(np.floor(mean[device]), open_positions[0], open_positions[-1] - 1))
