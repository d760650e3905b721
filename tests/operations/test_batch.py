"""Many days: failure, resuming, chains, and the same schedules wherever they are solved."""

import csv
import os
import signal
import subprocess
from dataclasses import replace
from functools import partial

import psutil
import pytest
from support.operations import (
    COMMAND,
    DAY_LOAD,
    days_of_load,
    example,
    forecast_of,
    run_command,
    same_schedule,
    write_case9,
)
from support.parallel import dask_cluster, is_gone, wait_until

import varplan
from varplan import InputError, read_result
from varplan.model.horizon import part_of
from varplan.operations import days
from varplan.parallel.executor import WorkerLost

DAY_COUNT = 6


def results_in(directory):
    return [read_result(folder) for folder in sorted(directory.glob("2026-*"))]


def summary_in(directory):
    return list(csv.DictReader((directory / "days.csv").read_text(encoding="utf-8-sig").splitlines()))


@pytest.fixture(scope="module")
def study():
    return example("case9", forecast_of(days_of_load(DAY_COUNT)))


@pytest.fixture(scope="module")
def expected(study):
    return [varplan.solve(part_of(study, 4 * day, 4 * day + 4), jobs=1) for day in range(DAY_COUNT)]


def test_only_days_whose_inputs_or_result_changed_are_planned_again(study, expected, tmp_path):
    study = part_of(study, 0, 12)
    first = varplan.batch(study, tmp_path, jobs=1)
    assert first["cost"].tolist() == [result.cost.total for result in expected[:3]]
    assert first.index.day.tolist() == [2, 3, 4]

    load = days_of_load(3)
    load[5] += 0.01
    changed = replace(study, forecast=forecast_of(load))
    (tmp_path / "2026-03-04" / "result.json").write_bytes((tmp_path / "2026-03-02" / "result.json").read_bytes())
    assert varplan.batch(changed, tmp_path, jobs=1)["reused"].tolist() == [True, False, False]
    assert varplan.batch(changed, tmp_path, jobs=2, reports=True)["reused"].all()
    assert (tmp_path / "2026-03-02" / "report.html").exists()
    one_day = part_of(study, 0, 4)
    assert not varplan.batch(one_day, tmp_path, jobs=1, seed=1)["reused"].any()
    assert not varplan.batch(replace(one_day, loss_price=81.0), tmp_path, jobs=1, seed=1)["reused"].any()


def test_a_chain_goes_on_past_an_infeasible_day(tmp_path):
    study, out = write_case9(tmp_path, [*DAY_LOAD, 0.6, 9, 0.6, 0.6, *DAY_LOAD]), tmp_path / "out"
    assert run_command("batch", study, "--out", out, "--chain", "--jobs", 1) == 3
    first, failed, last = results_in(out)
    reached = {name: path[-1] for name, path in first.tables["positions"].items()}
    assert last.initial_positions == reached != first.initial_positions
    assert (failed.status, summary_in(out)[1]["message"][:13]) == ("infeasible", "06:00–12:00: ")

    assert run_command("batch", study, "--out", out, "--chain", "--jobs", 1) == 3
    assert [row["reused"] for row in summary_in(out)] == ["True"] * 3
    checked = varplan.check(varplan.read_study(study), last, samples=0)
    assert (checked.runs_held, checked.costs[0]) == (1, pytest.approx(last.cost.total))


def test_a_day_that_raises_is_reported_and_tried_again(study, tmp_path, monkeypatch):
    def solve(day, **options):
        if day.forecast.time[0].day == 2:
            raise MemoryError("none left")
        return varplan.solve(day, **options)

    with monkeypatch.context() as patch:
        patch.setattr(days, "solve", solve)
        summary = varplan.batch(part_of(study, 0, 8), tmp_path, jobs=1)
    assert summary[["status", "message"]].iloc[0].tolist() == ["error", "MemoryError: none left"]
    assert varplan.batch(part_of(study, 0, 8), tmp_path, jobs=1)["reused"].tolist() == [False, True]


