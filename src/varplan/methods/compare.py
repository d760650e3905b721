"""The paper's section 5 on any study: its three methods and `auto`, side by side."""

from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

import numpy as np

from varplan.formats.files import PathLike
from varplan.formats.given import as_study
from varplan.methods.no_devices import no_devices
from varplan.methods.results import schedule_of
from varplan.methods.socp.method import socp
from varplan.methods.solve import solve
from varplan.model.build import build_problem
from varplan.model.calls import public
from varplan.model.comparison import METHODS, Comparison, Outcome
from varplan.model.errors import check_progress
from varplan.model.result import Progress, Result
from varplan.model.study import Study

SOCP_TIME_LIMIT_S = 60.0
_MOST_SPANS = 12


@public
def compare(
    study: Study | PathLike,
    *,
    time_limit: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Comparison:
    """Run `auto`, `iogrm`, `socp` and `no_devices`. One that finds nothing says why, and the others go on.

    `time_limit` is in seconds for each of the first three. Without it, `auto` and `iogrm` do their default amount
    of work and `socp` has 60 seconds. `auto` and `iogrm` do not see each other's answers.
    """
    check_progress(progress)
    study = as_study(study)

    def relay(method: str) -> Callable[[Progress], None]:
        def report(step: Progress) -> None:
            if progress:
                progress(replace(step, stage=f"{method}: {step.stage}"))

        report(Progress(0.0, "starting", None, None))
        return report

    results = [
        solve(study, method=method, time_limit=time_limit, seed=seed, jobs=jobs, progress=relay(method))
        for method in ("auto", "iogrm")
    ]
    relay("no_devices")
    baseline = no_devices(study, jobs=jobs)
    outcomes = {result.method: _outcome(result) for result in results} | {"no_devices": _baseline_outcome(baseline)}
    warnings = tuple(dict.fromkeys(warning for result in (*results, baseline) for warning in result.warnings))
    comparison = Comparison(baseline.time, baseline.hours, outcomes, warnings, seed)

    # Every verified schedule solves the SOCP too. Starting there, a time limit cannot make the SOCP look dearer.
    relay("socp")
    problem = build_problem(study)
    start = schedule_of(problem, comparison.best).positions if comparison.best.cost else None
    outcomes["socp"] = socp(study, problem, SOCP_TIME_LIMIT_S if time_limit is None else time_limit, seed, start)
    return replace(comparison, methods={method: outcomes[method] for method in METHODS})


def _outcome(result: Result) -> Outcome:
    return Outcome(
        method=result.method,
        status=result.status,
        verified=result.cost is not None,
        seconds=result.seconds,
        cost_by_period=result.tables["periods"].get("cost", np.full(len(result.time), np.nan)),
        cost=result.cost.total if result.cost else None,
        lower_bound=result.lower_bound,
        rank_gap=result.rank_gap,
        mismatch_pu=result.mismatch_pu,
        positions=result.tables.get("positions", {}),
        note=_note(result),
        result=result,
    )


def _note(result: Result) -> str:
    if result.cost:
        return "It breaks soft limits, and its cost includes their price." if result.violations else ""
    verdict = "It proved that no schedule exists" if result.status == "infeasible" else "It found no schedule"
    return f"{verdict}: {result.diagnosis[0].message.rstrip('.')}." if result.diagnosis else f"{verdict}."


def _baseline_outcome(result: Result) -> Outcome:
    """The periods that have a state keep their cost, even where the day as a whole has none."""
    costs = result.tables["periods"]["no_devices_cost"]
    # Its states are voltage vectors, whose W has rank one.
    outcome = replace(_outcome(result), cost_by_period=costs, rank_gap=0.0 if result.cost else None)
    if not (failed := np.flatnonzero(np.isnan(costs)).tolist()):
        return outcome
    verdict = "there is no feasible state" if result.status == "infeasible" else "no feasible state was found"
    where = f"in {len(failed)} of {len(costs)} periods ({_spans(failed)}; counted from 0)"
    return replace(outcome, note=f"With the devices at rest {verdict} {where}, so it has no cost for the day.")


def _spans(periods: list[int]) -> str:
    """Like "0-2, 7"."""
    runs = [[period for _, period in run] for _, run in groupby(enumerate(periods), lambda pair: pair[1] - pair[0])]
    spans = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ", ".join(spans[:_MOST_SPANS] + ["..."] * (len(spans) > _MOST_SPANS))
