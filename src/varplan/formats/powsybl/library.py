"""pypowsybl itself: its import, its log and its tables."""

import logging
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from math import isfinite
from typing import Any, NamedTuple

from varplan.formats.files import file_error
from varplan.model.errors import InputError
from varplan.model.extras import needs

Row = dict[str, Any]

_STDERR = 2
_NATIVE_ACCESS_NOTICE = re.compile(rb"WARNING: A restricted method in java\.lang\..*\n(WARNING: .*\n){3}(\r?\n)?")


class Native(NamedTuple):
    """For export: a pypowsybl network that nobody else holds, and its id for each element of ours."""

    network: Any
    ids: dict[str, str]
    per_unit: bool


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage().strip().partition("\n")[0])


@contextmanager
def collected_log() -> Iterator[list[str]]:
    """Gathers PowSyBl's warnings, which are its only account of what an importer mended or skipped."""
    logger, collector = logging.getLogger("powsybl"), _Collector()
    level, handlers, propagate = logger.level, logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [collector], False
    logger.setLevel(logging.WARNING)
    try:
        yield collector.messages
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)


@contextmanager
def without_native_access_notice() -> Iterator[None]:
    """Java's notice on loading a native library is for pypowsybl's makers, and no option of the built image stops it.

    It bypasses the log, so standard error is held back meanwhile, and all else that it gets is passed on.
    """
    with ExitStack() as stack:
        with suppress(OSError):  # without a standard error or a place for a file, the notice stays
            stderr = stack.enter_context(os.fdopen(os.dup(_STDERR), "wb"))
            held = stack.enter_context(tempfile.TemporaryFile())

            def pass_on() -> None:
                os.dup2(stderr.fileno(), _STDERR)
                held.seek(0)
                stderr.write(_NATIVE_ACCESS_NOTICE.sub(b"", held.read()))

            stack.callback(pass_on)
            os.dup2(held.fileno(), _STDERR)
        yield


def import_pypowsybl(file: str = "") -> Any:
    try:
        with collected_log():  # it remarks on extras of its own that are not needed here
            import pypowsybl
    except ImportError:
        raise file_error(file, f"reading it {needs('pypowsybl')}") from None
    return pypowsybl


def library_name() -> str:
    return f"pypowsybl {import_pypowsybl().__version__}"


@contextmanager
def failures_named(file: str) -> Iterator[None]:
    """Another release of pypowsybl may drop a table or a column, and Java's errors arrive in many types."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        advice = "varplan is tested with pypowsybl 1.16.1 and 1.17.1"
        raise file_error(file, f"reading it with {library_name()} failed ({reason}); {advice}") from error


class Model:
    """A pypowsybl network's tables as plain rows, in kV, ohms, siemens and MW."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self._rows: dict[str, list[Row]] = {}

    def rows(self, table: str) -> list[Row]:
        if table not in self._rows:
            with warnings.catch_warnings():
                # Properties come only with all attributes, and so do the deprecated columns, which are not read.
                warnings.filterwarnings("ignore", 'Column ".*" of .* is deprecated', DeprecationWarning)
                self._rows[table] = _records(getattr(self.network, f"get_{table}")(all_attributes=True))
        return self._rows[table]

    def by_id(self, table: str) -> dict[str, Row]:
        return {row["id"]: row for row in self.rows(table)}

    def grouped(self, table: str, *keys: str) -> dict[Any, list[Row]]:
        """Rows by the value of one column, or by the tuple of several."""
        groups: dict[Any, list[Row]] = {}
        for row in self.rows(table):
            groups.setdefault(tuple(row[key] for key in keys) if len(keys) > 1 else row[keys[0]], []).append(row)
        return groups

    def extension(self, name: str, key: str = "id") -> dict[str, Row]:
        return {row[key]: row for row in _records(self.network.get_extensions(name))}


def _records(frame: Any) -> list[Row]:
    # A property of the user's may bear the name of a column; the column comes first.
    frame = frame.reset_index(allow_duplicates=True)
    return list(frame.loc[:, ~frame.columns.duplicated()].to_dict("records"))


def number_or(value: float, default: float) -> float:
    return value if isfinite(value) else default
