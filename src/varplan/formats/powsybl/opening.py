"""From a path to a pypowsybl network, or to the text of a RAW file. pypowsybl sees only text checked here."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from varplan.formats.files import MAX_ZIP_MEMBERS, check_zip, decode_text, detect_encoding, file_error, read_bytes
from varplan.formats.powsybl.cgmes import CgmesIndex, importable
from varplan.formats.powsybl.cgmes_solved import FROM_SOLUTION, in_cgmes_names, steady_state_from_solution
from varplan.formats.powsybl.library import collected_log, import_pypowsybl, library_name
from varplan.formats.powsybl.load_models import Response, xiidm_responses
from varplan.formats.powsybl.ucte import clean_ucte
from varplan.formats.powsybl.xml_text import clean_xml
from varplan.model.errors import MAX_FILE_BYTES
from varplan.model.spelling import listed

_UNPACKERS: dict[str, Callable[[io.BytesIO], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_XML = (".xml", ".xiidm", ".iidm")
_UCTE = (".uct", ".ucte")
_READ = (".raw", *_UCTE, *_XML)
_EXPECTED = "PSS/E RAW (.raw), UCTE (.uct), XIIDM (.xiidm) or CGMES (.xml)"
# What PowSyBl logs about matters that no power flow depends on.
_IDLE_TALK = re.compile(
    r"Validation warnings|Location of boundaries|Country enum|Data extension is empty|DCNode/DCTopologicalNode"
    r"|both Ratio and Phase|Fictitious Voltage Level"
    r"|version is expected to be an integer|container\(s\) connected by"
    r"|Blank is not allowed \(-?\d|greater than or equal to zero \(\d"  # said of sound UCTE transformers too
)


@dataclass(frozen=True)
class Opened:
    network: Any
    file: str
    format: str
    remarks: tuple[str, ...] = ()
    cgmes: CgmesIndex | None = None
    load_responses: Mapping[str, Response] = field(default_factory=dict)  # by load


@dataclass(frozen=True)
class RawText:
    text: str
    file: str


def open_source(source: Any) -> Opened | RawText:
    if not isinstance(source, str | os.PathLike):
        return _open_in_memory(source)
    file = os.fspath(source)
    members = _gather(Path(file), file)
    if not members:
        raise file_error(file, f"holds no network; expected {_EXPECTED}")
    xml = {name: clean_xml(data, _label(file, name)) for name, data in members.items() if _suffix(name) in _XML}
    profiles = {name: document.text for name, document in xml.items() if document.root == "RDF"}
    others = [name for name in members if name not in profiles and (name not in xml or xml[name].root == "network")]
    if len(others) + bool(profiles) > 1:
        raise file_error(file, f"holds several networks ({listed([*others, *profiles])}); give the path of one")
    if profiles:
        return _open_cgmes(file, profiles)
    if not others:
        raise file_error(file, "is XML, but neither XIIDM nor CGMES")
    name = others[0]
    if name in xml:
        return _open_xiidm(file, xml[name].text)
    text = _records_text(members[name], file)
    if _suffix(name) in _UCTE:
        network, remarks = _load(file, "UCTE", {"network.uct": clean_ucte(text, file)})
        return Opened(network, file, "ucte", remarks)
    return RawText(text, file)


def _records_text(data: bytes, file: str) -> str:
    """A line pasted in from a legacy code page must not garble the rest, and a NUL would end the importer's text."""
    encoding, is_certain = detect_encoding(data)
    if is_certain:
        return decode_text(data, encoding, file).replace("\0", " ")
    lines = []
    for line in data.rstrip(b"\x1a").splitlines():
        try:
            lines.append(line.decode("utf-8"))
        except UnicodeDecodeError:
            lines.append(line.decode(encoding, "replace"))
    return "\n".join(lines).replace("\0", " ")


def _open_xiidm(file: str, text: str) -> Opened:
    network, remarks = _load(file, "XIIDM", {"network.xiidm": text})
    return Opened(network, file, "xiidm", remarks, load_responses=xiidm_responses(text))


def _open_in_memory(network: Any) -> Opened:
    pypowsybl = import_pypowsybl()
    if not isinstance(network, pypowsybl.network.Network):
        raise file_error("", f"expected a path or a pypowsybl network, not {type(network).__name__}")
    with collected_log():
        try:
            text = network.save_to_string("XIIDM")
        except pypowsybl.PyPowsyblError:
            return Opened(network, "", "powsybl", ("all loads are taken as constant power",))
    return Opened(network, "", "powsybl", load_responses=xiidm_responses(text))


