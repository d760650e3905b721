"""Commitment, islands and capabilities."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case9, ppoption, runpf
from support import TESTS
from support.operations import forecast_of

import varplan
from varplan.model.build import build_problem
from varplan.model.capability import reactive_box
from varplan.model.network import Source

CASES = TESTS / "validation"


def nine_buses(stopped_row=None, **columns):
    case = case9()
    if stopped_row is not None:
        case["gen"][stopped_row, 7] = 0
    return varplan.Study(varplan.read_network(case), forecast_of([0.8, 0.8], **columns), 80.0)


def test_q_that_only_a_susceptance_limits_is_bounded():
    study = varplan.read_study(CASES / "unbounded-q" / "study.toml")
    svc = Source("svc", "3", kind="svc", q_min_mvar=-5, q_max_mvar=5, q_limits_are_susceptances=True)
    network = replace(study.network, sources=(*study.network.sources, svc))
    result = varplan.solve(replace(study, network=network, generators=()), jobs=1)
    assert result.gap < 1e-5 and result.q_mvar["svc"].tolist() == pytest.approx(5 * result.vm_pu["3"].to_numpy() ** 2)


@pytest.mark.parametrize("method", ["auto", "iogrm"])
@pytest.mark.parametrize("stopped_row", [None, 2])
def test_a_stopped_generator_is_as_if_absent_and_a_started_one_as_if_in_service(stopped_row, method):
    result = varplan.solve(nine_buses(stopped_row, **{"gen_on:gen3": [0, 1]}), method=method, jobs=1)
    without, running = (varplan.solve(nine_buses(row), jobs=1).periods["cost"].iloc[0] for row in (2, None))
    assert result.periods["cost"].tolist() == pytest.approx([without, running], rel=1e-4)
    assert (result.p_mw["gen3"].iloc[0], result.q_mvar["gen3"].iloc[0]) == (0, 0)
    assert result.status == "optimal" or method == "iogrm"  # whose relaxation lacks the junctions


def test_zero_power_alone_stops_nothing():
    assert abs(varplan.solve(nine_buses(**{"gen_p_mw:gen3": [0, 0]}), jobs=1).q_mvar["gen3"]).min() > 1


def test_another_generator_balances_while_the_slack_is_stopped():
    study = nine_buses(**{"gen_on:gen1": [0, 1]})
    result = varplan.solve(study, jobs=1)
    assert (result.p_mw["gen1"].iloc[0], result.q_mvar["gen1"].iloc[0]) == (0, 0)
    assert result.p_mw["gen3"].iloc[0] > 100 and result.p_mw["gen3"].iloc[1] == pytest.approx(68)
    assert any("gen3 balances the network" in warning for warning in result.warnings)
    assert varplan.check(study, result, samples=0).runs_held == 1


@pytest.mark.parametrize(("planned_row", "is_on"), [(None, 0), (2, 1)])
def test_check_follows_another_commitment_as_pypower_does(planned_row, is_on):
    study = nine_buses(planned_row)
    result = varplan.solve(study, jobs=1)
    checked = varplan.check(study, result, forecast=forecast_of([0.8, 0.8], **{"gen_on:gen3": [is_on] * 2}))
    case = case9()
    case["bus"], case["gen"] = case["bus"].astype(float), case["gen"].astype(float)
    case["bus"][:, 2:4] *= 0.8
    case["gen"][:, 1] *= 0.8
    case["gen"][:, 5], case["gen"][2, 7] = result.vm_pu[["1", "2", "3"]].iloc[0], is_on
    branch = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"]
    assert checked.costs[0] == pytest.approx((branch[:, 13] + branch[:, 15]).sum() * 80 * 12, rel=1e-6)


def test_replan_follows_another_commitment():
    study = nine_buses()
    update = forecast_of([0.8, 0.8], **{"gen_on:gen3": [1, 0]})
    rest = varplan.replan(study, varplan.solve(study, jobs=1), 1, forecast=update, jobs=1)
    assert rest.p_mw["gen3"].tolist() == rest.q_mvar["gen3"].tolist() == [0]


def test_a_stopped_external_grid_holds_neither_voltage_nor_angle():
    study = nine_buses(**{"gen_on:gen3": [0, 1]})
    first, second, third = study.network.sources
    buses = tuple(replace(bus, slack=bus.id in "13") for bus in study.network.buses)
    sources = first, second, replace(third, kind="grid", fixed_voltage=True)
    problem = build_problem(replace(study, network=replace(study.network, buses=buses, sources=sources)))
    assert [problem.grid(t).references.tolist() for t in (0, 1)] == [[0], [0, 2]]
    assert [problem.grid(t).vm_max[2] for t in (0, 1)] == [1.1, third.vm_pu]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"gen_on:gen2": [1, 0.5]}, "must be 1 or 0"),
        ({"gen_on:gen4": [1, 1]}, 'no generator "gen4"'),
        ({"gen_p_mw:gen3": [5, 5]}, "gen_on:gen3 starts it"),
    ],
)
def test_bad_commitment_is_refused(columns, message):
    with pytest.raises(varplan.InputError, match=message):
        varplan.solve(nine_buses(2, **columns))


def test_the_first_start_follows_a_phase_shift():
    from varplan.ac.circuit import circuit_at
    from varplan.ac.powerflow import starting_voltages

    case = case9()
    case["branch"][0, [3, 8, 9]] = 1e-4, 1, 20
    grid = build_problem(varplan.Study(varplan.read_network(case), forecast_of([1]), 80.0)).grids[0]
    first = starting_voltages(circuit_at(grid, np.zeros(0, int)), np.zeros(9, complex))[0]
    assert np.degrees(np.angle(first[3] / first[0])) == pytest.approx(-20)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mva", [1e200, np.finfo(float).max])
def test_a_huge_rating_is_none(mva):
    study = nine_buses()
    rated = replace(study.network, sources=tuple(replace(unit, s_max_mva=mva) for unit in study.network.sources))
    added = varplan.Generator(name="dg", bus=5, p_max_mw=1, s_max_mva=mva)
    assert np.isinf(build_problem(replace(study, network=rated, generators=[added])).sources.s_max).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("mva", "mvar"), [(np.inf, 5), (10, 0)])
def test_a_huge_p_does_not_overflow(mva, mvar):
    unit, p = Source("g", "1", q_max_mvar=5, s_max_mva=mva, min_power_factor=0.5), np.array([np.finfo(float).max])
    assert reactive_box(unit, p, p)[1] == mvar
