"""Solves relaxations where they raise the bound: over all positions, at single ones, or on the nodes of a tree."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from varplan.model.arrays import Bools, Floats, Ints
from varplan.model.problem import Problem, State
from varplan.model.settings import SETTINGS
from varplan.parallel.executor import Executor
from varplan.proof.day import Proof
from varplan.proof.period import Answer, PeriodTask, borrow, bound_period, tighten_boxes
from varplan.proof.rounding import Rounding, bound_rounding
from varplan.relaxation.interior import Iterate
from varplan.relaxation.junctions import Reach
from varplan.relaxation.tightening import Boxes
from varplan.search.similarity import blend, period_distances, spread_out


class Bounder:
    def __init__(self, executor: Executor[Problem], proof: Proof, curvature: Floats) -> None:
        """`curvature` is period x device: about what it costs to stand a step from the best position."""
        self.curvature = curvature
        self.executor, self.proof, self.problem = executor, proof, proof.problem
        self.distances = self._unlikeness = period_distances(self.problem)
        self.reach = Reach.LOSSLESS
        self.rank_gaps: dict[int, float] = {}  # by period, of its last solution
        self.mean_positions: dict[int, Floats] = {}  # by period, over all positions
        self.states: dict[int, State] = {}  # likewise; they need not balance
        self.values: dict[int, float] = {}  # likewise, in the study's currency, as the solver says, without prices
        self.boxes: dict[tuple[int, bytes], Boxes] = {}  # by period and positions, where they have been narrowed
        self.roundings: dict[int, Rounding] = {}  # by period
        self.solves = 0
        self._parts = np.ones((1, *self.problem.allowed.shape), bool)
        self.roots: list[int] = []  # the periods solved over all positions
        self._multipliers: dict[int, dict[int, Floats]] = {}  # theirs, by part
        self._lent = 0  # how many of them have lent already
        self._points: set[tuple[int, ...]] = set()
        self._starts: dict[int, Iterate] = {}  # by period, at this reach

    def restart(self, reach: Reach, prices: Floats) -> None:
        """Keeps the cuts, but counts nothing as solved. `prices` are period x device x position; any are valid."""
        self.reach, self._starts = reach, self._starts if reach == self.reach else {}
        self.roots, self._multipliers, self._points, self._lent = [], {}, set(), 0
        for nodes, row in zip(self.proof.nodes, prices, strict=True):
            nodes.prices = row
            nodes.shares = [None] * len(nodes)
        # Twins with different prices need a solve each, though only once all others have had theirs.
        slopes = prices[:, :, 1:2].reshape(len(prices), -1) / self.problem.cost_scale.mean()
        price_class = np.unique(slopes.round(6), axis=0, return_inverse=True)[1]
        self._unlikeness = self.distances + 1e-9 * (price_class.reshape(-1, 1) != price_class.ravel())

    def halve(self, device: int, positions: Floats) -> None:
        """Splits each period at this device's fractional `positions`. Roots are then solved, and lent, by parts."""
        is_above = np.arange(self.problem.allowed.shape[2]) > positions[:, None]
        sides = np.ones((2, 1, *self.problem.allowed.shape), bool)
        sides[:, 0, :, device] = ~is_above, is_above
        self._parts = np.concatenate(sides & self._parts)
        for t, nodes in enumerate(self.proof.nodes):
            for node in range(len(nodes)):
                if (sides[:, 0, t, device] & nodes.allowed[node, device]).any(axis=1).all():
                    nodes.split(node, device, int(positions[t]))

    def next_roots(self, count: int) -> list[int]:
        """Up to `count` unsolved periods that are least like the solved ones; more while some are like none."""
        return spread_out(self._unlikeness, count, self.roots)

    def solve_roots(self, periods: Sequence[int]) -> None:
        """Solves these periods over all their positions."""
        self.begin_roots(periods)()

    def begin_roots(self, periods: Sequence[int]) -> Callable[[], None]:
        """Likewise, while the caller goes on. Returns what waits for the answers and takes them in."""
        boxes = [(part, t, self._whole(t) & kept[t]) for t in periods for part, kept in enumerate(self._parts)]
        boxes = [box for box in boxes if box[2].any(axis=1).all()]
        tasks = [
            PeriodTask(
                t,
                box,
                self.reach,
                self.proof.nodes[t].prices,
                (),
                self._alike(t, SETTINGS.proof.alike_if_infeasible),
                in_full=True,
            )
            for _, t, box in boxes
        ]
        return partial(self._take_roots, periods, [box[:2] for box in boxes], self._begin(tasks))

    def _take_roots(self, periods: Sequence[int], parts: list[tuple[int, int]], answers: Iterator[Answer]) -> None:
        least: dict[int, float] = {}
        for (part, t), answer in zip(parts, answers, strict=True):
            if answer.half_way and (t in self._starts or len(self._starts) < SETTINGS.batched.kept_starts):
                self._starts[t] = answer.half_way
            if answer.multipliers is not None and answer.state is not None:
                self._multipliers.setdefault(part, {})[t] = answer.multipliers
                if answer.value < least.setdefault(t, np.inf):
                    least[t], self.states[t] = answer.value, answer.state
                    paid = float((answer.shares * self.proof.nodes[t].prices).sum())
                    self.values[t] = answer.value * self.problem.cost_scale[t] - paid
                    self.mean_positions[t] = answer.shares @ np.arange(answer.shares.shape[1])
        self.roots += periods

    def lend_roots(self) -> None:
        """Each unsolved period gets a cut from a mix of the solved ones' multipliers, where that mix is new."""
        new, self._lent = set(self.roots[self._lent :]), len(self.roots)
        unsolved = sorted(set(range(self.problem.period_count)) - set(self.roots))
        for known in self._multipliers.values():
            self._lend(known, unsolved, new)

    def cut_off(self, paths: Ints, most: int | None = None) -> bool:
        """Solves periods at these positions, where that is new. Returns whether any was.

        With `most`, only so many are solved, and lend to the others that have the same positions.
        """
        periods = [t for t, row in enumerate(paths.tolist()) if (t, *row) not in self._points]
        chosen = periods
        if most is not None and len(periods) > most:
            steps = np.abs(paths[periods, None] - paths[periods]).sum(axis=2)
            chosen = [periods[k] for k in spread_out(self.distances[np.ix_(periods, periods)] + 0.02 * steps, most)]
        alone = np.arange(self.problem.allowed.shape[2]) == paths[:, :, None]
        self._points.update((t, *paths[t].tolist()) for t in chosen)
        tasks = [
            PeriodTask(t, alone[t], self.reach, alike=self._alike(t), in_full=chosen is not periods) for t in chosen
        ]
        answers = zip(chosen, self._solve(tasks), strict=True)
        known = {t: answer.multipliers for t, answer in answers if answer.multipliers is not None}
        self._lend(known, [t for t in periods if t not in chosen], set(chosen))
        return bool(tasks)

    def branch(self, periods: Sequence[int], most: int) -> bool:
        """Works on the node that holds the bound down, in the first `most` periods that have one to work on."""
        tasks: list[PeriodTask] = []
        for t in periods:
            nodes = self.proof.nodes[t]
            if not len(nodes) or len(tasks) >= most:
                break
            chosen = [node := int(nodes.values().argmin())]
            if (shares := nodes.shares[node]) is not None:
                if (division := _division(nodes.allowed[node], shares, self.curvature[t])) is None:
                    continue
                nodes.split(node, *division)
                chosen.append(len(nodes) - 1)
            tasks += [PeriodTask(t, nodes.allowed[k].copy(), self.reach, nodes.prices, self._alike(t)) for k in chosen]
        self._solve(tasks)
        return bool(tasks)

    def charge_rounding(self, periods: Sequence[int], most: int) -> bool:
        """Widens the disjunctions of the first `most` periods that still can. Returns whether any could."""
        tasks = []
        for t in periods:
            prices, allowed = self.proof.nodes[t].prices, self._whole(t)
            known = self.roundings.get(t) or Rounding(t, allowed, self.reach, prices, self.curvature[t], self._start(t))
            if known.reach != self.reach:
                known = replace(known, reach=self.reach, start=None, is_exhausted=False)
            if not known.is_exhausted:
                tasks.append(replace(known, prices=prices))
        for rounding in self.executor.map(bound_rounding, tasks[:most]):
            self.roundings[rounding.period] = rounding
            self.proof.add([rounding.cut] if rounding.cut else [])
        return bool(tasks)

    def narrow(self, ceilings: Mapping[int, float], paths: Ints | None) -> None:
        """Narrows these periods' boxes, at the positions of `paths`; or at all, and then later solves use them too."""
        tasks, position = [], np.arange(self.problem.allowed.shape[2])
        for t, ceiling in ceilings.items():
            allowed = self.problem.allowed[t] if paths is None else position == paths[t, :, None]
            known = self.boxes.get((t, allowed.tobytes())) or Boxes.widest(self.problem, t, allowed, ceiling)
            tasks.append((replace(known, ceiling=min(known.ceiling, ceiling)), self.proof.nodes[t].prices))
        for boxes, cuts in self.executor.map(tighten_boxes, tasks):
            self.boxes[boxes.period, boxes.allowed.tobytes()], nodes = boxes, self.proof.nodes[boxes.period]
            self.proof.add(cuts)
            if paths is None:
                nodes.shares = [None] * len(nodes)

    def refute(self, directions: Floats) -> None:
        """Tries to prove that the periods' feasible positions lie farther along `directions` than any path goes."""
        prices = directions[:, :, None] * np.arange(self.problem.allowed.shape[2])
        prices *= self.problem.cost_scale.mean() / (np.abs(directions).max() or 1.0)
        periods = np.flatnonzero(directions.any(axis=1)).tolist()
        tasks = [PeriodTask(t, self._whole(t), self.reach, prices[t], prices_only=True) for t in periods]
        self.proof.add([answer.cuts[0] for answer in self.executor.map(bound_period, tasks) if answer.cuts])

    def _whole(self, period: int) -> Bools:
        nodes = self.proof.nodes[period]
        return nodes.allowed.sum(axis=0) > 0 if len(nodes) else self.problem.allowed[period]

    def _alike(self, period: int, count: int = SETTINGS.proof.alike_periods) -> tuple[int, ...]:
        order = np.argsort(self.distances[period], kind="stable")[: count + 1].tolist()
        return tuple(t for t in order if t != period and self.distances[period, t] < np.inf)

    def _lend(self, known: dict[int, Floats], borrowers: list[int], new: set[int]) -> None:
        lenders, mixes = sorted(known), []
        for t in borrowers:
            if self.distances[t, lenders].min(initial=np.inf) < np.inf:
                weights = blend(self.distances, t, lenders)
                if new & set(weights):
                    mixes.append((t, self.reach, np.dot([*weights.values()], [known[other] for other in weights])))
        self.proof.add(chain.from_iterable(self.executor.map(borrow, mixes)))

    def _solve(self, tasks: list[PeriodTask]) -> list[Answer]:
        return list(self._begin(tasks))

    def _begin(self, tasks: list[PeriodTask]) -> Iterator[Answer]:
        tasks = [self._prepared(task) for task in tasks]
        return map(self._take, tasks, self.executor.map(bound_period, tasks))

    def _prepared(self, task: PeriodTask) -> PeriodTask:
        """With the period's narrowed boxes, or else with a start from the most alike, if positions are still open."""
        t = task.period
        if not task.in_full and (boxes := self.boxes.get((t, self.problem.allowed[t].tobytes()))):
            return replace(task, boxes=boxes)
        return task if (task.allowed.sum(axis=1) == 1).all() else replace(task, start=self._start(t))

    def _start(self, period: int) -> Iterate | None:
        alike = min(self._starts, key=self.distances[period].__getitem__, default=None)
        return None if alike is None or self.distances[period, alike] == np.inf else self._starts[alike]

    def _take(self, task: PeriodTask, answer: Answer) -> Answer:
        self.proof.add(answer.cuts)
        self.proof.nodes[task.period].record(task.allowed, answer.shares)
        if answer.rank_gap is not None:
            self.rank_gaps[task.period] = answer.rank_gap
        self.solves += 1
        return answer


def _division(allowed: Bools, shares: Floats, curvature: Floats) -> tuple[int, int] | None:
    """The device that gains most from not being at one position, and its mean position rounded down."""
    position = np.arange(allowed.shape[1])
    shares = np.where(allowed, shares + 1e-12, 0.0)
    shares /= shares.sum(axis=1, keepdims=True)
    mean = shares @ position
    variance = (shares * (position - mean[:, None]) ** 2).sum(axis=1)
    if variance.max(initial=0.0) < SETTINGS.proof.undivided_steps:
        return None
    # The solver spreads shares wherever that is free, so a wide spread counts for little beside a fractional mean.
    fraction = mean % 1
    gain = (curvature + 1e-3 * curvature.max() + 1e-150) * (fraction * (1 - fraction) + 0.01 * variance)
    device = int(np.where(variance < SETTINGS.proof.undivided_steps, 0.0, gain).argmax())
    open_positions = np.flatnonzero(allowed[device])
    return device, int(np.clip(np.floor(mean[device]), open_positions[0], open_positions[-1] - 1))
