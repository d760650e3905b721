"""Method 2 as one row of the comparison."""

import numpy as np

from varplan.methods.socp.claim import Answer, solve_socp
from varplan.methods.socp.replay import replay_schedule
from varplan.model.arrays import Ints
from varplan.model.comparison import Outcome
from varplan.model.extras import needs
from varplan.model.problem import Problem
from varplan.model.settings import SETTINGS
from varplan.model.spelling import listed
from varplan.model.study import Study
from varplan.parallel.executor import Clock

_MODELLED = ("loss", "voltage", "rating", "angle", "reactive_power", "active_power", "apparent_power")
_STOPS = {"timelimit": "at its time limit", "userinterrupt": "on Ctrl-C", "memlimit": "out of memory"}


def socp(study: Study, problem: Problem, time_limit_s: float, seed: int = 0, start: Ints | None = None) -> Outcome:
    clock, nothing = Clock(time_limit_s), np.full(problem.period_count, np.nan)
    unknown = [item.name.replace("_", " ") for item in problem.declared if item.name not in _MODELLED]
    unknown += ["load model"] * (problem.demand_parts is not None)
    if unknown := unknown + ["security"] * bool(problem.contingencies):
        return Outcome("socp", "skipped", False, 0.0, nothing, note=f"Its model lacks the study's {listed(unknown)}.")
    try:
        import pyscipopt  # noqa: F401
    except ImportError:
        return Outcome("socp", "skipped", False, 0.0, nothing, note=f"It {needs('pyscipopt')}")
    try:
        answer = solve_socp(problem, clock, seed, start)
    except KeyboardInterrupt:
        answer = Answer(None, "userinterrupt", np.inf, from_start=False)
    seconds, claim = clock.elapsed_s, answer.claim
    if claim is None:
        return Outcome("socp", "unsolved", False, seconds, nothing, note=_why_nothing(answer.scip_status))
    paths = zip(problem.devices, claim.schedule.positions.T, strict=True)
    return Outcome(
        method="socp",
        status="relaxed",
        verified=False,
        seconds=seconds,
        cost_by_period=claim.cost_by_period,
        cost=claim.cost,
        rank_gap=claim.rank_gap,
        mismatch_pu=claim.mismatch_pu,
        positions={device.name: path + device.min_position for device, path in paths},
        note=f"{_physics(claim.mismatch_pu, problem.base_mva)} {_search(answer)}",
        replay=replay_schedule(study, problem, claim.schedule),
    )


def _why_nothing(status: str) -> str:
    if status in _STOPS:
        return f"It stopped {_STOPS[status]}, with no solution."
    return f"It has no solution: SCIP reports {status!r}, which varplan has not checked."


def _physics(mismatch_pu: float, base_mva: float) -> str:
    if mismatch_pu <= SETTINGS.tolerance.verified_pu:
        return "The relaxation is exact here: its solution obeys the AC equations."
    return f"Its cost is only a claim: its solution misses the AC equations by up to {mismatch_pu * base_mva:,.3g} MVA."


def _search(answer: Answer) -> str:
    ending = f"stopped {_STOPS[answer.scip_status]}," if answer.scip_status in _STOPS else "ended"
    distance = f"within {answer.gap:.2%} of" if np.isfinite(answer.gap) else "at an unknown distance from"
    kept = " It found no cheaper positions than the best verified schedule's." if answer.from_start else ""
    return f"SCIP {ending} {distance} the SOCP's optimum.{kept}"
