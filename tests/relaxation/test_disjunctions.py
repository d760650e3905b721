"""Disjunctions on the devices' positions, against enumeration."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from support import random_studies
from support.operations import example, forecast_of
from support.random_studies import sample
from support.settings import use_settings

import varplan
from varplan.ac.optimiser import Request, optimise
from varplan.model.build import build_problem
from varplan.parallel.executor import Workspace
from varplan.proof.period import PeriodTask, bound_period
from varplan.proof.rounding import Rounding, bound_rounding
from varplan.relaxation.conic import solve_conic
from varplan.relaxation.disjunctions import Disjunction, Disjunctive
from varplan.relaxation.junctions import Reach
from varplan.relaxation.program import Relaxation

TWISTS = ("outage", "island", "curve", "free_power", "svc", "negative_price", "soft_limits", "load_model")
TWISTS += ("priced_band", "reactive_price")


def costs_by_positions(problem):
    workspace, costs = Workspace(problem), {}
    for positions in product(*(range(device.count) for device in problem.devices)):
        if (point := optimise(workspace, Request(0, np.array(positions, float), softness=None))) and point.state:
            costs[positions] = point.cost
    return costs


@cache
def enumerated(seed, twist):
    problem = build_problem(sample(seed, twist and getattr(random_studies, twist)).study)
    return problem, costs_by_positions(problem)


def at(cut, positions):
    return cut.constant + cut.by_position[range(len(positions)), positions].sum()


@pytest.mark.parametrize(("seed", "twist"), [(1, None), (3, None), *enumerate(TWISTS, 101)])
def test_no_cut_passes_the_cost_of_an_ac_solution_whatever_the_multipliers(seed, twist):
    (problem, costs), rng = enumerated(seed, twist), np.random.default_rng(seed)
    relaxation = Relaxation(problem, int(problem.grid_index[0]), reach=Reach.WIDE)
    for bus_count, positions in ((1, max(costs, key=costs.get)), (9, min(costs, key=costs.get))):
        # Prices draw the solver to these positions, at which the cut is then at its tightest.
        prices = 0.2 * problem.cost_scale[0] * np.abs(np.arange(problem.allowed.shape[2]) - np.c_[list(positions)])
        sides = [range(1, device.count, 1 + (bus_count == 1)) for device in problem.devices]
        disjunctions = [Disjunction(k, tuple(firsts), bus_count) for k, firsts in enumerate(sides)]
        disjunctive = Disjunctive(relaxation, 0, relaxation.program(0, problem.allowed[0], prices), disjunctions)
        good = solve_conic(disjunctive.program).multipliers
        assert disjunctive.certify(good)
        spoilt = [good * (1 + noise * rng.normal(size=len(good))) for noise in (1e-4, 1e-2, 1.0)]
        for multipliers in (good, *spoilt, -good, np.where(rng.random(len(good)) < 0.01, np.nan, good)):
            for cut, (other, cost) in product(disjunctive.certify(multipliers), costs.items()):
                assert at(cut, other) <= cost + 1e-6 * abs(cost)


def test_they_close_half_of_what_rounding_costs_where_positions_are_out_of_reach():
    study = example("case14", forecast_of([0.8], wind=[0.3], pv=[0.5]))
    problem, best = build_problem(study), varplan.solve(study, jobs=1)
    workspace, allowed = Workspace(problem), problem.allowed[0].copy()
    allowed[:3, [0, -1]] = False
    (plain,) = bound_period(workspace, PeriodTask(0, allowed, Reach.WIDE)).cuts
    cut = bound_rounding(workspace, Rounding(0, allowed, Reach.WIDE, np.zeros(allowed.shape), np.ones(5))).cut
    assert (plain.least(allowed) + best.cost.loss) / 2 < cut.least(allowed) <= best.cost.loss


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_few_devices_treated_as_many_are_bounded_under_their_optimum(seed, monkeypatch):
    use_settings(monkeypatch, "proof", joint_entries=0)
    known, stages = sample(seed), set()
    result = varplan.solve(known.study, jobs=1, gap=0.001, time_limit=3, progress=lambda step: stages.add(step.stage))
    assert "rounding" in stages and result.lower_bound <= known.optimum * (1 + 1e-7)
