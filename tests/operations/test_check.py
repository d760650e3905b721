"""Replaying a plan against other forecasts and samples of error."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from support.operations import DAY_LOAD, example, forecast_of, run_command, write_case9, write_forecast

import varplan
from varplan import Capacitor, Generator, InputError, Limits, Outage, Study
from varplan.model.build import build_problem
from varplan.model.check import Errors
from varplan.model.network import Branch, Bus, Load, Network, PiModel, Source
from varplan.operations.samples import Sampler

R_PU, X_PU = 0.05, 0.1


def two_buses(forecast, sources=(), **parts):
    line = Branch("branch:1", "1", "2", PiModel(R_PU, X_PU), rating_from_mva=60)
    buses = Bus("1", slack=True, vm_min_pu=1, vm_max_pu=1), Bus("2", vm_min_pu=0.95, vm_max_pu=1.05)
    network = Network(100.0, buses, (line,), (Load("load:2", "2", 40, 10),), (Source("grid", "1", vm_pu=1), *sources))
    return Study(network, forecast, loss_price=10.0, **parts)


def far_end(load):
    """The textbook solution of one line: the far voltage, and the power sent."""
    power = load * (0.4 + 0.1j)
    half = 0.5 - power.real * R_PU - power.imag * X_PU
    square = half + np.sqrt(half**2 - abs(power) ** 2 * (R_PU**2 + X_PU**2))
    return np.sqrt(square), power + abs(power) ** 2 / square * complex(R_PU, X_PU)


@pytest.fixture(scope="module")
def line():
    study = two_buses(forecast_of([1, 1], hours=1))
    return study, varplan.solve(study, jobs=1)


def test_violations_and_cost_under_a_finer_forecast_are_the_textbooks(line):
    loads = [1.0, 0.8, 1.0, 1.7]
    checked = varplan.check(*line, forecast=forecast_of(loads, hours=0.5))
    voltage, sent = far_end(1.7)
    assert [(v.kind, v.element, v.runs, v.periods, v.worst) for v in checked.violations] == [
        ("rating", "branch:1", 1, (1,), pytest.approx(100 * (abs(sent) / 0.6 - 1))),
        ("vm_min", "2", 1, (1,), pytest.approx(0.95 - voltage)),
    ]
    loss_mwh = sum((far_end(load)[1].real - 0.4 * load) * 100 * 0.5 for load in loads)
    assert (checked.runs_held, checked.costs.tolist()) == (0, [pytest.approx(10 * loss_mwh)])


def test_a_collapse_is_counted_apart(line):
    checked = varplan.check(*line, forecast=forecast_of([20, 1], hours=1))
    assert (checked.unsolved.tolist(), checked.runs_held, checked.cost_spread) == ([[True, False]], 0, {})


def test_samples_break_a_limit_as_often_as_the_normal_distribution_says(line):
    load_at_rating = brentq(lambda load: abs(far_end(load)[1]) - 0.6, 1, 2)
    checked = varplan.check(*line, samples=600, load_error=100 * (load_at_rating - 1), jobs=1)
    assert checked.violated.mean() == pytest.approx(0.1587, abs=0.04)


def test_samples_of_dg_output_carry_their_q_limits_and_respect_the_rating():
    pv = Generator(name="pv", bus="2", p_max_mw=10, profile="sun", min_power_factor=0.8)
    firm = Generator(name="firm", bus="2", p_max_mw=2)
    wind = Source("wind", "2", 5, kind="static", q_min_mvar=0, q_max_mvar=0, follows_load=False)
    study = two_buses(forecast_of([1, 1], sun=[0.5, 1]), [wind], generators=[pv, firm])
    sampler = Sampler(study, build_problem(study), Errors(0, 10, seed=1))
    drawn = [sampler.sample(number).sources for number in range(300)]
    wind_mw, pv_mw, firm_mw = 100 * np.array([sources.p_max[:, 1:] for sources in drawn]).T
    assert (wind_mw[0].std(), pv_mw[0].std(), pv_mw[0].mean()) == pytest.approx((0.5, 0.5, 5), abs=0.08)
    assert np.corrcoef(wind_mw[0], pv_mw[0])[0, 1] == pytest.approx(0.5, abs=0.12)
    assert (pv_mw.max(), set(firm_mw.flat)) == (pytest.approx(10), {2})
    assert [100 * sources.q_max[0, 2] for sources in drawn] == pytest.approx(0.75 * pv_mw[0])


def test_a_margin_reduces_violations():
    held = {}
    for margin in (0.0, 0.01):
        study = replace(example("case14", forecast_of([0.7, 1.0], hours=12)), limits=Limits(vm_margin_pu=margin))
        plan = varplan.solve(study, jobs=1)
        as_planned = varplan.check(study, plan, samples=0)
        assert (as_planned.runs_held, as_planned.costs[0]) == (1, pytest.approx(plan.cost.total))
        held[margin] = varplan.check(study, plan, samples=50, load_error=5, jobs=1).runs_held
    assert held[0.0] < held[0.01] == 50


def test_the_seed_alone_decides_the_samples(line):
    one, two, other = (varplan.check(*line, samples=60, jobs=j, seed=s).costs for j, s in ((1, 0), (2, 0), (1, 1)))
    assert one.tolist() == two.tolist() != other.tolist()


def test_every_bad_option_is_named(line):
    with pytest.raises(InputError) as caught:
        varplan.check(*line, samples=-1, load_error=float("nan"), dg_error=200, seed=-1)
    assert [fault.field for fault in caught.value.faults] == ["samples", "load_error", "dg_error", "seed"]


def test_a_study_that_has_changed_since_the_plan_is_not_passed_over():
    bank = Capacitor(name="bank", bus="2", step_mvar=5, max_position=2)
    study = two_buses(forecast_of([1, 1], hours=1), capacitors=[bank])
    plan = varplan.solve(study, jobs=1)
    assert not varplan.check(study, plan, samples=0).warnings
    (warning,) = varplan.check(replace(study, outages=[Outage(device="bank")]), plan, samples=0).warnings
    assert "positions of bank break the study's outages" in warning
    (cut_off,) = varplan.check(replace(study, outages=[Outage(branch=1, periods=(1,))]), plan, samples=0).violations
    assert (cut_off.kind, cut_off.periods, cut_off.worst) == ("unserved_load", (1,), pytest.approx(abs(40 + 10j)))
    with pytest.raises(InputError, match="bank: positions: is not a device"):
        varplan.check(replace(study, capacitors=()), plan)


def test_the_command_writes_its_files_and_keeps_them_on_bad_input(tmp_path, capsys):
    study, plan = write_case9(tmp_path, DAY_LOAD), tmp_path / "plan"
    assert run_command("solve", study, "--out", plan, "--jobs", 1) == 0
    assert run_command("check", study, plan, "--samples", 20) == 0
    text = (plan / "check.json").read_text()
    document = json.loads(text)
    assert f"holds in {document['runs_held']} of 20 samples" in capsys.readouterr().out
    runs = list(csv.DictReader((plan / "check_runs.csv").read_text().splitlines()))
    assert np.mean([float(run["cost"]) for run in runs]) == pytest.approx(document["cost"]["mean"])
    assert sum(run["periods_violated"] != "0" for run in runs) == document["runs_violated"]

    assert run_command("check", study, plan, "--forecast", write_forecast(tmp_path / "short.csv", [1, 1])) == 2
    assert "short.csv: time: runs from" in capsys.readouterr().err
    assert (plan / "check.json").read_text() == text


def with_mill(forecast):
    return two_buses(forecast, [Source("gen:2", "2", p_mw=10, name="Mill", q_min_mvar=-5, q_max_mvar=5)])


def test_a_generator_that_runs_in_part_of_a_planned_period_runs_in_all_of_it():
    plan = varplan.solve(with_mill(forecast_of([1, 1], hours=1, **{"gen_on:Mill": [1, 0]})), jobs=1)
    finer = with_mill(forecast_of([1] * 4, hours=0.5, **{"gen_on:Mill": [0, 1, 0, 0]}))
    checked = varplan.check(finer, plan, samples=0)
    assert checked.cost_spread["mean"] == pytest.approx(plan.cost.total, rel=1e-5)
    assert any("Mill: started or stopped within a period" in warning for warning in checked.warnings)


def test_another_forecast_may_give_an_id_for_a_name_but_must_drive_something():
    study = with_mill(forecast_of([1, 1], hours=1, **{"gen_on:Mill": [1, 1]}))
    plan = varplan.solve(study, jobs=1)
    checked = varplan.check(study, plan, forecast=forecast_of([1, 1], hours=1, **{"gen_on:gen:2": [0, 0]}))
    assert checked.cost_spread["mean"] == pytest.approx(2 * 10 * 100 * (far_end(1)[1].real - 0.4))
    with pytest.raises(InputError, match="would drive nothing"):
        varplan.check(study, plan, forecast=replace(study.forecast, columns={"mw": np.ones(2)}))


def test_the_command_takes_several_forecasts(tmp_path):
    study, plan = write_case9(tmp_path, DAY_LOAD), tmp_path / "plan"
    assert run_command("solve", study, "--out", plan, "--jobs", 1) == 0
    load, prices = write_forecast(tmp_path / "load.csv", [0.7] * 4), write_forecast(tmp_path / "prices.csv", [500] * 4)
    prices.write_text(prices.read_text().replace("load", "loss_price"))
    costs = []
    for files in ([load], [prices], [load, prices]):
        assert run_command("check", study, plan, *(part for file in files for part in ("--forecast", file))) == 0
        costs.append(round(json.loads((plan / "check.json").read_text())["cost"]["mean"]))
    assert len(set(costs)) == 3


def held_at_both_ends(grid_mvar, unit_mvar):
    """Both voltages are fixed, as at a pandapower ext_grid and at a gen that is not controllable."""
    study = two_buses(forecast_of([1], hours=1))
    sources = tuple(
        Source(name, bus, q_min_mvar=-mvar, q_max_mvar=mvar, vm_pu=1.0, fixed_voltage=True)
        for name, bus, mvar in (("grid", "1", grid_mvar), ("unit", "2", unit_mvar))
    )
    study = replace(study, network=replace(study.network, buses=(Bus("1", slack=True), Bus("2")), sources=sources))
    return varplan.check(study, varplan.solve(study, jobs=1), forecast=forecast_of([1.1], hours=1))


def test_a_slack_of_fixed_voltage_breaks_its_q_limit_and_not_that_voltage():
    assert [(v.kind, v.element) for v in held_at_both_ends(20, 99).violations] == [("reactive_power", "grid")]


def test_a_generator_that_runs_out_of_q_may_leave_its_setpoint():
    assert held_at_both_ends(99, 32).violations == ()
