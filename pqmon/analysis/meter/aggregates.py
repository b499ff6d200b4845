"""aggregate.3s, .10min and .2h, after IEC 61000-4-30 clause 4.4."""

import math
from typing import Literal

import numpy as np

from pqmon.analysis.meter.distortion import Distortions, DistortionSum
from pqmon.analysis.meter.reading import Layout, Reading
from pqmon.analysis.stage import ON_TIME_S, Context, known
from pqmon.dsp.flicker import short_term_severity
from pqmon.dsp.jit import Floats, Samples
from pqmon.dsp.tally import HIGHEST, LOWEST, add_rows, empty_tally, means
from pqmon.records import INTERVAL_S, Flag
from pqmon.records.measurements import AggregateBody, AggregateChannel, IntervalChannel
from pqmon.records.topics import AGGREGATES

_SHORT_WINDOWS = round(INTERVAL_S["aggregate.3s"] / INTERVAL_S["measurement.window"])
_SHORTEST_PST_S = 60.0
_FLICKER_MEMORY_S = 5.0  # for this long after an event, Pinst still rings with it

_Severity = tuple[Literal["pst", "plt"], Floats]


class _Sum:
    """Readings added up. A value that a window lacks is left out of its mean."""

    def __init__(self, first: Reading, layout: Layout) -> None:
        self._layout = layout
        self.time, self.elapsed_s = first.time, first.elapsed_s
        self.duration_s = self.measured_s = 0.0
        self.flags: set[Flag] = set()
        self._values, self._cycles = empty_tally(layout.size), empty_tally(len(first.cycle_levels))
        self._highest_pinst = np.full(layout.phases, np.nan)

    def add(self, readings: list[Reading]) -> None:
        add_rows(self._values, np.array([each.values for each in readings]))
        add_rows(self._cycles, np.concatenate([each.cycle_levels for each in readings], axis=1).T.copy())
        if pinst := [each.pinst for each in readings if each.pinst is not None]:
            self._highest_pinst = np.fmax(self._highest_pinst, np.concatenate(pinst, axis=1).max(axis=1))
        for each in readings:
            end_s = each.elapsed_s + each.duration_s - self.elapsed_s
            self.measured_s += min(each.duration_s, max(0.0, end_s - self.duration_s))
            self.duration_s = max(self.duration_s, end_s)
            self.flags |= each.flags

    def describe(self, distortion: DistortionSum, severity: _Severity | None = None) -> AggregateBody:
        supply, fields, live = self._layout.describe(means(self._values), self._highest_pinst.tolist())
        rms, cycles = np.sqrt(self._layout.mean_squares(self._values)).T.tolist(), self._cycles.T.tolist()
        added: list[IntervalChannel] = [
            {
                "rms_min": window[LOWEST],
                "rms_max": window[HIGHEST],
                "cycle_min": known(cycle[LOWEST]),
                "cycle_max": known(cycle[HIGHEST]),
            }
            for window, cycle in zip(rms, cycles, strict=True)
        ]
        for row, more in enumerate(added):
            distortion.describe(row, more)
        if severity:
            key, levels = severity
            for more, alive, level in zip(added, live, levels.tolist(), strict=False):
                more[key] = known(level) if alive else None
        channels: dict[str, AggregateChannel] = {
            name: {**each, **more} for (name, each), more in zip(fields.items(), added, strict=True)
        }
        return {**supply, "channels": channels, "measured_s": self.measured_s}


class _ClockInterval(_Sum):
    """A sum over a multiple of `length_s` in UTC, or over the part of one that was measured."""

    def __init__(self, first: Reading, layout: Layout, length_s: float) -> None:
        super().__init__(first, layout)
        self.length_s = length_s
        self.end_time = length_s * (math.floor((first.time + ON_TIME_S) / length_s) + 1)


