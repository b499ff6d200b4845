"""The store's reading layer: which values, events and settings speak for a stretch of time."""

import math
import time
from bisect import insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, takewhile
from typing import TypeGuard

from pqmon.records import (
    INTERVAL_S,
    TOPICS,
    AggregateRecord,
    EventRecord,
    FrequencyRecord,
    GapRecord,
    Record,
    ReloadRecord,
    RunRecord,
    is_aggregate,
)
from pqmon.records.topics import AGGREGATES
from pqmon.store.extents import SLACK_S, Coverage, Extent, Span, read_coverage, span_of
from pqmon.store.format import RMS_ROWS, SETUP_ROWS
from pqmon.store.incidents import Incident, group_events, last_messages
from pqmon.store.reader import StoreReader, bounds
from pqmon.store.retention import DAY_S

Value = AggregateRecord | FrequencyRecord
Setup = RunRecord | ReloadRecord

MAX_INCIDENT_MESSAGES = 500
_INCIDENT_S = 60.0  # no event joins an incident later than this
_VALUES = {topic: TOPICS[topic].kept_as for topic in INTERVAL_S if TOPICS[topic].kept_as}
_SETUPS = f"SELECT topic, body, NULL FROM {SETUP_ROWS}"


@dataclass(frozen=True)
class Stretch:
    """A time for which one run speaks, with one set of settings."""

    run: str
    start: float
    end: float
    setup: Setup | None
    """None if the store has lost it."""


