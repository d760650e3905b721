"""Ctrl-C and SIGTERM as a request to stop."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from varplan.parallel.executor import Clock

_ECHO_S = 1.0  # `timeout` signals the process and then its group, and both are one request
_DEFAULTS: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


@contextmanager
def stopping_on_signals(clock: Clock, raising: bool = False) -> Iterator[None]:
    """The first request stops the clock, and with `raising` is a KeyboardInterrupt too. A later one acts as usual.

    A signal that the caller handles or ignores is left to it.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    ours = [number for number, usual in _DEFAULTS.items() if in_main_thread and signal.getsignal(number) is usual]
    first_s = 0.0

    def stop(number: int, _: object) -> None:
        nonlocal first_s
        if not clock.interrupted:
            clock.interrupted, first_s = True, time.monotonic()
            if raising:
                raise KeyboardInterrupt
        elif time.monotonic() - first_s > _ECHO_S:
            signal.signal(number, _DEFAULTS[number])
            signal.raise_signal(number)

    for number in ours:
        signal.signal(number, stop)
    try:
        yield
    finally:
        if clock.interrupted:  # an echo must not fall on the writing of what was found
            time.sleep(max(first_s + _ECHO_S / 10 - time.monotonic(), 0.0))
        for number in ours:
            signal.signal(number, _DEFAULTS[number])
