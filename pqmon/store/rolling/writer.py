"""Takes raw samples from the analysis thread, and writes them from a thread of its own."""

import math
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.config import Config
from pqmon.config.channel_map import map_channels
from pqmon.config.grid import ROLES, Channel, derived_voltage, unit_of
from pqmon.dsp.cyclewise import Values
from pqmon.records.status import RollingStatus
from pqmon.store.reader import directory_of
from pqmon.store.rolling.piece import Signals
from pqmon.store.rolling.reel import FOLDER, SLEW_S, PackedPiece
from pqmon.store.rolling.shelf import REELS, Shelf
from pqmon.stream import StreamInfo

PIECE_S = 4.0
"""The longest piece, and the longest that a sample waits for its piece to be complete."""
CLOCK_S = 1e-4
"""A piece ends when the clock has been pulled this far from its own count."""
UNSCALED = "FS"
"""The unit of a recording's fractions of full scale."""
_PIECE_VALUES = 1 << 19  # a zoom decodes whole pieces
_MOST_WAITING_BYTES = 32_000_000
_MOST_WAITING = 1000
_LARGEST = 1e12  # as for the analyzer, more is no voltage or current
_SHORTEST_S = 0.1  # of good samples between invalid ones, likewise
_TICK_S = 0.5


@dataclass
class _Gathering:
    """The raw blocks of one piece."""

    signals: Signals
    calibration: Values
    time: float
    rate: float
    joined: bool
    most_frames: int
    blocks: list[NDArray[Any]] = field(default_factory=list)
    frames: int = 0
    size_bytes: int = 0
    begun_at: float = field(default_factory=monotonic)

    def packed(self, joined: bool) -> Iterator[PackedPiece]:
        """One piece, or one for each run of valid samples."""
        raw = np.array(np.concatenate(self.blocks).T, np.float64, order="C")
        offsets, scales = self.calibration.T[:, :, None]
        with np.errstate(over="ignore", invalid="ignore"):
            valid = (np.abs(raw - offsets) < _LARGEST / np.abs(scales)).all(axis=0)
        if self.signals.derived is not None:
            raw[self.signals.derived] = 0
        for start, stop in (
            np.flatnonzero(np.diff(valid, prepend=False, append=False)).reshape(-1, 2).tolist()
        ):
            if not start or stop == self.frames or stop - start >= _SHORTEST_S * self.rate:
                when, follows = self.time + start / self.rate, joined and self.joined and not start
                yield PackedPiece(
                    self.signals, when, self.rate, follows, raw[:, start:stop], self.calibration
                )


