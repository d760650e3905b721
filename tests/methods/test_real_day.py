"""Outages, holds, step limits and final positions, against every schedule of a tiny grid run in PYPOWER."""

import warnings
from dataclasses import dataclass, field, replace
from datetime import time, timedelta
from functools import cache
from itertools import product

import numpy as np
import pytest
from pypower.ppoption import ppoption
from pypower.runpf import runpf
from support.operations import START, forecast_of

import varplan
from varplan import Capacitor, Generator, Hold, Outage, Study, Svg, TapChanger

LOAD, HOURS, PRICE = (0.4, 1.0, 1.15, 0.5), 6.0, 50.0
VM_MIN, VM_MAX, TAP_STEP, BANK_MVAR, DG_MW = 0.95, 1.05, 0.02, 14.0, 15.0
TAP = TapChanger(
    name="tap", branch=1, step_pu=TAP_STEP, min_position=-2, max_position=1, initial_position=1, cost_per_step=3
)
BANK = Capacitor(name="bank", bus="4", step_mvar=BANK_MVAR, max_position=3, initial_position=0, cost_per_step=2)
STATES = np.array(list(product(range(-2, 2), range(4))))
PATHS = np.array(list(product(range(len(STATES)), repeat=len(LOAD))))  # every schedule, as a state a period


def ring():
    """A transformer feeds a ring. The slack's voltage is fixed, so positions alone decide the state."""
    demand = {1: (0, 0), 2: (0, 0), 3: (40, 15), 4: (50, 30)}
    bus = [[k, 1, p, q, 0, 0, 1, 1, 0, 110, 1, VM_MAX, VM_MIN] for k, (p, q) in demand.items()]
    bus[0][1], bus[0][11:] = 3, [1, 1]
    lines = (1, 2, 0.002, 0.04, 1), (2, 3, 0.015, 0.05, 0), (3, 4, 0.015, 0.05, 0), (2, 4, 0.02, 0.07, 0)
    branch = [[f, t, r, x, 0, 0, 0, 0, ratio, 0, 1, -360, 360] for f, t, r, x, ratio in lines]
    gen = [[1, 0, 0, 300, -300, 1, 100, 1, 300, 0, *[0] * 11]]
    tables = {name: np.array(rows, float) for name, rows in (("bus", bus), ("branch", branch), ("gen", gen))}
    return {"version": "2", "baseMVA": 100.0, **tables}


@cache
def loss_costs(load, line_is_out, dg_is_out):
    """By state; infinite where a voltage is beyond its limits."""
    costs = []
    for tap, bank in STATES:
        case = ring()
        case["bus"][:, 2:4] *= load
        case["bus"][2, 2] -= 0 if dg_is_out else DG_MW
        case["bus"][3, 5] = BANK_MVAR * bank
        case["branch"][0, 8] = 1 + TAP_STEP * tap
        case["branch"][3, 10] = not line_is_out
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
        vm, loss_mw = solved["bus"][:, 7], solved["branch"][:, [13, 15]].sum()
        costs.append(PRICE * HOURS * loss_mw if converged and vm.min() >= VM_MIN and vm.max() <= VM_MAX else np.inf)
    return np.array(costs)


@dataclass(frozen=True)
class Day:
    """The study's keys, and what they mean in plain terms. `tap` and `bank` begin with the initial position."""

    obeys: object = lambda tap, bank: True
    outages: tuple = ()
    holds: tuple = ()
    tap_keys: dict = field(default_factory=dict)
    bank_keys: dict = field(default_factory=dict)
    line_out: tuple = ()
    dg_out: tuple = ()

    def study(self):
        return Study(
            varplan.read_network(ring()),
            forecast_of(LOAD, HOURS),
            loss_price=PRICE,
            tap_changers=[TAP.model_copy(update=self.tap_keys)],
            capacitors=[BANK.model_copy(update=self.bank_keys)],
            generators=[Generator(name="dg", bus="3", p_max_mw=DG_MW, q_min_mvar=0, q_max_mvar=0)],
            outages=self.outages,
            holds=self.holds,
        )

    def costs(self, loads=LOAD):
        """Period x schedule; infinite where a rule or a limit is broken."""
        tap, bank = np.insert(STATES[PATHS].T, 0, [[TAP.initial_position], [BANK.initial_position]], axis=1)
        loss = [loss_costs(load, t in self.line_out, t in self.dg_out)[PATHS[:, t]] for t, load in enumerate(loads)]
        costs = loss + TAP.cost_per_step * moves(tap) + BANK.cost_per_step * moves(bank)
        return np.where(self.obeys(tap, bank), costs, np.inf)


