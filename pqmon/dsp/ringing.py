"""Tells an oscillation from an impulse."""

import numpy as np

from pqmon.dsp.jit import Samples

_OVERSHOOT = 0.15  # of the peak, to the other side of zero
_SWING = 0.2  # of the peak, from one turning point to the next
_FEWEST_TURNS = 3  # an impulse with an undershoot has two


def ringing_frequency(shape: Samples) -> float | None:
    """Cycles a sample, if the shape reverses its polarity and swings back; it may ride on a slower pulse."""
    peak = float(abs(shape).max())
    if min(shape.max(), -shape.min()) < _OVERSHOOT * peak:
        return None
    turns = _turning_points(shape, _SWING * peak)
    if len(turns) < _FEWEST_TURNS:
        return None
    points = 8 * len(shape)
    rough = points / (2 * np.median(np.diff(turns[:5])))
    first, last = max(1, int(rough / 2)), int(2 * rough) + 1
    return (first + int(abs(np.fft.rfft(shape, points))[first:last].argmax())) / points


def _turning_points(shape: Samples, swing: float) -> list[int]:
    """The extremes that the shape reaches and then leaves by more than `swing`, starting from rest."""
    turns: list[int] = []
    direction, extreme, place = 0, 0.0, 0
    for n, value in enumerate([*shape.tolist(), 0.0]):
        if (value - extreme) * direction > 0:
            extreme, place = value, n
        elif abs(value - extreme) > swing:
            if direction:
                turns.append(place)
            direction, extreme, place = (1 if value > extreme else -1), value, n
    return turns
