"""What earlier releases wrote and promised. Add to these files and lists; never change them."""

import json
from pathlib import Path

import pydantic
import pytest

import varplan
from varplan.ac.verify import verify
from varplan.methods.results import schedule_of
from varplan.model.build import build_problem

FORMAT_1 = Path(__file__).parent / "data" / "format1"
RELEASED_NAMES = """Capacitor Forecast Generator Hold InputError Limits Outage Result Study Svg TapChanger batch check
compare read_forecast read_network read_result read_study replan solve write_outputs"""


def test_released_names_stay_public():
    for name in RELEASED_NAMES.split():
        assert name in varplan.__all__ and callable(getattr(varplan, name))


def test_a_stored_result_of_format_1_opens_whole_and_still_solves_its_study(tmp_path):
    study, result = varplan.read_study(FORMAT_1 / "study.toml"), varplan.read_result(FORMAT_1)
    problem = build_problem(study)
    assert verify(problem, schedule_of(problem, result)).cost.total == pytest.approx(result.cost.total, rel=1e-9)
    varplan.write_outputs(study, result, tmp_path, light=True)
    stored, written = (json.loads((folder / "result.json").read_text()) for folder in (FORMAT_1, tmp_path))
    assert {key: written[key] for key in stored} == stored


def test_a_wrong_key_of_a_table_is_still_pydantics_error():
    with pytest.raises(pydantic.ValidationError) as refusal:
        varplan.Capacitor(name="bank", step_mvar="big")
    assert [detail["loc"] for detail in refusal.value.errors()] == [("step_mvar",)]
