"""measurement.window: gapless windows of 10 cycles (12 on 60 Hz), locked to the mains."""

import cmath
import math
from typing import cast

from pqmon.analysis.cycles import FARTHEST
from pqmon.analysis.meter import flicker
from pqmon.analysis.meter.aggregates import Aggregates
from pqmon.analysis.meter.reading import Reading
from pqmon.analysis.meter.window_meter import Measured, WindowMeter
from pqmon.analysis.stage import Block, Context, Stage
from pqmon.dsp.power import ACTIVE
from pqmon.records.measurements import WindowBody, WindowChannel

_WAIT_CYCLES = 2  # tell whether a sag began just inside the window
_OVERHANG = 3e-4  # of a window may lie past the last sample: the error that its length is allowed anyway
_FEWEST_SAMPLES = 3  # that a mean can be taken over


class Windows(Stage):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._meter = WindowMeter(context)
        self._layout = self._meter.layout
        self._aggregates = Aggregates(context, self._layout)
        self._phase_count = len(context.phases)
        self._no_pinst = [math.nan] * self._phase_count
        measurable = self._phase_count and context.sample_rate >= flicker.LOWEST_SAMPLE_RATE
        self._flicker = (
            flicker.Flickermeter(context) if measurable and context.config.flicker.enabled else None
        )
        self._wait = max(_WAIT_CYCLES * context.cycles.nominal_period, 2 * self._meter.margin)

    def reset(self) -> None:
        self._start = self._covered = float(self._context.history.begin)
        self._period = self._context.cycles.nominal_period
        self._carried_j = 0.0
        self._aggregates.resume()
        if self._flicker:
            self._flicker.reset()

    def process(self, block: Block) -> None:
        limit = block.stop - self._wait
        while self._start + self._meter.cycles * self._period <= limit and self._try_window(limit):
            pass

    def flush(self) -> None:
        limit = self._context.history.stop + max(0.5, _OVERHANG * self._meter.cycles * self._period)
        while self._start + self._meter.cycles * self._period / FARTHEST <= limit and self._try_window(limit):
            pass
        self._aggregates.pause()

    def close(self) -> None:
        self._aggregates.close()

    def _try_window(self, limit: float) -> bool:
        """Measure the next window if it ends by `limit`. Without voltage, it keeps the last length."""
        start, count, period = self._start, self._meter.cycles, self._period
        for _ in range(2):  # a second look only if the first guess of the span was poor
            reference = self._context.cycles.reference(start, start + count * period)
            guess, period = period, 1 / reference.frequency if reference else period
            if abs(period - guess) < 1e-3 * period:
                break
        self._period = period
        if start + count * period > limit:
            return False

        clock = reference.channel if reference else None
        measured = self._meter.measure(start, period, clock)
        stop = start + count * measured.period
        reading = self._read(start, stop, measured, clock or 0)
        self._send(reading, measured)
        self._covered = max(self._covered, stop)
        self._start = min(stop, self._aggregates.add(reading))
        return True

    def _read(self, start: float, stop: float, measured: Measured, clock: int) -> Reading:
        timeline, values = self._context.timeline, measured.values
        new_s = max(0.0, stop - self._covered) / timeline.rate
        if self._meter.circuit.names:
            self._count_energy(start, stop, float(self._layout.power(values)[-1, ACTIVE]), new_s)
        pinst = self._flicker.advance(stop, self._layout.mean_squares(values)) if self._flicker else None
        return Reading(
            timeline.time(start),
            timeline.elapsed_s(start),
            (stop - start) / timeline.rate,
            new_s,
            timeline.flags(start, stop),
            values,
            pinst,
            self._context.cycles.levels(start, stop, clock)[1],
        )

    def _count_energy(self, start: float, stop: float, active_w: float, new_s: float) -> None:
        joules, self._carried_j = active_w * new_s + self._carried_j, 0.0
        if start < self._covered < stop - _FEWEST_SAMPLES:
            # After a 10 min tick only the window's last part is new, and its power may not be the mean.
            uncorrected_w = self._meter.uncorrected_w
            joules += (uncorrected_w(self._covered, stop) - uncorrected_w(start, stop)) * new_s
            if joules * active_w < 0:  # within a cycle, reactive power flows back; that is no export
                joules, self._carried_j = 0.0, joules
        self._context.energy.add(joules)

    def _send(self, reading: Reading, measured: Measured) -> None:
        pinst = self._no_pinst if reading.pinst is None else reading.pinst.max(axis=1).tolist()
        supply, fields, live = self._layout.describe(reading.values, pinst)
        body, channels = cast(WindowBody, supply), cast("dict[str, WindowChannel]", fields)  # completed here
        phasors, leaders = measured.phasors.tolist(), live[: self._phase_count or None]
        back = phasors[leaders.index(True)].conjugate() if True in leaders else None
        for each, phasor, alive in zip(channels.values(), phasors, live, strict=True):
            each["angle_deg"] = math.degrees(cmath.phase(phasor * back)) if alive and back else None
        turning = measured.forward is not None and all(leaders)
        body["channels"] = channels
        body["rotation"] = ("L1-L2-L3" if measured.forward else "L1-L3-L2") if turning else None
        self._context.timeline.emit_at(
            "measurement.window", body, reading.time, reading.elapsed_s, reading.duration_s, reading.flags
        )
