"""Band-limited interpolation at any positions, with a Kaiser-windowed sinc."""

import math
from functools import lru_cache

import numpy as np

from pqmon.dsp.jit import Floats, Samples, kernel

HIGHEST_PASSBAND = 0.42  # of the sample rate; nearer to Nyquist a tone cannot be told from its image
_ATTENUATION_DB = 90.0  # also the passband's flatness: 0.003 %
_ROWS_A_CYCLE = 1024  # of the highest tone; straight lines between so many rows are within 5 ppm


class Resampler:
    def __init__(self, sample_rate: float, passband_hz: float, alias_hz: float) -> None:
        """Keep what is below `passband_hz`, as far as the rate allows, and reject from `alias_hz` up."""
        self.passband_hz = min(passband_hz, HIGHEST_PASSBAND * sample_rate)
        stopband_hz = min(alias_hz, sample_rate - self.passband_hz)
        phases = math.ceil(_ROWS_A_CYCLE * self.passband_hz / sample_rate)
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
    last = len(samples) - 1
    for a in range(0, len(samples), 3):  # three channels share the work of finding the weights
        b, c = min(a + 1, last), min(a + 2, last)
        x, y, z = samples[a], samples[b], samples[c]
        for point in range(len(positions)):
            whole = int(positions[point])
            phase = (positions[point] - whole) * phases
            below, above, share = (
                np.uint64(int(phase)),
                np.uint64(int(phase) + 1),
                np.float32(phase - int(phase)),
            )
            first = np.uint64(whole + 1 - taps // 2)
            sum_x = sum_y = sum_z = np.float32(0)
            for tap in range(np.uint64(taps)):  # unsigned, so that no index is checked for a sign
                weight = table[below, tap] + share * (table[above, tap] - table[below, tap])
                sum_x += x[first + tap] * weight
                sum_y += y[first + tap] * weight
                sum_z += z[first + tap] * weight
            out[a, point], out[b, point], out[c, point] = sum_x, sum_y, sum_z
    return out
