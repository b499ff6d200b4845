"""A bounded history in memory: all that there is without a store, and what a store has not yet written."""

import threading
from bisect import bisect_left
from collections.abc import Iterable

from pqmon.records import INTERVAL_S, EventRecord, Record, is_aggregate, is_event
from pqmon.records.topics import AGGREGATES
from pqmon.store import Incident
from pqmon.web.trends import MAX_POINTS, TrendPoint, point_of

_DAY_S = 86_400.0
KEPT_S = {
    "event.": 366 * _DAY_S,
    "aggregate.3s": 2 * 3600.0,
    "aggregate.10min": 31 * _DAY_S,
    "aggregate.2h": 366 * _DAY_S,
}
MAX_EVENTS = 2000


class Memory:
    """Thread-safe. Records may come twice, and in any order."""

    def __init__(self) -> None:
        self.event_messages = 0
        """Grows whenever the incidents may have changed."""
        self._lock = threading.Lock()
        self._points: dict[str, list[TrendPoint]] = {topic: [] for topic in AGGREGATES}
        self._events: dict[str, EventRecord] = {}

    def add(self, record: Record) -> None:
        with self._lock:
            if is_aggregate(record):
                self._add_point(point_of(record))
            elif is_event(record):
                self._add_event(record)

    def points(self, topic: str, since: float, until: float) -> list[TrendPoint]:
        with self._lock:
            return [point for point in self._points[topic] if since <= point.time < until]

    def trend(self, since: float, until: float) -> list[TrendPoint]:
        """The finest kind of aggregate that reaches as far back as the coarser ones."""
        chosen: list[TrendPoint] = []
        for topic in reversed(AGGREGATES):
            points = self.points(topic, since, until)
            if points and len(points) <= MAX_POINTS and (not chosen or points[0].time < chosen[0].end):
                chosen = points
        return chosen

    def span(self) -> tuple[float, float] | None:
        with self._lock:
            kinds = [points for points in self._points.values() if points]
            return (
                (min(each[0].time for each in kinds), max(each[-1].end for each in kinds)) if kinds else None
            )

    def events(self, until: float) -> list[EventRecord]:
        with self._lock:
            return [event for event in self._events.values() if event["time"] < until]

    def names_capture(self, name: str) -> bool:
        with self._lock:
            return any(event.get("capture") == name for event in self._events.values())

    def _add_point(self, point: TrendPoint) -> None:
        points = self._points[point.topic]
        at = bisect_left(points, point.time, key=lambda each: each.time)
        if at == len(points) or points[at].time != point.time:
            points.insert(at, point)
        if len(points) > KEPT_S[point.topic] / INTERVAL_S[point.topic]:
            del points[0 if 2 * at > len(points) else -1]  # the far end, also after a clock has stepped back

    def _add_event(self, event: EventRecord) -> None:
        if event["state"] == "end" or event["id"] not in self._events:
            self._events[event["id"]] = event
            self.event_messages += 1
        if len(self._events) > MAX_EVENTS:
            # Without a store there are no cursors, and this is the first that came.
            oldest = min(self._events.values(), key=lambda each: each.get("cursor", 0))
            del self._events[oldest["id"]]


def group_events(events: Iterable[EventRecord]) -> list[Incident]:
    """Incidents, the newest first. Of an event's messages, the end wins."""
    grouped: dict[str, dict[str, EventRecord]] = {}
    for event in sorted(events, key=lambda each: (each["time"], each["state"] == "end")):
        grouped.setdefault(event["incident"], {})[event["id"]] = event
    incidents = [Incident(name, list(by_id.values())) for name, by_id in grouped.items()]
    return sorted(incidents, key=lambda incident: incident.events[-1]["time"], reverse=True)
