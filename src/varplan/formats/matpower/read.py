"""Reads a MATPOWER case from a file."""

import os

from varplan.formats.files import PathLike, decode_text, file_error, read_bytes
from varplan.formats.matpower.case import Case, case_from_variables
from varplan.formats.matpower.matfile import read_variables
from varplan.formats.matpower.script import evaluate_script


def is_mat_file(head: bytes) -> bool:
    return head.startswith(b"MATLAB ") and b"MAT-file" in head[:32]


def read_case(path: PathLike) -> Case:
    file, data = os.fspath(path), read_bytes(path)
    if not data.strip():
        raise file_error(file, "is empty")
    if is_mat_file(data) or file.lower().endswith(".mat"):
        return case_from_variables(read_variables(data, file), file)
    text = decode_text(data, file=file)
    if "\0" in text:
        raise file_error(file, "is not a text file")
    return case_from_variables(evaluate_script(text, file), file)
