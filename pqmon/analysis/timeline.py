"""The run's time axis: what time a position is, which stretches are flagged, and the records made so far."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable

from pqmon.records import Flag, Record, Stamper
from pqmon.records.topics import Body


class Spans:
    """The latest stretches of positions in which something held, in order."""

    def __init__(self) -> None:
        self._spans: deque[tuple[float, float]] = deque(maxlen=256)
        self.end = -math.inf
        """Of the last one."""

    def add(self, start: float, stop: float = math.inf) -> None:
        """Without `stop`, the span stays open until `close`."""
        while self._spans and self._spans[-1][1] >= start:
            earlier = self._spans.pop()
            start, stop = min(start, earlier[0]), max(stop, earlier[1])
        self._spans.append((start, stop))
        self.end = stop

    def close(self, stop: float) -> None:
        if self.end == math.inf:
            self._spans[-1] = self._spans[-1][0], stop
            self.end = stop

    def touch(self, start: float, stop: float) -> bool:
        for first, last in reversed(self._spans):
            if first < stop:
                return last > start
        return False


class Timeline:
    def __init__(self, stamper: Stamper, sample_rate: float, start_time: float) -> None:
        self.stamper = stamper
        self.outbox: list[Record] = []
        self.listeners: defaultdict[str, list[Callable[[Record], None]]] = defaultdict(list)
        """By topic, the stages that build on another's records. They must not keep or change a record."""
        self.rate = sample_rate
        """The true sample rate, which turns every count of samples into seconds or hertz."""
        self.steps = 0
        """How often the clock has stepped."""
        self.event, self.gap, self.clipped, self.unsynced = Spans(), Spans(), Spans(), Spans()
        self._flagged: list[tuple[Flag, Spans]] = [
            ("event", self.event),
            ("gap", self.gap),
            ("clipped", self.clipped),
            ("unsynced", self.unsynced),
        ]
        self._anchor, self._time, self._elapsed_s = 0.0, start_time, 0.0

    def time(self, position: float) -> float:
        return self._time + (position - self._anchor) / self.rate

    def elapsed_s(self, position: float) -> float:
        return self._elapsed_s + (position - self._anchor) / self.rate

    def position_of_time(self, time: float) -> float:
        return self._anchor + (time - self._time) * self.rate

    def position_of_elapsed(self, elapsed_s: float) -> float:
        return self._anchor + (elapsed_s - self._elapsed_s) * self.rate

    def set_clock(self, position: float, time: float, rate: float) -> None:
        """From `position` on, count at a new rate from a new time. Elapsed time goes on unbroken."""
        self._elapsed_s = self.elapsed_s(position)
        self._anchor, self._time, self.rate = position, time, rate

    def flags(self, start: float, stop: float) -> set[Flag]:
        found: set[Flag] = set()
        for flag, spans in self._flagged:
            if spans.end > start and spans.touch(start, stop):
                found.add(flag)
        return found

    def emit(self, topic: str, start: float, stop: float, body: Body, flags: Iterable[Flag] = ()) -> None:
        """Make the record of an interval between two positions, flagged with all that touches it."""
        found = self.flags(start, stop)
        found.update(flags)
        self.emit_at(topic, body, self.time(start), self.elapsed_s(start), (stop - start) / self.rate, found)

    def emit_at(
        self, topic: str, body: Body, time: float, elapsed_s: float, duration_s: float, flags: Iterable[Flag]
    ) -> None:
        record = self.stamper.stamp(
            topic, body, time=time, elapsed_s=elapsed_s, duration_s=duration_s, flags=flags
        )
        self.outbox.append(record)
        for listener in self.listeners[topic]:
            listener(record)

    def drain(self) -> list[Record]:
        records, self.outbox = self.outbox, []
        return records
