"""Every Python and shell example in the README and the manual runs, page by page and in the order written."""

import logging
import shutil
import tomllib
from contextlib import closing

import pytest
from support.manual import ROOT, Shell, blocks_of, write_readers_files
from support.pandapower import quiet

import varplan.examples
from varplan.parallel import open as opening

pytestmark = quiet
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("**/*.md"))]
NOT_CODE = ("text", "csv", "json", "{toctree}", "{api}", "{command-help}")
WITH_SHORT_DAYS = ("comparison.md", "iogrm.md")  # their methods are slow, so the bundled studies keep four periods


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    write_readers_files(folder := tmp_path_factory.mktemp("reader"))
    return folder


def shorten_examples(folder, monkeypatch):
    shutil.copytree(varplan.examples._ROOT, folder)
    for forecast in folder.glob("*/forecast.csv"):
        header, *rows = forecast.read_text().splitlines(keepends=True)
        forecast.write_text("".join([header, *rows[::6]]))
    monkeypatch.setattr(varplan.examples, "_ROOT", folder)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name)
def test_its_examples_run(page, readers_files, tmp_path, monkeypatch):
    blocks, names = blocks_of(page), {"__name__": "__main__"}
    code = "".join(block.text for block in blocks)
    own = tmp_path / "own"
    if page.name == "tutorial.md":  # it starts from nothing
        own.mkdir()
    else:
        shutil.copytree(readers_files, own, ignore=lambda *_: ["study.toml"] * ("--out study.toml" in code))
    if page.name in WITH_SHORT_DAYS:
        shorten_examples(tmp_path / "examples", monkeypatch)
    monkeypatch.chdir(own)
    monkeypatch.setattr(opening, "usable_cores", lambda: 1)
    monkeypatch.setattr(logging.getLogger("varplan"), "level", logging.NOTSET)
    with closing(Shell()) as shell:
        for language, text, line in blocks:
            if language == "python":
                exec(compile("\n" * line + text, str(page), "exec"), names)
            elif language == "sh":
                for command in text.replace("\\\n", " ").splitlines():
                    shell.run(command)
            elif language == "toml":
                tomllib.loads(text)
            else:
                assert language.partition(" ")[0] in NOT_CODE, (
                    f"line {line}: mark the block python or sh, so that it is run"
                )


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in readme] == []
