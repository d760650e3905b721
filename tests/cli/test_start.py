"""How the command starts, and what `--verbose` shows."""

import logging
import subprocess
import sys
from importlib import import_module

import pytest
from typer.testing import CliRunner

from varplan.cli.main import app
from varplan.model.errors import InputError


@pytest.mark.parametrize("command", ["solve s", "compare s", "batch s", "replan s d --from-period 1"])
def test_the_log_goes_to_standard_error_on_request(command, monkeypatch):
    def read_study(path):
        logging.getLogger("varplan.search").info("a phase took 1 s")
        logging.getLogger("varplan").debug("a detail")
        raise InputError([])

    for module in [import_module(f"varplan.{name}") for name in ("cli.plans", "formats.study")]:
        monkeypatch.setattr(module, "read_study", read_study)
    for flags, expected in ((["--verbose"], "a phase took 1 s\n"), ([], "")):
        ran = CliRunner().invoke(app, [*command.split(), "--out", "o", *flags])
        assert (ran.stdout, ran.stderr) == ("", expected)


def test_numpy_is_not_loaded_before_its_threads_are_limited():
    """Threads of BLAS would keep the command from forking its workers."""
    code = "import sys, varplan.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
