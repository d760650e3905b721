"""Small random meshed studies, and their optimum by enumeration. Only PYPOWER's admittances and numpy are used."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from operations_support import forecast_of
from pypower.makeYbus import makeYbus

import varplan
from varplan import Capacitor, Generator, Study, Svg, TapChanger

PERIODS, HOURS, BASE_MVA = 3, 8.0, 100.0
SVG_LEVELS = 41


@dataclass(frozen=True)
class Sample:
    study: Study
    optimum: float  # inf where nothing is feasible
    is_exact: bool  # with an SVG, whose output is only sampled, the true optimum may be a little lower


@cache
def sample(seed):
    rng = np.random.default_rng(seed)
    case = _network(rng)
    count = len(case["bus"])

    def rules(low, high):
        initial = int(rng.integers(low, high + 1)) if rng.random() < 0.8 else None
        limit = int(rng.integers(3)) if rng.random() < 0.5 else None
        cost = float(rng.choice([0.0, 2.0, 20.0]))
        return {
            "min_position": low,
            "max_position": high,
            "initial_position": initial,
            "max_steps": limit,
            "cost_per_step": cost,
        }

    where = {"bus": "1"} if rng.random() < 0.3 else {"branch": 1}
    taps = [TapChanger(name="main", step_pu=0.025, **where, **rules(-2, 1))]
    if rng.random() < 0.5:
        taps.append(TapChanger(name="loop", branch=len(case["branch"]), step_pu=0.01, **rules(-1, 1)))
    model = str(rng.choice(["admittance", "constant_power"]))
    mvar = float(rng.choice([-8.0, 8.0, 15.0]))
    bank = Capacitor(name="bank", bus=str(rng.integers(2, count + 1)), step_mvar=mvar, model=model, **rules(0, 2))
    pv_mw = float(rng.choice([20.0, 120.0]))
    pv = Generator(name="pv", bus=str(count), p_max_mw=pv_mw, q_min_mvar=0, q_max_mvar=0, profile="sun")
    svgs = [Svg(name="svg", bus="3", q_min_mvar=-10, q_max_mvar=10)] * int(rng.random() < 0.4)
    columns = {"sun": rng.uniform(0, 1, PERIODS), "loss_price": rng.uniform(10, 100, PERIODS)}
    forecast = forecast_of(rng.uniform(0.3, 1.3, PERIODS), HOURS, **columns)
    study = Study(
        varplan.read_network(case), forecast, tap_changers=taps, capacitors=[bank], svgs=svgs, generators=[pv]
    )
    return Sample(study, _optimum(case, study), not svgs)


def _network(rng):
    """A transformer, perhaps two in parallel, feeds a ring with a chord that has a ratio and perhaps a phase shift."""
    count, band = int(rng.integers(4, 7)), rng.choice([0.025, 0.04, 0.08])
    demand = rng.uniform([5, 0], [35, 15], (count, 2)) * (rng.random((count, 1)) < 0.8)
    bus = [[k + 1, 1, p, q, 0, 0, 1, 1, 0, 110, 1, 1 + band, 1 - band] for k, (p, q) in enumerate(demand)]
    bus[0][1:4], bus[0][11:] = [3, 0, 0], [1, 1]
    lines = [(1, 2, rng.choice([0.0, 0.002]), 0.05, 0, 1, 0)] * int(rng.integers(1, 3))
    lines[1:] = [(2, 1, *line[2:]) if count % 2 else line for line in lines[1:]]
    for k in range(2, count + 1):
        lines.append((k, k + 1 if k < count else 2, *rng.uniform([0.005, 0.02, 0], [0.04, 0.08, 0.03]), 0, 0))
    lines.append((2, 4, rng.choice([0.0, 0.004]), 0.1, 0, 1, rng.choice([0, 0, 1.5])))
    ratings = np.where(rng.random(len(lines)) < 0.2, rng.uniform(30, 90, len(lines)), 0)
    branch = [[*line[:5], mva, 0, 0, *line[5:], 1, -360, 360] for line, mva in zip(lines, ratings, strict=True)]
    gen = [[1, 0, 0, 500, -500, 1, 100, 1, 500, 0, *[0] * 11]]
    tables = {name: np.array(rows, float) for name, rows in (("bus", bus), ("branch", branch), ("gen", gen))}
    return {"version": "2", "baseMVA": BASE_MVA, **tables}


def _optimum(case, study):
    devices = study.switched_devices
    states = np.array(list(product(*(range(d.min_position, d.max_position + 1) for d in devices))))
    costs = np.array([_costs_by_period(case, study, state) for state in states])
    paths = np.array(list(product(range(len(states)), repeat=PERIODS)))
    total = costs[paths, np.arange(PERIODS)].sum(axis=1)
    for k, device in enumerate(devices):
        path = states[paths, k]
        steps = np.abs(np.diff(path)).sum(axis=1)
        steps += 0 if device.initial_position is None else np.abs(path[:, 0] - device.initial_position)
        total += device.cost_per_step * steps
        total[steps > (np.inf if device.max_steps is None else device.max_steps)] = np.inf
    return float(total.min())


def _costs_by_period(case, study, state):
    bus, branch, slack = case["bus"].copy(), case["branch"].copy(), 1.0
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    columns = study.forecast.columns
    levels = np.linspace(-10, 10, SVG_LEVELS) if study.svgs else np.zeros(1)
    power = np.tile(-columns["load"][:, None, None] * (bus[:, 2] + 1j * bus[:, 3]), (1, len(levels), 1))
    power[:, :, -1] += study.generators[0].p_max_mw * columns["sun"][:, None]
    power[:, :, 2] += 1j * levels
    for device, position in zip(study.switched_devices, state, strict=True):
        if isinstance(device, Capacitor) and device.model == "admittance":
            bus[int(device.bus) - 1, 5] += device.step_mvar * position
        elif isinstance(device, Capacitor):
            power[:, :, int(device.bus) - 1] += 1j * device.step_mvar * position
        elif device.bus:
            slack = 1 + device.step_pu * position
        else:
            branch[device.branch - 1, 8] = 1 + device.step_pu * position

    y_bus, y_from, y_to = (matrix.toarray() for matrix in makeYbus(BASE_MVA, bus, branch))
    impedance, voltage = np.linalg.inv(y_bus[1:, 1:]), np.full(power.shape, slack, complex)
    for _ in range(60):
        voltage[..., 1:] = ((power / BASE_MVA / voltage).conj()[..., 1:] - y_bus[1:, 0] * slack) @ impedance.T
    assert np.abs(voltage * (voltage @ y_bus.T).conj() - power / BASE_MVA)[..., 1:].max() < 1e-10
    ends = branch[:, :2].astype(int).T
    flows = BASE_MVA * np.array(
        [voltage[..., at] * (voltage @ y.T).conj() for at, y in zip(ends, (y_from, y_to), strict=True)]
    )
    vm = np.abs(voltage[..., 1:])
    is_feasible = ((vm >= bus[1:, 12]) & (vm <= bus[1:, 11])).all(axis=2)
    is_feasible &= ((np.abs(flows) <= branch[:, 5]) | (branch[:, 5] == 0)).all(axis=(0, 3))
    loss_mw = np.where(is_feasible, flows.real.sum(axis=(0, 3)), np.inf).min(axis=1)
    return loss_mw * HOURS * columns["loss_price"]
