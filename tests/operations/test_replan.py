"""Planning the rest of a day again."""

from dataclasses import replace

import numpy as np
import pytest
from support.operations import DAY_LOAD, example, forecast_of, run_command, write_case9

import varplan
from varplan import Hold, InputError
from varplan.formats.result import read_result

LOAD = [0.5, 0.7, 1.0, 0.6, 1.0, 0.5]


@pytest.fixture(scope="module")
def study():
    study = example("case9", forecast_of(LOAD, hours=4))
    banks = [bank.model_copy(update={"max_steps": 5, "cost_per_step": 0.01}) for bank in study.capacitors]
    return replace(study, capacitors=banks)


@pytest.fixture(scope="module")
def plan(study):
    return varplan.solve(study, jobs=1)


@pytest.mark.parametrize("first", [0, 2, 5])
def test_an_unchanged_forecast_costs_no_more_than_the_rest_of_the_plan(study, plan, first):
    later = varplan.replan(study, plan, first, jobs=1, seed=7)
    assert later.time == plan.time[first:]
    assert later.lower_bound <= later.cost.total <= plan.tables["periods"]["cost"][first:].sum() * (1 + 1e-12)


def test_the_budget_holds_over_the_day_through_two_replans(study, plan):
    held = replace(study, holds=[Hold(device="oltc", periods=(0,), position=plan.tables["positions"]["oltc"][0])])
    second = varplan.replan(held, plan, 2, forecast=forecast_of([0.3, 1.2, 0.3, 1.2], 4, plan.time[2]), jobs=1)
    third = varplan.replan(study, second, 2, forecast=forecast_of([1.3, 0.3], 4, plan.time[4]), jobs=1)
    spent = []
    for bank in study.capacitors:
        first_two, next_two, rest = (result.tables["positions"][bank.name][:2] for result in (plan, second, third))
        moves = np.abs(np.diff([bank.initial_position, *first_two, *next_two, *rest]))
        assert third.initial_positions[bank.name] == next_two[-1]
        assert third.tables["steps_used"][bank.name].tolist() == [moves[:4].sum(), moves[:5].sum()]
        spent.append(moves.sum())
    assert max(spent) == 5  # the limit binds
    assert third.tables["periods"]["load_mw"] == pytest.approx([1.3 * 315, 0.3 * 315])


def test_a_window_keeps_its_place_in_the_day(study, plan):
    position = 3 - (plan.tables["positions"]["oltc"][4] == 3)
    held = replace(study, holds=[Hold(device="oltc", periods=(4,), position=position)])
    assert varplan.replan(held, plan, 3, jobs=1).tables["positions"]["oltc"][1] == position


def test_bad_requests_are_refused(study, plan):
    with pytest.raises(InputError, match="from_period: .* 0 to 5, not 6"):
        varplan.replan(study, plan, 6)
    with pytest.raises(InputError, match="does not cover"):
        varplan.replan(study, plan, 2, forecast=forecast_of([1, 1, 1], 4, plan.time[3]))
    with pytest.raises(InputError, match="cb7: positions: is not a device"):
        varplan.replan(replace(study, capacitors=()), plan, 2)
    with pytest.raises(InputError, match="no plan to go on from"):
        varplan.replan(study, replace(plan, status="unsolved", cost=None), 2)


def test_the_commands_work_on_a_replan_of_a_replan(tmp_path):
    study, (first, second, third) = write_case9(tmp_path, DAY_LOAD), (tmp_path / name for name in "abc")
    update = tmp_path / "update.csv"
    update.write_text("time,load\n06:00,0.9\n12:00,1.1\n18:00,0.7\n")  # the plan gives the date
    assert run_command("solve", study, "--out", first, "--jobs", 1) == 0
    assert run_command("replan", study, first, "--from-period", 1, "--out", first) == 2
    again = "--from-period", 1, "--jobs", 1, "--out"
    assert run_command("replan", study, first, "--forecast", update, *again, second) == 0
    update.unlink()
    assert run_command("replan", study, second, *again, third) == 0
    result = read_result(third)
    assert result.tables["periods"]["load_mw"] == pytest.approx([1.1 * 315, 0.7 * 315])

    checked = varplan.check(varplan.read_study(study), result, samples=0)
    assert (checked.runs_held, checked.costs[0]) == (1, pytest.approx(result.cost.total))
    assert run_command("export", study, third, "--period", 0, "--out", tmp_path / "period.m") == 0
    assert sum(load.p_mw for load in varplan.read_network(tmp_path / "period.m").loads) == pytest.approx(1.1 * 315)


def test_an_edit_of_the_studys_own_forecast_reaches_a_second_replan(study, plan):
    second = varplan.replan(study, plan, 3, jobs=1)
    third = varplan.replan(replace(study, forecast=forecast_of([0.8, 0.9], 4, plan.time[4])), second, 1, jobs=1)
    assert third.tables["periods"]["load_mw"] == pytest.approx([0.8 * 315, 0.9 * 315])