def test_a_day_cut_short_by_lost_workers_is_not_finished(study, tmp_path, monkeypatch):
    lost = []

    def lose_workers(report):
        if report.cost is not None and not lost:
            lost.append(report)
            raise WorkerLost("the cluster has gone")

    monkeypatch.setattr(days, "solve", partial(varplan.solve, progress=lose_workers))
    assert varplan.batch(part_of(study, 0, 4), tmp_path, jobs=1)["status"].tolist() == ["error"]
    assert not list(tmp_path.glob("*/finished.txt"))


def test_bad_input_is_not_a_run_of_failed_days(study, tmp_path):
    for options in ({"gap": -1}, {"jobs": 0}, {"method": "best"}):
        with pytest.raises(InputError, match=next(iter(options))):
            varplan.batch(study, tmp_path, **{"jobs": 1, **options})
    with pytest.raises(InputError, match="loss_price"):
        varplan.batch(replace(study, loss_price=None), tmp_path)
    assert not list(tmp_path.iterdir())
    (tmp_path / "days.csv").write_text("my own days\n")
    with pytest.raises(InputError, match="is not a batch's summary"):
        varplan.batch(study, tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("stop", "jobs"), [("SIGKILL", 2), ("SIGINT", 1)])
def test_a_stopped_batch_resumes_without_touching_finished_days(expected, tmp_path, stop, jobs):
    study, out = write_case9(tmp_path, days_of_load(DAY_COUNT)), tmp_path / "out"
    process = subprocess.Popen(
        [*COMMAND, "batch", study, "--out", out, "--jobs", str(jobs)],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell would ignore it
    )
    try:
        wait_until(lambda: list(out.glob("*/finished.txt")))
        workers = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, stop))
        assert b"Traceback" not in process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert process.returncode == {"SIGKILL": -9, "SIGINT": 130}[stop]
    assert wait_until(lambda: all(is_gone(worker.pid) for worker in workers))
    kept = [receipt.with_name("result.json") for receipt in out.glob("*/finished.txt")]
    stamps = [file.stat().st_mtime_ns for file in kept]
    assert len(kept) < DAY_COUNT

    assert run_command("batch", study, "--out", out, "--jobs", jobs) == 0
    assert [file.stat().st_mtime_ns for file in kept] == stamps
    assert sum(row["reused"] == "True" for row in summary_in(out)) == len(kept)
    assert all(same_schedule(*pair) for pair in zip(results_in(out), expected, strict=True))


def killing(find_processes, after_reports):
    """A progress callback that kills a worker once the run is under way; also the list of those killed."""
    reports, killed = [], []

    def progress(report):
        reports.append(report)
        if len(reports) >= after_reports and not killed:
            killed.extend(find_processes()[:1])
            for process in killed:
                process.kill()

    return progress, killed


def test_a_killed_local_worker_leaves_the_schedule_as_it_was(study, expected):
    def workers():
        children = [child for child in psutil.Process().children() if not is_gone(child.pid)]
        return [child for child in children if "varplan.parallel.worker" in " ".join(child.cmdline())]

    progress, killed = killing(workers, after_reports=2)
    assert same_schedule(varplan.solve(part_of(study, 0, 4), jobs=2, progress=progress), expected[0])
    assert killed


def test_dask_gives_the_local_schedules_also_when_a_worker_is_killed(study, expected, tmp_path):
    pytest.importorskip("distributed")
    with dask_cluster(tmp_path) as (address, workers):
        assert same_schedule(varplan.solve(part_of(study, 0, 4), scheduler=address), expected[0])
        varplan.batch(part_of(study, 0, 12), tmp_path / "out", scheduler=address)
        assert all(same_schedule(*pair) for pair in zip(results_in(tmp_path / "out"), expected[:3], strict=True))
        progress, killed = killing(lambda: workers, after_reports=2)
        assert same_schedule(varplan.solve(part_of(study, 4, 8), scheduler=address, progress=progress), expected[1])
        assert killed[0].wait() != 0
