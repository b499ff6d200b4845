"""The CRCs that a binary frame may end with."""

import binascii
import zlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_LONGEST_TABULATED = 64


def _table(shift: Callable[[int], int]) -> list[int]:
    table = list(range(256))
    for _ in range(8):
        table = list(map(shift, table))
    return table


_CRC8_TABLE = _table(lambda crc: (crc << 1 ^ (0x07 if crc & 0x80 else 0)) & 0xFF)
_MODBUS_TABLE = _table(lambda crc: crc >> 1 ^ (0xA001 if crc & 1 else 0))


def _table_crc(data: bytes, table: list[int], crc: int) -> int:
    for byte in data:
        crc = crc >> 8 ^ table[(crc ^ byte) & 0xFF]
    return crc


# name: (size in bytes, function)
CRCS: dict[str, tuple[int, Callable[[bytes], int]]] = {
    "crc8": (1, lambda data: _table_crc(data, _CRC8_TABLE, 0)),
    "crc16-ccitt": (2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    "crc16-xmodem": (2, lambda data: binascii.crc_hqx(data, 0)),
    "crc16-modbus": (2, lambda data: _table_crc(data, _MODBUS_TABLE, 0xFFFF)),
    "crc32": (4, zlib.crc32),
}


class Crc:
    """Of many messages of one length."""

    def __init__(self, name: str, length: int) -> None:
        self._function = function = CRCS[name][1]
        self._parts = None
        if length <= _LONGEST_TABULATED:
            # Short frames come too fast for a call each. A CRC is linear, so each byte adds its own part.
            self._of_zeros = function(bytes(length))
            alone = (
                bytes(at) + bytes([byte]) + bytes(length - 1 - at)
                for at in range(length)
                for byte in range(256)
            )
            self._parts = np.array([function(each) ^ self._of_zeros for each in alone]).reshape(length, 256)

    def of(self, messages: NDArray[np.uint8]) -> NDArray[np.int64]:
        """One CRC for each row."""
        if self._parts is None:
            return np.array([self._function(row.tobytes()) for row in messages], np.int64)
        parts = self._parts[np.arange(len(self._parts)), messages]
        return np.bitwise_xor.reduce(parts, axis=1) ^ self._of_zeros
