"""The stored values of one topic in one window, as arrays. What was not measured is NaN."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pqmon.records import FLAGS, INTERVAL_S, AggregateRecord, Flag, is_aggregate
from pqmon.records.topics import AGGREGATES
from pqmon.report.period import Span
from pqmon.store import History
from pqmon.store.extents import SLACK_S
from pqmon.store.history import Value

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Field = Literal[
    "rms", "rms_min", "rms_max", "signalling_rms", "plt", "tihd_pct", "tihd_max_pct", "thd_max_pct"
]

FREQUENCY = "measurement.frequency"
SHORT, TEN_MINUTES, TWO_HOURS = AGGREGATES
SYSTEM = ""
"""The channel of a quantity that belongs to no single phase."""

_ORDERS = 51
_WHOLE_SHARE = 0.99  # of its interval that a value must have measured
# A crash costs a Plt one of its twelve Pst values. A cube root moves by 3.6 % at most if the lost tenth
# was calm, which is within a flickermeter's tolerance.
_PLT_SHARE = 0.9
# How the parts of an interval join. All else is a mean: of cubes for Plt, and otherwise of squares.
_JOINS: dict[str, np.ufunc] = {
    **dict.fromkeys(("time", "rms_min"), np.fmin),
    **dict.fromkeys(("end", "rms_max", "tihd_max_pct", "thd_max_pct"), np.fmax),
    "measured_s": np.add,
    "flags": np.bitwise_or,
}


class Series:
    def __init__(
        self,
        topic: str,
        values: Iterable[Value],
        channels: Iterable[str] = (),
        fields: Iterable[Field] = (),
        *,
        spectra: bool = False,
    ) -> None:
        self.topic = topic
        self.interval_s = INTERVAL_S[topic]
        read: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
        channels, fields = tuple(channels), tuple(fields)
        for value in values:
            for name, number in _shared(value).items():
                read[name, SYSTEM].append(math.nan if number is None else number)
            if value["topic"] != "measurement.frequency":
                _append_channels(read, value, channels, fields, spectra)
        self._columns: dict[tuple[str, str], Floats] = {
            key: np.frombuffer(each) for key, each in read.items()
        }

    @property
    def time(self) -> Floats:
        return self.field("time")

    @property
    def end(self) -> Floats:
        return self.field("end")

    @property
    def measured_s(self) -> Floats:
        return self.field("measured_s")

    @property
    def whole(self) -> Mask:
        if self.topic in (FREQUENCY, SHORT):  # their length follows the mains, so only the flags can tell
            return ~self.flagged("partial") & ~self.flagged("gap")
        return self.measured_s >= (_PLT_SHARE if self.topic == TWO_HOURS else _WHOLE_SHARE) * self.interval_s

    def field(self, name: str, channel: str = SYSTEM) -> Floats:
        return self._columns[name, channel] if self._columns else np.empty(0)

    def harmonics(self, channel: str) -> Floats:
        """Shape (values, 51), in volts or amperes."""
        return self.field("harmonics_rms", channel).reshape(-1, _ORDERS)

    def flagged(self, flag: Flag) -> Mask:
        return self.field("flags").astype(int) & (1 << FLAGS.index(flag)) != 0

    def join_parts(self) -> None:
        """Make one value of the parts into which a restart has cut a 10 min or 2 h interval.

        Without a synchronised clock, nothing shows that the parts of 10 min belong together. A Plt only
        sums up Pst values, and a box that has just booted is never synchronised.
        """
        tick = (self.time + self.end) / 2 // self.interval_s
        synced = ~self.flagged("unsynced") | (self.topic == TWO_HOURS)
        follows = (
            (tick[1:] == tick[:-1]) & (self.time[1:] > self.end[:-1] - SLACK_S) & synced[1:] & synced[:-1]
        )
        if self.topic not in (TEN_MINUTES, TWO_HOURS) or not follows.any():
            return
        firsts, weights = np.flatnonzero(np.append(True, ~follows)), self.measured_s[:, None]
        for (name, channel), column in self._columns.items():
            if name in _JOINS:
                joined = _JOINS[name].reduceat(column.astype(int) if name == "flags" else column, firsts)
            else:
                joined = _mean(column.reshape(len(weights), -1), weights, firsts, 3 if name == "plt" else 2)
            self._columns[name, channel] = joined.ravel()


def _mean(parts: Floats, weights: Floats, firsts: NDArray[np.intp], power: int) -> Floats:
    """A part may lack its value only if it is too short to matter."""
    known = np.add.reduceat(weights * ~np.isnan(parts), firsts)
    known[(known == 0) | (known < _WHOLE_SHARE * np.add.reduceat(weights, firsts))] = np.nan
    return (np.add.reduceat(weights * np.nan_to_num(np.abs(parts)) ** power, firsts) / known) ** (1 / power)


def _shared(value: Value) -> Mapping[str, float | None]:
    shared = {
        "time": value["time"],
        "end": value["time"] + value["duration_s"],
        "flags": sum(1 << FLAGS.index(flag) for flag in value["flags"] if flag in FLAGS),
    }
    if value["topic"] == "measurement.frequency":
        return {**shared, "measured_s": value["duration_s"], "frequency_hz": value["frequency_hz"]}
    unbalance = value.get("unbalance")
    u2_pct = unbalance["negative_pct"] if unbalance else None
    return {**shared, "measured_s": value["measured_s"], "unbalance_pct": u2_pct}


def _append_channels(
    read: "Mapping[tuple[str, str], array[float]]",
    value: AggregateRecord,
    channels: tuple[str, ...],
    fields: tuple[Field, ...],
    spectra: bool,
) -> None:
    for channel in channels:
        numbers = value["channels"].get(channel)
        for name in fields:
            number = numbers.get(name) if numbers else None
            read[name, channel].append(math.nan if number is None else number)
        if spectra:
            lines = (numbers and numbers["harmonics_rms"]) or [None] * _ORDERS
            read["harmonics_rms", channel].fromlist([math.nan if line is None else line for line in lines])


def stored_values(history: History, topic: str, window: Span, period: Span, spectra: bool) -> Iterator[Value]:
    """The values that begin in the window and end in the period."""
    for value in history.values(topic, window.start - SLACK_S, min(window.end, period.end), spectra=spectra):
        end = value["time"] + value["duration_s"]
        is_next_windows = value["time"] >= window.end - SLACK_S and end > window.end + SLACK_S
        if window.start < end <= period.end + SLACK_S and not is_next_windows:
            yield value


def plt_values(history: History, window: Span, period: Span) -> Iterator[Value]:
    """The 2 h values. Where a crash has lost one, its 10 min values stand in as its parts."""
    length_s = INTERVAL_S[TWO_HOURS]
    ticks = Span(*(math.ceil((time - SLACK_S) / length_s) * length_s for time in window))

    def by_tick(values: Iterable[Value]) -> dict[float, list[AggregateRecord]]:
        found = defaultdict(list)
        for value in filter(is_aggregate, values):
            found[(value["time"] + value["duration_s"] / 2) // length_s].append(value)
        return found

    def measured_s(values: list[AggregateRecord]) -> float:
        return sum(each["measured_s"] for each in values)

    chosen = by_tick(stored_values(history, TWO_HOURS, window, period, False))
    for tick, parts in by_tick(stored_values(history, TEN_MINUTES, ticks, period, False)).items():
        if measured_s(chosen[tick]) < _PLT_SHARE * length_s <= measured_s(parts):
            chosen[tick] = parts
            for channel in (each for part in parts for each in part["channels"].values()):
                channel["plt"] = channel.get("pst")
    return (value for tick in sorted(chosen) for value in chosen[tick])


def measured_intervals(history: History, period: Span) -> Iterator[Value]:
    """The 10 min values, and 3 s values where one is lacking: still open, lost in a crash, or at an edge."""

    def short_values(hole: Span) -> Iterator[Value]:
        if hole.length_s > SLACK_S:
            yield from stored_values(history, SHORT, hole, hole, False)

    reach = period.start
    for value in stored_values(history, TEN_MINUTES, period, period, False):
        yield from short_values(Span(reach, value["time"]))
        yield value
        reach = max(reach, value["time"] + value["duration_s"])
    yield from short_values(Span(reach, period.end))
