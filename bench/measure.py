"""Running a command in its own process, for its wall time and the peak memory of all its processes."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

import psutil

_SAMPLE_S = 0.1
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass
class Run:
    seconds: float = 0.0
    peak_mb: float = 0.0  # resident memory, summed over the processes, so what they share counts more than once
    lines: list[tuple[float, str]] = field(default_factory=list)  # of output, each with the second when it came
    killed: bool = False

    @property
    def last_line(self) -> str:
        return self.lines[-1][1] if self.lines else ""


def compile_sources() -> None:
    """As installing does, so that no run pays for compiling, even where Python is told to keep no bytecode."""
    for package in ("varplan", "bench"):
        compileall.compile_dir(str(files(package)), quiet=2)


def run_python(*arguments: object, kill_after_s: float = float("inf")) -> Run:
    run, ended, began = Run(), threading.Event(), time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-u", *map(str, arguments)],
        cwd=Path(__file__).parent.parent,
        env=os.environ | _ONE_THREAD,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        watcher = threading.Thread(target=_watch, args=(psutil.Process(process.pid), run, ended, began + kill_after_s))
        watcher.start()
        try:
            run.lines.extend((time.perf_counter() - began, line.strip()) for line in process.stdout if line.strip())
            process.wait()
            run.seconds = time.perf_counter() - began
        finally:
            ended.set()
            watcher.join()
    return run


def _watch(root: psutil.Process, run: Run, ended: threading.Event, deadline: float) -> None:
    while not ended.wait(_SAMPLE_S):
        overdue, resident = time.perf_counter() > deadline, 0
        with suppress(psutil.Error):
            for member in (root, *root.children(recursive=True)):
                with suppress(psutil.Error):
                    resident += member.memory_info().rss
                    if overdue:
                        member.kill()
                        run.killed = True
        run.peak_mb = max(run.peak_mb, resident / 1e6)


@dataclass(frozen=True)
class Trial:
    """A method's run, and what it answered. A cost is always a verified one."""

    run: Run
    cost: float | None = None
    lower_bound: float | None = None
    note: str = ""
    history: Sequence[dict] = ()  # of the result


def run_varplan(study: Path, *options: object, kill_after_s: float = float("inf")) -> Trial:
    """The whole of `varplan solve`, the writing of its report included."""
    with tempfile.TemporaryDirectory() as out:
        run = run_python("-m", "varplan", "solve", study, "--out", out, *options, kill_after_s=kill_after_s)
        if not (written := Path(out, "result.json")).exists():
            return Trial(run, note=failure(run))
        result = json.loads(written.read_text(encoding="utf-8"))
    if not result["cost"]:
        return Trial(run, lower_bound=result["lower_bound"], note=result["status"])
    return Trial(run, result["cost"]["total"], result["lower_bound"], history=result["history"])


def failure(run: Run) -> str:
    return "no answer in time" if run.killed else f"failed: {run.last_line[:80]}"
