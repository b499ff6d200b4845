"""Boils a recording's records down to the figures of its summary, in constant memory."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

from pqmon.records import Record

_DEEPER_IS_WORSE = ("event.sag", "event.interruption")
_CHANNEL_FIELDS = {
    "measurement.window": ("rms", "thd_pct"),
    "measurement.segment": ("rms", "thd_pct", "tihd_pct"),
    "aggregate.10min": ("pst",),
}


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
        self.worst: dict[str, Record] = {}
        self.gaps = 0
        self.gaps_s = 0.0
        self.clipped = False
        self.energy: dict[str, float] | None = None
        # Keyed by topic, channel, field, and whether an event touched the reading.
        self._spreads: defaultdict[tuple[str, str, str, bool], Spread] = defaultdict(Spread)

    def add(self, record: Record) -> None:
        topic = record["topic"]
        if topic in _CHANNEL_FIELDS:
            self._add_readings(record)
        elif topic == "status.gap":
            self.gaps += 1
            self.gaps_s += record["duration_s"] or 0
        elif topic.startswith("event.") and record["state"] == "end":
            self.events[topic] += 1
            worse = min if topic in _DEEPER_IS_WORSE else max
            self.worst[topic] = worse(
                self.worst.get(topic, record), record, key=lambda each: each["magnitude_pct"]
            )

    def spread(self, field: str, channel: str = "") -> Spread | None:
        """From windows, or from segments in a very short file. Readings of events count only if all are."""
        touched = not self.has_readings(touched=False)
        keys = ((topic, channel, field, touched) for topic in _CHANNEL_FIELDS)
        return next((self._spreads[key] for key in keys if key in self._spreads), None)

    def has_readings(self, touched: bool) -> bool:
        """Whether any reading was, or was not, touched by a sag, swell or interruption."""
        return any(key[-1] == touched for key in self._spreads)

    def _add_readings(self, record: Record) -> None:
        topic, touched = record["topic"], "event" in record["flags"]
        self.clipped |= "clipped" in record["flags"]
        self.energy = record.get("energy") or self.energy
        readings = [
            (channel, field, values.get(field))
            for channel, values in record["channels"].items()
            for field in _CHANNEL_FIELDS[topic]
        ]
        if topic != "aggregate.10min":
            total = (record.get("power") or {}).get("total") or {}
            readings += [("", field, total.get(field)) for field in ("active_w", "reactive_var", "factor")]
            readings.append(("", "frequency_hz", record["frequency_hz"]))
            readings.append(("", "negative_pct", (record.get("unbalance") or {}).get("negative_pct")))
        elif "partial" in record["flags"]:
            return  # Pst is defined over ten whole minutes
        for channel, field, value in readings:
            if value is not None and record["duration_s"] > 0:
                self._spreads[topic, channel, field, touched].add(value, record["duration_s"])
