"""Compares a wave with its other cycles: whether it has changed, its steady shape, and what recurs in it."""

import math

import numpy as np

from pqmon.dsp.jit import Floats, Samples, kernel

REACH_CYCLES = 40
"""What comes in every cycle for this long is part of the wave."""

SHAPE_CYCLES = 20
# Spread out, so that a disturbance must last ten cycles to get into the median of them.
_TAPS = (1, 3, 6, 10, 13, 17, SHAPE_CYCLES)
_FAR_TAPS = (1, 10, SHAPE_CYCLES, *range(REACH_CYCLES - 3, REACH_CYCLES + 1))
_DEEPEST_NOTCH = 0.5  # of the nominal peak; nor does a notch ring further than that beyond the peak
_WANDER = 15 / 360  # of a cycle: how far a notch may move from one cycle to the next
_MOST_CYCLES, _MOST_MISSES = 0.6, 8  # a narrow notch falls between two samples now and then
_EDGE = 1 / 150  # of a cycle: the rise time of a notch
_ROUGH_POINTS = 9  # of twice as many, an edge apart; a notch's two edges bend the wave at four
_ALIKE = 0.35  # of the energy of its bends: two notches differ by less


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
def has_changed(samples: Samples, start: int, stop: int, periods: Floats, threshold: float) -> bool:
    """Whether any of the first len(periods) channels differs from its last cycle by more than `threshold`."""
    limit, found = np.float32(threshold), False
    for channel, period in enumerate(periods):
        own = samples[channel, max(start, math.ceil(period) + 1) : stop]
        before = np.empty(len(own), np.float32)
        _shifted(samples[channel], stop - len(own), -period, before)
        for n in range(len(own)):
            found |= abs(own[n] - before[n]) > limit
    return found