def moves(path):
    return np.abs(np.diff(path, axis=0))


def matching(result, first=0, stop=4):
    """The schedules that agree with a result, which begins at period `first`, until period `stop`."""
    positions = np.c_[result.tables["positions"]["tap"], result.tables["positions"]["bank"]]
    return (STATES[PATHS[:, first:stop]] == positions[: stop - first]).all(axis=(1, 2))


DAYS = {
    "held at a position": Day(
        lambda tap, bank: (bank[2] == 1) & (bank[3] == 1),
        holds=(Hold(device="bank", position=1, start=time(6), end=time(18)),),
    ),
    "held where it is": Day(lambda tap, bank: bank[2] == bank[1], holds=(Hold(device="bank", periods=(1,)),)),
    "tap out of service": Day(
        lambda tap, bank: tap[1] == tap[0], outages=(Outage(device="tap", end=START + timedelta(hours=5)),)
    ),
    "bank out of service": Day(lambda tap, bank: bank[2] == 0, outages=(Outage(device="bank", periods=(1,)),)),
    "generator out of service": Day(outages=(Outage(device="dg", start=time(12)),), dg_out=(2, 3)),
    "line out of service": Day(outages=(Outage(branch=4, start=time(18), end=time(12)),), line_out=(0, 1, 3)),
    "one step at a time": Day(
        lambda tap, bank: (moves(tap).max(axis=0) <= 1) & (moves(bank).max(axis=0) <= 1),
        tap_keys={"max_steps_per_period": 1},
        bank_keys={"max_steps_per_period": 1},
    ),
    "final positions": Day(
        lambda tap, bank: (tap[4] == 1) & (bank[4] == 0),
        tap_keys={"final_position": 1},
        bank_keys={"final_position": 0},
    ),
    "all at once": Day(
        lambda tap, bank: (moves(tap).max(axis=0) <= 2) & (tap[3] == tap[2]) & (tap[4] == 0)
        & (moves(bank).sum(axis=0) <= 4) & (bank[4] == 0),
        outages=(Outage(branch=4, periods=(1,)), Outage(device="bank", periods=(3,))),
        holds=(Hold(device="tap", periods=(2,)),),
        tap_keys={"max_steps_per_period": 2, "final_position": 0},
        bank_keys={"max_steps": 4},
        line_out=(1,),
    ),
}  # fmt: skip
IMPOSSIBLE_DAYS = {
    "a line and the bank out": Day(
        lambda tap, bank: bank[3] == 0,
        outages=(Outage(branch=4, periods=(2,)), Outage(device="bank", periods=(2,))),
        line_out=(2,),
    ),
    "a final position out of reach": Day(
        lambda tap, bank: (moves(bank).sum(axis=0) <= 2) & (bank[4] == 3),
        bank_keys={"max_steps": 2, "final_position": 3},
    ),
    "holds too far apart": Day(
        lambda tap, bank: (bank[1] == 0) & (bank[2] == 3) & (moves(bank).max(axis=0) <= 2),
        holds=(Hold(device="bank", position=0, periods=(0,)), Hold(device="bank", position=3, periods=(1,))),
        bank_keys={"max_steps_per_period": 2},
    ),
    "a tap stuck too low for a line outage": Day(
        lambda tap, bank: (tap[1] == 1) & (tap[2] == 1) & (tap[3] == 1),
        outages=(Outage(device="tap", periods=(0, 1, 2)), Outage(branch=4, periods=(2,))),
        line_out=(2,),
    ),
}


