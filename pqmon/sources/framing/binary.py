"""Framing `binary`: sync bytes, an optional counter, interleaved samples, an optional CRC."""

import numpy as np
from numpy.typing import NDArray

from pqmon.config.sources import MAX_FRAME_BYTES, FramingSettings
from pqmon.errors import ConfigError
from pqmon.sources.base import Loss
from pqmon.sources.framing.counter import CounterCheck, Piece
from pqmon.sources.framing.crc import CRCS, Crc
from pqmon.sources.framing.sample_format import RawFormat
from pqmon.stream import Input

Bytes = NDArray[np.uint8]


def _leading(good: NDArray[np.bool_]) -> int:
    return len(good) if good.all() else int(good.argmin())


class FrameDecoder:
    def __init__(self, settings: FramingSettings, counter: CounterCheck | None = None) -> None:
        assert settings.inputs
        self._settings = settings
        self._sync = bytes.fromhex(settings.sync)
        self._sample = RawFormat(settings.sample_format)
        self._count = RawFormat(settings.counter_format) if settings.counter_format else None
        self._samples_at = len(self._sync) + (self._count.size if self._count else 0)
        self._crc_at = self._samples_at + settings.samples_per_frame * settings.inputs * self._sample.size
        self._size = self._crc_at + (CRCS[settings.crc][0] if settings.crc else 0)
        if self._size > MAX_FRAME_BYTES:
            raise ConfigError(
                f"source.samples_per_frame is {settings.samples_per_frame}, which makes a frame of "
                f"{self._size} bytes; use frames of at most {MAX_FRAME_BYTES}"
            )
        self._covered_at = 0 if settings.crc_covers_sync else len(self._sync)
        self._crc = Crc(settings.crc, self._crc_at - self._covered_at) if settings.crc else None
        self.sample_rate = settings.sample_rate
        self.inputs = (Input(clip_levels=self._sample.limits),) * settings.inputs
        self.bytes_per_sample = self._size / settings.samples_per_frame
        self._counter = counter or CounterCheck(settings.sample_rate, settings.modulus)
        self._tail = b""
        self._locked = False

    def feed(self, data: bytes) -> list[Piece]:
        data = self._tail + data
        pieces: list[Piece] = []
        at = 0
        while True:
            if not self._locked:
                at = self._hunt(data, at)
            if not self._locked:
                break
            frames, damaged = self._good_frames(data, at)
            if len(frames):
                pieces += self._decode(frames)
            at += frames.size
            if not damaged:
                break
            if self._count is None:  # a counter tells better what is missing
                pieces.append(Loss(None, f"damaged frames from {self._settings.origin}"))
            self._locked, at = False, at + 1
        self._tail = data[at:]
        return pieces

    def holds_whole_frames(self, data: bytes) -> bool:
        return data.startswith(self._sync) and len(data) % self._size == 0

    def _hunt(self, data: bytes, at: int) -> int:
        """Lock on the next frame, or give the place to go on from. Samples can look like sync bytes."""
        while (found := data.find(self._sync, at)) >= 0:
            if found + 2 * self._size + len(self._sync) > len(data):
                return found
            at = found + 1
            if self._starts_two_frames(data, found):
                if self._crcs_hold(np.frombuffer(data, np.uint8, self._size, found)[None])[0]:
                    self._locked = True
                    return found
                at += self._size  # or a run of sync bytes would cost a whole CRC for each byte
        return max(at, len(data) - len(self._sync) + 1)

    def _starts_two_frames(self, data: bytes, at: int) -> bool:
        if not all(data.startswith(self._sync, at + n * self._size) for n in (1, 2)):
            return False
        if self._count is None:
            return True
        first, second = self._counts(np.frombuffer(data, np.uint8, 2 * self._size, at).reshape(2, -1))
        return self._counter.may_follow(first, second)

    def _good_frames(self, data: bytes, at: int) -> tuple[Bytes, bool]:
        """The good frames in a row from `at`, one a row, and whether a bad one follows them."""
        size, sync = self._size, np.frombuffer(self._sync, np.uint8)
        raw = np.frombuffer(data, np.uint8, offset=at)
        if self._crc:
            whole = len(raw) // size
            frames = raw[: whole * size].reshape(whole, size)
            good = _leading((frames[:, : len(sync)] == sync).all(axis=1))
            good = _leading(self._crcs_hold(frames[:good]))
        else:  # only the next frame's sync bytes show that none of this frame's bytes went missing
            whole = (len(raw) - len(sync)) // size
            shifted = raw[len(sync) : len(sync) + whole * size].reshape(whole, size)
            good = _leading((shifted[:, -len(sync) :] == sync).all(axis=1))
        return raw[: good * size].reshape(good, size), good < whole

    def _crcs_hold(self, frames: Bytes) -> NDArray[np.bool_]:
        if self._crc is None:
            return np.ones(len(frames), np.bool_)
        sent = frames[:, self._crc_at :]
        order = "<" if self._settings.crc_order == "little" else ">"
        found = self._crc.of(frames[:, self._covered_at : self._crc_at])
        return found == np.ascontiguousarray(sent).view(f"{order}u{sent.shape[1]}")[:, 0]

    def _counts(self, frames: Bytes) -> NDArray[np.int64]:
        assert self._count
        return self._count.decode(frames[:, len(self._sync) : self._samples_at])[:, 0].astype(np.int64)

    def _decode(self, frames: Bytes) -> list[Piece]:
        samples = self._sample.decode(frames[:, self._samples_at : self._crc_at])
        if self._count is None:
            return [samples.reshape(-1, len(self.inputs))]
        return self._counter.split(samples.reshape(len(frames), -1, len(self.inputs)), self._counts(frames))
