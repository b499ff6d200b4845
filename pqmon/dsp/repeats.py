"""Finds frames that repeat the one before them."""

from typing import Any

from numpy.typing import NDArray

from pqmon.dsp.jit import Floats, Indices, kernel


@kernel
def find_repeats(
    raw: NDArray[Any], columns: Indices, last: Floats, shortest: int, ongoing: bool
) -> tuple[int, int]:
    """The first run of repeats that has `shortest` frames or reaches the end, or else an empty one there.

    `last` holds the `columns` of the frame before, and is moved on to the run's end. With `ongoing`,
    the run is the one that `raw` begins with, however short.
    """
    start, column, before = 0, columns[0], last[0]
    for n in range(len(raw)):
        same = raw[n, column] == before
        for row in range(1, len(columns) if same else 0):
            same &= raw[n, columns[row]] == (raw[n - 1, columns[row]] if n else last[row])
        if not same:
            if ongoing or n - start >= shortest:
                break
            start, before = n + 1, raw[n, column]
    else:
        n = len(raw)
    for row in range(len(columns) if n else 0):
        last[row] = raw[n - 1, columns[row]]
    return start, n
