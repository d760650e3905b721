"""Small random meshed studies, and their optimum by enumeration. Only PYPOWER's admittances and numpy are used."""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product

import numpy as np
from pypower.makeYbus import makeYbus

import varplan
from support.operations import forecast_of
from varplan import Capacitor, Exchange, Generator, Limits, Load, LoadModel, Outage, Study, Svg, TapChanger
from varplan.model.network import CurvePoint, Source

PERIODS, HOURS, BASE_MVA = 3, 8.0, 100.0
UNIT_BUS = 3  # of the one source whose output is chosen


@dataclass
class Draft:
    """A study in the making, and in plain numbers what the enumeration must know of it."""

    case: dict
    columns: dict
    tables: dict
    source: Source | None = None  # in the network
    is_stopped: bool = False  # as saved
    outputs: np.ndarray = field(default_factory=lambda: np.zeros((PERIODS, 1), complex))  # the unit's, MVA
    is_susceptance: bool = False
    can_give: object = None  # (period, MW, Mvar, vm) -> whether the unit can
    open_rows: list = field(default_factory=lambda: [[] for _ in range(PERIODS)])
    dead_spur: int | None = None  # the period in which the last bus is cut off
    shares: np.ndarray | float = 0.0  # bus x (P impedance, P current, Q impedance, Q current)
    unit_cost: object = None  # of its outputs, an hour


@dataclass(frozen=True)
class Sample:
    study: Study
    optimum: float  # inf where nothing is feasible
    is_exact: bool  # where an output is only sampled, the true optimum may be a little lower
    can_give: object
    draft: Draft


def svg(draft, rng):
    draft.tables["svgs"] = [Svg(name="unit", bus=UNIT_BUS, q_min_mvar=-10, q_max_mvar=10)]
    draft.outputs = np.tile(1j * np.linspace(-10, 10, 41), (PERIODS, 1))


def outage(draft, rng):
    row, period = len(draft.case["branch"]) - int(rng.integers(1, 3)), int(rng.integers(PERIODS))
    draft.tables["outages"] = [Outage(branch=row, periods=[period])]
    draft.open_rows[period] = [row - 1]


def island(draft, rng):
    """The solar farm moves to a cable, which is switched off at night."""
    case, period = draft.case, int(rng.integers(PERIODS))
    count = len(case["bus"])
    case["bus"] = np.r_[case["bus"], [[count + 1, 1, 0, 0, *case["bus"][-1, 4:]]]]
    case["branch"] = np.r_[case["branch"], [[count, count + 1, 0.002, 0.01, 0.02, 0, 0, 0, 0, 0, 1, -360, 360]]]
    draft.tables["generators"] = [draft.tables["generators"][0].model_copy(update={"bus": str(count + 1)})]
    draft.tables["outages"] = [Outage(branch=len(case["branch"]), periods=[period])]
    draft.columns["sun"][period], draft.open_rows[period], draft.dead_spur = 0, [len(case["branch"]) - 1], period


def _region(draft, p_mw, reach):
    """The unit gives any of these P, and a Q within `reach` of P."""
    low, high = reach(p_mw)
    draft.outputs = np.tile((p_mw + 1j * np.linspace(low, high, 9)).ravel(), (PERIODS, 1))
    draft.can_give = lambda t, p, q, vm: reach(p)[0] - 1e-4 <= q <= reach(p)[1] + 1e-4


def power_factor(draft, rng):
    low, factor = float(rng.choice([-30, -10, 0])), float(rng.choice([0.8, 0.95]))
    unit = Generator(name="unit", bus=UNIT_BUS, p_min_mw=low, p_max_mw=20, min_power_factor=factor)
    draft.tables["generators"] = [*draft.tables["generators"], unit]
    slope = np.sqrt(1 - factor**2) / factor
    _region(draft, np.arange(low, 21, 2.5), lambda p: (-slope * np.abs(p), slope * np.abs(p)))


def curve(draft, rng):
    """With free P, also beyond the ends of a curve that may have a hollow."""
    at, low, high = np.array([10.0, 20, 30]), -rng.uniform(2, 25, 3), rng.uniform(2, 25, 3)
    points = tuple(map(CurvePoint, at, low, high))
    draft.source = Source("unit", str(UNIT_BUS), 5, p_min_mw=0, p_max_mw=50, q_curve=points)
    draft.tables["active_power"] = "free"
    _region(draft, np.arange(0, 51, 5.0), lambda p: (np.interp(p, at, low), np.interp(p, at, high)))


