"""Markdown tables, and the machine that they were measured on."""

import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

import psutil


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [[str(cell).replace("|", "\\|") for cell in row] for row in (headings, ["---"] * len(headings), *rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def figure(value: float | None, style: str) -> str:
    return "–" if value is None else format(value, style)


def money(value: float | None) -> str:
    return figure(value, ",.4f" if value is not None and abs(value) < 1000 else ",.2f")


def hardware() -> str:
    cpu_info = Path("/proc/cpuinfo")
    named = cpu_info.exists() and re.search(r"^model name\s*: (.*)", cpu_info.read_text(), re.MULTILINE)
    processor = named[1] if named else platform.processor() or platform.machine()
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count()
    packages = ", ".join(f"{name} {version(name)}" for name in ("varplan", "clarabel", "casadi", "numpy", "scipy"))
    return (
        f"{processor}, {cores} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}; "
        f"Python {platform.python_version()}, {packages}."
    )
