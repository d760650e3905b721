"""Tasks and their outcomes as bytes, between processes that trust each other."""

import pickle
import traceback
from typing import IO, Any

from varplan.parallel.executor import Outcome, Workspace


def pack(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def run_packed(workspace: Workspace[Any], request: bytes) -> bytes:
    """Runs a packed (function, task), for `unpack_outcome`."""
    try:
        function, task = pickle.loads(request)
        return pack((function(workspace, task), None))
    except BaseException as error:  # a panic in a Rust solver is not an Exception
        return pack((None, _portable(error)))


def unpack_outcome(index: int, reply: bytes) -> Outcome:
    return Outcome(index, *pickle.loads(reply))


def _portable(error: BaseException) -> Exception:
    try:
        copy = pickle.loads(pack(error))
    except Exception:
        copy = None
    if not isinstance(copy, Exception):
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("In a worker:\n" + "".join(traceback.format_exception(error)).rstrip())
    return copy


def send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    try:
        return pickle.load(pipe)
    except pickle.UnpicklingError:  # the other end died while it wrote
        raise EOFError from None
