"""The output directory: its tables, users' names in them, and what a failure or a second run leaves."""

import csv
import io
import subprocess
import sys
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape
from support import TESTS
from support.report import comparison_of, failed_result, feeder, flow_result

import varplan
from varplan.model.result import Finding
from varplan.report import workbook
from varplan.report.tables import Series
from varplan.report.write import check_directory, write_comparison

SERIES = ("positions", "p_mw", "q_mvar", "vm_pu", "va_degree", "vm_setpoint_pu", "periods")
SERIES += ("branch_p_mw", "branch_q_mvar", "branch_loss_mw", "branch_loading_percent")
LIGHT_FILES = {"result.json", "switching_orders.csv", *(f"{name}.csv" for name in SERIES)}
ALL_FILES = LIGHT_FILES | {"tables.xlsx", "report.html"}


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.is_file()}


def csv_rows(path, delimiter=","):
    return list(csv.reader(io.StringIO(path.read_bytes().decode("utf-8-sig"), newline=""), delimiter=delimiter))


@pytest.fixture
def written(tmp_path):
    study = feeder()
    result = flow_result(study)
    varplan.write_outputs(study, result, tmp_path)
    return result


def test_csv_files_and_sheets_hold_the_results_tables(tmp_path, written):
    assert set(contents(tmp_path)) == ALL_FILES
    sheets = pd.read_excel(tmp_path / "tables.xlsx", sheet_name=None, index_col=0)
    assert set(sheets) == {"summary", "switching_orders", *SERIES}
    assert sheets["summary"].loc["cost.total", "value"] == pytest.approx(written.cost.total, rel=1e-14)
    for name in SERIES:
        expected = getattr(written, name)
        in_csv = pd.read_csv(tmp_path / f"{name}.csv", index_col="time", parse_dates=True, float_precision="round_trip")
        for table, tolerance in ((in_csv, 0), (sheets[name], 1e-14)):
            assert (list(table.columns), list(table.index)) == (list(expected.columns), list(expected.index))
            np.testing.assert_allclose(table, expected, rtol=tolerance)


def test_the_order_sheet_has_each_move_and_each_free_first_position(tmp_path, written):
    assert csv_rows(tmp_path / "switching_orders.csv") == [
        ["time", "device", "from", "to"],
        ["2026-06-15T00:00:00", "bank", "", "1"],
        ["2026-06-15T06:00:00", "tap", "0", "1"],
        ["2026-06-15T06:00:00", "bank", "1", "3"],
        ["2026-06-15T18:00:00", "tap", "1", "-1"],
        ["2026-06-15T18:00:00", "bank", "3", "0"],
    ]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", "@SUM(1)", " =1", "\t=1", "a;=1+1", 'a;"=1', "a\r=1"])
def test_a_name_is_never_a_formula(tmp_path, name):
    bank = name if name.isprintable() else "=1"  # a study refuses other names, but a network's ids can be anything
    study = feeder(bank=bank, last_bus=name)
    violation = Finding((0,), "voltage", name, name, 0.01, "p.u.")
    varplan.write_outputs(study, flow_result(study, violations=(violation,), warnings=(name,)), tmp_path)
    for file in ("positions.csv", "switching_orders.csv", "vm_pu.csv", "violations.csv"):
        assert {name, bank} & {cell.replace("'", "") for row in csv_rows(tmp_path / file) for cell in row}
        for delimiter in ",;":
            starts = {cell.strip(' \t"')[:2] for row in csv_rows(tmp_path / file, delimiter) for cell in row}
            assert not [start for start in starts if start.startswith(("=", "+", "@", "-2"))]
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert unescape(book["vm_pu"]["E1"].value) == unescape(book["violations"]["G2"].value) == name  # as Excel does
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert name in varplan.read_result(tmp_path).vm_pu


