"""Bundled studies: each is a directory with a study file, a network and a forecast."""

from pathlib import Path
from typing import TYPE_CHECKING

from varplan.formats.files import PathLike, as_path, publish_files
from varplan.model.calls import public
from varplan.model.errors import Fault, InputError

if TYPE_CHECKING:
    from varplan.model.study import Study

_ROOT = Path(__file__).parent
EXAMPLES = ("case9", "case14", "case33", "case39", "energy33", "band33")


@public
def example(name: str, directory: PathLike | None = None, *, force: bool = False) -> "Study":
    """A bundled study: "case9", "case14", "case33", "case39", "energy33" or "band33".

    With `directory`, its files are written there to edit. `force` replaces those that differ from the example's.
    """
    from varplan.formats.study import read_study

    if directory is None:
        return read_study(example_directory(name) / "study.toml")
    return read_study(write_example(name, as_path(directory, "directory"), force))


def example_directory(name: str) -> Path:
    """Where the example is installed; its study is `study.toml` there."""
    if name not in EXAMPLES:
        raise InputError(Fault("", str(name), "", f"there is no such example; choose from {', '.join(EXAMPLES)}"))
    return _ROOT / name


def write_example(name: str, directory: PathLike, overwrite: bool = False) -> Path:
    """Copies the example and the credit for its data, and returns the path of its study file."""
    sources = [_ROOT / "NOTICE", *sorted(example_directory(name).iterdir())]
    files = {source.name: source.read_bytes() for source in sources}
    targets = {Path(directory, file): data for file, data in files.items()}
    different = [target for target, data in targets.items() if target.is_file() and target.read_bytes() != data]
    if different and not overwrite:
        message = "exists and differs from the example; choose another directory, or replace it with --force"
        raise InputError(Fault(str(target), "", "", message) for target in different)
    publish_files(directory, files)
    return Path(directory, "study.toml")
