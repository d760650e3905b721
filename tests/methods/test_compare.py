"""`varplan compare`, from the command line and from Python."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.compare import bank, feeder

import varplan
from varplan.examples import write_example
from varplan.formats.comparison import comparison_json

CASE9_OPTIMUM = 9318.35  # by enumeration


def run_compare(study, out, *options):
    command = [sys.executable, "-m", "varplan", "compare", str(study), "--out", str(out), "--jobs", "1", *options]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_case9_orders_as_in_the_paper_and_only_the_socp_fails_the_ac_equations(tmp_path):
    done = run_compare(write_example("case9", tmp_path), tmp_path / "out")
    assert done.returncode == 0, done.stderr
    methods = json.loads((tmp_path / "out" / "comparison.json").read_text())["methods"]
    socp, auto, iogrm, no_devices = (methods[name] for name in ("socp", "auto", "iogrm", "no_devices"))
    assert socp["cost"] < auto["cost"] <= iogrm["cost"] < no_devices["cost"]
    assert auto["cost"] == pytest.approx(CASE9_OPTIMUM, rel=1e-4)
    for name, method in methods.items():
        assert method["verified"] == (method["mismatch_pu"] <= 1e-6) == (name != "socp")
        assert sum(method["cost_by_period"]) == pytest.approx(method["cost"])
        assert method["rank_gap"] is not None and method["seconds"] > 0
        assert f"{method['cost']:,.2f}" in next(line for line in done.stdout.splitlines() if line.startswith(name))
    assert (socp["status"], socp["saving"], socp["lower_bound"]) == ("relaxed", None, None)
    assert not socp["replay"]["holds"] and socp["replay"]["findings"][0]["kind"] == "vm_max"
    assert varplan.read_result(tmp_path / "out").cost.total == auto["cost"]
    assert "socp" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_periods_that_need_the_devices_are_named_and_the_rest_goes_on():
    study = feeder((0.4, 1.0, 1.0, 0.5, 1.0), capacitors=[bank()], limits=varplan.Limits(vm_min_pu=0.94))
    comparison = varplan.compare(study, jobs=1)
    baseline = comparison.methods["no_devices"]
    assert (baseline.verified, baseline.cost) == (False, None)
    assert "3 of 5 periods (1-2, 4;" in baseline.note
    assert np.flatnonzero(comparison.cost_by_period["no_devices"].isna()).tolist() == [1, 2, 4]
    table = comparison.table
    assert table["verified"].to_dict() == {"iogrm": True, "auto": True, "socp": False, "no_devices": False}
    assert table.loc[["iogrm", "socp"], "cost"].tolist() == pytest.approx([table.loc["auto", "cost"]] * 2, rel=1e-3)
    assert table["saving"].isna().all()
    assert json.loads(comparison_json(comparison))["methods"]["no_devices"]["cost_by_period"][1] is None


def test_without_pyscipopt_the_note_has_the_install_command_and_the_rest_goes_on(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    comparison = varplan.compare(feeder(capacitors=[bank()]), jobs=1)
    socp = comparison.methods["socp"]
    assert (socp.status, socp.cost) == ("skipped", None) and 'pip install "pyscipopt>=' in socp.note
    assert comparison.saving("auto") > 0 and comparison.saving("iogrm") > 0


def test_a_study_without_devices_costs_the_same_by_every_method():
    costs = varplan.compare(replace(feeder(), loss_price=50.0), jobs=1).table["cost"]
    assert costs.tolist() == pytest.approx([costs["no_devices"]] * 4, rel=1e-5)


def test_an_infeasible_study_exits_with_3_and_still_gets_its_files(tmp_path):
    study = write_example("case9", tmp_path)
    (tmp_path / "forecast.csv").write_text("time,load\n2026-06-15T00:00,1\n2026-06-15T01:00,2.4\n")
    done = run_compare(study, tmp_path / "out")
    assert done.returncode == 3, done.stderr
    methods = json.loads((tmp_path / "out" / "comparison.json").read_text())["methods"]
    assert [method["cost"] for method in methods.values()] == [None] * 4
    assert methods["auto"]["diagnosis"][0]["periods"] == [1]


@pytest.mark.parametrize("option", [("--time-limit", "-1"), ("--time-limit", "nan"), ("--seed", "-1")])
def test_a_bad_option_exits_with_2_and_writes_nothing(tmp_path, option):
    done = run_compare(write_example("case9", tmp_path), tmp_path / "out", *option)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()
