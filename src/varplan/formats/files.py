"""Reading users' files within the limits of size, and writing so that a failure spoils nothing."""

import codecs
import errno
import io
import os
import secrets
import shutil
import signal
import stat
import threading
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from varplan.model.errors import MAX_FILE_BYTES, Fault, InputError, wrong_type

PathLike = str | os.PathLike[str]

MAX_ZIP_MEMBERS = 10_000
_MAX_ZIP_DEPTH = 2  # CGMES archives hold one archive a profile
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_error(file: PathLike, message: str) -> InputError:
    """The error for a fault of a whole file."""
    return InputError(Fault(os.fspath(file), "", "", message))


def as_path(path: object, name: str, wanted: str = "a path") -> Path:
    """The argument of this name, which a Python caller may have given anything."""
    if not isinstance(path, str | os.PathLike):
        raise wrong_type(name, wanted, path)
    return Path(path)


def check_file(path: PathLike) -> None:
    """Refuses what is not an ordinary file within the limit of size, without reading it."""
    try:
        status = Path(path).stat()
    except (FileNotFoundError, NotADirectoryError):
        raise file_error(path, "there is no such file") from None
    except (OSError, ValueError) as error:
        raise file_error(path, f"cannot be read: {_reason(error)}") from None
    if stat.S_ISDIR(status.st_mode):
        raise file_error(path, "is a directory, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise file_error(path, "is not an ordinary file")
    if status.st_size > MAX_FILE_BYTES:
        raise file_error(path, f"has {status.st_size / 1e6:,.0f} MB; the limit is {MAX_FILE_BYTES / 1e6:,.0f} MB")


def read_bytes(path: PathLike) -> bytes:
    check_file(path)
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise file_error(path, f"cannot be read: {_reason(error)}") from None


def detect_encoding(data: bytes) -> tuple[str, bool]:
    """The text's encoding, and whether that is certain. It is not for a legacy code page, which nothing marks."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding, True
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:  # ASCII's high byte is zero
        return ("utf-16-le" if odd > even else "utf-16-be"), True
    with suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8", True
    if _looks_chinese(data):
        return "gb18030", False
    with suppress(UnicodeDecodeError):
        data.decode("cp1252")
        return "cp1252", False
    return "latin-1", False


def _looks_chinese(data: bytes) -> bool:
    """Western text often decodes as GBK too, but into rare characters."""
    try:
        letters = [letter for letter in set(data.decode("gb18030")) if not letter.isascii()]
    except UnicodeDecodeError:
        return False
    codes = [letter.encode("gb2312", "ignore") for letter in letters]
    return 2 * sum(b"\xa1\xa1" <= code < b"\xd8" for code in codes) > len(codes)


def decode_text(data: bytes, encoding: str | None = None, file: PathLike = "") -> str:
    """Text with "\\n" line ends and no byte-order mark. A mark overrides `encoding`; `file` is for messages."""
    if encoding is None or data.startswith(tuple(mark for mark, _ in _BYTE_ORDER_MARKS)):
        encoding, _ = detect_encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise file_error(file, f"{encoding!r} is not a known text encoding") from None
    except ValueError as error:
        place = f" (byte {error.start})" if isinstance(error, UnicodeDecodeError) else ""
        raise file_error(file, f"is not valid {encoding} text{place}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")  # DOS ends a file with Ctrl-Z
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def check_zip(data: bytes, file: PathLike) -> None:
    """Refuses an archive (XLSX is one) that is damaged, or too large once unpacked, archives within it included."""
    try:
        _unpacked_bytes(data, file, MAX_FILE_BYTES, _MAX_ZIP_DEPTH)
    except InputError:
        raise
    except Exception as error:  # each decompressor has errors of its own
        raise file_error(file, f"is damaged, or is not a zip archive ({error})") from None


def _unpacked_bytes(data: bytes, file: PathLike, allowance: int, depth: int) -> int:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if len(members) > MAX_ZIP_MEMBERS:
            raise file_error(file, f"holds {len(members):,} files; the limit is {MAX_ZIP_MEMBERS:,}")
        total = sum(member.file_size for member in members)
        if total > allowance:
            raise file_error(file, f"is over the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB once unpacked")
        for member in members:
            if member.flag_bits & 1:
                raise file_error(file, "is protected by a password")
            if member.filename.lower().endswith(".zip"):
                if depth == 1:
                    raise file_error(file, "holds archives within archives within it")
                with archive.open(member) as inner:
                    total += _unpacked_bytes(inner.read(member.file_size), file, allowance - total, depth - 1)
    return total


def write_atomically(path: PathLike, data: bytes | str) -> None:
    """The file gets all of `data` (text as UTF-8) or stays as it was. Missing directories are made."""
    target = Path(path)
    publish_files(target.parent, {target.name: data})


def publish_files(directory: PathLike, files: Mapping[str, bytes | str], remove: Iterable[str] = ()) -> None:
    """Puts all of `files` into `directory` and deletes the stale ones in `remove`, or changes nothing there.

    Everything is first written beside its target. Only renames follow, in the order of `files`, with Ctrl-C and
    SIGTERM held back, and they are undone if one fails. So list last the file whose presence means "complete".
    """
    folder = Path(directory)
    stale = [folder / name for name in remove if name not in files and (folder / name).is_file()]
    staged: dict[Path, Path] = {}
    target = folder
    try:
        for name, data in files.items():
            target = folder / name
            _check_target(target)
            target.parent.mkdir(parents=True, exist_ok=True)
            target = target.resolve() if target.is_symlink() else target
            staged[target] = _name_beside(target)
            _write_to_disk(staged[target], data.encode("utf-8", "replace") if isinstance(data, str) else data)
            if target.exists():
                shutil.copymode(target, staged[target])
        with _signals_held():
            _rename_all(staged, stale)
    except OSError as error:
        raise file_error(error.filename2 or target, f"cannot be written: {_reason(error)}") from None
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink()


def _check_target(target: Path) -> None:
    if target.exists() and not target.is_file():
        raise OSError(errno.EISDIR, "it is a directory" if target.is_dir() else "it is not an ordinary file")
    blocker = next((parent for parent in target.parents if parent.exists()), None)
    if blocker is not None and not blocker.is_dir():
        raise OSError(errno.ENOTDIR, f"{blocker} is a file, not a directory")


def _name_beside(target: Path) -> Path:
    return target.with_name(f".varplan-{secrets.token_hex(8)}.tmp")


def _write_to_disk(path: Path, data: bytes) -> None:
    with path.open("xb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


def _rename_all(staged: Mapping[Path, Path], stale: list[Path]) -> None:
    backups = {target: _name_beside(target) for target in (*stale, *staged) if target.exists()}
    changed: list[Path] = []
    try:
        for target, backup in backups.items():
            try:
                backup.hardlink_to(target)
            except OSError:  # not every file system has links
                shutil.copy2(target, backup)
        for target in (*stale, *staged):
            if target in staged:
                staged[target].replace(target)
            else:
                target.unlink()
            changed.append(target)
    except OSError:
        for target in changed:
            if target in backups:
                backups.pop(target).replace(target)
            else:
                target.unlink()
        raise
    finally:
        for backup in backups.values():
            with suppress(OSError):
                backup.unlink()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Delivers Ctrl-C and SIGTERM after the block."""
    caught: list[int] = []
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if in_main_thread and signal.getsignal(n) is not None]
    handlers = {number: signal.signal(number, lambda received, _: caught.append(received)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in caught:
            signal.raise_signal(received)


def _reason(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error)
    return text[:1].lower() + text[1:] if text[1:2].islower() else text
