"""The stored values of one topic in one window, as arrays. What was not measured is NaN."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from pqmon.records import FLAGS, Flag, Record
from pqmon.report.period import Span
from pqmon.store import StoreReader

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

FREQUENCY, SHORT, TEN_MINUTES, TWO_HOURS = (
    "measurement.frequency",
    "aggregate.3s",
    "aggregate.10min",
    "aggregate.2h",
)
INTERVALS_S = {FREQUENCY: 10, SHORT: 3, TEN_MINUTES: 600, TWO_HOURS: 7200}
SYSTEM = ""
"""The channel of a quantity that belongs to no single phase."""

_FIELDS = {
    SHORT: ("rms", "rms_min", "signalling_rms"),
    TEN_MINUTES: ("rms", "rms_min"),
    TWO_HOURS: ("rms_min", "plt"),
}
_ORDERS = 51
_WHOLE_SHARE = 0.99  # of its interval that a value must have measured
_TICK_SLACK_S = 1.0  # an interval's stamp may lie a little to either side of its tick


class Series:
    def __init__(self, topic: str, records: Iterable[Record], channels: Iterable[str], spectra: bool) -> None:
        self.topic = topic
        self.interval_s = INTERVALS_S[topic]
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

    def _once_each(self, records: Iterable[Record]) -> Iterator[Record]:
        """Of values that cover the same time, keep the best, so that no time counts twice."""
        held: Record | None = None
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

    def _merit(self, record: Record) -> tuple[bool, bool, int]:
        return "partial" not in record["flags"], "unsynced" not in record["flags"], record["cursor"]

    def _append(self, record: Record) -> None:
        shared = {
            "time": record["time"],
            "duration_s": record["duration_s"],
            "measured_s": record.get("measured_s", record["duration_s"]),
            "flags": sum(1 << FLAGS.index(flag) for flag in record["flags"] if flag in FLAGS),
            "frequency_hz": record.get("frequency_hz"),
        }
        if self._channels:
            shared["unbalance_pct"] = (record.get("unbalance") or {}).get("negative_pct")
        for name, value in shared.items():
            self._columns[name, SYSTEM].append(math.nan if value is None else value)
        for channel in self._channels:
            values = record["channels"].get(channel) or {}
            for name in _FIELDS[self.topic]:
                value = values.get(name)
                self._columns[name, channel].append(math.nan if value is None else value)
            if self._spectra:
                lines = values.get("harmonics_rms") or [None] * _ORDERS
                if None in lines:
                    lines = [math.nan if line is None else line for line in lines]
                self._columns["harmonics_rms", channel].fromlist(lines)


def stored_values(
    store: StoreReader, topic: str, window: Span, period: Span, spectra: bool
) -> Iterator[Record]:
    """The records that begin in the window and end in the period."""
    for record in store.records(
        topic, window.start - _TICK_SLACK_S, min(window.end, period.end), spectra=spectra
    ):
        end = record["time"] + record["duration_s"]
        is_next_windows = record["time"] >= window.end - _TICK_SLACK_S and end > window.end + _TICK_SLACK_S
        if window.start < end <= period.end + _TICK_SLACK_S and not is_next_windows:
            yield record


def measured_intervals(store: StoreReader, period: Span) -> Iterator[Record]:
    """The 10 min values, and 3 s values where one is lacking: still open, lost in a crash, or at an edge."""

    def short_values(hole: Span) -> Iterator[Record]:
        if hole.length_s > _TICK_SLACK_S:
            yield from stored_values(store, SHORT, hole, hole, False)

    reach = period.start
    for record in stored_values(store, TEN_MINUTES, period, period, False):
        yield from short_values(Span(reach, record["time"]))
        yield record
        reach = max(reach, record["time"] + record["duration_s"])
    yield from short_values(Span(reach, period.end))
