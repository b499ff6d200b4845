"""What the daemon said last, and whether that still holds."""

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Generic, TypeVar

from pqmon.records import (
    INTERVAL_S,
    AggregateRecord,
    EventRecord,
    HeartbeatRecord,
    IncidentSummary,
    Record,
    SegmentRecord,
    WindowRecord,
    is_event,
)
from pqmon.records.measurements import EnergyCount

LIVE_TOPICS = (
    "measurement.window",
    "measurement.segment",
    "aggregate.10min",
    "aggregate.2h",
    "status.heartbeat",
)
PAST_TOPICS = ("event.", "incident.")
LATE_S = 3.0

R = TypeVar("R", bound=Record)


class _Expiring(Generic[R]):
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._record: R | None = None
        self._until_s = -math.inf

    def put(self, record: R) -> None:
        self._record, self._until_s = record, self._clock() + INTERVAL_S[record["topic"]] + LATE_S

    def get(self) -> R | None:
        return self._record if self._clock() < self._until_s else None


class Meter:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._heartbeat = _Expiring[HeartbeatRecord](clock)
        self._window = _Expiring[WindowRecord](clock)
        self._segment = _Expiring[SegmentRecord](clock)
        self._aggregates = {
            topic: _Expiring[AggregateRecord](clock) for topic in ("aggregate.10min", "aggregate.2h")
        }
        self.wiring: str | None = None
        """Outlasts the daemon, since a client does not expect the model to change."""
        self._clock, self._caught_up_s = clock, -math.inf
        self._calm_run: str | None = None
        self.counts: Counter[str] = Counter()
        self.last_incident: IncidentSummary | None = None
        self._open: dict[str, EventRecord] = {}
        self._run_energy: tuple[str, EnergyCount] | None = None
        self._earlier_wh = 0.0, 0.0

    def take(self, record: Record) -> None:
        if is_event(record):
            self._take_event(record)
        elif record["topic"] == "incident.summary":
            self.counts[record["topic"]] += 1
            self.last_incident = record
        elif record["topic"] == "status.heartbeat":
            self._heartbeat.put(record)
            if record["channels"]:
                self.wiring = record["grid"]["wiring"]
        elif record["topic"] == "measurement.window":
            self._window.put(record)
            self._take_energy(record)
            self._calm_run = self._calm_run if "event" in record["flags"] else record["run"]
        elif record["topic"] == "measurement.segment":
            self._segment.put(record)
        elif record["topic"] == "aggregate.10min" or record["topic"] == "aggregate.2h":
            self._aggregates[record["topic"]].put(record)

    def note_cursor(self, cursor: int | None) -> None:
        """How far the store's events have been taken."""
        if (beat := self.heartbeat) and (not beat["store"] or (cursor or 0) >= beat["store"]["cursor"]):
            self._caught_up_s = self._clock()

    @property
    def caught_up(self) -> bool:
        """Whether the daemon is heard, and its events have all been counted."""
        return self.heartbeat is not None and self._clock() - self._caught_up_s < LATE_S

    @property
    def heartbeat(self) -> HeartbeatRecord | None:
        return self._heartbeat.get()

    @property
    def measuring(self) -> bool:
        return (beat := self.heartbeat) is not None and beat["source"]["state"] == "running"

    @property
    def window(self) -> WindowRecord | None:
        return self._current(self._window.get())

    @property
    def segment(self) -> SegmentRecord | None:
        segment = self._current(self._segment.get())
        return segment if segment and "event" not in segment["flags"] else None  # a sag spoils the fit

    def aggregate(self, topic: str) -> AggregateRecord | None:
        return self._current(self._aggregates[topic].get())

    @property
    def open_events(self) -> list[EventRecord] | None:
        """None if not known. Without a store, we may have missed the start of what the windows show."""
        beat, window = self.heartbeat, self.window
        events = [each for each in self._open.values() if self._current(each)]
        missed = beat and window and not beat["store"] and self._calm_run != window["run"] and not events
        return events if self.caught_up and not missed else None

    @property
    def energy_wh(self) -> tuple[float, float] | None:
        """Imported and exported: over the store's life, or without a store over the runs that we saw."""
        beat = self.heartbeat
        if not (beat and self._run_energy):
            return None
        if beat["store"]:
            stored = beat["store"]["energy"]
            return (stored["imported_wh"], stored["exported_wh"]) if stored else None
        return self._seen_wh(self._run_energy[1])

    def _seen_wh(self, run: EnergyCount) -> tuple[float, float]:
        return self._earlier_wh[0] + run["imported_wh"], self._earlier_wh[1] + run["exported_wh"]

    def _current(self, record: R | None) -> R | None:
        beat = self.heartbeat
        return record if record and beat and self.measuring and record["run"] == beat["run"] else None

    def _take_energy(self, window: WindowRecord) -> None:
        if window["energy"]:
            if self._run_energy and self._run_energy[0] != window["run"]:
                self._earlier_wh = self._seen_wh(self._run_energy[1])
            self._run_energy = window["run"], window["energy"]

    def _take_event(self, event: EventRecord) -> None:
        # An event counts as it begins. A transient sends only its end.
        if event["state"] == "start" or event["id"] not in self._open:
            self.counts[event["topic"]] += 1
        self._open = {
            key: each
            for key, each in self._open.items()
            if each["run"] == event["run"] and key != event["id"]
        }
        if event["state"] == "start":
            self._open[event["id"]] = event
