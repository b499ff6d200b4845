"""Puts samples that were taken at uneven times on an even grid."""

from collections.abc import Iterator

import numpy as np

from pqmon.recordings.base import block_frames
from pqmon.recordings.cells import Floats

_MARGIN = 16  # samples at each end of a spline, within which it has not settled


class Regridder:
    """Takes rows and the step before each, in output samples. Steps of exactly 1 change nothing."""

    _positions: Floats
    _rows: Floats

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._restart()

    def push(self, steps: Floats, rows: Floats) -> Iterator[Floats]:
        if not len(self._positions):
            steps = np.concatenate([[0.0], steps[1:]])
        positions = (self._positions[-1] if len(self._positions) else 0.0) + np.cumsum(steps)
        distinct = np.diff(positions, prepend=self._positions[-1:] if len(self._positions) else -1.0) > 1e-6
        self._positions = np.concatenate([self._positions, positions[distinct]])
        self._rows = np.concatenate([self._rows, rows if distinct.all() else rows[distinct]])
        if len(self._positions) > 2 * _MARGIN:
            yield from self._emit(self._positions[-_MARGIN])
            self._positions, self._rows = self._positions[-2 * _MARGIN :], self._rows[-2 * _MARGIN :]

    def flush(self) -> Iterator[Floats]:
        """The rest, before a hole or the end."""
        if len(self._positions):
            yield from self._emit(self._positions[-1])
        self._restart()

    def _restart(self) -> None:
        self._positions = np.empty(0)
        self._rows = np.empty((0, self._inputs))
        self._next = 0

    def _emit(self, last_position: float) -> Iterator[Floats]:
        start, stop = self._next, int(last_position + 1e-6) + 1
        self._next, first = stop, self._positions[0]
        if start >= stop:
            return
        if first.is_integer() and (np.diff(self._positions) == 1).all():
            yield self._rows[start - int(first) : stop - int(first)]
            return
        from scipy.interpolate import make_interp_spline  # slow to import, and few files need it

        # Straight lines would cut the harmonics, but a high degree rings where the steps are very unequal.
        steps = np.diff(self._positions)
        spread = steps.max() / steps.min() if len(steps) else 1
        degree = min(len(steps), 5 if spread < 20 else 3 if spread < 200 else 1)
        missing = ~np.isfinite(self._rows)
        spline = make_interp_spline(self._positions, self._bridged(missing), k=degree)
        size = block_frames(self._inputs)
        for at in range(start, stop, size):
            grid = np.arange(at, min(at + size, stop), dtype=np.float64)
            block = spline(grid)
            for column in np.flatnonzero(missing.any(axis=0)):
                block[np.interp(grid, self._positions, missing[:, column]) > 0, column] = np.nan
            yield block

    def _bridged(self, missing: np.ndarray) -> Floats:
        """The rows with straight lines over missing values, which would otherwise spoil the whole spline."""
        rows = np.where(missing, 0.0, self._rows)
        for column in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
            known = ~missing[:, column]
            rows[:, column] = np.interp(self._positions, self._positions[known], rows[known, column])
        return rows
