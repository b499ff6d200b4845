"""One-cycle RMS of every channel, over the windows of the half-cycle log."""

import math

import numpy as np

from pqmon.dsp.cycles import CENTRE, END, RMS, count_until, mean_products
from pqmon.dsp.jit import Floats, Indices, Samples, kernel


@kernel
def cycle_levels(
    samples: Samples, origin: int, log: Floats, counts: Indices, clock: int, start: float, stop: float
) -> tuple[Floats, Floats]:
    """The ends and the RMS of the windows centred after `start` and up to `stop`, as (channels, windows).

    A channel that is in `log` has its own windows, and the others have those of channel `clock`.
    A channel with fewer windows than another is filled up with NaN. samples[:, 0] is at `origin`.
    """
    firsts, lasts = np.empty(len(log), np.int64), np.empty(len(log), np.int64)
    most = 0
    for channel in range(len(log)):
        rows = log[channel, : counts[channel]]
        firsts[channel], lasts[channel] = count_until(rows, CENTRE, start), count_until(rows, CENTRE, stop)
        most = max(most, lasts[channel] - firsts[channel])
    ends, levels = np.full((len(samples), most), np.nan), np.full((len(samples), most), np.nan)
    for channel in range(len(log)):
        for n in range(lasts[channel] - firsts[channel]):
            row = log[channel, firsts[channel] + n]
            ends[channel, n], levels[channel, n] = row[END], row[RMS]

    squares = np.empty((len(samples) - len(log), 2), np.int64)
    for n in range(len(squares)):
        squares[n, 0] = squares[n, 1] = len(log) + n
    for n in range(lasts[clock] - firsts[clock] if len(squares) else 0):
        row = log[clock, firsts[clock] + n]
        means = mean_products(
            samples, max(0.0, 2 * row[CENTRE] - row[END] - origin), row[END] - origin, squares
        )
        for channel in range(len(log), len(samples)):
            ends[channel, n], levels[channel, n] = row[END], math.sqrt(means[channel, channel])
    return ends, levels
