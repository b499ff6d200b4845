"""The DFT of a few whole cycles, each of a power of two points.

It gives what `numpy.fft.rfft` does, in less than half the time. With C cycles of P points, bin m + C h is
bin h of a P-point FFT of the cycles' m-th weighted sum. Those FFTs are alike for every m and every
channel, so they run side by side in long, vectorised loops.
"""

import numpy as np
from numpy.typing import NDArray

from pqmon.dsp.jit import Indices, Samples, kernel

Spectrum = NDArray[np.complex64]


class CyclesDft:
    def __init__(self, cycles: int, points: int) -> None:
        """`cycles` is even, and `points` a power of two."""
        sums, bits = np.arange(cycles // 2 + 1)[:, None], points.bit_length() - 1
        self._order = np.array([int(f"{n:0{bits}b}"[::-1], 2) for n in range(points)])
        self._weights = _turns(sums * np.arange(cycles) / cycles)
        self._shifts = _turns(sums * np.arange(points) / (cycles * points)) / np.float32(cycles * points)
        self._twiddles = _turns(self._order[::2] / points)

    def __call__(self, samples: Samples) -> Spectrum:
        """Each row's bins below the Nyquist frequency, divided by its number of points."""
        out = np.empty((len(samples), samples.shape[1] // 2), np.complex64)
        _transform(samples, self._weights, self._shifts, self._twiddles, self._order, out)
        return out


def _turns(cycles: NDArray[np.floating]) -> Samples:
    """The real and the imaginary part of a turn back by each of these."""
    return np.array([np.cos(2 * np.pi * cycles), -np.sin(2 * np.pi * cycles)], np.float32)


@kernel
def _transform(
    samples: Samples, weights: Samples, shifts: Samples, twiddles: Samples, order: Indices, out: Spectrum
) -> None:
    sums, cycles, points = weights.shape[1], weights.shape[2], len(order)
    real, imag = _sum_cycles(samples, weights, shifts)
    _butterflies(real.reshape(-1), imag.reshape(-1), twiddles)
    for channel in range(len(samples)):
        for h in range(points // 2):
            row, mirror = np.uint64(order[h]), np.uint64(order[points - 1 - h])
            for m in range(sums):
                place = np.uint64(cycles * h + m)
                out[channel, place] = complex(real[row, channel, m], imag[row, channel, m])
            for m in range(1, sums - 1):  # a real wave's other bins are conjugates of these
                place = np.uint64(cycles * (h + 1) - m)
                out[channel, place] = complex(real[mirror, channel, m], -imag[mirror, channel, m])


@kernel
def _sum_cycles(samples: Samples, weights: Samples, shifts: Samples) -> tuple[Samples, Samples]:
    """The two parts of the FFTs' input, of shape (points, channels, sums)."""
    sums, cycles, points = weights.shape[1], weights.shape[2], shifts.shape[2]
    real = np.empty((points, len(samples), sums), np.float32)
    imag = np.empty_like(real)
    a, b = np.empty(points, np.float32), np.empty(points, np.float32)
    for channel in range(len(samples)):
        for m in range(sums):
            a.fill(0)
            b.fill(0)
            for cycle in range(cycles):
                cosine, sine = weights[0, m, cycle], weights[1, m, cycle]
                for n in range(points):
                    x = samples[channel, np.uint64(cycle * points + n)]
                    a[n] += cosine * x
                    b[n] += sine * x
            for n in range(points):
                cosine, sine = shifts[0, m, n], shifts[1, m, n]
                a[n], b[n] = a[n] * cosine - b[n] * sine, a[n] * sine + b[n] * cosine
            for n in range(points):
                real[n, channel, m], imag[n, channel, m] = a[n], b[n]
    return real, imag


@kernel
def _butterflies(real: Samples, imag: Samples, twiddles: Samples) -> None:
    """Radix-2 FFTs in place, along the slowest axis of flattened arrays. The bins come out bit-reversed."""
    blocks = 1
    while blocks <= twiddles.shape[1]:
        half = len(real) // (2 * blocks)
        for block in range(blocks):
            cosine, sine, at = twiddles[0, block], twiddles[1, block], 2 * block * half
            u, v, x, y = real[at:], imag[at:], real[at + half :], imag[at + half :]
            for n in range(half):
                a, b = x[n] * cosine - y[n] * sine, x[n] * sine + y[n] * cosine
                u[n], v[n], x[n], y[n] = u[n] + a, v[n] + b, u[n] - a, v[n] - b
        blocks *= 2
