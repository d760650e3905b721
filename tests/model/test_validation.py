"""Each thing that building a problem assumes of a study is checked first."""

from dataclasses import replace
from datetime import UTC, datetime, time

import numpy as np
import pytest
from support.study import MIDNIGHT, TIMES, hourly, in_memory, refusal, substation

from varplan import Capacitor, Forecast, Generator, Hold, Limits, Outage, Svg, TapChanger
from varplan.model.build import build_problem
from varplan.model.network import Bus, Load
from varplan.model.validation import study_faults

PIN = {"bus": "mv", "step_pu": 0.01, "max_position": 4}
DG = {"name": "dg", "bus": "end", "p_max_mw": 2.0}
BANK = [Capacitor(name="bank", element="shunt:0")]


def taps(*tables):
    return {"tap_changers": [TapChanger(name=f"tap{k}", **keys) for k, keys in enumerate(tables)]}


def generators(*tables):
    return {"generators": [Generator(**keys) for keys in tables]}


def outage(**keys):
    return {"outages": [Outage(**keys)]}


def columns(*names):
    return {"forecast": hourly(**dict.fromkeys(names, 1))}


FAULTY = [
    (taps({}), "bus, branch, element: missing"),
    (taps(PIN | {"element": "trafo:0"}), "give only one"),
    (taps({"bus": "mv", "max_position": 2}), "step_pu: missing"),
    (taps({"bus": "mv", "step_pu": 0.01}), "max_position: missing"),
    (taps(PIN | {"bus": "ende"}), 'did you mean "end"'),
    (taps(PIN | {"bus": None, "branch": 1}), "only a MATPOWER case"),
    (taps({"element": "line:0"}), "line:0 has no tap range in the network file; give it one there"),
    (taps(PIN | {"min_position": 5}), "5 is above max_position"),
    (taps(PIN | {"max_position": -1}), "below min_position"),
    (taps(PIN | {"max_position": 256, "step_pu": 1e-4}), "257 positions"),
    (taps(PIN | {"max_position": 10**30}), "beyond the limit"),
    (taps(PIN | {"step_pu": -0.25}), "gives 0 p.u. at position 4"),
    (taps(PIN | {"step_pu": 1.25}), "1.25% is 0.0125"),
    (taps(PIN | {"step_pu": 0}), "cannot be 0"),
    (taps(PIN | {"initial_position": 5}), "initial_position: 5 is not among its positions, 0 to 4"),
    (taps(PIN | {"final_position": -1}), "final_position: -1"),
    (taps(PIN, PIN | {"bus": "mv2"}), 'the voltage of bus mv is also set by tap_changer "tap0"'),
    (taps({"element": "trafo:2"}), 'did you mean "trafo:1"'),
    (taps({"element": "trafo:0", "step_pu": 0.01}), "does not go with element"),
    (taps({"element": "trafo:0", "min_position": -5}), '"trafo:0", -4 to 4'),
    (taps({"element": "trafo:0"}, {"element": ["trafo:1", "trafo:0"]}), "trafo:0 is also set"),
    ({"capacitors": [Capacitor(name="c", bus="end", max_position=1)]}, "step_mvar: missing"),
    ({"capacitors": [Capacitor(name="c", element="shunt:0", model="constant_power")]}, "model: does not go"),
    ({"capacitors": [*BANK, Capacitor(name="c", element="shunt:0")]}, "shunt:0 is also set"),
    ({"capacitors": [Capacitor(name="sgen:0", element="shunt:0")]}, "a generator of the network"),
    ({"capacitors": BANK, **generators(DG | {"name": "bank"})}, "also the name of capacitor 1"),
    ({"capacitors": BANK, "holds": [Hold(device="bank", position=3)]}, "0 to 2"),
    ({"capacitors": BANK, "holds": [Hold(device="Bank")]}, 'did you mean "bank"'),
    ({"svgs": [Svg(name="s", bus="end", q_min_mvar=1, q_max_mvar=-1)]}, "above q_max_mvar"),
    (generators({"bus": "end", "p_max_mw": 1}), "name: missing"),
    (generators(DG | {"p_min_mw": 3}), "above p_max_mw"),
    (generators(DG | {"q_max_mvar": 1}), "q_min_mvar: missing"),
    (generators(DG | {"profile": "pvv"}), 'did you mean "pv"'),
    (generators(DG | {"s_max_mva": 1.5}), "must give 2 MW in period 0 (and 23 more), above its 1.5 MVA"),
    (generators(DG | {"q_min_mvar": 1, "q_max_mvar": 2, "min_power_factor": 0.99}), "no Q meets"),
    (generators(DG | {"profile": "pv"}) | {"forecast": hourly(pv=80)}, "multiplies p_max_mw"),
    (generators({"element": "Roof"}, {"element": "sgen:0"}), "has its limits from generator 1"),
    (generators({"element": "Roof", "profile": "pv"}) | columns("pv", "gen_p_mw:sgen:0"), "column already"),
    ({"forecast": hourly(load=3)}, "sgen:0 must give 3 MW"),
    (columns("load_p_mw:Mil"), 'did you mean "Mill"'),
    (columns("load_p_mw:Mill", "load_p_mw:load:0"), "again"),
    (generators(DG) | columns("gen_p_mw:dg"), "takes its power from a profile"),
    ({"forecast": hourly(load=5000)}, "multiplies the saved load"),
    ({"forecast": hourly(pv=np.nan)}, "not a finite number"),
    ({"forecast": Forecast(TIMES, np.ones(24), {"load": np.ones(23)})}, "each of the 24 periods"),
    ({"forecast": Forecast(TIMES, np.zeros(24), {})}, "above 0"),
    ({"forecast": Forecast(TIMES[::-1], np.ones(24), {})}, "does not start after"),
    ({"forecast": Forecast((), np.ones(0), {})}, "no periods"),
    ({"forecast": Forecast(TIMES * 126, np.ones(3024), {})}, "limit for one plan"),
    ({"network": replace(substation(), buses=(Bus("b"),) * 200_001)}, "limit is 200,000"),
    ({"network": replace(substation(), loads=(Load("load:0", "gone", 1, 0),))}, "no bus 'gone'"),
    ({"limits": Limits(vm_min_pu=1.05, vm_max_pu=1.0)}, "above vm_max_pu"),
    ({"limits": Limits(vm_min_pu=1.15)}, "bus mv would need at least 1.15 and at most 1.1"),
    ({"limits": Limits(vm_max_pu=105)}, "not in per unit"),
    ({"loss_price": None}, "missing"),
    ({"loss_price": True}, "finite number"),
    ({"active_power": "Free"}, '"scheduled" or "free"'),
    ({"svgs": [{"name": "s"}]}, "must be a list of Svg"),
    (outage(), "missing"),
    (outage(device="line:0"), "name a branch with element"),
    (outage(element="line"), 'no line or transformer "line"'),
    (outage(device="Roof", periods=[24]), "from 0 to 23"),
    (outage(device="Roof", periods=[1], start=time(8)), "does not go with periods"),
    (outage(device="Roof", start=time(8), end=MIDNIGHT), "both with a date"),
    (outage(device="Roof", start=TIMES[3], end=TIMES[2]), "is not after start"),
    (outage(device="Roof", start=TIMES[3], end=TIMES[5].replace(tzinfo=UTC)), "both with an offset"),
]
SOUND = [
    taps({"element": "trafo:0"}, {"element": "trafo:1", "min_position": -1}),
    taps(PIN | {"initial_position": 0, "final_position": 4, "max_steps": 1}),
    outage(element="line:0"),
    outage(device="Roof", start=time(22), end=time(6)),
    outage(device="Roof", start=datetime(2030, 1, 1), end=datetime(2030, 1, 2)),
    generators(DG | {"s_max_mva": 1.5, "p_min_mw": 0}),
    generators(DG | {"s_max_mva": 1.5, "profile": "pv"}),
    generators({"element": "Roof", "min_power_factor": 0.9}),
    {"forecast": hourly(loss_price=-20), "loss_price": None},
    columns("load_p_mw:mv2", "load_q_mvar:Farm", "gen_p_mw:Roof"),
]


@pytest.mark.parametrize(("changes", "cause"), FAULTY, ids=[cause for _, cause in FAULTY])
def test_fault(changes, cause):
    (fault,) = refusal(build_problem, in_memory(**changes)).faults
    assert cause in str(fault)


@pytest.mark.parametrize("changes", SOUND)
def test_what_is_not_bad_input(changes):
    study = in_memory(**changes)
    assert study_faults(study) == []
    assert len(build_problem(study).hours) == 24
