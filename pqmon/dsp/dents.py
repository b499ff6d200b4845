"""Tells a spike or ringing from a change of the wave's shape, such as the dents of a transformer's inrush."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqmon.dsp.jit import Samples

_SHARP, _UNLIKE = 1 / 3, 1 / 4  # of the disturbance's peak
# Pulses up to so many cycles wide, and the multiple of the threshold that the crest of a wave stays under.
_PULSES = (1 / 16, 1.0), (1 / 8, 2.5)
_FEWEST_SAMPLES = 48  # in a cycle; with fewer, a spike on the wave's slope looks like a step
_SLACK = 1 / 100  # of a cycle: how far a steep edge may have moved


def turns_back(x: Samples, start: int, stop: int, period: float, peak: float, threshold: float) -> bool:
    """Whether x[start:stop] leaves its course and soon returns. A running median keeps steps and bends."""
    if period < _FEWEST_SAMPLES:
        return True
    for cycles, times in _PULSES:
        half = math.ceil(cycles * period)
        near = x[max(0, start - 2 * half) : stop + 2 * half]
        medians = np.median(sliding_window_view(np.pad(near, half, "edge"), 2 * half + 1), axis=1)
        if abs(near - medians).max() > max(times * threshold, _SHARP * peak):
            return True
    return False


def comes_again(x: Samples, start: int, stop: int, period: float, peak: float, threshold: float) -> bool:
    """Whether the cycle before or the one after is much like x[start:stop]."""
    angles = 2 * math.pi / period * np.arange(len(x))
    sines = np.column_stack([np.cos(angles), np.sin(angles)])
    x = x - sines @ np.linalg.lstsq(sines, x, rcond=None)[0]  # on its slope, the slack would hide a spike
    own, slack = x[start:stop], math.ceil(_SLACK * period)
    for shift in (-round(period), round(period)):
        if slack <= start + shift and stop + shift + slack <= len(x):
            other = sliding_window_view(x[start + shift - slack : stop + shift + slack], 2 * slack + 1)
            nearest = own.clip(other.min(axis=1), other.max(axis=1))
            if abs(own - nearest).mean() < max(threshold / 2, _UNLIKE * peak):
                return True
    return False
