"""How far a wave departs from its own steady shape.

The steady shape at a sample is the median of that sample and those at the same phase in the three
cycles before and after. It holds the fundamental and every harmonic, and follows a step exactly,
so what remains is only what lasts three cycles or less.
"""

import math

import numpy as np

from pqmon.dsp.jit import Floats, Samples, kernel

REACH_CYCLES = 3
REACH_SAMPLES = 3  # beyond those cycles, for interpolation


@kernel
def _shifted(x: Samples, start: int, shift: float, out: Samples) -> None:
    """out[n] = x[start + n + shift], by cubic interpolation."""
    whole = math.floor(shift)
    t = np.float32(shift - whole)
    a, b = np.float32(-t * (t - 1) * (t - 2) / 6), np.float32((t + 1) * (t - 1) * (t - 2) / 2)
    c, d = np.float32(-(t + 1) * t * (t - 2) / 2), np.float32((t + 1) * t * (t - 1) / 6)
    near = x[start + whole - 1 :]
    for n in range(len(out)):
        out[n] = a * near[n] + b * near[n + 1] + c * near[n + 2] + d * near[n + 3]


@kernel
def may_exceed(samples: Samples, start: int, stop: int, periods: Floats, threshold: float) -> bool:
    """A quick test that misses nothing: a sample far from the median differs from four of its six
    neighbours, and so from one of any three. The whole reach must lie inside `samples`.
    """
    other = np.empty(stop - start, np.float32)
    limit = np.float32(threshold)
    for channel, period in enumerate(periods):
        own = samples[channel, start:stop]
        for cycles in (-2, -1, 1):
            _shifted(samples[channel], start, cycles * period, other)
            found = False
            for n in range(len(own)):
                found |= abs(own[n] - other[n]) > limit
            if found:
                return True
    return False


@kernel
def deviation(x: Samples, start: int, stop: int, period: float) -> Samples:
    """x[start:stop] less its steady shape. Near the ends of x it makes do with three cycles or more."""
    rows = 2 * REACH_CYCLES + 1
    stack = np.full((rows, stop - start), np.inf, np.float32)
    counts = np.zeros(stop - start, np.int64)
    for row in range(rows):
        shift = (row - REACH_CYCLES) * period
        first, last = max(start, 1 - math.floor(shift)), min(stop, len(x) - 2 - math.floor(shift))
        if first < last:
            _shifted(x, first, shift, stack[row, first - start : last - start])
            for n in range(first - start, last - start):
                counts[n] += 1
    for sweep in range(rows):  # odd-even sort of every column at once; the missing cycles go last
        for row in range(sweep % 2, rows - 1, 2):
            upper, lower = stack[row], stack[row + 1]
            for n in range(len(upper)):
                a, b = upper[n], lower[n]
                upper[n], lower[n] = (a if a < b else b), (b if a < b else a)
    out = np.zeros(stop - start, np.float32)
    for n, count in enumerate(counts):
        if count >= 3:
            out[n] = x[start + n] - (stack[(count - 1) // 2, n] + stack[count // 2, n]) / 2
    return out