def _open_cgmes(file: str, profiles: dict[str, str]) -> Opened:
    index, profiles = CgmesIndex(), {name: in_cgmes_names(text) for name, text in profiles.items()}
    for text in profiles.values():
        index.scan(text)
    solution = None if index.has_steady_state else steady_state_from_solution(profiles.values())
    if solution:
        profiles["solution_SSH.xml"] = solution
        index.scan(solution)
    if missing := index.missing_profile():
        raise file_error(file, f"the CGMES model has no {missing}; give a directory or zip with all of its profiles")
    files = {f"{k}_{PurePosixPath(name).stem}.xml": text for k, (name, text) in enumerate(importable(profiles).items())}
    hint = "; is its boundary set (EQ_BD, TP_BD) among the files?" if index.lacks_boundary() else ""
    network, remarks = _load(file, "CGMES", files, hint=hint)
    return Opened(
        network, file, "cgmes", (FROM_SOLUTION, *remarks) if solution else remarks, index, index.load_responses()
    )


def _load(file: str, kind: str, files: dict[str, str], hint: str = "") -> tuple[Any, tuple[str, ...]]:
    """The network, and a warning with what the importer had to say."""
    pypowsybl = import_pypowsybl(file)
    with collected_log() as log:
        try:
            if kind == "CGMES":
                network = pypowsybl.network.load_from_binary_buffer(_zipped(files))
            else:
                network = pypowsybl.network.load_from_string(*files.popitem())
        except pypowsybl.PyPowsyblError as error:
            reasons = listed((reason[:300] for reason in _of_note([" ".join(str(error).split()), *log])), "; ")
            raise file_error(file, f"{library_name()} cannot read it as {kind}: {reasons}{hint}") from None
    said = sorted(_of_note(log))
    return network, (f"pypowsybl remarked on import: {listed(said, '; ')}",) if said else ()


def _of_note(messages: list[str]) -> list[str]:
    return [message for message in messages if message and not _IDLE_TALK.search(message)]


def _zipped(files: dict[str, str]) -> io.BytesIO:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer


def _gather(path: Path, file: str) -> dict[str, bytes]:
    """The network files at a path, unpacked, by their names below it; a plain file's own name is like "/a.raw"."""
    try:
        paths = sorted(child for child in path.iterdir() if _wanted(child.name)) if path.is_dir() else [path]
    except (OSError, ValueError) as error:
        raise file_error(file, f"cannot be read: {error}") from None
    if len(paths) > MAX_ZIP_MEMBERS:
        raise file_error(file, f"holds {len(paths):,} files; the limit is {MAX_ZIP_MEMBERS:,}")
    members: dict[str, bytes] = {}
    for child in paths:
        name, data = child.name if child != path else f"/{child.name}", read_bytes(child)
        if not _wanted(child.name, hidden_too=True):
            raise file_error(file, f"is not named like {_EXPECTED}")
        if _suffix(name) == ".zip":
            check_zip(data, child)
            members |= _unzipped(data, f"{name}/" if child != path else "", str(child))
        elif _suffix(name) in _UNPACKERS:
            members[name.rpartition(".")[0]] = _decompressed(data, child)
        else:
            members[name] = data
        if sum(map(len, members.values())) > MAX_FILE_BYTES:
            raise file_error(file, f"is over the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB once unpacked")
    return members


def _unzipped(data: bytes, prefix: str, file: str) -> dict[str, bytes]:
    members: dict[str, bytes] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            name = member.filename.replace("\\", "/").lstrip("/")
            if member.is_dir() or not _wanted(PurePosixPath(name).name) or _suffix(name) in _UNPACKERS:
                continue
            try:
                with archive.open(member) as stream:
                    content = stream.read(member.file_size)
            except Exception as error:  # each decompressor has errors of its own
                raise file_error(file, f"{name} in it is damaged ({error})") from None
            is_zip = _suffix(name) == ".zip"
            members |= _unzipped(content, f"{prefix}{name}/", file) if is_zip else {prefix + name: content}
    return members


def _decompressed(data: bytes, path: Path) -> bytes:
    try:
        with _UNPACKERS[path.suffix.lower()](io.BytesIO(data)) as stream:
            return bytes(stream.read(MAX_FILE_BYTES + 1))
    except Exception as error:  # as above
        raise file_error(path, f"is damaged ({error})") from None


def _wanted(name: str, hidden_too: bool = False) -> bool:
    """Hidden files are what macOS leaves beside the real ones."""
    inner = name.rpartition(".")[0] if _suffix(name) in _UNPACKERS else name
    return (hidden_too or not name.startswith(".")) and (_suffix(name) == ".zip" or _suffix(inner) in _READ)


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _label(file: str, name: str) -> str:
    return file if name.startswith("/") else f"{file}/{name}"
