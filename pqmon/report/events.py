"""The events of a period: which values they put aside, and how EN 50160's tables class them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pqmon import standards
from pqmon.records import EVENT_KINDS, EventRecord, GapRecord, is_event
from pqmon.records.events import kind_of
from pqmon.report.facts import EventClass, EventFacts
from pqmon.report.period import Span
from pqmon.store import StoreReader

_SAME_EVENT_S = 0.02


class Stretches:
    """Stretches of time, which may overlap."""

    def __init__(self, spans: Iterable[tuple[float, float]]) -> None:
        edges = np.array(sorted(spans), dtype=float).reshape(-1, 2)
        self._starts = edges[:, 0]
        self._reach = np.concatenate([[-np.inf], np.maximum.accumulate(edges[:, 1])])

    def touch(self, starts: ArrayLike, ends: ArrayLike) -> NDArray[np.bool_]:
        return self._reach[np.searchsorted(self._starts, ends)] > np.asarray(starts)


@dataclass(frozen=True)
class ReportedEvent:
    kind: str
    time: float
    duration_s: float
    magnitude_pct: float
    record: EventRecord

    @property
    def span(self) -> Span:
        return Span(self.time, self.time + self.duration_s)

    @property
    def is_long(self) -> bool:
        return self.duration_s > standards.TEMPORARY_S

    @property
    def is_outage(self) -> bool:
        return self.kind == "interruption" and self.magnitude_pct < standards.INTERRUPTION_BELOW


class PeriodEvents:
    """Those that touch a period, each once, and the gaps in it."""

    def __init__(self, store: StoreReader, period: Span) -> None:
        self._period = period
        self.gaps: list[GapRecord] = []
        self.others = Counter({kind.key: 0 for kind in EVENT_KINDS.values() if not kind.rms})
        self.rms: list[ReportedEvent] = []
        latest: dict[str, ReportedEvent] = {}
        for event in self._read(store):
            before, latest[event.kind] = latest.get(event.kind), event
            if before and before.record["run"] != event.record["run"] and _same_time(before, event):
                continue  # a recording that was analysed twice
            if kind_of(event.record).rms:
                self.rms.append(event)
            else:
                self.others[event.kind] += 1
        level_events = [each for each in self.rms if each.kind != "interruption"]
        self.long = Stretches(each.span for each in level_events if each.is_long)
        self.short = Stretches(each.span for each in level_events if not each.is_long)
        # With a margin, for the sag in which the voltage dies away and comes back.
        self.interruptions = Stretches(
            (each.span.start - standards.TEMPORARY_S, each.span.end + standards.TEMPORARY_S)
            for each in self.rms
            if each.kind == "interruption"
        )

    def _read(self, store: StoreReader) -> list[ReportedEvent]:
        period = self._period
        last_messages: dict[str, EventRecord] = {}
        for record in store.records(("event.", "status.gap"), None, period.end):
            if record["topic"] == "status.gap":
                if record["time"] + record["duration_s"] > period.start:
                    self.gaps.append(record)
            elif not is_event(record):
                continue
            elif record["state"] == "start":
                last_messages.setdefault(record["id"], record)
            else:
                last_messages[record["id"]] = record
        stored_until = min((store.span() or period)[1], period.end)
        events = (_event(record, stored_until) for record in last_messages.values())
        return [each for each in events if each.time >= period.start or each.span.end > period.start]

    def classified(self) -> list[EventFacts]:
        """One entry for each disturbance. The sag around an interruption is not counted again."""
        outages = [each for each in self.rms if each.is_outage]
        outage_spans = Stretches(each.span for each in outages)
        entries = []
        for event in self.rms:
            if event.kind == "interruption" and not event.is_outage:
                continue  # some voltage was left, so its sag stands for it
            if event.kind == "sag" and outage_spans.touch(*event.span):
                inside_s = sum(_overlap_s(each.span, event.span) for each in outages)
                if event.duration_s - inside_s <= standards.TEMPORARY_S:
                    continue
            entries.append(_entry(event))
        return entries


def count_cells(
    entries: list[EventFacts], rows: Sequence[tuple[str, float]], columns: Sequence[float]
) -> dict[str, int]:
    counts = Counter(each["cell"] for each in entries)
    cells = (f"{row}{column}" for row, _ in rows for column in range(1, len(columns) + 1))
    return {cell: counts[cell] for cell in cells}


def _event(record: EventRecord, stored_until: float) -> ReportedEvent:
    still_open = record["state"] == "start"
    duration_s = max(stored_until - record["time"], 0.0) if still_open else record["duration_s"]
    # Rounded as they are printed, so that the page's numbers agree with its classes.
    kind, magnitude_pct = kind_of(record).key, round(record["magnitude_pct"], 2)
    return ReportedEvent(kind, record["time"], round(duration_s, 3), magnitude_pct, record)


def _same_time(one: ReportedEvent, other: ReportedEvent) -> bool:
    return abs(one.time - other.time) < _SAME_EVENT_S


def _overlap_s(one: Span, other: Span) -> float:
    return max(0.0, min(one.end, other.end) - max(one.start, other.start))


def _entry(event: ReportedEvent) -> EventFacts:
    record, cell = event.record, None
    name: EventClass
    if event.kind == "interruption":
        name = (
            "short interruption"
            if event.duration_s <= standards.SHORT_INTERRUPTION_S
            else "long interruption"
        )
    elif event.is_long:
        name = "undervoltage" if event.kind == "sag" else "overvoltage"
    else:
        name = "sag" if event.kind == "sag" else "swell"
        if name == "sag" and event.magnitude_pct <= standards.DIP_BELOW:
            cell = _cell(event, standards.DIP_ROWS, standards.DIP_COLUMNS_S)
        elif name == "swell" and event.magnitude_pct >= standards.SWELL_ABOVE:
            cell = _cell(event, standards.SWELL_ROWS, standards.SWELL_COLUMNS_S)
    return {
        "id": record["id"],
        "time": event.time,
        "kind": name,
        "phases": record["phases"],
        "magnitude_pct": event.magnitude_pct,
        "duration_s": event.duration_s,
        "cut_short": record["state"] == "start" or "partial" in record["flags"],
        "cell": cell,
        "itic": record.get("itic"),
        "flags": record["flags"],
    }


def _cell(event: ReportedEvent, rows: Sequence[tuple[str, float]], columns: Sequence[float]) -> str:
    row = next(name for name, lowest in rows if event.magnitude_pct >= lowest)
    column = next(n for n, longest_s in enumerate(columns, start=1) if event.duration_s <= longest_s)
    return f"{row}{column}"
