"""Modbus TCP, as far as a read-only device needs it: two functions, and an exception for all else."""

import asyncio
import struct
import time
from collections.abc import Callable
from contextlib import suppress

MOST_CLIENTS = 64
IDLE_S = 600.0

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, bytes that follow the length, unit
_READ_HOLDING, _READ_INPUT = 3, 4
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _NO_SUCH_UNIT = 1, 2, 3, 11
_UNITS = (1, 0, 255)  # on TCP, 0 and 255 mean the device itself
_MOST_REGISTERS = 125
_LONGEST_PDU = 253


class RegisterServer:
    """Serves the bytes that `image` gives, as registers from address `first` on."""

    def __init__(self, first: int, image: Callable[[], bytes]) -> None:
        self._first, self._image = first, image
        self._clients: dict[asyncio.StreamWriter, tuple[bool, float]] = {}
        """Whether each has asked anything, and when it last did or else connected."""

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MOST_CLIENTS:
            # A PLC that lost power leaves its connection open, so the newcomer is never the one refused.
            self._drop(min(self._clients, key=self._clients.__getitem__))
        self._clients[writer] = False, time.monotonic()
        with suppress(OSError, EOFError):  # which includes a time-out
            while await asyncio.wait_for(self._exchange(reader, writer), IDLE_S) and writer in self._clients:
                self._clients[writer] = True, time.monotonic()
        self._clients.pop(writer, None)
        writer.close()
        asyncio.get_running_loop().call_later(1, writer.transport.abort)  # in case it never reads the rest

    def close(self) -> None:
        for writer in list(self._clients):
            self._drop(writer)

    def _drop(self, writer: asyncio.StreamWriter) -> None:
        del self._clients[writer]
        writer.transport.abort()

    async def _exchange(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
        """Answer one request. False if there is no telling where the next one begins."""
        transaction, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
        if protocol != 0 or not 1 <= length - 1 <= _LONGEST_PDU:
            return False
        reply = self._reply(unit, await reader.readexactly(length - 1))
        writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
        await writer.drain()
        await asyncio.sleep(0)  # others get a turn between the requests of one that sends many at once
        return True

    def _reply(self, unit: int, request: bytes) -> bytes:
        function = request[0]

        def exception(code: int) -> bytes:
            return bytes([function | 0x80, code])

        if unit not in _UNITS:
            return exception(_NO_SUCH_UNIT)
        if function not in (_READ_HOLDING, _READ_INPUT):
            return exception(_ILLEGAL_FUNCTION)
        if len(request) != 5:
            return exception(_ILLEGAL_VALUE)
        address, count = struct.unpack(">HH", request[1:])
        if not 1 <= count <= _MOST_REGISTERS:
            return exception(_ILLEGAL_VALUE)
        start, image = 2 * (address - self._first), self._image()
        if not 0 <= start <= len(image) - 2 * count:
            return exception(_ILLEGAL_ADDRESS)
        return bytes([function, 2 * count]) + image[start : start + 2 * count]
