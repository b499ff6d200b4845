"""The main thread. It only waits for signals and crashes, so it can end the process whatever else hangs."""

import atexit
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import structlog

from pqmon.errors import PqmonError

STOP_WITHIN_S = 9.0
"""Just within the unit's TimeoutStopSec, so that the log says what happened."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Control:
    """What the supervisor and the daemon's loop tell each other."""

    stop: threading.Event = field(default_factory=threading.Event)
    reload: threading.Event = field(default_factory=threading.Event)
    measuring: threading.Event = field(default_factory=threading.Event)
    """Until this is set, there is nothing that a stop must wait for."""


class Supervisor:
    """Takes over SIGTERM, SIGINT and SIGHUP as soon as it is made."""

    def __init__(self) -> None:
        self._control = Control()
        self._error: PqmonError | None = None
        self._finished = False
        self._news: queue.SimpleQueue[int | None] = queue.SimpleQueue()  # safe in a signal handler
        for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
            signal.signal(number, lambda number, _frame: self._news.put(number))
        threading.excepthook = self._crashed

    def run(self, work: Callable[[Control], None]) -> None:
        """Run `work` on a thread until it ends or is stopped. Raises PqmonError if any thread failed."""
        worker = threading.Thread(target=self._work, args=(work,), name="analysis", daemon=True)
        worker.start()
        self._wait_for_the_end()
        began_s = time.monotonic()
        self._control.stop.set()
        if self._finished or self._control.measuring.is_set():
            worker.join(STOP_WITHIN_S)
            if worker.is_alive() and not self._error:
                self._error = PqmonError(
                    f"the daemon had not stopped after {time.monotonic() - began_s:.1f} s and was cut short"
                )
        if threading.active_count() > 1:
            # Python's own shutdown can hang or crash on a thread that is inside a driver or the compiler.
            atexit.register(os._exit, self._error.exit_status if self._error else 0)
        if self._error:
            raise self._error

    def _wait_for_the_end(self) -> None:
        while True:
            try:
                number = self._news.get(timeout=0.1)  # a signal given to another thread does not wake us
            except queue.Empty:
                continue
            if number != signal.SIGHUP:
                return
            self._control.reload.set()

    def _work(self, work: Callable[[Control], None]) -> None:
        try:
            work(self._control)
        except PqmonError as error:
            self._error = self._error or error
        self._finished = True
        self._news.put(None)

    def _crashed(self, crash: threading.ExceptHookArgs) -> None:
        name = crash.thread.name if crash.thread else "unknown"
        self._error = self._error or PqmonError(f"the {name} thread crashed: {crash.exc_value!r}")
        self._news.put(None)
        log.error("thread crashed", thread=name, exc_info=sys.exc_info())
