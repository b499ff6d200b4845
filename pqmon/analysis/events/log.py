"""Gives events their ids and incidents, and makes their messages."""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import count
from typing import Literal, Unpack

from pqmon.analysis.timeline import Timeline
from pqmon.records import EVENT_KINDS, Flag
from pqmon.records.events import EventBody, EventDetail, EventTopic

LASTING_S = 10.0
"""An event that goes on for longer is a state, and what happens meanwhile or at its end is news."""

_INCIDENT_GAP_S = 1.0
_ONSET_S = 3.0  # for this long, an open event draws others into its incident
_DEAD_TIME_S = 30.0  # and an interruption for this long, as a recloser may yet try again
_LATE_S = 1.3  # some detectors need a second to be sure
_LONGEST_INCIDENT_S = 60.0
_MOST_EVENTS = 100


@dataclass(eq=False)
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
    eased_after_s: float = math.inf
    """While only hysteresis holds it open: how long after its start it came back within its threshold."""
    id: str = ""
    incident: "Incident | None" = field(default=None, repr=False)
    category: str | None = None
    stop: float | None = None

    def reach_s(self, onset_s: float = _ONSET_S) -> float:
        """The elapsed time up to which it holds its incident while it is open."""
        return self.elapsed_s + min(self.eased_after_s, _DEAD_TIME_S if self.is_outage else onset_s)

    @property
    def is_outage(self) -> bool:
        return self.kind == "event.interruption"


@dataclass(eq=False)
class Incident:
    id: str
    start_s: float
    end_s: float
    """Of the events that have ended; of a lasting one, only the onset counts."""
    standing: bool
    events: list[OpenEvent] = field(default_factory=list)
    """The first hundred, in the order of their first messages."""


class EventLog:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._event_numbers, self._incident_numbers = count(1), count(1)
        self.open: dict[str, OpenEvent] = {}
        """By id, those that have been announced and have not ended."""
        self.incidents: deque[Incident] = deque(maxlen=64)
        """Those that events may still join."""
        self.undecided: OpenEvent | None = None
        """A rapid change that has begun. It is sent once the voltage is steady, and incidents wait."""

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
        incident = self._send(event, "end", stop, category, detail)
        self.open.pop(event.id, None)
        event.stop = stop
        end_s = event.elapsed_s + min(self.duration_s(event, stop), event.eased_after_s)
        incident.end_s = max(incident.end_s, end_s if end_s <= event.reach_s(LASTING_S) else event.reach_s())

    def duration_s(self, event: OpenEvent, stop: float) -> float:
        return max(0.0, self._timeline.elapsed_s(stop) - event.elapsed_s)

    def take_finished(self, position: float) -> list[Incident]:
        """The incidents that no event after `position` would join. From now on, none does."""
        until_s = self._timeline.elapsed_s(position) - _INCIDENT_GAP_S - _LATE_S
        change = self.undecided
        if change and until_s < change.elapsed_s + LASTING_S:
            until_s = min(until_s, change.elapsed_s - _INCIDENT_GAP_S)
        finished = [each for each in self.incidents if self._reach_s(each, LASTING_S) < until_s]
        for incident in finished:
            self.incidents.remove(incident)
        return finished

    def _send(
        self,
        event: OpenEvent,
        state: Literal["start", "end"],
        stop: float,
        category: str | None,
        detail: EventDetail,
    ) -> Incident:
        duration_s = self.duration_s(event, stop)
        incident = event.incident = event.incident or self._incident_for(event, duration_s)
        if not event.id:
            event.id = f"{self._timeline.stamper.run}-{next(self._event_numbers)}"
            incident.start_s = min(incident.start_s, event.elapsed_s)
            if len(incident.events) < _MOST_EVENTS:
                incident.events.append(event)
        event.category = category
        event.progress.update(detail)
        body: EventBody = {
            "id": event.id,
            "state": state,
            "incident": incident.id,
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
        return incident

    def _incident_for(self, event: OpenEvent, seen_s: float) -> Incident:
        start_s, standing = event.elapsed_s, EVENT_KINDS[event.kind].standing
        end_s = min(start_s + seen_s, event.reach_s())
        # Detectors decide with different delays, so the match may be older than the newest incident.
        for incident in reversed(self.incidents):
            if (
                incident.standing == standing
                and end_s >= incident.start_s - _INCIDENT_GAP_S
                and start_s <= self._reach_s(incident, _ONSET_S) + _INCIDENT_GAP_S
            ):
                return incident
        name = f"{self._timeline.stamper.run}-i{next(self._incident_numbers)}"
        self.incidents.append(Incident(name, start_s, start_s, standing))
        return self.incidents[-1]

    def _reach_s(self, incident: Incident, onset_s: float) -> float:
        held = (each.reach_s(onset_s) for each in self.open.values() if each.incident is incident)
        return min(max([incident.end_s, *held]), incident.start_s + _LONGEST_INCIDENT_S)
