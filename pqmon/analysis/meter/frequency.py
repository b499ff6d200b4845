"""measurement.frequency: whole cycles over their duration in each 10 s of UTC (IEC 61000-4-30 clause 5.1)."""

import math

from pqmon.analysis.stage import ON_TIME_S, Block, Context, Stage
from pqmon.records import INTERVAL_S
from pqmon.records.measurements import FrequencyBody

_INTERVAL_S = INTERVAL_S["measurement.frequency"]
_WAIT_CYCLES = 2  # tell whether a sag began just inside the interval


class Frequency(Stage):
    """An interval that lacks samples gives no record: its value would not be the standard's."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._timeline = context.timeline

    def reset(self) -> None:
        self._align(self._context.history.begin)

    def process(self, block: Block) -> None:
        if self._steps != self._timeline.steps:
            self._align(block.start)
        self._measure_until(block.stop - _WAIT_CYCLES * self._context.cycles.nominal_period)

    def flush(self) -> None:
        self._measure_until(self._context.history.stop + ON_TIME_S * self._timeline.rate)

    def _align(self, position: int) -> None:
        self._steps = self._timeline.steps
        self._time = _INTERVAL_S * math.ceil((self._timeline.time(position) - ON_TIME_S) / _INTERVAL_S)

    def _measure_until(self, position: float) -> None:
        timeline = self._timeline
        stop = timeline.position_of_time(self._time + _INTERVAL_S)
        if stop > position:
            return
        start = timeline.position_of_time(self._time)
        if start >= self._context.history.begin - 0.5 * timeline.rate:
            reference = self._context.cycles.reference(start, stop, tapered=False)
            body: FrequencyBody = {"frequency_hz": reference.frequency * timeline.rate if reference else None}
            elapsed_s, flags = max(0.0, timeline.elapsed_s(start)), timeline.flags(start, stop)
            timeline.emit_at(
                "measurement.frequency", body, float(self._time), elapsed_s, float(_INTERVAL_S), flags
            )
        self._time += _INTERVAL_S
