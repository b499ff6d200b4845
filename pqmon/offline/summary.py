"""Boils a recording's records down to the figures of its summary, in constant memory."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from pqmon.records import (
    AggregateRecord,
    EventRecord,
    IncidentSummary,
    Record,
    SegmentRecord,
    WindowRecord,
    is_event,
)
from pqmon.records.events import excursion_pct
from pqmon.records.incidents import SEVERITIES, Direction
from pqmon.records.measurements import EnergyCount

Reading = WindowRecord | SegmentRecord | AggregateRecord
_TOPICS = ("measurement.window", "measurement.segment", "aggregate.10min")  # the best first


@dataclass
class Spread:
    """The range of some readings, and their mean weighted by duration."""

    low: float = math.inf
    high: float = -math.inf
    _sum: float = 0.0
    _seconds: float = 0.0

    def add(self, value: float, duration_s: float) -> None:
        self.low, self.high = min(self.low, value), max(self.high, value)
        self._sum += value * duration_s
        self._seconds += duration_s

    @property
    def mean(self) -> float:
        return self._sum / self._seconds


class Summary:
    def __init__(self) -> None:
        self.events: Counter[str] = Counter()
        self.worst: dict[str, EventRecord] = {}
        self.sides: Counter[Direction | None] = Counter()
        self.gravest: IncidentSummary | None = None
        self.gaps = 0
        self.gaps_s = 0.0
        self.clipped = False
        self.energy: EnergyCount | None = None
        # Keyed by topic, channel, field, and whether an event touched the reading.
        self._spreads: defaultdict[tuple[str, str, str, bool], Spread] = defaultdict(Spread)

    def add(self, record: Record) -> None:
        if (
            record["topic"] == "measurement.window"
            or record["topic"] == "measurement.segment"
            or record["topic"] == "aggregate.10min"
        ):
            self._add_readings(record)
        elif record["topic"] == "status.gap":
            self.gaps += 1
            self.gaps_s += record["duration_s"]
        elif record["topic"] == "incident.summary":
            self.sides[record["direction"]] += 1
            self.gravest = max(
                self.gravest or record, record, key=lambda each: SEVERITIES.index(each["severity"])
            )
        elif is_event(record) and record["state"] == "end":
            topic = record["topic"]
            self.events[topic] += 1
            self.worst[topic] = max(self.worst.get(topic, record), record, key=excursion_pct)

    def spread(self, field: str, channel: str = "") -> Spread | None:
        """From windows, or from segments in a very short file. Readings of events count only if all are."""
        touched = not self.has_readings(touched=False)
        keys = ((topic, channel, field, touched) for topic in _TOPICS)
        return next((self._spreads[key] for key in keys if key in self._spreads), None)

    def has_readings(self, touched: bool) -> bool:
        """Whether any reading was, or was not, touched by a sag, swell or interruption."""
        return any(key[-1] == touched for key in self._spreads)

    def _add_readings(self, record: Reading) -> None:
        self.clipped |= "clipped" in record["flags"]
        if record["topic"] != "measurement.segment":
            self.energy = record["energy"] or self.energy
        touched = "event" in record["flags"]
        for channel, field, value in _values(record):
            if value is not None and record["duration_s"] > 0:
                self._spreads[record["topic"], channel, field, touched].add(value, record["duration_s"])


def _values(record: Reading) -> Iterator[tuple[str, str, float | None]]:
    """As (channel or "", field, value)."""
    if record["topic"] != "measurement.window" and record["topic"] != "measurement.segment":
        if "partial" not in record["flags"]:  # Pst is defined over ten whole minutes
            yield from ((name, "pst", each.get("pst")) for name, each in record["channels"].items())
        return
    yield "", "frequency_hz", record["frequency_hz"]
    for name, each in record["channels"].items():
        yield name, "rms", each["rms"]
        yield name, "thd_pct", each["thd_pct"]
    if record["topic"] == "measurement.segment":
        yield from ((name, "tihd_pct", each["tihd_pct"]) for name, each in record["channels"].items())
        return
    if record["unbalance"]:
        yield "", "negative_pct", record["unbalance"]["negative_pct"]
    if record["power"]:
        total = record["power"]["total"]
        yield "", "active_w", total["active_w"]
        yield "", "reactive_var", total["reactive_var"]
        yield "", "factor", total["factor"]
