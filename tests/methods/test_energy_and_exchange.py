"""Plans with prices and bands, through the commands that use them."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from support.operations import forecast_of
from support.prices import hours_of, planned, with_columns

import varplan
from varplan import Exchange, Svg
from varplan.ac.circuit import circuit_at
from varplan.ac.optimiser import Request, optimise
from varplan.ac.powerflow import phasors
from varplan.methods.socp.method import socp
from varplan.model.build import build_problem
from varplan.parallel.executor import Workspace
from varplan.proof.period import PeriodTask, bound_period
from varplan.relaxation.junctions import Reach
from varplan.report.page import report_html
from varplan.search.similarity import period_distances

EXAMPLES = ("energy33", "band33")


def test_a_price_on_load_lowers_the_voltage_and_saves_energy():
    study, result = planned("energy33")
    for_loss = varplan.solve(replace(study, load_price=0.0), jobs=1)
    assert result.vm_pu.min().min() < 0.955 < 1.035 < for_loss.vm_pu.max().max()
    periods = result.periods
    assert (periods.load_mw < 0.995 * periods.no_devices_load_mw).all()
    assert result.cost.load_energy == pytest.approx(80 * periods.load_mw.sum())
    assert "less than with idle devices." in report_html(study, result)


def test_paying_for_mvar_is_a_cost_and_no_violation():
    study = hours_of("band33", exchanges=[Exchange(name="<b>", q_min_mvar=-9, q_max_mvar=-1, price_per_mvarh=4)])
    result = varplan.solve(study, jobs=1)
    assert result.status in ("optimal", "feasible") and not result.violations
    assert result.cost.exchange == pytest.approx(4 * (result.q_mvar.gen1 + 1).sum())
    assert result.cost.reactive_energy == pytest.approx((result.q_mvar.abs() @ [0, 0.5, 1]).sum())
    assert sum(result.cost.itemised().values()) == pytest.approx(result.cost.total)
    assert "Mvarh lie outside, in 3 periods" in (page := report_html(study, result)) and "&lt;b&gt;" in page


@pytest.mark.parametrize(("key", "mvar", "words"), [("q_max_mvar", -1, "missing"), ("q_min_mvar", 3, "too many")])
def test_a_hard_band_that_cannot_be_kept_is_named_with_its_mvar(key, mvar, words):
    def study(mvar):
        return hours_of("band33", 19, 20, exchanges=[Exchange(name="grid", **{key: mvar})])

    result = varplan.solve(study(mvar), jobs=1)
    finding = result.diagnosis[0]
    assert (result.status, finding.kind, finding.element) == (
        "infeasible",
        "exchange",
        "grid",
    ) and words in finding.message
    assert varplan.solve(study(mvar - np.sign(mvar) * finding.amount), jobs=1).cost
    assert not varplan.solve(study(mvar - np.sign(mvar) * 0.9 * finding.amount), jobs=1).cost


def test_sources_on_one_bus_do_not_share_across_a_band_or_a_price():
    svgs = [Svg(name=name, bus=1, q_min_mvar=-2, q_max_mvar=2, price_per_mvarh=p) for name, p in (("a", 1), ("b", 2))]
    band = Exchange(name="grid", q_min_mvar=0, q_max_mvar=0)
    result = varplan.solve(hours_of("band33", 19, 20, svgs=svgs, capacitors=(), exchanges=[band]), jobs=1)
    q = result.q_mvar.iloc[0]
    assert (q.gen1, q.a) == pytest.approx((0, 2), abs=1e-5) and q.b > 0.1


@pytest.mark.parametrize("name", EXAMPLES)
def test_check_replan_batch_and_export_keep_the_cost(name, tmp_path):
    study, result = planned(name)
    replayed = varplan.check(study, result, samples=0, jobs=1)
    assert replayed.costs[0] == pytest.approx(result.cost.total, rel=1e-6) and not replayed.violations
    rest = varplan.replan(study, result, 1, jobs=1)
    assert rest.cost.total == pytest.approx(result.periods.cost.iloc[1:].sum(), rel=1e-4)
    varplan.batch(study, tmp_path, jobs=1)
    assert varplan.read_result(tmp_path / "2026-06-15").cost == result.cost
    flow, converged = runpf(varplan.export(study, result, 1), ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged and flow["bus"][:, 7] == pytest.approx(result.vm_pu.iloc[1].to_numpy(), abs=1e-7)
    assert socp(study, build_problem(study), 1).status == "skipped"


def test_a_sample_of_error_scales_the_part_that_depends_on_voltage():
    from varplan.model.check import Errors
    from varplan.operations.samples import Sampler

    problem = build_problem(study := hours_of("energy33"))
    sample = Sampler(study, problem, Errors(10.0, 0.0, 0)).sample(0)
    assert sample.demand_parts[1, :, 5].real == pytest.approx(0.2 * sample.demand[:, 5].real)


def test_check_finds_a_hard_band_broken():
    study = hours_of("band33", exchanges=[Exchange(name="grid", q_max_mvar=0.2)])
    more = with_columns(study, load=1.1 * study.forecast.columns["load"]).forecast
    found = varplan.check(study, varplan.solve(study, jobs=1), forecast=more, jobs=1).violations
    assert ("exchange", "grid") in [(violation.kind, violation.element) for violation in found]


def test_the_jacobian_follows_the_loads():
    problem = build_problem(hours_of("energy33"))
    circuit, rng = circuit_at(problem.grid(0), problem.rest, problem.parts_in(0)), np.random.default_rng(0)
    polar, step = np.r_[rng.normal(0, 0.01, 33), rng.normal(1, 0.02, 33)], rng.normal(0, 1e-6, 66)
    change = circuit.net_power(phasors(polar + step)) - circuit.net_power(phasors(polar - step))
    assert circuit.jacobian(phasors(polar)) @ (2 * step) == pytest.approx(np.r_[change.real, change.imag], abs=1e-11)


@pytest.mark.parametrize(("name", "price"), [("energy33", 80), ("energy33", 0), ("band33", 80)])
def test_a_cut_holds_for_periods_of_other_demand_and_prices(name, price):
    """Without a price on load, a lent cut is close enough to fail if it takes the lender's loads."""
    forecast = forecast_of([0.9, 0.4, 0.88], pv=[0, 0.9, 0], q_max=[0.1, 0.5, 0.11], load_price=[price, -20, price])
    workspace = Workspace(problem := build_problem(hours_of(name, forecast=forecast)))
    positions = np.array([9, 2, 2])
    task = PeriodTask(0, np.arange(11) == positions[:, None], Reach.EVERYWHERE, alike=(1, 2))
    floors = [cut.constant + cut.by_position[range(3), positions].sum() for cut in bound_period(workspace, task).cuts]
    costs = [optimise(workspace, Request(t, positions.astype(float))).cost for t in range(problem.period_count)]
    assert np.less_equal(floors, costs).all()
    assert not price or floors[0] == pytest.approx(costs[0], rel=1e-3)


