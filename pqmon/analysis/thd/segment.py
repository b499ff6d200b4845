"""measurement.segment: harmonics, THD and TIHD of every 3 s, by least squares."""

import cmath
import math

import numpy as np

from pqmon.analysis.events.segment_distortion import SegmentDistortion
from pqmon.analysis.stage import Block, Context, Stage
from pqmon.analysis.thd.segment_fit import Fit, SegmentFitter
from pqmon.dsp.groups import ORDERS
from pqmon.records.measurements import SegmentBody, SegmentChannel

SEGMENT_S = 3.0
_FEWEST_CYCLES = 1.96  # two, of a period that so few samples give only roughly


class Segment(Stage):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._fitter = SegmentFitter(context)
        self._distortion = SegmentDistortion(context, self._fitter)
        self._squares = np.array([(row, row) for row in range(len(context.channels))])

    def reset(self) -> None:
        self._done = 0
        self._next = self._boundary(1)

    def process(self, block: Block) -> None:
        # Two more cycles tell whether a sag began just inside the segment.
        if self._next + 2 * self._context.cycles.nominal_period <= block.stop:
            self._analyse_next()

    def flush(self) -> None:
        stop = self._context.history.stop
        while self._next <= stop:
            self._analyse_next()
        start = self._boundary(self._done)
        if stop - start >= _FEWEST_CYCLES * self._context.cycles.periods[0]:
            self._analyse(start, stop, partial=True)
        self._distortion.flush()

    def _boundary(self, count: int) -> int:
        return self._context.history.begin + round(count * SEGMENT_S * self._context.sample_rate)

    def _analyse_next(self) -> None:
        self._done += 1
        stop, self._next = self._next, self._boundary(self._done + 1)
        self._analyse(self._boundary(self._done - 1), stop, partial=False)

    def _analyse(self, start: int, stop: int, *, partial: bool) -> None:
        context, history = self._context, self._context.history
        reference = context.cycles.reference(start, stop, tapered=False)
        fit = self._fitter.fit(start, stop, reference)
        first, last = float(fit.knots[0]), float(fit.knots[-1])
        rms = np.sqrt(history.mean_products(first, last, self._squares).diagonal()).tolist()
        fundamental_hz = (len(fit.knots) - 1) / (last - first) * context.timeline.rate
        if context.has_corrections:
            orders = np.arange(fit.coefficients.shape[1], dtype=float)
            fit.coefficients *= context.corrections(fundamental_hz * orders, orders == 1)
        angle = cmath.phase(fit.coefficients[reference.channel, 1]) if reference else None
        channels: dict[str, SegmentChannel] = {
            name: self._describe(fit, row, rms[row], context.floor(name), angle)
            for row, name in enumerate(context.channels)
        }
        body: SegmentBody = {"frequency_hz": fundamental_hz if reference else None, "channels": channels}
        context.timeline.emit("measurement.segment", start, stop, body, ["partial"] if partial else [])
        self._distortion.judge(start, stop, fit, channels)

    def _describe(
        self, fit: Fit, row: int, rms: float, floor: float, reference_angle: float | None
    ) -> SegmentChannel:
        coefficients = fit.coefficients[row]
        harmonics = math.sqrt(2) * abs(coefficients)
        harmonics[0] = abs(coefficients[0])
        fundamental, residual = float(harmonics[1]), math.sqrt(fit.residual_power[row])
        # Noise alone fits a fundamental of about residual / sqrt(points), and some is narrow-band.
        live = fundamental > max(floor, residual / math.sqrt(len(fit.knots)))
        resolved = self._context.resolves_distortion
        unmeasured = [None] * (ORDERS + 1 - len(harmonics))
        degrees: list[float | None] = [None] * (ORDERS + 1)
        if live and reference_angle is not None:
            turned = coefficients * np.exp(-1j * reference_angle * np.arange(len(coefficients)))
            degrees = [*np.angle(turned, deg=True).tolist(), *unmeasured]
        return {
            "rms": rms,
            "dc": float(coefficients[0].real),
            "fundamental_rms": fundamental,
            "harmonics_rms": [*harmonics.tolist(), *unmeasured],
            "harmonics_deg": degrees,
            "thd_pct": 100 * math.hypot(*harmonics[2:].tolist()) / fundamental if live and resolved else None,
            "tihd_rms": residual if resolved else None,
            "tihd_pct": 100 * residual / fundamental if live and resolved else None,
        }
