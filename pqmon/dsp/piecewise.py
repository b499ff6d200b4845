"""Follows a wave through changes of its level and phase, but not into its spikes and ringing.

Half cycles are fitted with a steady shape and a sine. Each fit is a candidate for the whole stretch, and
the Viterbi algorithm picks the sequence of candidates that is nearest to the wave, at a price for each
change. That puts a sag's edge on its very sample. Sizes are judged against the smallest transient, `scale`.
"""

import math

import numpy as np

from pqmon.dsp.jit import Indices, Samples, kernel

MARGIN_CYCLES = 1.5
"""The result is less sure this near to its ends."""

_FEWEST_POINTS = 8  # for three parameters and an outlier
_CLOSE = 0.02  # times `scale`: a candidate with no more mean error than this needs no successor
_BETTER = 0.8  # of the last candidate's error, for a new one to be kept
_HIGHEST_GAIN = 2.0  # more would fit ringing with a harmonic of the steady shape
_RIDGE = 1e-4  # times `scale` squared; it settles the fit when the steady shape is itself a sine
_PRICE = 0.12  # of a change: as much as this many cycles that are off by `scale`
_SATURATION = 10.0  # times `scale`: the most that a sample costs


def follow(
    x: Samples, shapes: list[Samples], periods: list[float], scale: float, shortest_break: int
) -> Samples:
    """The wave without its transients, given its steady shapes before and after, and their periods.

    It also follows x to 0 V, wherever that lasts for `shortest_break` samples.
    """
    angles = np.outer(2 * math.pi / np.array(periods), np.arange(len(x))).astype(np.float32)
    bases = np.stack([shapes, np.cos(angles), np.sin(angles)], axis=1)
    half = round(min(periods) / 2)
    waves = _candidates(x, bases, min(len(x), max(_FEWEST_POINTS, half)), scale)
    return _joined(x, waves, _cheapest(x, waves, _PRICE * 2 * half, scale, shortest_break), half)


@kernel
def _fit(y: Samples, basis: Samples, start: int, scale: float) -> tuple[float, float, float, float]:
    """The mean error, and the weights of a shape, a cosine and a sine, by reweighted least squares."""
    shape, cos, sin = basis[0, start:], basis[1, start:], basis[2, start:]
    errors, mean, gain, a, b = np.zeros(len(y)), 0.0, 0.0, 0.0, 0.0
    for _ in range(4):
        usual = 2 * mean + scale / 100
        cc = cs = ss = pc = ps = yc = ys = 0.0
        pp = yp = _RIDGE * scale**2 * len(y)
        for n in range(len(y)):
            trust = 1 / (1 + (errors[n] / usual) ** 2)
            c, s, p = trust * cos[n], trust * sin[n], trust * shape[n]
            cc, cs, ss = cc + c * cos[n], cs + c * sin[n], ss + s * sin[n]
            pc, ps, pp = pc + p * cos[n], ps + p * sin[n], pp + p * shape[n]
            yc, ys, yp = yc + c * y[n], ys + s * y[n], yp + p * y[n]
        det = cc * ss - cs * cs
        a, b = (pc * ss - ps * cs) / det, (ps * cc - pc * cs) / det  # the sine within the shape
        gain = min(max((yp - a * yc - b * ys) / (pp - a * pc - b * ps), 0.0), _HIGHEST_GAIN)
        a, b = (yc * ss - ys * cs) / det - gain * a, (ys * cc - yc * cs) / det - gain * b
        mean = 0.0
        for n in range(len(y)):
            errors[n] = abs(y[n] - gain * shape[n] - a * cos[n] - b * sin[n])
            mean += errors[n] / len(y)
    return mean, gain, a, b


@kernel
def _candidates(x: Samples, bases: Samples, width: int, scale: float) -> Samples:
    """Rows: 0 V, and then the fit of each window that is clearly better there than the row before it."""
    starts = range(0, len(x) - width + 1, max(1, width // 4))
    waves, count = np.empty((1 + len(starts), len(x)), np.float32), 1
    waves[0] = 0
    for start in starts:
        y, last = x[start : start + width], waves[count - 1, start:]
        error = 0.0 if start else math.inf
        for n in range(width):
            error += abs(y[n] - last[n]) / width
        if error > _CLOSE * scale:
            before, after = _fit(y, bases[0], start, scale), _fit(y, bases[1], start, scale)
            basis, (least, gain, a, b) = (bases[0], before) if before[0] < after[0] else (bases[1], after)
            if least < _BETTER * error:
                for n in range(len(x)):
                    waves[count, n] = gain * basis[0, n] + a * basis[1, n] + b * basis[2, n]
                count += 1
    return waves[:count]


@kernel
def _cheapest(x: Samples, waves: Samples, price: float, scale: float, shortest_break: int) -> Indices:
    """The row of `waves` for each sample. Row 0 is 0 V, which ringing must not be taken for."""
    costs, entered = np.zeros(len(waves)), np.zeros(len(waves), np.int64)
    path, since = np.zeros(len(x), np.int64), np.zeros(len(x), np.int64)
    lowest = 0.0
    for n in range(len(x)):
        changed, lowest = lowest + price, math.inf
        for row in range(1, len(waves)):
            if costs[row] > changed:
                costs[row], entered[row] = changed, n
            error = abs(x[n] - waves[row, n])
            costs[row] += error / (scale + error / _SATURATION)
            if costs[row] < lowest:
                lowest, path[n], since[n] = costs[row], row, entered[row]
    stop = len(x)
    while stop:
        start = since[stop - 1]
        path[start:stop], stop = path[stop - 1], start
    dead = 0
    for n in range(len(x)):
        dead = dead + 1 if abs(x[n]) < scale / 2 else 0
        if dead >= shortest_break:
            path[n + 1 - (dead if dead == shortest_break else 1) : n + 1] = 0
    return path


@kernel
def _joined(x: Samples, waves: Samples, path: Indices, reach: int) -> Samples:
    """The wave along `path`. At a change it takes as long as x does to pass from one row to the next."""
    model = np.empty(len(x), np.float32)
    for n in range(len(x)):
        model[n] = waves[path[n], n]
    for change in range(1, len(x)):
        if path[change] == path[change - 1]:
            continue
        for n, step, other in ((change, 1, path[change - 1]), (change - 1, -1, path[change])):
            own, share = path[n], 1.0
            while 0 <= n < len(x) and abs(n - change) < reach and path[n] == own:
                span = waves[other, n] - model[n]
                passed = (x[n] - model[n]) / span
                if not 0 < passed < 1.2:
                    break
                share = min(share, passed)
                model[n] += share * span
                n += step
    return model
