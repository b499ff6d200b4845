"""The four ways of fitting harmonics to a segment by least squares."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pqmon.analysis.cycles import Reference
from pqmon.analysis.stage import POINTS_A_CYCLE, Context
from pqmon.dsp import sinefit
from pqmon.dsp.curve import fit_polynomial, polynomial_at
from pqmon.dsp.cycles import CENTRE, FUNDAMENTAL, HIGHEST, LOWEST, PHASE
from pqmon.dsp.folding import fold
from pqmon.dsp.groups import ORDERS
from pqmon.dsp.jit import Floats, Samples

# (highest degree, fewest cycles for each degree). The quartic follows a grid; a generator needs the others.
_CURVES = ((4, 25), (10, 15), (25, 6))
_CLOSE_RAD = 0.002
_FEWEST_CYCLES = 10  # to follow the phase or to start from a spectrum


@dataclass
class Fit:
    knots: Floats
    """The positions between the whole cycles that were fitted."""
    coefficients: NDArray[np.complex128]
    """(channels, measurable orders + 1): the mean, then half of each order's peak phasor."""
    residual_power: Floats
    """Each channel's mean square of what the fit leaves."""


class SegmentFitter:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._history = context.history
        self._resampler = context.resampler()

    def fit(self, start: int, stop: int, reference: Reference | None) -> Fit:
        method = self._context.config.segment.method
        period = 1 / reference.frequency if reference else self._context.cycles.nominal_period
        if stop - start < _FEWEST_CYCLES * period:
            method = "iterative" if method == "phase-following" else method
        if method == "phase-following":
            return self._following(start, stop, period, reference)
        return self._at_one_frequency(start, stop, period, reference, method)

    def can_resample(self, period: float) -> bool:
        return self._history.stop - self._history.begin >= period + 2 * self._resampler.margin

    def in_step(self, starts: Floats, periods: Floats, points: int = POINTS_A_CYCLE) -> Samples:
        """All channels at `points` equal steps through each of these cycles."""
        grid = starts[:, None] + periods[:, None] * (np.arange(points) / points)
        return self._history.resample(self._resampler, grid.ravel(), float(periods.sum()) / len(periods))

    def _orders(self, period: float) -> int:
        return min(ORDERS, math.floor(self._resampler.passband_hz * period / self._context.sample_rate))

    def _following(self, start: int, stop: int, period: float, reference: Reference | None) -> Fit:
        """On a grid of equal steps of phase the harmonics are orthogonal: the fit is the mean cycle's DFT."""
        knots = self._knots(start, stop, period, reference)
        knots = knots[: max(2, np.searchsorted(knots, stop + 0.5))]
        points = self._context.points_a_cycle
        mean_cycle, distances = fold(self.in_step(knots[:-1], np.diff(knots), points), points)
        coefficients = np.fft.rfft(mean_cycle, norm="forward")[:, : self._orders(period) + 1]
        return Fit(knots, coefficients, distances.mean(axis=1))

    def _knots(self, start: int, stop: int, period: float, reference: Reference | None) -> Floats:
        """The position of every whole cycle since `start`, on a smooth curve through the grid's phase."""
        knots = start + period * np.arange(math.ceil((stop - start) / period) + 1)
        rows = self._context.cycles.between(reference.channel, start, stop) if reference else None
        if rows is None or not rows[:, FUNDAMENTAL].all() or np.diff(rows[:, PHASE]).min() <= 0:
            return knots
        cycles = rows[:, PHASE] - rows[0, PHASE] + (rows[0, CENTRE] - start) / period
        positions, levels = rows[:, CENTRE] - start, rows[:, FUNDAMENTAL]
        span = float(cycles[-1])
        for degree, cycles_a_degree in _CURVES:
            curve, off = fit_polynomial(cycles, positions, min(degree, 1 + int(span / cycles_a_degree)))
            found = polynomial_at(
                curve, -polynomial_at(curve, 0.0, 1)[0] / period, math.floor(span + 1.05) + 1
            )
            if (found[1:] - found[:-1]).min() < period / 2:
                break
            knots = found + (start - found[0])
            # An interharmonic moves level and phase alike, and a wandering frequency only the phase.
            slip = 2 * math.pi * off / period
            if slip < _CLOSE_RAD or slip < 2 * levels.std() / levels.mean():
                break
        return knots

    def _at_one_frequency(
        self, start: int, stop: int, period: float, reference: Reference | None, method: str
    ) -> Fit:
        step = self._context.cycles.nominal_period / POINTS_A_CYCLE
        margin = self._resampler.margin
        if step > 1 and stop - start > period + 2 * margin:
            grid = np.arange(start + margin, stop - margin, step, dtype=float)
            samples = self._history.resample(self._resampler, grid, period).astype(float)
        else:
            step, samples = 1.0, self._history.between(start, stop).astype(float)

        omega = 2 * math.pi * step / period
        if reference:
            x = samples[reference.channel]
            if stop - start >= _FEWEST_CYCLES * period:
                nominal = 2 * math.pi * step / self._context.cycles.nominal_period
                omega = min(
                    max(sinefit.interpolated_dft(x, LOWEST * nominal, HIGHEST * nominal), omega * 0.9),
                    omega * 1.1,
                )
            omega = sinefit.fit_frequency(x, omega, 1)
            if method == "iterative":
                omega = sinefit.fit_frequency(x, omega, self._orders(2 * math.pi * step / omega))
        period = 2 * math.pi * step / omega

        model = sinefit.Harmonics(samples.shape[1], omega, self._orders(period))
        coefficients = np.array(
            [model.fit_in_turn(x) if method == "sequential" else model.fit(x) for x in samples]
        )
        cycles = max(1, math.floor((stop + 0.5 - start) / period))
        residuals = samples - [model.wave(each) for each in coefficients]
        return Fit(start + period * np.arange(cycles + 1), coefficients, (residuals**2).mean(axis=1))
