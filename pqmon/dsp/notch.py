"""THD as the ratio of the RMS values behind a notch and a band-pass.

After Bień et al., "A Simple Method of THD Factor Measurement". Like its switched-capacitor filters, these
have fixed coefficients and are tuned by their clock, which a PLL locks to POINTS ticks a cycle.
"""

import cmath
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from pqmon.dsp.cycles import measure_cycle
from pqmon.dsp.groups import ORDERS
from pqmon.dsp.jit import Floats, Samples, kernel

POINTS = 256
LOWEST_HZ, HIGHEST_HZ = 27.0, 85.0  # under three times 30 Hz, so that no third harmonic can hold the lock
_IDLE_HZ = 49.0  # without an input. Both 30 and 80 Hz can be caught from here, as 30 cannot from 60

_LOOP_GAIN = -math.expm1(-1)  # the paper's best loop filter: a time constant of half a period, or one step
_LOCKED = 0.1  # the largest phase error, in cycles
_RIPPLE_DB = 0.25
_REJECTION_DB = 80.0  # the paper's least, 40 dB, would read 1 % on a pure sine

# The slots of a PLL's state.
_CENTRE, _PERIOD, _PHASE, _OFFSET = range(4)


class Clock(NamedTuple):
    ticks: Floats
    """Positions, POINTS for each whole cycle."""
    period: float
    locked: bool


class Pll:
    """Its phase detector averages one cycle, and the clock takes the phase found at that cycle's centre.

    So the clock runs half a cycle behind the input, and has no lag against the samples that it picks.
    """

    def __init__(self, start: int, rate: float, floor: float) -> None:
        self._periods = rate / HIGHEST_HZ, rate / _IDLE_HZ, rate / LOWEST_HZ
        self._floor = floor
        self._state = np.array([start, rate / _IDLE_HZ, 0.0, math.nan])
        self._knots = np.array([[start, 0.0]])  # position and phase, from the last whole cycle on

    def run(self, samples: Samples, origin: int, stop: int) -> Clock:
        """The cycles that end before position `stop` and were not given yet. samples[0] is at `origin`."""
        knots, locked = _follow(samples, origin, stop, self._state, self._periods, self._floor)
        positions, phases = np.concatenate([self._knots, knots]).T
        count = math.floor(phases[-1])
        ticks = np.interp(np.arange(count * POINTS + 1) / POINTS, phases, positions)
        later = phases > count
        self._knots = np.column_stack([[ticks[-1], *positions[later]], [0.0, *(phases[later] - count)]])
        self._state[_PHASE] -= count
        period = (ticks[-1] - ticks[0]) / count if count else self._state[_PERIOD]
        return Clock(ticks[:-1], float(period), locked)


@kernel
def _follow(
    x: Samples, origin: int, stop: int, state: Floats, periods: tuple[float, float, float], floor: float
) -> tuple[Floats, bool]:
    """Step by half cycles. Gives each step's position and phase in cycles, and whether all were locked.

    The offset is the input's phase less the clock's; NaN while there is no input to follow.
    """
    shortest, idle, longest = periods
    knots = np.empty((max(0, int(2 * (stop - state[_CENTRE]) / shortest)) + 1, 2))
    table = np.empty((2, 64), np.float32)
    count, locked = 0, True
    while state[_CENTRE] + state[_PERIOD] < stop - 1:
        state[_CENTRE] += state[_PERIOD] / 2
        state[_PHASE] += 0.5
        mean_square, dc, phasor = measure_cycle(x, state[_CENTRE] - origin, state[_PERIOD], table)
        power, offset = abs(phasor) ** 2 / 2, cmath.phase(phasor) / (2 * math.pi) - state[_PHASE]
        if power <= max(floor**2, 0.02 * (mean_square - dc**2)):
            state[_PERIOD], state[_OFFSET], locked = idle, math.nan, False
        elif math.isnan(state[_OFFSET]):
            state[_OFFSET], locked = offset, False
        else:
            error = offset - state[_OFFSET] - np.rint(offset - state[_OFFSET])
            state[_PHASE] += error
            state[_PERIOD] = min(longest, max(shortest, state[_PERIOD] / (1 + 2 * _LOOP_GAIN * error)))
            locked &= abs(error) < _LOCKED and shortest < state[_PERIOD] < longest
        knots[count, 0], knots[count, 1] = state[_CENTRE], state[_PHASE]
        count += 1
    return knots[:count], locked


class Filters:
    def __init__(self, bandwidth: float) -> None:
        """`bandwidth` lies between the passband edges, as a share of the fundamental frequency."""
        self._sections = _design(bandwidth)
        self._states = [np.zeros((len(sections), 2)) for sections in self._sections]

    def run(self, cycles: Samples) -> tuple[float, float]:
        """The RMS of the fundamental and of the distortion in whole cycles of POINTS samples."""
        from scipy.signal import sosfilt

        levels = []
        for sections, state in zip(self._sections, self._states, strict=True):
            output, state[:] = sosfilt(sections, cycles, zi=state)
            state[abs(state) < 1e-60] = 0  # in silence these would decay into slow subnormal numbers
            levels.append(float(output.std()))  # which leaves out DC
        return levels[0], levels[1]


@cache
def _design(bandwidth: float) -> tuple[Floats, Floats]:
    """The band-pass, and the notch with a low-pass that ends at order 50, in second-order sections."""
    from scipy.signal import ellip, sosfreqz

    # The edges' geometric mean, as the bilinear transform warps it, is the fundamental.
    warped = (math.hypot(1, bandwidth / 2) + np.array([-1, 1]) * bandwidth / 2) * math.tan(math.pi / POINTS)
    edges = np.arctan(warped) * POINTS / math.pi
    band_pass, notch = (
        ellip(2, _RIPPLE_DB, _REJECTION_DB, edges, kind, output="sos", fs=POINTS)
        for kind in ("bandpass", "bandstop")
    )
    # An even prototype starts at the bottom of its ripple, 2.9 % low.
    for sections, order in ((band_pass, 1), (notch, 0)):
        sections[0, :3] /= abs(sosfreqz(sections, [order], fs=POINTS)[1][0])
    low_pass = ellip(7, 0.002, 40, ORDERS, output="sos", fs=POINTS)
    return band_pass, np.vstack([notch, low_pass])
