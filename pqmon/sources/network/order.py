"""Puts the frames of datagrams back in the order of their counter.

A frame's position is its count without the wraps. One that is ahead waits for those before it. One that is
behind is doubled or too late, unless it differs from what was passed on there: then the board restarted.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqmon.sources.base import Loss
from pqmon.sources.framing.counter import CounterCheck, Piece, counted_loss

_WAIT_S = 0.5
_MEMORY_S = 2.0
_HOLE = -1
_RESTART = Loss(None, "the board's counter started again")


class _Run(NamedTuple):
    """Frames that follow on each other."""

    position: int
    counts: NDArray[np.int64]
    frames: NDArray[Any]


class FrameOrder(CounterCheck):
    def __init__(self, sample_rate: float, modulus: int | None) -> None:
        super().__init__(sample_rate, modulus)
        self.has_seams = False
        """Whether datagrams end in mid-frame, so that a frame may be joined from two that do not follow."""
        self._position = 0  # of the next frame to pass on
        self._waiting: list[_Run] = []
        self._digests = np.empty(0, np.int64)  # of the latest frames passed on, by position
        self._last_arrived: int | None = None

    def split(self, frames: NDArray[Any], counts: NDArray[np.int64]) -> list[Piece]:
        if not len(self._digests):
            self._digests = np.full(2 + int(_MEMORY_S * self._sample_rate / frames.shape[1]), _HOLE)
        frames, counts = self._with_held(frames, counts)
        pieces: list[Piece] = []
        for start, stop in pairwise(self._breaks(counts)):
            if self.has_seams:  # the frames on either side of a break are in doubt
                follows = self._last_arrived is None or not self._missing(
                    self._last_arrived, int(counts[start])
                )
                if stop == len(counts) and (follows or stop - start > 1):
                    self._held = frames[-1:], counts[-1:]
                start, stop = start + (not follows), stop - 1
                self._last_arrived = int(counts[stop]) - (self._held is not None)
            else:
                self._last_arrived = int(counts[stop - 1])
            if start < stop:
                pieces += self._place(frames[start:stop], counts[start:stop])
        return pieces

    def may_follow(self, first: int, second: int) -> bool:
        return not self.has_seams or super().may_follow(first, second)

    def wraps_too_soon(self, samples_per_frame: int) -> bool:
        """Such a counter cannot tell a frame that is early from one that is late."""
        return self._modulus is not None and self._modulus * samples_per_frame < _MEMORY_S * self._sample_rate

    def _place(self, frames: NDArray[Any], counts: NDArray[np.int64]) -> list[Piece]:
        ahead = self._ahead(int(counts[0]))
        run = _Run(self._position + ahead, counts, frames)
        if -len(self._digests) <= ahead < 0:
            positions = np.arange(run.position, min(self._position, run.position + len(counts)))
            known = self._digests[positions % len(self._digests)]
            if ((known != _HOLE) & (known != _digest(frames[: len(known)]))).any():
                self._waiting = [run]
                return [self._skip_to(run), *self._release()]
            if len(known) == len(counts):
                return []
            run = _Run(self._position, counts[len(known) :], frames[len(known) :])
        self._drop_strays(run)
        self._waiting.append(run)
        pieces = self._release()
        while sum(each.frames.shape[0] * each.frames.shape[1] for each in self._waiting) > self._patience(
            run
        ):
            early = [each for each in self._waiting if each.position > self._position]
            if 2 * len(early) >= len(self._waiting):
                self._waiting = early
            else:
                self._waiting = [each for each in self._waiting if each.position < self._position]
            pieces += [self._skip_to(min(self._waiting, key=_position)), *self._release()]
        return pieces

    def _drop_strays(self, newest: _Run) -> None:
        """A frame from before a wrap or a restart can look early, and would be spliced into the stream."""
        if any(_differ(each, newest) for each in self._waiting):
            self._waiting = []
        elif newest.position == self._position:
            furthest = newest.position + len(newest.counts) + self._patience(newest) / newest.frames.shape[1]
            self._waiting = [each for each in self._waiting if each.position <= furthest]

    def _ahead(self, count: int) -> int:
        """How far a frame is from the next to be passed on."""
        if self._last is None:
            return 0
        if any(each.counts[0] == count for each in self._waiting):
            self._last_fall = None  # or a doubled restart would pass for the second wrap that shows a modulus
        for word in 2**16, 2**32:  # the datagrams around a first wrap may be out of order too
            if self._modulus is None and count < self._last < word < self._last - count + len(self._digests):
                self._modulus = word
        ahead = self._missing(self._last, count)
        return ahead - self._modulus if self._modulus and ahead > self._modulus // 2 else ahead

    def _patience(self, run: _Run) -> float:
        """How many samples may wait."""
        return 0 if self.wraps_too_soon(run.frames.shape[1]) else _WAIT_S * self._sample_rate

    def _skip_to(self, run: _Run) -> Loss:
        missing, size = run.position - self._position, len(self._digests)
        self._digests[(self._position + np.arange(missing if 0 < missing < size else size)) % size] = _HOLE
        self._position = run.position
        if missing < 0:
            return _RESTART
        return counted_loss(missing * run.frames.shape[1], self._sample_rate, "datagrams were lost, or late")

    def _release(self) -> list[Piece]:
        """Pass on what is next in order. The stream then goes on, so what is behind it was a stray."""
        blocks, size = [], len(self._digests)
        for run in sorted(self._waiting, key=_position):
            if 0 <= (passed := self._position - run.position) < len(run.counts):
                frames = run.frames[passed:]
                self._digests[(self._position + np.arange(len(frames))) % size] = _digest(frames)
                self._position, self._last = self._position + len(frames), int(run.counts[-1])
                blocks.append(frames.reshape(-1, frames.shape[2]))
        if not blocks:
            return []
        self._waiting = [each for each in self._waiting if each.position > self._position]
        return [np.concatenate(blocks)]


def _position(run: _Run) -> int:
    return run.position


def _differ(one: _Run, other: _Run) -> bool:
    """Whether they have different frames for the same position."""
    start = max(one.position, other.position)
    common = min(one.position + len(one.counts), other.position + len(other.counts)) - start
    digests = (_digest(each.frames[start - each.position :][:common]) for each in (one, other))
    return common > 0 and not np.array_equal(next(digests), next(digests))


def _digest(frames: NDArray[Any]) -> NDArray[np.int64]:
    """A number for each frame, never negative, that depends on its bytes and on their order."""
    octets = np.ascontiguousarray(frames).reshape(len(frames), -1).view(np.uint8)
    return octets @ (1 + np.arange(octets.shape[1])) ** 2
