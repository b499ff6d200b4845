"""A converter on a serial port. The three framings are in `framing`."""

import errno
import fcntl
import os
import termios
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import serial
import structlog

from pqmon.config import Config
from pqmon.config.channel_map import COUNTER, map_channels
from pqmon.config.faults import printable
from pqmon.config.sources import SerialSettings
from pqmon.errors import ConfigError, SourceError
from pqmon.sources.base import DENIED_BY_UNIT, READ_TIMEOUT_S, Source, Traits
from pqmon.sources.framing import due
from pqmon.sources.framing.binary import FrameDecoder
from pqmon.sources.framing.counter import Piece
from pqmon.sources.framing.text import LineDecoder
from pqmon.stream import Input, StreamInfo

START_TIMEOUT_S = 5.0
"""Opening the port resets many boards, whose boot loader then takes 2 s."""
_BATCH_S = 0.02
_BATCH_BYTES = 65_536
_UART_BITS_PER_BYTE = 10
_PORT_ERRORS = (OSError, termios.error)  # SerialException is an OSError


class _Decoder(Protocol):
    sample_rate: float
    bytes_per_sample: float

    @property
    def inputs(self) -> tuple[Input, ...]:
        """Known once `feed` has given samples."""

    def feed(self, data: bytes) -> list[Piece]:
        """Take any bytes, and give the blocks and losses that they complete."""


def _decoder_for(settings: SerialSettings) -> _Decoder:
    if settings.framing == "text":
        return LineDecoder(settings)
    return FrameDecoder(settings) if settings.framing == "binary" else due.DueDecoder(settings)


def _baudrate_warning(config: Config, bytes_per_sample: float | None = None) -> str | None:
    """Say so if a UART could not carry the samples. Raises ConfigError for a frame that cannot be."""
    settings = config.source
    assert isinstance(settings, SerialSettings)
    if bytes_per_sample is None:
        bytes_per_sample = _decoder_for(settings).bytes_per_sample
        if settings.framing == "text":  # unseen, so take three digits and a separator for each column
            bytes_per_sample = 4 * (settings.inputs or len(config.channels) or 1)
    needed = _UART_BITS_PER_BYTE * bytes_per_sample * settings.sample_rate
    if needed <= settings.baudrate:
        return None
    return (
        f"source.baudrate is {settings.baudrate}, too low for a UART: {settings.sample_rate:g} samples a "
        f"second need about {needed:.0f} baud. Raise it on both sides, or lower the sample rate. "
        "A board with native USB ignores the baud rate"
    )


