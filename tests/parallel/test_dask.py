"""A real Dask scheduler and two workers on loopback."""

import logging
import socket
import subprocess
import sys
import threading

import psutil
import pytest
import support.parallel as tasks
from support.parallel import ENVIRONMENT, await_workers, dask_cluster, wait_until

from varplan import InputError
from varplan.parallel import open as opening
from varplan.parallel.executor import Clock, Stopped, WorkerLost
from varplan.parallel.open import open_executor

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask"), threads=2) as (address, _):
        yield address


def models_held(address):
    with distributed.Client(address, set_as_default=False) as client:
        held = client.run(lambda dask_worker: sum(name.startswith("varplan") for name in dask_worker.plugins))
    return sorted(held.values())


def test_each_worker_holds_the_model_once_runs_one_task_at_a_time_and_releases_it(address):
    with open_executor(3, Clock(), scheduler=address) as executor:
        assert list(executor.map(tasks.scaled, range(40))) == list(range(0, 120, 3))
        assert len({answer for _ in range(3) for answer in executor.map(tasks.whereabouts, [0.01] * 12)}) == 2
        assert all(executor.map(tasks.is_alone, range(12)))
        assert models_held(address) == [1, 1]
    assert wait_until(lambda: models_held(address) == [0, 0])


def test_errors_abandoned_maps_and_the_clock(address):
    with open_executor(3, clock := Clock(), scheduler=address) as executor:
        with pytest.raises(ZeroDivisionError):
            list(executor.map(tasks.reciprocal, [1, 0, *range(1, 50)]))
        assert list(executor.map(tasks.scaled, [1, 2])) == [3, 6]
        threading.Timer(0.1, setattr, (clock, "interrupted", True)).start()
        with pytest.raises(Stopped):
            list(executor.map(tasks.whereabouts, [0.2] * 2000))


def test_the_model_of_a_killed_client_is_released(address):
    script = f"""
import psutil
from varplan.parallel.open import Clock, open_executor
with open_executor(3, Clock(), scheduler={address!r}):
    print("shipped", flush=True)
    psutil.Process().kill()
"""
    assert b"shipped" in subprocess.run([sys.executable, "-c", script], env=ENVIRONMENT, capture_output=True).stdout
    assert wait_until(lambda: models_held(address) == [0, 0])


def test_a_cluster_that_loses_every_worker_does_not_hang(tmp_path, monkeypatch):
    monkeypatch.setattr("varplan.parallel.cluster.NO_WORKER_TIMEOUT_S", 0.0)
    with dask_cluster(tmp_path) as (address, _), open_executor(3, Clock(), scheduler=address) as executor:
        await_workers(executor)
        work = [(number, tmp_path / "died" if number == 5 else None) for number in range(20)]
        assert list(executor.map(tasks.die_once, work)) == list(range(20))
        with pytest.raises(WorkerLost, match="no worker"):
            list(executor.map(tasks.die, [0]))


@pytest.mark.parametrize("fate", ["kill", "suspend"])
def test_a_scheduler_that_dies_or_falls_silent_ends_the_run(tmp_path, monkeypatch, caplog, fate):
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    with dask_cluster(tmp_path, workers=0) as (address, _), open_executor(3, Clock(), scheduler=address) as executor:
        for limit in ("ANSWER_TIMEOUT_S", "CONNECT_TIMEOUT_S"):
            monkeypatch.setattr(f"varplan.parallel.cluster.{limit}", 0.5)
        (scheduler,) = (child for child in psutil.Process().children() if child.cwd() == str(tmp_path))
        threading.Timer(0.2, getattr(scheduler, fate)).start()
        with pytest.raises(WorkerLost, match=f"scheduler at {address} is lost"):
            list(executor.map(tasks.scaled, [1]))
    assert "Traceback" not in caplog.text


def test_an_unreachable_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr("varplan.parallel.cluster.CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach .* {address}"), open_executor(3, Clock(), None, address):
            pass


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setattr(opening, "find_spec", lambda name: None)
    with (
        pytest.raises(InputError, match=r"pip install .dask\[distributed\]"),
        open_executor(3, Clock(), scheduler="never used"),
    ):
        pass
