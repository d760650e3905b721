"""A local worker process: the parent's handle on it, and the loop that it runs."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from varplan.parallel.cores import ONE_THREAD
from varplan.parallel.executor import Workspace
from varplan.parallel.messages import receive, run_packed, send

# Not multiprocessing: its children run the user's script again, or inherit the locks of a threaded parent.
_BOOTSTRAP = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from varplan.parallel.worker import serve; serve(int(sys.argv[1]), sys.argv[2].split())"
)
_GREETING = b"varplan worker\n"
_PR_SET_PDEATHSIG = 1


class WorkerProcess:
    """Methods raise OSError or EOFError once it is dead. On Linux it dies with the thread that made it."""

    def __init__(self, preload: Sequence[str]) -> None:
        command = [sys.executable, "-P", "-c", _BOOTSTRAP, str(os.getpid()), " ".join(preload), *_import_path()]
        # A process group of its own keeps the terminal's Ctrl-C away, also while Python starts.
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            process_group=None if sys.platform == "win32" else 0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def load(self, packed_model: bytes) -> None:
        # A site hook may print before the worker can take over its standard output.
        if not any(line.endswith(_GREETING) for line in self._replies):
            raise EOFError
        self.ask(packed_model)

    def ask(self, request: bytes) -> bytes:
        send(self._requests, request)
        return receive(self._replies)

    def kill(self) -> None:
        self._process.kill()

    def bury(self) -> int:
        """Ends the process if need be, and gives its exit status."""
        self.kill()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()
        return self._process.wait()


def _import_path() -> list[str]:
    """This process's, with the current directory last, so that a stray `random.py` there shadows nothing."""
    entries = [str(entry) for entry in sys.path]
    try:
        here = Path.cwd().resolve()
    except OSError:
        return entries
    if here == Path(__file__).resolve().parents[2]:
        return entries
    return sorted(entries, key=lambda entry: Path(entry).resolve() == here)


def serve(parent_id: int, preload: Sequence[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _die_with(parent_id)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1):  # what solvers print must not end up among the replies
        os.dup2(nowhere, descriptor)
    for module in preload:
        import_module(module)
    with suppress(EOFError, BrokenPipeError):
        replies.write(_GREETING)
        replies.flush()
        workspace = Workspace(pickle.loads(receive(requests)))
        send(replies, b"")
        while True:
            send(replies, run_packed(workspace, receive(requests)))
    os._exit(0)


def _die_with(parent_id: int) -> None:
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            # The kernel's signal also ends a solver that never lets another thread run.
            if ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL)) == 0:
                return
    threading.Thread(target=_exit_after, args=(parent_id,), daemon=True).start()


def _exit_after(parent_id: int) -> None:
    if sys.platform == "win32":
        import _winapi

        with suppress(OSError):
            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent_id), _winapi.INFINITE)
    else:
        while os.getppid() == parent_id:
            time.sleep(0.2)
    os._exit(1)