def free_power(draft, rng):
    draft.source = Source("unit", str(UNIT_BUS), 5, p_min_mw=0, p_max_mw=40, s_max_mva=40)
    draft.tables["active_power"] = "free"
    _region(draft, np.arange(0, 41, 4.0), lambda p: (-(q := np.sqrt(np.maximum(1600 - p**2, 0))) - 0.0, q))
    draft.can_give = lambda t, p, q, vm: np.hypot(p, q) <= 40 + 1e-4


def svc(draft, rng):
    size = float(rng.choice([5, 20]))
    limits = {"q_min_mvar": -size, "q_max_mvar": size, "q_limits_are_susceptances": True}
    draft.source, draft.is_susceptance = Source("unit", str(UNIT_BUS), kind="svc", **limits), True
    draft.outputs = np.tile(1j * np.linspace(-size, size, 41), (PERIODS, 1))
    draft.can_give = lambda t, p, q, vm: abs(q) <= size * vm**2 + 1e-4


def commitment(draft, rng):
    draft.source = Source("unit", str(UNIT_BUS), 20, q_min_mvar=-15, q_max_mvar=15, vm_pu=1.0, follows_load=False)
    draft.is_stopped, is_on = rng.random() < 0.5, rng.permutation([0.0, 1.0, rng.integers(2)])
    draft.columns["gen_on:unit"] = is_on
    draft.outputs = np.outer(is_on, 20 + 1j * np.linspace(-15, 15, 41))
    draft.can_give = lambda t, p, q, vm: abs(p - 20 * is_on[t]) < 1e-4 and abs(q) <= 15 * is_on[t] + 1e-4


def zero_price(draft, rng):
    draft.columns["loss_price"][rng.permutation(PERIODS)[: rng.integers(1, 3)]] = 0


def negative_price(draft, rng):
    draft.columns["loss_price"][rng.permutation(PERIODS)[: rng.integers(1, 4)]] *= -1


def soft_limits(draft, rng):
    draft.case["branch"][rng.integers(len(draft.case["branch"])), 5] = rng.uniform(5, 40)
    price = float(rng.choice([1e3, 1e5]))
    draft.tables["limits"] = Limits(vm_violation_price=price, rating_violation_price=float(rng.choice([2, 400])))


def hard_band(draft, rng):
    low = float(rng.uniform(-20, 10))
    draft.tables["exchanges"] = [Exchange(name="grid", q_min_mvar=low, q_max_mvar=low + 35)]


def priced_band(draft, rng):
    """At a slack without Q limits, as an external grid has none."""
    draft.case["gen"][0, 3:5] = np.inf, -np.inf
    width, price = float(rng.choice([0, 10])), float(rng.choice([0.3, 3, 300]))
    draft.tables["exchanges"] = [Exchange(name="grid", q_min_mvar=-width, q_max_mvar=width, price_per_mvarh=price)]


def band_at_negative_price(draft, rng):
    priced_band(draft, rng)
    negative_price(draft, rng)


def band_columns(draft, rng):
    low = rng.uniform(-15, 15, PERIODS)
    draft.columns |= {"least": low, "most": low + 10}
    draft.tables["exchanges"] = [Exchange(name="grid", q_min_column="least", q_max_column="most", price_per_mvarh=5)]


def band_by_power_factor(draft, rng):
    """With much sun the grid exports."""
    price = rng.choice([None, 2.0, 50.0])
    draft.tables["exchanges"] = [Exchange(name="grid", min_power_factor=0.95 if price else 0.8, price_per_mvarh=price)]


def load_model(draft, rng):
    """One load differs from the others, and the prices' ratio differs by period."""
    general, own = (np.r_[rng.dirichlet([1] * 3)[:2], rng.dirichlet([1] * 3)[:2]] for _ in range(2))
    keys = tuple(LoadModel.model_fields)
    draft.tables["load_model"] = LoadModel(**dict(zip(keys, general, strict=True)))
    draft.tables["loads"] = [Load(bus=4, **dict(zip(keys, own, strict=True)))]
    draft.shares = np.where(draft.case["bus"][:, :1] == 4, own, general)
    draft.columns["load_price"] = rng.uniform(0, 60, PERIODS)


