"""Band-limited interpolation at any positions, with a Kaiser-windowed sinc."""

import math
from functools import lru_cache

import numpy as np

from pqmon.dsp.jit import Floats, Samples, kernel

HIGHEST_PASSBAND = 0.42  # of the sample rate; nearer to Nyquist a tone cannot be told from its image
_ATTENUATION_DB = 90.0  # also the passband's flatness: 0.003 %
_TIME_STEP_S = 5e-8  # positions are rounded to this, which adds noise of 5 ppm at 50 Hz


class Resampler:
    def __init__(self, sample_rate: float, passband_hz: float, alias_hz: float) -> None:
        """Keep what is below `passband_hz`, as far as the rate allows, and reject from `alias_hz` up."""
        self.passband_hz = min(passband_hz, HIGHEST_PASSBAND * sample_rate)
        stopband_hz = min(alias_hz, sample_rate - self.passband_hz)
        phases = min(16_384, math.ceil(1 / (sample_rate * _TIME_STEP_S)))
        self._table = _design(self.passband_hz / sample_rate, stopband_hz / sample_rate, phases)
        self.margin = self._table.shape[1] // 2 + 1
        """The samples needed on either side of a position."""

    def at(self, samples: Samples, positions: Floats, first: int, stop: int, period: float) -> Samples:
        """The values at rising `positions`, from samples[:, first:stop] alone.

        A position too near either end moves inward by whole periods, so `period` + 2 margins must fit.
        """
        low, high = first + self.margin, stop - self.margin
        if high - low < period:
            raise ValueError("too few samples to interpolate")
        if positions[0] < low or positions[-1] > high:
            inward = np.ceil(np.maximum(low - positions, 0) / period)
            inward -= np.ceil(np.maximum(positions - high, 0) / period)
            positions = positions + inward * period
        return _interpolate(samples, positions, self._table)


@lru_cache(maxsize=8)
def _design(passband: float, stopband: float, phases: int) -> Samples:
    """Row p holds the taps for a position p / phases past a sample."""
    needed = (_ATTENUATION_DB - 7.95) / (14.36 * (stopband - passband))
    taps = 16 * math.ceil(needed / 16)  # whole vectors
    distance = np.arange(1 - taps // 2, taps // 2 + 1) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(0.1102 * (_ATTENUATION_DB - 8.7) * np.sqrt(1 - (2 * distance / taps) ** 2))
    table = np.sinc((passband + stopband) * distance) * window
    return (table / table.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def _interpolate(samples: Samples, positions: Floats, table: Samples) -> Samples:
    phases, taps = table.shape[0] - 1, table.shape[1]
    out = np.empty((len(samples), len(positions)), np.float32)
    for channel in range(len(samples)):
        for point, position in enumerate(positions):
            whole = int(position)
            phase, first = np.uint64((position - whole) * phases + 0.5), np.uint64(whole + 1 - taps // 2)
            total = np.float32(0)
            for tap in range(np.uint64(taps)):  # unsigned, so that no index is checked for a sign
                total += samples[channel, first + tap] * table[phase, tap]
            out[channel, point] = total
    return out
