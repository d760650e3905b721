"""The pool of local worker processes."""

import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest
import support.parallel as tasks
from support.parallel import ENVIRONMENT, await_workers, is_gone, wait_until

from varplan import InputError
from varplan.parallel.executor import Clock, Stopped, WorkerLost
from varplan.parallel.open import open_executor


@pytest.fixture
def pool():
    with open_executor(3, Clock(), jobs=2) as executor:
        await_workers(executor)
        yield executor


@pytest.mark.parametrize("jobs", [1, 2, None])
def test_answers_come_in_task_order_from_the_first_moment(jobs):
    with open_executor(3, Clock(), jobs) as executor:
        assert list(executor.map(tasks.scaled, range(50))) == list(range(0, 150, 3))
        assert list(executor.map(tasks.scaled, [])) == []


def test_each_worker_keeps_one_workspace_and_its_printing_does_no_harm(pool):
    seen = {answer for _ in range(3) for answer in pool.map(tasks.whereabouts, [0.02, 0, 0.01, 0])}
    assert len(seen) == len({pid for pid, _ in seen}) <= 2
    assert list(pool.map(tasks.scaled, range(500))) == list(range(0, 1500, 3))
    assert list(pool.map(tasks.blas_threads, [0])) in ([{1}], [set()])


def test_an_abandoned_map_does_not_spoil_the_next(pool):
    first = pool.map(tasks.scaled, range(100))
    assert next(first) == 0
    assert list(pool.map(tasks.reciprocal, [1, 2, 4])) == [1, 0.5, 0.25]
    assert next(first) == 3
    first.close()
    assert list(pool.map(tasks.scaled, [7, 8])) == [21, 24]


def test_workers_begin_before_the_answers_are_asked_for(pool, tmp_path):
    answers = pool.map(tasks.touched, [tmp_path / "begun"])
    wait_until((tmp_path / "begun").exists)
    assert list(answers) == [None]


def test_an_exception_reaches_the_caller_in_its_turn(pool):
    answers = pool.map(tasks.reciprocal, [1, 2, 0, 4])
    assert [next(answers), next(answers)] == [1, 0.5]
    with pytest.raises(ZeroDivisionError) as caught:
        next(answers)
    assert "in reciprocal" in caught.value.__notes__[0]
    with pytest.raises(TypeError, match="pickle"):
        list(pool.map(tasks.scaled, [threading.Lock()]))


def test_a_killed_worker_is_replaced_and_its_task_retried(pool, tmp_path):
    work = [(number, tmp_path / "died" if number == 5 else None) for number in range(20)]
    assert list(pool.map(tasks.die_once, work)) == list(range(20))
    assert (tmp_path / "died").exists()
    idle = await_workers(pool)
    for pid in idle:
        psutil.Process(pid).kill()
    assert list(pool.map(tasks.scaled, [1, 2])) == [3, 6]
    assert not await_workers(pool) & idle


def test_a_task_that_kills_every_worker_is_given_up(pool):
    with pytest.raises(WorkerLost, match="3 worker processes died"):
        list(pool.map(tasks.die, [0]))
    assert list(pool.map(tasks.scaled, [1])) == [3]


def test_the_clock_stops_a_map_whose_workers_never_return(tmp_path):
    with open_executor(3, clock := Clock(), jobs=2) as executor:
        workers = await_workers(executor)

        def interrupt():
            wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
            clock.interrupted = True

        threading.Thread(target=interrupt).start()
        with pytest.raises(Stopped):
            list(executor.map(tasks.spin, [tmp_path] * 4))
    assert wait_until(lambda: all(map(is_gone, workers)))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_workers_ignore_ctrl_c(pool):
    workers = await_workers(pool)
    for pid in workers:
        os.kill(pid, signal.SIGINT)
    assert await_workers(pool) == workers


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker ends when its solver lets it")
@pytest.mark.parametrize("has_threads", [False, True], ids=["forked", "started anew"])
def test_workers_of_a_plain_script_survive_stray_modules_and_die_with_it(tmp_path, has_threads):
    (markers := tmp_path / "markers").mkdir()
    (here := tmp_path / "here").mkdir()
    (here / "pickle.py").write_text("raise SystemExit('shadowed')")
    script = f"""
import os, threading, support.parallel as tasks
from varplan.parallel.open import Clock, open_executor
from varplan.parallel.worker import can_fork
os.chdir({str(here)!r})
if {has_threads}:
    threading.Thread(target=threading.Event().wait, daemon=True).start()
assert can_fork() != {has_threads}
with open_executor(3, Clock(), 2) as executor:
    tasks.await_workers(executor)
    list(executor.map(tasks.spin, [{str(markers)!r}] * 2))
"""
    parent = subprocess.Popen([sys.executable, "-c", script], env=ENVIRONMENT, cwd=tmp_path)
    try:
        wait_until(lambda: len(list(markers.iterdir())) == 2)
    finally:
        parent.kill()
        parent.wait()
    assert wait_until(lambda: all(is_gone(int(marker.name)) for marker in markers.iterdir()))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere workers are not forked")
def test_a_forked_worker_may_write_to_the_files_of_its_parent(tmp_path):
    script = """
import support.parallel as tasks
from varplan.parallel.open import Clock, open_executor
logs = [open(f"{number}.log", "wb") for number in range(4)]
with open_executor(3, Clock(), 2) as executor:
    assert list(executor.map(tasks.write_to, [log.fileno() for log in logs])) == [12] * 4
"""
    subprocess.run([sys.executable, "-c", script], env=ENVIRONMENT, cwd=tmp_path, check=True, timeout=120)


def test_without_workers_the_caller_does_the_work(monkeypatch, tmp_path):
    monkeypatch.setattr("varplan.parallel.local.can_fork", lambda: False)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no-python"))
    with pytest.warns(RuntimeWarning, match="no worker") as caught, open_executor(3, Clock(), 2) as executor:
        wait_until(lambda: len(caught))
        assert list(executor.map(tasks.scaled, [1, 2])) == [3, 6]


@pytest.mark.parametrize("jobs", [0, -1, 10**6])
def test_a_senseless_number_of_jobs_is_refused(jobs):
    with pytest.raises(InputError, match="jobs"), open_executor(3, Clock(), jobs):
        pass
