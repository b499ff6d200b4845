"""Turns NaN and infinite samples into gaps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

LONGEST_UNREPORTED_S = 10.0
"""Of samples that are no data, before a gap says so."""


class InvalidRun:
    """Follows a stream from an invalid frame until `recovery` valid ones have come in a row.

    Valid frames between invalid ones count as lost, so that a flapping input makes one gap, not thousands.
    """

    def __init__(self, channel: str, recovery: int) -> None:
        self.cause = f"invalid samples on {channel}"
        self.lost = 0
        self.held: NDArray[Any] = np.empty(0)
        """The valid frames since the last invalid one."""
        self.recovery = recovery

    @property
    def frames(self) -> int:
        return self.lost + len(self.held)

    def feed(self, raw: NDArray[Any], invalid: NDArray[np.bool_]) -> NDArray[Any] | None:
        """Gives the frames to go on with once the run is over, and None until then."""
        places = np.flatnonzero(invalid.any(axis=1)) + len(self.held)
        frames = np.concatenate([self.held, raw]) if len(self.held) else raw
        starts = np.concatenate([[0], places + 1])
        enough = np.append(places, len(frames)) - starts >= self.recovery
        start = int(starts[enough.argmax() if enough.any() else -1])
        self.lost += start
        if enough.any():
            self.held = np.empty(0)
            return frames[start:]
        self.held = frames[start:].copy()
        return None
