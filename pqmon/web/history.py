"""The past: from the store's files where we can read them, completed from memory."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from pqmon.bus import subscribe
from pqmon.config import Config
from pqmon.errors import PqmonError
from pqmon.records import INTERVAL_S, EventRecord, is_aggregate
from pqmon.records.topics import AGGREGATES
from pqmon.store import Incident, StoreReader
from pqmon.web.memory import KEPT_S, Memory, group_events
from pqmon.web.trends import JOIN_S, MAX_POINTS, TrendPoint, point_of

# What a store may lack: its last batch, and the part of a coarse interval that is not over yet.
_UNSTORED_S = {"event.": 120.0, "aggregate.3s": 720.0, "aggregate.10min": 7800.0}
_PLAIN_NAME = re.compile(r"\w[\w.-]{0,200}", re.ASCII)

T = TypeVar("T")


class Past:
    """Thread-safe. A store that cannot be read shows in `error`, and the rest goes on from memory."""

    def __init__(self, config: Config) -> None:
        self.memory = Memory()
        self.error: str | None = None
        self._config = config
        self._store = StoreReader(config) if config.store.directory else None

    def lacking_s(self) -> dict[str, float]:
        """For each topic, how much of the past is worth asking the daemon for."""
        return _UNSTORED_S if self._read(lambda store: store.span() or True) else KEPT_S

    def trend(self, since: float, until: float) -> list[TrendPoint]:
        stored = self._read(lambda store: store.trend(since, until, MAX_POINTS)) or []
        points = [point_of(record) for record in stored if is_aggregate(record)] or self.memory.trend(
            since, until
        )
        points[:0] = self._covering(since, [points[0].topic] if points else list(AGGREGATES))
        for topic in reversed(AGGREGATES):  # what the last whole interval does not reach
            if points and INTERVAL_S[topic] <= INTERVAL_S[points[-1].topic]:
                points += self.memory.points(topic, max(points[-1].end - JOIN_S, points[-1].middle), until)
        return points

    def span(self) -> tuple[float, float] | None:
        """From when to when there is anything to draw."""
        spans = [
            each for each in (self._read(lambda store: store.span("aggregate.")), self.memory.span()) if each
        ]
        return (min(first for first, _ in spans), max(last for _, last in spans)) if spans else None

    def incidents(self, until: float, limit: int) -> list[Incident]:
        stored = self._read(lambda store: store.incidents(None, until, limit)) or []
        events = [event for incident in stored for event in incident.events]
        return group_events([*self.memory.events(until), *events])[:limit]

    def open_events(self) -> list[EventRecord]:
        """The stored start messages that have no end. Events that overlap share the newest incident."""
        events = (event for incident in self.incidents(math.inf, 1) for event in incident.events)
        return [event for event in events if event["state"] == "start" and "cursor" in event]

    def capture_files(self, name: str) -> dict[str, bytes]:
        """A capture's files by name; none if there is no such capture."""
        if not _PLAIN_NAME.fullmatch(name):
            return {}
        stored = self._read(lambda store: _files_of(store, name))
        if stored is not None or not self.memory.names_capture(name):
            return stored or {}
        with subscribe(self._config, "status.heartbeat") as subscription:
            files = subscription.fetch_capture(name)
        return {file_name: data for file_name, data in files.items() if _PLAIN_NAME.fullmatch(file_name)}

    def _covering(self, time: float, topics: list[str]) -> list[TrendPoint]:
        """The interval in which a range begins, from the first of these topics that has one."""
        for topic in topics:
            since = time - INTERVAL_S[topic] - JOIN_S
            stored = self._read(partial(_points_of, topic, since, time)) or []
            for point in (*stored, *self.memory.points(topic, since, time)):
                if point.end > time:
                    return [point]
        return []

    def _read(self, query: Callable[[StoreReader], T]) -> T | None:
        """None without a store that can be read."""
        result, error = None, None
        try:
            if self._store and self._store.exists():
                result = query(self._store)
        except (PqmonError, OSError) as fault:
            error = str(fault)
        self.error = error
        return result


def _points_of(topic: str, since: float, until: float, store: StoreReader) -> list[TrendPoint]:
    return list(map(point_of, filter(is_aggregate, store.records(topic, since, until, spectra=False))))


def _files_of(store: StoreReader, name: str) -> dict[str, bytes]:
    capture = store.capture(name)
    return {path.name: path.read_bytes() for path in capture.files} if capture else {}