@pytest.mark.parametrize("name", DAYS)
def test_the_rules_are_obeyed_and_the_bound_closes_on_the_optimum(name):
    totals = DAYS[name].costs().sum(axis=0)
    assert Day().costs().sum(axis=0).min() * 1.001 < totals.min() < np.inf  # the rule binds
    for gap in (None, 0.05):
        result = varplan.solve(DAYS[name].study(), gap=gap, jobs=1)
        assert totals[matching(result)].tolist() == [pytest.approx(result.cost.total, rel=1e-5)]
        assert result.lower_bound <= totals.min() * (1 + 1e-9)
    assert result.status == "optimal"
    assert result.cost.total <= totals.min() * 1.0005


@pytest.mark.parametrize("name", IMPOSSIBLE_DAYS)
def test_rules_that_leave_no_schedule_are_proved_to(name):
    assert np.isinf(IMPOSSIBLE_DAYS[name].costs().sum(axis=0)).all()
    assert varplan.solve(IMPOSSIBLE_DAYS[name].study(), jobs=1).status == "infeasible"


@pytest.mark.parametrize("first", [1, 2, 3])
def test_a_replan_is_the_best_way_to_go_on_from_what_has_happened(first):
    day, loads = DAYS["all at once"], (0.4, 0.9, 0.6, 0.8)
    plan = varplan.solve(day.study(), jobs=1)
    later = varplan.replan(day.study(), plan, first, forecast=forecast_of(loads, HOURS), gap=0.05, jobs=1)
    rests = np.where(matching(plan, stop=first), day.costs(loads)[first:].sum(axis=0), np.inf)
    assert rests[matching(later, first)].min() == pytest.approx(later.cost.total, rel=1e-5)
    assert later.lower_bound <= rests.min() * (1 + 1e-9)
    assert later.cost.total <= rests.min() * 1.0005


def test_an_svg_out_of_service_gives_nothing():
    study = replace(Day().study(), svgs=[Svg(name="svg", bus="3", q_min_mvar=-20, q_max_mvar=20)])
    partly = varplan.solve(replace(study, outages=[Outage(device="svg", periods=(1, 2))]), jobs=1)
    assert (np.abs(partly.tables["q_mvar"]["svg"]) < 1e-4).tolist() == [False, True, True, False]
    never = varplan.solve(replace(study, outages=[Outage(device="svg")]), gap=0.05, jobs=1)
    optimum = Day().costs().sum(axis=0).min()
    assert never.lower_bound <= optimum <= never.cost.total * (1 + 1e-5) <= optimum * 1.0006


def random_day(seed):
    random = np.random.default_rng(seed)
    held, frozen, off, line_out, dg_out = random.integers(4, size=5).tolist()
    position, final, tap_steps, bank_steps, at_once = random.integers([0, -2, 1, 2, 1], [4, 2, 7, 8, 4]).tolist()

    def obeys(tap, bank):
        windows = (bank[held + 1] == position) & (bank[off + 1] == 0) & (tap[frozen + 1] == tap[frozen])
        budgets = (moves(tap).sum(axis=0) <= tap_steps) & (moves(bank).sum(axis=0) <= bank_steps)
        return windows & budgets & (moves(tap).max(axis=0) <= at_once) & (tap[4] == final)

    outages = {"device": "bank", "periods": (off,)}, {"device": "dg", "periods": (dg_out,)}
    return Day(
        obeys,
        outages=(*(Outage(**keys) for keys in outages), Outage(branch=4, periods=(line_out,))),
        holds=(Hold(device="bank", position=position, periods=(held,)), Hold(device="tap", periods=(frozen,))),
        tap_keys={"max_steps": tap_steps, "max_steps_per_period": at_once, "final_position": final},
        bank_keys={"max_steps": bank_steps},
        line_out=(line_out,),
        dg_out=(dg_out,),
    )


@pytest.mark.parametrize("method", ["auto", "iogrm"])
@pytest.mark.parametrize("seed", range(12))
def test_random_rules_never_give_a_wrong_answer(seed, method):
    day = random_day(seed)
    totals, result = day.costs().sum(axis=0), varplan.solve(day.study(), method=method, jobs=1)
    if np.isinf(totals.min()):
        assert result.cost is None
        assert result.status == "infeasible" or method == "iogrm"
    else:
        assert totals[matching(result)].tolist() == [pytest.approx(result.cost.total, rel=1e-5)]
        assert result.lower_bound <= totals.min() * (1 + 1e-9)
