"""A replayed plan under every outage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from varplan.ac.outages.findings import Failure, failures, splitting
from varplan.ac.outages.screening import Screening, screen
from varplan.ac.replay import Replay
from varplan.model.arrays import Ints
from varplan.model.check import OutageCheck, OutageViolation
from varplan.model.problem import Problem, Schedule
from varplan.parallel.executor import Clock, Workspace
from varplan.parallel.open import open_executor

_BUS_OUTAGES_A_WORKER = 2_000_000  # about a second, which is what starting one takes


@dataclass(frozen=True, eq=False)
class Replayed:
    """The problems have a period for each stretch of time in which neither plan nor forecast changes."""

    planned: Problem
    actual: Problem
    schedule: Schedule
    plan_period: Ints


def check_outages(plan: Replayed, jobs: int | None, progress: Callable[[int, int], None] | None) -> OutageCheck:
    problem, screenings = plan.actual, {}
    assert problem.contingencies is not None
    pieces, is_small = (
        range(problem.period_count),
        problem.demand.size * len(problem.contingencies.ids) < _BUS_OUTAGES_A_WORKER,
    )
    with open_executor(plan, Clock(), 1 if is_small else jobs, preload=[__name__]) as executor:
        for piece, screening in zip(pieces, executor.map(_screen_piece, pieces), strict=True):
            if screening:
                screenings[piece] = screening
            if progress:
                progress(piece + 1, len(pieces))

    def periods(of: Sequence[int]) -> tuple[int, ...]:
        return tuple(sorted({int(plan.plan_period[piece]) for piece in of}))

    def violation(failure: Failure) -> OutageViolation:
        outage, kind, pieces, *rest = failure
        return OutageViolation(outage, kind, periods(pieces), *rest)  # type: ignore[arg-type]

    tried = {k for screening in screenings.values() for k in screening.tried.tolist()}
    splits = tuple(replace(finding, periods=periods(finding.periods)) for finding in splitting(problem))
    violations = tuple(map(violation, failures(problem, screenings))) if screenings else ()
    return OutageCheck(len(tried), violations, splits, periods([piece for piece in pieces if piece not in screenings]))


def _screen_piece(workspace: Workspace[Replayed], piece: int) -> Screening | None:
    """None where even the intact grid has no solution."""
    plan = workspace.model
    positions, setpoints = (
        plan.schedule.positions[plan.plan_period[piece]],
        plan.schedule.states[plan.plan_period[piece]],
    )
    state = Replay(plan.planned, plan.actual, piece, positions, setpoints).run(plan.actual)
    return screen(plan.actual, piece, positions, state) if state else None
