"""The declared ranges, the tested versions and the oldest ones agree."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
GROUPS = {"": PROJECT["dependencies"], **PROJECT["optional-dependencies"]}


def requirements(groups):
    return [item for group in groups for item in map(Requirement, GROUPS[group]) if item.name != "varplan"]


def pins(text):
    found = [re.fullmatch(r"([\w.-]+)==([\w.]+)( ; [^/#@]+)?", line) for line in text.splitlines()]
    assert all(found), "only names, versions and markers"
    return {canonicalize_name(pin[1]): pin[2] for pin in found}


def test_every_dependency_has_a_tested_version_within_its_range():
    tested = pins((ROOT / "constraints.txt").read_text(encoding="utf-8"))
    for requirement in requirements(GROUPS):
        assert tested[canonicalize_name(requirement.name)] in requirement.specifier, "run make constraints"


def test_all_that_users_install_has_a_lower_bound_that_test_oldest_takes():
    printed = subprocess.run([sys.executable, ROOT / ".ci" / "oldest.py"], capture_output=True, text=True, check=True)
    oldest = pins(printed.stdout)
    for requirement in requirements(GROUPS.keys() - {"dev"}):
        assert f">={oldest[canonicalize_name(requirement.name)]}" in map(str, requirement.specifier)


def test_messages_ask_for_the_versions_that_the_extras_do():
    from varplan.model.extras import REQUIREMENTS

    assert set(map(Requirement, REQUIREMENTS.values())) == set(requirements(GROUPS.keys() - {"", "dev"}))
