"""Which run measured when, and which one wins a time that several have measured."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from pqmon.records import FLAGS, INTERVAL_S, TOPICS, EventRecord, Record, is_aggregate, is_event
from pqmon.records.events import beyond_s, beyond_spans
from pqmon.records.topics import AGGREGATES
from pqmon.store import codec

SLACK_S = 1.0
"""How far the stamps of neighbouring records may miss each other."""
_STEP_S = 2.0  # a run's clock that moves by more than this against its samples has stepped
_MARGIN_S = 5.0  # reaches a run's first and last record from any event before or after its values


class Span(NamedTuple):
    start: float
    end: float

    @property
    def length_s(self) -> float:
        return self.end - self.start

    def overlap_s(self, other: "Span") -> float:
        return max(0.0, min(self.end, other.end) - max(self.start, other.start))


def span_of(record: Record) -> Span:
    return Span(record["time"], record["time"] + record["duration_s"])


@dataclass(frozen=True)
class Extent:
    """A time through which one run measured, with no step of its clock."""

    run: str
    start: float
    end: float
    origin: float
    """The time that this clock gives to the run's `elapsed_s` of 0."""
    elapsed_s: float
    """How long the run had measured by `end`."""
    synced: bool
    cursor: int
    """Of the last record seen."""


class Coverage:
    """The runs in a range of time. Of those that share a moment, the last one stored wins.

    A run whose clock was not synchronised ranks below all others. It may have measured another moment
    than it says, so it neither overrules a run nor is overruled.
    """

    def __init__(self, extents: Iterable[Extent], asked: Span) -> None:
        self._asked = asked
        self.extents = _merged(extents)
        self.winners: list[tuple[Span, Extent]] = []
        """In the order of time, without overlap."""
        self._lost: dict[str, list[Span]] = defaultdict(list)
        waiting, active = self.extents[::-1], []
        for span in map(Span._make, pairwise(sorted({t for e in self.extents for t in (e.start, e.end)}))):
            while waiting and waiting[-1].start <= span.start:
                active.append(waiting.pop())
            if not (active := [each for each in active if each.end > span.start]):
                continue
            winner = max(active, key=lambda each: (each.synced, each.cursor))
            for run in {each.run for each in active if each.synced} - {winner.run}:
                lost = self._lost[run]
                lost.append(Span(lost.pop().start, span.end) if lost and lost[-1].end == span.start else span)
            if self.winners and self.winners[-1][1] is winner:
                span = Span(self.winners.pop()[0].start, span.end)
            self.winners.append((span, winner))

    def overrules(self, record: Record) -> bool:
        """Whether another run has won most of a record's time in the range; for an event, all of it."""
        lost = self._lost.get(record["run"])
        if not lost or "unsynced" in record["flags"] or "settings" in record:
            return False
        span = self._in_range(record)
        lost_s = sum(span.overlap_s(each) for each in lost)
        if not span.length_s:
            return any(each.start <= span.start <= each.end for each in lost)
        return 2 * lost_s > span.length_s and (not is_event(record) or span.length_s - lost_s < SLACK_S)

    def trimmed(self, event: EventRecord) -> EventRecord:
        """Without a beginning or an end that another run has won."""
        (start, end), span = span_of(event), self._in_range(event)
        for lost in () if "unsynced" in event["flags"] else self._lost.get(event["run"], ()):
            if lost.overlap_s(span) > SLACK_S:
                start = lost.end if lost.start < span.start + SLACK_S else start
                end = lost.start if lost.end > span.end - SLACK_S else end
        if (start, end) == span_of(event):
            return event
        flags = [flag for flag in FLAGS if flag in (*event["flags"], "partial")]
        kept = Span(start, end)
        spans = [[max(a, start) - start, kept.overlap_s(Span(a, b))] for a, b in beyond_spans(event)]
        return {
            **event,
            "time": start,
            "duration_s": kept.length_s,
            "flags": flags,
            "beyond_s": min(beyond_s(event), sum(length_s for _, length_s in spans)),
            "beyond_spans_s": [each for each in spans if each[1]],
        }

    def _in_range(self, record: Record) -> Span:
        return Span(*(min(max(time, self._asked.start), self._asked.end) for time in span_of(record)))


def read_coverage(database: sqlite3.Connection, since: float, until: float) -> Coverage:
    """It reads a few rows for each run, however long the range is."""
    tables = {TOPICS[topic].kept_as: INTERVAL_S[topic] for topic in AGGREGATES} | {"event": 0.0}
    extents: list[Extent] = []
    for table, interval_s in tables.items():
        rows = f"{table} INDEXED BY {table}_time WHERE time BETWEEN ? AND ?"
        times = since - interval_s - _MARGIN_S, until + _MARGIN_S
        first, last = database.execute(f"SELECT min(cursor), max(cursor) FROM {rows}", times).fetchone()
        if first is not None:
            extents += _bisect(database, str(table), first, last)
    return Coverage(extents, Span(since, until))


def _bisect(database: sqlite3.Connection, table: str, low: int, high: int) -> Iterator[Extent]:
    """A run's cursors follow each other, so two rows with one run and one clock stand for all between."""
    query = f"SELECT cursor, body FROM {table} WHERE cursor BETWEEN ? AND ? ORDER BY cursor"
    first, last = (_first(database.execute(f"{query} {order}", (low, high))) for order in ("ASC", "DESC"))
    if not first or not last:
        return
    if _same_clock(first, last):
        yield _joined(first, last)
    else:
        middle = (first.cursor + last.cursor) // 2
        yield from _bisect(database, table, first.cursor, middle)
        yield from _bisect(database, table, middle + 1, last.cursor)


def _first(rows: Iterable[tuple[int, bytes]]) -> Extent | None:
    for cursor, body in rows:
        with suppress(ValueError):  # a damaged row
            record = codec.decode(body, None)
            time, synced = record["time"], "unsynced" not in record["flags"]
            at_s, length_s = record["elapsed_s"], record["duration_s"] * is_aggregate(record)
            return Extent(record["run"], time, time + length_s, time - at_s, at_s + length_s, synced, cursor)
    return None


def _same_clock(one: Extent, other: Extent) -> bool:
    return (one.run, one.synced) == (other.run, other.synced) and abs(one.origin - other.origin) < _STEP_S


def _joined(one: Extent, other: Extent) -> Extent:
    start, end = min(one.start, other.start), max(one.end, other.end)
    elapsed_s, cursor = max(one.elapsed_s, other.elapsed_s), max(one.cursor, other.cursor)
    return replace(one, start=start, end=end, elapsed_s=elapsed_s, cursor=cursor)


def _merged(extents: Iterable[Extent]) -> list[Extent]:
    """In the order of their starts, and without a run that never came to measure."""
    merged: list[Extent] = []
    for extent in sorted(extents, key=lambda each: (each.run, each.synced, each.start)):
        if merged and _same_clock(merged[-1], extent) and extent.start <= merged[-1].end + SLACK_S:
            extent = _joined(merged.pop(), extent)
        merged.append(extent)
    measured = (each for each in merged if each.start < each.end and each.elapsed_s > 0)
    return sorted(measured, key=lambda each: each.start)
