"""Bundled studies: each is a directory with a study file, a network and a forecast."""

from pathlib import Path

from varplan.formats.files import PathLike, publish_files
from varplan.model.errors import Fault, InputError

_ROOT = Path(__file__).parent
EXAMPLES = ("case9", "case14", "case33", "case39")


def example_directory(name: str) -> Path:
    """Where the example is installed; its study is `study.toml` there."""
    if name not in EXAMPLES:
        raise InputError(Fault("", name, "", f"there is no such example; choose from {', '.join(EXAMPLES)}"))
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