def test_periods_are_alike_only_at_one_ratio_of_prices():
    study = with_columns(hours_of("energy33"), loss_price=np.array([80, 40, 80]), load_price=np.array([60, 30, 30]))
    assert np.isfinite(period_distances(build_problem(study))[0]).tolist() == [True, True, False]


def test_with_security():
    """The band and the loads' model hold in the plan, and the range keeps to what survives an outage."""
    study = replace(
        hours_of("case9", 12, 13),
        load_model=varplan.LoadModel(p_impedance_share=0.4, q_current_share=0.5),
        load_price=60.0,
        exchanges=[Exchange(name="grid", q_min_mvar=0, q_max_mvar=10)],
    )
    secure = replace(study, security=varplan.Security(branches=[2, 5, 8]))
    result = varplan.solve(secure, jobs=1)
    assert -1e-4 <= result.q_mvar.gen1.iloc[0] <= 10.0001
    assert result.cost.total > varplan.solve(study, jobs=1).cost.total + 1
    assert not varplan.check(secure, result, samples=0, outages=True, jobs=1).outages.violations
    wide, narrow = (varplan.reactive_range(one, jobs=1) for one in (study, secure))
    assert (narrow.q_max_mvar - narrow.q_min_mvar).grid.iloc[0] < (wide.q_max_mvar - wide.q_min_mvar).grid.iloc[0] - 1
