"""A feeder whose state a plain power flow settles, and a planner who takes a diagnosis at its word."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from pypower.api import ppoption, runpf

import varplan
from varplan import Forecast, Generator, Hold, Limits, Study, Svg, TapChanger
from varplan.model.network import Branch, Bus, Load, Network, PiModel, Source

BASE_MVA = 10.0
LINES = ((0.002, 0.04), (0.04, 0.05), (0.06, 0.06))  # r and x, from bus 1 outwards
LOADS = ((2.0, 0.6), (1.0, 0.4), (1.5, 0.5))  # MW and Mvar at buses 2 to 4
STEP_PU = 0.0125
PV_MW = 10.0


def feeder(load, pv=None, **changes) -> Study:
    """Four buses behind a fixed voltage, limits of 0.95 and 1.05, and an hour for each value of `load`."""
    network = Network(
        BASE_MVA,
        tuple(Bus(str(k), slack=k == 1) for k in range(1, 5)),
        tuple(Branch(f"branch:{k}", str(k), str(k + 1), PiModel(*line)) for k, line in enumerate(LINES, 1)),
        tuple(Load(f"load:{k}", str(k), *power) for k, power in enumerate(LOADS, 2)),
        (Source("grid", "1", kind="grid", vm_pu=1.0, fixed_voltage=True),),
    )
    time = tuple(datetime(2026, 6, 15) + timedelta(hours=hour) for hour in range(len(load)))
    columns = {"load": np.array(load, float), "pv": np.array(pv or [0] * len(load), float)}
    study = Study(
        network,
        Forecast(time, np.ones(len(load)), columns),
        loss_price=80.0,
        limits=Limits(vm_min_pu=0.95, vm_max_pu=1.05),
        generators=[Generator(name="solar", bus=4, p_max_mw=PV_MW, profile="pv")] if pv else [],
    )
    return replace(study, **changes)


def tap(**keys) -> list[TapChanger]:
    """A higher position lowers the feeder's voltage."""
    usual = {"step_pu": STEP_PU, "min_position": -4, "max_position": 4, "initial_position": 0}
    return [TapChanger(name="oltc", branch=1, **usual | keys)]


def power_flow(load: float, pv: float = 0.0, ratio: float = 1.0, added_at_end: complex = 0j):
    """PYPOWER's voltages at buses 2 to 4, and the MVA into each branch."""
    demand = np.r_[0, load * (np.array(LOADS) @ [1, 1j])]
    demand[3] -= PV_MW * pv + added_at_end
    bus = [[k, 3 if k == 1 else 1, s.real, s.imag, 0, 0, 1, 1, 0, 20, 1, 2, 0] for k, s in enumerate(demand, 1)]
    branch = [[k, k + 1, *z, 0, 0, 0, 0, ratio * (k == 1), 0, 1, -360, 360] for k, z in enumerate(LINES, 1)]
    gen = [[1, 0, 0, 99, -99, 1, BASE_MVA, 1, 99, -99, *[0] * 11]]
    case = {"bus": np.array(bus), "branch": np.array(branch, float), "gen": np.array(gen, float)}
    solved, converged = runpf({"version": "2", "baseMVA": BASE_MVA, **case}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return solved["bus"][1:, 7], np.hypot(*solved["branch"][:, 13:15].T)


def plan(study: Study, **options) -> varplan.Result:
    return varplan.solve(study, jobs=1, **options)


def with_branch(study: Study, key: str, **changes) -> Study:
    branches = tuple(replace(b, **changes) if b.id == key else b for b in study.network.branches)
    return replace(study, network=replace(study.network, branches=branches))


def rated(study: Study, key: str, mva: float) -> Study:
    return with_branch(study, key, rating_from_mva=mva, rating_to_mva=mva)


def ways(findings) -> list[list]:
    """Each set of findings that is said to cure the study. Those that begin with "or" replace the other cure's."""
    first = [f for f in findings if not f.message.startswith("or, ")]
    instead = [f for f in findings if f not in first]
    covered = {t for f in instead for t in f.periods}
    kept = [f for f in first if f.unit == "steps" or not set(f.periods) <= covered]
    return [first, kept + instead] if instead else [first]


def advised(study: Study, findings) -> Study:
    for index, finding in enumerate(findings):
        study = _advised(study, finding, f"added{index}")
    return study


def _advised(study: Study, finding, name: str) -> Study:
    kind, element, amount = finding.kind, finding.element, finding.amount
    others = re.search(r"(?:there and at|likewise, \w+ less,(?: at)?) (?:bus(?:es)? )?(.*)", finding.message)
    elements = [element, *(re.split(", | and ", others[1]) if others else ())]
    if kind in ("vm_min", "vm_max"):
        return _widened(study, f"{kind}_pu", elements, amount if kind == "vm_max" else -amount)
    for key in elements if kind in ("rating", "angle") else ():
        branch = study.network.branch_by_id[key]
        if kind == "rating":
            study = rated(study, key, branch.rating_from_mva * (1 + amount / 100))
        else:
            low, high = branch.angle_min_degree - amount, branch.angle_max_degree + amount
            study = with_branch(study, key, angle_min_degree=low, angle_max_degree=high)
    for bus in elements if finding.unit in ("MW", "Mvar") else ():
        low, high = (0.0, amount) if kind.endswith("missing") else (-amount, 0.0)
        if finding.unit == "Mvar":
            svg = Svg(name=f"{name}_{bus}", bus=bus, q_min_mvar=low, q_max_mvar=high)
            study = replace(study, svgs=[*study.svgs, svg])
        else:
            unit = Generator(name=f"{name}_{bus}", bus=bus, p_min_mw=low, p_max_mw=high)
            study = replace(study, generators=[*study.generators, unit])
    if kind == "hold":
        return replace(study, holds=[h for hold in study.holds for h in _lifted(hold, finding)])
    if finding.unit == "steps":
        value = int(re.search(r"(?:, to|but needs) (-?\d+)", finding.message)[1])
        taps, banks = (
            [device.model_copy(update={kind: value}) if device.name == element else device for device in devices]
            for devices in (study.tap_changers, study.capacitors)
        )
        return replace(study, tap_changers=taps, capacitors=banks)
    return study


def _widened(study: Study, key: str, ids: list[str], change: float) -> Study:
    """At the buses named, or at all if the message only counts some."""
    common, everywhere = getattr(study.limits, key), ids[-1].endswith(" more")
    buses = tuple(
        replace(bus, **{key: (common or getattr(bus, key)) + change * (everywhere or bus.id in ids)})
        for bus in study.network.buses
    )
    limits = study.limits.model_copy(update={key: None})
    return replace(study, network=replace(study.network, buses=buses), limits=limits)


def _lifted(hold: Hold, finding) -> list[Hold]:
    if hold.device != finding.element:
        return [hold]
    left = tuple(t for t in hold.periods if t not in finding.periods)
    return [hold.model_copy(update={"periods": left})] if left else []
