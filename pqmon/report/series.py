"""The stored values of one topic in one window, as arrays. What was not measured is NaN."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, TypeGuard

import numpy as np
from numpy.typing import NDArray

from pqmon.records import FLAGS, INTERVAL_S, AggregateRecord, Flag, FrequencyRecord, Record, is_aggregate
from pqmon.records.topics import AGGREGATES
from pqmon.report.period import Span
from pqmon.store import StoreReader

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Value = AggregateRecord | FrequencyRecord

FREQUENCY = "measurement.frequency"
SHORT, TEN_MINUTES, TWO_HOURS = AGGREGATES
SYSTEM = ""
"""The channel of a quantity that belongs to no single phase."""

_FIELDS: dict[str, tuple[Literal["rms", "rms_min", "signalling_rms", "plt"], ...]] = {
    SHORT: ("rms", "rms_min", "signalling_rms"),
    TEN_MINUTES: ("rms", "rms_min"),
    TWO_HOURS: ("rms_min", "plt"),
}
_ORDERS = 51
_WHOLE_SHARE = 0.99  # of its interval that a value must have measured
_TICK_SLACK_S = 1.0  # an interval's stamp may lie a little to either side of its tick


class Series:
    def __init__(self, topic: str, records: Iterable[Value], channels: Iterable[str], spectra: bool) -> None:
        self.topic = topic
        self.interval_s = INTERVAL_S[topic]
        self.repeats = 0
        """Values left out because another run has the same time."""
        self._columns: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
        self._channels = tuple(channels) if topic in _FIELDS else ()
        self._spectra = spectra
        for record in self._once_each(records):
            self._append(record)
        self.time, self.measured_s = self.field("time"), self.field("measured_s")
        self.end = self.time + self.field("duration_s")
        self._flags = self.field("flags").astype(int)
        self.whole: Mask = self.measured_s >= _WHOLE_SHARE * self.interval_s
        if topic in (FREQUENCY, SHORT):  # their length follows the mains, so only the flags can tell
            self.whole = ~self.flagged("partial") & ~self.flagged("gap")

    def field(self, name: str, channel: str = SYSTEM) -> Floats:
        return np.frombuffer(self._columns[name, channel], dtype=float)

    def harmonics(self, channel: str) -> Floats:
        """Shape (values, 51), in volts or amperes."""
        return self.field("harmonics_rms", channel).reshape(-1, _ORDERS)

    def flagged(self, flag: Flag) -> Mask:
        return self._flags & (1 << FLAGS.index(flag)) != 0

    def _once_each(self, records: Iterable[Value]) -> Iterator[Value]:
        """Of values that cover the same time, keep the best, so that no time counts twice."""
        held: Value | None = None
        for record in records:
            shorter_s = min(held["duration_s"], record["duration_s"]) if held else 0
            if held and record["time"] < held["time"] + held["duration_s"] - shorter_s / 2:
                self.repeats += held["run"] != record["run"]
                held = max(held, record, key=self._merit)
            else:
                if held:
                    yield held
                held = record
        if held:
            yield held

    def _merit(self, record: Value) -> tuple[bool, bool, int]:
        return "partial" not in record["flags"], "unsynced" not in record["flags"], record["cursor"]

    def _append(self, record: Value) -> None:
        shared = {
            "time": record["time"],
            "duration_s": record["duration_s"],
            "measured_s": record["duration_s"]
            if record["topic"] == "measurement.frequency"
            else record["measured_s"],
            "flags": sum(1 << FLAGS.index(flag) for flag in record["flags"] if flag in FLAGS),
            "frequency_hz": record.get("frequency_hz"),
        }
        self._extend(SYSTEM, shared)
        if record["topic"] == "measurement.frequency" or not self._channels:
            return
        unbalance = record.get("unbalance")
        self._extend(SYSTEM, {"unbalance_pct": unbalance["negative_pct"] if unbalance else None})
        for channel in self._channels:
            values = record["channels"].get(channel)
            self._extend(
                channel, {name: values.get(name) if values else None for name in _FIELDS[self.topic]}
            )
            if self._spectra:
                lines = (values and values["harmonics_rms"]) or [None] * _ORDERS
                self._columns["harmonics_rms", channel].fromlist(
                    [math.nan if x is None else x for x in lines]
                )

    def _extend(self, channel: str, values: Mapping[str, float | None]) -> None:
        for name, value in values.items():
            self._columns[name, channel].append(math.nan if value is None else value)


def stored_values(
    store: StoreReader, topic: str, window: Span, period: Span, spectra: bool
) -> Iterator[Value]:
    """The records that begin in the window and end in the period."""
    for record in store.records(
        topic, window.start - _TICK_SLACK_S, min(window.end, period.end), spectra=spectra
    ):
        end = record["time"] + record["duration_s"]
        is_next_windows = record["time"] >= window.end - _TICK_SLACK_S and end > window.end + _TICK_SLACK_S
        if window.start < end <= period.end + _TICK_SLACK_S and not is_next_windows and _is_value(record):
            yield record


def _is_value(record: Record) -> TypeGuard[Value]:
    return is_aggregate(record) or record["topic"] == FREQUENCY


def measured_intervals(store: StoreReader, period: Span) -> Iterator[Value]:
    """The 10 min values, and 3 s values where one is lacking: still open, lost in a crash, or at an edge."""

    def short_values(hole: Span) -> Iterator[Value]:
        if hole.length_s > _TICK_SLACK_S:
            yield from stored_values(store, SHORT, hole, hole, False)

    reach = period.start
    for record in stored_values(store, TEN_MINUTES, period, period, False):
        yield from short_values(Span(reach, record["time"]))
        yield record
        reach = max(reach, record["time"] + record["duration_s"])
    yield from short_values(Span(reach, period.end))