def negative_load_price(draft, rng):
    load_model(draft, rng)
    draft.columns["load_price"][rng.permutation(PERIODS)[: rng.integers(1, 4)]] *= -1


def energy_alone(draft, rng):
    """The periods share one ratio of prices, so they lend each other their multipliers."""
    load_model(draft, rng)
    draft.columns["loss_price"][:] = 0
    draft.columns["load_price"][:] = 50


def load_model_with_soft_limits(draft, rng):
    load_model(draft, rng)
    soft_limits(draft, rng)


def reactive_price(draft, rng):
    svg(draft, rng)
    price = float(rng.choice([0.2, 2]))
    draft.tables["svgs"] = [draft.tables["svgs"][0].model_copy(update={"price_per_mvarh": price})]
    draft.unit_cost = lambda outputs: price * np.abs(outputs.imag)
    if rng.random() < 0.5:
        negative_price(draft, rng)


def curtailment(draft, rng):
    price = float(rng.choice([-5, 1, 50]))
    unit = Generator(name="unit", bus=UNIT_BUS, p_min_mw=0, p_max_mw=80, curtailment_price=price)
    draft.tables["generators"] = [*draft.tables["generators"], unit]
    draft.outputs = np.tile(np.linspace(0, 80, 41) + 0j, (PERIODS, 1))
    draft.unit_cost = lambda outputs: price * (80 - outputs.real)


TWISTS = (outage, island, power_factor, curve, free_power, svc, commitment, zero_price, negative_price, soft_limits)
PRICE_TWISTS = (
    *(hard_band, priced_band, band_at_negative_price, band_columns, band_by_power_factor),
    *(load_model, negative_load_price, energy_alone, load_model_with_soft_limits, reactive_price, curtailment),
)


@cache
def sample(seed, twist=None):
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
    has_svg = rng.random() < 0.4
    columns = {"sun": rng.uniform(0, 1, PERIODS), "loss_price": rng.uniform(10, 100, PERIODS)}
    columns["load"] = rng.uniform(0.3, 1.3, PERIODS)
    draft = Draft(case, columns, {"tap_changers": taps, "capacitors": [bank], "generators": [pv]})
    if twist:
        twist(draft, rng)
    if has_svg and not draft.outputs.any():
        svg(draft, rng)

    network = varplan.read_network(case)
    if draft.source:
        key = "stopped_sources" if draft.is_stopped else "sources"
        network = replace(network, **{key: (*getattr(network, key), draft.source)})
    study = Study(network, forecast_of(hours=HOURS, **columns), **draft.tables)
    return Sample(study, _optimum(draft, study), not draft.outputs.any(), draft.can_give, draft)


def exchange_range(known):
    """(least, most) x period: the slack's Mvar over all that keeps the limits; NaN if nothing does."""
    states = list(product(*(range(d.min_position, d.max_position + 1) for d in known.study.switched_devices)))
    ends = np.full((2, PERIODS), np.nan)
    for t in range(PERIODS):
        cost, mvar = np.hstack([_outcomes(known.draft, known.study, t, state) for state in states])
        if np.isfinite(cost).any():
            ends[:, t] = mvar[np.isfinite(cost)].min(), mvar[np.isfinite(cost)].max()
    return ends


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
    gen = [[1, 0, 0, 500, -500, 1, 100, 1, 500, -500, *[0] * 11]]
    tables = {name: np.array(rows, float) for name, rows in (("bus", bus), ("branch", branch), ("gen", gen))}
    return {"version": "2", "baseMVA": BASE_MVA, **tables}


def _optimum(draft, study):
    devices = study.switched_devices
    states = np.array(list(product(*(range(d.min_position, d.max_position + 1) for d in devices))))
    costs = np.array([[_outcomes(draft, study, t, state)[0].min() for t in range(PERIODS)] for state in states])
    paths = np.array(list(product(range(len(states)), repeat=PERIODS)))
    total = costs[paths, np.arange(PERIODS)].sum(axis=1)
    for k, device in enumerate(devices):
        path = states[paths, k]
        steps = np.abs(np.diff(path)).sum(axis=1)
        steps += 0 if device.initial_position is None else np.abs(path[:, 0] - device.initial_position)
        total += device.cost_per_step * steps
        total[steps > (np.inf if device.max_steps is None else device.max_steps)] = np.inf
    return float(total.min())


