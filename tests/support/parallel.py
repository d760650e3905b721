"""Tasks that workers can import, and a Dask cluster on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from support import TESTS

ENVIRONMENT = os.environ | {"PYTHONPATH": str(TESTS)}


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def scaled(workspace, task):
    os.write(1, b"a solver's chatter\n")
    return workspace.model * task


def write_to(workspace, descriptor):
    return os.write(descriptor, b"a log entry\n")


def whereabouts(workspace, pause_s):
    time.sleep(pause_s)
    return os.getpid(), workspace.cached("mark", lambda: os.urandom(8))


def await_workers(executor, count=2):
    """The process ids of the workers, once all are ready."""
    seen = set()

    def all_seen():
        seen.update(pid for pid, _ in executor.map(whereabouts, [0.02] * 2 * count) if pid != os.getpid())
        return len(seen) >= count

    wait_until(all_seen)
    return seen


def touched(workspace, path):
    path.touch()


def reciprocal(workspace, task):
    return 1 / task


def die_once(workspace, task):
    number, marker = task
    if marker and not marker.exists():
        marker.touch()
        psutil.Process().kill()
    return number


def die(workspace, task):
    psutil.Process().kill()


def spin(workspace, marker):
    """Like a solver, holds the interpreter lock for a very long time."""
    (Path(marker) / str(os.getpid())).touch()
    return sum(range(10**12))


def is_alone(workspace, task):
    running = workspace.cached("running", list)
    running.append(task)
    time.sleep(0.02)
    alone = running == [task]
    running.remove(task)
    return alone


def blas_threads(workspace, task):
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_info

    return {pool["num_threads"] for pool in threadpool_info()}


@contextmanager
def dask_cluster(directory, threads=1, workers=2):
    """A real scheduler and its workers; gives the address and the workers' processes."""
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(address_file)]
        quiet = subprocess.DEVNULL
        processes.append(subprocess.Popen(command, env=ENVIRONMENT, cwd=directory, stdout=quiet, stderr=quiet))

    address_file = directory / "scheduler.json"
    try:
        start("scheduler", "--port", "0")
        for _ in range(workers):
            start("worker", "--no-nanny", "--nthreads", str(threads), "--local-directory", str(directory))
        wait_until(lambda: address_file.exists() and address_file.read_text().rstrip().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == workers)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
