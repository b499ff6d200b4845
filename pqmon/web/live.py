"""What the daemon said last, and whether that still holds."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from pqmon.records import (
    INTERVAL_S,
    AggregateRecord,
    EventRecord,
    HeartbeatRecord,
    Record,
    SegmentRecord,
    WindowRecord,
    is_aggregate,
    is_event,
)

STALE_S = 5.0
"""How long a record holds, beyond the time in which the next one is due."""
LONG_STALE_S = 60.0  # flicker is announced a little after its interval
_ENDS_KEPT = 2000

State = Literal["waiting", "offline", "no-samples", "live"]

Reading = WindowRecord | SegmentRecord

# For each topic of interest, when the next is due.
_EVERY_S = {
    "measurement.window": 0.0,
    **{topic: INTERVAL_S[topic] for topic in ("measurement.waveform", "measurement.segment", "aggregate.3s")},
    **{topic: INTERVAL_S[topic] + LONG_STALE_S for topic in ("aggregate.10min", "aggregate.2h")},
}
TOPICS = (*_EVERY_S, "event.", "status.heartbeat")


@dataclass(frozen=True)
class Snapshot:
    state: State
    """No daemon was heard yet; it has gone silent; it has no source; or all is well."""
    heartbeat: HeartbeatRecord | None
    """The last one, however old."""
    silent_s: float | None
    fresh: dict[str, Record]
    """The newest record of each topic, if it still holds."""
    open_events: list[EventRecord]
    event_counts: dict[str, int]

    @property
    def daemon_is_up(self) -> bool:
        return self.state in ("no-samples", "live")

    @property
    def window(self) -> WindowRecord | None:
        record = self.fresh.get("measurement.window")
        return record if record and record["topic"] == "measurement.window" else None

    @property
    def segment(self) -> SegmentRecord | None:
        record = self.fresh.get("measurement.segment")
        return record if record and record["topic"] == "measurement.segment" else None

    @property
    def reading(self) -> Reading | None:
        """The window, or the segment of a daemon whose window stage is off."""
        return self.window or self.segment

    def aggregate(self, topic: str) -> AggregateRecord | None:
        record = self.fresh.get(topic)
        return record if record and is_aggregate(record) else None

    @property
    def time(self) -> float:
        """The present by the records' clock, which differs from ours when a recording is played."""
        return self.reading["time"] + self.reading["duration_s"] if self.reading else time.time()


class Live:
    """Thread-safe. Ages go by a monotonic clock, as the daemon's own may be wrong or step."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._heartbeat: HeartbeatRecord | None = None
        self._heard_at = 0.0
        self._latest: dict[str, tuple[Record, float]] = {}
        self._open: dict[str, EventRecord] = {}  # by id
        self._ended: deque[str] = deque(maxlen=_ENDS_KEPT)
        self._counts: Counter[str] = Counter()

    def note(self, record: Record) -> None:
        topic, now = record["topic"], self._clock()
        with self._lock:
            if record["topic"] == "status.heartbeat":
                if self._heartbeat and now - self._heard_at > STALE_S and not record.get("store"):
                    self._open.clear()  # without a store, an end that was missed never comes
                self._heartbeat, self._heard_at = record, now
            elif is_event(record):
                self._note_event(record)
            elif topic in _EVERY_S:
                self._latest[topic] = record, now

    def resume(self, start: EventRecord) -> None:
        """Take up an event that began before we listened, unless its end has come since."""
        with self._lock:
            if start["id"] not in self._ended:
                self._open[start["id"]] = start

    def snapshot(self) -> Snapshot:
        with self._lock:
            heartbeat, now, counts = self._heartbeat, self._clock(), dict(self._counts)
            if heartbeat is None:
                return Snapshot("waiting", None, None, {}, [], counts)
            silent_s = now - self._heard_at
            if silent_s > STALE_S:
                return Snapshot("offline", heartbeat, silent_s, {}, [], counts)
            if heartbeat["source"]["state"] != "running":
                return Snapshot("no-samples", heartbeat, silent_s, {}, [], counts)
            fresh = {
                topic: record
                for topic, (record, came_at) in self._latest.items()
                if _holds(record, heartbeat, now - came_at)
            }
            ongoing = [event for event in self._open.values() if event["run"] == heartbeat["run"]]
            return Snapshot("live", heartbeat, silent_s, fresh, ongoing, counts)

    def _note_event(self, event: EventRecord) -> None:
        if self._open.pop(event["id"], None) is None:
            self._counts[event["topic"]] += 1
        if event["state"] == "end":
            self._ended.append(event["id"])
            return
        # Without a store an end may be missed. A kind has one event at a time, and those within that one.
        for key, other in list(self._open.items()):
            same_kind = other["topic"] == event["topic"] and key != event.get("within")
            if same_kind or other["run"] != event["run"]:
                del self._open[key]
        self._open[event["id"]] = event


def _holds(record: Record, heartbeat: HeartbeatRecord, since_arrival_s: float) -> bool:
    # Catch-up brings old records that have only just arrived.
    behind_s = heartbeat["elapsed_s"] - record["elapsed_s"] - record["duration_s"]
    age_s = max(since_arrival_s, behind_s)
    return record["run"] == heartbeat["run"] and age_s <= _EVERY_S[record["topic"]] + STALE_S
