"""Limits by element and level, soft ratings, and how `init` uses them."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case9, case14
from support import TESTS
from support.operations import forecast_of, run_command, write_forecast

import varplan
from varplan import Limits, Rating, VoltageLimit
from varplan.examples import example_directory
from varplan.model.build import build_problem

CASES = TESTS / "validation"


def first_plan(grid, forecast, folder):
    assert run_command("init", grid, "--forecast", forecast, "--out", folder / "study.toml") == 0
    study = varplan.read_study(folder / "study.toml")
    return study, varplan.solve(study, jobs=1)


def two_levels(**tables):
    case = case14()
    case["bus"][:, 9], case["branch"][:, 5] = np.where(np.arange(14) < 5, 132, 33), 100
    return varplan.Study(varplan.read_network(case), forecast_of([1.0]), 80.0, **tables)


def test_an_overload_as_saved_gives_a_plan_that_lists_it(tmp_path):
    pytest.importorskip("pypowsybl")
    study, result = first_plan(CASES / "rating-blocks/grid.raw", CASES / "rating-blocks/day.csv", tmp_path)
    assert result.status == "violated" and study.limits.vm_violation_price is None
    assert [(finding.kind, finding.element) for finding in result.violations] == [("rating", "trafo:T-1-2-1")]
    varplan.write_outputs(study, result, tmp_path / "plan", light=True)
    assert varplan.read_result(tmp_path / "plan").cost == result.cost
    assert [violation.kind for violation in varplan.check(study, result, samples=0).violations] == ["rating"]


@pytest.mark.parametrize(("peak", "status"), [(1.0, "optimal"), (2.6, "violated")])
def test_limits_are_soft_only_if_the_forecast_needs_it(peak, status, tmp_path):
    forecast = write_forecast(tmp_path / "day.csv", [0.5, peak])
    study, result = first_plan(example_directory("case33") / "network.m", forecast, tmp_path)
    assert result.status == status and (study.limits.vm_violation_price is None) == (status == "optimal")


def test_a_bus_goes_before_its_level_and_that_before_all():
    tables = [VoltageLimit(bus=[7, "8"], vm_max_pu=1.09), VoltageLimit(base_kv=33, vm_min_pu=0.97, vm_max_pu=1.03)]
    (grid,) = build_problem(two_levels(limits=Limits(vm_min_pu=0.92), voltage_limits=tables)).grids
    assert grid.vm_min.tolist() == [0.92] * 5 + [0.97] * 9
    assert grid.vm_max.tolist() == [1.06] * 5 + [1.03, 1.09, 1.09] + [1.03] * 6


def test_a_branch_goes_before_its_level_and_that_before_all():
    tables = [
        Rating(branch=1, rating_mva=300),
        Rating(branch=[2], rating_mva=0),
        Rating(base_kv=33, max_loading_percent=50),
    ]
    (grid,) = build_problem(two_levels(limits=Limits(max_loading_percent=90), ratings=tables)).grids
    assert grid.rating[0].tolist() == pytest.approx([2.7, np.inf] + [0.9] * 8 + [0.5] * 10)


@pytest.mark.parametrize("is_current", [False, True])
def test_an_overload_costs_its_price_and_is_bounded_closely(is_current):
    network = varplan.read_network(case9())
    tight = replace(network.branches[6], rating_from_mva=100, rating_to_mva=100, rating_is_current=is_current)
    network = replace(network, branches=(*network.branches[:6], tight, *network.branches[7:]))
    study = varplan.Study(network, forecast_of([1.0], hours=1.0), 80.0, limits=Limits(rating_violation_price=50))
    result = varplan.solve(study, jobs=1)
    sent_mva = np.hypot(result.p_mw["gen2"], result.q_mvar["gen2"]).item()
    allowed_mva = 100 * (result.vm_pu["2"].item() if is_current else 1)
    assert result.cost.rating_violation == pytest.approx(50 * (sent_mva - allowed_mva), rel=2e-2)
    assert result.gap < 5e-3
    assert varplan.compare(study, jobs=1).methods["socp"].cost <= result.cost.total * (1 + 1e-4)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"voltage_limits": [VoltageLimit(bus=15, vm_max_pu=1.1)]},
            'voltage_limit 1: bus: the network has no bus "15"',
        ),
        ({"voltage_limits": [VoltageLimit(base_kv=110, vm_max_pu=1.1)]}, "levels are 132, 33"),
        ({"voltage_limits": [VoltageLimit(bus=3)]}, "missing"),
        ({"voltage_limits": [VoltageLimit(bus=3, vm_max_pu=110)]}, "not in per unit"),
        ({"voltage_limits": [VoltageLimit(bus=3, vm_max_pu=0.9)]}, "voltage_limit 1: vm_max_pu: bus 3 would need"),
        ({"voltage_limits": [VoltageLimit(bus=3, vm_max_pu=1.1)] * 2}, "by voltage_limit 1 too"),
        ({"ratings": [Rating(branch=21, rating_mva=5)]}, "no branch in row 21"),
        ({"ratings": [Rating(element="line:1", base_kv=33, rating_mva=5)]}, "give only one"),
    ],
)
def test_bad_limits_are_named(tables, message):
    with pytest.raises(varplan.InputError, match=message):
        varplan.solve(two_levels(**tables))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"limits": Limits(max_loading_percent=0.8)}, "limits: max_loading_percent is in percent, so 0.8"),
        ({"ratings": [Rating(branch=1, max_loading_percent=0.9)]}, "rating 1: max_loading_percent"),
        ({"security": varplan.Security(branches=[1], max_loading_percent=1.2)}, "write 120"),
        ({"loads": [varplan.Load(bus=[4, 7], p_current_share=1)]}, "no load stands at bus 7,"),
    ],
)
def test_a_value_that_is_hardly_what_was_meant_gets_a_warning(tables, words):
    assert any(words in warning for warning in build_problem(two_levels(**tables)).warnings)


@pytest.mark.parametrize(("kind", "key"), [(varplan.Security, "branches"), (varplan.Load, "bus"), (Rating, "branch")])
def test_an_inline_table_is_not_taken_for_the_list_of_its_keys(kind, key):
    with pytest.raises(varplan.InputError, match=key):
        kind(**{key: {5: 0.4}})
