"""The overview: rows that each give the extremes of a stretch, so that no spike is lost in drawing it."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pqmon.dsp.cyclewise import Values, cycle_change, sliding_rms
from pqmon.store.rolling.piece import SamplePiece

Rows = NDArray[np.void]

ROW_FRAMES = 1024
"""In a row of level 0."""
FACTOR = 16
"""How much longer the rows of each further level are."""
LEVELS = 6
# The lows are kept negated, so that merging rows is one maximum.
EXTREMES = {"low": -1, "high": 1, "rms_low": -1, "rms_high": 1, "change": 1}
_LEAD_CYCLES = 4


@cache
def row_type(channels: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("time", "<f8"),
            ("end", "<f8"),
            ("through", "<u4"),  # how many rows of the level below it and its forerunners stand for
            ("joined", "?"),  # no sample is missing before it
            ("holed", "?"),  # some are missing inside it
            ("extremes", "<f4", (channels, len(EXTREMES))),
        ]
    )


def row_s(level: int, stated_rate: float) -> float:
    return ROW_FRAMES * FACTOR**level / stated_rate


class Outliner:
    """Makes rows of one piece after another. It keeps the last cycles, so that seams do not show."""

    def __init__(self) -> None:
        self.period = 0.0
        """The frames in a cycle of the last piece."""
        self._lead: Values | None = None

    def rows(self, piece: SamplePiece, edges: NDArray[np.intp]) -> Rows:
        """A row from each of these frames to the next."""
        values = piece.values
        if piece.joined and self._lead is not None:
            values = np.hstack([self._lead, values])
        lead = values.shape[1] - piece.frames
        self.period = period = piece.signals.period(values, piece.rate)
        self._lead = values[:, -round(_LEAD_CYCLES * period) :].copy()
        rows = np.zeros(max(len(edges) - 1, 0), row_type(len(values)))
        if not len(rows):
            return rows
        rows["time"], rows["end"] = piece.time + edges[:-1] / piece.rate, piece.time + edges[1:] / piece.rate
        rows["joined"] = piece.joined | (edges[:-1] > 0)
        for channel, wave in enumerate(values[:, : lead + edges[-1]]):
            rms = sliding_rms(wave, period)
            traces = wave, wave, rms, rms, cycle_change(wave, period)
            for at, (trace, sign) in enumerate(zip(traces, EXTREMES.values(), strict=True)):
                extreme = np.fmax if sign > 0 else np.fmin
                rows["extremes"][:, channel, at] = sign * extreme.reduceat(trace, lead + edges[:-1])
        return rows


def merge(rows: Rows, width_s: float, origin: float = 0.0) -> Rows:
    """One row for those that begin in the same `width_s`. Its `through` is its last one's."""
    if not len(rows):
        return rows
    slots = np.maximum.accumulate(
        np.floor((rows["time"] - origin) / width_s)
    )  # a slewed clock goes back a bit
    firsts = np.flatnonzero(np.diff(slots, prepend=-np.inf))
    inner_gaps = ~rows["joined"]
    inner_gaps[firsts] = False
    merged = rows[firsts]
    for field in ("end", "through", "extremes"):
        merged[field] = np.fmax.reduceat(rows[field], firsts)
    merged["holed"] = np.logical_or.reduceat(rows["holed"] | inner_gaps, firsts)
    return merged


class Pyramid:
    """Makes the rows of every level from those of level 0."""

    def __init__(self, channels: int, stated_rate: float) -> None:
        self._stated_rate = stated_rate
        self._waiting = [np.empty(0, row_type(channels)) for _ in range(LEVELS)]
        self._counts = [0] * LEVELS

    def add(self, rows: Rows) -> Iterator[tuple[int, Rows]]:
        """Each level that has new rows, with them. A row is made once the one after it has begun."""
        for level in range(LEVELS):
            if not len(rows):
                return
            yield level, rows
            rows = rows.copy()
            rows["through"] = self._counts[level] + 1 + np.arange(len(rows))
            self._counts[level] += len(rows)
            waiting = np.concatenate([self._waiting[level], rows])
            merged = merge(waiting, row_s(level + 1, self._stated_rate))
            rows, self._waiting[level] = merged[:-1], merged[-1:]
