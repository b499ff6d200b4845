"""The acquisition thread, and its replacement when the source hangs."""

import threading
from collections.abc import Callable

from pqmon.acquisition.items import Ended, Outage
from pqmon.acquisition.reader import Call, Reader
from pqmon.acquisition.ring import Ring
from pqmon.acquisition.system_clock import SystemClock
from pqmon.config import Config
from pqmon.errors import PqmonError
from pqmon.sources.base import Source

OPEN_EXTRA_S = 15.0
"""Opening may take this much longer than `acquisition.timeout_s`."""
FILE_TIMEOUT_S = 600.0
"""Opening a large text file on a small board takes minutes."""
MAX_HUNG_THREADS = 8


class Acquisition:
    def __init__(self, config: Config, build_source: Callable[[Config], Source], clock: SystemClock) -> None:
        self.ring = Ring(config.acquisition.buffer_s)
        self._new_reader = lambda: Reader(config, build_source(config), self.ring, clock)
        self._timeout_s = config.acquisition.timeout_s
        self.reader = self._new_reader()
        self._thread: threading.Thread | None = None
        self._hung: list[threading.Thread] = []
        self._last_call: Call | None = None
        self._checks = 0

    @property
    def has_hung_thread(self) -> bool:
        return any(thread.is_alive() for thread in self._hung)

    def start(self) -> None:
        self._thread = threading.Thread(target=self.reader.run, name="acquisition", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self.reader.stopping.set()

    def join(self, timeout_s: float) -> None:
        if self._thread:
            self._thread.join(timeout_s)

    def check(self) -> None:
        """Call once a second. A thread cannot be killed, so one that hangs in the source is left behind.

        It counts checks and not seconds, so that a pause of the whole process is not taken for a hang.
        """
        call = self.reader.call
        self._checks = self._checks + 1 if call is self._last_call else 0
        self._last_call = call
        if call is None or self._thread is None:
            return
        self._hung = [thread for thread in self._hung if thread.is_alive()]
        live = self.reader.source.live
        limit_s = self._timeout_s + (OPEN_EXTRA_S if call.name == "open" else 0) if live else FILE_TIMEOUT_S
        if self._checks < limit_s or len(self._hung) >= MAX_HUNG_THREADS or self.reader.stopping.is_set():
            return
        self.stop()
        cause = f"the source hung in {call.name} for {limit_s:g} s"
        if not live:  # opening it again would play it from the start
            self.ring.post(Ended(PqmonError(cause)))
            return
        self._hung.append(self._thread)
        self.ring.post(Outage(cause))
        has_opened = self.reader.has_opened
        self.reader = self._new_reader()
        self.reader.has_opened = has_opened
        self.start()
