"""Reads a network of any supported format."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from math import hypot
from pathlib import Path
from typing import Any

from varplan.formats.files import check_file, decode_text, file_error
from varplan.formats.matpower.case import case_from_variables
from varplan.formats.matpower.convert import network_from_case
from varplan.formats.matpower.read import is_mat_file, read_case
from varplan.model.calls import public
from varplan.model.errors import MAX_BUSES
from varplan.model.network import Network
from varplan.model.spelling import listed

SIMBENCH_PREFIX = "simbench:"
_SUFFIXES = {
    "matpower": (".m", ".mat"),
    "pandapower": (".json", ".xlsx"),
    "powsybl": (".raw", ".xiidm", ".iidm", ".xml", ".zip", ".uct", ".ucte", ".gz", ".bz2", ".xz"),
}
NETWORK_SUFFIXES = tuple(suffix for suffixes in _SUFFIXES.values() for suffix in suffixes)
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_MATPOWER_TEXT = re.compile(r"^[ \t]*+(?:\w++\.)?baseMVA[ \t]*+=", re.MULTILINE)
_HEAD_BYTES = 65_536
# Across less, rounding a voltage to double precision moves the flow by nearly as much as verification allows.
_LEAST_IMPEDANCE_PU = 1e-7


@public
def read_network(source: str | os.PathLike[str] | Mapping[str, Any] | Any) -> Network:
    """Reads a network file, a CGMES directory, "simbench:CODE", or a network in memory.

    That is a pandapower or pypowsybl network, or a PYPOWER case dictionary.
    Raises InputError with every fault found. Nothing that a file names is run or imported.
    """
    if isinstance(source, Network):
        return source
    network = _read_from_memory(source) if not isinstance(source, str | os.PathLike) else _read_from_path(source)
    if len(network.buses) > MAX_BUSES:
        raise file_error(network.file, f"has {len(network.buses):,} buses; the limit is {MAX_BUSES:,}")
    return _with_least_impedance(network)


def _with_least_impedance(network: Network) -> Network:
    branches, raised = list(network.branches), []
    for k, branch in enumerate(branches):
        if 0 < hypot(branch.pi.r_pu, branch.pi.x_pu) < _LEAST_IMPEDANCE_PU:
            branches[k] = replace(branch, pi=branch.pi._replace(x_pu=_LEAST_IMPEDANCE_PU))
            raised.append(branch.id)
    if not raised:
        return network
    warning = f"{listed(raised)}: an impedance below {_LEAST_IMPEDANCE_PU:.0e} p.u. gets that much reactance"
    return replace(network, branches=tuple(branches), warnings=(*network.warnings, warning))


def _read_from_memory(source: object) -> Network:
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        return _read_pandapower(source)
    if type(source).__module__.startswith("pypowsybl"):
        return _read_powsybl(source)
    if isinstance(source, Mapping):
        return network_from_case(case_from_variables(source, "network"), "network")
    kind = type(source).__name__
    raise file_error("network", f"must be a path, a pandapower or pypowsybl network, or a PYPOWER case, not {kind}")


def _read_from_path(path: str | os.PathLike[str]) -> Network:
    file = os.fspath(path)
    if file.startswith(SIMBENCH_PREFIX):
        return _read_pandapower(file)
    if not file:
        raise file_error("network", "the path is empty")
    kind = _format_of(file)
    if kind == "matpower":
        return network_from_case(read_case(file), file)
    return _read_pandapower(Path(file)) if kind == "pandapower" else _read_powsybl(Path(file))


def _format_of(file: str) -> str:
    if os.path.isdir(file):  # noqa: PTH112  (Path.is_dir raises for a name that is too long)
        return "powsybl"
    check_file(file)
    with Path(file).open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    suffix = Path(file).suffix.lower()
    if suffix in _PICKLE_SUFFIXES or re.match(rb"\x80[\x02-\x05]", head):
        raise file_error(file, "is a pickle, and opening one can run any code; save it with pandapower.to_json")
    for kind, suffixes in _SUFFIXES.items():
        if suffix in suffixes:
            return kind
    text = decode_text(head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff"), "latin-1")
    if is_mat_file(head) or _MATPOWER_TEXT.search(text):
        return "matpower"
    known = " ".join(NETWORK_SUFFIXES)
    raise file_error(file, f"is not a kind of network file that varplan reads ({known}, or a CGMES directory)")


def _read_pandapower(source: Any) -> Network:
    from varplan.formats.pandapower import read_pandapower

    return read_pandapower(source)


def _read_powsybl(source: Any) -> Network:
    from varplan.formats.powsybl import read_powsybl  # it asks for pypowsybl where it needs it; RAW does not

    return read_powsybl(source)
