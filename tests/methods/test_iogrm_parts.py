"""The steps of the paper's method, one by one."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.compare import FEEDERS, TABLE_TAP, bank, enumerated_optimum, example, feeder, period_cost

from varplan import Hold
from varplan.ac.optimiser import Request, optimise
from varplan.ac.verify import check_period
from varplan.methods.iogrm.bits import Bits
from varplan.methods.iogrm.day_program import Day, Stage, spans_within
from varplan.methods.iogrm.randomisation import concentrated_matrices, conditioned_on_unit, draw_candidates
from varplan.methods.iogrm.rank_one import Setting, rank_penalty, restore_rank, value_at
from varplan.methods.iogrm.relaxed_day import DayRequest, relax_day
from varplan.methods.iogrm.repair import exclusion, nearest_open_paths
from varplan.methods.iogrm.small_resistance import with_small_resistance
from varplan.model.build import build_problem
from varplan.model.problem import Device, R
from varplan.parallel.executor import Workspace
from varplan.proof.day import Proof
from varplan.relaxation.certificate import Cut
from varplan.relaxation.conic import solve_conic
from varplan.relaxation.program import Relaxation
from varplan.relaxation.rank import rank_gap, recovered_state


def device(count, periods, **rules):
    plain = Device(
        "d", "capacitor", (), 0, None, 0, 0.0, np.inf, np.ones((periods, count), bool), np.full(periods, np.inf)
    )
    return replace(plain, **rules)


def drawn(one, positions, samples=400):
    problem = replace(build_problem(feeder([1.0] * len(positions))), devices=(one,))
    return np.concatenate(list(draw_candidates(problem, np.c_[positions], samples, np.random.default_rng(1))))[:, :, 0]


def columns_of(relaxation, w):
    v, x = relaxation.variables, np.zeros(relaxation.variables.count)
    pairs = w[np.divmod(v.pair_keys, v.node_count)]
    x[v.diagonal], x[v.imaginary] = w.diagonal().real, pairs.imag
    x[v.apart] = x[v.diagonal][np.array(np.divmod(v.pair_keys, v.node_count))].mean(axis=0) - pairs.real
    return x


@pytest.mark.parametrize(("count", "bit_count"), [(1, 1), (2, 1), (3, 2), (8, 3), (17, 5)])
def test_traces_give_the_position_exactly(count, bit_count):
    bits, position = Bits(count), np.arange(count)
    assert bits.count == bit_count
    assert (bits.lifted @ bits.position_trace() == position).all()
    assert (bits.lifted @ bits.square_trace() == position**2).all()
    assert (bits.lifted @ bits.unit_trace() == 1).all()
    assert not (bits.lifted @ bits.binary_traces().T).any()
    assert (bits.positions(bits.vectors[:, :-1]) == position).all()


def test_conditioning_agrees_with_sampling_the_unconditioned_normal():
    bits, random = Bits(8), np.random.default_rng(0)
    matrix = bits.matrices(random.dirichlet(np.ones(8)) @ bits.lifted)
    samples = random.multivariate_normal(np.zeros(4), matrix, 1_000_000)
    given = samples[np.abs(samples[:, -1] - 1) < 0.03, :-1]
    (mean,), (factor,) = conditioned_on_unit(matrix[None])
    assert mean == pytest.approx(given.mean(axis=0), abs=0.02)
    assert factor @ factor.T == pytest.approx(np.cov(given.T), abs=0.02)


def test_a_matrix_of_rank_one_always_gives_its_own_positions():
    path = np.array([0, 3, 4, 16, 7.0])
    assert (drawn(device(17, 5), path) == path).all()


def test_draws_round_one_way_for_the_whole_day():
    paths = drawn(device(8, 4), np.full(4, 3.3), samples=3000)  # 011 or 100: every bit differs
    assert len(paths) == 3000
    assert {tuple(path) for path in paths.tolist()} == {(3,) * 4, (4,) * 4}
    assert (paths[:, 0] == 4).mean() == pytest.approx(0.331, abs=0.03)  # P(0.3 + sqrt(0.21) N >= 0.5)


def test_concentration_keeps_the_position_and_skips_closed_ones():
    allowed = np.array([[1, 1, 1, 1, 1], [1, 0, 0, 1, 1], [0, 0, 1, 0, 0]], bool)
    matrices = concentrated_matrices(device(5, 3, allowed=allowed), np.array([2.25, 1.0, 2.0001]))
    assert matrices[:, :-1, -1] @ [1, 2, 4] == pytest.approx([2.25, 1.0, 2.0])
    assert matrices[1, :-1, -1] == pytest.approx([1 / 3, 1 / 3, 0])


def test_every_draw_keeps_the_switching_rules():
    allowed = np.ones((8, 6), bool)
    allowed[-1] = np.arange(6) == 1
    strict = device(6, 8, initial=2, max_steps=3, max_move=np.ones(8), allowed=allowed)
    paths = drawn(strict, np.array([2.4, 2.6, 2.4, 2.6, 2.4, 2.6, 1.7, 1.0]))
    assert all(strict.allows(path) for path in paths)
    assert len(np.unique(paths, axis=0)) > 1


def test_rank_gap_and_penalty_follow_the_eigenvalues():
    relaxation, random = Relaxation(build_problem(example("case9", 0, 1)), 0, dense=True), np.random.default_rng(0)
    basis = np.linalg.qr(random.normal(size=(9, 3)) + 1j * random.normal(size=(9, 3)))[0]
    x, other = (columns_of(relaxation, basis * values @ basis.conj().T) for values in ([8, 1.5, 0.5], [1, 6, 2]))
    assert rank_gap(relaxation, x) == pytest.approx(0.2)
    assert rank_penalty(relaxation, x) @ x == pytest.approx(2.0)
    assert rank_penalty(relaxation, x) @ other == pytest.approx(8.0)


@pytest.mark.parametrize("study", [example("case39", 0, 1), feeder()], ids=["meshed", "behind a phase shift"])
def test_voltages_come_back_from_a_matrix_of_rank_one(study):
    relaxation, random = Relaxation(build_problem(study), 0), np.random.default_rng(0)
    v = relaxation.variables
    at_nodes = random.uniform(0.9, 1.1, v.node_count) * np.exp(1j * random.uniform(-1, 1, v.node_count))
    at_nodes *= np.exp(-1j * np.angle(at_nodes[v.node[v.grid.references[0]]]))
    x = columns_of(relaxation, np.outer(at_nodes, at_nodes.conj()))
    assert rank_gap(relaxation, x) < 1e-14
    assert recovered_state(relaxation, 0, x).voltage == pytest.approx(v.turn * at_nodes[v.node])


@pytest.mark.parametrize("name", FEEDERS)
def test_the_day_is_a_relaxation_and_its_value_is_certified(name):
    problem = build_problem(FEEDERS[name])
    stages = [
        Stage(t, range(t, t + 1), Relaxation(problem, problem.grid_index[t]), problem.allowed[t]) for t in range(3)
    ]
    program = Day(problem, stages).program()
    value = program.objective @ solve_conic(program).x * problem.cost_scale.mean()
    proof = Proof(problem)
    proof.add(relax_day(Workspace(problem), DayRequest(problem.allowed))[0])
    proof.update()
    assert value * (1 - 1e-4) <= proof.bound <= enumerated_optimum(problem)


def test_with_every_position_held_the_day_costs_what_power_flows_say():
    holds = [Hold(device="tap", position=0, periods=(0, 1, 2))]
    holds += [Hold(device="bank", position=position, periods=(t,)) for t, position in enumerate((2, 0, 1))]
    problem = build_problem(feeder(tap_changers=[TABLE_TAP], capacitors=[bank()], holds=holds))
    day = Day(problem, [Stage(t, range(t, t + 1), Relaxation(problem, 0), problem.allowed[t]) for t in range(3)])
    x = solve_conic(day.program()).x
    assert day.positions(x) == pytest.approx(np.array([[1, 2], [1, 0], [1, 1]]))
    assert day.program().objective @ x * problem.cost_scale.mean() == pytest.approx(
        enumerated_optimum(problem), rel=1e-4
    )


def test_spans_cover_the_day_and_end_at_an_outage():
    problem = replace(build_problem(feeder([1.0] * 8)), grid_index=np.array([0, 0, 0, 1, 1, 1, 1, 1]))
    assert spans_within(problem, 2) == [range(3), range(3, 4), range(4, 8)]
    assert len(spans_within(problem, 100)) == 8


def test_the_iteration_reaches_rank_one_where_the_relaxation_is_far_from_it():
    problem, positions = build_problem(example("case39", 12, 13)), np.array([2, 4, 0, 1])
    found = restore_rank(Workspace(problem), Setting(0, positions))
    assert found.rank_gap < 1e-6
    assert check_period(problem, 0, positions, found.state).passed
    assert value_at(found.cuts[0], positions) < 0.98 * found.cost
    by_ipopt = optimise(Workspace(problem), Request(0, positions.astype(float)))
    assert found.cost == pytest.approx(by_ipopt.cost, rel=1e-4)


def test_tangents_give_the_slopes_of_the_power_flow():
    problem = build_problem(FEEDERS["ratio tap, free at first"])
    found = restore_rank(Workspace(problem), Setting(1, np.array([1, 1])))
    for k, step in enumerate(np.eye(2, dtype=int)):
        change = period_cost(problem, 1, 1 + step) - period_cost(problem, 1, 1 - step)
        assert found.by_position[k, 2] - found.by_position[k, 0] == pytest.approx(change, rel=0.05)


def test_only_lossless_branches_get_the_small_resistance():
    problem = build_problem(example("case14", 0, 1))
    own, altered = problem.grids[0], with_small_resistance(problem).grids[0]
    assert (own.pi[:, R] == 0).sum() == 5
    assert (altered.pi[:, R] == np.where(own.pi[:, R] == 0, 1e-5, own.pi[:, R])).all()
    assert all((tap.values[:, R] == 1e-5).all() for tap in altered.taps)


def test_repair_finds_the_only_open_paths():
    problem = build_problem(feeder(capacitors=[bank(max_steps=2)]))
    rays = [Cut(1, 1.5, -np.arange(3.0)[None], is_ray=True), exclusion(problem, 0, np.array([0]))]
    rays.append(exclusion(problem, 0, np.array([2])))
    still_open = [
        path
        for path in map(np.array, product(range(3), repeat=3))
        if problem.devices[0].allows(path) and all(value_at(r, path[[r.period]]) <= 0 for r in rays)
    ]
    assert [nearest_open_paths(problem, np.zeros((3, 1)), rays, np.inf)[:, 0].tolist()] == [
        p.tolist() for p in still_open
    ]
    assert nearest_open_paths(problem, np.zeros((3, 1)), [*rays, exclusion(problem, 2, np.array([2]))], np.inf) is None
