"""Least-squares fits of harmonics at one frequency: IEEE 1057 sine fits, and their multi-harmonic forms.

The model is x[n] = Σ c[h] exp(j h ω t) over h = -H..H, with t counted from the middle sample. Its normal
matrix is then real and Toeplitz, and sums over n factor into two small matrices, so the N × (2H + 1)
design matrix is never built. Functions take and give c[0..H]; ω is in radians a sample.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pqmon.dsp.jit import Floats

Coefficients = NDArray[np.complex128]

_CONVERGED = 1e-7
_MAX_ITERATIONS = 20


class Harmonics:
    """Orders 0 to `orders` of ω, over `length` samples."""

    def __init__(self, length: int, omega: float, orders: int) -> None:
        self._length, self._orders = length, orders
        side = math.isqrt(length) + 1
        rates = 1j * omega * np.arange(orders + 1)
        self._fine = np.exp(np.outer(np.arange(side), rates))
        self._coarse = np.exp(np.outer(side * np.arange(side) - (length - 1) / 2, rates))
        half_steps = omega / 2 * np.arange(1, 2 * orders + 1)
        sums = np.concatenate([[length], np.sin(length * half_steps) / np.sin(half_steps)])
        place = np.arange(2 * orders + 1)
        self._normal = sums[abs(place[:, None] - place)]

    def _project(self, x: Floats) -> Coefficients:
        square = np.zeros((len(self._fine), len(self._fine)))
        square.flat[: self._length] = x
        sums = ((square @ self._fine.view(np.float64)).view(np.complex128) * self._coarse).sum(axis=0)
        return np.concatenate([sums[:0:-1], sums.conj()])

    def fit(self, x: Floats) -> Coefficients:
        """All orders at once. With one order, this is the three-parameter fit."""
        return np.asarray(np.linalg.solve(self._normal, self._project(x))[self._orders :], complex)

    def fit_in_turn(self, x: Floats) -> Coefficients:
        """DC and the fundamental first, then each order from what those before it left over."""
        left = self._project(x)
        found = np.zeros_like(left)
        for order in range(1, self._orders + 1):
            these = self._orders + np.array([-1, 0, 1] if order == 1 else [-order, order])
            found[these] = np.linalg.solve(self._normal[np.ix_(these, these)], left[these])
            left -= self._normal[:, these] @ found[these]
        return found[self._orders :]

    def wave(self, coefficients: Coefficients) -> Floats:
        rows = (self._coarse * coefficients).conj().view(np.float64)
        return 2 * (rows @ self._fine.view(np.float64).T).ravel()[: self._length] - coefficients[0].real


def interpolated_dft(x: Floats, lowest: float, highest: float) -> float:
    """The ω of the strongest tone between two bounds, from the two largest bins of a Hann spectrum."""
    bin_width = 2 * math.pi / len(x)
    spectrum = abs(np.fft.rfft((x - x.mean()) * (1 - np.cos(bin_width * np.arange(len(x))))))
    first = max(1, round(lowest / bin_width))
    peak = first + int(spectrum[first : round(highest / bin_width) + 1].argmax())
    side = 1 if spectrum[peak + 1] > spectrum[peak - 1] else -1
    ratio = spectrum[peak + side] / spectrum[peak] if spectrum[peak] else 0.5
    return float((peak + side * (2 * ratio - 1) / (ratio + 1)) * bin_width)


def fit_frequency(x: Floats, omega: float, orders: int) -> float:
    """Refine ω by Gauss-Newton steps. With one order, this is the four-parameter fit.

    Gives the starting value back if the steps lead away from it, as they do when there is no tone.
    """
    time = np.arange(len(x)) - (len(x) - 1) / 2
    refined = omega
    for _ in range(_MAX_ITERATIONS):
        model = Harmonics(len(x), refined, orders)
        coefficients = model.fit(x)
        slope = time * model.wave(1j * np.arange(orders + 1) * coefficients)
        slope -= model.wave(model.fit(slope))
        step = float(slope @ x / (slope @ slope)) if slope.any() else 0.0
        refined += step
        if abs(refined - omega) > min(0.1 * omega, 2 * math.pi / len(x)):
            return omega
        if abs(step) < _CONVERGED * refined:
            break
    return refined
