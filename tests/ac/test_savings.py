"""What a result says that easing a limit would save, against solving again with the limit eased."""

from dataclasses import replace

import pytest
from pypower.api import case9
from support.operations import example, forecast_of

import varplan
from varplan import Capacitor, Exchange, Generator, Hold, Limits, Rating, Reserve, Svg, VoltageLimit


def nine(**keys):
    return varplan.Study(case9(), forecast_of([1.0], hours=2.0), 50.0, **keys)


def svg(**limits):
    return nine(svgs=[Svg(name="s", bus=9, **{"q_min_mvar": -5, "q_max_mvar": 5} | limits)])


def dg(**keys):
    return nine(generators=[Generator(name="dg", bus=9, **{"p_min_mw": 0, "p_max_mw": 10} | keys)])


def rated(mva, **limits):
    return nine(active_power="free", ratings=[Rating(branch=1, rating_mva=mva)], limits=Limits(**limits))


def angled(degree):
    case = case9()
    case["branch"][0, 12] = degree
    return replace(nine(active_power="free"), network=case)


def tapped(ease):
    study = example("case33", forecast_of([1.0], wind=[0.5], pv=[0.5]))
    taps = [tap.model_copy(update={"neutral_pu": 0.99 + ease, "max_position": 2}) for tap in study.tap_changers]
    holds = [Hold(device=device.name, position=2) for device in study.switched_devices]
    return replace(study, tap_changers=taps, holds=holds)


def soft(vm_max_pu, price):
    return nine(limits=Limits(vm_violation_price=price), voltage_limits=[VoltageLimit(bus=8, vm_max_pu=vm_max_pu)])


CASES = {
    "voltage": ("voltage_max:8", 1e-4, lambda e: soft(1.06 + e, None)),
    "soft voltage": ("voltage_max:8", 1e-4, lambda e: soft(1.06 + e, 1e5)),
    "paid voltage": ("voltage_max:8", 1e-4, lambda e: soft(1.0 + e, 100.0)),
    "tap voltage": ("voltage_max:1", 1e-4, tapped),
    "upper Q": ("reactive_power_max:s", 0.05, lambda e: svg(q_max_mvar=5 + e)),
    "lower Q": ("reactive_power_min:s", 0.05, lambda e: svg(q_min_mvar=90 - e, q_max_mvar=99)),
    "P": ("active_power_max:dg", 0.05, lambda e: dg(p_max_mw=10 + e, q_min_mvar=0, q_max_mvar=0)),
    "S": ("apparent_power_max:dg", 0.02, lambda e: dg(s_max_mva=5 + e)),
    "priced P": ("active_power_max:dg", 0.05, lambda e: dg(p_max_mw=10 + e, s_max_mva=15, curtailment_price=9)),
    "exchange": ("exchange_min:x", 0.05, lambda e: nine(exchanges=[Exchange(name="x", q_min_mvar=40 - e)])),
    "priced exchange": (
        "exchange_min:x",
        0.05,
        lambda e: nine(exchanges=[Exchange(name="x", q_min_mvar=40 - e, price_per_mvarh=0.1)]),
    ),
    "reserve": (
        "reserve_min:r",
        0.05,
        lambda e: nine(reserves=[Reserve(name="r", generators="gen2", min_mvar=320 - e)]),
    ),
    "rating": ("rating_max:branch:1", 0.05, lambda e: rated(100 + e)),
    "soft rating": ("rating_max:branch:1", 0.05, lambda e: rated(100 + e, rating_violation_price=400)),
    "angle": ("angle_max:branch:1", 0.002, lambda e: angled(3 + e)),
    "position": (
        "position_max:c",
        1,
        lambda e: nine(capacitors=[Capacitor(name="c", bus=9, step_mvar=0.1, max_position=2 + e)]),
    ),
}


@pytest.mark.parametrize(("column", "ease", "study_eased_by"), CASES.values(), ids=CASES)
def test_a_saving_is_that_of_solving_again(column, ease, study_eased_by):
    result, eased = (varplan.solve(study_eased_by(amount), jobs=1) for amount in (0, ease))
    saved = result.cost.total - eased.cost.total
    print(f"{column}: {ease * result.limit_savings[column].sum() / saved:.4f} of the saving by solving again")
    assert saved > 1e-4 and ease * result.limit_savings[column].sum() == pytest.approx(saved, rel=0.02)
