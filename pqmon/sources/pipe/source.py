"""Raw interleaved PCM from standard input, a FIFO or a file."""

import math
import os
import select
import stat
import struct
import time
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from pqmon.config import Config
from pqmon.config.sources import PipeSettings
from pqmon.errors import ConfigError, InputError, SourceError
from pqmon.sources.base import READ_TIMEOUT_S, EndOfStream, Source, Traits
from pqmon.sources.framing.sample_format import RawFormat
from pqmon.sources.pipe import room as pipe_room
from pqmon.stream import Input, StreamInfo

START_TIMEOUT_S = 5.0
_BLOCK_S = (0.01, 0.1)  # shortest and longest
_PIPE_BYTES = 65_536

# A device cannot be further ahead than the time we took to start. A file is, within moments.
_TRIAL_S = 0.5
_FILE_AHEAD_S = 10.0
_FILE_AHEAD_BYTES = 32 * 2**20
_RECORDERS_BUFFER_S = 0.3  # a recorder that overran empties its buffer, and has only a period or two in hand

log = structlog.get_logger()


class PipeSource(Source):
    traits = Traits(
        starter='path = {device}  # a FIFO, or "-" for standard input\n'
        'sample_rate = 48000\nsample_format = "s16le"\ninputs = {inputs}',
        device_key="path",
        example_device="-",
    )

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, PipeSettings)
        self._settings = settings = config.source
        self._name = "standard input" if settings.path == "-" else settings.path
        self._format = RawFormat(settings.sample_format)
        self._frame_bytes = self._format.size * settings.inputs
        self._file: FileIO | None = None
        self.live = settings.live is not False  # `open` knows better

    def open(self) -> StreamInfo:
        if self._file is None or self._was_replaced(self._file):
            self._connect()
        if not self._begun:
            self._begin()
        limits = self._format.limits
        full_scale = tuple(self._in_full_scale(np.array(limits)).tolist()) if limits else None
        each = Input(clip_levels=self._settings.clip_levels or full_scale)
        return StreamInfo(self._settings.sample_rate, (each,) * self._settings.inputs)

    def read(self) -> NDArray[Any] | None:
        shortest, longest = map(self._bytes_in, _BLOCK_S)
        self._fill(shortest, READ_TIMEOUT_S)
        size = min(len(self._pending) // self._frame_bytes * self._frame_bytes, longest)
        if size == 0 and self._ended:
            self._end()
        if size == 0:
            return None
        raw = np.frombuffer(self._pending[:size], np.uint8).reshape(-1, self._frame_bytes)
        del self._pending[:size]
        return self._in_full_scale(self._format.decode(raw))

    def close(self) -> None:
        """A pipe stays open until its writer leaves: closing it would kill the writer with SIGPIPE."""
        if self._file and (self._ended or self._file.seekable()):
            self._file.close()
            self._file = None

    def _connect(self) -> None:
        path = self._settings.path
        try:
            # Without O_NONBLOCK, opening a FIFO would wait for its writer.
            descriptor = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise SourceError(
                f"{self._name} cannot be opened: {error.strerror}; a FIFO is made with mkfifo"
            ) from None
        mode, is_terminal = os.fstat(descriptor).st_mode, os.isatty(descriptor)
        if is_terminal or stat.S_ISDIR(mode):
            os.close(descriptor)
            raise ConfigError(
                f"source.path is {self._name}, which is a {'terminal' if is_terminal else 'directory'}; "
                "pipe samples into pqmon, or name a FIFO"
            )
        self._file = FileIO(descriptor)
        # /dev/stdin and the shell's <(...) are pipes too, but no new writer can find them.
        self._is_fifo = path != "-" and stat.S_ISFIFO(mode) and Path(path).resolve().exists()
        self._pending = bytearray()
        self._begun = self._ended = False

    def _was_replaced(self, file: FileIO) -> bool:
        with suppress(OSError):
            return self._is_fifo and not os.path.samestat(os.fstat(file.fileno()), Path(self._name).stat())
        return False

    def _begin(self) -> None:
        """Wait for the writer, and find out whether a device sets its pace."""
        assert self._file
        self._fill(1, START_TIMEOUT_S)
        if not self._pending and not self._ended:
            raise SourceError(f"nothing comes from {self._name}; start the program that writes to it")
        room = pipe_room.capacity(self._file.fileno())
        was_full = pipe_room.is_full(self._file.fileno(), taken=len(self._pending))
        ahead = min(self._bytes_in(_FILE_AHEAD_S) + room, _FILE_AHEAD_BYTES)
        self._fill(ahead, _TRIAL_S / 2)
        first_burst = len(self._pending)
        self._fill(ahead, _TRIAL_S / 2)
        if self._settings.live is None:
            self.live = not (self._ended or self._file.seekable() or len(self._pending) >= ahead)
        still_writing = len(self._pending) > first_burst and not self._ended
        self._skip_wav_header()
        # More than a recorder could have had in hand: this writer waits, and drops nothing.
        made_up = len(self._pending) > room + self._bytes_in(_TRIAL_S + _RECORDERS_BUFFER_S)
        if self.live and was_full and still_writing and not made_up:
            # A recorder that was held up has dropped samples somewhere in these, so their times are unknown.
            frames = len(self._pending) // self._frame_bytes
            del self._pending[: frames * self._frame_bytes]
            log.warning("the pipe filled up while pqmon started; measuring begins after that", skipped=frames)
        self._begun = True

    def _skip_wav_header(self) -> None:
        """`arecord` and `sox` write one unless told not to, and it would shift the inputs."""
        head = bytes(self._pending[:4096])
        fields_at, data_at = head.find(b"fmt ") + 8, head.find(b"data") + 8
        if head[:4] != b"RIFF" or head[8:12] != b"WAVE" or not 12 < fields_at <= data_at - 24:
            return
        inputs, rate, bits = struct.unpack_from("<2xHI6xH", head, fields_at)
        settings = self._settings
        if (inputs, bits) != (settings.inputs, self._format.bits) or abs(
            rate / settings.sample_rate - 1
        ) > 0.01:
            raise InputError(
                f"{self._name} is a WAV stream of {inputs} inputs, {rate} samples a second and {bits} bits; "
                "set source.inputs, source.sample_rate and source.sample_format to match"
            )
        del self._pending[:data_at]

    def _fill(self, size: int, timeout_s: float) -> None:
        assert self._file
        deadline = time.monotonic() + timeout_s
        while len(self._pending) < size and not self._ended and (left_s := deadline - time.monotonic()) > 0:
            if select.select([self._file], [], [], left_s)[0]:
                try:
                    data = self._file.read(_PIPE_BYTES)
                except OSError as error:
                    self._ended = True
                    raise SourceError(f"{self._name} cannot be read: {error.strerror}") from None
                self._pending += data or b""
                self._ended = data == b""

    def _end(self) -> None:
        if self._is_fifo and self._settings.live is not False:
            self.live = True  # however fast the last writer was, the next is waited for like a device
            raise SourceError(f"the program that wrote to {self._name} has closed it")
        raise EndOfStream

    def _bytes_in(self, duration_s: float) -> int:
        return math.ceil(duration_s * self._settings.sample_rate) * self._frame_bytes

    def _in_full_scale(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Whole numbers become -1 to 1, as from a sound card or a WAV file."""
        if self._format.limits is None:
            return samples
        half = 2.0 ** (self._format.bits - 1)
        return (samples - (self._format.limits[0] + half)) / half
