"""Each cause is named, its amount agrees with PYPOWER, and taking the advice gives a schedule."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.diagnosis import STEP_PU, advised, feeder, plan, power_flow, rated, tap, ways, with_branch

import varplan
from varplan import Capacitor, Generator, Hold, Limits, Outage
from varplan.diagnosis import diagnose, overlooked_schedule, plain_causes
from varplan.examples import write_example
from varplan.model.build import build_problem
from varplan.model.network import Bus, Load, ShuntTable
from varplan.parallel.executor import Clock, Executor, Stopped

POSITIONS = range(-4, 5)
# Sun at noon wants the tap up, and the evening's load wants it down.
SWING = {"load": [1, 0.4, 1, 1.9, 1], "pv": [0, 0.85, 0, 0, 0]}


def causes(study, proved=True):
    result = plan(study)
    assert result.cost is None
    assert result.status == "infeasible" or not proved
    return result.diagnosis


def named(findings):
    return [(finding.kind, finding.element, finding.periods) for finding in findings]


def assert_cured(study, findings):
    for way in ways(findings):
        assert plan(advised(study, way)).status in ("optimal", "feasible"), way


def feasible_positions(load, pv):
    voltages = {position: power_flow(load, pv, 1 + STEP_PU * position)[0] for position in POSITIONS}
    return [position for position, vm in voltages.items() if vm.min() >= 0.95 and vm.max() <= 1.05]


def test_an_overload_in_one_hour():
    study = rated(feeder([0.8, 0.8, 1.2, 0.8]), "branch:2", 2.8)
    rating, power = findings = causes(study)
    assert named(findings) == [("rating", "branch:2", (2,)), ("active_missing", "4", (2,))]
    needed = 100 * (power_flow(1.2)[1][1] / 2.8 - 1)
    assert needed < rating.amount < 1.02 * needed
    assert (rating.unit, power.unit) == ("%", "MW")
    assert power_flow(1.2, added_at_end=power.amount)[1][1] < 2.8
    assert power_flow(1.2, added_at_end=0.98 * power.amount)[1][1] > 2.8
    assert_cured(study, findings)


def test_a_current_rating_is_not_given_in_mva():
    study = with_branch(rated(feeder([0.8, 1.2]), "branch:2", 2.8), "branch:2", rating_is_current=True)
    rating = causes(study)[0]
    vm, mva = power_flow(1.2)
    assert rating.amount == pytest.approx(100 * (mva[1] / vm[0] / 2.8 - 1), rel=0.02)
    assert "current rating" in rating.message and "MVA" not in rating.message


def test_the_parts_of_a_second_cure_are_numbered():
    findings = causes(feeder([0.5, 2.2], pv=[0.9, 0]))
    openings = [finding.message.split(", up to")[0] for finding in findings if finding.message.startswith("or, ")]
    assert openings == [f"or, with the limits as they are (part {k} of 2)" for k in (1, 2)]


def test_an_overvoltage_from_pv():
    study = feeder([0.5] * 5, pv=[0, 0.8, 0.9, 0.3, 0])
    voltage, power = findings = causes(study)
    assert named(findings) == [("vm_max", "4", (1, 2)), ("reactive_excess", "4", (1, 2))]
    assert 0 < voltage.amount - (power_flow(0.5, 0.9)[0].max() - 1.05) < 2e-4
    assert power_flow(0.5, 0.9, added_at_end=-1j * power.amount)[0].max() < 1.05
    assert power_flow(0.5, 0.9, added_at_end=-0.98j * power.amount)[0].max() > 1.05
    assert "solar" in power.message and power.message.startswith("or, ")
    assert_cured(study, findings)


def test_an_undervoltage_is_measured_with_the_tap_at_its_best_and_names_neighbours_once():
    study = feeder([1, 4.4, 1], tap_changers=tap())
    findings = causes(study)
    assert named(findings) == [("vm_min", "4", (1,)), ("reactive_missing", "4", (1,))]
    vm = power_flow(4.4, ratio=1 - 4 * STEP_PU)[0]
    assert vm[1] < 0.95 and "at bus 3" in findings[0].message
    assert findings[0].amount == pytest.approx(0.95 - vm[2], abs=3e-4)
    assert_cured(study, findings)


def test_an_angle_limit():
    study = with_branch(feeder([0.5, 1.2]), "branch:1", angle_max_degree=1.0)
    findings = causes(study, proved=False)
    assert named(findings)[0] == ("angle", "branch:1", (1,))
    assert findings[0].amount == pytest.approx(np.degrees(0.04 * 0.54) - 1, abs=0.04)  # x P
    assert_cured(study, findings)


def test_a_load_that_no_voltage_can_carry_is_missing_power():
    study = feeder([1, 15, 1])
    findings = causes(study)
    assert {f.kind for f in findings} <= {"active_missing", "reactive_missing"}
    assert {f.periods for f in findings} == {(1,)}
    assert_cured(study, findings)


def test_an_island_without_a_source():
    study = feeder([1, 0.5])
    buses, loads = (*study.network.buses, Bus("9"), Bus("empty")), (*study.network.loads, Load("load:9", "9", 0.7, 0.1))
    (finding,) = causes(replace(study, network=replace(study.network, buses=buses, loads=loads)))
    assert named([finding]) == [("island", "9", (0, 1))]
    assert (finding.amount, finding.unit) == (0.7, "MW")


def test_an_outage_that_makes_an_island_and_an_overload_at_another_time():
    study = rated(feeder([0.8, 0.8, 0.6, 1.2], outages=[Outage(branch=2, periods=(1, 2))]), "branch:2", 2.8)
    findings = causes(study)
    assert named(findings)[:2] == [("island", "4", (1, 2)), ("rating", "branch:2", (3,))]
    assert findings[0].amount == pytest.approx(0.8 * 2.5)
    assert "buses 4 and 3" in findings[0].message and "keep branch:2 in service" in findings[0].message
    assert_cured(replace(study, outages=()), findings[1:])


def test_an_island_whose_source_is_too_small():
    backup = Generator(name="backup", bus=4, p_min_mw=0, p_max_mw=1, q_min_mvar=-1, q_max_mvar=1)
    study = feeder([1, 1, 1], generators=[backup], outages=[Outage(branch=3, periods=(1,))])
    findings = causes(study)
    assert named(findings) == [("active_missing", "4", (1,))]
    assert findings[0].amount == pytest.approx(0.5, rel=0.01)
    assert_cured(study, findings)


def test_a_day_that_only_max_steps_makes_infeasible():
    paths = np.array(list(product(*map(feasible_positions, SWING["load"], SWING["pv"]))))
    fewest = np.abs(np.diff(paths, prepend=0)).sum(axis=1).min()
    assert fewest > 3
    study = feeder(**SWING, tap_changers=tap(max_steps=2))
    (finding,) = causes(study)
    assert (finding.kind, finding.element, finding.amount) == ("max_steps", "oltc", fewest - 2)
    assert finding.periods and set(finding.periods) <= {1, 3}
    assert f"to {fewest}" in finding.message
    assert_cured(study, [finding])


def test_a_limit_on_steps_in_one_period():
    sun, peak = feasible_positions(0.4, 0.85), feasible_positions(1.9, 0)
    study = feeder([0.4, 1.9], [0.85, 0], tap_changers=tap(max_steps_per_period=2))
    (finding,) = causes(study)
    assert (finding.kind, finding.amount) == ("max_steps_per_period", min(sun) - max(peak) - 2)
    assert_cured(study, [finding])


@pytest.mark.parametrize(
    ("rules", "holds", "kind"),
    [
        ({}, [Hold(device="oltc", position=0, periods=(0, 1))], "hold"),
        ({}, [Hold(device="oltc", periods=(0, 1, 2))], "hold"),
        ({"final_position": 0}, [], "final_position"),
    ],
)
def test_a_rule_that_keeps_the_tap_from_where_the_grid_needs_it(rules, holds, kind):
    load = [1, 1.9, 1] if holds else [1, 1.9]
    study = feeder(load, tap_changers=tap(**rules), holds=holds)
    findings = causes(study)
    assert named(findings) == [(kind, "oltc", (1,))]
    assert findings[0].amount == -max(feasible_positions(1.9, 0))
    assert "voltage at bus 4 up" in findings[0].message
    assert_cured(study, findings)


@pytest.mark.parametrize(
    ("rules", "holds", "expected", "amount"),
    [
        ({"final_position": -3, "max_steps": 1}, [], ("max_steps", "oltc", (2,)), 2),
        ({"max_steps_per_period": 1}, [(-3, (1,))], ("max_steps_per_period", "oltc", (1,)), 1),
        ({"final_position": -2}, [(None, (0, 1, 2))], ("final_position", "oltc", (2,)), 2),
        ({}, [(-1, (0, 1)), (-2, (1, 2))], ("hold", "oltc", (1,)), None),
    ],
)
def test_rules_that_contradict_each_other(rules, holds, expected, amount):
    holds = [Hold(device="oltc", position=position, periods=periods) for position, periods in holds]
    study = feeder([1, 1, 1], tap_changers=tap(**rules), holds=holds)
    findings = causes(study)
    assert findings == plain_causes(build_problem(study))
    assert (named(findings), findings[0].amount) == ([expected], amount)
    assert_cured(study, findings)


def test_plain_causes_appear_exactly_when_enumeration_finds_no_path():
    random, outcomes = np.random.default_rng(0), set()
    paths = np.array(list(product(range(4), repeat=4)))
    for _ in range(150):
        keys = ("initial_position", "final_position", "max_steps", "max_steps_per_period")
        rules = {key: int(random.integers(4)) for key in keys if random.random() < 0.6}
        holds = [
            Hold(device="bank", position=[0, 1, 2, 3, None][random.integers(5)], periods=(int(random.integers(4)),))
            for _ in range(random.integers(3))
        ]
        moves = np.abs(np.diff(paths, prepend=rules.get("initial_position", paths[:, :1])))
        kept = (moves.sum(axis=1) <= rules.get("max_steps", 99)) & (moves.max(axis=1) <= rules.get(keys[3], 99))
        kept &= paths[:, -1] == rules.get("final_position", paths[:, -1])
        for hold in holds:
            (t,) = hold.periods
            kept &= moves[:, t] == 0 if hold.position is None else paths[:, t] == hold.position
        bank = Capacitor(name="bank", bus=4, step_mvar=0.1, max_position=3, **rules)
        findings = plain_causes(build_problem(feeder([1] * 4, capacitors=[bank], holds=holds)))
        assert bool(findings) != kept.any(), (rules, holds)
        assert all(finding.periods for finding in findings)
        outcomes |= {finding.kind for finding in findings}
    assert outcomes == {"max_steps", "max_steps_per_period", "hold", "final_position"}


def test_a_source_whose_limits_cross():
    problem = build_problem(feeder([1, 1], pv=[0.1, 0.1]))
    problem.sources.q_min[1, 1] = 0.05
    (finding,) = plain_causes(problem)
    assert named([finding]) == [("source_limits", "solar", (1,))]
    assert finding.amount == pytest.approx(0.5, rel=0.01)
    assert diagnose(Executor(problem, Clock()), set()) == ()


def test_a_period_that_is_feasible_only_between_positions():
    study = feeder([0.5, 2.2], tap_changers=tap(step_pu=0.09, min_position=-1, max_position=1))
    low, between, high = (power_flow(2.2, ratio=ratio)[0] for ratio in (1, 0.955, 0.91))
    assert low.min() < 0.95 <= between.min() and between.max() <= 1.05 < high.max()
    findings = causes(study, proved=False)
    assert named(findings)[-1] == ("step_size", "oltc", (1,))
    assert {finding.periods for finding in findings} == {(1,)}
    assert_cured(study, findings)


def test_amounts_allow_for_the_steps_that_are_left():
    study = feeder([1, 3.6], tap_changers=tap(max_steps=1))
    findings = causes(study)
    assert findings[0].amount == pytest.approx(0.95 - power_flow(3.6, ratio=1 - STEP_PU)[0].min(), abs=5e-4)
    assert_cured(study, findings)


def test_a_healthy_day_is_not_blamed():
    problem = build_problem(feeder(**SWING, tap_changers=tap(max_steps=9)))
    assert plain_causes(problem) == ()
    assert named(diagnose(Executor(problem, Clock()), set())) == [("not_found", "", ())]


def test_a_schedule_that_the_diagnosis_comes_upon_is_verified():
    def overlooked(max_steps):
        return overlooked_schedule(
            Executor(build_problem(feeder(**SWING, tap_changers=tap(max_steps=max_steps))), Clock())
        )

    path = overlooked(max_steps=6).schedule.positions[:, 0] + POSITIONS[0]
    assert all(position in feasible_positions(*period) for position, *period in zip(path, *SWING.values(), strict=True))
    assert np.abs(np.diff(path, prepend=0)).sum() == 6
    assert overlooked(max_steps=5) is None


def test_the_diagnosis_stops_with_the_clock():
    clock = Clock()
    clock.interrupted = True
    with pytest.raises(Stopped):
        diagnose(Executor(build_problem(feeder([3])), clock), set())


def test_a_meshed_grid_with_several_devices_gets_the_same_advice_from_any_number_of_jobs(tmp_path):
    write_example("case14", tmp_path)
    study = varplan.read_study(tmp_path / "study.toml")
    forecast = replace(study.forecast.part(0, 4), columns={"load": np.array([0.9, 1.6, 1.5, 1.0])})
    study = replace(study, forecast=forecast)
    findings = causes(study)
    assert {t for finding in findings for t in finding.periods} == {1, 2}
    assert findings[0].kind == "reactive_missing"
    assert varplan.solve(study, jobs=2).diagnosis == findings
    assert_cured(study, findings)


@pytest.mark.parametrize("rule", [{"max_steps": 1}, {"max_steps_per_period": 1}])
def test_only_the_device_that_must_move_further_is_named(tmp_path, rule):
    study = varplan.read_study(write_example("case9", tmp_path))
    study = replace(
        study,
        forecast=replace(study.forecast.part(0, 3), columns={"load": np.array([0.6, 1.6, 0.6])}),
        limits=Limits(vm_min_pu=0.99, vm_max_pu=1.06),
        capacitors=[bank.model_copy(update=rule) for bank in study.capacitors],
    )
    findings = causes(study)
    assert named(findings) == [(*rule, "cb9", (1,))]
    assert_cured(study, findings)


def soft(margin=0.0):
    return Limits(vm_min_pu=0.95, vm_max_pu=1.05, vm_margin_pu=margin, vm_violation_price=1e4)


def test_soft_limits_give_the_least_bad_plan_and_list_its_violations():
    result = plan(feeder([1, 4.4, 3.3, 1], tap_changers=tap(), limits=soft()))
    assert (result.status, result.diagnosis) == ("violated", ())
    assert named(result.violations) == [("vm_min", "4", (1, 2)), ("vm_min", "3", (1,))]
    below = [np.maximum(0.95 - power_flow(load, ratio=1 - 4 * STEP_PU)[0], 0) for load in (4.4, 3.3)]
    assert [finding.amount for finding in result.violations] == pytest.approx(below[0][:0:-1], abs=1e-6)
    assert result.cost.voltage_violation == pytest.approx(1e4 * np.sum(below), rel=1e-4)


def test_soft_limits_that_only_bind_are_not_violated():
    svg = varplan.Svg(name="svg", bus=4, q_min_mvar=-5, q_max_mvar=5)
    result = plan(feeder([0.5], pv=[0.9], svgs=[svg], limits=soft()))
    assert result.tables["vm_pu"]["4"][0] == pytest.approx(1.05, abs=1e-6)
    assert result.status in ("optimal", "feasible") and result.violations == ()


def test_a_soft_margin_is_told_apart_from_the_limit():
    inside, beyond = power_flow(1.3)[0][-1], power_flow(1.6)[0][-1]
    assert beyond < 0.95 < inside < 0.96
    result = plan(feeder([0.5, 1.3, 1.6], limits=soft(margin=0.01)))
    assert result.status == "violated"
    assert named(result.violations) == [("vm_min", "4", (2,)), ("vm_margin", "4", (1,))]
    assert [f.amount for f in result.violations] == pytest.approx([0.95 - beyond, 0.96 - inside], abs=1e-6)
    assert all("its limit of 0.95" in finding.message for finding in result.violations)


def test_a_hard_margin_is_named_where_it_is_the_cause():
    study = feeder([0.5, 1.3], limits=Limits(vm_min_pu=0.95, vm_max_pu=1.05, vm_margin_pu=0.01))
    voltage = causes(study)[0]
    assert "lower vm_margin_pu" in voltage.message
    assert plan(replace(study, limits=study.limits.model_copy(update={"vm_margin_pu": 0.01 - voltage.amount}))).cost


def test_power_is_never_advised_at_a_bus_that_is_not_the_users():
    study = rated(feeder([0.8, 1.2]), "branch:2", 2.8)
    buses = tuple(replace(bus, internal=bus.id == "4") for bus in study.network.buses)
    findings = causes(replace(study, network=replace(study.network, buses=buses)))
    assert named(findings) == [("rating", "branch:2", (1,)), ("active_missing", "3", (1,))]


def test_soft_limits_do_not_hide_an_overload_or_a_collapse():
    study = rated(feeder([0.5, 2, 0.5], limits=soft()), "branch:2", 2.8)
    assert named(causes(study))[0] == ("rating", "branch:2", (1,))
    findings = causes(feeder([1, 7], limits=soft()))
    assert {(f.kind.partition("_")[2], f.periods) for f in findings} == {("missing", (1,))}


def with_placeholder(kind):
    study = rated(feeder([1.0]), "branch:3", 5)
    network = study.network
    if kind == "ratio":
        twin = replace(network.branches[0], id="trafo:x", pi=network.branches[0].pi._replace(ratio=9.99))
        network = replace(network, branches=(*network.branches, twin))
    elif kind == "converter":
        network = replace(network, loads=(*network.loads, Load("hvdc:x", "4", 150, 50, follows_load=False)))
    else:
        network = replace(network, shunt_tables=(ShuntTable("shunt:x", "3", 0, 1, (0, 9999), (0, 9999)),))
    return replace(study, network=network)


@pytest.mark.parametrize(("kind", "element"), [("ratio", "trafo:x"), ("converter", "hvdc:x"), ("shunt", "shunt:x")])
def test_a_value_that_no_grid_has_is_named_first(kind, element):
    study = with_placeholder(kind)
    first, *others = causes(study, proved=False)
    assert (first.kind, first.element) == ("suspect_data", element) and others
    assert first.message in varplan.inspect(study.network)["warnings"]
    assert first.message in varplan.first_study(study.network, study.forecast).forecast.warnings


def test_a_huge_shunt_that_the_plan_can_switch_off_is_no_cause():
    study = replace(with_placeholder("shunt"), capacitors=[Capacitor(name="cb", element="shunt:x")])
    assert "suspect_data" not in {finding.kind for finding in causes(rated(study, "branch:2", 2), proved=False)}
