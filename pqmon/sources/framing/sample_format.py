"""Raw samples by format name, such as `s16le`: kind, bits and byte order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class RawFormat:
    def __init__(self, name: str) -> None:
        self.bits = int(name[1:].removesuffix("le").removesuffix("be"))
        self.size = self.bits // 8
        self._kind = name[0].replace("s", "i")
        self._order = ">" if name.endswith("be") else "<"

    @property
    def limits(self) -> tuple[int, int] | None:
        """The lowest and highest value of a format of whole numbers."""
        low = -(2 ** (self.bits - 1)) if self._kind == "i" else 0
        return None if self._kind == "f" else (low, low + 2**self.bits - 1)

    def decode(self, raw: NDArray[np.uint8]) -> NDArray[Any]:
        """From bytes of shape (rows, n * size) to a new array of numbers of shape (rows, n)."""
        if self.size != 3:
            native = f"{self._kind}{self.size}"
            return np.ascontiguousarray(raw).view(self._order + native).astype(native)
        # numpy has no 24-bit type: fill the top of 32 bits, and let the shift extend the sign.
        triples = raw.reshape(len(raw), raw.shape[1] // 3, 3)
        wide = np.zeros((*triples.shape[:2], 4), np.uint8)
        wide[..., 1:] = triples if self._order == "<" else triples[..., ::-1]
        return wide.view("<i4")[..., 0] >> 8
