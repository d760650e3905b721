"""The study file's text as TOML, however it was saved."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from varplan.formats.files import decode_text, detect_encoding, file_error, read_bytes
from varplan.model.errors import Fault, InputError
from varplan.model.spelling import quoted

MAX_STUDY_BYTES = 20_000_000
PATH_KEYS = ("network", "forecast")

_PATH_LINE = re.compile(
    rf'^([ \t]*(?:{"|".join(PATH_KEYS)}|file)[ \t]*=[ \t]*)"([^"\n]*\\[^"\n]*)"(?=[ \t]*(?:#|$))', re.M
)
_PATH_LIST = re.compile(r'^[ \t]*forecast[ \t]*=[ \t]*\[(?:[\s,]*"[^"\n]*")+[\s,]*\]', re.M)
_ESCAPES = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U00[01][0-9a-fA-F]{5}")
_STRING_OR_COMMENT = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*"""
_ODD_SPACE = re.compile(rf"({_STRING_OR_COMMENT})|[\u00a0\u2000-\u200b\u202f\u3000\ufeff]")
_SHORT_TIME = re.compile(rf"({_STRING_OR_COMMENT})|(?<==)[ \t]*((?:\d{{4}}-\d\d-\d\d[T ])?\d\d?:\d\d)(?![\d:+-])")
_FENCE = re.compile(r"^```\w*[ \t]*$", re.M)


def read_study_keys(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The file's keys, and warnings."""
    data = read_bytes(path)
    if len(data) > MAX_STUDY_BYTES:
        raise file_error(path, f"has {len(data) / 1e6:,.0f} MB; the limit for a study is {MAX_STUDY_BYTES // 10**6} MB")
    text = decode_text(data, file=path)
    if not text.strip():
        raise file_error(path, "is empty")
    keys = _parsed(_as_strict_toml(text), path)
    encoding, is_certain = detect_encoding(data)
    if is_certain or repr(keys).isascii():
        return keys, []
    return keys, [
        f"{path.name} is not UTF-8, so its names are read as {encoding}; if they look wrong, save it as UTF-8"
    ]


def _as_strict_toml(text: str) -> str:
    """Mends, line for line, what people type and TOML forbids."""
    text = _ODD_SPACE.sub(lambda match: match[1] or " ", _FENCE.sub("", text))
    text = _PATH_LINE.sub(_with_literal_backslashes, text)
    text = _PATH_LIST.sub(lambda paths: re.sub(r'()"([^"]*)"', _with_literal_backslashes, paths[0]), text)
    return _SHORT_TIME.sub(lambda match: match[1] or f' "{match[2]}"', text)


def _with_literal_backslashes(line: re.Match[str]) -> str:
    """In "data\\new.m" nobody means a line break."""
    if "\\" not in _ESCAPES.sub("", line[2]):
        return line[0]
    escaped = line[2].replace("\\", "\\\\")
    return f'{line[1]}"{escaped}"'


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        return {key: value if key in PATH_KEYS else _composed(value) for key, value in tomllib.loads(text).items()}
    except RecursionError:
        raise file_error(path, "is not a study: its lists or tables are nested too deeply") from None
    except ValueError as error:
        place = re.search(r" \(at (?:line (\d+).*|end of document)\)", str(error))
        reason = str(error)[: place.start() if place else 200]
        if not place or not place[1]:
            raise file_error(path, f"is not valid TOML: {reason}") from None
        line = text.split("\n")[int(place[1]) - 1].strip()
        message = f"{quoted(line)} is not valid TOML: {_advice(line, reason)}"
        raise InputError(Fault(str(path), f"line {place[1]}", "", message)) from None


def _advice(line: str, reason: str) -> str:
    if re.search("[“”„‘’]", line):
        return 'use straight quotes (")'
    if re.search(r"=\s*-?\d+,\d", line):
        return "write numbers with a decimal point"
    if "twice" in reason and line.startswith("[") and not line.startswith("[["):
        return "it stands twice; each device takes double brackets, like [[capacitor]]"
    if "overwrite" in reason:
        return "the key stands twice in this table"
    if reason == "Invalid value":
        return "text needs quotes, and true and false are in lower case"
    return reason[:1].lower() + reason[1:]


def _composed(value: Any) -> Any:
    """macOS may store é as e and an accent."""
    if isinstance(value, dict):
        return {key: _composed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_composed(item) for item in value]
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value
