"""An existing Dask cluster as an executor."""

import logging
import pickle
import threading
import time
import uuid
import warnings
from asyncio import CancelledError
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, KilledWorker, SchedulerPlugin, WorkerPlugin, get_worker

from varplan.model.errors import Fault, InputError
from varplan.parallel.cores import one_thread
from varplan.parallel.executor import POLL_S, Clock, Executor, Model, Outcome, Task, WorkerLost, Workspace
from varplan.parallel.messages import pack, run_packed, unpack_outcome
from varplan.version import __version__

CONNECT_TIMEOUT_S = 10.0
NO_WORKER_TIMEOUT_S = 60.0
ANSWER_TIMEOUT_S = 60.0
_ROLL_CALL_S = 2.0

_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads, but casadi and a Workspace allow one


class _Shipment(WorkerPlugin):
    """The model. The scheduler hands a plugin to each worker once, also to one that joins later."""

    def __init__(self, packed_model: bytes) -> None:
        self.packed_model, self.version = packed_model, __version__
        self.workspace: Workspace[Any] | None = None


class _Janitor(SchedulerPlugin):
    """Takes the model off the cluster when its client leaves, even one that was killed."""

    def __init__(self, name: str, client_id: str) -> None:
        self.name, self.client_id = name, client_id

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client_id:
            scheduler.remove_plugin(self.name)
            scheduler.loop.add_callback(self._release, scheduler)

    async def _release(self, scheduler: Any) -> None:
        with suppress(ValueError, OSError):  # never shipped, or a worker has just died
            await scheduler.unregister_worker_plugin(None, self.name)


def _run_on_worker(request: bytes, shipment_name: str) -> bytes:
    with _ONE_AT_A_TIME:
        shipment = get_worker().plugins.get(shipment_name)
        if shipment is None:  # the run ended while this task waited
            return pack((None, WorkerLost("a Dask worker does not have the model")))
        if shipment.version != __version__:
            message = f"a worker has varplan {__version__}, but this is {shipment.version}"
            return pack((None, InputError(Fault("", "", "scheduler", message))))
        if shipment.workspace is None:
            shipment.workspace = Workspace(pickle.loads(shipment.packed_model))
        with one_thread():
            return run_packed(shipment.workspace, request)


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Closing a client that has lost its scheduler cancels its reconnection, and Dask logs a traceback for that."""
    return not (record.exc_info and isinstance(record.exc_info[1], CancelledError))


class DaskCluster(Executor[Model]):
    def __init__(self, model: Model, clock: Clock, address: str) -> None:
        super().__init__(model, clock)
        self._address, self._name = address, f"varplan-{uuid.uuid4().hex}"
        if not address.strip():
            raise self._refusal("is empty; give an address like tcp://127.0.0.1:8786")
        logging.getLogger("distributed.client").addFilter(_is_worth_logging)
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False, name="varplan")
        except Exception as error:
            raise self._refusal(f"cannot reach a Dask scheduler at {address} ({error})") from error
        self._last_roll_call = self._last_seen_worker = time.monotonic()
        try:
            self._ship(pack(model))
        except BaseException:
            self.close()
            raise

    def outcomes(
        self, function: Callable[[Workspace[Model], Task], Any], tasks: Sequence[Task]
    ) -> Generator[Outcome, None, None]:
        self.clock.check()
        prefix = f"varplan-{uuid.uuid4().hex}"
        requests = [pack((function, task)) for task in tasks]
        keys = [(prefix, index) for index in range(len(tasks))]
        with self._asking_scheduler(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # each task's own start, of no use to another
            futures = self._client.map(_run_on_worker, requests, key=keys, shipment_name=self._name) if keys else []
        return self._outcomes_of({future.key: future for future in futures})

    def _outcomes_of(self, pending: dict[Any, Any]) -> Generator[Outcome, None, None]:
        done: SimpleQueue[Any] = SimpleQueue()
        try:
            for future in pending.values():
                future.add_done_callback(lambda finished: done.put(finished.key))
            self._last_seen_worker = time.monotonic()
            while pending:
                self.clock.check()
                try:
                    key = done.get(timeout=POLL_S)
                except Empty:
                    self._call_roll()
                    continue
                if outcome := self._fetch(key[1], pending[key]):
                    pending.pop(key).release()
                    yield outcome
                else:
                    done.put(key)
                    self._call_roll()
        finally:
            for future in pending.values():
                future.release()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_TIMEOUT_S)

    def _refusal(self, message: str) -> InputError:
        return InputError(Fault("", "", "scheduler", message))

    def _ship(self, packed_model: bytes) -> None:
        try:
            self._client.register_plugin(_Janitor(self._name, self._client.id), name=self._name)
            try:
                self._client.register_plugin(_Shipment(packed_model), name=self._name)
            except OSError:  # a worker that dies meanwhile fails the whole call
                self._client.register_plugin(_Shipment(packed_model), name=self._name)
        except Exception as error:
            message = f"{self._address} did not take the model ({error}); install varplan on every node"
            raise self._refusal(message) from error

    def _fetch(self, index: int, future: Any) -> Outcome | None:
        """None if the answer died with its worker, and is being computed again."""
        try:
            return unpack_outcome(index, future.result(timeout=POLL_S if not future.done() else CONNECT_TIMEOUT_S))
        except TimeoutError:
            return None
        except KilledWorker:
            return Outcome(index, error=WorkerLost("Dask workers keep dying on one task; they may need more memory"))
        except Exception as error:
            self._check_connection()
            return Outcome(index, error=WorkerLost(f"the Dask cluster at {self._address} lost a task ({error!r})"))

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._disconnection()

    def _disconnection(self) -> WorkerLost:
        return WorkerLost(f"the connection to the Dask scheduler at {self._address} is lost")

    @contextmanager
    def _asking_scheduler(self) -> Iterator[None]:
        self._check_connection()
        try:
            yield
        except OSError as error:  # also a timeout
            raise self._disconnection() from error
        except Exception:
            self._check_connection()
            raise

    def _call_roll(self) -> None:
        """Dask would wait for ever on a cluster without workers."""
        now = time.monotonic()
        if now - self._last_roll_call < _ROLL_CALL_S:
            return
        self._last_roll_call = now
        with self._asking_scheduler():
            workers = self._client.nthreads(callback_timeout=ANSWER_TIMEOUT_S)
        if workers:
            self._last_seen_worker = now
        elif now - self._last_seen_worker > NO_WORKER_TIMEOUT_S:
            raise WorkerLost(f"the Dask cluster at {self._address} has had no worker for {NO_WORKER_TIMEOUT_S:.0f} s")
