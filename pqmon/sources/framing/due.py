"""Serial framing `daqopen`: an Arduino Due with DaqOpen's due-daq firmware."""

import math
import re

import numpy as np

from pqmon.config.sources import SerialSettings
from pqmon.errors import ConfigError
from pqmon.sources.base import Loss
from pqmon.sources.framing.binary import FrameDecoder
from pqmon.sources.framing.counter import Piece
from pqmon.sources.framing.spikes import SpikePatch
from pqmon.stream import MAX_SAMPLE_RATE, Input

STOP = b"STOP\n"

_CONVERTER_CHANNEL = {f"A{7 - n}": n for n in range(8)} | {f"A{8 + n}": 10 + n for n in range(4)}
_CONVERSIONS_HZ = 84e6 / 42
_TOP_COUNT = 4095
_HEADER_BYTES = 6  # FF FF and a 32-bit counter
_FRAME_VALUES = (1000, 20_000)  # the firmware's limits, all inputs together
_FRAME_S = 0.05
_SLOWEST_FRAME_S = _FRAME_VALUES[1] * 256 / _CONVERSIONS_HZ
_LAST_STALE_FRAME = 10
"""START zeroes the counter, which upsets the firmware's two buffers. daqopen-lib drops as many."""


class DueDecoder:
    bytes_per_sample = 0.0  # the native USB port has no baud rate

    def __init__(self, settings: SerialSettings) -> None:
        self._settings = settings
        self._pins = sorted(settings.pins, key=_CONVERTER_CHANNEL.__getitem__)
        fastest = _CONVERSIONS_HZ / len(self._pins)
        # The next rate up that the board has; 55,556 is taken to mean 55,555.6.
        self._prescaler = math.floor(1.0001 * fastest / settings.sample_rate - 1)
        self.sample_rate = fastest / max(self._prescaler + 1, 1)
        if not 1 <= self._prescaler <= 255:
            raise ConfigError(
                f"source.sample_rate is {settings.sample_rate:g}; with {len(self._pins)} pins use a value "
                f"between {math.ceil(fastest / 256)} and {math.floor(min(fastest / 2, MAX_SAMPLE_RATE))}"
            )
        self._zero = 2048 if settings.differential else 0
        levels = (-self._zero, _TOP_COUNT - self._zero)
        self.inputs = tuple(Input(pin, clip_levels=levels) for pin in self._pins)
        self._frames: FrameDecoder | None = None
        self._first_bytes = b""
        self._spikes = SpikePatch(self._pins, self.sample_rate)
        count = len(self._pins)
        fewest, most = math.ceil(_FRAME_VALUES[0] / count), _FRAME_VALUES[1] // count
        self._frame_samples = min(max(round(_FRAME_S * self.sample_rate), fewest), most)
        # The firmware takes one command a frame, and the first two at the pace that it was left at.
        frames = self.start_commands().count(b"\n") + _LAST_STALE_FRAME
        self.set_up_s = 2 * _SLOWEST_FRAME_S + frames * self._frame_samples / self.sample_rate

    def start_commands(self) -> bytes:
        settings = self._settings
        return (
            # First, or at a low rate each command before it would take seconds.
            f"SETDMABUFFERSIZE {self._frame_samples * len(self._pins)}\n"
            f"SETPRESCAL {self._prescaler}\n"
            f"SETCHANNEL {sum(1 << _CONVERTER_CHANNEL[pin] for pin in self._pins)}\n"
            f"SETMODE {settings.differential:d}\n"
            f"SETOFFSET {settings.offset_enabled:d}\n"
            f"SETGAIN {round(math.log2(settings.gain)) + 1}\n"
            "START\n"
        ).encode()

    def feed(self, data: bytes) -> list[Piece]:
        if self._frames is None:
            data = self._first_bytes + data
            self._first_bytes = data[-4 * _FRAME_VALUES[1] - 2 * _HEADER_BYTES :]
            data = self._learn_frames(data)
        pieces = self._frames.feed(data) if self._frames else []
        return [
            each for piece in pieces for each in self._cleaned(piece) if isinstance(each, Loss) or len(each)
        ]

    def _learn_frames(self, data: bytes) -> bytes:
        """Frames carry no length, and old firmware ignores the one we ask for: measure it.

        Gives the bytes from the first good frame on.
        """
        starts: dict[int, int] = {}
        for match in re.finditer(rb"(?s)(?=\xff\xff(....))", data):
            count = int.from_bytes(match[1], "little")
            if count <= _LAST_STALE_FRAME:
                continue
            starts[count] = match.start()
            size = match.start() - starts.get(count - 1, match.start())
            samples, rest = divmod(size - _HEADER_BYTES, 2 * len(self._pins))
            if rest == 0 and _FRAME_VALUES[0] // 2 <= samples * len(self._pins) <= _FRAME_VALUES[1]:
                layout = {
                    "sync": "ffff",
                    "counter_format": "u32le",
                    "sample_format": "u16le",
                    "inputs": len(self._pins),
                    "samples_per_frame": samples,
                    "sample_rate": self.sample_rate,
                }
                self._frames = FrameDecoder(self._settings.model_copy(update=layout))
                self._frame_samples = samples
                return data[starts[count - 1] :]
        return b""

    def _cleaned(self, piece: Piece) -> list[Piece]:
        if isinstance(piece, Loss):
            return [self._spikes.flush(), piece]
        if piece.max() > _TOP_COUNT:
            return self._cleaned(Loss(len(piece), f"damaged frames from {self._settings.origin}"))
        frames = (piece.astype(np.int16) - self._zero).reshape(-1, self._frame_samples, len(self._pins))
        return [self._spikes.patch(frame) for frame in frames]
