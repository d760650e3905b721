"""Load models, exchanges and prices on sources: what a study may say, and what it means."""

import numpy as np
import pytest
from support.study import CLEAN, HEAD, hourly, in_memory, refusal, study_file

from varplan import Load, LoadModel, read_study
from varplan.model.build import build_problem

BAND = '[[exchange]]\nname = "grid"\n'
UNIT = '[[generator]]\nname = "pv"\nbus = 3\np_max_mw = 1\n'


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ("[load_model]\np_current_share = 25", "load_model p_current_share at most 1"),
        ("[load_model]\nq_current_share = 0.6\nq_impedance_share = 0.6", "load_model add up to 1.2"),
        ('[[load]]\nelement = "load:3"\np_current_share = -0.1', "load:3 p_current_share at least 0"),
        ("[[load]]\nbus = 14\np_current_share = 0.6\np_impedance_share = 0.6", "(bus 14) add up"),
        ('[[load]]\nelement = "load:4"', "has no load"),
        ("[[load]]\nbus = 3\n[[load]]\nbus = [2, 3]", "bus 3 has its model from load 1"),
        (BAND + 'generators = ["gen2"]', "grid generators has no generator"),
        (BAND + 'generators = ["gen1", "gen1"]', "twice"),
        (BAND + BAND, "another exchange"),
        (BAND + "q_min_mvar = 1\nq_max_mvar = 0", "above q_max_mvar"),
        (BAND + 'q_min_column = "load"\nq_max_mvar = 0.6', "above the upper in period 6"),
        (BAND + 'q_max_column = "cap"', "q_max_column has no column"),
        (BAND + "price_per_mvarh = 3", "0 to 0"),
        (BAND + "q_max_mvar = 0\nprice_per_mvarh = -3", "price_per_mvarh at least 0"),
        (BAND + "q_min_mvar = 1\nmin_power_factor = 0.9", "q_min_mvar at most 0"),
        (UNIT + "curtailment_price = 50", "pv curtailment_price p_min_mw"),
        ('[[generator]]\nelement = "gen1"\ncurtailment_price = 50', "gen1 balances"),
    ],
)
def test_a_fault_is_named(tmp_path, tables, words):
    (fault,) = refusal(read_study, study_file(tmp_path, tables)).faults
    assert all(word in str(fault) for word in words.split())


def test_columns_for_a_price_and_a_band_have_units(tmp_path):
    head, *rows = CLEAN.splitlines()
    forecast = "\n".join([head + ",Load price (ct/kWh),Cap [kvar]", *(row + ",7,300" for row in rows)])
    study = read_study(study_file(tmp_path, BAND + 'q_max_column = "cap"', forecast, HEAD + "load_price = 5\n"))
    problem = build_problem(study)
    assert problem.limits["exchange"].band[:, 0, 0] == pytest.approx([-np.inf, 0.03]) and not problem.warnings
    assert problem.cost_terms[1].price(problem, 0) == pytest.approx([70 * 5])


def test_a_load_goes_before_its_bus_and_both_before_the_general_model():
    def impedance_mw(forecast=None, **changes):
        study = in_memory(forecast=forecast or hourly(load=1), load_model=LoadModel(p_impedance_share=0.5), **changes)
        return (10 * build_problem(study).demand_parts[1, 0].real).tolist()

    mill, end = Load(element="Mill", p_impedance_share=1), Load(bus="end", p_impedance_share=0.2)
    assert impedance_mw() == pytest.approx([0, 0, 2])
    assert impedance_mw(loads=[mill, end]) == pytest.approx([0, 0, 3.2])
    assert impedance_mw(hourly(**{"load_p_mw:end": 8, "load_p_mw:mv": 2}), loads=[mill]) == pytest.approx([0, 1, 7])
