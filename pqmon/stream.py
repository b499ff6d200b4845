"""What a source or a recording tells about its samples."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MIN_SAMPLE_RATE = 400.0
MAX_SAMPLE_RATE = 250_000.0


@dataclass(frozen=True)
class Input:
    """One column of raw samples."""

    name: str = ""
    unit: str | None = None
    """"V" or "A" when the raw values are known to be volts or amperes."""
    clip_levels: tuple[float, float] | None = None
    """Raw values at or beyond these (low, high) have hit the converter's limit."""


@dataclass(frozen=True)
class StreamInfo:
    """Describes blocks of raw samples of shape (frames, len(inputs))."""

    sample_rate: float
    inputs: tuple[Input, ...]
    start_time: float | None = None
    """Unix time of the first sample, for a recording that carries one."""


@dataclass(frozen=True)
class Waveform:
    """Volts and amperes of shape (channels, frames), and when the first frame was taken."""

    elapsed_s: float
    time: float
    sample_rate: float
    samples: "NDArray[np.float32]"
