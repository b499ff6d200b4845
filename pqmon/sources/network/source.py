"""A board that sends the text or binary framing over UDP or TCP."""

import errno
import select
import socket
import time
from collections.abc import Iterator
from ipaddress import ip_address

import structlog

from pqmon.config import Config
from pqmon.config.channel_map import COUNTER
from pqmon.config.sources import NetworkSettings, split_address
from pqmon.errors import SourceError
from pqmon.sources.base import Traits
from pqmon.sources.framing.binary import FrameDecoder
from pqmon.sources.framing.counter import CounterCheck, Piece
from pqmon.sources.framing.source import BATCH_BYTES, BATCH_S, FramedSource
from pqmon.sources.framing.text import LineDecoder, are_two_lines
from pqmon.sources.network.order import FrameOrder
from pqmon.sources.network.sender import Address, SenderLock
from pqmon.stream import StreamInfo

START_TIMEOUT_S = 5.0
_WIFI_DELAY_S = 0.5
_SOCKET_BYTES = 4 * 2**20  # the kernel grants up to net.core.rmem_max
_SEAM_BATCHES = 50
_NO_COUNTER = (
    "without a counter that takes 2 s or more to wrap, a lost, doubled or reordered datagram can read as "
    "an event; have the board send one of 16 or 32 bits, or use TCP"
)


