"""What the serial and network sources share: from a board's bytes, through a decoder, to blocks."""

import time
from abc import abstractmethod
from collections import deque
from dataclasses import replace
from typing import Protocol

from pqmon.config import Config
from pqmon.config.channel_map import COUNTER, map_channels
from pqmon.config.faults import printable
from pqmon.config.sources import FramingSettings
from pqmon.errors import ConfigError, SourceError
from pqmon.sources.base import READ_TIMEOUT_S, Source
from pqmon.sources.framing.counter import Piece
from pqmon.stream import Input, StreamInfo

BATCH_S = 0.02
BATCH_BYTES = 65_536


class Decoder(Protocol):
    sample_rate: float
    bytes_per_sample: float

    @property
    def inputs(self) -> tuple[Input, ...]:
        """Known once `feed` has given samples."""

    def feed(self, data: bytes) -> list[Piece]:
        """Take any bytes, and give the blocks and losses that they complete."""


class FramedSource(Source):
    """A subclass's `open` connects and sets `_decoder`, and then calls `_await_samples`."""

    live = True
    _decoder: Decoder

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, FramingSettings)
        self._config = config
        self._framing = config.source
        self._ready: deque[Piece] = deque()

    def read(self) -> Piece | None:
        self._receive(READ_TIMEOUT_S)
        return self._ready.popleft() if self._ready else None

    @abstractmethod
    def _next_bytes(self) -> bytes:
        """What comes within about BATCH_S. Raises SourceError."""

    @abstractmethod
    def _why_silent(self, waited_s: float) -> str:
        """The error for a board that sends nothing."""

    def _keys_to_check(self) -> str:
        return "source.framing and the framing's keys"

    def _await_samples(self, patience_s: float) -> StreamInfo:
        self._patience_s = patience_s
        self._unread_since: float | None = None
        self._latest = b""
        self._receive(patience_s)
        if not self._ready:
            raise SourceError(self._why_unreadable() if self._latest else self._why_silent(patience_s))
        levels = self._framing.clip_levels
        inputs = tuple(replace(each, clip_levels=levels or each.clip_levels) for each in self._decoder.inputs)
        stream = StreamInfo(self._decoder.sample_rate, inputs)
        for role, (column, _) in map_channels(self._config, stream).items():
            if inputs[column].name == COUNTER:
                raise ConfigError(
                    f"channels.{role}.input is column {column + 1}, which counts the lines; "
                    "use another column, or set source.counter_column = 0 if it is no counter"
                )
        return stream

    def _receive(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while not self._ready and time.monotonic() < deadline:
            if data := self._next_bytes():
                self._ready.extend(self._decoder.feed(data))
                self._watch(data)

    def _watch(self, data: bytes) -> None:
        """Bytes that stay unreadable mean that the board now sends another layout: start afresh."""
        self._latest = (self._latest + data)[-48:]
        self._unread_since = None if self._ready else self._unread_since or time.monotonic()
        if self._unread_since and time.monotonic() - self._unread_since > self._patience_s:
            raise SourceError(self._why_unreadable())

    def _why_unreadable(self) -> str:
        is_text = self._latest.isascii() and self._latest.translate(None, b"\r\n\t").decode().isprintable()
        excerpt = f'"{printable(self._latest.decode())}"' if is_text else self._latest[-24:].hex(" ")
        return (
            f'{self._framing.origin} sends bytes that do not fit framing = "{self._framing.framing}", '
            f"such as {excerpt}; check {self._keys_to_check()}"
        )
