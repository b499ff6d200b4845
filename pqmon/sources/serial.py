"""A converter on a serial port. The three framings are in `framing/`."""

import errno
import fcntl
import os
import termios
import time
from contextlib import suppress

import serial
import structlog

from pqmon.config import Config
from pqmon.config.sources import SerialSettings
from pqmon.errors import ConfigError, SourceError
from pqmon.sources.base import DENIED_BY_UNIT, Traits
from pqmon.sources.framing import due
from pqmon.sources.framing.binary import FrameDecoder
from pqmon.sources.framing.source import BATCH_BYTES, BATCH_S, Decoder, FramedSource
from pqmon.sources.framing.text import LineDecoder
from pqmon.stream import StreamInfo

START_TIMEOUT_S = 5.0
"""Opening the port resets many boards, whose boot loader then takes 2 s."""
_UART_BITS_PER_BYTE = 10
_PORT_ERRORS = (OSError, termios.error)  # SerialException is an OSError


def _decoder_for(settings: SerialSettings) -> Decoder:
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


class SerialSource(FramedSource):
    traits = Traits(
        starter="port = {device}  # prefer the /dev/serial/by-id/ name in `pqmon devices`\n"
        "baudrate = 921600\n"
        "sample_rate = 4000  # what the board really sends, for each input\n"
        'framing = "text"  # a line of numbers for each sample; or binary, daqopen',
        device_key="port",
        example_device="/dev/ttyACM0",
        numbered_inputs=False,  # a line may begin with a counter
    )

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert isinstance(config.source, SerialSettings)
        self._settings = config.source
        self._port: serial.Serial | None = None

    def warnings(self) -> list[str]:
        return list(filter(None, [_baudrate_warning(self._config)]))

    def open(self) -> StreamInfo:
        self._decoder = decoder = _decoder_for(self._settings)
        self._port = _open_port(self._settings)
        try:
            _keep_others_out(self._port)
            set_up_s = _start_due(self._port, decoder) if isinstance(decoder, due.DueDecoder) else 0.0
            stream = self._await_samples(START_TIMEOUT_S + set_up_s)
        except BaseException:
            self.close()
            raise
        if warning := _baudrate_warning(self._config, decoder.bytes_per_sample):
            structlog.get_logger().warning(warning)
        return stream

    def close(self) -> None:
        port, self._port = self._port, None
        self._ready.clear()
        if port:
            with suppress(*_PORT_ERRORS):
                if self._settings.framing == "daqopen":
                    port.write(due.STOP)
            with suppress(*_PORT_ERRORS):
                port.close()

    def _next_bytes(self) -> bytes:
        assert self._port
        try:
            return self._port.read(BATCH_BYTES)
        except _PORT_ERRORS:
            raise SourceError(
                f"{self._settings.port} stopped answering: it was unplugged or reset, "
                "or another program reads it too"
            ) from None

    def _why_silent(self, waited_s: float) -> str:
        return f"{self._settings.port} sent nothing for {waited_s:.2g} s; check the board and its program"

    def _keys_to_check(self) -> str:
        return f"source.baudrate ({self._settings.baudrate}), {super()._keys_to_check()}"


def _start_due(port: serial.Serial, decoder: due.DueDecoder) -> float:
    """Gives how long it may take to its first good frame."""
    try:
        port.write(due.STOP)  # it may still be sending, with other settings
        time.sleep(0.1)
        port.reset_input_buffer()
        port.write(decoder.start_commands())
    except _PORT_ERRORS as error:
        raise SourceError(f"{port.port} does not take commands: {error}") from None
    return decoder.set_up_s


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
            settings.port, settings.baudrate, timeout=BATCH_S, write_timeout=0.5, exclusive=True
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
