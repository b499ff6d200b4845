"""Harmonics from a time-varying observer.

After Li et al., "A Real-Time Harmonic Extraction Approach for Distorted Grid": a frequency estimator,
an angle θ that restarts at each zero crossing, and an observer of the coefficients of
x = a0 + Σ an·cos(nθ) + bn·sin(nθ). It all runs at POINTS samples a nominal cycle.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from pqmon.dsp.jit import Floats, Indices, Samples, kernel
from pqmon.dsp.power import Phasors

POINTS = 256
_NOMINAL = 2 * math.pi / POINTS  # radians a sample
_LOWEST, _HIGHEST = 0.55 * _NOMINAL, 1.5 * _NOMINAL
_ESTIMATOR_GAIN = 16 / POINTS  # the paper's Γ; the time constant is an eighth of a cycle
_ANGLE_SETTLING_CYCLES = 2.0  # one for the band-pass, a half for the delays, a half for the estimator
_DC_SHARE = 0.25  # La0 / La; with equal gains, DC and the fundamental trade their errors for 100 ms

_SHORTEST_FILTER, _LONGEST_FILTER = round(POINTS / 1.15), round(POINTS / 0.85)  # no null falls in the range
_LONGEST_DELAY = math.ceil(math.pi / 2 / _LOWEST)
_MEMORY = _LONGEST_FILTER - 1 + 2 * _LONGEST_DELAY


class Angles(NamedTuple):
    """For each sample, in radians."""

    theta: Floats
    advance: Floats
    """The estimated frequency."""
    cleared: Floats
    """What a zero crossing took off θ; 0 elsewhere."""

    @property
    def in_range(self) -> bool:
        """Whether the estimate kept off its limits in the last nominal cycle."""
        last = self.advance[-POINTS:]
        return bool(last.min() > 1.001 * _LOWEST and last.max() < 0.999 * _HIGHEST)


class AngleTracker:
    def __init__(self, floor: float) -> None:
        """Below a fundamental RMS of `floor`, θ runs on at the nominal frequency."""
        self._floor = floor
        self._memory = np.zeros(_MEMORY, np.float32)
        self._theta, self._advance = 0.0, _NOMINAL

    def run(self, samples: Samples) -> Angles:
        joined = np.concatenate([self._memory, samples])
        self._memory = joined[-_MEMORY:]
        delay = round(math.pi / 2 / self._advance)  # at a quarter period, odd harmonics drop out
        # One period of a sine passes the fundamental alone, so that θ sees neither DC nor harmonics.
        taps = min(_LONGEST_FILTER, max(_SHORTEST_FILTER, round(2 * math.pi / self._advance)))
        band_pass = (np.sin(2 * math.pi * (np.arange(taps) + 0.5) / taps) * 2 / taps).astype(np.float32)
        fundamental = np.convolve(joined, band_pass, "valid")[-len(samples) - 2 * delay :]
        angles = Angles(*_track(fundamental, delay, self._theta, self._advance, self._floor))
        self._theta, self._advance = angles.theta[-1], angles.advance[-1]
        return angles


@kernel
def _track(
    x: Samples, delay: int, theta: float, advance: float, floor: float
) -> tuple[Floats, Floats, Floats]:
    """Estimate γ = cos(ωτ) from x(k) + x(k - 2τ) = 2γ·x(k - τ). x has 2τ samples before the first."""
    count = len(x) - 2 * delay
    thetas, advances, cleared = np.empty(count), np.empty(count), np.zeros(count)
    gamma = math.cos(advance * delay)
    least, most = math.cos(min(math.pi, _HIGHEST * delay)), math.cos(_LOWEST * delay)
    for n in range(count):
        now, before, earliest = float(x[n + 2 * delay]), float(x[n + delay]), float(x[n])
        # The paper's m², with its constant Ka replaced by the quadrature part: no gain depends on the unit.
        norm = (2 * before) ** 2 + (now - earliest) ** 2
        live = norm > 8 * floor**2
        if live:
            gamma -= 2 * _ESTIMATOR_GAIN * (2 * gamma * before - now - earliest) * before / norm
        else:
            gamma = math.cos(_NOMINAL * delay)
        gamma = min(most, max(least, gamma))
        advance = math.acos(gamma) / delay
        theta += advance
        previous = float(x[n + 2 * delay - 1])
        if live and previous > 0 >= now:
            restart = advance * now / (now - previous)
            cleared[n], theta = theta - restart, restart
        elif theta > 4 * math.pi:
            theta -= 2 * math.pi
        thetas[n], advances[n] = theta, advance
    return thetas, advances, cleared


class Estimate(NamedTuple):
    """Means over the last cycle."""

    phasors: Phasors
    """Peak phasors of the orders, as they stand at the last sample."""
    residual: float
    """The RMS of what the reconstruction leaves."""


def settling_s(orders: Indices, hz: float, error_gain: float, coefficient_gain: float) -> float:
    """How long the error after a step takes to fall to 0.1 %.

    At a steady frequency the observer is a bank of resonators in one loop, whose slowest pole decides.
    """
    both = np.concatenate([-orders[:0:-1], orders])
    loop = np.diag([-error_gain, *(2j * math.pi * hz * both)])
    loop[0, 1:] = 1
    loop[1:, 0] = -coefficient_gain * np.where(both == 0, _DC_SHARE, 0.5)
    return _ANGLE_SETTLING_CYCLES / hz + math.log(1e-3) / float(np.linalg.eigvals(loop).real.max())


class HarmonicObserver:
    def __init__(self, orders: Indices, rate: float, error_gain: float, coefficient_gain: float) -> None:
        """`orders` rise from 0. The gains are the paper's L0 and L, for `rate` samples a second."""
        self._orders = orders
        self._gains = error_gain / rate, coefficient_gain / rate**2
        self._coefficients = np.zeros(len(orders), np.complex128)  # an - j·bn
        self._error = 0.0

    def run(self, samples: Samples, angles: Angles) -> Estimate:
        period = min(float(len(samples)), 2 * math.pi / angles.advance[-POINTS:].mean())
        means, residual, self._error = _observe(
            samples,
            angles.theta,
            angles.cleared,
            self._orders,
            self._coefficients,
            self._error,
            self._gains,
            period,
        )
        return Estimate(means * np.exp(1j * self._orders * angles.theta[-1]), residual)


