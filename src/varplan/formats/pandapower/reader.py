"""From a file, a net in memory or a SimBench code to a Network."""

import difflib
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from varplan.formats.files import PathLike, decode_text, file_error, read_bytes
from varplan.formats.network import SIMBENCH_PREFIX
from varplan.formats.pandapower.convert import convert
from varplan.formats.pandapower.excel_file import parse_excel
from varplan.formats.pandapower.json_file import net_json, parse_json
from varplan.formats.pandapower.tables import Net, Profiles, Table
from varplan.model.extras import needs
from varplan.model.network import Network

_IN_MEMORY = "pandapower net"


def read_pandapower(source: PathLike | Mapping[str, Any]) -> Network:
    """Reads a pandapower JSON or Excel file, a net in memory (which is left as it is), or "simbench:CODE"."""
    if isinstance(source, Mapping):
        return convert(_from_memory(source, _IN_MEMORY))
    file = os.fspath(source)
    if file.lower().startswith(SIMBENCH_PREFIX):
        return convert(_from_simbench(file[len(SIMBENCH_PREFIX) :].strip()))
    data = read_bytes(file)
    if not data.strip():
        raise file_error(file, "is empty")
    if data.startswith(b"PK"):
        return convert(parse_excel(data, file))
    if data.startswith(b"\x80"):
        raise file_error(file, "is a pickle, and opening one can run code; save the net with pandapower.to_json")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise file_error(file, "is an old .xls workbook, or has a password; save it as .xlsx without one")
    return convert(parse_json(decode_text(data, file=file), file))


def _from_memory(net: Mapping[str, Any], label: str) -> Net:
    """A copy by way of JSON, so that it shares nothing with the caller's net and exports as a file's does."""
    with _calling("pandapower", label):
        from pandapower.io_utils import PPJSONEncoder

    # Controllers may hold anything, such as a year of data; only their number is needed.
    apart = ("profiles", "controller", "output_writer")
    entries = {key: value for key, value in net.items() if key not in apart and not str(key).startswith(("_", "res_"))}
    with _calling("pandapower", label, "cannot save what it holds"):
        text = json.dumps(entries, cls=PPJSONEncoder)
    copy = parse_json(text, label)
    if hasattr(controllers := net.get("controller"), "columns"):
        copy.tables["controller"] = Table(list(controllers.index))  # type: ignore[union-attr]
    if isinstance(profiles := net.get("profiles"), Mapping):
        for name, frame in profiles.items():
            if hasattr(frame, "columns"):
                columns = {str(column): frame[column].tolist() for column in frame.columns}
                copy.profiles[name] = Profiles.from_table(Table(columns=columns))
    return copy


def as_pandapower(net: Net) -> Any:
    """Objects that its file names are left out, since pandapower would import them."""
    tables = {name: replace(table, columns=_inert(table.columns)) for name, table in net.tables.items()}
    text = net_json(Net(net.file, tables, _inert(net.entries)))
    with _calling("pandapower", net.file, "cannot read the exported net"):
        import pandapower

        return pandapower.from_json_string(text, convert=True)


def _inert(value: Any) -> Any:
    if isinstance(value, list):
        return [_inert(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _inert(item) for key, item in value.items()}
    return _inert(value.get("_object")) if value["_module"] in ("numpy", "builtins") else None


def _from_simbench(code: str) -> Net:
    label = SIMBENCH_PREFIX + code
    with _calling("simbench", label):
        import simbench

        codes = {known.lower(): known for known in simbench.collect_all_simbench_codes()}
    if code.lower() not in codes:
        nearest = difflib.get_close_matches(code.lower()[:100], codes, n=1)
        hint = f"did you mean {codes[nearest[0]]}?" if nearest else "one is 1-MV-rural--0-sw"
        raise file_error(label, f"is not a SimBench code; {hint}")
    with _calling("simbench", label, "failed to build it"):
        net = simbench.get_simbench_net(codes[code.lower()])
    return _from_memory(net, label)


@contextmanager
def _calling(library: str, label: str, failure: str = "failed to load") -> Iterator[None]:
    """Whatever goes wrong inside the library is reported with its version, the usual cause."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its use of pandas is no concern of the user's
            yield
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] == library:
            raise file_error(label, needs(library)) from None
        beside = ", ".join(_with_version(name) for name in ("pandapower", "pandas") if name != library)
        message = f"{_with_version(library)} (with {beside}) {failure}: {type(error).__name__}: {error!s:.300}"
        raise file_error(label, message) from error


def _with_version(library: str) -> str:
    try:
        return f"{library} {version(library)}"
    except PackageNotFoundError:
        return f"{library} of unknown version"
