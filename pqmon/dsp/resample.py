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

    def at(self, samples: Samples, origin: int, stop: int, positions: Floats, period: float) -> Samples:
        """The values at `positions`, from the samples between the positions `origin` and `stop`.

        A position too near either end moves inward by whole periods, so `period` + 2 margins must fit.
        """
        if stop - origin - 2 * self.margin < period:
            raise ValueError("too few samples to interpolate")
        out = np.empty((len(samples), len(positions)), np.float32)
        _interpolate(samples, origin, stop, positions, period, self._table, out)
        return out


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
def _interpolate(
    samples: Samples, origin: int, stop: int, positions: Floats, period: float, table: Samples, out: Samples
) -> None:
    phases, taps = table.shape[0] - 1, table.shape[1]
    low, high = origin + (taps // 2 + 1), stop - (taps // 2 + 1)
    # Indices are unsigned, so that none is checked for a sign.
    firsts, rows = np.empty(len(positions), np.uint32), np.empty(len(positions), np.uint32)
    shares = np.empty(len(positions), np.float32)
    for point, position in enumerate(positions):
        if position < low:
            position += period * np.ceil((low - position) / period)
        elif position > high:
            position -= period * np.ceil((position - high) / period)
        phase = (position - np.floor(position)) * phases
        firsts[point], rows[point] = int(position) - origin + 1 - taps // 2, int(phase)
        shares[point] = phase - np.floor(phase)

    for a in range(0, len(samples), 3):  # three channels share the work of finding the weights
        b, c = min(a + 1, len(samples) - 1), min(a + 2, len(samples) - 1)
        x, y, z, below, above = samples[a], samples[b], samples[c], table[:-1], table[1:]
        for point in range(len(positions)):
            first, row, share = np.uint64(firsts[point]), rows[point], shares[point]
            sum_x = sum_y = sum_z = np.float32(0)
            for tap in range(np.uint64(taps)):
                weight = below[row, tap] + share * (above[row, tap] - below[row, tap])
                sum_x += x[first + tap] * weight
                if a < b:
                    sum_y += y[first + tap] * weight
                    sum_z += z[first + tap] * weight
            out[c, point], out[b, point], out[a, point] = sum_z, sum_y, sum_x
