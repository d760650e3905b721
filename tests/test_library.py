"""The names in `varplan`, used as a pandapower or PYPOWER user would guess."""

import copy
import json
import pickle
import subprocess
import sys
from dataclasses import replace
from html import unescape
from html.parser import HTMLParser
from pprint import pformat

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pypower.api import case9, ppoption, runpf
from support.operations import run_command, write_case9
from support.pandapower import mixed_net, quiet, run, voltages
from support.report import comparison_of, failed_result, feeder, flow_result

import varplan
from varplan.cli.main import app
from varplan.examples import example_directory
from varplan.operations.replan import rest_of_day, solve_rest

pytestmark = quiet
MARKUP = "<em id=planted>"


def frame(**columns):
    return pd.DataFrame({"load": [0.7, 1.0], **columns}, pd.date_range("2026-03-02", periods=2, freq="12h"))


def tags_in(html):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda name, attributes: found.append(name)
    parser.feed(html)
    return found


def test_every_command_has_its_function():
    names = {{"init": "first_study", "range": "reactive_range"}.get(c.name, c.name) for c in app.registered_commands}
    assert names <= set(varplan.__all__) and all(getattr(varplan, name).__doc__ for name in varplan.__all__)


def test_a_net_and_a_frame_go_in_and_a_net_comes_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net, table = mixed_net(), frame()
    before = pp.to_json(net)
    study = varplan.first_study(net, table)
    result = varplan.solve(study, jobs=1)
    noon = varplan.export(study, result, 1)
    assert isinstance(noon, pp.pandapowerNet) and noon is not net
    assert max(abs(abs(v) - result.vm_pu[bus].iloc[1]) for bus, v in voltages(run(noon)).items()) < 1e-7
    assert varplan.check(study, result, forecast=table, jobs=1).costs[0] == pytest.approx(result.cost.total, rel=1e-5)
    assert pp.to_json(net) == before and table.equals(frame()) and not list(tmp_path.iterdir())

    table.iloc[0, 0], net.load["p_mw"] = 5.0, 0.0
    assert study.forecast.columns["load"][0] == 0.7 and study.network.loads[0].p_mw > 0


@pytest.mark.parametrize("load", [[0.7, 1.0], [30.0, 40.0]])
def test_first_study_is_what_init_writes(tmp_path, load):
    pp.to_json(mixed_net(), str(tmp_path / "net.json"))
    frame(load=load).rename_axis("time").to_csv(tmp_path / "day.csv")
    files = tmp_path / "net.json", tmp_path / "day.csv"
    assert run_command("init", files[0], "--forecast", files[1], "--out", tmp_path / "a.toml") == 0
    written = varplan.read_study(tmp_path / "a.toml")
    made = [varplan.first_study(mixed_net(), frame(load=load)), varplan.first_study(*files, path=tmp_path / "b.toml")]
    for study in (*made, varplan.first_study(written.network, written.forecast)):
        for key in vars(written).keys() - {"network", "forecast", "file"}:
            assert getattr(study, key) == getattr(written, key)
        assert study.forecast.columns["load"] == pytest.approx(written.forecast.columns["load"])
    assert written.tap_changers and (tmp_path / "a.toml").read_text() == (tmp_path / "b.toml").read_text()
    assert any("load = " in warning for warning in made[0].forecast.warnings) == (load[0] > 1)


