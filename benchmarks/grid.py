"""The signal of the speed benchmarks: a distorted three-phase grid whose true values are known."""

import math

import numpy as np

from pqmon.dsp.jit import Samples

NAMES = ("U1", "U2", "U3", "I1", "I2", "I3", "UN", "IN")
LOOP_S = 10
FREQUENCY_HZ = 49.9  # off nominal, and whole cycles in LOOP_S
VOLTS = {1: 230.0, 3: 3.45, 5: 9.2, 7: 5.75, 11: 2.3, 25: 1.15, 49: 1.15}
AMPERES = {1: 10.0, 3: 3.0, 5: 2.0, 7: 1.0}
_LAG = 0.5  # radians, of each of the current's orders
_NOISE = 1e-4  # of the fundamental

TRUTH = {
    "frequency_hz": FREQUENCY_HZ,
    "rms": math.hypot(*VOLTS.values()),
    "h5": VOLTS[5],
    "h49": VOLTS[49],
    "active_w": 3 * math.cos(_LAG) * sum(VOLTS[order] * amperes for order, amperes in AMPERES.items()),
}


def loop(rate: int, channels: int = 6) -> Samples:
    """LOOP_S of frames that can be repeated without a seam."""
    cycles = FREQUENCY_HZ * np.arange(LOOP_S * rate) / rate
    random = np.random.default_rng(0)
    frames = np.empty((len(cycles), channels), np.float32)
    for column, name in enumerate(NAMES[:channels]):
        orders, lag = (VOLTS, 0.0) if name[0] == "U" else (AMPERES, _LAG)
        angle = 2 * np.pi * (cycles - column / 3)
        wave = sum(rms * np.sin(order * angle - lag) for order, rms in orders.items())
        frames[:, column] = math.sqrt(2) * wave + random.normal(0, _NOISE * orders[1], len(cycles))
    return frames
