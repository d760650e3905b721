"""Many days of a SimBench grid, on one worker and on two."""

import csv
import sys
import tempfile
import threading
from contextlib import suppress
from datetime import date
from pathlib import Path

import psutil

from bench.markdown import money, table
from bench.measure import failure, run_python
from varplan.operations.first_study.write import write_first_study

GRID, FIRST_DAY, DAYS = "1-MV-rural--0-sw", date(2016, 5, 1), 30
_SAMPLE_S = 0.25
_HEADINGS = ("workers", "days planned", "total cost", "seconds", "speed-up", "peak MB, first third", "last third")


def run(days: int = DAYS) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch, "study.toml")
        write_first_study(f"simbench:{GRID}", None, study, FIRST_DAY, False)
        study.write_text(f"days = {days}\n" + study.read_text(encoding="utf-8"), encoding="utf-8")
        rows, alone_s = [], None
        for jobs in (1, 2):
            out = Path(scratch, f"jobs{jobs}")
            with _MemoryByDay(out) as peak_mb:
                ran = run_python("-m", "varplan", "batch", study, "--out", out, "--jobs", jobs)
            if not (out / "days.csv").exists():
                return f"`varplan batch` {failure(ran)}"
            with (out / "days.csv").open(encoding="utf-8-sig", newline="") as stream:
                costs = [float(row["cost"]) for row in csv.DictReader(stream) if row["cost"]]
            alone_s, third = alone_s or ran.seconds, max(days // 3, 1)
            # Until the first day ends, the peak may be that of reading the grid.
            early, late = (max(peak_mb.get(n, 0) for n in range(first, first + third)) for first in (1, days - third))
            speed = f"{ran.seconds:.0f}", f"{alone_s / ran.seconds:.2f}"
            rows.append((jobs, f"{len(costs)} of {days}", money(sum(costs)), *speed, f"{early:.0f}", f"{late:.0f}"))
    heading = f"SimBench {GRID}, {days} days of quarter-hours from {FIRST_DAY}; memory is summed over all processes."
    return f"{heading}\n\n{table(_HEADINGS, rows)}"


class _MemoryByDay:
    """The peak resident memory of this process's descendants, by the number of days finished."""

    def __init__(self, out: Path) -> None:
        self._out, self._ended = out, threading.Event()
        self._peak_mb: dict[int, float] = {}
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> dict[int, float]:
        self._thread.start()
        return self._peak_mb

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._ended.wait(_SAMPLE_S):
            with suppress(psutil.Error):
                resident_mb = sum(child.memory_info().rss for child in psutil.Process().children(recursive=True)) / 1e6
                finished = len(list(self._out.glob("*/finished.txt")))
                self._peak_mb[finished] = max(self._peak_mb.get(finished, 0.0), resident_mb)


if __name__ == "__main__":
    print(run(*map(int, sys.argv[1:])))
