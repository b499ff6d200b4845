"""The grouping of a synchronous spectrum's bins, after IEC 61000-4-7."""

import math

import numpy as np

from pqmon.dsp.jit import Floats, kernel
from pqmon.dsp.spectrum import Spectrum

ORDERS = 50
BAND_CENTRES_HZ = np.arange(2100, 9000, 200)
_ON_BIN = 0.02

# The columns of the result; all hold squared RMS values.
HARMONICS = slice(0, ORDERS + 1)  # subgroups; order 0 is the DC bin alone
INTERHARMONICS = slice(ORDERS + 1, 2 * ORDERS + 2)  # centred subgroups
DISTORTION = 2 * ORDERS + 2  # subgroups 2 to `thd_order`
GROUP_DISTORTION = DISTORTION + 1  # groups 2 to `thd_order`
GROUP_FUNDAMENTAL = DISTORTION + 2
ALL_DISTORTION = DISTORTION + 3  # subgroups 2 to ORDERS
NOISE = DISTORTION + 4  # the quietest subgroup
COLUMNS = DISTORTION + 5


@kernel
def group_bins(spectrum: Spectrum, cycles: int, usable: int, thd_order: int, out: Floats) -> None:
    """Fill the first COLUMNS of `out`. What needs a bin from `usable` up is NaN, or left out of sums.

    `spectrum` is the one-sided DFT over `cycles` cycles, divided by its number of points. It must
    reach half an order past `usable`.
    """
    half = cycles // 2
    power = np.empty(min((ORDERS + 1) * cycles, spectrum.shape[1]))
    for channel in range(len(spectrum)):
        row = out[channel]
        for k in range(len(power)):
            value = spectrum[channel, k]
            power[k] = 2 * (np.float64(value.real) ** 2 + np.float64(value.imag) ** 2)
        row[:DISTORTION] = np.nan
        row[DISTORTION:COLUMNS] = 0
        row[0], row[NOISE] = power[0] / 2, np.inf
        for order in range(ORDERS + 1):
            centre = order * cycles
            if centre + cycles - 2 < usable:
                total = 0.0
                for k in range(centre + 2, centre + cycles - 1):
                    total += power[k]
                row[ORDERS + 1 + order] = total
            if order == 0 or centre + 1 >= usable:
                continue
            row[order] = power[centre - 1] + power[centre] + power[centre + 1]
            row[NOISE] = min(row[NOISE], row[order])
            group = -(power[centre - half] + power[centre + half]) / 2
            for k in range(centre - half, centre + half + 1):
                group += power[k]
            if order == 1:
                row[GROUP_FUNDAMENTAL] = group
                continue
            row[ALL_DISTORTION] += row[order]
            if order <= thd_order:
                row[DISTORTION] += row[order]
                row[GROUP_DISTORTION] += group


@kernel
def offset_bins(spectrum: Spectrum, channel: int, place: int) -> float:
    """How far above bin `place` its tone lies: as far as two estimates agree.

    The one from three plain bins is misled by far tones, and the one under a Hann window by near ones.
    """
    a, b, c, d, e = spectrum[channel, place - 2 : place + 3].astype(np.complex128)
    below, centre, above = abs(2 * b - a - c), abs(2 * c - b - d), abs(2 * d - c - e)
    if not centre:
        return 0.0
    plain, hann = ((b - d) / (2 * c - b - d)).real, 2 * (above - below) / (below + 2 * centre + above)
    return max(0.0, min(plain, hann)) + min(0.0, max(plain, hann))


def band_powers(spectrum: Spectrum, bin_hz: float, usable: int) -> Floats:
    """The mean squares in the 200 Hz bands of Annex B: the bins from 95 Hz under a centre to 100 Hz over."""
    edges = np.ceil((np.append(BAND_CENTRES_HZ - 200, BAND_CENTRES_HZ[-1]) + 102.5) / bin_hz).astype(int)
    power = 2 * abs(spectrum[:, : edges[-1]]).astype(float) ** 2
    return np.where(edges[1:] <= usable, np.add.reduceat(power, edges[:-1], axis=1), np.nan)


def carrier_power(spectrum: Spectrum, place: float, cycles: int, usable: int) -> Floats:
    """The mean square of a tone at bin number `place`: from its own bin, or else from the four nearest.

    Four bins hold as little as 90 % of a tone between them, so their sum is divided by that known share.
    A harmonic's bin is left out unless it is the nearest.
    """
    nearest, below = round(place), math.floor(place)
    bins = np.array([nearest]) if abs(place - nearest) < _ON_BIN else np.arange(below - 1, below + 3)
    bins = bins[(bins % cycles != 0) | (bins == nearest)]
    if bins[-1] >= usable:
        return np.full(len(spectrum), np.nan)
    return 2 * (abs(spectrum[:, bins]) ** 2).sum(axis=1) / (np.sinc(bins - place) ** 2).sum()