def test_a_pypower_case_comes_back_as_one():
    case = case9()
    before = copy.deepcopy(case)
    banks = [varplan.Capacitor(name="cb", bus=5, step_mvar=5, max_position=4)]
    study = varplan.Study(case, frame()["load"], loss_price=50, capacitors=banks)
    result = varplan.solve(study, jobs=1)
    solved, converged = runpf(varplan.export(study, result, 0), ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged and solved["bus"][:, 7] == pytest.approx(result.vm_pu.iloc[0].to_numpy(), abs=1e-7)
    assert solved["branch"][:, 13] == pytest.approx(result.branch_p_mw.iloc[0].to_numpy(), abs=1e-5)
    assert all(np.array_equal(case[key], before[key]) for key in before)

    varied = pickle.loads(pickle.dumps(replace(study, forecast=frame(load=[0.5, 0.6]), loss_price=9)))
    assert varied.forecast.columns["load"].tolist() == [0.5, 0.6] and varied.capacitors == banks
    assert replace(study, loss_price=9).network is study.network


def test_paths_do_for_studies_results_and_forecasts(tmp_path):
    path, plan = write_case9(tmp_path, [0.7, 0.8, 1.0, 0.9]), tmp_path / "plan"
    varplan.write_outputs(str(path), result := varplan.solve(str(path), jobs=1), plan, light=True)
    assert varplan.check(path, plan, forecast=tmp_path / "forecast.csv").runs_held == 1
    assert (
        varplan.export(path, plan, 1, path=tmp_path / "one.m") is None
        and varplan.inspect(tmp_path / "one.m")["buses"] == 9
    )
    rest = varplan.replan(path, plan, 2, forecast=frame(), jobs=1)
    varplan.write_outputs(path, rest, tmp_path / "rest")
    assert "Not for this study" not in (tmp_path / "rest" / "report.html").read_text("utf-8")
    assert varplan.batch(path, tmp_path / "days", jobs=1)["cost"].iloc[0] == pytest.approx(result.cost.total)
    orders = pd.read_csv(plan / "switching_orders.csv", index_col="time", parse_dates=True)
    assert len(orders) and list(result.switching_orders.itertuples()) == list(orders.itertuples())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: varplan.solve(mixed_net()), "study: must be a Study or the path of a study file, not pandapowerNet"),
        (lambda: varplan.solve(example_directory("case9") / "network.m"), "first_study"),
        (lambda: varplan.solve(feeder(), progress=True), "progress: must be a function"),
        (lambda: varplan.solve(feeder(), scheduler=True), "scheduler: must be the address"),
        (lambda: varplan.solve(feeder(forecast=varplan.Forecast(3, 1, None))), "a DataFrame will do"),
        (lambda: varplan.Study(case9(), 300 * frame()), "to varplan.read_forecast("),
        (lambda: varplan.solve(case9(), frame()), "takes only study by position, not 2 arguments; varplan.first_study"),
        (
            lambda: varplan.solve(feeder(), forecast=frame()),
            "forecast: is no argument of it; varplan.first_study",
        ),
        (lambda: varplan.batch(feeder(), "x", timelimit=3), 'did you mean "time_limit"'),
        (lambda: varplan.export(feeder(), flow_result(feeder())), "export: missing a required argument: 'period'"),
        (lambda: replace(feeder().limits, vm_min_pu="low"), "Limits: vm_min_pu: must be a number"),
        (lambda: varplan.solve(replace(feeder(), loss_price=frame()["load"])), "the forecast a loss_price column"),
        (lambda: varplan.solve(replace(feeder(), load_price=[1, 2])), "the forecast a load_price column"),
        (lambda: varplan.solve(replace(feeder(), active_power=frame()["load"])), 'must be "scheduled" or "free"'),
        (lambda: varplan.compare(None), "first_study"),
        (lambda: varplan.solve(feeder(), start=3), "start: must be a Result"),
        (lambda: varplan.Study(frame(), 3), "not DataFrame\nforecast: must be a path or a DataFrame, not int"),
        (lambda: varplan.Study(case9(), {"load": [1]}), "forecast: must be a path or a DataFrame, not dict"),
        (lambda: varplan.check(feeder(), frame()), "result: must be a Result or the directory of a plan"),
        (lambda: varplan.check(feeder(), flow_result(feeder()), samples="9", dg_error="1"), "dg_error: must be"),
        (lambda: varplan.check(feeder(), flow_result(feeder()), forecast=1.1), "must be a path or a DataFrame"),
        (lambda: varplan.export(feeder(), flow_result(feeder()), "1"), "period: is '1'"),
        (lambda: varplan.export(feeder(), flow_result(feeder()), 1, path=3), "path: must be a path"),
        (lambda: varplan.write_outputs(flow_result(feeder()), feeder(), "x"), "must be a Result"),
        (lambda: varplan.batch(feeder(), None), "out: must be a path"),
        (lambda: varplan.read_study(case9()), "must be the path of a study file, not dict"),
        (lambda: varplan.read_result(None), "directory: must be"),
        (lambda: varplan.first_study(case9()), "forecast: missing"),
        (lambda: varplan.first_study(case9(), frame(), path="s.toml"), "save those first"),
        (lambda: varplan.first_study(case9(), frame(), day=3), "day: must be a date"),
        (lambda: varplan.Capacitor(name="a", step_mvar="big"), "Capacitor: step_mvar: must be a number"),
        (lambda: varplan.TapChanger(name="a", max_step=3), 'did you mean "max_steps"'),
        (lambda: varplan.Svg("a", 3), "by keyword"),
        (lambda: varplan.example("case10"), "choose from"),
        (lambda: flow_result(feeder()).plot("volts"), "choose from load"),
    ],
)
def test_a_wrong_argument_is_told_what_would_do(call, words):
    with pytest.raises(varplan.InputError) as refusal:
        call()
    assert words in str(refusal.value)


