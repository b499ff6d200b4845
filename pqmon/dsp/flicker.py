"""The flickermeter of IEC 61000-4-15: its filters, the loop that runs them, and the Pst formula."""

import math
from typing import NamedTuple

import numpy as np

from pqmon.dsp.jit import Floats, Samples, kernel


class Lamp(NamedTuple):
    """The lamp-eye filter's constants; all but the gain are in hertz."""

    gain: float
    damping: float
    resonance: float
    zero: float
    low_pole: float
    high_pole: float


LAMPS = {
    230: Lamp(1.74802, 4.05981, 9.15494, 2.27979, 1.22535, 21.9),
    120: Lamp(1.6357, 4.167375, 9.077169, 2.939902, 1.394468, 17.31512),
}
CUTOFF_HZ = {50: 35.0, 60: 42.0}
_HIGHPASS_HZ = 0.05
_LEVEL_TIME_S = 27.3
_MEMORY_TIME_S = 0.3
_UNIT_HZ, _UNIT_DEPTH = 8.8, 0.0025  # the 230 V lamp's sine modulation that gives a peak Pinst of 1

# Pst² is the sum of weight × mean of the levels exceeded for these % of the time.
_PST_TERMS = (
    (0.0314, (0.1,)),
    (0.0525, (0.7, 1, 1.5)),
    (0.0657, (2.2, 3, 4)),
    (0.28, (6, 8, 10, 13, 17)),
    (0.08, (30, 50, 80)),
)

# The slots of a channel's state; two for each filter section follow.
LEVEL, ENVELOPE, CARRY, PINST, _SECTIONS = range(5)
STATE_SIZE = _SECTIONS + 2 * 6

Polynomial = tuple[float, float, float]


def _bilinear(top: Polynomial, bottom: Polynomial, exact_hz: float, rate: float) -> Floats:
    """(b0, b1, b2, a1, a2) of a ratio of polynomials in s / 2π, lowest power first."""
    warp = exact_hz / math.tan(math.pi * exact_hz / rate)
    powers = np.array([[1, 2, 1], [warp, 0, -warp], [warp**2, -2 * warp**2, warp**2]])
    b, a = top @ powers, bottom @ powers
    return np.concatenate([b, a[1:]]) / a[0]


def weighting_filter(lamp: Lamp, cutoff_hz: float, rate: float) -> Floats:
    """Second-order sections: high-pass, sixth-order Butterworth, lamp and eye."""
    butterworth = [
        _bilinear((1, 0, 0), (1, 2 * math.sin(math.pi * k / 12) / cutoff_hz, cutoff_hz**-2), cutoff_hz, rate)
        for k in (1, 3, 5)
    ]
    rest = [
        ((0, 1, 0), (_HIGHPASS_HZ, 1 + _HIGHPASS_HZ / lamp.high_pole, 1 / lamp.high_pole)),
        ((0, lamp.gain * lamp.resonance, 0), (lamp.resonance**2, 2 * lamp.damping, 1)),
        ((1, 1 / lamp.zero, 0), (1, 1 / lamp.low_pole, 0)),
    ]
    sections = np.array([*butterworth, *(_bilinear(top, bottom, _UNIT_HZ, rate) for top, bottom in rest)])
    # The last is of first order: divide out the pole and zero at Nyquist that the transform gave it.
    b0, _, b2, _, a2 = sections[-1]
    sections[-1] = b0, b2, 0, a2, 0
    return sections


def pinst_scale(rate: float) -> float:
    z = np.exp(-2j * math.pi * _UNIT_HZ / rate) ** np.arange(3)
    sections = weighting_filter(LAMPS[230], CUTOFF_HZ[50], rate)
    gain = abs(np.prod((sections[:, :3] @ z) / (1 + sections[:, 3:] @ z[1:])))
    ripple = 1 / math.hypot(1, 4 * math.pi * _UNIT_HZ * _MEMORY_TIME_S)
    return float(2 / ((_UNIT_DEPTH * gain) ** 2 * (1 + ripple)))


@kernel
def run(
    samples: Samples,
    start: int,
    group: int,
    rate: float,
    sections: Floats,
    states: Floats,
    floor: float,
    out: Samples,
    every: int,
) -> None:
    """Fill `out` with unscaled Pinst, one value for `every` groups of samples from `start` on.

    Squares are decimated by `group` to `rate` with triangular weights, which keep harmonics from
    aliasing into the flicker band. The reference level holds while the mean square is under `floor`,
    or it would inflate Pinst for minutes after an outage.
    """
    level_gain, memory_gain = 1 / (_LEVEL_TIME_S * rate), -math.expm1(-1 / (_MEMORY_TIME_S * rate))
    envelope_gain = 1 / (0.02 * rate)
    ramp, powers = np.arange(group).astype(np.float32) / np.float32(group), np.empty(every)
    for channel in range(len(states)):
        state = states[channel]
        envelope, level, carry, pinst = state[ENVELOPE], state[LEVEL], state[CARRY], state[PINST]
        for column in range(out.shape[1]):
            for step in range(every):  # apart from the filters, which then never wait for it
                first = np.uint64(start + (column * every + step) * group)
                total = rising = np.float32(0)
                for n in range(np.uint64(group)):
                    square = samples[channel, first + n] * samples[channel, first + n]
                    total += square
                    rising += square * ramp[n]
                powers[step] = (carry + total - rising) * (1 / group) + 1e-30  # never subnormal
                carry = rising
            for power in powers:
                envelope += envelope_gain * (power - envelope)
                if envelope > floor:
                    level += level_gain * (power - level)
                x = power / level - 1
                for section in range(6):
                    slot = _SECTIONS + 2 * section
                    y = sections[section, 0] * x + state[slot]
                    state[slot] = sections[section, 1] * x - sections[section, 3] * y + state[slot + 1]
                    state[slot + 1] = sections[section, 2] * x - sections[section, 4] * y
                    x = y
                pinst += memory_gain * (x * x + 1e-30 - pinst)
            out[channel, column] = pinst
        state[ENVELOPE], state[LEVEL], state[CARRY], state[PINST] = envelope, level, carry, pinst


def short_term_severity(pinst: Samples) -> Floats:
    """Pst of each row."""
    ordered = np.sort(pinst, axis=1)
    squared = np.zeros(len(pinst))
    for weight, exceeded_pct in _PST_TERMS:
        ranks = [round((1 - pct / 100) * (pinst.shape[1] - 1)) for pct in exceeded_pct]
        squared += weight * ordered[:, ranks].mean(axis=1)
    return np.sqrt(squared)
