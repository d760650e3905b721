"""What large grids and narrow boxes add to the relaxation, against Clarabel and true AC solutions."""

from dataclasses import replace
from itertools import combinations, count, product

import numpy as np
import pytest
from pypower.api import case9
from support.operations import example, forecast_of
from support.random_studies import negative_price, sample, soft_limits
from support.settings import use_settings

import varplan
from varplan.ac.optimiser import Request, optimise
from varplan.model.build import build_problem
from varplan.parallel.executor import Workspace
from varplan.proof.period import PeriodTask, bound_period, tighten_boxes
from varplan.relaxation import conic, tightening
from varplan.relaxation.certificate import certify
from varplan.relaxation.cliques import find_cliques
from varplan.relaxation.junctions import Reach
from varplan.relaxation.program import Relaxation


@pytest.mark.parametrize("cap", [3, 4])
def test_capped_cliques_cover_every_branch(cap):
    side = np.arange(64).reshape(8, 8)
    ends = np.r_[np.c_[side[:-1].ravel(), side[1:].ravel()], np.c_[side[:, :-1].ravel(), side[:, 1:].ravel()]]
    impedance = np.random.default_rng(cap).uniform(0.01, 0.1, len(ends))
    assert max(group.nodes.shape[1] for group in find_cliques(64, ends, impedance)) > 8
    cliques = [clique for group in find_cliques(64, ends, impedance, cap=cap) for clique in group.nodes.tolist()]
    assert max(map(len, cliques)) == cap
    assert set(map(frozenset, ends.tolist())) <= {frozenset(pair) for c in cliques for pair in combinations(c, 2)}


@pytest.mark.parametrize("name", ["case9", "case14", "case39"])
def test_the_batched_method_agrees_with_clarabel(name, monkeypatch):
    problem = build_problem(example(name, forecast_of([0.8], wind=[0.3], pv=[0.5])))
    relaxation = Relaxation(problem, 0, reach=Reach.WIDE)
    program = relaxation.program(0, problem.allowed[0])
    (expected,) = certify(relaxation, conic.solve_conic(program).multipliers, [0])
    monkeypatch.setattr(conic, "clarabel", None)
    (found,) = certify(relaxation, conic.solve_conic(program, is_batched=True).multipliers, [0])
    assert found.least(problem.allowed[0]) == pytest.approx(expected.least(problem.allowed[0]), rel=3e-4)


def test_a_start_from_a_like_period_gives_the_same_bound_in_fewer_steps(monkeypatch):
    problem = build_problem(example("case39", forecast_of([0.8, 0.82], wind=[0.3, 0.3], pv=[0.5, 0.5])))
    relaxation, allowed, steps = Relaxation(problem, 0, reach=Reach.WIDE), problem.allowed[0].copy(), []
    allowed[0, 0] = False  # the start knows nothing of this position
    start = conic.solve_batched(relaxation.program(0, allowed)).half_way
    bounds = []
    for first in (None, start):
        steps.append(count())
        solution = conic.solve_batched(
            relaxation.program(1, problem.allowed[1]), must_stop=lambda: next(steps[-1]) < 0, start=first
        )
        bounds += [cut.least(problem.allowed[1]) for cut in certify(relaxation, solution.multipliers, [1])]
    assert bounds[1] == pytest.approx(bounds[0], rel=2e-4) and next(steps[1]) < 0.8 * next(steps[0])


@pytest.mark.parametrize("seed", range(8))
def test_a_small_study_treated_as_a_large_one_keeps_the_optimum_above_its_bound(seed, monkeypatch):
    use_settings(monkeypatch, "relaxation", large_grid_buses=0)
    use_settings(monkeypatch, "batched", least_rows=0)
    use_settings(monkeypatch, "proof", tried_grid_buses=0, large_grid_buses=0, joint_entries=0)
    known = sample(seed)
    result = varplan.solve(known.study, jobs=1)
    if known.optimum < np.inf:
        assert result.lower_bound <= known.optimum * (1 + 1e-7) and result.cost.total <= known.optimum * 1.01
    else:
        assert result.cost is None or not known.is_exact


@pytest.mark.parametrize(("seed", "twist"), [(1, None), (101, negative_price), (102, soft_limits)])
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_no_cut_from_narrowed_boxes_cuts_off_an_ac_solution(seed, twist, noise, monkeypatch):
    problem, rng = build_problem(sample(seed, twist).study), np.random.default_rng(seed)
    workspace, costs = Workspace(problem), {}
    for positions in product(*(range(device.count) for device in problem.devices)):
        if (point := optimise(workspace, Request(0, np.array(positions, float), softness=None))) and point.state:
            costs[positions] = point.cost

    def spoilt(*arguments, **options):
        solution = conic.solve_conic(*arguments, **options)
        return replace(
            solution, multipliers=solution.multipliers * (1 + noise * rng.normal(size=len(solution.multipliers)))
        )

    monkeypatch.setattr(tightening, "solve_conic", spoilt)
    use_settings(monkeypatch, "proof", tightened_buses=1, narrowing_rounds=1, divisions=2)
    ranked, width = sorted(costs, key=costs.get), problem.allowed.shape[2]
    middle = ranked[len(ranked) // 2]
    tasks = [(problem.allowed[0], costs[middle]), (np.arange(width) == np.array(middle)[:, None], costs[middle] + 500)]
    for allowed, ceiling in tasks:
        widest = tightening.Boxes.widest(problem, 0, allowed, ceiling)
        boxes, cuts = tighten_boxes(workspace, (widest, np.zeros(allowed.shape)))
        assert cuts and (noise or (boxes.limits != widest.limits).any())
        for cut, (positions, cost) in product(cuts, costs.items()):
            assert cut.least(np.arange(width) == np.array(positions)[:, None]) <= cost + 1e-6 * abs(cost)


def test_narrowing_rules_out_false_current_that_circles_a_mesh():
    """At light load the generators cannot absorb the lines' charging, unless the voltage is low."""
    case = case9()
    case["branch"][:, 2], case["gen"][:, 4] = 1.5 * case["branch"][:, 2] + 0.004, -9
    tap = varplan.TapChanger(name="oltc", bus=1, step_pu=0.04, max_position=1)
    reactor = varplan.Capacitor(name="reactor", bus=7, step_mvar=-21.0, min_position=1, max_position=1)
    study = varplan.Study(
        varplan.read_network(case), forecast_of([0.55]), 80.0, tap_changers=[tap], capacitors=[reactor]
    )
    problem = build_problem(study)
    workspace, allowed = Workspace(problem), np.array([[True, False], [True, False]])
    point = optimise(workspace, Request(0, np.zeros(2), softness=None))
    assert point is None or point.state is None
    (plain,) = bound_period(workspace, PeriodTask(0, allowed, Reach.EVERYWHERE)).cuts
    assert not plain.is_ray
    widest = tightening.Boxes.widest(problem, 0, allowed, 3 * plain.least(allowed))
    cuts = tighten_boxes(workspace, (widest, np.zeros(allowed.shape)))[1]
    assert max(cut.least(allowed) for cut in cuts) == widest.ceiling
