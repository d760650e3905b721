"""Runs sections of the benchmark, and prints them as Markdown."""

import argparse
import tempfile
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from bench import methods
from bench.markdown import hardware
from bench.measure import compile_sources
from bench.studies import DEFAULT_STUDIES, EXAMPLES, NATIONAL_STUDIES, RECIPES, built_study
from varplan.model.errors import InputError

TITLES = {
    "methods": "Methods side by side",
    "national": "National grids",
    "proof": "The gap with time to spare",
    "scaling": "Ten times the periods",
    "simbench": "SimBench days beside pandapower's tap controller",
    "batch": "Many days on one worker and on two",
    "security": "Outages",
    "paper": "The paper's claims",
}
DEFAULT_SECTIONS = ("methods", "national", "simbench", "batch", "security")
SMALLER_STUDIES = (*EXAMPLES, "case118")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"{', '.join(TITLES)} (default: {', '.join(DEFAULT_SECTIONS)})")
    add("--studies", type=Path, metavar="DIR", help="a folder with NAME/study.toml for each study")
    add("--only", nargs="+", metavar="NAME", help=f"studies to run, such as {', '.join(DEFAULT_STUDIES)}")
    add("--methods", nargs="+", choices=methods.METHODS, default=methods.METHODS)
    add("--time-limit", type=float, default=45, metavar="SECONDS", help="of iogrm and Bonmin (default: 45)")
    add("--proof-limit", type=float, default=120, metavar="SECONDS", help="of the section proof (default: 120)")
    add("--yardstick", type=Path, metavar="SCRIPT", help="given a study, prints the seconds that make one yardstick")
    return parser


def _found(folder: Path) -> dict[str, Path]:
    """By the length of the name first, so that case9 comes before case33."""
    files = sorted(folder.resolve().glob("*/study.toml"), key=lambda file: (len(file.parent.name), file))
    return {file.parent.name: file for file in files}


def _studies(options: argparse.Namespace, usual: Sequence[str], scratch: Path) -> dict[str, Path]:
    if options.studies is None:
        return {name: built_study(name, scratch) for name in options.only or usual}
    found = _found(options.studies)
    names = options.only or [name for name in found if name in usual or name not in DEFAULT_STUDIES]
    return {name: found[name] for name in names}


def _section(name: str, options: argparse.Namespace, scratch: Path) -> str:
    if name == "methods":
        studies, script = _studies(options, DEFAULT_STUDIES, scratch), options.yardstick
        return methods.side_by_side(studies, options.methods, options.time_limit, script and script.resolve())
    if name == "national":
        script = options.yardstick and options.yardstick.resolve()
        return methods.national(_studies(options, NATIONAL_STUDIES, scratch), options.methods, script)
    if name == "proof":
        return methods.proof(_studies(options, SMALLER_STUDIES, scratch), options.proof_limit)
    if name == "scaling":
        return methods.scaling(_studies(options, SMALLER_STUDIES, scratch))
    if name == "security":
        studies = _studies(options, ("case118", "case1354"), scratch)
        chosen = {key: file for key, file in studies.items() if options.only or key in ("case118", "case1354")}
        return import_module("bench.security").run(chosen, options.yardstick and options.yardstick.resolve())
    if name == "paper":
        return import_module("bench.paper").run(_studies(options, EXAMPLES, scratch))
    return import_module("bench.simbench_day" if name == "simbench" else "bench.batch_days").run()


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    if unknown := set(options.sections) - set(TITLES):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(TITLES)}")
    known = _found(options.studies) if options.studies else (*EXAMPLES, "case14", *RECIPES)
    if not known:
        parser.error(f"{options.studies} holds no NAME/study.toml")
    if unknown := set(options.only or ()) - set(known):
        parser.error(f"no study {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    if options.yardstick and not options.yardstick.is_file():
        parser.error(f"there is no file {options.yardstick}")
    compile_sources()
    print(hardware(), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.sections or DEFAULT_SECTIONS:
            try:
                print(f"\n## {TITLES[name]}\n\n{_section(name, options, Path(scratch)).strip()}", flush=True)
            except InputError as error:
                parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
