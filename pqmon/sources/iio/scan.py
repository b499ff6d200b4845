"""The layout of a Linux IIO scan (the kernel's Documentation/iio/iio_devbuf.rst)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_TYPE = re.compile(r"([bl])e:([suf])(\d{1,2})/(8|16|32|64)(?:X(\d{1,2}))?(?:>>(\d{1,2}))?", re.IGNORECASE)


@dataclass(frozen=True)
class ScanType:
    order: str
    kind: str
    bits: int
    storage_bytes: int
    repeat: int
    shift: int

    @classmethod
    def parse(cls, text: str) -> "ScanType":
        """From a type string such as `le:s12/16>>4`. Raises ValueError."""
        if match := _TYPE.fullmatch(text):
            order, kind = "<" if match[1].lower() == "l" else ">", match[2].lower()
            bits, storage, repeat, shift = (
                int(match[3]),
                int(match[4]),
                int(match[5] or 1),
                int(match[6] or 0),
            )
            if bits and repeat and bits + shift <= storage and (kind != "f" or bits == storage >= 16):
                return cls(order, kind, bits, storage // 8, repeat, shift)
        raise ValueError(text)

    @property
    def limits(self) -> tuple[int, int] | None:
        low = -(2 ** (self.bits - 1)) if self.kind == "s" else 0
        return None if self.kind == "f" else (low, low + 2**self.bits - 1)

    def decode(self, stored: NDArray[Any]) -> NDArray[Any]:
        if self.kind == "f":
            return stored
        # Up until the top bit is the word's, then down: that masks, and extends a sign.
        word = stored.astype(np.uint64) << np.uint64(64 - self.bits - self.shift)
        if self.kind == "s":
            return word.view(np.int64) >> (64 - self.bits)
        return word >> np.uint64(64 - self.bits)


def scan_dtype(types: Mapping[str, ScanType]) -> np.dtype[Any]:
    """For the enabled elements, in the order of their indices.

    Each is aligned to its own size, and the whole is padded to a multiple of the largest.
    """
    formats, offsets, end, largest = [], [], 0, 1
    for each in types.values():
        size = each.storage_bytes * each.repeat
        formats.append(
            (f"{each.order}{'f' if each.kind == 'f' else 'u'}{each.storage_bytes}", (each.repeat,))
        )
        offsets.append(end + -end % size)
        end, largest = offsets[-1] + size, max(largest, size)
    return np.dtype(
        {"names": list(types), "formats": formats, "offsets": offsets, "itemsize": end + -end % largest}
    )