@kernel
def _median_cycle(x: Samples, start: int, stop: int, period: float, taps: tuple[int, ...]) -> Samples:
    """The median of x[start:stop] moved by each number of periods; a negative period looks back.

    The furthest cycle stands in for those beyond it, and in the very first or last cycle its neighbour
    does. So x must hold two cycles and three samples.
    """
    stack = np.zeros((len(taps), stop - start), np.float32)
    for row, tap in enumerate(taps):
        for n in range(stop - start):
            stack[row, n] = stack[row - 1, n]
        for away in (tap if row else -1, tap):
            shift = away * period
            first, last = max(start, 1 - math.floor(shift)), min(stop, len(x) - 2 - math.floor(shift))
            if first < last:
                _shifted(x, first, shift, stack[row, first - start : last - start])
    for sweep in range(len(stack)):  # odd-even sort of every column at once
        for row in range(sweep % 2, len(stack) - 1, 2):
            upper, lower = stack[row], stack[row + 1]
            for n in range(len(upper)):
                a, b = upper[n], lower[n]
                upper[n], lower[n] = (a if a < b else b), (b if a < b else a)
    return stack[len(stack) // 2]


@kernel
def _sharpest(x: Samples, start: int, stop: int, period: float) -> tuple[float, int]:
    """The size and place of the largest second difference, in a form that is 0 for the fundamental."""
    lag = max(1, round(_EDGE * period))
    gain = 2 * math.cos(2 * math.pi * lag / period)
    size, place = 0.0, start
    for n in range(max(lag, start), min(stop, len(x) - lag)):
        bend = abs(x[n - lag] + x[n + lag] - gain * x[n])
        if bend > size:
            size, place = bend, n
    return size, place


@kernel
def _recurs(x: Samples, place: int, size: float, period: float) -> bool:
    """Whether an edge of `size` or more comes near this phase in most cycles, for REACH_CYCLES or longer."""
    width = 1 + int(_WANDER * period)
    cycles = hits = ends = 0
    jitter = 0.0
    for step in (-period, period):
        at, misses, walked = place + step, 0, 0
        while misses < _MOST_MISSES and cycles + walked < REACH_CYCLES:
            if not width <= at < len(x) - width:
                ends += 1
                break
            found, where = _sharpest(x, round(at) - width, round(at) + width + 1, period)
            misses += 1
            if found >= size:
                jitter = max(jitter, abs(where - at) if walked else 0.0)
                at, walked, hits, misses = float(where), walked + misses, hits + 1, 0
            at += step
        cycles += walked
    # What goes on to an end of the stream gets the benefit of the doubt.
    if cycles < (REACH_CYCLES, REACH_CYCLES // 5, 2)[ends] or hits < _MOST_CYCLES * cycles:
        return False
    # A spike beside a notch is further from it than the notch ever moves.
    width = 1 + int(jitter + 2 * _EDGE * period)
    for away in range(-_MOST_MISSES // 2, _MOST_MISSES // 2 + 1):
        near = round(place + away * period)
        if away and _sharpest(x, near - width, near + width + 1, period)[0] >= size:
            return True
    return False


@kernel
def steady_shape(x: Samples, start: int, stop: int, period: float, side: int, threshold: float) -> Samples:
    """x[start:stop] as the cycles before (`side` -1) or after (+1) have it: the median of seven of them.

    If that holds a spike which is only one of a train, they are taken from beyond the train.
    """
    shape = _median_cycle(x, start, stop, side * period, _TAPS)
    edge, place = _sharpest(shape, 0, len(shape), period)
    if edge > 2 * threshold and not _recurs(x, start + place, edge / 3, period):
        return _median_cycle(x, start, stop, side * period, _FAR_TAPS)
    return shape


@kernel
def _like(x: Samples, place: int, edge: float, peak: float, deepest: float, period: float) -> float:
    """How sharp an edge in another cycle must be, to be the same notch as this one."""
    size = max(edge / 3, peak / 2)
    if peak > deepest:
        return size
    # The samples catch a narrow notch by chance, so on a smooth wave much less will do.
    width = 1 + int(_WANDER * period)
    calm = _sharpest(x, place - 3 * width, place - width, period)[0]
    return min(size, max(size / 3, 2.5 * calm))


@kernel
def _is_unique(x: Samples, place: int, period: float, threshold: float) -> bool:
    """Whether x is rough all around a place, and unlike every cycle near it."""
    lag, width = max(1, round(_EDGE * period)), 1 + int(_WANDER * period)
    reach = _ROUGH_POINTS * lag
    low, high = reach + lag, len(x) - reach - lag
    if not low <= place < high:
        return False
    energy, rough = 0.0, 0
    for n in range(place - reach, place + reach + 1, lag):
        bend = x[n - lag] + x[n + lag] - 2 * x[n]
        energy, rough = energy + bend**2, rough + (abs(bend) > 2 * threshold)
    if rough < _ROUGH_POINTS:
        return False
    for away in (-1, 1, -2, 2, -3, 3, -4, 4):
        centre = round(place + away * period)
        for near in range(max(low, centre - width), min(high, centre + width + 1)):
            unlike = 0.0
            for n in range(-reach, reach + 1, lag):
                a, b = place + n, near + n
                unlike += (x[a - lag] - x[b - lag] + x[a + lag] - x[b + lag] - 2 * (x[a] - x[b])) ** 2
            if unlike < _ALIKE * energy:
                return False
    return True


@kernel
def _is_hiss(x: Samples, place: int, period: float, threshold: float) -> bool:
    """An arc comes at one phase as a notch does, but is new noise each time. One odd notch is no arc."""
    away = -2
    while away <= 2 and _is_unique(x, round(place + away * period), period, threshold):
        away += 1
    return away > 2


@kernel
def drop_notches(
    x: Samples, start: int, model: Samples, period: float, threshold: float, peak_v: float
) -> Samples:
    """x[start:] less `model`, cut down to `threshold` wherever it is more only because a notch has moved."""
    own = x[start : start + len(model)]
    rest, deepest = own - model, _DEEPEST_NOTCH * peak_v
    join, first = 1 + int(2 * _EDGE * period), 0
    while first < len(rest):
        if abs(rest[first]) <= threshold:
            first += 1
            continue
        peak, last, n = 0.0, first, first
        while n < min(len(rest), last + 1 + join, first + int(period / 8) + 1):
            if abs(rest[n]) > threshold:
                peak, last = max(peak, abs(rest[n])), n
            n += 1
        low, high = max(0, first - join), min(len(rest), last + 1 + join)
        edge, place = _sharpest(x, start + low, start + high, period)
        expected = _sharpest(model, low, high, period)[0]
        if peak > deepest and np.abs(own[first : last + 1]).max() > peak_v + deepest:
            notch = False
        elif expected > max(2 * edge, peak / 2):  # the model has one here, and this cycle has not
            notch = True
        else:
            size = _like(x, place, edge, peak, deepest, period)
            notch = _recurs(x, place, size, period) and not _is_hiss(x, place, period, threshold)
        if notch:
            for n in range(first, last + 1):
                rest[n] = math.copysign(min(abs(rest[n]), threshold), rest[n])
        first = last + 1
    return rest
