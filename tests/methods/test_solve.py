"""`solve`, as a function and as a command."""

import json
import os
import pty
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.operations import COMMAND, example, forecast_of, run_command, same_schedule

import varplan
from varplan.examples import example_directory, write_example
from varplan.methods.no_devices import no_devices


def bundled(name):
    return varplan.read_study(example_directory(name) / "study.toml")


@pytest.mark.parametrize(
    ("name", "known_cost", "gap"), [("case9", 9_318.35, 0.01), ("case33", 68.2328, 0.003), ("case39", 35_893.17, 0.01)]
)
def test_the_examples_reach_their_best_known_cost(name, known_cost, gap):
    result = varplan.solve(bundled(name), jobs=1)
    assert result.cost.total == pytest.approx(known_cost, rel=1e-5)
    assert 0 < result.gap < gap
    assert result.mismatch_pu < 1e-6
    costs, bounds = ([x for step in result.history if (x := getattr(step, key))] for key in ("cost", "lower_bound"))
    assert costs == sorted(costs, reverse=True) and bounds == sorted(bounds)


def test_a_gap_is_pursued_until_it_is_met():
    result = varplan.solve(bundled("case9"), gap=0.01, jobs=1)
    assert result.status == "optimal" and result.gap <= 1e-4


def test_any_number_of_jobs_gives_the_same_plan():
    study = example("case14", forecast_of([0.6, 0.7, 1.0, 0.9, 0.95, 0.65], hours=4.0))
    alone, spread = (varplan.solve(study, jobs=jobs, seed=3) for jobs in (1, 3))
    assert same_schedule(alone, spread) and alone.lower_bound == spread.lower_bound


def test_sources_on_one_bus_share_its_reactive_power():
    q = varplan.solve(example("case9", forecast_of([0.5, 1.0])), jobs=1).q_mvar
    assert (q["svg3"] / 10).tolist() == pytest.approx((q["gen3"] / 300).tolist())


@pytest.mark.parametrize("prices", [(80, 0, 80, 1), (0, 0, 0, 0), (80, -20, 50, 80)])
def test_prices_of_zero_and_below(prices):
    result = varplan.solve(example("case9", forecast_of([0.6, 0.8, 1.0, 0.7], loss_price=prices)), jobs=1)
    assert result.cost.loss == pytest.approx(6 * result.periods["loss_mw"].to_numpy() @ prices)
    assert result.lower_bound <= result.cost.total <= result.periods["no_devices_cost"].sum() + 1e-6


def test_a_study_without_devices_is_an_optimal_power_flow():
    study = replace(example("case9", forecast_of([0.6, 1.0])), tap_changers=(), capacitors=(), svgs=())
    result = varplan.solve(study, jobs=1)
    assert result.status == "optimal"
    assert result.cost.total == pytest.approx(no_devices(study, jobs=1).cost.total)


def test_many_devices_that_cannot_move():
    study = example("case9", forecast_of([0.8]))
    stuck = [varplan.Capacitor(name=f"c{k}", bus="5", step_mvar=0.1, min_position=1, max_position=1) for k in range(70)]
    result = varplan.solve(replace(study, capacitors=[*study.capacitors, *stuck]), gap=0.1, jobs=1)
    assert result.status == "optimal" and result.positions["c69"].tolist() == [1]


@pytest.fixture
def usual_ctrl_c():
    """A shell's background jobs inherit an ignored one."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("signals", [[signal.SIGINT], [signal.SIGINT] * 2, [signal.SIGTERM], [signal.SIGTERM] * 2])
def test_an_interrupt_keeps_the_best_so_far(signals, usual_ctrl_c):
    def interrupt(step):
        if step.lower_bound is not None and step.stage != "done":
            for number in signals:
                signal.raise_signal(number)

    result = varplan.solve(bundled("case9"), gap=0, jobs=1, progress=interrupt)
    assert result.status == "feasible" and result.lower_bound < result.cost.total
    assert "interrupted" in result.warnings[-1]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_a_later_interrupt_ends_the_run_at_once(monkeypatch, usual_ctrl_c):
    monkeypatch.setattr("varplan.parallel.signals._ECHO_S", -1.0)
    with pytest.raises(KeyboardInterrupt):
        varplan.solve(bundled("case9"), jobs=1, progress=lambda _: [signal.raise_signal(signal.SIGINT) for _ in "12"])


def test_a_run_without_time_for_anything_says_so():
    result = varplan.solve(bundled("case9"), time_limit=1e-9, jobs=1)
    assert (result.status, result.lower_bound, result.diagnosis[0].kind) == ("unsolved", None, "stopped")


def test_bad_options_are_all_named():
    with pytest.raises(varplan.InputError) as caught:
        varplan.solve(bundled("case9"), gap=np.nan, time_limit=0, seed=-1, samples=5)
    assert [fault.field for fault in caught.value.faults] == ["gap", "time_limit", "seed", "samples"]


def test_the_command_writes_a_plan_and_bad_input_leaves_it_alone(tmp_path, capsys):
    study_file, out = write_example("case9", tmp_path / "day"), tmp_path / "plan"
    assert run_command("solve", study_file, "--out", out, "--jobs", 1) == 0
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("9,318.35 = loss", "oltc: 2", "to 1.1000 p.u.", "report.html"))
    before = {file.name: file.read_bytes() for file in out.iterdir()}
    assert json.loads(before["result.json"])["method"] == "auto"
    assert run_command("solve", study_file, "--out", out, "--method", "best") == 2
    assert "auto or iogrm" in capsys.readouterr().err
    assert before == {file.name: file.read_bytes() for file in out.iterdir()}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal")
def test_on_a_terminal_progress_shows_and_ctrl_c_writes_the_plan(tmp_path):
    study_file, (screen, terminal) = write_example("case14", tmp_path / "day"), pty.openpty()
    command = [*COMMAND, "solve", study_file, "--out", tmp_path / "plan", "--gap", "0", "--jobs", "2"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}

    def allow_ctrl_c():  # a shell's background jobs inherit an ignored one
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=environment, preexec_fn=allow_ctrl_c
    ) as run:
        os.close(terminal)
        shown = b""
        while b"gap" not in shown:
            shown += os.read(screen, 4096)
        run.send_signal(signal.SIGINT)
        assert b"Bound" in run.communicate(timeout=120)[0]
    os.close(screen)
    assert run.returncode == 0 and b"cost 17,6" in shown
    result = varplan.read_result(tmp_path / "plan")
    assert result.lower_bound < result.cost.total and "interrupted" in result.warnings[-1]


def test_a_plain_solve_loads_no_heavy_library(tmp_path):
    arguments = ["varplan", "solve", str(write_example("case9", tmp_path / "day")), "--out", str(tmp_path / "plan")]
    script = f"""
import atexit, sys
from varplan.cli.main import main
atexit.register(lambda: print(sorted({{"pandas", "plotly", "openpyxl", "rich"}} & set(sys.modules))))
sys.argv = {arguments}
main()
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.endswith(b"[]\n")
