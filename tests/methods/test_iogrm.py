"""The paper's method from end to end, against enumeration by power flows."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.compare import FEEDERS, TABLE_TAP, bank, enumerated_optimum, example, feeder, period_cost
from support.settings import use_settings

import varplan
from varplan import Limits, TapChanger
from varplan.methods.iogrm import candidates
from varplan.methods.iogrm.method import iogrm
from varplan.methods.run import Run
from varplan.model.build import build_problem
from varplan.model.network import Branch, Bus, Load, PiModel, Source
from varplan.parallel.executor import Clock, Executor, Stopped

PAPER_RANK_GAP = 5.91e-5


def planned(study, samples=None, small_resistance=False, seed=0):
    run = Run(Executor(build_problem(study), Clock()), seed, target_gap=0.0)
    iogrm(run, samples, small_resistance)
    run.proof.update_if_stale()
    return run


@pytest.mark.parametrize("name", FEEDERS)
def test_it_finds_the_enumerated_optimum(name):
    run = planned(FEEDERS[name])
    optimum = enumerated_optimum(run.problem)
    assert run.proof.bound <= optimum
    assert run.cost == pytest.approx(optimum, rel=1e-4)
    assert run.rank_gap <= PAPER_RANK_GAP


def test_case9_comes_close_to_its_exact_optimum_and_solves_nothing_twice(monkeypatch):
    solved, restore_rank = Counter(), candidates.restore_rank

    def counted(workspace, setting):
        solved[setting.period, *setting.positions] += 1
        return restore_rank(workspace, setting)

    monkeypatch.setattr(candidates, "restore_rank", counted)
    monkeypatch.setattr("varplan.ac.optimiser.LocalSolver", lambda *_: pytest.fail("the method must use no NLP solver"))
    run = planned(example("case9"))
    assert run.proof.bound < 9318.35 < run.cost + 0.005 < 9318.35 * 1.0005
    assert run.rank_gap <= PAPER_RANK_GAP
    assert set(solved.values()) == {1}


def test_ratio_taps_on_a_mesh():
    run = planned(example("case14", 10, 14))
    assert run.proof.bound <= run.cost <= 1.002 * run.proof.bound
    assert run.rank_gap <= PAPER_RANK_GAP


def test_the_small_resistance_changes_neither_cost_nor_bound():
    study = example("case9", 10, 13)
    plain, altered = planned(study), planned(study, small_resistance=True)
    assert altered.cost == pytest.approx(plain.cost, rel=1e-4)
    assert altered.cost != plain.cost
    assert 0.98 * plain.cost < altered.proof.bound <= plain.cost


def test_a_seed_gives_one_schedule_for_any_jobs():
    study = example("case9", 6, 12)
    one, two = (varplan.solve(study, method="iogrm", seed=3, samples=20, jobs=jobs) for jobs in (1, 2))
    assert one.positions.equals(two.positions)
    assert (one.cost, one.lower_bound, one.rank_gap) == (two.cost, two.lower_bound, two.rank_gap)


@pytest.mark.parametrize("seed", range(4))
def test_one_sample_is_enough_where_rounding_is_infeasible(seed):
    banks = [bank(cost_per_step=50), bank("other", 3, cost_per_step=40)]
    run = planned(feeder(capacitors=banks, limits=Limits(vm_min_pu=0.94)), samples=1, seed=seed)
    assert run.proof.bound <= enumerated_optimum(run.problem) <= run.cost * (1 + 1e-6) < np.inf


def test_reverse_flow_against_the_upper_voltage_limit():
    """The relaxation keeps the limit with losses that do not exist, at tap positions where no state does."""
    tap = TapChanger(name="tap", branch=2, step_pu=0.015, max_position=4, initial_position=0, cost_per_step=20)
    run = planned(feeder((-1.0, -0.8, 0.1), tap_changers=[tap], limits=Limits(vm_max_pu=1.04)))
    assert run.proof.bound <= run.cost == pytest.approx(enumerated_optimum(run.problem), rel=1e-4)
    assert run.proof.bound < 0.9 * run.cost


def test_zero_and_negative_prices():
    study = feeder(tap_changers=[TABLE_TAP], capacitors=[bank()])
    columns = {**study.forecast.columns, "loss_price": np.array([-20.0, 80.0, 0.0])}
    run = planned(replace(study, forecast=replace(study.forecast, columns=columns)))
    optimum = enumerated_optimum(run.problem)
    assert run.proof.bound <= optimum <= run.cost * (1 + 1e-6) <= 1.1 * optimum


def test_an_infeasible_period_is_proved():
    run = planned(feeder((0.4, 3.0, 0.4), capacitors=[bank()]))
    assert (run.cost, run.proof.is_infeasible, run.proof.infeasible_periods) == (None, True, {1})


def test_a_day_that_only_the_switching_limit_spoils_is_proved_infeasible():
    limits = Limits(vm_min_pu=0.94)
    free, bound = (
        feeder((0.1, 1.0, 0.1), capacitors=[bank(max_steps=steps, final_position=0)], limits=limits) for steps in (4, 1)
    )
    assert planned(free).cost == pytest.approx(enumerated_optimum(build_problem(free)), rel=1e-4)
    run = planned(bound)
    assert enumerated_optimum(run.problem) == np.inf
    assert run.proof.is_infeasible
    assert not run.proof.infeasible_periods


def test_no_devices_and_three_islands():
    study = feeder()
    network = replace(
        study.network,
        buses=(*study.network.buses, Bus("a", slack=True), Bus("b"), Bus("dead")),
        branches=(*study.network.branches, Branch("branch:4", "a", "b", PiModel(0.02, 0.05))),
        loads=(*study.network.loads, Load("load:b", "b", 1.0, 0.0)),
        sources=(*study.network.sources, Source("second", "a", kind="grid", vm_pu=1.0, fixed_voltage=True)),
    )
    run = planned(replace(study, network=network))
    second_island = 80 * 10 * 0.02 * sum((0.1 * load) ** 2 for load in (0.4, 1.0, 0.7))
    first_island = sum(period_cost(build_problem(study), t, np.zeros(0, int)) for t in range(3))
    assert run.cost - first_island == pytest.approx(second_island, rel=0.01)
    assert run.proof.bound == pytest.approx(run.cost, rel=1e-4)


def test_a_day_too_large_for_one_program_is_planned_and_bounded(monkeypatch):
    use_settings(monkeypatch, "iogrm", day_entries=1)
    run = planned(feeder((0.9, 1.0, 0.8), tap_changers=[TABLE_TAP], capacitors=[bank(max_steps_per_period=1)]))
    optimum = enumerated_optimum(run.problem)
    assert 0.8 * optimum < run.proof.bound <= optimum <= run.cost * (1 + 1e-6) < 1.01 * optimum


def test_an_interrupt_keeps_the_first_schedule():
    clock = Clock()

    def interrupt(step):
        clock.interrupted = step.cost is not None

    run = Run(Executor(build_problem(example("case9", 10, 13)), clock), progress=interrupt)
    with pytest.raises(Stopped):
        iogrm(run, None, False)
    assert run.lower_bound < run.cost
    assert run.rank_gap <= PAPER_RANK_GAP
