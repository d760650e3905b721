"""A local worker process: the parent's handle on it, and the loop that it runs."""

import gc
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

_BOOTSTRAP = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from varplan.parallel.worker import serve; serve(int(sys.argv[1]), sys.argv[2].split())"
)
_GREETING = b"varplan worker\n"
_PR_SET_PDEATHSIG = 1


class WorkerProcess:
    """Methods raise OSError or EOFError once it is dead. On Linux it dies with the thread that made it."""

    def __init__(self, preload: Sequence[str]) -> None:
        self._process: subprocess.Popen[bytes] | _Child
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


class ForkedWorker(WorkerProcess):
    """A copy of this process, which has the model and has nothing to import. Only for where `can_fork`."""

    def __init__(self, model: object) -> None:
        (from_parent, to_child), (from_child, to_parent), parent_id = os.pipe(), os.pipe(), os.getpid()
        child_id = os.fork()
        if child_id == 0:
            try:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                os.setpgid(0, 0)
                os.dup2(from_parent, 0)
                os.dup2(to_parent, 1)
                gc.freeze()  # the parent's garbage is not this process's to finalise
                _blank_inherited_files()
                serve(parent_id, (), model)
            finally:
                os._exit(1)
        os.close(from_parent)
        os.close(to_parent)
        self._process = _Child(child_id)
        self._requests, self._replies = os.fdopen(to_child, "wb"), os.fdopen(from_child, "rb")


class _Child:
    """As much of `Popen` as a worker needs."""

    def __init__(self, pid: int) -> None:
        self.pid, self._lock = pid, threading.Lock()
        self._status: int | None = None

    def poll(self, options: int | None = None) -> int | None:
        with self._lock:
            if self._status is None:
                try:
                    pid, status = os.waitpid(self.pid, os.WNOHANG if options is None else options)
                    self._status = os.waitstatus_to_exitcode(status) if pid else None
                except ChildProcessError:  # the program ignores SIGCHLD
                    self._status = 0
            return self._status

    def kill(self) -> None:
        with self._lock, suppress(ProcessLookupError):
            if self._status is None:
                os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> int:
        return self.poll(0) or 0


def _blank_inherited_files() -> None:
    """Closing them would free their numbers, and the parent's log might then write into a worker's pipe."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in [int(entry.name) for entry in Path("/proc/self/fd").iterdir()]:
        if descriptor > 2:
            os.dup2(nowhere, descriptor)


def can_fork() -> bool:
    """Only a process with one thread can be copied safely: another might hold a lock."""
    with suppress(OSError):
        return sys.platform == "linux" and len(list(Path("/proc/self/task").iterdir())) == 1
    return False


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


def serve(parent_id: int, preload: Sequence[str], model: object = None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _die_with(parent_id)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1):  # what solvers print must not end up among the replies
        os.dup2(nowhere, descriptor)
    for module in preload:
        import_module(module)
    with suppress(EOFError, BrokenPipeError):
        if model is None:
            replies.write(_GREETING)
            replies.flush()
            model = pickle.loads(receive(requests))
            send(replies, b"")
        workspace = Workspace(model)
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