class History(StoreReader):
    """Reads a store as one history. A time that several runs measured is told by the one that wins it.

    `Coverage` has that rule; `records` still gives all that is stored. A query's cost follows its range.
    """

    def coverage(self, since: float | None = None, until: float | None = None) -> Coverage:
        with self._connected() as database:
            return read_coverage(database, *bounds(since, until))

    def standing(
        self,
        topics: str | Sequence[str] = (),
        since: float | None = None,
        until: float | None = None,
        *,
        spectra: bool = True,
    ) -> Iterator[Record]:
        """As `records`, without those of a run that another has overruled."""
        # A record that begins in the range may reach beyond it.
        coverage = self.coverage(since, bounds(since, until)[1] + INTERVAL_S[AGGREGATES[-1]])
        return (r for r in self.records(topics, since, until, spectra=spectra) if not coverage.overrules(r))

    def values(
        self, topic: str, since: float | None = None, until: float | None = None, *, spectra: bool = False
    ) -> Iterator[Value]:
        """The aggregates or frequencies of one topic, in the order of time, and each moment once."""
        return _once_each(filter(_is_value, self.standing(topic, since, until, spectra=spectra)))

    def trend(
        self, since: float | None = None, until: float | None = None, max_points: int = 5000
    ) -> list[AggregateRecord]:
        """Aggregates to draw a range from, without their spectra: the finest kind that covers it.

        With the default `max_points` that is 3 s for up to four hours, 10 min for a month, and 2 h beyond.
        """
        chosen, reach = AGGREGATES[-1], math.inf
        for topic in reversed(AGGREGATES):
            times = f"SELECT time FROM {_VALUES[topic]} WHERE time >= ? AND time < ? ORDER BY time"
            query = f"SELECT count(*), min(time) FROM ({times} LIMIT ?)"
            for count, first in self._query(query, *bounds(since, until), max_points + 1):
                # Retention may have taken the older part of a finer kind.
                if count and (reach == math.inf or (count <= max_points and first <= reach)):
                    chosen, reach = topic, first + INTERVAL_S[topic]
        return list(filter(is_aggregate, self.values(chosen, since, until)))

    def period(self, since: float | None = None) -> Span | None:
        """From the first value or event to the end of the last.

        A run that is dated over a day after both now and all other data had a wrong clock, and is left out.
        """
        start, reach = bounds(since, None)[0], time.time()
        if not self._measured(-math.inf, reach + DAY_S) and (run := self._state()["run"]):
            reach = run["time"]  # it is this machine's clock that is wrong
        while (span := self._measured(start, reach + DAY_S)) and span.end > reach:
            reach = span.end
        return span or self._measured(start, math.inf)

    def events(self, since: float, until: float) -> Iterator[EventRecord]:
        """One message for each event that touches the range. An open one has its duration and size so far."""
        coverage = self.coverage(since, until)
        still_open = {event["id"]: event for event in self.open_events()}
        run_ends = {extent.run: extent.end for extent in sorted(coverage.extents, key=lambda each: each.end)}
        earlier = chain(
            (e for e in still_open.values() if e["time"] < since), self._reaching(since, coverage)
        )
        # Both messages of an event have the same time.
        by_time = groupby(self.records("event.", since, until), lambda each: each["time"])
        for event in chain(last_messages(earlier), (e for _, same in by_time for e in last_messages(same))):
            if event["state"] == "start":  # if it is not open, its end was lost
                lasted_s = max(run_ends.get(event["run"], 0.0) - event["time"], 0.0)
                event = still_open.get(event["id"], {**event, "duration_s": lasted_s})
            if not coverage.overrules(event) and _touches(event := coverage.trimmed(event), since, until):
                yield event

    def open_events(self) -> list[EventRecord]:
        """The start messages that the last run has not ended, brought up to its last sync."""
        if not (run := self._state()["run"]):
            return []
        return [
            {**event, "duration_s": max(run["elapsed_s"] - event["elapsed_s"], 0.0)}
            for event in run["open_events"]
        ]

    def gaps(self, since: float, until: float) -> list[GapRecord]:
        """Those that touch the range. One ends where another run's data begin, whatever a clock said."""
        coverage, gaps = self.coverage(since, until), []
        for gap in chain(self._just_before(since), self.records("status.gap", since, until)):
            if gap["topic"] == "status.gap" and not coverage.overrules(gap):
                start, end = span_of(gap)
                others = (span for span, extent in coverage.winners if extent.run != gap["run"])
                end = min([end, *(span.start for span in others if span.end > start + SLACK_S)])
                cut: GapRecord = {**gap, "duration_s": max(end - start, 0.0)}
                if _touches(cut, since, until):
                    gaps.append(cut)
        return gaps

    def incidents(
        self, since: float | None = None, until: float | None = None, limit: int = 100, *, rms: bool = False
    ) -> list[Incident]:
        """The last that began in the range, the newest first. `rms` asks for a sag, swell or outage."""
        start, end = bounds(since, until)
        rows = f"WHERE {RMS_ROWS}" if rms else "INDEXED BY event_time WHERE incident IS NOT NULL"
        query = f"SELECT DISTINCT incident FROM event {rows} AND time >= ? AND time < ? ORDER BY time DESC"
        found: list[Incident] = []
        with self._connected() as database:
            for (name,) in database.execute(query, (start, end + _INCIDENT_S * rms)):
                if not (incident := self.incident(name)):
                    continue
                if len(found) >= limit and found[limit - 1].time > incident.events[-1]["time"]:
                    break  # they come in the order of their last events
                if start <= incident.time < end:
                    insort(found, incident, key=lambda each: -each.time)
        return found[:limit]

    def incident(self, incident_id: str) -> Incident | None:
        """None if there is none, or another run has won its time. Of too many events, transients go first."""
        rows = "FROM event WHERE incident = ?"
        query = f"SELECT topic, body, NULL {rows} ORDER BY topic = 'event.transient', cursor LIMIT ?"
        messages = list(self._decoded(self._query(query, incident_id, MAX_INCIDENT_MESSAGES)))
        for incident in group_events(messages):
            coverage = self.coverage(incident.time, max(span_of(each).end for each in incident.events))
            if events := [each for each in incident.events if not coverage.overrules(each)]:
                more = self._value(f"SELECT count(*) {rows}", incident_id) - MAX_INCIDENT_MESSAGES
                return replace(incident, events=events, more=max(more, 0))
        return None

    def stretches(self, since: float, until: float) -> list[Stretch]:
        """The measured parts of the range, in order."""
        stretches: list[Stretch] = []
        for span, extent in self.coverage(since, until).winners:
            end = min(span.end, until)
            found: list[Stretch] = []
            for began, setup in self._setups(extent):
                if (start := max(began, span.start, since)) < end:
                    found.append(Stretch(extent.run, start, end, setup))
                    end = start
            stretches += reversed(found)
        return stretches

    def setup_at(self, moment: float | None = None) -> Setup | None:
        """The settings that held then, or else the last before then. By default, the last stored."""
        if moment is not None:
            for stretch in self.stretches(moment, moment + SLACK_S):
                return stretch.setup
        query = f"{_SETUPS} AND time <= ? ORDER BY cursor DESC LIMIT 1"
        return next(filter(_is_setup, self._decoded(self._query(query, bounds(None, moment)[1]))), None)

    def _setups(self, extent: Extent) -> list[tuple[float, Setup | None]]:
        """A run's settings, the last first, each with the time from which it held."""
        with self._connected() as database:

            def of_this_run(where: str) -> list[Setup]:
                records = self._decoded(database.execute(f"{_SETUPS} AND {where}", (extent.cursor,)))
                return list(takewhile(lambda each: each["run"] == extent.run, filter(_is_setup, records)))

            # Where the start has expired or was lost, a later record tells the settings.
            setups = of_this_run("cursor <= ? ORDER BY cursor DESC") or of_this_run("cursor > ? LIMIT 1")
        reloads = (each for each in setups[:-1] if each["topic"] == "status.reload")
        first = setups[-1] if setups else None
        return [*((extent.origin + each["elapsed_s"], each) for each in reloads), (-math.inf, first)]

    def _reaching(self, moment: float, coverage: Coverage) -> Iterator[Record]:
        """Among others, the ends of the events that began before a moment and lasted beyond it."""
        yield from self._just_before(moment)
        for extent in coverage.extents:
            if extent.origin < moment < extent.end:
                query = (
                    "SELECT topic, body, NULL FROM event INDEXED BY event_time "
                    "WHERE time >= ? AND time < ? AND cursor > ?"
                )
                cursors = (each["cursor"] for each in self._over_by(moment) if each["run"] == extent.run)
                rows = self._query(query, extent.origin - SLACK_S, moment, max(cursors, default=0))
                yield from self._decoded(rows)

    def _over_by(self, moment: float) -> Iterator[Record]:
        """Some of the last records that were stored before a moment. An end beyond it was stored later."""
        for topic in _VALUES:
            step_s = 1.2 * INTERVAL_S[topic] + SLACK_S  # 150 cycles may take longer than 3 s
            yield from self.records(topic, moment - 2 * step_s, moment - step_s, spectra=False)
        earlier = moment - _INCIDENT_S
        yield from (each for each in self._just_before(earlier) if span_of(each).end < earlier)

    def _just_before(self, moment: float) -> Iterator[Record]:
        """Nothing is stored during a gap, so one that reaches over a moment is among these."""
        query = "SELECT topic, body, NULL FROM event WHERE time < ? ORDER BY time DESC LIMIT 20"
        return self._decoded(reversed(self._query(query, moment)))

    def _measured(self, since: float, until: float) -> Span | None:
        query = "SELECT topic, body, NULL FROM {0} INDEXED BY {0}_time WHERE time >= ? AND time < ? {1}"
        wanted = {**dict.fromkeys(_VALUES.values(), ""), "event": "AND incident IS NOT NULL"}
        spans = [
            span_of(record)
            for table, where in wanted.items()
            for order in ("ORDER BY time", "ORDER BY time DESC")
            for record in self._decoded(
                self._query(query.format(table, f"{where} {order} LIMIT 1"), since, until)
            )
        ]
        return Span(min(each.start for each in spans), max(each.end for each in spans)) if spans else None


