"""Small meshed studies with outages, and an outage power flow and an enumeration that share no code with varplan."""

from functools import cache
from itertools import product

import numpy as np
from pypower.makeYbus import makeYbus

import varplan
from support.operations import forecast_of
from varplan import Capacitor, Security, Study, TapChanger

LOAD, HOURS, PRICE = (0.6, 1.2), 12.0, 50.0


def ring_case(rng):
    """Two transformers feed a ring with a chord. The slack's voltage is fixed, so the positions decide everything."""
    count = int(rng.integers(4, 7))
    bus = [[k + 1, 1, *rng.uniform([5, 0], [30, 12]), 0, 0, 1, 1, 0, 110, 1, 1.06, 0.94] for k in range(count)]
    bus[0][1:4], bus[0][11:] = [3, 0, 0], [1, 1]
    lines = [(1, 2, 0.002, 0.08, 0, 1)] * 2
    lines += [
        (k, k + 1 if k < count else 2, *rng.uniform([0.005, 0.02, 0], [0.03, 0.08, 0.03]), 0)
        for k in range(2, count + 1)
    ]
    lines.append((2, 4, 0.02, 0.1, 0, 0))
    branch = [[*line[:5], 100, 125, 0, line[5], 0, 1, -360, 360] for line in lines]
    gen = [[1, 0, 0, 500, -500, 1, 100, 1, 500, -500, *[0] * 11]]
    tables = {name: np.array(rows, float) for name, rows in (("bus", bus), ("branch", branch), ("gen", gen))}
    return {"version": "2", "baseMVA": 100.0, **tables}


@cache
def ring_study(seed, **security):
    rng = np.random.default_rng(seed)
    case = ring_case(rng)
    rules = {"cost_per_step": float(rng.choice([0.0, 5.0, 60.0])), "initial_position": 0}
    banks = [
        Capacitor(name=f"bank{bus}", bus=bus, step_mvar=float(rng.choice([8, 15])), max_position=2, **rules)
        for bus in (3, len(case["bus"]))
    ]
    tap = TapChanger(name="tap", branch=1, step_pu=0.02, min_position=-2, max_position=1, max_steps=3, **rules)
    keys = {"branches": "all", "vm_min_pu": float(rng.choice([0.95, 0.965, 0.98])), "vm_max_pu": 1.03} | security
    forecast = forecast_of(list(LOAD), hours=HOURS)
    return case, Study(
        varplan.read_network(case), forecast, PRICE, tap_changers=[tap], capacitors=banks, security=Security(**keys)
    )


def ring_flow(case, study, period, positions, lost=None):
    """Magnitudes, each branch's larger MVA, and the loss in MW."""
    bus, branch = case["bus"].copy(), case["branch"].copy()
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    branch[0, 8] = 1 + 0.02 * positions[0]
    for bank, position in zip(study.capacitors, positions[1:], strict=True):
        bus[int(bank.bus) - 1, 5] += bank.step_mvar * position
    if lost is not None:
        branch[lost, 10] = 0
    y_bus, y_from, y_to = (matrix.toarray() for matrix in makeYbus(100.0, bus, branch))
    demand, voltage = LOAD[period] * (bus[:, 2] + 1j * bus[:, 3]) / 100, np.ones(len(bus), complex)
    impedance = np.linalg.inv(y_bus[1:, 1:])
    for _ in range(30):
        voltage[1:] = impedance @ (-(demand / voltage).conj()[1:] - y_bus[1:, 0])
    flows = 100 * np.array(
        [voltage[branch[:, end].astype(int)] * (y @ voltage).conj() for end, y in enumerate((y_from, y_to))]
    )
    return np.abs(voltage), np.abs(flows).max(axis=0), flows.real.sum()


def ring_cost(case, study, period, positions, tolerance_pu=0.0):
    vm, mva, loss_mw = ring_flow(case, study, period, positions)
    if np.abs(vm - 1).max() > 0.06 + 1e-6 or mva.max() > 100 + 1e-4:
        return np.inf
    cost, security = PRICE * loss_mw, study.security
    for lost in range(len(case["branch"])):
        vm, mva, _ = ring_flow(case, study, period, positions, lost)
        beyond = max(security.vm_min_pu - vm.min(), 0) + max(vm.max() - security.vm_max_pu, 0)
        overload = max(mva.max() - 125 * (security.max_loading_percent or 100) / 100, 0) if security.rating else 0
        for amount, unit, price in (
            (beyond, 1, security.vm_violation_price),
            (overload, 100, security.rating_violation_price),
        ):
            cost += amount * price if price else np.inf if amount > tolerance_pu * unit else 0
    return cost * HOURS


def ring_optimum(case, study):
    devices = study.switched_devices
    states = np.array(list(product(*(range(d.min_position or 0, d.max_position + 1) for d in devices))))
    first, second = (np.array([ring_cost(case, study, t, state) for state in states]) for t in range(2))
    steps = np.abs(states)[:, None] + np.abs(states[:, None] - states)
    total = first[:, None] + second + devices[0].cost_per_step * steps.sum(axis=2)
    return float(np.where(steps[:, :, 0] <= 3, total, np.inf).min())
