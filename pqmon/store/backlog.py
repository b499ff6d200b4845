"""The records that are not on disk yet, and the counter that gives them their cursors."""

import time
from collections import deque
from typing import NamedTuple, cast

import msgpack

from pqmon.records import Record
from pqmon.records.topics import Retention

MAX_BYTES = 16_000_000
_FINE_DETAIL = ("aggregate_3s", "frequency")

# A run may have published cursors that never reached the disk, so the next starts this far ahead.
_RUN_STRIDE = 10**9


class Entry(NamedTuple):
    cursor: int
    kind: Retention
    measured_s: float
    packed: bytes


class Backlog:
    """A bounded queue. Not thread-safe."""

    def __init__(self) -> None:
        self.entries: deque[Entry] = deque()
        self.size_bytes = 0
        self.urgent = 0
        """How many of the entries must be synced at once."""
        self.dropped = 0
        # Microseconds: cursors keep rising even if the whole directory is replaced, and fit a JSON number.
        self.cursor = self.first_cursor = time.time_ns() // 1000

    def start_after(self, used_cursor: int) -> None:
        """Move clear of a cursor from an earlier run."""
        shift = used_cursor + _RUN_STRIDE - self.first_cursor
        if shift <= 0 or (self.entries and used_cursor < self.first_cursor):
            return
        self.first_cursor += shift
        self.cursor += shift
        # There are entries only if the disk came late, and the clock is behind the store's last run.
        self.entries = deque(entry._replace(cursor=entry.cursor + shift) for entry in self.entries)

    def has_room(self, kind: Retention) -> bool:
        """Fine detail gets only half the room, which keeps the rest for events."""
        return self.size_bytes < (MAX_BYTES // 2 if kind in _FINE_DETAIL else MAX_BYTES)

    def append(self, record: Record, kind: Retention, measured_s: float) -> Record:
        """Returns a copy of the record with its cursor."""
        numbered = record.copy()
        numbered["cursor"] = self.cursor = self.cursor + 1
        if self.has_room(kind):
            self.entries.append(Entry(self.cursor, kind, measured_s, msgpack.packb(numbered)))
            self._count(self.entries[-1], +1)
        else:
            self.dropped += 1
        return numbered

    def remove(self, count: int) -> None:
        for _ in range(count):
            self._count(self.entries.popleft(), -1)

    def _count(self, entry: Entry, sign: int) -> None:
        self.size_bytes += sign * len(entry.packed)
        self.urgent += sign * (entry.kind not in _FINE_DETAIL)


def record_of(entry: Entry) -> Record:
    return cast(Record, msgpack.unpackb(entry.packed) | {"cursor": entry.cursor})
