"""The events of a period, and how EN 50160's tables class them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import get_args

from pqmon import standards, wording
from pqmon.records import EVENT_KINDS, EventRecord
from pqmon.records.events import beyond_s, beyond_spans, excursion_pct, kind_of
from pqmon.report.facts import EventClass, EventFacts, EventTables, OtherEvent
from pqmon.report.period import Span, SpanSet
from pqmon.store import History
from pqmon.store.extents import SLACK_S

_LISTED_OF_A_KIND = 10
_BRIDGED_S = 15.0  # covers a restart
_SAME_LEVEL_PCT = 5.0


class PeriodEvents:
    """Those that touch a period: all sags, swells and interruptions, and the worst of each other kind."""

    def __init__(self, history: History, period: Span) -> None:
        self.rms: list[EventRecord] = []
        self._counts = Counter({kind.key: 0 for kind in EVENT_KINDS.values() if not kind.rms})
        self._worst: dict[str, list[EventRecord]] = defaultdict(list)
        for event in history.events(*period):
            if (kind := kind_of(event)).rms:
                self.rms.append(event)
                continue
            self._counts[kind.key] += 1
            worst = sorted([*self._worst[kind.key], event], key=excursion_pct, reverse=True)
            self._worst[kind.key] = worst[:_LISTED_OF_A_KIND]
        self.rms = _join_parts(self.rms)

    def tables(self) -> EventTables:
        entries = self._classified()
        classes = Counter(each["kind"] for each in entries)
        others = (_other(event) for worst in self._worst.values() for event in worst)
        return {
            "counts": {name.replace(" ", "_"): classes[name] for name in get_args(EventClass)} | self._counts,
            "sag_table": _count_cells(entries, standards.DIP_ROWS, standards.DIP_COLUMNS_S),
            "swell_table": _count_cells(entries, standards.SWELL_ROWS, standards.SWELL_COLUMNS_S),
            "others": sorted(others, key=lambda each: each["time"]),
            "list": entries,
        }

    def _classified(self) -> list[EventFacts]:
        """One entry for each disturbance. The sag around an interruption is not counted again."""
        outages = when(each for each in self.rms if each["topic"] == "event.interruption" and is_dead(each))
        entries = []
        for event in self.rms:
            if event["topic"] == "event.interruption" and not is_dead(event):
                continue  # some voltage was left, so its sag stands for it
            if event["topic"] == "event.sag" and is_dead(event):
                inside_s = outages.overlap_s(Span(event["time"], event["time"] + event["duration_s"]))
                if inside_s and beyond_s(event) - inside_s <= standards.TEMPORARY_S:
                    continue
            entries.append(_entry(event))
        return entries


def _join_parts(events: list[EventRecord]) -> list[EventRecord]:
    """A restart or lost samples cut an event in two, and a long interruption would be two short ones."""
    joined: list[EventRecord] = []
    cut: list[int] = []  # the places of those that may yet go on
    for event in events:
        if "partial" in event["flags"] and "beyond_s" in event:
            cut = [n for n in cut if beyond_spans(joined[n])[-1][1] > event["time"] - _BRIDGED_S]
            if earlier := [n for n in cut if _goes_on(joined[n], event)]:
                joined[earlier[0]] = _joined(joined[earlier[0]], event)
                continue
            cut += [len(joined)] * bool(beyond_spans(event))
        joined.append(event)
    return joined


def _goes_on(first: EventRecord, second: EventRecord) -> bool:
    """`partial` does not say which end was cut, so there must also be a break, shorter than the two."""
    has_break = first["run"] != second["run"] or "gap" in first["flags"]
    alike = abs(first["magnitude_pct"] - second["magnitude_pct"]) < _SAME_LEVEL_PCT
    break_s = second["time"] - beyond_spans(first)[-1][1]
    follows = -SLACK_S < break_s < beyond_s(first) + beyond_s(second)
    return first["topic"] == second["topic"] and has_break and alike and follows


def _joined(first: EventRecord, second: EventRecord) -> EventRecord:
    """The break does not count as time beyond the threshold."""
    spans = *beyond_spans(first), *beyond_spans(second)
    return {
        **max(first, second, key=beyond_s),
        "id": first["id"],
        "run": second["run"],
        "flags": second["flags"],
        "time": first["time"],
        "duration_s": second["time"] + second["duration_s"] - first["time"],
        "phases": sorted({*first["phases"], *second["phases"]}),
        "magnitude_pct": max(first, second, key=excursion_pct)["magnitude_pct"],
        "beyond_s": beyond_s(first) + beyond_s(second),
        "beyond_spans_s": [[start - first["time"], end - start] for start, end in spans],
    }


def when(events: Iterable[EventRecord]) -> SpanSet:
    """The times at which they were really beyond their thresholds."""
    return SpanSet(span for event in events for span in beyond_spans(event))


def is_lasting(event: EventRecord) -> bool:
    return _length_s(event) > standards.TEMPORARY_S


def may_be_held(event: EventRecord) -> bool:
    """Without `beyond_s`, a lasting sag or swell may be a brief one that hysteresis held open."""
    unproven = "beyond_s" not in event and event["topic"] != "event.interruption"
    return unproven and is_lasting(event) and not is_dead(event)


def is_dead(event: EventRecord) -> bool:
    return _level_pct(event) < standards.INTERRUPTION_BELOW


# Both are rounded as they are printed, so that the page's numbers agree with its classes.
def _length_s(event: EventRecord) -> float:
    return round(beyond_s(event), 3)


def _level_pct(event: EventRecord) -> float:
    return round(event["magnitude_pct"], 2)


def _is_cut_short(event: EventRecord) -> bool:
    return event["state"] == "start" or "partial" in event["flags"]


def _entry(event: EventRecord) -> EventFacts:
    name, cell = _class_of(event), None
    if name == "sag" and _level_pct(event) <= standards.DIP_BELOW:
        cell = _cell(event, standards.DIP_ROWS, standards.DIP_COLUMNS_S)
    elif name == "swell" and _level_pct(event) >= standards.SWELL_ABOVE:
        cell = _cell(event, standards.SWELL_ROWS, standards.SWELL_COLUMNS_S)
    return {
        "id": event["id"],
        "time": event["time"],
        "kind": name,
        "phases": event["phases"],
        "magnitude_pct": _level_pct(event),
        "duration_s": _length_s(event),
        "recovered_after_s": round(event["duration_s"], 3),
        "cut_short": _is_cut_short(event),
        "cell": cell,
        "itic": event.get("itic"),
        "flags": event["flags"],
    }


def _other(event: EventRecord) -> OtherEvent:
    return {
        "id": event["id"],
        "time": event["time"],
        "kind": kind_of(event).key,
        "name": kind_of(event).name,
        "phases": event["phases"],
        "magnitude_pct": event["magnitude_pct"],
        "size": wording.event_size(event),
        "duration_s": event["duration_s"],
        "cut_short": _is_cut_short(event),
    }


def _class_of(event: EventRecord) -> EventClass:
    if event["topic"] == "event.interruption":
        short = _length_s(event) <= standards.SHORT_INTERRUPTION_S
        return "short interruption" if short else "long interruption"
    if event["topic"] == "event.sag":
        return "undervoltage" if is_lasting(event) else "sag"
    return "overvoltage" if is_lasting(event) else "swell"


def _cell(event: EventRecord, rows: Sequence[tuple[str, float]], columns: Sequence[float]) -> str:
    row = next(name for name, lowest in rows if _level_pct(event) >= lowest)
    column = next(n for n, longest_s in enumerate(columns, start=1) if _length_s(event) <= longest_s)
    return f"{row}{column}"


def _count_cells(
    entries: list[EventFacts], rows: Sequence[tuple[str, float]], columns: Sequence[float]
) -> dict[str, int]:
    counts = Counter(each["cell"] for each in entries)
    cells = (f"{row}{column}" for row, _ in rows for column in range(1, len(columns) + 1))
    return {cell: counts[cell] for cell in cells}
