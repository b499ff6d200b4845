"""Notices a converter that is read more often than it converts, and so gives each result several times.

Such a staircase would be measured as sags and distortion. A quiet input repeats too, and so does the top
of a wave, so only repeats next to a large step count.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MEMORY_S = 1.0
_LEAST_STEP = 32  # in counts, well above a converter's noise
_LEAST_STEP_OF_RANGE = 1 / 256
_HELD_SHARE = 0.6
_DOUBLED_SHARE = 0.03
_LEAST_REPEATS = 8  # within the memory


class RepeatCheck:
    def __init__(self, limits: list[tuple[int, int]], sample_rate: float) -> None:
        """`limits` has each input's lowest and highest count."""
        self._low, self._high = np.array(limits, np.float64).T
        self._large = np.maximum(_LEAST_STEP, _LEAST_STEP_OF_RANGE * (self._high - self._low))
        self._memory = _MEMORY_S * sample_rate
        self._last = np.empty((0, len(limits)))
        self._tally = np.zeros(4)

    def finds_repeats(self, counts: NDArray[Any]) -> bool:
        """Take the next scans, of shape (scans, inputs), and judge the last second."""
        scans = np.concatenate([self._last, counts])
        self._last = scans[-3:]
        steps = np.diff(scans, axis=0)
        slopes = np.sign(steps) * (abs(steps) >= self._large)
        unclipped = (self._low < scans[1:-2]) & (scans[1:-2] < self._high)
        into, out_of = slopes[:-2] * unclipped, slopes[2:]
        stepped, repeated = into.any(axis=1), ~steps[1:-1].any(axis=1)
        # A much slower converter repeats after every step. A slightly slower one doubles a scan now and then.
        found = stepped, stepped & repeated, repeated & (into * out_of > 0).any(axis=1)
        self._tally *= math.exp(-len(counts) / self._memory)
        self._tally += [len(counts), *(int(each.sum()) for each in found)]
        seen, large, held, doubled = self._tally
        least = max(2, _LEAST_REPEATS * seen / self._memory)
        return bool(held > max(least, _HELD_SHARE * large) or doubled > max(least, _DOUBLED_SHARE * large))
