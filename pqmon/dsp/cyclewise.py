"""What the viewer draws beside the samples: their RMS, their change from cycle to cycle, and their spectrum.

numpy only, since the page's process may not compile code. Samples have shape (channels, frames).
"""

import math

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_MOST_DEVIATION = 0.15  # from the nominal period; beyond it there is no mains to follow


def period_of(samples: Values, nominal: float) -> float:
    """The frames in a cycle, from the median advance of the phase, which a fault hardly moves."""
    period = nominal
    for _ in range(2):  # the second pass has the better window
        length = round(period)
        cycles = samples.shape[1] // length
        if cycles < 2:
            break
        angles = 2 * np.pi * np.arange(length) / length
        table = samples[:, : cycles * length].reshape(len(samples), cycles, length)
        phasors = table @ np.cos(angles) - 1j * (table @ np.sin(angles))
        advances = np.angle((phasors[:, 1:] * phasors[:, :-1].conj()).sum(axis=0))
        period = length / (1 + float(np.median(advances)) / (2 * np.pi))
        if abs(period / nominal - 1) > _MOST_DEVIATION:
            return nominal
    return period


def sliding_rms(wave: Values, period: float) -> Values:
    """The RMS of the cycle that ends at each sample of one channel; NaN in the first cycle."""
    inner, step = round(period) - 1, 2 * math.pi / period
    # This weight of the window's two outer samples makes a sine's RMS steady at any number of frames a cycle.
    edge = -math.sin(inner * step) / (2 * math.sin(step) * math.cos((inner + 1) * step))
    rms = np.full(len(wave), np.nan)
    if len(wave) > inner + 1:
        squares = wave * wave
        sums = np.cumsum(squares)
        window = sums[inner:-1] - sums[: -inner - 1] + edge * (squares[inner + 1 :] + squares[: -inner - 1])
        np.sqrt(np.maximum(window, 0) / (inner + 2 * edge), out=rms[inner + 1 :])
    return rms


def cycle_change(wave: Values, period: float) -> Values:
    """How far each sample of one channel is from the wave one cycle earlier; NaN in the first cycle."""
    whole, step = math.floor(period), 2 * math.pi / period
    change = np.full(len(wave), np.nan)
    if len(wave) > whole + 1:
        # Unlike a straight line, these weights interpolate the fundamental exactly.
        near, far = (math.sin(part * step) / math.sin(step) for part in (whole + 1 - period, period - whole))
        earlier = near * wave[1:-whole] + far * wave[: -whole - 1]
        np.abs(wave[whole + 1 :] - earlier, out=change[whole + 1 :])
    return change


def group_spectrum(samples: Values, period: float, cycles: int) -> tuple[NDArray[np.complex128], Values]:
    """Of the first `cycles`: each channel's fundamental as an RMS phasor, and the RMS at each order.

    An order takes all the lines nearest to it, as IEC 61000-4-7's groups do, so that ringing between the
    harmonics shows too. Order 0 is the mean's size, and order 1 the fundamental alone.
    """
    samples = samples[:, : round(cycles * period)]
    frames = samples.shape[1]
    angles = 2 * np.pi * np.arange(frames) / period
    basis = np.array([np.ones(frames), np.cos(angles), np.sin(angles)])
    # Taken out first, or the fraction of a frame by which the window misses whole cycles would leak it.
    fit = np.linalg.solve(basis @ basis.T, basis @ samples.T).T
    powers = 2 * np.abs(np.fft.rfft(samples - fit @ basis) / frames) ** 2
    orders = np.arange(powers.shape[1]) / cycles
    count = math.ceil(period / 2)  # the orders below half the sample rate
    # A line midway between two orders gives half to each.
    sides = np.floor(orders + 0.5).astype(int), np.ceil(orders - 0.5).astype(int)
    groups = np.sqrt(
        np.mean([[np.bincount(side, row, count)[:count] for row in powers] for side in sides], 0)
    )
    phasors = (fit[:, 1] - 1j * fit[:, 2]) / math.sqrt(2)
    groups[:, 0], groups[:, 1] = np.abs(fit[:, 0]), np.abs(phasors)
    return phasors, groups
