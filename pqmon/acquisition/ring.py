"""The ring buffer between the acquisition thread and the analysis."""

import threading
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqmon.acquisition.items import Delivery, Ended, Item, Opened, Outage
from pqmon.sources.base import Loss

MERGE_S = 0.1
"""Blocks that have queued up are handed over together, up to this length: small blocks cost more."""


class _Span(NamedTuple):
    start: int
    stop: int
    arrived_s: float


class Ring:
    """Samples in one preallocated array, in order with the news of their source. One writer, one reader."""

    def __init__(self, buffer_s: float) -> None:
        self._buffer_s = buffer_s
        self._changed = threading.Condition(threading.Lock())
        self._queue: deque[_Span | Loss | Opened | Outage | Ended] = deque()
        self._samples: NDArray[Any] = np.empty((0, 0))
        self._capacity = self._merge_frames = 1
        self._head = 0
        self._used = 0  # frames queued, and frames lent to the reader
        self._lent = 0
        self._peak = 0

    @property
    def drained(self) -> bool:
        return not self._queue and not self._used

    @property
    def is_over_half_full(self) -> bool:
        return 2 * self._used > self._capacity

    def post(self, news: Loss | Opened | Outage | Ended) -> None:
        """Queue news behind the samples written so far. Post `Opened` only when the ring is drained."""
        with self._changed:
            if isinstance(news, Opened):
                self._capacity = round(self._buffer_s * news.stream.sample_rate)
                self._merge_frames = round(MERGE_S * news.stream.sample_rate)
            if isinstance(news, Loss) and self._queue and isinstance(last := self._queue[-1], Loss):
                self._queue[-1] = join_losses(last, news)
            else:
                self._queue.append(news)
            self._changed.notify_all()

    def write(self, block: NDArray[Any], arrived_s: float, wait_s: float = 0.0) -> int:
        """Copy in as many frames as there is room for, waiting up to `wait_s` for any. Returns how many."""
        with self._changed:
            if self._used == self._capacity and wait_s > 0:
                self._changed.wait(wait_s)
            self._fit_array(block)
            if not self._used:
                self._head = 0  # while the analysis keeps up, the same few pages serve and stay in the cache
            total = min(len(block), self._capacity - self._used)
            done = 0
            while done < total:
                count = min(total - done, self._capacity - self._head)
                self._samples[self._head : self._head + count] = block[done : done + count]
                self._enqueue(_Span(self._head, self._head + count, arrived_s))
                self._head = (self._head + count) % self._capacity
                done += count
            self._used += total
            self._peak = max(self._peak, self._used)
            self._changed.notify_all()
            return total

    def take(self, timeout_s: float) -> Item | None:
        """The next item, as soon as there is one. A block's samples are valid until the next call."""
        with self._changed:
            if self._lent:
                self._used -= self._lent
                self._lent = 0
                self._changed.notify_all()
            if not self._queue and timeout_s > 0:
                self._changed.wait(timeout_s)
            item = self._queue.popleft() if self._queue else None
            if not isinstance(item, _Span):
                return item
            self._lent = item.stop - item.start
            return Delivery(self._samples[item.start : item.stop], item.arrived_s)

    def take_peak_fill_pct(self) -> float:
        """The highest fill since the last call."""
        with self._changed:
            peak, self._peak = self._peak, self._used
            return min(100.0, 100 * peak / self._capacity)

    def _enqueue(self, span: _Span) -> None:
        last = self._queue[-1] if self._queue else None
        if (
            isinstance(last, _Span)
            and last.stop == span.start
            and span.stop - last.start <= self._merge_frames
        ):
            self._queue[-1] = span._replace(start=last.start)
        else:
            self._queue.append(span)

    def _fit_array(self, block: NDArray[Any]) -> None:
        """Allocate for a stream's first block, whose number type is not known before."""
        shape = (self._capacity, block.shape[1])
        if self._samples.shape != shape:
            self._samples = np.empty(shape, block.dtype)
        elif block.dtype != self._samples.dtype and not np.can_cast(block.dtype, self._samples.dtype):
            self._samples = self._samples.astype(np.result_type(block, self._samples))


def join_losses(first: Loss, second: Loss) -> Loss:
    """Two losses with no sample between them are one."""
    if first.samples is None or second.samples is None:
        return Loss(None, first.cause)
    return Loss(first.samples + second.samples, first.cause)
