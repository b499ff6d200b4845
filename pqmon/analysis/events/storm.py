"""Sends transients one by one, or counts them into a storm while they come faster than anyone could read."""

from collections import deque
from dataclasses import dataclass

from pqmon.analysis.events.log import OpenEvent
from pqmon.analysis.stage import Context
from pqmon.records.events import EventDetail

_MINUTE_S = 60.0
_MOST, _FEWEST = 30, 10  # in a minute: more begin a storm, and fewer end it


@dataclass(frozen=True)
class Transient:
    start: int
    stop: int
    phases: set[str]
    magnitude_pct: float
    peak_v: float
    oscillation_hz: float | None

    @property
    def category(self) -> str:
        return "oscillatory transient" if self.oscillation_hz else "impulsive transient"

    @property
    def detail(self) -> EventDetail:
        return {"peak_v": self.peak_v, "oscillation_hz": self.oscillation_hz}


class StormGate:
    def __init__(self, context: Context) -> None:
        self._events, self._timeline = context.events, context.timeline
        self._minute = _MINUTE_S * context.sample_rate
        self._latest: deque[Transient] = deque(maxlen=_MOST)
        """Kept across gaps, so that a storm on a failing link is still one."""
        self._storm: OpenEvent | None = None

    def take(self, transient: Transient) -> None:
        self.watch(transient.start)
        flood = self._came_within_a_minute(_MOST, transient.start)
        self._latest.append(transient)
        if self._storm:
            self._count(self._storm, transient)
        elif flood:
            self._storm = self._events.begin("event.transient_storm", transient.start, set(), 0.0)
            self._count(self._storm, transient)
            self._events.announce(self._storm, transient.stop, self._category, **self._storm.progress)
        else:
            event = self._events.begin(
                "event.transient", transient.start, transient.phases, transient.magnitude_pct
            )
            self._events.end(event, transient.stop, transient.category, **transient.detail)

    def watch(self, position: int) -> None:
        """Every transient that begins before `position` has been taken."""
        if self._storm and not self._came_within_a_minute(_FEWEST, position):
            self._end(self._storm)

    def flush(self) -> None:
        if self._storm:
            self._storm.flags.add("partial")
            self._end(self._storm)

    def _came_within_a_minute(self, count: int, position: int) -> bool:
        return len(self._latest) >= count and position - self._latest[-count].start < self._minute

    def _count(self, storm: OpenEvent, transient: Transient) -> None:
        storm.phases |= transient.phases
        storm.progress["count"] = storm.progress.get("count", 0) + 1
        if transient.magnitude_pct > storm.magnitude_pct:
            storm.magnitude_pct, self._category = transient.magnitude_pct, transient.category
            storm.progress.update(transient.detail)
            storm.progress["worst_time"] = self._timeline.time(transient.start)

    def _end(self, storm: OpenEvent) -> None:
        self._events.end(storm, self._latest[-1].stop, self._category, **storm.progress)
        self._storm = None