class Aggregates:
    def __init__(self, context: Context, layout: Layout) -> None:
        self._context, self._timeline, self._layout = context, context.timeline, layout
        self._steps = context.timeline.steps
        self._short: list[list[Reading]] = []
        """Two for a while after each 10 min tick: the old one runs to its end, and a new one starts."""
        self._ten_minutes: _ClockInterval | None = None
        self._two_hours: _ClockInterval | None = None
        self._unsummed: list[Reading] = []
        self._pinst: list[Samples] = []
        self._pinst_s = 0.0
        self._pst: list[Floats] = []
        self._distortions = Distortions(context, AGGREGATES)

    def add(self, reading: Reading) -> float:
        """Gives the position at which the next window must start at the latest."""
        if self._steps != self._timeline.steps:
            self._steps = self._timeline.steps
            self.close("unsynced")
        self._close_before(reading.time, *reading.flags & {"gap"})  # or a clock correction jumped the tick
        if self._ten_minutes is None or not self._short:
            self._short.append([])
        self._ten_minutes = self._ten_minutes or self._open(reading, INTERVAL_S["aggregate.10min"])
        self._two_hours = self._two_hours or self._open(reading, INTERVAL_S["aggregate.2h"])

        for readings in self._short:
            readings.append(reading)
        if len(self._short[0]) == _SHORT_WINDOWS:
            self._send_short(self._short.pop(0))
        self._unsummed.append(reading)
        if len(self._unsummed) == 4 * _SHORT_WINDOWS:  # adding many at once is cheaper
            self._sum_up()
        if reading.pinst is not None:
            self._pinst.append(reading.pinst)
            self._pinst_s += reading.new_s

        tick = self._timeline.position_of_time(self._ten_minutes.end_time)
        self._close_before(reading.time + reading.duration_s)
        return max(tick, self._timeline.position_of_time(reading.time))

    def pause(self) -> None:
        """The samples have stopped. The long intervals go on if more come in time."""
        while self._short:
            self._send_short(self._short.pop(0))
        self._distortions.pause("aggregate.3s")
        if self._steps == self._timeline.steps:
            self._close_before(self._timeline.time(self._context.history.stop))

    def resume(self) -> None:
        if self._steps == self._timeline.steps:
            self._close_before(self._timeline.time(self._context.history.begin), "gap")

    def close(self, *flags: Flag) -> None:
        while self._short:
            self._send_short(self._short.pop(0), *flags)
        self._close_before(math.inf, "partial", *flags)

    def _open(self, first: Reading, length_s: float) -> _ClockInterval:
        interval, timeline = _ClockInterval(first, self._layout, length_s), self._timeline
        start = timeline.position_of_elapsed(first.elapsed_s)
        if first.pinst is not None and timeline.event.touch(start - _FLICKER_MEMORY_S * timeline.rate, start):
            interval.flags.add("settling")
        return interval

    def _close_before(self, time: float, *cut_by: Flag) -> None:
        """Send the long intervals that end by `time`. `cut_by` says why their samples stopped short."""
        if self._ten_minutes and self._ten_minutes.end_time <= time + ON_TIME_S:
            self._sum_up()
            self._pst.append(self._severity())
            self._send_long("aggregate.10min", self._ten_minutes, cut_by, ("pst", self._pst[-1]))
            self._ten_minutes = None
        if self._two_hours and self._two_hours.end_time <= time + ON_TIME_S:
            cubes = np.array(self._pst) ** 3
            with np.errstate(invalid="ignore"):
                plt = np.cbrt(np.nansum(cubes, axis=0) / (~np.isnan(cubes)).sum(axis=0))
            self._send_long("aggregate.2h", self._two_hours, cut_by, ("plt", plt))
            self._two_hours, self._pst = None, []

    def _sum_up(self) -> None:
        for interval in (self._ten_minutes, self._two_hours):
            if interval and self._unsummed:
                interval.add(self._unsummed)
        self._unsummed = []

    def _severity(self) -> Floats:
        pinst, enough = self._pinst, self._pinst_s >= _SHORTEST_PST_S
        self._pinst, self._pinst_s = [], 0.0
        if not enough:
            return np.full(len(self._context.phases), np.nan)
        return short_term_severity(np.concatenate(pinst, axis=1))

    def _send_short(self, readings: list[Reading], *flags: Flag) -> None:
        total = _Sum(readings[0], self._layout)
        total.add(readings)
        total.flags.update(flags)
        if len(readings) < _SHORT_WINDOWS:
            total.flags.add("partial")
        body = self._describe("aggregate.3s", total)
        self._timeline.emit_at(
            "aggregate.3s", body, total.time, total.elapsed_s, total.duration_s, total.flags
        )

    def _send_long(
        self, topic: str, total: _ClockInterval, cut_by: tuple[Flag, ...], severity: _Severity
    ) -> None:
        start_time = float(total.end_time - total.length_s)
        late = total.time > start_time + ON_TIME_S
        time = total.time if late else start_time
        duration_s = total.duration_s if cut_by else total.end_time - time
        flags = total.flags.union(cut_by)
        if late or cut_by or "gap" in flags:
            flags.add("partial")
        total.measured_s = min(total.measured_s, duration_s)
        body = self._describe(topic, total, severity)
        self._timeline.emit_at(topic, body, time, total.elapsed_s, duration_s, flags)

    def _describe(self, topic: str, total: _Sum, severity: _Severity | None = None) -> AggregateBody:
        distortion = self._distortions.take(topic, total.elapsed_s + total.duration_s)
        return total.describe(distortion, severity)
