"""From raw interleaved frames to scaled channels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.dsp.jit import Floats, Indices, Samples, kernel


@kernel
def scale_into(
    raw: NDArray[Any], columns: Indices, calibration: Floats, bounds: Samples, out: Samples, at: int
) -> bool:
    """Write (raw - offset) * scale to out[:, at:], and tell whether all lies strictly within bounds.

    `calibration` has a row (offset, scale) for each channel, and `bounds` a row (low, high).
    """
    frames = len(raw)
    inside = 0
    for channel in range(len(columns)):
        source = raw[:, columns[channel]]
        target = out[channel, at : at + frames]
        offset, scale = calibration[channel, 0], calibration[channel, 1]
        for n in range(frames):
            target[n] = (source[n] - offset) * scale
        low, high = bounds[channel, 0], bounds[channel, 1]
        count = np.int32(0)
        for n in range(frames):
            count = np.int32(count + np.int32((target[n] > low) & (target[n] < high)))
        inside += int(count)
    return inside == frames * len(columns)
