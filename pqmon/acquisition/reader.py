"""Keeps one source open and copies its samples into the ring."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import NDArray

from pqmon.acquisition.items import Ended, Opened, Outage
from pqmon.acquisition.ring import Ring
from pqmon.acquisition.system_clock import SystemClock
from pqmon.config import Config
from pqmon.config.channel_map import map_channels
from pqmon.errors import PqmonError, SourceError
from pqmon.sources.base import READ_TIMEOUT_S, EndOfStream, Loss, Source

RETRY_S = (0.25, 0.5, 1.0, 2.0, 4.0, 5.0)
"""From one attempt to open to the next. A source that has worked for longer than the last starts afresh."""
BOOT_S = 2.0
"""Added to the timeout for a stream's first samples: opening its port resets an Arduino."""
UNUSABLE_TIMEOUTS = 10
"""A source that answers, but only with losses, is reopened after this many timeouts."""
OVERRUN = "the analysis fell behind and the ring buffer overran"

T = TypeVar("T")


@dataclass(eq=False)
class Call:
    """A call into the source that has not returned yet."""

    name: str


class _Dismissed(Exception):
    """The reader was stopped while it was inside the source."""


class Reader:
    def __init__(self, config: Config, source: Source, ring: Ring, clock: SystemClock) -> None:
        self.source = source
        self.call: Call | None = None
        self.has_opened = False
        """Once it has, the settings are known to be right, and no fault of a live source ends the run."""
        self.stopping = threading.Event()
        self._config = config
        self._ring = ring
        self._clock = clock
        self._sample_rate: float | None = None  # None while closed
        self._attempts = 0
        self._has_overrun = False
        self._retry_s = 0.0
        self._answer_by_s = self._samples_by_s = self._signal_until_s = 0.0

    def run(self) -> None:
        try:
            with suppress(_Dismissed):
                while not self.stopping.is_set():
                    if pause_s := self.step():
                        self.stopping.wait(pause_s)
        finally:
            with suppress(SourceError, OSError):
                self.source.close()

    def step(self) -> float:
        """Open or read once. Returns how long to pause before the next step."""
        try:
            if self._sample_rate is None:
                return self._open_when_due()
            self._read(self._sample_rate)
        except EndOfStream:
            self._end(None)
        except (PqmonError, OSError) as error:
            self._fail(error if isinstance(error, PqmonError) else SourceError(str(error)))
        return 0.0

    def _open_when_due(self) -> float:
        now_s = self._clock.now_s()
        if now_s < self._retry_s or not self._ring.drained:  # so that news cannot pile up in the ring
            return max(self._retry_s - now_s, 0.02)
        if now_s > self._retry_s + RETRY_S[-1]:
            self._attempts = 0
        self._retry_s = now_s + RETRY_S[min(self._attempts, len(RETRY_S) - 1)]
        self._attempts += 1
        stream = self._watched("open", self.source.open)
        map_channels(self._config, stream)  # refuses a device that lacks a configured input
        self._ring.post(Opened(stream, self.source.live, self.source.slack_s, self.source.delay_s))
        self._sample_rate, self.has_opened = stream.sample_rate, True
        self._renew_deadlines(self._clock.now_s() + BOOT_S)
        return 0.0

    def _read(self, sample_rate: float) -> None:
        asked_s = self._clock.now_s()
        result = self._watched("read", self.source.read)
        now_s = self._clock.now_s()
        timeout_s = self._config.acquisition.timeout_s
        # Deadlines are judged by when we asked, in case this process was paused during the read.
        if result is None or (not isinstance(result, Loss) and not len(result)):
            if self.source.live and asked_s > self._answer_by_s:
                raise SourceError(f"the source sent nothing for {timeout_s:g} s")
        elif isinstance(result, Loss):
            self._ring.post(result)
            self._answer_by_s = now_s + timeout_s
            if self.source.live and asked_s > self._samples_by_s:
                raise SourceError(result.cause)
        else:
            self._signal_until_s = max(self._signal_until_s + len(result) / sample_rate, now_s)
            self._store(result, now_s)
            self._renew_deadlines(self._clock.now_s())

    def _store(self, block: NDArray[Any], arrived_s: float) -> None:
        # Refilling each place as it came free would leave scraps between gaps, too short to measure.
        self._has_overrun &= self._ring.is_over_half_full
        if self._has_overrun:
            self._ring.post(Loss(len(block), OVERRUN))
            return
        block = block[self._ring.write(block, arrived_s) :]
        while len(block) and not self.stopping.is_set():
            # A live source that is ahead of real time is a replay, which loses nothing by waiting.
            lead_s = self._signal_until_s - self._clock.now_s() if self.source.live else READ_TIMEOUT_S
            if lead_s <= 0:
                self._has_overrun = True
                self._ring.post(Loss(len(block), OVERRUN))
                return
            block = block[self._ring.write(block, arrived_s, min(lead_s, READ_TIMEOUT_S)) :]

    def _renew_deadlines(self, from_s: float) -> None:
        timeout_s = self._config.acquisition.timeout_s
        self._answer_by_s = from_s + timeout_s
        self._samples_by_s = from_s + UNUSABLE_TIMEOUTS * timeout_s

    def _fail(self, error: PqmonError) -> None:
        if not (isinstance(error, SourceError) or (self.source.live and self.has_opened)):
            self._end(error)
            return
        self._ring.post(Outage(str(error)))
        self._sample_rate = None
        with suppress(SourceError, OSError):  # closing what has gone away may fail too
            self._watched("close", self.source.close)

    def _end(self, error: PqmonError | None) -> None:
        self._ring.post(Ended(error))
        self.stopping.set()

    def _watched(self, name: str, function: Callable[[], T]) -> T:
        self.call = Call(name)
        try:
            return function()
        finally:
            self.call = None
            if self.stopping.is_set():  # the ring may have another writer by now
                raise _Dismissed
