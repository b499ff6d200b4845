"""Running sums and extremes that leave NaN out."""

import math

import numpy as np

from pqmon.dsp.jit import Floats, kernel

TOTAL, COUNT, LOWEST, HIGHEST = range(4)  # the rows of a tally
_NOTHING = np.array([[0], [0], [math.nan], [math.nan]])


def empty_tally(size: int) -> Floats:
    return _NOTHING.repeat(size, axis=1)


@kernel
def add_rows(tally: Floats, rows: Floats) -> None:
    for row in range(len(rows)):
        for n in range(rows.shape[1]):
            value, low, high = rows[row, n], tally[LOWEST, n], tally[HIGHEST, n]
            if not math.isnan(value):
                tally[TOTAL, n] += value
                tally[COUNT, n] += 1
                tally[LOWEST, n] = low if low < value else value
                tally[HIGHEST, n] = high if high > value else value


@kernel
def means(tally: Floats) -> Floats:
    out = np.empty(tally.shape[1])
    for n in range(len(out)):
        out[n] = tally[TOTAL, n] / tally[COUNT, n]
    return out
