"""A small feeder, and results for it made by power flows, so that the outputs are tested without the solvers."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from varplan.ac.circuit import circuit_at, sum_by_bus
from varplan.ac.powerflow import PowerFlow, linear_start
from varplan.ac.verify import verify
from varplan.methods.results import result_tables
from varplan.model.build import build_problem
from varplan.model.comparison import Comparison, Outcome, Replay
from varplan.model.forecast import Forecast
from varplan.model.network import Branch, Bus, Load, Network, PiModel, Source
from varplan.model.problem import Schedule, State
from varplan.model.result import Finding, Progress, Result
from varplan.model.study import Capacitor, Study, Svg, TapChanger

LOAD = (0.5, 0.8, 1.0, 0.6)
POSITIONS = ((0, 1), (1, 3), (1, 3), (-1, 0))  # of the tap changer and the bank
SVG_MVAR = 0.5


def feeder(tap="tap", bank="bank", svg="svg", last_bus="d", **changes):
    ids = ("a", "b", "c", last_bus)
    network = Network(
        base_mva=10.0,
        buses=tuple(Bus(key, vm_min_pu=0.9, vm_max_pu=1.1, slack=key == "a") for key in ids),
        branches=tuple(
            Branch(f"branch:{k}", ids[k - 1], ids[k], PiModel(0.02, 0.04), rating_from_mva=rating, rating_to_mva=rating)
            for k, rating in ((1, 20.0), (2, 8.0), (3, 10.0))
        ),
        loads=(Load("load:c", "c", 2.0, 1.0), Load("load:d", last_bus, 3.0, 2.0)),
        sources=(Source("gen1", "a", vm_pu=1.0),),
    )
    time = tuple(datetime(2026, 6, 15) + timedelta(hours=6 * k) for k in range(len(LOAD)))
    taps = {"branch": 1, "step_pu": -0.01, "min_position": -2, "max_position": 2, "initial_position": 0}
    study = Study(
        network,
        Forecast(time, np.full(len(LOAD), 6.0), {"load": np.array(LOAD)}),
        loss_price=50.0,
        tap_changers=[TapChanger(name=tap, cost_per_step=2.0, max_steps=3, **taps)],
        capacitors=[Capacitor(name=bank, bus=last_bus, step_mvar=0.5, max_position=3, cost_per_step=1.0)],
        svgs=[Svg(name=svg, bus="c", q_min_mvar=-SVG_MVAR, q_max_mvar=SVG_MVAR)],
    )
    return replace(study, **changes)


def flow_result(study, no_devices_cost=(20.0, 50.0, np.nan, 30.0), **changes):
    """The verified result of POSITIONS, with the SVG at its upper limit."""
    problem = build_problem(study)
    positions = np.array(POSITIONS)[:, : len(problem.devices)] - [d.min_position for d in problem.devices]
    positions, states = positions.astype(int), []
    for period, row in enumerate(positions):
        grid = problem.grid(period)
        circuit = circuit_at(grid, row)
        power = 1j * np.nan_to_num(problem.sources.q_max[period], posinf=0.0)
        net_power = sum_by_bus(grid, problem.sources.bus, power) - problem.demand[period]
        start = np.exp(1j * np.angle(linear_start(circuit, net_power)))
        voltage = PowerFlow(circuit, start).solve(net_power, np.arange(grid.bus_count) == 0, start) * grid.energised
        power[0] = circuit.net_power(voltage)[0]
        states.append(State(voltage, power))
    verified = verify(problem, Schedule(positions, tuple(states)))
    total = verified.cost.total
    result = Result(
        method="auto",
        status="feasible",
        time=problem.time,
        hours=tuple(problem.hours.tolist()),
        cost=verified.cost,
        lower_bound=0.98 * total,
        rank_gap=1e-7 / 3,
        mismatch_pu=1e-11 / 3,
        tables=result_tables(study, problem, verified, np.array(no_devices_cost)),
        initial_positions={device.name: device.initial_position for device in study.switched_devices},
        history=(Progress(0.1, "bound", None, 0.9 * total), Progress(0.3, "search", total, 0.98 * total)),
        seconds=0.4,
        seed=7,
    )
    return replace(result, **changes)


def failed_result(study, status="infeasible", message="bus d lacks 1.5 Mvar"):
    problem = build_problem(study)
    return Result(
        method="auto",
        status=status,
        time=problem.time,
        hours=tuple(problem.hours.tolist()),
        tables=result_tables(study, problem, None),
        diagnosis=(Finding((1, 2), "reactive_power", "bus d", message, 1.5, "Mvar"),),
    )


def comparison_of(study, text="too low"):
    """`no_devices` fails, and the SOCP claims far less than its replay costs."""
    auto, count = flow_result(study), len(LOAD)
    iogrm = replace(auto, method="iogrm", cost=replace(auto.cost, total=auto.cost.total + 1))
    replay = Replay(200.0, np.full(count, 50.0), (Finding((2,), "voltage", text, text, 0.02, "p.u."),))
    outcomes = [
        *(
            Outcome(r.method, r.status, True, 1.0, r.tables["periods"]["cost"], r.cost.total, result=r)
            for r in (iogrm, auto)
        ),
        Outcome("socp", "relaxed", False, 2.0, np.full(count, 2.5), 10.0, mismatch_pu=0.3, note=text, replay=replay),
        Outcome("no_devices", "unsolved", False, 0.1, np.full(count, np.nan), result=failed_result(study, "unsolved")),
    ]
    return Comparison(auto.time, auto.hours, {outcome.method: outcome for outcome in outcomes})
