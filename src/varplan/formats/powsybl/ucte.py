"""UCTE text, whose fields are known by their columns."""

import re

from varplan.formats.files import file_error
from varplan.model.errors import Fault, InputError

_BLOCKS_OF_BRANCHES = ("##L", "##T", "##R")
_NEEDED_COLUMNS = {
    "##L": {"status": (20, 21), "R": (22, 28), "X": (29, 35), "B": (36, 44)},
    "##T": {"status": (20, 21), "U1": (22, 27), "U2": (28, 33), "R": (40, 46), "X": (47, 53)},
}
_NODE = re.compile(r"(.{8}) (.{0,12}) ([01] [0-3](?: .*)?)")  # code, name, then status and type


def clean_ucte(text: str, file: str) -> str:
    """Without the blank lines and trailing blanks that editors add, and checked where the importer names no line."""
    lines = [(number, line.rstrip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines or not lines[0][1].startswith("##C"):
        raise file_error(file, 'is not a UCTE file, which starts with a line like "##C 2007.05.01"')
    faults, nodes, block = [], set(), ""
    for k, (number, line) in enumerate(lines):
        if line.startswith("##"):
            block = line[:3]
        elif block != "##C" and ("\t" in line or line[0] == " "):
            faults.append(Fault(file, f"line {number}", "", "a tab or an indent hides where its columns are"))
        elif block == "##Z":
            nodes.add(line[:8])
            if not line.isascii() and (node := _NODE.fullmatch(line)):  # its writer may have counted bytes
                lines[k] = number, f"{node[1]} {node[2]:12} {node[3]}"
        elif block in _BLOCKS_OF_BRANCHES:
            unknown = [node for node in (line[:8], line[9:17]) if node not in nodes]
            faults += [Fault(file, f"line {number}", "", f"there is no node {node!r}") for node in unknown]
            blank = [key for key, (start, end) in _NEEDED_COLUMNS.get(block, {}).items() if not line[start:end].strip()]
            faults += [Fault(file, f"line {number}", key, "is blank") for key in blank]
    if faults:
        raise InputError(faults)
    return "".join(f"{line}\n" for _, line in lines)
