"""THD from a SOGI-FLL.

After Matas et al., "A New THD Measurement Method With Small Computational Burden Using a SOGI-FLL Grid
Monitoring System": with e the SOGI's error and A its amplitude, THD = sqrt(2 LPF(e² / A²)).
The integrators are trapezoidal, and the FLL steers the pre-warped gain g = tan(ω / 2 rate) directly.
"""

import math

import numpy as np

from pqmon.dsp.jit import Floats, Samples, kernel

LANES = 8  # channels run side by side, so that the loop vectorises

# The rows of the state, each LANES long.
DC, IN_PHASE, QUADRATURE, WARPED, FIRST_LOWPASS, MEAN_RATIO = range(6)
FLL_GAIN, FLOOR_SQUARED = 6, 7  # set by the caller
SUM_WARPED, SUM_SQUARED, PEAK_RATIO = 8, 9, 10  # over one call
ROWS = 11

_MAX_RATIO = 100.0  # bounds what the low-pass must forget when voltage returns


@kernel
def run(
    samples: Samples,
    start: int,
    stop: int,
    state: Floats,
    damping: float,
    dc_gain: float,
    lowpass_gain: float,
    warped_range: tuple[float, float],
) -> None:
    """Advance the flat `state` over samples[:, start:stop]."""
    k = 2 * damping
    lowest, highest = warped_range
    state[SUM_WARPED * LANES :] = 0
    lanes = min(LANES, 4 * math.ceil(len(samples) / 4))  # whole vectors
    frames = np.zeros((stop - start, LANES), np.float32)
    for channel in range(len(samples)):
        for n, sample in enumerate(samples[channel, start:stop]):
            frames[np.uint64(n), channel] = sample
    for n in range(len(frames)):
        for lane in range(lanes):
            x = frames[n, lane] - state[DC * LANES + lane]
            state[DC * LANES + lane] += dc_gain * x

            g = state[WARPED * LANES + lane]
            first, second = state[IN_PHASE * LANES + lane], state[QUADRATURE * LANES + lane]
            direct = (g * (k * x - second) + first) / (1 + g * (k + g))
            quadrature = g * direct + second
            state[IN_PHASE * LANES + lane] = 2 * direct - first
            state[QUADRATURE * LANES + lane] = 2 * quadrature - second

            error = x - direct
            squared = direct * direct + quadrature * quadrature
            floor = state[FLOOR_SQUARED * LANES + lane]
            relative = error / (squared if squared > floor else floor)
            gain = state[FLL_GAIN * LANES + lane]
            g -= (gain if squared > floor else 0.0) * (1 + g * g) * quadrature * relative
            g = lowest if g < lowest else g
            g = highest if g > highest else g
            state[WARPED * LANES + lane] = g

            ratio = error * relative
            ratio = ratio if ratio < _MAX_RATIO else _MAX_RATIO
            smooth, mean = state[FIRST_LOWPASS * LANES + lane], state[MEAN_RATIO * LANES + lane]
            smooth += lowpass_gain * (ratio - smooth)
            mean += lowpass_gain * (smooth - mean)
            state[FIRST_LOWPASS * LANES + lane], state[MEAN_RATIO * LANES + lane] = smooth, mean

            state[SUM_WARPED * LANES + lane] += g
            state[SUM_SQUARED * LANES + lane] += squared
            state[PEAK_RATIO * LANES + lane] = max(state[PEAK_RATIO * LANES + lane], mean)
    for slot in range(FLL_GAIN * LANES):  # in silence these would decay into slow subnormal numbers
        if math.fabs(state[slot]) < 1e-60:
            state[slot] = 0