@kernel
def _observe(
    x: Samples,
    theta: Floats,
    cleared: Floats,
    orders: Indices,
    coefficients: Phasors,
    error: float,
    gains: tuple[float, float],
    period: float,
) -> tuple[Phasors, float, float]:
    """The paper's equation 24 with backward differences, which are stable at any gain.

    `error` is its x̂1 - x1 in samples: only the difference is kept, as the integrals grow without bound.
    Gives the mean coefficients and the residual's RMS over the last `period` samples, and the new `error`.
    """
    error_gain, coefficient_gain = gains
    damping = 1 / (1 + error_gain + coefficient_gain * (len(orders) - 1 + _DC_SHARE))
    carriers, means = np.empty_like(coefficients), np.zeros_like(coefficients)
    squares = 0.0
    for n in range(len(x)):
        if cleared[n] != 0:  # turn the coefficients as far as θ went back, so the reconstruction runs on
            for slot, order in enumerate(orders):
                turn = cmath.exp(1j * order * cleared[n])
                coefficients[slot] *= turn
                means[slot] *= turn
        base = complex(math.cos(theta[n]), math.sin(theta[n]))
        carrier, power, residual = 1 + 0j, 0, -float(x[n])
        for slot, order in enumerate(orders):
            while power < order:
                carrier *= base
                power += 1
            carriers[slot] = carrier
            residual += (coefficients[slot] * carrier).real
        error = (error + residual) * damping
        coefficients[0] -= _DC_SHARE * coefficient_gain * error
        for slot in range(1, len(orders)):
            coefficients[slot] -= coefficient_gain * error * carriers[slot].conjugate()
        weight = min(1.0, n + 1 + period - len(x)) / period
        if weight > 0:
            squares += weight * residual**2
            for slot in range(len(orders)):
                means[slot] += weight * coefficients[slot]
    if np.abs(coefficients).max() < 1e-30:  # in silence these would decay into slow subnormal numbers
        coefficients[:], error = 0, 0.0
    return means, math.sqrt(squares), error
