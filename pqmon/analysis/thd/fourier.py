"""measurement.fourier: the one-cycle Fourier series of the cycles that cover each block."""

import math

import numpy as np

from pqmon.analysis.stage import Block, Context
from pqmon.analysis.thd import methods
from pqmon.dsp import fourier
from pqmon.records.measurements import FourierBody, FourierChannel

_FREQUENCY_CYCLES = 5  # the period is taken over this many, however short the block
_RANGE = 1.44  # times or divided into the nominal period: beyond that, the half-cycle log has lost the wave


class Fourier(methods.ThdMethod):
    topic = "measurement.fourier"

    def __init__(self, context: Context) -> None:
        self._context = context
        self._resampler = context.resampler(fourier.POINTS)

    def reset(self) -> None:
        """Every block is measured on its own."""

    def process(self, block: Block) -> None:
        context, cycles = self._context, self._context.cycles
        begin = context.history.begin
        start = max(begin, min(block.start, block.stop - _FREQUENCY_CYCLES * cycles.nominal_period))
        reference = cycles.reference(start, block.stop) if cycles.started else None
        period = 1 / reference.frequency if reference else float(cycles.periods[0])
        too_early = not cycles.started or block.stop - begin < period + 2 * self._resampler.margin
        channels: dict[str, FourierChannel]
        if too_early or not 1 / _RANGE < period / cycles.nominal_period < _RANGE:
            channels = {name: methods.no_spectrum(context) for name in context.channels}
        else:
            # Rounded up, so that no sample is missed; but not for the last hundredth of a cycle.
            count = max(1, math.ceil((block.stop - block.start) / period - 0.01))
            channels = self._measure(block.stop, count, period, locked=reference is not None)
        self.send(block, FourierBody(channels=channels), settling=too_early)

    def _measure(self, stop: int, count: int, period: float, *, locked: bool) -> dict[str, FourierChannel]:
        context = self._context
        positions = stop - period / fourier.POINTS * np.arange(count * fourier.POINTS)[::-1]
        points = context.history.resample(self._resampler, positions, period)
        series = fourier.series(points.reshape(len(points), count, fourier.POINTS))
        phasors = series.mean(axis=1)
        levels = methods.rms_of(np.sqrt((abs(series) ** 2).mean(axis=1)))
        levels[:, 0] = phasors[:, 0].real
        orders_hz = np.arange(fourier.ORDERS + 1) * context.sample_rate / period
        levels[:, orders_hz > self._resampler.passband_hz] = math.nan

        frequency_hz = context.timeline.rate / period
        live = [
            locked and methods.is_live(context, name, abs(phasor) / math.sqrt(2), float(wave.std()))
            for name, phasor, wave in zip(context.channels, phasors[:, 1], points, strict=True)
        ]
        degrees = methods.angles_deg(context, phasors, live, frequency_hz)
        return {
            name: methods.spectrum_fields(context, levels[row], degrees[row], frequency_hz, live=live[row])
            for row, name in enumerate(context.channels)
        }
