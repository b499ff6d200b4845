"""measurement.waveform: two cycles of every channel once a second, for display."""

import numpy as np

from pqmon.analysis.stage import BLOCK_S, Block, Context, Stage
from pqmon.dsp.cycles import CENTRE, PHASE
from pqmon.records import INTERVAL_S
from pqmon.records.measurements import WaveformBody

_EVERY_BLOCKS = round(INTERVAL_S["measurement.waveform"] / BLOCK_S)
_CYCLES, _POINTS = 2, 256
_BACK_CYCLES = 6  # where to look for the zero crossing: far enough for the interpolator at any rate


class LiveWaveform(Stage):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._resampler = context.resampler()
        self._steps = np.arange(_POINTS) * (_CYCLES / _POINTS)

    def reset(self) -> None:
        self._blocks = 0

    def process(self, block: Block) -> None:
        self._blocks += 1
        if self._blocks % _EVERY_BLOCKS:
            return
        context, cycles = self._context, self._context.cycles
        period = cycles.nominal_period
        start = block.stop - _BACK_CYCLES * period
        if reference := cycles.reference(start - 4 * period, start + 4 * period):
            period = 1 / reference.frequency
            row = cycles.between(reference.channel, start - 2 * period, start)[-1]
            start = float(row[CENTRE] - row[PHASE] % 1 * period)
        samples = context.history.resample(self._resampler, start + period * self._steps, period).tolist()
        body: WaveformBody = {
            "channels": {name: {"samples": row} for name, row in zip(context.channels, samples, strict=True)}
        }
        context.timeline.emit("measurement.waveform", start, start + _CYCLES * period, body)
