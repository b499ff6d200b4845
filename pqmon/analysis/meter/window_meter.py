"""Measures one 10/12-cycle window: IEC 61000-4-30 clause 5, with the spectrum of IEC 61000-4-7."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqmon.analysis.meter.power import Circuit
from pqmon.analysis.meter.reading import (
    EFFECTIVE,
    FIRST_BAND,
    FREQUENCY,
    NEGATIVE,
    OVER,
    RMS,
    SIGNALLING,
    UNDER,
    ZERO,
    Layout,
)
from pqmon.analysis.stage import Context
from pqmon.config.grid import wiring_of
from pqmon.dsp import groups, power
from pqmon.dsp.jit import Floats
from pqmon.dsp.power import Phasors
from pqmon.dsp.resample import Resampler

Spectrum = NDArray[np.complex64]

_BAND_POINTS_A_CYCLE, _BANDS_END_HZ = 1024, 9010.0
_BESIDE_CARRIER_HZ = 20.0
_LOCKED, _LARGEST_TRIM = 5e-6, 5e-4  # relative errors of a window's length
_CLEAR_ROTATION = 0.75  # the weaker sequence is under this share of the stronger


class Measured(NamedTuple):
    period: float
    values: Floats
    phasors: Phasors
    forward: bool | None
    """Whether the phases turn L1-L2-L3; None if they do not clearly turn."""


class _LockedDft:
    """The DFT of whole cycles, resampled to a fixed number of points."""

    def __init__(self, context: Context, cycles: int, points_a_cycle: int, resampler: Resampler) -> None:
        self._context, self._cycles, self.resampler = context, cycles, resampler
        self._steps = np.arange(cycles * points_a_cycle) / points_a_cycle

    def spectrum(self, start: float, period: float) -> tuple[Spectrum, int]:
        """The one-sided spectrum, and how many of its bins lie in the passband."""
        history, length = self._context.history, period * self._cycles
        # At the stream's ends, borrow from a whole window away: that holds for interharmonics too.
        repeat = length if history.stop - history.begin >= length + 2 * self.resampler.margin else period
        samples = history.resample(self.resampler, start + period * self._steps, repeat)
        usable = 1 + int(self.resampler.passband_hz * period * self._cycles / self._context.sample_rate)
        return np.fft.rfft(samples, norm="forward"), usable


class WindowMeter:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._settings = settings = context.config.window
        grid = context.config.grid
        self.cycles = grid.nominal_frequency // 5
        wiring = wiring_of(grid, context.channels)
        self._has_neutral = wiring != "delta"
        self.circuit = Circuit(list(context.channels), wiring, context.history.derived)
        self.layout = Layout(context, self.circuit)
        self._unmeasured = np.full(self.layout.size, np.nan)
        passband_hz = (settings.signalling_hz or 0) + _BESIDE_CARRIER_HZ
        self._harmonics = _LockedDft(
            context, self.cycles, context.points_a_cycle, context.resampler(passband_hz=passband_hz)
        )
        self._bands = (
            _LockedDft(
                context,
                self.cycles,
                _BAND_POINTS_A_CYCLE,
                context.resampler(_BAND_POINTS_A_CYCLE, _BANDS_END_HZ),
            )
            if settings.high_bands
            else None
        )
        self.margin = max(each.resampler.margin for each in (self._harmonics, self._bands) if each)
        """The samples needed after a window."""
        self._corrected = any(each.phase_deg or each.delay_s for each in context.channels.values())
        self._no_voltage = context.floor("U1")

    def measure(self, start: float, period: float, reference: int | None) -> Measured:
        """`reference` is the channel that `period` was taken from, if any."""
        context, layout = self._context, self.layout
        values = self._unmeasured.copy()
        squares, system = layout.squares(values), layout.system(values)
        spectrum, usable = self._harmonics.spectrum(start, period)
        if reference is not None:
            # A strong tone beside an odd harmonic misleads the half-cycle log, but not the spectrum.
            error = groups.offset_bins(spectrum[reference], self.cycles) / self.cycles
            if _LOCKED < abs(error) < _LARGEST_TRIM:
                period /= 1 + error
                spectrum, usable = self._harmonics.spectrum(start, period)
            system[FREQUENCY] = context.timeline.rate / period
        bin_hz = context.timeline.rate / (self.cycles * period)

        groups.group_bins(spectrum, self.cycles, usable, self._settings.thd_order, squares)
        if self._settings.signalling_hz:
            place = self._settings.signalling_hz / bin_hz
            squares[:, SIGNALLING] = groups.carrier_power(spectrum, place, self.cycles, usable)
        if self._bands:
            wide, wide_usable = self._bands.spectrum(start, period)
            squares[:, FIRST_BAND:] = groups.band_powers(wide, bin_hz, wide_usable)

        products = context.history.mean_products(start, start + self.cycles * period, self.circuit.products)
        mean_squares = squares[:, RMS] = products.diagonal()
        nominal_squared = context.config.grid.nominal_voltage**2
        np.minimum(mean_squares, nominal_squared, out=squares[:, UNDER])
        np.maximum(mean_squares, nominal_squared, out=squares[:, OVER])

        if self._corrected:
            spectrum = self._correct(spectrum[:, :usable], bin_hz, products)
        phasors = spectrum[:, self.cycles].astype(complex) * math.sqrt(2)
        if self.circuit.names:
            power.powers(
                products, phasors, self.circuit.voltages, self.circuit.currents, layout.power(values)
            )
            system[EFFECTIVE] = self.circuit.effective_va(products)
        return Measured(period, values, phasors, self._unbalance(phasors, system))

    def uncorrected_w(self, start: float, stop: float) -> float:
        """The mean total power over any span, without the sensors' phase corrections."""
        circuit = self.circuit
        products = self._context.history.mean_products(start, stop, circuit.products)
        return float((circuit.voltages @ products * circuit.currents).sum())

    def _correct(self, spectrum: Spectrum, bin_hz: float, products: Floats) -> Spectrum:
        """Turn each bin by the sensor's phase error, and change the mean products by what that changes."""
        places = np.arange(spectrum.shape[1], dtype=float)
        turned = spectrum * self._context.corrections(bin_hz * places, abs(places - self.cycles) <= 1)
        before = spectrum.astype(complex)
        products += 2 * (turned @ turned.conj().T - before @ before.conj().T).real
        return turned.astype(np.complex64)

    def _unbalance(self, phasors: Phasors, system: Floats) -> bool | None:
        """The stronger sequence counts as positive, so swapped leads do not read as a huge unbalance."""
        if self.circuit.three_phases is None:
            return None
        forward, backward, zero = power.sequences(phasors, self.circuit.three_phases)
        positive, negative = max(forward, backward), min(forward, backward)
        if positive <= self._no_voltage:
            return None
        system[NEGATIVE] = (100 * negative / positive) ** 2
        if self._has_neutral:
            system[ZERO] = (100 * zero / positive) ** 2
        return forward > backward if negative < _CLEAR_ROTATION * positive else None
