"""The mixed-integer SOCP is exact on a radial grid, so there it must agree with enumeration and the AC check."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from support.compare import FEEDERS, bank, enumerated_optimum, example, feeder

from varplan import Generator, Limits, Outage
from varplan.ac.verify import verify
from varplan.formats.matpower.read import read_case
from varplan.methods.socp.claim import solve_socp
from varplan.methods.socp.method import socp
from varplan.methods.socp.solvers import SCIP_GAP
from varplan.model.build import build_problem
from varplan.parallel.executor import Clock


def verified_claim(study):
    problem = build_problem(study)
    claim = solve_socp(problem, Clock()).claim
    verified = verify(problem, claim.schedule)
    assert verified is not None
    return problem, claim, verified


@pytest.mark.parametrize("name", FEEDERS)
def test_it_finds_the_enumerated_optimum_of_a_feeder(name):
    problem, claim, verified = verified_claim(FEEDERS[name])
    optimum = enumerated_optimum(problem)
    assert claim.cost == pytest.approx(verified.cost.total, rel=1e-6)
    assert optimum * (1 - 1e-6) <= claim.cost <= optimum * (1 + SCIP_GAP)
    assert claim.rank_gap < 1e-7


@pytest.mark.parametrize(
    ("limit", "q_over_p", "size_mva"), [({"s_max_mva": 1.0}, None, 1.0), ({"min_power_factor": 0.96}, 7 / 24, None)]
)
def test_a_generator_stops_at_its_capability(limit, q_over_p, size_mva):
    dg = Generator(name="dg", bus=4, p_min_mw=0, p_max_mw=1.0, q_min_mvar=-5, q_max_mvar=5, **limit)
    problem, claim, _ = verified_claim(feeder([1.0], generators=[dg]))
    power_mva = claim.schedule.states[0].power[1] * problem.base_mva
    assert (abs(power_mva) if size_mva else power_mva.imag / power_mva.real) == pytest.approx(size_mva or q_over_p)


def test_an_angle_limit_binds():
    dg = Generator(name="dg", bus=4, p_min_mw=0, p_max_mw=5.0)
    limits = {"angle_min_degree": -0.2, "angle_max_degree": 0.2}
    _, claim, _ = verified_claim(feeder([1.0], last_branch=limits, generators=[dg]))
    voltage = claim.schedule.states[0].voltage
    assert np.angle(voltage[3] / voltage[2], deg=True) == pytest.approx(0.2, abs=1e-5)


def test_priced_violations_are_claimed_at_just_under_their_cost():
    _, claim, verified = verified_claim(feeder([1.0], limits=Limits(vm_min_pu=0.95, vm_violation_price=1000)))
    missed = verified.cost.total - claim.cost
    assert 0 < missed < 0.02 * verified.cost.voltage_violation


def test_it_is_exact_on_case33_with_its_tie_lines_open_and_not_with_them_closed():
    meshed = example("case33", 12, 14)
    radial = replace(meshed, outages=[Outage(branch=row) for row in range(33, 38)])
    exact, inexact = (socp(study, build_problem(study), np.inf) for study in (radial, meshed))
    assert exact.mismatch_pu < 1e-6 and exact.replay.holds
    assert exact.replay.cost == pytest.approx(exact.cost, rel=1e-5)
    assert (exact.status, exact.verified) == ("relaxed", False)
    assert inexact.mismatch_pu > 1e-3 and inexact.replay.cost > 1.001 * inexact.cost


def test_the_rank_gap_is_that_of_the_stated_matrix():
    problem = build_problem(example("case9", 13, 14))
    claim, grid = solve_socp(problem, Clock()).claim, problem.grid(0)
    voltage = claim.schedule.states[0].voltage
    w = np.outer(voltage, voltage.conj())
    w[grid.from_bus, grid.to_bus], w[grid.to_bus, grid.from_bus] = claim.entries[0], claim.entries[0].conj()
    assert claim.rank_gap == pytest.approx(abs(1 - np.linalg.eigvalsh(w)[-1] / w.trace().real), rel=1e-6)
    assert claim.rank_gap > 1e-5


def test_the_replay_agrees_with_pypower():
    study = replace(example("case9", 13, 14), capacitors=[], svgs=[], tap_changers=[])
    problem, case = build_problem(study), read_case(study.network.file)
    [state] = solve_socp(problem, Clock()).claim.schedule.states
    bus, gen = case.bus.copy(), case.gen.copy()
    bus[:, 2:4] *= study.forecast.columns["load"][0]
    gen[:, 1], gen[:, 5] = state.power.real * case.base_mva, np.abs(state.voltage[:3])
    tables = {"version": "2", "baseMVA": case.base_mva, "bus": bus, "gen": gen, "branch": case.branch}
    solved, converged = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    loss_mw = solved["branch"][:, [13, 15]].sum()
    assert socp(study, problem, np.inf).replay.cost == pytest.approx(study.loss_price * loss_mw, rel=1e-6)


def test_without_a_solution_it_says_why_and_never_claims_a_proof():
    overloaded = feeder([1.0, 30.0], capacitors=[bank()])
    hopeless = socp(overloaded, build_problem(overloaded), np.inf)
    assert (hopeless.status, hopeless.cost) == ("unsolved", None) and "'infeasible'" in hopeless.note
    hurried = socp(feeder(), build_problem(feeder()), 0.0)
    assert (hurried.status, hurried.cost) == ("unsolved", None) and "time limit" in hurried.note