def test_any_text_survives_in_the_tables(tmp_path):
    study = feeder(tap='Süd, "1" 变', bank="-5", last_bus="<b>&amp;\n\x07")
    varplan.write_outputs(study, flow_result(study), tmp_path)
    assert (tmp_path / "positions.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert csv_rows(tmp_path / "positions.csv")[0] == ["time", 'Süd, "1" 变', "-5"]
    assert csv_rows(tmp_path / "vm_pu.csv")[0][-1] == "<b>&amp;\n\x07"
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert next(book["positions"].values) == ("time", 'Süd, "1" 变', "-5")
    assert book["vm_pu"]["E1"].value == "<b>&amp;\n\ufffd"


def sheet_rows(table):
    return list(openpyxl.load_workbook(io.BytesIO(workbook.workbook_bytes({"vm_pu": table})))["vm_pu"].values)


@pytest.mark.parametrize("name", ["<r>a & b</r>", "http://example.com", "{=1}", "007"])
def test_a_name_is_no_markup_link_or_number(name):
    assert sheet_rows(Series([datetime(2026, 1, 1)], {name: np.ones(1)}))[0] == ("time", name)


def test_a_table_wider_than_excel_is_turned():
    time = [datetime(2026, 1, 1)]
    rows = sheet_rows(Series(time, {str(k): np.array([k / 4]) for k in range(16_384)}))
    assert (rows[0], rows[-1], len(rows)) == (("name", time[0]), ("16383", 4095.75), 16_385)


def test_a_table_too_large_for_a_sheet_points_to_its_csv(monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 1)
    assert "vm_pu.csv" in sheet_rows(Series([datetime(2026, 1, 1)], {"a": np.ones(1), "b": np.ones(1)}))[1][0]


def test_times_with_an_offset_keep_it_in_a_sheet():
    time = [datetime(2026, 10, 25, 2, tzinfo=timezone(timedelta(hours=hours))) for hours in (2, 1)]
    rows = sheet_rows(Series(time, {"a": np.array([np.nan, 1.0]), "b": np.array([2.0, 3.0])}))
    assert rows[1:] == [("2026-10-25T02:00:00+02:00", None, 2), ("2026-10-25T02:00:00+01:00", 1, 3)]


def test_a_later_run_leaves_no_stale_table_and_spares_other_files(tmp_path, written):
    theirs = {"notes.csv": b"time,load\r\n", "violations.csv": b"my own list"}
    for name, data in theirs.items():
        (tmp_path / name).write_bytes(data)
    varplan.write_outputs(feeder(), failed_result(feeder()), tmp_path)
    assert set(contents(tmp_path)) == {
        "result.json",
        "periods.csv",
        "diagnosis.csv",
        "tables.xlsx",
        "report.html",
        *theirs,
    }
    assert csv_rows(tmp_path / "diagnosis.csv")[1][:5] == [
        "2026-06-15T06:00:00",
        "1 2",
        "reactive_power",
        "bus d",
        "1.5",
    ]
    varplan.write_outputs(feeder(), written, tmp_path, light=True)
    assert set(contents(tmp_path)) == LIGHT_FILES | set(theirs)
    assert theirs.items() <= contents(tmp_path).items()


def test_a_plan_removes_an_earlier_comparison_but_not_a_file_of_the_users(tmp_path):
    write_comparison(feeder(), comparison_of(feeder()), tmp_path)
    assert set(contents(tmp_path)) == ALL_FILES | {"comparison.json"}
    varplan.write_outputs(feeder(), flow_result(feeder()), tmp_path)
    assert set(contents(tmp_path)) == ALL_FILES
    (tmp_path / "comparison.json").write_text('{"format": 1, "mine": true}')
    varplan.write_outputs(feeder(), flow_result(feeder()), tmp_path)
    assert contents(tmp_path)["comparison.json"] == b'{"format": 1, "mine": true}'


def test_the_light_variant_spares_a_report_and_a_workbook_of_the_users(tmp_path):
    (tmp_path / "report.html").write_text("<!DOCTYPE html><p>mine")
    openpyxl.Workbook().save(tmp_path / "tables.xlsx")
    theirs = contents(tmp_path)
    varplan.write_outputs(feeder(), flow_result(feeder()), tmp_path, light=True)
    assert theirs.items() <= contents(tmp_path).items()


def test_an_input_is_never_replaced(tmp_path):
    (tmp_path / "periods.csv").write_text("time,load\n")
    study = feeder()
    study = replace(study, forecast=replace(study.forecast, file=str(tmp_path / "periods.csv")))
    with pytest.raises(varplan.InputError, match=r"would be replaced by the output periods\.csv"):
        varplan.write_outputs(study, flow_result(study), tmp_path)
    assert contents(tmp_path) == {"periods.csv": b"time,load\n"}
    with pytest.raises(varplan.InputError, match="is not a directory"):
        check_directory(study, tmp_path / "periods.csv" / "out")


def test_a_failure_at_the_last_file_leaves_the_earlier_run_whole(tmp_path, written, monkeypatch):
    before, targets, rename = contents(tmp_path), [], Path.replace

    def failing(source, target):
        targets.append(target.name)
        if target.name == "result.json":
            raise OSError(28, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(varplan.InputError, match="no space left"):
        varplan.write_outputs(feeder(), failed_result(feeder()), tmp_path)
    assert set(targets[: targets.index("result.json")]) == {
        "periods.csv",
        "diagnosis.csv",
        "tables.xlsx",
        "report.html",
    }
    assert contents(tmp_path) == before


def test_the_result_of_another_study_is_refused(tmp_path, written):
    before, study = contents(tmp_path), feeder()
    for other, text in ((feeder(bank="other"), "other"), (feeder(forecast=study.forecast.part(0, 2)), "4 periods")):
        with pytest.raises(varplan.InputError, match=text):
            varplan.write_outputs(other, written, tmp_path)
    assert contents(tmp_path) == before


def test_writing_imports_no_slow_library(tmp_path):
    code = (
        "import sys, varplan; from support.report import feeder, flow_result;"
        "varplan.write_outputs(feeder(), flow_result(feeder()), sys.argv[1]);"
        "print(sorted({'pandas', 'plotly', 'openpyxl'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code, tmp_path], cwd=TESTS, capture_output=True, text=True)
    assert run.stdout == "[]\n", run.stderr
