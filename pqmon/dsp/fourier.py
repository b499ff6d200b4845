"""The Fourier series of one cycle, from fixed tables.

After Aljfout, "Simple and Fast Algorithm for Estimating Total Harmonic Distortion": whatever the frequency,
a cycle is 360 points, so one table of sines and one of cosines serve all 36 orders.
"""

import numpy as np
from numpy.typing import NDArray

from pqmon.dsp.jit import Samples

POINTS = 360
ORDERS = 36

_DEGREES = np.arange(1, POINTS + 1)
_SINES, _COSINES = np.sin(np.radians(_DEGREES)), np.cos(np.radians(_DEGREES))
_ENTRIES = (np.outer(_DEGREES, np.arange(ORDERS + 1)) - 1) % POINTS  # order k reads every k-th entry
_TABLE = np.hstack([_COSINES[_ENTRIES], -_SINES[_ENTRIES]]) * (2 / POINTS)


def series(cycles: Samples) -> NDArray[np.complex128]:
    """From shape (..., POINTS), at 1° to 360°, to shape (..., ORDERS + 1).

    Entry k is the peak phasor A·exp(jφ) of A·cos(kθ + φ), and entry 0 the offset.
    """
    sums = cycles @ _TABLE
    phasors = sums[..., : ORDERS + 1] + 1j * sums[..., ORDERS + 1 :]
    phasors[..., 0] /= 2
    return phasors
