"""What one run of a method has found and proved so far."""

import logging
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from varplan.ac.breaches import findings_of
from varplan.methods.results import result_tables
from varplan.methods.security_results import outage_tables, outage_violations, security_summary
from varplan.model.arrays import Floats, Ints
from varplan.model.problem import Problem
from varplan.model.result import Finding, Progress, Result, Status, relative_gap
from varplan.model.settings import SETTINGS
from varplan.model.study import Study
from varplan.parallel.executor import Executor
from varplan.proof.day import Proof
from varplan.search.evaluated import Evaluated

# By the name of a task, what the log counts it as.
_SOLVES = dict.fromkeys(("optimise", "try_positions", "try_alone"), "local")
_SOLVES |= dict.fromkeys(("bound_period", "bound_rounding", "relax_day", "restore_rank"), "relaxed")


class ContradictionWarning(RuntimeWarning):
    """A verified schedule disproved a certificate. That is a fault in varplan, and the tests make it an error."""


class Run:
    def __init__(
        self,
        executor: Executor[Problem],
        seed: int = 0,
        target_gap: float = SETTINGS.tolerance.gap,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.executor, self.seed, self.target_gap = executor, seed, target_gap
        self.problem = executor.workspace.model
        self.evaluated, self.proof = Evaluated(self.problem), Proof(self.problem)
        self.rank_gap: float | None = None
        self.no_devices_cost: Floats | None = None  # by period
        self.at_rest: dict[str, Floats] = {}  # more columns of the table `periods`
        self.cost_without_outages: float | None = None  # of the best schedule that need not survive them
        self.warnings: list[str] = []
        self.suggestions: list[Ints] = []  # paths that are worth a try
        self.history: list[Progress] = []
        self._progress = progress
        self._phase_began = 0.0, Counter[str]()

    @property
    def cost(self) -> float | None:
        return self.evaluated.best.cost.total if self.evaluated.best else None

    @property
    def lower_bound(self) -> float | None:
        """A schedule passes its check within a tolerance, so it can be a hair cheaper than any exact one."""
        if not np.isfinite(self.proof.bound) or self.contradiction():
            return None
        return float(min(self.proof.bound, self.evaluated.cost))

    @property
    def gap_basis(self) -> float:
        """The cost; but where earnings cancel costs, or there is next to none, the size of what is at stake."""
        best, least = self.evaluated.best, SETTINGS.tolerance.least_gap_basis * float(self.problem.cost_scale.sum())
        earned = -sum(min(check.cost, 0.0) for check in best.checks) if best else 0.0
        return max(best.cost.total + 2 * earned, least) if best else least

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound, self.gap_basis)

    @property
    def is_settled(self) -> bool:
        """Whether the gap asked for is met, the day is proved infeasible, or the proof is discredited."""
        gap = self.gap
        return self.proof.is_infeasible or (gap is not None and gap <= self.target_gap) or bool(self.contradiction())

    def contradiction(self) -> str:
        """What is claimed to be proved, for the day or for one period, that the verified schedule disproves."""
        if (best := self.evaluated.best) is None:
            return ""
        if self.proof.is_infeasible:
            return "a proof that there is no schedule"
        costs = np.array([check.cost for check in best.checks])
        hair = SETTINGS.tolerance.contradiction * (np.abs(costs) + self.problem.cost_scale)
        if self.proof.bound > best.cost.total + hair.sum():
            return f"a lower bound of {self.proof.bound:.8g}"
        for t, positions in enumerate(best.schedule.positions.tolist()):
            if (floor := self.proof.floor(t, positions)) > costs[t] + hair[t]:
                return f"a lower bound of {floor:.8g} on period {t}, which costs {costs[t]:.8g}"
        return ""

    def report(self, stage: str) -> None:
        step = Progress(self.executor.clock.elapsed_s, stage, self.cost, self.lower_bound)
        last = self.history[-1] if self.history else None
        if last and last.stage != stage:
            self._log_phase(last.stage, step)
        if last is None or (last.stage, last.cost, last.lower_bound) != (stage, step.cost, step.lower_bound):
            self.history.append(step)
        if self._progress:
            self._progress(step)

    def _log_phase(self, phase: str, end: Progress) -> None:
        (began_s, before), tasks = self._phase_began, self.executor.tasks_run.copy()
        self._phase_began, solves = (end.seconds, tasks), Counter[str]()
        for name, count in (tasks - before).items():
            if name in _SOLVES:
                solves[_SOLVES[name]] += count
        counts = "".join(f", {count} {kind} solves" for kind, count in solves.items())
        figures = (("cost", end.cost), ("bound", end.lower_bound))
        reached = "".join(f"; {name} {value:.8g}" for name, value in figures if value is not None)
        extra = {"phase": phase, "seconds": end.seconds - began_s, "solves": dict(solves)}
        logging.getLogger("varplan").info("%s: %.2f s%s%s", phase, extra["seconds"], counts, reached, extra=extra)


def result_of(study: Study, run: Run, method: str, diagnosis: tuple[Finding, ...]) -> Result:
    """`diagnosis` is kept only where there is no schedule."""
    problem, best = run.problem, run.evaluated.best
    broken = findings_of(dict(enumerate(best.checks)), SETTINGS.tolerance.verified_pu) if best else ()
    broken += outage_violations(problem, best)
    history, withdrawn = tuple(run.history), []
    if claim := run.contradiction():
        history = tuple(replace(step, lower_bound=None) for step in history)
        withdrawn.append(
            f"the verified schedule contradicts {claim}, so the schedule stands and no bound is claimed; "
            "this is a fault in varplan, so please report it with the study"
        )
        warnings.warn(withdrawn[0], ContradictionWarning, stacklevel=2)
    tables = result_tables(study, problem, best, run.no_devices_cost)
    tables["periods"] = {**tables["periods"], **run.at_rest}
    status: Status
    if best is None:
        status = "infeasible" if run.proof.is_infeasible else "unsolved"
    else:
        status = "violated" if broken else "optimal" if run.is_settled and not claim else "feasible"
    return Result(
        method=method,
        status=status,
        time=problem.time,
        hours=tuple(problem.hours.tolist()),
        cost=best.cost if best else None,
        lower_bound=run.lower_bound,
        rank_gap=run.rank_gap,
        mismatch_pu=max(float(check.excess["balance"].max()) for check in best.checks) if best else None,
        tables=tables | outage_tables(problem, best),
        initial_positions={d.name: None if d.initial is None else d.initial + d.min_position for d in problem.devices},
        diagnosis=() if best else diagnosis,
        violations=broken,
        warnings=(*problem.warnings, *run.warnings, *withdrawn),
        history=history,
        seconds=run.executor.clock.elapsed_s,
        seed=run.seed,
        gap_basis=run.gap_basis if best and run.gap_basis != best.cost.total else None,
        security=security_summary(problem, best, run.cost_without_outages),
    )
