"""The paper's Method 3: the AC optimum with taps and banks where they stand, and SVGs at zero."""

from dataclasses import replace

import numpy as np

from varplan.ac.circuit import operating_point
from varplan.ac.optimiser import Request
from varplan.ac.verify import Verified, verify
from varplan.methods.run import Run, result_of
from varplan.model.arrays import Floats, Ints
from varplan.model.build import build_problem
from varplan.model.problem import Problem, Schedule, State
from varplan.model.result import Finding, Result
from varplan.model.settings import SETTINGS
from varplan.model.study import Study
from varplan.parallel.executor import Clock
from varplan.parallel.open import open_executor
from varplan.proof.period import PeriodTask, bound_period
from varplan.relaxation.junctions import Reach
from varplan.search.similarity import optimise_in_waves


def resting_positions(problem: Problem) -> Ints:
    """Period x device. A device stays where it is, unless the study puts it somewhere else."""
    positions = np.zeros((problem.period_count, len(problem.devices)), int)
    for k, device in enumerate(problem.devices):
        distance = np.where(device.allowed, np.abs(np.arange(device.count) - device.rest), np.inf)
        positions[:, k] = distance.argmin(axis=1)
    return positions


def solve_at_rest(run: Run, is_optional: bool = True) -> Verified | None:
    """Sets the run's `no_devices_cost`, and returns that day if it is a schedule."""
    problem = run.problem
    run.report("devices at rest")
    positions = resting_positions(problem)
    # On the largest grids, Ipopt takes longer to give up on a period at rest than the plan takes.
    is_large = problem.grids[0].bus_count >= SETTINGS.local.hasty_buses
    requests = [
        Request(t, row.astype(float), softness=None, idle_svgs=True, is_optional=is_optional and is_large)
        for t, row in enumerate(positions)
    ]
    points = optimise_in_waves(run.executor, requests, all_or_none=is_optional)
    costs = np.array([point.cost if point and point.state else np.nan for point in points])
    run.no_devices_cost = costs + problem.switching_costs(positions)
    if problem.demand_parts is not None:
        run.at_rest = _energy(problem, positions, [point.state if point else None for point in points])
    states = tuple(point.state for point in points if point and point.state)
    return verify(problem, Schedule(positions, states)) if len(states) == len(points) else None


def _energy(problem: Problem, positions: Ints, states: list[State | None]) -> dict[str, Floats]:
    """What the loads draw and the branches lose, against which a plan saves energy."""
    powers = np.full((2, len(states)), np.nan)
    for t, state in enumerate(states):
        if state is not None:
            point = operating_point(problem, t, positions[t], state)
            powers[:, t] = point.demand.real.sum(), point.flows.real.sum()
    return dict(zip(("no_devices_load_mw", "no_devices_loss_mw"), powers * problem.base_mva, strict=True))


def no_devices(study: Study, *, jobs: int | None = None) -> Result:
    problem = _at_rest(build_problem(study))
    with open_executor(problem, Clock(), jobs, preload=("varplan.ac.optimiser",)) as executor:
        run = Run(executor)
        run.evaluated.take(solve_at_rest(run, is_optional=False))
        assert run.no_devices_cost is not None
        failed = np.flatnonzero(np.isnan(run.no_devices_cost)).tolist()
        for answer in executor.map(bound_period, [PeriodTask(t, problem.allowed[t], Reach.EVERYWHERE) for t in failed]):
            run.proof.add(cut for cut in answer.cuts if cut.is_ray)
        run.proof.update()
        message = "no feasible state was found with taps and banks at rest and SVGs at zero"
        return result_of(study, run, "no_devices", (Finding(tuple(failed), "no_devices", "", message),))


def _at_rest(problem: Problem) -> Problem:
    devices = tuple(
        replace(d, allowed=np.arange(d.count) == path[:, None], max_steps=np.inf, max_move=np.full(len(path), np.inf))
        for d, path in zip(problem.devices, resting_positions(problem).T, strict=True)
    )
    sources, idle = problem.sources, problem.sources.idle_q
    is_svg = ~np.isnan(idle)
    sources = replace(sources, q_min=np.where(is_svg, idle, sources.q_min), q_max=np.where(is_svg, idle, sources.q_max))
    return replace(problem, devices=devices, sources=sources)
