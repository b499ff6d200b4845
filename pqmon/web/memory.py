"""A bounded history in memory: all that there is without a store, and what a store has not yet written."""

import math
import threading
from bisect import bisect_left

from pqmon.records import INTERVAL_S, EventRecord, IncidentSummary, Record, is_aggregate, is_event
from pqmon.records.topics import AGGREGATES
from pqmon.web.trends import MAX_POINTS, TrendPoint, point_of

_DAY_S = 86_400.0
KEPT_S = {
    "event.": 366 * _DAY_S,
    "incident.": 366 * _DAY_S,
    "aggregate.3s": 2 * 3600.0,
    "aggregate.10min": 31 * _DAY_S,
    "aggregate.2h": 366 * _DAY_S,
}
MAX_MESSAGES = 3000
"""So many of the newest are kept, and as many that are not of mere transients."""

Message = EventRecord | IncidentSummary


class Memory:
    """Thread-safe. Records may come twice, and in any order."""

    def __init__(self) -> None:
        self.event_messages = 0
        """Grows whenever the incidents may have changed."""
        self._lock = threading.Lock()
        self._points: dict[str, list[TrendPoint]] = {topic: [] for topic in AGGREGATES}
        self._messages: dict[tuple[str, str, int], Message] = {}

    def add(self, record: Record) -> None:
        with self._lock:
            if is_aggregate(record):
                self._add_point(point_of(record))
            elif is_event(record) or record["topic"] == "incident.summary":
                self._add_message(record)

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

    def span(self, until: float) -> tuple[float, float] | None:
        points = [point for topic in AGGREGATES for point in self.points(topic, -math.inf, until)]
        return (min(each.time for each in points), max(each.end for each in points)) if points else None

    def messages(self) -> list[Message]:
        with self._lock:
            return list(self._messages.values())

    def names_capture(self, name: str) -> bool:
        return any(message.get("capture") == name for message in self.messages())

    def _add_point(self, point: TrendPoint) -> None:
        points = self._points[point.topic]
        at = bisect_left(points, point.time, key=lambda each: each.time)
        if at == len(points) or points[at].time != point.time:
            points.insert(at, point)
        if len(points) > KEPT_S[point.topic] / INTERVAL_S[point.topic]:
            del points[0 if 2 * at > len(points) else -1]  # the far end, also after a clock has stepped back

    def _add_message(self, message: Message) -> None:
        self._messages[message["run"], message["topic"], message["seq"]] = message
        self.event_messages += 1
        if len(self._messages) > 2.5 * MAX_MESSAGES:
            # Without a store there are no cursors, and this is the order in which they came.
            ordered = sorted(self._messages.items(), key=lambda item: item[1].get("cursor", 0))
            minor = ("event.transient", "incident.summary")
            notable = {each["incident"] for _, each in ordered if each["topic"] not in minor}
            kept = [item for item in ordered[:-MAX_MESSAGES] if item[1]["incident"] in notable]
            self._messages = dict(kept[-MAX_MESSAGES:] + ordered[-MAX_MESSAGES:])