class SerialSource(Source):
    traits = Traits(
        starter="port = {device}  # prefer the /dev/serial/by-id/ name in `pqmon devices`\n"
        "baudrate = 921600\n"
        "sample_rate = 4000  # what the board really sends, for each input\n"
        'framing = "text"  # a line of numbers for each sample; or binary, daqopen',
        device_key="port",
        example_device="/dev/ttyACM0",
        numbered_inputs=False,  # a line may begin with a counter
    )
    live = True

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, SerialSettings)
        self._config = config
        self._settings = config.source
        self._port: serial.Serial | None = None
        self._ready: deque[Piece] = deque()

    def warnings(self) -> list[str]:
        return list(filter(None, [_baudrate_warning(self._config)]))

    def open(self) -> StreamInfo:
        self._decoder = decoder = _decoder_for(self._settings)
        self._port = _open_port(self._settings)
        try:
            _keep_others_out(self._port)
            self._start(self._port)
            self._refuse_counter_as_channel()
        except BaseException:
            self.close()
            raise
        if warning := _baudrate_warning(self._config, decoder.bytes_per_sample):
            structlog.get_logger().warning(warning)
        levels = self._settings.clip_levels
        inputs = (replace(each, clip_levels=levels or each.clip_levels) for each in decoder.inputs)
        return StreamInfo(decoder.sample_rate, tuple(inputs))

    def read(self) -> Piece | None:
        self._receive(READ_TIMEOUT_S)
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        port, self._port = self._port, None
        self._ready.clear()
        if port:
            with suppress(*_PORT_ERRORS):
                if self._settings.framing == "daqopen":
                    port.write(due.STOP)
            with suppress(*_PORT_ERRORS):
                port.close()

    def _start(self, port: serial.Serial) -> None:
        if isinstance(self._decoder, due.DueDecoder):
            try:
                port.write(due.STOP)  # it may still be sending, with other settings
                time.sleep(0.1)
                port.reset_input_buffer()
                port.write(self._decoder.start_commands())
            except _PORT_ERRORS as error:
                raise SourceError(f"{port.port} does not take commands: {error}") from None
        self._unread_since: float | None = None
        self._latest = b""
        self._receive(START_TIMEOUT_S)
        if not self._ready:
            raise SourceError(self._why_no_samples())

    def _refuse_counter_as_channel(self) -> None:
        inputs = self._decoder.inputs
        stream = StreamInfo(self._decoder.sample_rate, inputs)
        for role, (column, _) in map_channels(self._config, stream).items():
            if inputs[column].name == COUNTER:
                raise ConfigError(
                    f"channels.{role}.input is column {column + 1}, which counts the lines; "
                    "use another column, or set source.counter_column = 0 if it is no counter"
                )

    def _receive(self, timeout_s: float) -> None:
        assert self._port
        deadline = time.monotonic() + timeout_s
        while not self._ready and time.monotonic() < deadline:
            try:
                data = self._port.read(_BATCH_BYTES)
            except _PORT_ERRORS:
                raise SourceError(
                    f"{self._settings.port} stopped answering: it was unplugged or reset, "
                    "or another program reads it too"
                ) from None
            if data:
                self._ready.extend(self._decoder.feed(data))
                self._watch(data)

    def _watch(self, data: bytes) -> None:
        """Bytes that stay unreadable mean that the board now sends another layout: start afresh."""
        self._latest = (self._latest + data)[-48:]
        self._unread_since = None if self._ready else self._unread_since or time.monotonic()
        if self._unread_since and time.monotonic() - self._unread_since > START_TIMEOUT_S:
            raise SourceError(self._why_no_samples())

    def _why_no_samples(self) -> str:
        settings = self._settings
        if not self._latest:
            return f"{settings.port} sent nothing for {START_TIMEOUT_S:g} s; check the board and its program"
        is_text = self._latest.isascii() and self._latest.translate(None, b"\r\n\t").decode().isprintable()
        excerpt = f'"{printable(self._latest.decode())}"' if is_text else self._latest[-24:].hex(" ")
        return (
            f'{settings.port} sends bytes that do not fit framing = "{settings.framing}", such as {excerpt}; '
            f"check source.baudrate ({settings.baudrate}), source.framing and the framing's keys"
        )


def _keep_others_out(port: serial.Serial) -> None:
    """pyserial's lock binds only programs that ask for it. This one binds all but root, until we close."""
    with suppress(OSError):
        if not _is_pseudo_terminal(port):  # there it would outlive a killed daemon, and bar the next
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)


def _is_pseudo_terminal(port: serial.Serial) -> bool:
    return os.ttyname(port.fileno()).startswith("/dev/pts/")


def _open_port(settings: SerialSettings) -> serial.Serial:
    try:
        return serial.Serial(
            settings.port, settings.baudrate, timeout=_BATCH_S, write_timeout=0.5, exclusive=True
        )
    except ValueError:
        raise ConfigError(
            f"source.baudrate is {settings.baudrate}, which {settings.port} does not offer; use another"
        ) from None
    except _PORT_ERRORS as error:
        in_use = "is in use by another program, such as a serial monitor or a second pqmon; close that"
        reasons = {
            errno.ENOENT: "does not exist; plug the board in, or see `pqmon devices` for a name that "
            "stays the same (/dev/serial/by-id/...)",
            errno.EACCES: "may not be opened by this user; add the user to the group dialout",
            errno.EPERM: f"may not be opened: {DENIED_BY_UNIT}",
            errno.EAGAIN: in_use,
            errno.EBUSY: in_use,
        }
        reason = reasons.get(error.args[0], f"cannot be opened as a serial port: {error}")
        raise SourceError(f"{settings.port} {reason}") from None
