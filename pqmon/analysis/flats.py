"""Finds where a recorder gave no data but did not say so: a muted start, and flat spots.

A dead supply, a clipped or coarsely quantised wave and a modified sine also repeat samples, so suspect
frames are held back until the wave around them tells which it is. Zero volts is never held back for
that, except at the start.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqmon.analysis.invalid import LONGEST_UNREPORTED_S
from pqmon.analysis.stage import NO_VOLTAGE, Context
from pqmon.dsp.jit import Floats
from pqmon.dsp.repeats import find_repeats

Frames = NDArray[Any]

_LONGEST_MUTE_S = 0.1  # more zeros than this are an interruption
_SHORTEST_CYCLES = 0.05  # of a flat spot
# As shares of the last cycle's peak:
_DEAD = 0.03
_ON_THE_WAVE = 0.1
_MOVED_MOSTLY, _MOVED_ONCE = 0.04, 0.12


class NoData(NamedTuple):
    frames: int
    cause: str


class Flats:
    """Give each piece that it yields to the history before asking for the next: it looks back at them."""

    def __init__(self, context: Context, is_unbroken: Callable[[], bool]) -> None:
        """`is_unbroken` tells whether the history ends with the last frame that was passed on."""
        self._context, self._history, self._is_unbroken = context, context.history, is_unbroken
        self._phases = len(context.phases)
        self._peak_v = math.sqrt(2) * context.config.grid.nominal_voltage
        self._period = context.cycles.nominal_period
        self._shortest = max(2, round(_SHORTEST_CYCLES * self._period))
        self._last = np.empty(len(context.channels))
        self.reset()

    def reset(self) -> None:
        """A recorder starts with the next frame."""
        self._opening: list[Frames] | None = [] if self._phases else None
        self._last[:] = math.nan
        self._repeating = False
        self._held: Frames | None = None
        """The frame of a suspect run, and below how often it has come and how much of that was reported."""
        self._count = self._reported = 0

    @property
    def frames(self) -> int:
        """How many are held back."""
        return self._count - self._reported + sum(map(len, self._opening or ()))

    def feed(self, raw: Frames) -> Iterator[Frames | NoData]:
        if not self._phases:
            yield raw
            return
        if self._opening is not None and len(raw):
            frames = np.concatenate([*self._opening, raw[:, : 1 + self._history.columns.max()]])
            muted = self._muted(frames, last=False)
            if muted is None:
                self._opening = [frames]
                return
            self._opening, raw = None, frames[muted:]
            if muted:
                yield NoData(muted, "the input began with exact zeros")
        while len(raw):
            start, stop = find_repeats(
                raw, self._history.columns, self._last, self._shortest, self._repeating
            )
            if start:
                yield raw[:start]
            if start < stop and not self._repeating and self._may_be_flat():
                self._held = raw[start : start + 1].copy()
            self._repeating = start < stop == len(raw)
            if self._held is not None:
                yield from self._hold(stop - start)
                if stop < len(raw):
                    yield from self._decide(raw[stop : stop + 1])
            elif start < stop:
                yield raw[start:stop]
            raw = raw[stop:]

    def release(self) -> Iterator[Frames | NoData]:
        """No frames follow these."""
        if self._opening:
            frames, self._opening = self._opening[0], None
            if muted := self._muted(frames, last=True):
                yield NoData(muted, "the input began with exact zeros")
            yield from self.feed(frames[muted:])
        yield from self._decide(None)
        self.reset()

    def _muted(self, frames: Frames, *, last: bool) -> int | None:
        """How many of the first frames are a recorder's silence, or None while that cannot be told."""
        most, cycle = round(_LONGEST_MUTE_S * self._context.sample_rate), math.ceil(1.2 * self._period)
        live = np.flatnonzero(frames[: most + cycle, self._history.columns].any(axis=1))
        count = int(live[0]) if len(live) else len(frames)
        if not 0 < count <= most or (last and not len(live)):
            return 0
        if len(frames) < count + cycle and not last:
            return None
        if 2 * (np.diff(live[live < count + cycle]).max(initial=1) - 1) >= count:
            return 0  # the wave itself rests at zero
        step_v = np.ptp(self._volts(frames[count - 1 : count + 1]), axis=1).max()
        jumps = step_v > self._peak_v * (_ON_THE_WAVE / 2 + 4 * math.pi / self._period)
        return count if jumps or count > 1 + self._period / 100 else 0

    def _may_be_flat(self) -> bool:
        """Whether the history's last frame is a live wave's, which came there as it did a cycle before."""
        history, approach = self._history, np.arange(-self._shortest, 0)
        if not self._is_unbroken() or history.stop - history.begin < self._cycle + self._shortest + 2:
            return False
        cycle = history.between(history.stop - math.ceil(self._cycle), history.stop)[: self._phases]
        held, middle = cycle[:, -1:], cycle.mean(axis=1, keepdims=True)
        self._swing_v = float(abs(cycle - middle).max())
        return bool(
            self._swing_v > NO_VOLTAGE * self._peak_v
            and min(abs(held).max(), abs(held - middle).max()) > _DEAD * self._swing_v
            and abs(cycle[:, approach] - self._expected(approach)).max() < _ON_THE_WAVE * self._swing_v
        )

    def _hold(self, count: int) -> Iterator[NoData]:
        self._count += count
        most = round(LONGEST_UNREPORTED_S * self._context.sample_rate)
        while self._count - self._reported > most:
            self._reported += most
            yield NoData(most, "every channel held one value")

    def _decide(self, after: Frames | None) -> Iterator[Frames | NoData]:
        """The suspect run is over, and `after` is the frame that ended it."""
        if self._held is None:
            return
        held, count, unreported = self._held, self._count, self._count - self._reported
        self._held, self._count, self._reported = None, 0, 0
        if count >= self._cycle - 2 or (count >= self._shortest and self._went_on(held, count, after)):
            yield NoData(unreported, "every channel held one value")
        else:
            yield np.repeat(held, count, axis=0)

    def _went_on(self, held: Frames, count: int, after: Frames | None) -> bool:
        """Whether the last cycle moved during these frames. The wave must also come back in step."""
        expected = self._expected(np.arange(count + 1))
        moved = abs(expected[:, :-1] - self._volts(held)).max(axis=0) / self._swing_v
        if np.median(moved) < _MOVED_MOSTLY or moved.max() < _MOVED_ONCE:
            return False
        return (
            after is None
            or (self._phases == 3 and count > self._cycle / 5)  # longer than a six-step inverter's steps
            or bool(abs(expected[:, -1:] - self._volts(after)).max() < _ON_THE_WAVE * self._swing_v)
        )

    @property
    def _cycle(self) -> float:
        return float(self._context.cycles.periods[0])

    def _expected(self, offsets: NDArray[np.int64]) -> Floats:
        """The voltages one cycle before the frames at these offsets from the history's end."""
        length = math.ceil(self._cycle) + self._shortest + 1
        past = self._history.between(self._history.stop - length, self._history.stop)[: self._phases]
        return np.array([np.interp(offsets - self._cycle, np.arange(-length, 0), each) for each in past])

    def _volts(self, frames: Frames) -> Floats:
        return self._history.scaled(frames).T[: self._phases]
