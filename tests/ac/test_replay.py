"""Replaying setpoints, against pandapower and PYPOWER."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from pypower.api import case9, case30, case39, case118, ppoption, runpf

from varplan import Forecast, Generator, Study, TapChanger
from varplan.ac.replay import Replay, replay_period
from varplan.ac.verify import check_period
from varplan.model.build import build_problem
from varplan.model.network import Branch, Bus, Load, Network, PiModel, Source
from varplan.model.problem import State

NO_POSITIONS = np.zeros(0, int)
QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)


def network_of(case):
    buses = [
        Bus(f"{b[0]:.0f}", shunt_mw=b[4], shunt_mvar=b[5], slack=b[1] == 3, va_degree=b[8], vm_min_pu=0.5, vm_max_pu=2)
        for b in case["bus"]
    ]
    branches = [
        Branch(f"branch:{k}", f"{b[0]:.0f}", f"{b[1]:.0f}", PiModel(b[2], b[3], 0, b[4] / 2, 0, b[4] / 2, b[8] or 1))
        for k, b in enumerate(case["branch"], 1)
    ]
    loads = [Load(f"load:{b[0]:.0f}", f"{b[0]:.0f}", b[2], b[3]) for b in case["bus"]]
    sources = [
        Source(f"gen{k}", f"{g[0]:.0f}", g[1], q_min_mvar=g[4], q_max_mvar=g[3], vm_pu=g[5])
        for k, g in enumerate(case["gen"], 1)
    ]
    return Network(case["baseMVA"], tuple(buses), tuple(branches), tuple(loads), tuple(sources))


def problem_of(network, load=1.0, **parts):
    forecast = Forecast((datetime(2026, 1, 1),), np.ones(1), {"load": np.array([load])})
    return build_problem(Study(network, forecast, loss_price=1.0, **parts))


def pypower_state(case):
    solved, converged = runpf(case, QUIET)
    assert converged
    bus, gen = solved["bus"], solved["gen"]
    return State(bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), (gen[:, 1] + 1j * gen[:, 2]) / case["baseMVA"])


def floats(case):
    return {key: value.astype(float) if isinstance(value, np.ndarray) else value for key, value in case.items()}


@pytest.mark.parametrize(("make", "load"), [(case30, 1.6), (case39, 1.12), (case118, 0.7), (case118, 1.3)])
def test_the_state_is_pypowers_and_every_generator_holds_its_voltage_or_is_at_the_right_limit(make, load):
    case = floats(make())
    at_slack = case["gen"][:, 0] == case["bus"][case["bus"][:, 1] == 3, 0]
    case["gen"][at_slack, 3:5] = 9999, -9999
    network, plan = network_of(case), pypower_state(case)
    actual = problem_of(network, load)
    state = Replay(problem_of(network), actual, 0, NO_POSITIONS, plan).run(actual)

    sources, q = actual.sources, state.power.imag
    drift = (np.abs(state.voltage) - np.abs(plan.voltage))[sources.bus]
    sagging, rising = drift < -1e-9, drift > 1e-9
    assert (sagging | rising).any()
    assert q[sagging] == pytest.approx(sources.q_max[0, sagging])
    assert q[rising] == pytest.approx(sources.q_min[0, rising])
    assert check_period(actual, 0, NO_POSITIONS, state).passed

    case["bus"][:, 2:4] *= load
    case["gen"][:, 1] *= load
    case["gen"][:, 2] = np.where(sagging, case["gen"][:, 3], case["gen"][:, 4])
    case["bus"][sources.bus[sagging | rising], 1] = 1
    expected = pypower_state(case)
    assert state.voltage == pytest.approx(expected.voltage, abs=1e-8)
    assert state.power == pytest.approx(expected.power, abs=1e-7)


def test_q_limits_act_as_in_pandapower():
    pandapower = pytest.importorskip("pandapower")
    from pandapower.networks import case30 as pandapower_case30

    net = pandapower_case30()
    net.load["scaling"] = net.gen["scaling"] = 1.6
    pandapower.runpp(net, enforce_q_lims=True, tolerance_mva=1e-9, numba=False)
    assert np.isclose(net.res_gen.q_mvar, net.gen.max_q_mvar).any()
    case = floats(case30())
    case["gen"][0, 3:5] = 9999, -9999
    state = replay_period(problem_of(network_of(case), 1.6), 0, NO_POSITIONS, pypower_state(case))
    assert np.abs(state.voltage) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)


def feeder(*sources):
    buses = Bus("1", slack=True), Bus("2"), Bus("3")
    lines = Branch("branch:1", "1", "2", PiModel(0.01, 0.1)), Branch("branch:2", "2", "3", PiModel(0.01, 0.1))
    return Network(100.0, buses, lines, (Load("load:3", "3", 50, 30),), sources)


def flat(count):
    return State(np.ones(3, complex), np.zeros(count, complex))


SLACK = Source("slack", "1", vm_pu=1.0)


def test_sources_on_one_bus_reach_their_limits_together_and_others_hold_their_q():
    small, large = (Source(f"g{q}", "3", q_min_mvar=-q, q_max_mvar=q, vm_pu=1.0) for q in (10, 30))
    network = feeder(SLACK, small, large, Source("dg", "3", q_min_mvar=-9, q_max_mvar=9))
    plan = State(np.ones(3, complex), np.array([0, 0, 0, 0.02j]))
    within, beyond = (replay_period(problem_of(network, load), 0, NO_POSITIONS, plan) for load in (1, 2))
    assert abs(within.voltage[2]) == pytest.approx(1)
    assert within.power[2].imag == pytest.approx(3 * within.power[1].imag)
    assert abs(beyond.voltage[2]) < 0.99
    assert beyond.power[1:] == pytest.approx([0.1j, 0.3j, 0.02j])


def test_a_saturated_svc_is_a_susceptance():
    svc = Source("svc", "3", kind="svc", q_min_mvar=-9, q_max_mvar=9, q_limits_are_susceptances=True, vm_pu=1.0)
    state = replay_period(problem_of(feeder(SLACK, svc)), 0, NO_POSITIONS, flat(2))
    assert state.power[1].imag == pytest.approx(0.09 * abs(state.voltage[2]) ** 2, abs=1e-7)


def test_a_slack_gives_up_its_voltage_only_if_another_source_holds_one():
    weak = replace(SLACK, q_min_mvar=-1, q_max_mvar=1)
    alone = replay_period(problem_of(feeder(weak)), 0, NO_POSITIONS, flat(1))
    assert abs(alone.voltage[0]) == pytest.approx(1)
    assert alone.power[0].imag > 0.3
    helped = replay_period(problem_of(feeder(weak, Source("g", "3", vm_pu=1.0))), 0, NO_POSITIONS, flat(2))
    assert helped.power[0].imag == pytest.approx(-0.01)
    assert abs(helped.voltage[0]) > 1


def test_a_source_at_a_bus_that_a_tap_sets_holds_that_voltage():
    infeed = Generator(name="infeed", bus="3", p_max_mw=1, q_min_mvar=-99, q_max_mvar=99)
    tap = TapChanger(name="tap", bus="3", step_pu=0.01, max_position=2)
    problem = problem_of(feeder(SLACK), generators=[infeed], tap_changers=[tap])
    state = replay_period(problem, 0, np.array([2]), State(np.array([1, 1, 1.02], complex), np.zeros(2, complex)))
    assert check_period(problem, 0, np.array([2]), state).passed


def test_a_load_past_the_nose_has_no_state():
    case = floats(case9())
    assert replay_period(problem_of(network_of(case), 6), 0, NO_POSITIONS, pypower_state(case)) is None