class NetworkSource(FramedSource):
    traits = Traits(
        starter="address = {device}  # udp:// listens on this machine; tcp:// connects to the board\n"
        "sample_rate = 4000  # what the board really sends, for each input\n"
        'framing = "text"  # a line for each sample, with a counter first; or binary',
        device_key="address",
        example_device="udp://0.0.0.0:5005",
        numbered_inputs=False,
    )

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert isinstance(config.source, NetworkSettings)
        self._settings = config.source
        scheme, self._host, self._port = split_address(config.source.address)
        self._is_udp = scheme == "udp"
        self._lock = SenderLock()
        self._socket: socket.socket | None = None
        self._is_streaming = self._has_warned = False
        settings = config.source
        self._is_counted = bool(
            settings.counter_column != 0 if settings.framing == "text" else settings.counter_format
        )

    def warnings(self) -> list[str]:
        self._new_decoder()
        return [_NO_COUNTER] if self._lacks_a_counter() else []

    def open(self) -> StreamInfo:
        self._new_decoder()
        self._lock.last_refused = None
        try:
            self._socket = self._listen() if self._is_udp else self._connect()
            stream = self._await_samples(START_TIMEOUT_S)
        except BaseException:
            self.close()
            raise
        self._is_streaming = self._lock.is_proven = True
        self._is_counted = bool(self._settings.counter_format) or COUNTER in (
            each.name for each in stream.inputs
        )
        # Where only the clock can show a lost datagram, it gets no leeway.
        self.delay_s = _WIFI_DELAY_S if self._is_counted or not self._is_udp else 0.0
        return stream

    def read(self) -> Piece | None:
        if not self._has_warned and self._lacks_a_counter():  # a line's counter shows its range as it wraps
            self._has_warned = True
            structlog.get_logger().warning(_NO_COUNTER)
        return super().read()

    def close(self) -> None:
        connection, self._socket = self._socket, None
        self._ready.clear()
        self._is_streaming = False
        if connection:
            connection.close()

    def _lacks_a_counter(self) -> bool:
        is_short = self._order.wraps_too_soon(self._settings.samples_per_frame)
        return self._is_udp and (is_short or not self._is_counted)

    def _new_decoder(self) -> None:
        settings = self._settings
        self._order = FrameOrder(settings.sample_rate, settings.modulus)
        counter = self._order if self._is_udp else CounterCheck(settings.sample_rate, settings.modulus)
        self._decoder = (LineDecoder if settings.framing == "text" else FrameDecoder)(settings, counter)
        self._previous = b""
        self._batches_since_seam = _SEAM_BATCHES

    def _listen(self) -> socket.socket:
        try:
            family, kind, _, _, place = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)[0]
            self._socket = socket.socket(family, kind)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BYTES)
            self._socket.bind(place)
        except OSError as error:
            remedies = {
                errno.EADDRINUSE: "stop the program that has the port, which may be a running pqmon",
                errno.EACCES: "use a port above 1023",
            }
            remedy = remedies.get(error.errno or 0, "name this machine and not the board, or use 0.0.0.0")
            raise SourceError(
                f"cannot listen on {self._settings.address}: {error.strerror}; {remedy}"
            ) from None
        return self._socket

    def _connect(self) -> socket.socket:
        try:
            return socket.create_connection((self._host, self._port), START_TIMEOUT_S)
        except OSError as error:
            raise SourceError(
                f"cannot connect to {self._settings.address}: {error.strerror or error}; "
                "check that the board is on, has that address, and serves no other client"
            ) from None

    def _next_bytes(self) -> bytes:
        try:
            if not self._is_udp:
                return b"".join(data for data, _ in self._packets())
            batch = bytearray()
            for datagram, address in self._packets():
                before = self._lock.sender
                if not datagram or not self._admits(address[:2]):
                    continue
                if before not in (None, self._lock.sender):
                    if self._is_streaming:
                        raise SourceError(f"the board restarted, and now sends from {_shown(address)}")
                    self._new_decoder()
                    batch.clear()
                batch += self._joined(datagram)
        except OSError as error:
            raise SourceError(f"{self._settings.address} broke off: {error.strerror}") from None
        self._order.has_seams = self._batches_since_seam < _SEAM_BATCHES
        self._batches_since_seam += bool(batch)
        return bytes(batch)

    def _packets(self) -> Iterator[tuple[bytes, Address]]:
        """What comes within BATCH_S, so that small packets are decoded together."""
        assert self._socket
        deadline, size = time.monotonic() + BATCH_S, 0
        while size < BATCH_BYTES and (left_s := deadline - time.monotonic()) > 0:
            if not select.select([self._socket], [], [], left_s)[0]:
                return
            try:
                data, address = self._socket.recvfrom(BATCH_BYTES, socket.MSG_DONTWAIT)
            except BlockingIOError:  # a datagram with a bad checksum wakes us too
                continue
            if not data and not self._is_udp:
                if size:
                    return
                raise SourceError(f"{self._settings.address} closed the connection")
            size += len(data)
            yield data, address

    def _admits(self, address: Address) -> bool:
        if self._settings.sender is None:
            return self._lock.admits(address, time.monotonic())
        host = ip_address(address[0].partition("%")[0].removeprefix("::ffff:"))
        if not (is_board := host == ip_address(self._settings.sender)):
            self._lock.last_refused = address
        return is_board

    def _joined(self, datagram: bytes) -> bytes:
        """A board may leave out a datagram's last line end, and a serial bridge cuts its bytes anywhere."""
        previous, self._previous = self._previous, datagram
        if isinstance(self._decoder, FrameDecoder):
            is_seam = not self._decoder.holds_whole_frames(datagram)
        elif are_two_lines(previous, datagram):
            return b"\n" + datagram
        else:
            is_seam = previous[-1:] not in b"\r\n"
        if is_seam:
            self._batches_since_seam = 0
        return datagram

    def _why_silent(self, waited_s: float) -> str:
        if refused := self._lock.last_refused:
            return (
                f"the board sent nothing for {waited_s:g} s, and {_shown(refused)} is another sender; "
                "if that is the board, give its address as source.sender"
            )
        remedy = "that the board sends to this machine and port, and that no firewall is in the way"
        return (
            f"nothing came on {self._settings.address} for {waited_s:g} s; "
            f"check {remedy if self._is_udp else 'the program of the board'}"
        )


def _shown(address: Address) -> str:
    return f"{address[0]} port {address[1]}"
