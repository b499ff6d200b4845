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

Constants = tuple[float, float, float, float, float]
"""The damping, the gains of the DC blocker and of the low-pass, and the lowest and highest warped gain."""

_MAX_RATIO = 100.0  # bounds what the low-pass must forget when voltage returns
_CHUNK = 128  # frames, few enough to stay in the cache


@kernel
def run(samples: Samples, start: int, stop: int, state: Floats, constants: Constants) -> None:
    """Advance the flat `state` over samples[:, start:stop]."""
    aligned, frames = state.copy(), np.zeros((_CHUNK, LANES), np.float32)
    aligned[SUM_WARPED * LANES :] = 0
    lanes = min(LANES, 4 * math.ceil(len(samples) / 4))  # whole vectors
    for at in range(start, stop, _CHUNK):
        count = min(_CHUNK, stop - at)
        for channel in range(len(samples)):
            for n in range(count):
                frames[n, channel] = samples[channel, np.uint64(at + n)]
        _advance(frames[:count], lanes, aligned, constants)
    for slot, value in enumerate(aligned):  # in silence these would decay into slow subnormal numbers
        state[slot] = 0 if slot < FLL_GAIN * LANES and abs(value) < 1e-60 else value


@kernel
def _advance(frames: Samples, lanes: int, state: Floats, constants: Constants) -> None:
    damping, dc_gain, lowpass_gain, lowest, highest = constants
    k = 2 * damping
    for n in range(len(frames)):
        for lane in range(lanes):
            x = frames[n, lane] - state[DC * LANES + lane]
            state[DC * LANES + lane] += dc_gain * x

            # The outputs and the error are `scale` times too large. That cancels in the FLL,
            # so the next sample waits for one division and not for two.
            g = state[WARPED * LANES + lane]
            first, second = state[IN_PHASE * LANES + lane], state[QUADRATURE * LANES + lane]
            scale = 1 + g * (k + g)
            direct = g * (k * x - second) + first
            quadrature, error = g * direct + scale * second, scale * x - direct
            inverse = 1 / scale
            state[IN_PHASE * LANES + lane] = 2 * inverse * direct - first
            state[QUADRATURE * LANES + lane] = 2 * inverse * quadrature - second

            squared = direct * direct + quadrature * quadrature
            floor = state[FLOOR_SQUARED * LANES + lane] * scale * scale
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
            state[SUM_SQUARED * LANES + lane] += squared * inverse * inverse
            state[PEAK_RATIO * LANES + lane] += max(0.0, mean - state[PEAK_RATIO * LANES + lane])
