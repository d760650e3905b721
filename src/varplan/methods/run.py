"""What one run of a method has found and proved so far."""

from collections.abc import Callable

import numpy as np

from varplan.diagnosis import violations
from varplan.methods.results import result_tables
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem
from varplan.model.result import Finding, Progress, Result, Status, relative_gap
from varplan.model.study import Study
from varplan.parallel.executor import Executor
from varplan.search.pool import Pool
from varplan.search.proof import Proof

DEFAULT_GAP = 1e-3


class Run:
    def __init__(
        self,
        executor: Executor[Problem],
        seed: int = 0,
        target_gap: float = DEFAULT_GAP,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.executor, self.seed, self.target_gap = executor, seed, target_gap
        self.problem = executor.workspace.model
        self.pool, self.proof = Pool(self.problem), Proof(self.problem)
        self.rank_gap: float | None = None
        self.no_devices_cost: Floats | None = None  # by period
        self.warnings: list[str] = []
        self.suggestions: list[Ints] = []  # paths that are worth a try
        self.history: list[Progress] = []
        self._progress = progress

    @property
    def cost(self) -> float | None:
        return self.pool.best.cost.total if self.pool.best else None

    @property
    def lower_bound(self) -> float | None:
        """A schedule passes its check within a tolerance, so it can be a hair cheaper than any exact one."""
        bound = min(self.proof.bound, self.pool.cost)
        return float(bound) if np.isfinite(self.proof.bound) else None

    @property
    def is_settled(self) -> bool:
        """Whether the gap asked for is met, or the day is proved infeasible."""
        gap = relative_gap(self.cost, self.lower_bound)
        return self.proof.is_infeasible or (gap is not None and gap <= self.target_gap)

    def report(self, stage: str) -> None:
        step = Progress(self.executor.clock.elapsed_s, stage, self.cost, self.lower_bound)
        last = self.history[-1] if self.history else None
        if last is None or (last.stage, last.cost, last.lower_bound) != (stage, step.cost, step.lower_bound):
            self.history.append(step)
        if self._progress:
            self._progress(step)


def result_of(study: Study, run: Run, method: str, diagnosis: tuple[Finding, ...]) -> Result:
    """`diagnosis` is kept only where there is no schedule."""
    problem, best = run.problem, run.pool.best
    broken = violations(problem, best) if best else ()
    status: Status
    if best is None:
        status = "infeasible" if run.proof.is_infeasible else "unsolved"
    else:
        status = "violated" if broken else "optimal" if run.is_settled and not run.proof.is_infeasible else "feasible"
    return Result(
        method=method,
        status=status,
        time=problem.time,
        hours=tuple(problem.hours.tolist()),
        cost=best.cost if best else None,
        lower_bound=run.lower_bound,
        rank_gap=run.rank_gap,
        mismatch_pu=max(float(check.excess["balance"].max()) for check in best.checks) if best else None,
        tables=result_tables(study.network, problem, best, run.no_devices_cost),
        initial_positions={d.name: None if d.initial is None else d.initial + d.min_position for d in problem.devices},
        diagnosis=() if best else diagnosis,
        violations=broken,
        warnings=(*problem.warnings, *run.warnings),
        history=tuple(run.history),
        seconds=run.executor.clock.elapsed_s,
        seed=run.seed,
    )