class RollingWriter:
    """Call `set_clock` first, and then `add` and `skip` as the analyzer is fed, all from one thread.

    Trouble with the disk only shows in `status`. While `must_yield` is true, nothing is written.
    """

    def __init__(
        self, config: Config, must_yield: Callable[[], bool] = bool, unscaled: Collection[str] = ()
    ) -> None:
        self._config, self._must_yield, self._unscaled = config, must_yield, unscaled
        self._folder = directory_of(config) / FOLDER
        self._shelf = Shelf(self._folder, config.store.waveform_mb * 1e6)
        self._stream: StreamInfo | None = None
        self._anchor, self._frames, self._rate, self._synced = math.inf, 0, 1.0, True
        self._joined = False

        self._changed = threading.Condition()  # guards the next block
        self._gathering: _Gathering | None = None
        self._waiting: deque[_Gathering] = deque()
        self._waiting_bytes = 0
        self._dropped_s = 0.0
        self._error: str | None = None
        self._closing = False

        self._unbroken = False  # whether what was written last reached the end of its blocks
        self._thread = threading.Thread(target=self._work, name="waveform", daemon=True)
        self._thread.start()

    def set_clock(self, time: float, sample_rate: float, synced: bool = True) -> None:
        """The next sample is taken at this Unix time, and the device's true rate is `sample_rate`."""
        if abs(time - self._next_time) > SLEW_S:
            self.skip(0)
            self._stream = None  # so that a reel begins
        self._anchor, self._frames, self._rate, self._synced = time, 0, sample_rate, synced
        with self._changed:
            piece = self._gathering
            if piece and abs(piece.time + piece.frames / piece.rate - time) > CLOCK_S:
                self._seal()

    def add(self, raw: NDArray[Any], stream: StreamInfo, wait: bool = False) -> None:
        """Copy a block of shape (frames, inputs). If too much is waiting it is dropped, unless we `wait`."""
        if stream is not self._stream and stream != self._stream:
            self.skip(0)
            self._describe(stream)
        with self._changed:
            if wait:
                self._changed.wait_for(self._has_room)
            if not self._has_room():
                self._dropped_s += len(raw) / self._rate
                self._error = "the disk or the processor is too slow for the rolling record, which has gaps"
                self.skip(len(raw))
                return
            while len(raw):
                piece = self._gathering or self._begin()
                block = raw[: piece.most_frames - piece.frames].take(self._columns, axis=1)
                raw = raw[len(block) :]
                piece.blocks.append(block)
                piece.frames += len(block)
                piece.size_bytes += block.nbytes
                self._frames += len(block)
                if piece.frames == piece.most_frames:
                    self._seal()

    def skip(self, frames: int | None, duration_s: float = 0.0) -> None:
        """Samples are missing here: this many, or an unknown number in about `duration_s`."""
        self._frames += round(duration_s * self._rate) if frames is None else frames
        self._joined = False
        with self._changed:
            self._seal()

    def status(self) -> RollingStatus:
        """Thread-safe, and never waits for the disk."""
        with self._changed:
            size_mb = round(self._shelf.size_bytes / 1e6, 1)
            return {"size_mb": size_mb, "dropped_s": round(self._dropped_s, 3), "error": self._error}

    def close(self, timeout_s: float | None = None) -> None:
        with self._changed:
            self._seal()
            self._closing = True
            self._changed.notify_all()
        self._thread.join(timeout_s)

    @property
    def _next_time(self) -> float:
        return self._anchor + self._frames / self._rate

    def _describe(self, stream: StreamInfo) -> None:
        config, mapped = self._config, map_channels(self._config, stream)
        derived = derived_voltage(config.grid, mapped)
        names = tuple(name for name in ROLES if name in mapped or name == derived)
        twin = next(iter(mapped.values()))[0], Channel()
        columns, channels = zip(*(mapped.get(name, twin) for name in names), strict=True)
        self._stream, self._columns = stream, np.array(columns)
        self._calibration = np.array([(channel.offset, channel.scale) for channel in channels])
        self._signals = Signals(
            config.site,
            names,
            tuple(UNSCALED if name in self._unscaled else unit_of(name) for name in names),
            stream.sample_rate,
            config.grid.nominal_frequency,
            names.index(derived) if derived else None,
            self._synced,
        )

    def _begin(self) -> _Gathering:
        if self._synced and not self._signals.synced:  # from here on it outranks what a wrong clock dates so
            self._signals = replace(self._signals, synced=True)
        most_values = min(_PIECE_VALUES, self._config.store.waveform_mb * 1e6 / REELS)
        most_frames = round(min(PIECE_S * self._rate, max(most_values / len(self._columns), 1024)))
        joined, self._joined = self._joined, True
        self._gathering = _Gathering(
            self._signals, self._calibration, self._next_time, self._rate, joined, most_frames
        )
        return self._gathering

    def _seal(self) -> None:
        piece, self._gathering = self._gathering, None
        if piece:
            self._waiting.append(piece)
            self._waiting_bytes += piece.size_bytes
            self._changed.notify_all()

    def _has_room(self) -> bool:
        return self._waiting_bytes < _MOST_WAITING_BYTES and len(self._waiting) < _MOST_WAITING

    def _work(self) -> None:
        while True:
            yielding = self._must_yield()
            with self._changed:
                if self._gathering and monotonic() > self._gathering.begun_at + PIECE_S + _TICK_S:
                    self._seal()  # the samples have stopped, or come slowly
                if self._closing and not self._waiting:
                    break
                piece = self._waiting[0] if self._waiting and (self._closing or not yielding) else None
                if piece is None and self._changed.wait(_TICK_S):
                    continue
            self._attempt(piece)
        self._shelf.close()

    def _attempt(self, piece: _Gathering | None) -> None:
        """Write a piece; or with none, only see to it that events have room."""
        error = None
        try:
            if piece:
                self._write(piece)
            else:
                self._shelf.make_room(0)
        except Exception as fault:  # whatever it is, measuring goes on and the heartbeat tells
            reason = getattr(fault, "strerror", None) or fault
            error = f"cannot write the rolling record in {self._folder}: {reason}"
        with self._changed:
            if piece:
                self._waiting_bytes -= self._waiting.popleft().size_bytes
                self._dropped_s += piece.frames / piece.rate if error else 0.0
                self._changed.notify_all()
            if error or (piece and not self._waiting):
                self._error = error

    def _write(self, piece: _Gathering) -> None:
        joined, self._unbroken, end = self._unbroken, False, -math.inf
        for packed in piece.packed(joined):
            self._shelf.append(packed)
            end = packed.piece.end
        self._unbroken = end > piece.time + (piece.frames - 0.5) / piece.rate
