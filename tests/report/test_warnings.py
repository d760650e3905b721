"""What the report says of the room that a plan leaves, of its check, and of the limits that bind."""

import json
import re
from dataclasses import replace
from html import unescape

import pytest
from support.operations import example, forecast_of, run_command, write_case9
from support.report import feeder, flow_result

import varplan
from varplan.report.check import write_check
from varplan.report.wording import money


def text_of(page, key):
    found = re.search(f'<section id="{key}">(.*?)</section>', page, re.DOTALL)
    return found and unescape(re.sub("(<[^>]*>)+", " ", found[1]))


def report_in(directory):
    return (directory / "report.html").read_text("utf-8")


def test_room_is_measured_to_the_users_own_limit():
    result = flow_result(feeder())
    lowest = result.vm_pu.min().min()
    clear = text_of(varplan.figures(feeder(), result)["room"].html, "room")
    assert "keeps clear" in clear and f"{100 - result.branch_loading_percent.max().max():.1f}% branch:2" in clear
    tight = feeder(limits=varplan.Limits(vm_min_pu=lowest - 0.0015, vm_margin_pu=0.001))
    words = text_of(varplan.figures(tight, result)["room"].html, "room")
    assert "Little room for error in 1 of 4 periods" in words and "0.0015 p.u. bus d" in words


def test_a_hard_band_has_room_and_a_priced_one_is_no_limit():
    result = flow_result(feeder())
    band = {"q_max_mvar": result.q_mvar["gen1"].max() + 0.005}
    study = feeder(exchanges=[varplan.Exchange(name="hard", **band)])
    words = text_of(varplan.figures(study, result)["room"].html, "room")
    assert "Little room for error in 1 of" in words and "Band of an exchange 0.005 Mvar hard" in words
    study = feeder(exchanges=[varplan.Exchange(name="paid", price_per_mvarh=1, **band)])
    assert "keeps clear" in varplan.figures(study, result)["room"].html


def test_a_check_shows_in_the_report_until_the_plan_is_solved_again(tmp_path, capsys):
    study, plan = write_case9(tmp_path, [0.7, 1.0]), tmp_path / "plan"
    solve = "solve", study, "--out", plan, "--jobs", 1
    assert run_command(*solve) == 0 and text_of(report_in(plan), "check") is None
    for samples in (3, 10):
        assert run_command("check", study, plan, "--samples", samples, "--load-error", 10, "--jobs", 1) == 0
    found, words = json.loads((plan / "check.json").read_text()), text_of(report_in(plan), "check")
    assert f"It holds in {found['runs_held']} of 10 samples" in words and report_in(plan).count("Will it hold?") == 1
    assert all(f"vm_margin_pu = {found['vm_margin_pu']}" in text for text in (words, capsys.readouterr().out))

    (plan / "check_runs.csv").write_text("my own notes")
    assert run_command(*solve) == 0 and text_of(report_in(plan), "check") is None
    assert [path.name for path in plan.glob("check*")] == ["check_runs.csv"]


def test_another_plans_check_stays_out_and_names_stay_text(tmp_path):
    study = feeder(last_bus="<!--/check--><em>")
    result = flow_result(study)
    checked = varplan.check(replace(study, limits=varplan.Limits(vm_min_pu=0.99)), result, samples=0)
    varplan.write_outputs(study, result, tmp_path, check=checked)
    page = report_in(tmp_path)
    assert "<!--/check--><em>" in text_of(page, "check") and "<em>" not in page and (tmp_path / "check.json").exists()
    assert checked.vm_margin_pu is None  # nothing drifted: the limit is another
    other = replace(checked, planned_cost=1.0, violations=())
    write_check(other, tmp_path)
    assert report_in(tmp_path) == page
    with pytest.raises(varplan.InputError, match="another result"):
        varplan.write_outputs(study, result, tmp_path, check=other)


def test_a_plan_that_fails_an_outage_is_not_shown_as_holding(tmp_path):
    study = example("case9", forecast_of([1.0]))
    study, tight = replace(study, svgs=()), varplan.Security(branches="all", vm_min_pu=1.05)
    result = varplan.solve(study, jobs=1)
    checked = varplan.check(replace(study, security=tight), result, outages=True, jobs=1)
    varplan.write_outputs(study, result, tmp_path, check=checked)
    assert "It holds, but not after every outage" in text_of(report_in(tmp_path), "check")


def test_the_margin_proposed_holds_where_the_worst_excess_would_not():
    def checked_with(margin_pu):
        limits = varplan.Limits(vm_max_pu=1.06, vm_margin_pu=margin_pu)
        study = varplan.Study(
            example("case9", forecast_of([1.0])).network, forecast_of([0.6, 1.0]), 50.0, limits=limits
        )
        return varplan.check(study, varplan.solve(study, jobs=1), samples=20, load_error=15, jobs=1)

    first = checked_with(0.001)
    assert first.runs_held < 20 and checked_with(first.vm_margin_pu).runs_held == 20
    assert checked_with(max(violation.worst for violation in first.violations)).runs_held < 20


def test_a_voltage_that_a_tap_sets_binds_and_has_its_saving():
    study = example("case33", forecast_of([1.0], wind=[0.5], pv=[0.5]))
    result = varplan.solve(study, jobs=1)
    words = text_of(varplan.figures(study, result)["binding"].html, "binding")
    saved = 0.001 * result.limit_savings["voltage_max:1"].sum()
    assert f"Upper voltage limit, set by a tap 1 bus 1 (00:00–06:00) 0.001 p.u. {money(round(saved, 6))}" in " ".join(
        words.split()
    )
