"""Finds lost samples from the counter that a device sends with them."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.sources.base import Loss

Piece = NDArray[Any] | Loss

_LONGEST_BELIEVED_S = 2.0


def counted_loss(samples: int, sample_rate: float, cause: str) -> Loss:
    """A long or backward jump is as likely a restart of the device, so its length is left to the clock."""
    return Loss(samples if 0 < samples <= _LONGEST_BELIEVED_S * sample_rate else None, cause)


class CounterCheck:
    """Passes on frames whose counter rises by one, with a Loss wherever it jumps."""

    def __init__(self, sample_rate: float, modulus: int | None) -> None:
        """Without `modulus`, it is learned when the counter first wraps."""
        self._sample_rate = sample_rate
        self._modulus = self._given_modulus = modulus
        self._last: int | None = None
        self._last_fall: tuple[int, int] | None = None
        self._held: tuple[NDArray[Any], NDArray[np.int64]] | None = None

    def split(self, frames: NDArray[Any], counts: NDArray[np.int64]) -> list[Piece]:
        """`frames` has the shape (len(counts), samples in a frame, inputs), and is not empty."""
        frames, counts = self._with_held(frames, counts)
        pieces: list[Piece] = []
        for start, stop in pairwise(self._breaks(counts)):
            missing = None if self._last is None else self._missing(self._last, int(counts[start]))
            if missing != 0 and stop - start == 1:
                # Alone, it may be a damaged counter. The next frame decides.
                self._held = (frames[start:], counts[start:]) if stop == len(counts) else None
                continue
            if missing:
                cause = "the device's counter jumped"
                pieces.append(counted_loss(missing * frames.shape[1], self._sample_rate, cause))
            pieces.append(frames[start:stop].reshape(-1, frames.shape[2]))
            self._last = int(counts[stop - 1])
        return pieces

    def may_follow(self, first: int, second: int) -> bool:
        """Whether two frames in a row can have these counts. If not, they were found in the wrong place."""
        return bool(self._wrapped(second - first) == 1)

    def _with_held(
        self, frames: NDArray[Any], counts: NDArray[np.int64]
    ) -> tuple[NDArray[Any], NDArray[np.int64]]:
        if self._held:
            frames, counts = np.concatenate([self._held[0], frames]), np.concatenate([self._held[1], counts])
            self._held = None
        if self._modulus and counts.max() > self._modulus:
            self._modulus = self._given_modulus  # what was taken for a wrap was none
        return frames, counts

    def _breaks(self, counts: NDArray[np.int64]) -> list[int]:
        """Where each run of counts that rise by one begins, and where the last one ends."""
        return [0, *(np.flatnonzero(self._wrapped(np.diff(counts)) != 1) + 1), len(counts)]

    def _wrapped(self, step: Any) -> Any:
        return step % self._modulus if self._modulus else step

    def _missing(self, last: int, count: int) -> int:
        span = last - count + 1
        if self._modulus is None and span >= 4 and count in (0, 1, -span // 2):
            # A restart also falls to 0, but not from a round number, nor twice from the same one.
            if span.bit_count() == 1 or str(span).rstrip("0") == "1" or self._last_fall == (last, count):
                self._modulus = span
            self._last_fall = last, count
        return self._wrapped(count - last - 1)
