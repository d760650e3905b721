"""What a planner sees of a failed day: exit code, terminal, result.json and report."""

import csv
import json
import subprocess
import sys

import pytest
from support.operations import example, forecast_of
from support.study import CASE, study_file, write

import varplan
from varplan.cli.summary import print_summary

LIMITS = "[limits]\nvm_min_pu = 0.97\nvm_max_pu = 1.03\n"
FORECAST = "time,load,pv\n" + "".join(f"2026-06-15T{10 + k}:00,{{}},{pv}\n" for k, pv in enumerate((0, 1, 0)))
SOLAR = '[[generator]]\nname = "solar"\nbus = 14\np_max_mw = 60\nprofile = "pv"\n'
TAP = """
[[tap_changer]]
name = "oltc"
bus = 1
step_pu = 0.02
max_position = 4
initial_position = 0
max_steps = 0
"""
UNRATED, RATED = " 3 14 0.01 0.02 0 0", " 3 14 0.01 0.02 0 4"
WIDE_Q = ("30 -30", "90 -90")


def solve(folder, tables="", load=(0.5, 0.5, 0.5), edit=WIDE_Q):
    study = study_file(folder, tables, FORECAST.format(*load))
    write(folder / "four.m", CASE.replace(*edit))
    command = [sys.executable, "-m", "varplan", "solve", study, "--out", folder / "out", "--jobs", "1"]
    ended = subprocess.run(command, capture_output=True, text=True, encoding="utf-8", check=False)
    assert ended.stderr.count("Traceback") == 0
    return ended.returncode, " ".join(ended.stdout.split()), json.loads((folder / "out/result.json").read_text())


@pytest.mark.parametrize(
    ("case", "kind", "element", "words"),
    [
        ({"load": (0.5, 1, 0.5), "edit": (UNRATED, RATED)}, "rating", "branch:3", "(bus 3 to 14) is overloaded"),
        ({"tables": LIMITS + SOLAR}, "vm_max", "14", "above the 1.03 allowed"),
        ({"tables": "[[outage]]\nbranch = 3\nperiods = [1]\n"}, "island", "14", "keep branch:3 in service"),
        ({"tables": LIMITS + TAP, "load": (0.5, 1.6, 0.5)}, "max_steps", "oltc", "raise its max_steps by"),
    ],
)
def test_a_day_without_a_schedule_names_its_cause_everywhere(tmp_path, case, kind, element, words):
    code, terminal, result = solve(tmp_path, **case)
    assert (code, result["status"], result["cost"]) == (3, "infeasible", None)
    assert {tuple(finding["periods"]) for finding in result["diagnosis"]} == {(1,)}
    (finding,) = (f for f in result["diagnosis"] if (f["kind"], f["element"]) == (kind, element))
    assert words in finding["message"] and finding["amount"] > 0
    assert f"11:00–12:00: {finding['message']}" in terminal
    assert finding["message"] in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    with (tmp_path / "out/diagnosis.csv").open(encoding="utf-8-sig") as file:
        assert finding["message"] in [row["message"] for row in csv.DictReader(file)]


def test_soft_limits_give_a_plan_with_its_violations(tmp_path):
    code, terminal, result = solve(tmp_path, LIMITS + "vm_violation_price = 1e4\n" + SOLAR)
    assert (code, result["status"], result["diagnosis"]) == (0, "violated", [])
    assert {tuple(finding["periods"]) for finding in result["violations"]} == {(1,)}
    assert f"Violation 11:00–12:00: {result['violations'][0]['message']}" in terminal
    assert result["cost"]["voltage_violation"] > 0


def test_limits_that_cannot_be_kept_point_to_soft_ones(capsys):
    print_summary(varplan.solve(example("case14", forecast_of([1.5])), jobs=1))
    assert "make limits soft with vm_violation_price under [limits]" in capsys.readouterr().out
