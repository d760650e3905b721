"""result.json: what is written, what is read back, and what is refused."""

import json
from dataclasses import fields, replace
from datetime import datetime

import numpy as np
import pytest
from support.report import failed_result, feeder, flow_result

import varplan
from varplan.formats.result import result_json
from varplan.model.result import Finding


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def assert_same(read, written):
    for field in fields(written):
        if field.name != "tables":
            assert getattr(read, field.name) == getattr(written, field.name), field.name
    assert set(read.tables) == set(written.tables)
    for key, table in written.tables.items():
        assert list(read.tables[key]) == list(table)
        for name, column in table.items():
            np.testing.assert_array_equal(read.tables[key][name], column, strict=True)


def test_a_schedule_comes_back_bit_for_bit(tmp_path):
    violation = Finding((np.int64(2),), "voltage", "bus é", "too low", np.float64(0.01), "p.u.")
    result = flow_result(feeder(bank="电容 1"), status="violated", violations=(violation,), warnings=("one", "two"))
    (tmp_path / "result.json").write_text(result_json(result))
    assert_same(varplan.read_result(tmp_path), result)
    assert_same(varplan.read_result(tmp_path / "result.json"), result)


@pytest.mark.parametrize("status", ["infeasible", "unsolved"])
def test_a_result_without_a_schedule_comes_back(tmp_path, status):
    result = failed_result(feeder(), status)
    (tmp_path / "result.json").write_text(result_json(result))
    assert_same(varplan.read_result(tmp_path), result)
    document = strict_json(result_json(result))
    assert (document["cost"], document["gap"], document["positions"]) == (None, None, {})
    assert document["diagnosis"][0]["periods"] == [1, 2]


def test_the_twin_hours_of_a_long_day_keep_their_offsets(tmp_path):
    stamps = [
        f"2026-10-25T{clock}" for clock in ("01:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00", "03:00:00+01:00")
    ]
    (tmp_path / "result.json").write_text(
        result_json(flow_result(feeder(), time=tuple(map(datetime.fromisoformat, stamps))))
    )
    result = varplan.read_result(tmp_path)
    assert [moment.isoformat() for moment in result.time] == stamps
    assert result.positions.index.is_unique


def test_the_file_has_the_public_keys_in_strict_json():
    result = flow_result(feeder())
    document = strict_json(result_json(result))
    assert (document["format"], document["method"], document["time"][1]) == (1, "auto", "2026-06-15T06:00:00")
    assert document["positions"] == {"tap": [0, 1, 1, -1], "bank": [1, 3, 3, 0]}
    assert all(type(position) is int for position in document["positions"]["tap"])
    assert (document["cost"]["tap_switching"], document["cost"]["capacitor_switching"]) == (6.0, 5.0)
    assert document["gap"] == pytest.approx(0.02)
    assert list(document["p_mw"]) == list(document["q_mvar"]) == ["gen1", "svg"]
    assert list(document["vm_pu"]) == list(document["va_degree"]) == ["a", "b", "c", "d"]
    assert document["periods"]["no_devices_cost"] == [20.0, 50.0, None, 30.0]
    assert strict_json(result_json(replace(result, lower_bound=-np.inf)))["lower_bound"] is None


def test_a_file_saved_again_by_an_editor_reads_the_same(tmp_path):
    result = flow_result(feeder(bank="Kondensator Süd"))
    document = json.loads(result_json(result)) | {"added_later": {"x": 1}}
    (tmp_path / "result.json").write_text(json.dumps(document, indent=4, ensure_ascii=False), "utf-16", newline="\r\n")
    assert_same(varplan.read_result(tmp_path), result)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"format": 2, "status": 5}, ["format: is 2, but this varplan reads format 1; install a newer varplan"]),
        ({"format": None}, ["format: must be 1"]),
        ({"status": "fine", "time": ["noon"]}, ["status: input should be 'optimal'", "time.0: "]),
        ({"cost": None, "hours": [1]}, ["cost: must be given", "hours: must have one value for each of the 4"]),
        ({"cost": {"total": 1}}, ["cost.loss: field required"]),
        ({"positions": {"tap": [0, 0.5, 1, 1], "bank": [1]}}, ["tap: positions: must be 4 whole", "bank: positions"]),
        ({"vm_pu": {"a": [1, None, 1, 1]}, "p_mw": None}, ["a: vm_pu: must be 4 numbers", "p_mw: must be an object"]),
        ({"q_mvar": {"svg": [1, "2", 1, 1], "gen1": [10**400, 0, 0, 0]}}, ["svg: q_mvar", "gen1: q_mvar"]),
    ],
)
def test_a_broken_file_is_refused_by_field(tmp_path, change, expected):
    (tmp_path / "result.json").write_text(json.dumps(json.loads(result_json(flow_result(feeder()))) | change))
    with pytest.raises(varplan.InputError) as caught:
        varplan.read_result(tmp_path)
    assert all(text in str(caught.value) for text in expected), caught.value
    assert {fault.file for fault in caught.value.faults} == {str(tmp_path / "result.json")}


@pytest.mark.parametrize(
    ("text", "expected"),
    [(None, "no such file"), ('{"format": 1,\n"me', "line 2: is cut short"), ("[]", "format"), ("[" * 10**5, "not a")],
    ids=["missing", "cut", "list", "nested"],
)
def test_what_is_no_result_is_refused(tmp_path, text, expected):
    if text is not None:
        (tmp_path / "result.json").write_text(text)
    with pytest.raises(varplan.InputError, match=expected):
        varplan.read_result(tmp_path)
