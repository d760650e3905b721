"""Plans with a net's own devices, against an enumeration of their positions in pandapower's power flow."""

from datetime import datetime
from functools import cache
from itertools import product

import numpy as np
import pandapower as pp
import pytest
from support.pandapower import copied, make_tabular, quiet, run

from varplan import Capacitor, Forecast, Generator, Study, TapChanger, read_network, solve
from varplan.formats.pandapower.export import export_period

pytestmark = quiet
PRICE = 100.0
TAPS, STEPS = range(-2, 3), range(3)


def substation(kind):
    """Nothing is continuous, so the positions decide the state. Large iron losses keep the best tap off its end."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 10], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    tap = {"tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 0, "tap_step_percent": 2.5}
    tap["tap_changer_type"] = "Ratio"
    if kind == "trafo":
        for _ in range(2):
            pp.create_transformer_from_parameters(net, 0, 1, 16, 110, 20, 0.4, 12, 600, 4, tap_side="lv", **tap)
        pp.create_transformer_from_parameters(net, 2, 3, 5, 20, 10, 0.5, 6, 0, 0, shift_degree=150)
    else:
        sizes = 40, 25, 15, 10, 8, 14, 0.3, 0.25, 0.35, 800, 2.5
        pp.create_transformer3w_from_parameters(net, 0, 1, 3, 110, 20, 10, *sizes, tap_side="hv", **tap)
        make_tabular(net, kind, [0])
    pp.create_line_from_parameters(net, 1, 2, 4, 0.12, 0.3, 150, 1.0)
    pp.create_loads(net, [2, 3], [8, 2], q_mvar=[3, 1])
    pp.create_shunt(net, 2, -1.5, step=0, max_step=2)
    return net


@cache
def enumerated(kind):
    """The cost of an hour and the line's current, for all positions within the voltage limits, cheapest first."""
    net, found = substation(kind), []
    for net[kind]["tap_pos"], net.shunt["step"] in product(TAPS, STEPS):
        pp.runpp(net, numba=False, tolerance_mva=1e-9)
        if net.res_bus.vm_pu.between(0.9, 1.1).all():
            loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))
            found.append((PRICE * loss_mw, net.res_line.i_ka[0]))
    return sorted(found)


def plan(net, **devices):
    forecast = Forecast((datetime(2026, 6, 1),), np.ones(1), {})
    study = Study(read_network(net), forecast, loss_price=PRICE, **devices)
    return study, solve(study, jobs=1, gap=0.01)


def plan_positions(kind, max_i_ka):
    net = substation(kind)
    net.line["max_i_ka"] = max_i_ka
    tap, bank = TapChanger(name="tap", element=f"{kind}:0"), Capacitor(name="bank", element="shunt:0")
    return plan(net, tap_changers=[tap], capacitors=[bank])[1]


@pytest.mark.parametrize("kind", ["trafo", "trafo3w"])
def test_cost_and_bound_meet_the_enumerated_optimum(kind):
    optimum, current_ka = enumerated(kind)[0]
    result = plan_positions(kind, 1.001 * current_ka)
    assert result.cost.total == pytest.approx(optimum, rel=1e-6)
    assert optimum * 0.9998 < result.lower_bound <= optimum * (1 + 1e-9)


def test_a_rated_current_rules_out_the_cheapest_positions():
    (cheapest, current_ka), *others = enumerated("trafo3w")
    optimum = min(cost for cost, current in others if current <= 0.999 * current_ka)
    result = plan_positions("trafo3w", 0.999 * current_ka)
    assert result.cost.total == pytest.approx(optimum, rel=1e-6)
    assert cheapest < result.lower_bound <= optimum * (1 + 1e-9)


def test_a_rating_below_every_current_is_proved_infeasible():
    least_ka = min(current for _, current in enumerated("trafo"))
    assert plan_positions("trafo", 0.999 * least_ka).status == "infeasible"


def test_a_power_factor_limits_q_in_the_plan_and_in_the_bound():
    net = substation("trafo")
    pp.create_sgen(net, 3, 1.0)
    study, result = plan(net, generators=[Generator(element="sgen:0", min_power_factor=0.9)])
    at_limit = copied(net)
    at_limit.sgen["q_mvar"] = np.tan(np.arccos(0.9))
    exported = pp.from_json_string(export_period(study, result, 0), convert=True)
    assert exported.sgen.q_mvar[0] == pytest.approx(at_limit.sgen.q_mvar[0], abs=1e-3)
    solved = run(at_limit)
    optimum = PRICE * (solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum())
    assert optimum * 0.9998 < result.lower_bound <= optimum * (1 + 1e-9)
