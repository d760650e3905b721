"""Running the manual's examples: its code blocks, the files that they take for granted, and a shell for them."""

import re
import shlex
import shutil
import socket
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from support import TESTS, zipped
from support.operations import run_command
from varplan.examples import example_directory

ROOT = TESTS.parent
_FENCE = re.compile(r"^( *)(`{3,}|~{3,})(.*)\n((?:.*\n)*?)\1\2 *$", re.MULTILINE)
_DASK_PORT = "8786"


class Block(NamedTuple):
    language: str
    text: str
    line: int


def blocks_of(page):
    text = page.read_text("utf-8")
    return [Block(m[3].strip(), m[4], text.count("\n", 0, m.start(4))) for m in _FENCE.finditer(text)]


def write_readers_files(folder):
    """Small stand-ins for what a reader has of their own. An example that names another file fails."""
    import pandapower

    from support.pandapower import mixed_net
    from support.powsybl import DATA, micro_grid_profiles

    nine = example_directory("case9")
    shutil.copytree(nine, folder, dirs_exist_ok=True)
    shutil.copy(nine / "network.m", folder / "grid.m")
    shutil.copy(DATA / "valley.raw", folder / "grid.raw")
    pandapower.to_json(mixed_net(), str(folder / "grid.json"))
    (folder / "grid.zip").write_bytes(zipped(micro_grid_profiles("micro_grid_be_network")))
    day = pd.read_csv(nine / "forecast.csv", index_col="time", parse_dates=True)
    tables = dict.fromkeys(("day", "load", "tomorrow"), day) | dict.fromkeys(("actual", "update"), 1.02 * day)
    tables["dispatch"] = pd.DataFrame({"gen_p_mw:gen2": 150 * day["load"]})
    tables["commitment"] = pd.DataFrame({"gen_on:gen3": 1}, day.index)
    tables["year"] = pd.concat([day[::6], day[::6].shift(1, "D")])
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    tables["year"].to_excel(folder / "year.xlsx")
    (folder / "year.toml").write_text((nine / "study.toml").read_text().replace("forecast.csv", "year.csv"))


class Shell:
    """Runs a line as written, in the current directory. What would change the installation is only rehearsed."""

    def __init__(self):
        self._servers = []
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self._port = str(probe.getsockname()[1])

    def run(self, line):
        stated = re.search(r"# .*exit status (\d)", line)
        if words := shlex.split(line.replace(_DASK_PORT, self._port), comments=True):
            assert self._status(line, words) == (int(stated[1]) if stated else 0), line

    def _status(self, line, words):
        match words:
            case ["varplan", *arguments]:
                return run_command(*arguments)
            case ["make", *arguments]:
                return subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT).returncode
            case ["pip", "install", target] if target.startswith("."):
                extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
                return int(not set(re.findall(r"\w+", target)) <= set(extras))
            case ["dask", *_]:  # the reader gives each a terminal of its own
                self._servers.append(subprocess.Popen([Path(sys.executable).with_name("dask"), *words[1:]]))
                return 0
            case ["pip" | "python", *_]:
                raise AssertionError(f"teach tests/support/manual.py to run this safely: {line}")
        return subprocess.run(line, shell=True).returncode

    def close(self):
        for server in reversed(self._servers):
            server.terminate()
            server.wait()
