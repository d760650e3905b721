"""Small studies for the tests of the comparison."""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import product

import numpy as np

from varplan import Capacitor, Forecast, Hold, Limits, Outage, Study, TapChanger, read_study
from varplan.ac.circuit import circuit_at
from varplan.ac.powerflow import PowerFlow
from varplan.ac.verify import check_period
from varplan.examples import example_directory
from varplan.model.network import Branch, Bus, Load, Network, PiModel, Source, TapTable
from varplan.model.problem import State


def hourly(load):
    time = tuple(datetime(2026, 6, 15) + timedelta(hours=hour) for hour in range(len(load)))
    return Forecast(time, np.ones(len(load)), {"load": np.array(load, float)})


def example(name, first=0, stop=24):
    study = read_study(example_directory(name) / "study.toml")
    return replace(study, forecast=study.forecast.part(first, stop))


def feeder(load=(0.4, 1.0, 0.7), last_branch=None, **changes):
    """A transformer, whose impedance changes with its tap, and two lines in a row."""
    steps = tuple(
        PiModel(0.01 + 0.004 * k, 0.06 + 0.005 * k, 0.002, -0.003, 0, 0, 0.97 + 0.03 * k, 30) for k in range(3)
    )
    network = Network(
        base_mva=10.0,
        buses=tuple(Bus(key, vm_min_pu=0.9, vm_max_pu=1.1, slack=key == "1", shunt_mvar=0.05) for key in "1234"),
        branches=(
            Branch("trafo:0", "1", "2", steps[1], is_transformer=True),
            Branch("branch:2", "2", "3", PiModel(0.03, 0.04, 0, 0.01, 0, 0.01)),
            Branch("branch:3", "4", "3", PiModel(0.05, 0.04), **(last_branch or {})),
        ),
        loads=(Load("load:3", "3", 3.0, 1.5), Load("load:4", "4", 2.0, 1.6)),
        sources=(Source("grid", "1", kind="grid", vm_pu=1.0, fixed_voltage=True),),
        tap_tables=(TapTable("trafo:0", -1, 0, {"trafo:0": steps}),),
    )
    return Study(network, hourly(load), loss_price=80.0, **changes)


def bank(name="bank", bus=4, step_mvar=0.7, **rules):
    rules = {"max_position": 2, "initial_position": 0, "cost_per_step": 0.05} | rules
    return Capacitor(name=name, bus=bus, step_mvar=step_mvar, **rules)


def period_cost(problem, period, positions):
    """By a power flow: the feeder has no continuous choice."""
    circuit, demand = circuit_at(problem.grid(period), positions), problem.demand[period]
    voltage = PowerFlow(circuit, flat := np.ones(4, complex)).solve(-demand, np.arange(4) == 0, flat)
    checked = check_period(problem, period, positions, State(voltage, circuit.net_power(voltage)[:1]))
    return checked.cost if checked.passed else np.inf


def enumerated_optimum(problem):
    periods = range(problem.period_count)
    settings = list(product(*(range(device.count) for device in problem.devices)))
    cost = {(t, setting): period_cost(problem, t, np.array(setting)) for t in periods for setting in settings}
    lawful = [
        [path for path in product(range(device.count), repeat=len(periods)) if device.allows(np.array(path))]
        for device in problem.devices
    ]
    return min(
        sum(cost[key] for key in enumerate(zip(*paths, strict=True))) + problem.switching_cost(np.array(paths).T)
        for paths in product(*lawful)
    )


def with_tie(study):
    """Bus 4 is fed from bus 3 in the first period, and from bus 2 afterwards."""
    tie = Branch("branch:4", "2", "4", PiModel(0.09, 0.05))
    network = replace(study.network, branches=(*study.network.branches, tie))
    return replace(study, network=network, outages=[Outage(branch=4, periods=(0,)), Outage(branch=3, periods=(1, 2))])


TABLE_TAP = TapChanger(name="tap", element="trafo:0", initial_position=1, cost_per_step=0.1)
RATIO_TAP = TapChanger(name="tap", branch=2, step_pu=0.02, min_position=-1, max_position=1, cost_per_step=0.01)
FEEDERS = {
    "impedance by tap position": feeder(tap_changers=[TABLE_TAP], capacitors=[bank()]),
    "ratio tap, free at first": feeder(tap_changers=[RATIO_TAP], capacitors=[bank(model="constant_power")]),
    "reactor and bank": feeder(capacitors=[bank("reactor", 3, -0.5, initial_position=2), bank()]),
    "daily limit": feeder((1.0, 0.1, 1.0), capacitors=[bank(max_steps=3)]),
    "limit a period, final position": feeder(
        (1.0, 1.0, 1.0), capacitors=[bank(max_steps_per_period=1, final_position=0)]
    ),
    "hold and device outage": feeder(
        tap_changers=[TABLE_TAP],
        capacitors=[bank()],
        holds=[Hold(device="tap", position=0, periods=(1,))],
        outages=[Outage(device="bank", periods=(2,))],
    ),
    "branch outages": with_tie(feeder(capacitors=[bank()])),
    "voltage limit": feeder(capacitors=[bank(cost_per_step=50)], limits=Limits(vm_min_pu=0.94)),
    "power rating": feeder(last_branch={"rating_from_mva": 2.3}, capacitors=[bank(cost_per_step=50)]),
    "current rating": feeder(
        last_branch={"rating_from_mva": 2.3, "rating_is_current": True}, capacitors=[bank(cost_per_step=50)]
    ),
}