@pytest.mark.parametrize("name", [name for name in varplan.__all__ if name.islower()])
def test_arguments_that_do_not_fit_are_bad_input_and_still_a_type_error(name):
    with pytest.raises(varplan.InputError, match=f"^{name}: takes only") as refusal:
        getattr(varplan, name)(*range(9))
    assert isinstance(refusal.value, TypeError)


def test_replace_varies_a_table_as_it_does_a_study():
    assert replace(varplan.Limits(vm_min_pu=0.9), vm_max_pu=1.2) == varplan.Limits(vm_min_pu=0.9, vm_max_pu=1.2)
    band = replace(varplan.Exchange(name="grid", q_min_mvar=0), q_max_mvar=5)
    assert band.model_fields_set == {"name", "q_min_mvar", "q_max_mvar"} and pformat(band, width=9) == repr(band)


def test_an_exported_net_leaves_out_the_objects_that_its_file_names(tmp_path):
    saved = json.loads(pp.to_json(mixed_net()))
    saved["_object"]["tool"] = {"_module": "a_module_of_the_users", "_class": "Tool", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(saved))
    study = varplan.Study(tmp_path / "net.json", frame(), loss_price=50)
    assert varplan.export(study, varplan.solve(study, jobs=1), 0)["tool"] is None


def test_a_replanned_day_is_reported_with_the_steps_that_are_left(tmp_path):
    study = feeder()
    rest = rest_of_day(study, flow_result(study), 2, None)
    result = solve_rest(rest, jobs=1)
    for given in (study, rest.study):  # as the library's user and as the command give it
        assert " of 2</td>" in varplan.figures(given, result)["orders"].html


def test_records_show_in_a_notebook_and_names_stay_text():
    study = feeder(tap=MARKUP)
    result = flow_result(study)
    shown = [record._repr_html_() for record in (study, result, failed_result(study, message=MARKUP))]
    assert all(MARKUP in unescape(html) and "em" not in tags_in(html) for html in shown)
    assert f"{result.cost.total:,.2f}" in shown[1] and "4 periods" in repr(study) and len(repr(study)) < 200
    assert "holds" in varplan.check(study, result, samples=0)._repr_html_()
    assert "socp" in comparison_of(study)._repr_html_()
    wrong = feeder(capacitors=study.capacitors[0])
    assert "must be a list of Capacitor" in wrong._repr_html_() and "capacitors" not in repr(wrong)
    assert failed_result(study).switching_orders.empty


def test_figures_come_one_by_one(tmp_path):
    result = flow_result(feeder())
    figures = varplan.figures(feeder(), result)
    assert {"verdict", "orders", "voltage", "branches", "binding", "network"} <= set(figures)
    figures["voltage"].save(tmp_path / "v.html")
    page = (tmp_path / "v.html").read_text("utf-8")
    assert "Voltage envelope" in page and "Switching orders" not in page
    assert tags_in(figures["network"]._repr_html_()) == ["iframe"]
    assert [trace.name for trace in result.plot("voltage").data] == ["highest bus", "lowest bus"]


def test_a_plain_solve_loads_no_table_or_plot_library(tmp_path):
    code = "import atexit, sys, varplan.cli.main as cli; atexit.register(lambda: print(*sys.modules)); cli.main()"
    command = [sys.executable, "-c", code, "solve", write_case9(tmp_path, [0.7, 1]), "--out", tmp_path / "plan"]
    loaded = subprocess.run([*command, "--jobs", "1"], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded and not {"pandas", "plotly", "openpyxl"} & set(loaded)
