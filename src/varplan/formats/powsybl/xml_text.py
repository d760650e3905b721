"""XML as UTF-8 text that names no other file."""

import codecs
import re
from typing import NamedTuple
from xml.parsers import expat

from varplan.formats.files import decode_text, detect_encoding, file_error

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")


class Xml(NamedTuple):
    text: str
    root: str  # the root element, without its prefix


def clean_xml(data: bytes, file: str) -> Xml:
    """Checks that it is well formed. Entities live in a DOCTYPE, which neither XIIDM nor CGMES needs."""
    text = decode_text(data, _encoding(data), file)
    declaration = _DECLARATION.match(text)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + text[declaration.end() if declaration else 0 :]
    parser, roots = expat.ParserCreate(), []

    def refuse_doctype(*_: object) -> None:
        raise file_error(file, "has a DOCTYPE, whose entities could name other files; remove it")

    def note_root(name: str, _: object) -> None:
        roots.append(name.rpartition(":")[2])
        parser.StartElementHandler = None

    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = note_root
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise file_error(file, f"is not well-formed XML: {error}") from None
    return Xml(text, roots[0])


def _encoding(data: bytes) -> str | None:
    """A declared legacy code page. An editor may have saved the file in another encoding and left the declaration."""
    declared = _DECLARED_ENCODING.match(data)
    if declared is None or detect_encoding(data)[1]:
        return None
    try:
        name = codecs.lookup(declared[1].decode()).name
    except LookupError:
        return None
    return None if name.startswith(("utf", "ascii")) else name