def _touches(record: Record, since: float, until: float) -> bool:
    return record["time"] < until and (record["time"] >= since or span_of(record).end > since)


def _is_value(record: Record) -> TypeGuard[Value]:
    return record["topic"] in _VALUES


def _is_setup(record: Record) -> TypeGuard[Setup]:
    return record["topic"] in ("status.run", "status.reload")


def _once_each(values: Iterable[Value]) -> Iterator[Value]:
    """Of values that still share their time, as after a step of the clock, keep the best."""
    held: Value | None = None
    for value in values:
        if held and _repeats(held, value):
            held = max(held, value, key=_merit)
        else:
            if held:
                yield held
            held = value
    if held:
        yield held


def _repeats(one: Value, other: Value) -> bool:
    """Two 3 s values of one run overlap at each 10 min tick, as the standard has it. They are no repeat."""
    step_s = other["time"] - one["time"] - (other["elapsed_s"] - one["elapsed_s"])
    if one["run"] == other["run"] and abs(step_s) < SLACK_S / 2:
        return False
    return other["time"] < span_of(one).end - min(one["duration_s"], other["duration_s"]) / 2


def _merit(value: Value) -> tuple[bool, bool, int]:
    return "partial" not in value["flags"], "unsynced" not in value["flags"], value["cursor"]
