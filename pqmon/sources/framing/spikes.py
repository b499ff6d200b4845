"""Patches the lone wrong samples that the Arduino Due's converter gives every few hours."""

from collections.abc import Sequence

import numpy as np
import structlog
from numpy.typing import NDArray

Counts = NDArray[np.int16]

_LEAST_SPIKE = 82  # 2 % of the range, as in daqopen-lib
_REACH = 4  # a sample is judged by this many on either side
_SHAPE = np.array([1, -4, 6, -4, 1]) / 6
"""Gives how far a sample is from the cubic through its neighbours; also what one spike makes of that."""
_SHAPE_TOLERANCE = 0.1
_LOG_EVERY_S = 60.0


class SpikePatch:
    """What lasts two samples, shows on another input or comes twice in a frame is the mains' own."""

    def __init__(self, pins: Sequence[str], sample_rate: float) -> None:
        self._pins = pins
        self._quiet_samples = self._since_logged = _LOG_EVERY_S * sample_rate
        self._patched = 0
        self._last: Counts = np.empty((0, len(pins)), np.int16)

    def patch(self, frame: Counts) -> Counts:
        """The last few samples wait for the next frame, or for `flush`."""
        given = len(self._last) // 2
        rows = np.concatenate([self._last, frame])
        wide = rows.astype(np.float32)
        off = wide[2:-2] - (4 * (wide[1:-3] + wide[3:-1]) - wide[:-4] - wide[4:]) / 6
        large = abs(off) >= _LEAST_SPIKE
        for column in np.flatnonzero(large.any(axis=0)).tolist():
            at = int(abs(off[:, column]).argmax())
            near = slice(at - 2, at + 3)
            if not 2 <= at < len(off) - 2 or large[:, column].sum() > large[near, column].sum():
                continue
            size = off[at, column]
            fits = abs(off[near, column] - size * _SHAPE).max() < _SHAPE_TOLERANCE * abs(size)
            if fits and large[near].any(axis=0).sum() == 1:
                rows[at + 2, column] -= round(size)
                self._note(self._pins[column], round(size))
        self._since_logged += len(frame)
        self._last = rows[-2 * _REACH :]
        return rows[given:-_REACH]

    def flush(self) -> Counts:
        waiting, self._last = self._last[_REACH:], self._last[:0]
        return waiting

    def _note(self, pin: str, counts: int) -> None:
        self._patched += 1
        if self._since_logged >= self._quiet_samples:
            self._since_logged = 0
            log = structlog.get_logger()
            log.info("patched a lone spike of the converter", pin=pin, counts=counts, so_far=self._patched)
