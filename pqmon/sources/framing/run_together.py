"""Finds decimal lines that ran together: a lost line end joins two numbers into one that looks sound."""

import math

import numpy as np
from numpy.typing import NDArray

_LEAP = 5.0  # no converter has this much room above the mains' peak


class RangeCheck:
    def __init__(
        self, first: NDArray[np.float64], clip_levels: tuple[float, float] | None, *, may_be_joined: bool
    ) -> None:
        """`first` has a row of values for each of the first lines."""
        self._levels = clip_levels if may_be_joined else None
        usual = float(np.quantile(abs(first).max(axis=1, initial=0), 0.9, method="lower"))
        self._highest = usual if may_be_joined and not clip_levels else math.inf
        self._leapt = False

    def check(self, rows: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which rows are sound. A leap that the next row keeps up is the signal's own."""
        if self._levels:
            low, high = self._levels
            slack = (high - low) / 2  # the levels may be set a little inside the converter's range
            return np.all((rows >= low - slack) & (rows <= high + slack), axis=1)
        peaks = abs(rows).max(axis=1, initial=0)
        sound = np.ones(len(rows), np.bool_)
        if peaks.max() <= _LEAP * self._highest:
            self._highest, self._leapt = max(self._highest, float(peaks.max())), False
            return sound
        for at, peak in enumerate(peaks.tolist()):
            self._leapt = peak > _LEAP * self._highest > 0 and not self._leapt
            if self._leapt:
                sound[at] = False
            else:
                self._highest = max(self._highest, peak)
        return sound