def _outcomes(draft, study, period, state):
    """The cost and the slack's Mvar, at each of the unit's outputs."""
    bus, branch, slack = draft.case["bus"].copy(), draft.case["branch"].copy(), 1.0
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    outputs, columns = draft.outputs[period], {name: values[period] for name, values in draft.columns.items()}
    demand = np.tile(columns["load"] * (bus[:, 2] + 1j * bus[:, 3]), (len(outputs), 1))
    loads, shares = demand[0].copy(), draft.shares * np.ones((len(bus), 4))
    demand[:, -1] -= study.generators[0].p_max_mw * columns["sun"]
    for device, position in zip(study.switched_devices, state, strict=True):
        if isinstance(device, Capacitor) and device.model == "admittance":
            bus[int(device.bus) - 1, 5] += device.step_mvar * position
        elif isinstance(device, Capacitor):
            demand[:, int(device.bus) - 1] -= 1j * device.step_mvar * position
        elif device.bus:
            slack = 1 + device.step_pu * position
        else:
            branch[device.branch - 1, 8] = 1 + device.step_pu * position
    branch = np.delete(branch, draft.open_rows[period], axis=0)
    if draft.dead_spur == period:
        bus, demand, loads, shares = bus[:-1], demand[:, :-1], loads[:-1], shares[:-1]

    def drawn(vm):
        p, q = (z * vm**2 + i * vm + 1 - z - i for z, i in (shares.T[:2], shares.T[2:]))
        return loads.real * p + 1j * loads.imag * q

    def power(vm):
        net = loads - drawn(vm) - demand
        net[:, UNIT_BUS - 1] += outputs * (vm[:, UNIT_BUS - 1] ** 2 if draft.is_susceptance else 1)
        return net / BASE_MVA

    y_bus, y_from, y_to = (matrix.toarray() for matrix in makeYbus(BASE_MVA, bus, branch))
    impedance, voltage = np.linalg.inv(y_bus[1:, 1:]), np.full(demand.shape, slack, complex)
    for _ in range(60):
        voltage[:, 1:] = ((power(np.abs(voltage)) / voltage).conj()[:, 1:] - y_bus[1:, 0] * slack) @ impedance.T
    assert np.abs(voltage * (voltage @ y_bus.T).conj() - power(np.abs(voltage)))[:, 1:].max() < 1e-10
    ends = branch[:, :2].astype(int).T
    flows = BASE_MVA * np.array(
        [voltage[:, at] * (voltage @ y.T).conj() for at, y in zip(ends, (y_from, y_to), strict=True)]
    )
    vm = np.abs(voltage[:, 1:])
    beyond_pu = np.abs(vm - np.clip(vm, bus[1:, 12], bus[1:, 11])).sum(axis=1)
    beyond_mva = (np.maximum(np.abs(flows).max(axis=0) - branch[:, 5], 0) * (branch[:, 5] > 0)).sum(axis=1)
    cost = flows.real.sum(axis=(0, 2)) * columns["loss_price"]
    for beyond, price in (
        (beyond_pu, study.limits.vm_violation_price),
        (beyond_mva, study.limits.rating_violation_price),
    ):
        cost += beyond * price if price else np.where(beyond > 0, np.inf, 0)
    cost += columns.get("load_price", 0) * drawn(np.abs(voltage)).real.sum(axis=1)
    cost += draft.unit_cost(outputs) if draft.unit_cost else 0
    imported = BASE_MVA * slack * (voltage @ y_bus[0]).conj()
    for band in study.exchanges:
        low, high = columns.get(band.q_min_column, band.q_min_mvar), columns.get(band.q_max_column, band.q_max_mvar)
        if factor := band.min_power_factor:
            low, high = np.outer([-1, 1], np.abs(imported.real) * np.sqrt(1 - factor**2) / factor)
        outside = np.abs(imported.imag - np.clip(imported.imag, low, high))
        cost += np.where(outside > 0, np.inf, 0) if band.price_per_mvarh is None else band.price_per_mvarh * outside
    return cost * HOURS, imported.imag
