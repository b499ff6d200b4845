"""The last seconds of scaled samples, which all stages read."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.config.grid import Channel
from pqmon.dsp.cycles import mean_products
from pqmon.dsp.jit import Floats, Indices, Samples
from pqmon.dsp.resample import Resampler
from pqmon.dsp.scaling import scale_into
from pqmon.stream import StreamInfo

KEPT_S = 5.0
_LARGEST = 1e12  # no voltage or current; and sums of its squares still fit a float32


class SampleBuffer:
    """`buffer[:, n]` is the sample at position `origin + n`, for positions up to `stop`."""

    def __init__(self, stream: StreamInfo, channels: list[tuple[int, Channel]], derived: int | None) -> None:
        """`derived` is the one of the first three rows that is minus the sum of the other two, if any."""
        self.derived = derived
        self.columns = np.array([column for column, _ in channels])
        self._calibration = np.array([(channel.offset, channel.scale) for _, channel in channels])
        self._bounds = np.array([_bounds(stream, *each) for each in channels], np.float32)
        self._kept = math.ceil(KEPT_S * stream.sample_rate)
        self.buffer: Samples = np.zeros((len(channels), 2 * self._kept), np.float32)
        self.reset(0)

    def reset(self, position: int) -> None:
        self.begin = position
        """Where the unbroken stream began."""
        self.origin = self.stop = position

    @property
    def oldest(self) -> int:
        """The first position that is held however the input was split."""
        return max(self.begin, self.stop - self._kept)

    def make_room(self, frames: int) -> None:
        """Drop old samples, so that as many more can be appended."""
        at = self.stop - self.origin
        if at + frames + 2 > self.buffer.shape[1]:
            for row in self.buffer:  # row by row, numpy needs no temporary copy
                row[: self._kept] = row[at - self._kept : at]
            self.origin = self.stop - self._kept

    def append(self, raw: NDArray[Any]) -> tuple[int, int | None]:
        """Take the frames before the first invalid one. Gives their count, and where clipping began."""
        at, taken, clipped = self.stop - self.origin, len(raw), None
        if not scale_into(raw, self.columns, self._calibration, self._bounds, self.buffer, at):
            invalid = self.invalid(raw).any(axis=1)
            taken = int(invalid.argmax()) if invalid.any() else taken
            self.buffer[:, at + taken : at + len(raw)] = 0
            new = self.buffer[:, at : at + taken]
            at_limit = ((new <= self._bounds[:, :1]) | (new >= self._bounds[:, 1:])).any(axis=0)
            clipped = self.stop + int(at_limit.argmax()) if at_limit.any() else None
        if self.derived is not None:
            lines = self.buffer[:3, at : at + taken]
            lines[self.derived] = -lines[self.derived - 1] - lines[self.derived - 2]
        self.stop += taken
        return taken, clipped

    def scaled(self, raw: NDArray[Any]) -> Floats:
        """Frames as they would be held; shape (frames, channels)."""
        offsets, scales = self._calibration.T
        with np.errstate(over="ignore", invalid="ignore"):
            values: Floats = (raw[:, self.columns] - offsets) * scales
            if self.derived is not None:
                values[:, self.derived] -= values[:, :3].sum(axis=1)
        return values

    def invalid(self, raw: NDArray[Any]) -> NDArray[np.bool_]:
        """Which samples are NaN, infinite or absurdly large; shape (frames, channels)."""
        invalid = ~(abs(self.scaled(raw)) < _LARGEST)
        if self.derived is not None:
            invalid[:, self.derived] = False
        return invalid

    def between(self, start: int, stop: int) -> Samples:
        return self.buffer[:, start - self.origin : stop - self.origin]

    def mean_products(self, start: float, stop: float, pairs: Indices) -> Floats:
        """Means of products of channels over whole cycles, which may end a little past the last sample."""
        shift = self.origin + max(0.0, stop - (self.stop - 1.001))
        means = mean_products(self.buffer, max(0.0, start - shift), stop - shift, pairs)
        if start < shift:  # a recording of just these cycles: the last sample leads round to the first
            ends = self.buffer[:, [0, round(stop - shift)]].astype(float)
            means += (ends @ ends.T / 2 - means) * (shift - start) / (stop - start)
        return means

    def resample(self, resampler: Resampler, positions: Floats, period: float) -> Samples:
        return resampler.at(self.buffer, self.origin, self.stop, positions, period)


def _bounds(stream: StreamInfo, column: int, channel: Channel) -> tuple[float, float]:
    levels = stream.inputs[column].clip_levels or (-math.inf, math.inf)
    low, high = sorted((level - channel.offset) * channel.scale for level in levels)
    slack = 1e-7 * (high - low) if math.isfinite(high - low) else 0.0  # raw values may be float32
    return max(low + slack, -_LARGEST), min(high - slack, _LARGEST)
