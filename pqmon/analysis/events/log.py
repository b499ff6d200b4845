"""Gives events their ids and incidents, and makes their messages."""

from collections import deque
from dataclasses import dataclass, field
from itertools import count
from typing import Literal, Unpack

from pqmon.analysis.timeline import Timeline
from pqmon.records import Flag
from pqmon.records.events import EventBody, EventDetail, EventTopic

_INCIDENT_GAP_S = 1.0


@dataclass
class _Incident:
    id: str
    start_s: float
    end_s: float
    open_events: int = 0


@dataclass
class OpenEvent:
    """An event in progress. Its detector keeps `phases` and `magnitude_pct` up to date."""

    kind: EventTopic
    start: float
    time: float
    elapsed_s: float
    phases: set[str]
    magnitude_pct: float
    flags: set[Flag] = field(default_factory=set)
    progress: EventDetail = field(default_factory=EventDetail)
    """Further fields as they stand, which a store keeps in case the run is cut off."""
    id: str = ""
    incident: _Incident | None = None


class EventLog:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._event_numbers, self._incident_numbers = count(1), count(1)
        self.open: dict[str, OpenEvent] = {}
        """By id, those that have been announced and have not ended."""
        self._incidents: deque[_Incident] = deque(maxlen=64)

    def begin(self, kind: EventTopic, start: float, phases: set[str], magnitude_pct: float) -> OpenEvent:
        """Note an event's start. It has no id and no message until it is announced or ended."""
        timeline = self._timeline
        return OpenEvent(kind, start, timeline.time(start), timeline.elapsed_s(start), phases, magnitude_pct)

    def announce(
        self, event: OpenEvent, seen_until: float, category: str | None, **detail: Unpack[EventDetail]
    ) -> None:
        self._send(event, "start", seen_until, category, detail)
        self.open[event.id] = event

    def end(self, event: OpenEvent, stop: float, category: str, **detail: Unpack[EventDetail]) -> None:
        self._send(event, "end", stop, category, detail).open_events -= 1
        self.open.pop(event.id, None)

    def duration_s(self, event: OpenEvent, stop: float) -> float:
        return max(0.0, self._timeline.elapsed_s(stop) - event.elapsed_s)

    def _send(
        self,
        event: OpenEvent,
        state: Literal["start", "end"],
        stop: float,
        category: str | None,
        detail: EventDetail,
    ) -> _Incident:
        duration_s = self.duration_s(event, stop)
        if event.incident is None:
            event.id = f"{self._timeline.stamper.run}-{next(self._event_numbers)}"
            event.incident = self._join(event.elapsed_s, event.elapsed_s + duration_s)
        event.incident.end_s = max(event.incident.end_s, event.elapsed_s + duration_s)
        body: EventBody = {
            "id": event.id,
            "state": state,
            "incident": event.incident.id,
            "phases": sorted(event.phases),
            "magnitude_pct": event.magnitude_pct,
            "category": category,
            **detail,
        }
        flags = (self._timeline.flags(event.start, stop) | event.flags) - {"event"}
        self._timeline.emit_at(
            event.kind,
            body,
            event.time,
            event.elapsed_s,
            duration_s if state == "end" else 0.0,
            flags,
        )
        return event.incident

    def _join(self, start_s: float, end_s: float) -> _Incident:
        # Detectors decide with different delays, so the match may be older than the newest incident.
        for incident in reversed(self._incidents):
            if end_s >= incident.start_s - _INCIDENT_GAP_S and (
                incident.open_events or start_s <= incident.end_s + _INCIDENT_GAP_S
            ):
                break
        else:
            incident = _Incident(
                f"{self._timeline.stamper.run}-i{next(self._incident_numbers)}", start_s, end_s
            )
            self._incidents.append(incident)
        incident.start_s = min(incident.start_s, start_s)
        incident.open_events += 1
        return incident
