"""Measures one 10/12-cycle window: IEC 61000-4-30 clause 5, with the spectrum of IEC 61000-4-7."""

import math
from dataclasses import dataclass

import numpy as np

from pqmon.analysis.meter.power import Circuit
from pqmon.analysis.meter.reading import (
    EFFECTIVE,
    FIRST_BAND,
    FREQUENCY,
    NEGATIVE,
    SIGNALLING,
    ZERO,
    Layout,
    set_levels,
)
from pqmon.analysis.stage import Context
from pqmon.config.grid import wiring_of
from pqmon.dsp import groups, power
from pqmon.dsp.jit import Floats
from pqmon.dsp.power import Phasors
from pqmon.dsp.resample import Resampler
from pqmon.dsp.spectrum import CyclesDft, Spectrum

_BAND_POINTS_A_CYCLE, _BANDS_END_HZ = 1024, 9010.0
_BESIDE_CARRIER_HZ = 20.0
_LOCKED, _LARGEST_TRIM = 5e-6, 5e-4  # relative errors of a window's length
_CLEAR_ROTATION = 0.75  # the weaker sequence is under this share of the stronger


@dataclass(slots=True)
class Measured:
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
        self._dft = CyclesDft(cycles, points_a_cycle)

    def spectrum(self, start: float, period: float) -> tuple[Spectrum, int]:
        """The one-sided spectrum, and how many of its bins lie in the passband."""
        history, length = self._context.history, period * self._cycles
        # At the stream's ends, borrow from a whole window away: that holds for interharmonics too.
        repeat = length if history.stop - history.begin >= length + 2 * self.resampler.margin else period
        samples = history.resample(self.resampler, start + period * self._steps, repeat)
        usable = 1 + int(self.resampler.passband_hz * period * self._cycles / self._context.sample_rate)
        return self._dft(samples), usable


class WindowMeter:
    def __init__(self, context: Context) -> None:
        self._context = context
        settings, grid = context.config.window, context.config.grid
        self._thd_order, self._carrier_hz = settings.thd_order, settings.signalling_hz
        self._nominal = grid.nominal_voltage
        self.cycles = grid.nominal_frequency // 5
        wiring = wiring_of(grid, context.channels)
        self._has_neutral = wiring != "delta"
        self.circuit = Circuit(list(context.channels), wiring, context.history.derived)
        self.layout = Layout(context, self.circuit)
        self._values = np.full(self.layout.size, np.nan)
        self._squares, self._system = self.layout.squares(self._values), self.layout.system(self._values)
        self._powers = self.layout.power(self._values)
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
        self._no_voltage = context.floor("U1")

    def measure(self, start: float, period: float, reference: int | None) -> Measured:
        """`reference` is the channel that `period` was taken from, if any."""
        context, squares, system = self._context, self._squares, self._system
        system.fill(math.nan)
        spectrum, usable = self._harmonics.spectrum(start, period)
        if reference is not None:
            # A strong tone beside an odd harmonic misleads the half-cycle log, but not the spectrum.
            error = groups.offset_bins(spectrum, reference, self.cycles) / self.cycles
            if _LOCKED < abs(error) < _LARGEST_TRIM:
                period /= 1 + error
                spectrum, usable = self._harmonics.spectrum(start, period)
            system[FREQUENCY] = context.timeline.rate / period
        bin_hz = context.timeline.rate / (self.cycles * period)

        groups.group_bins(spectrum, self.cycles, usable, self._thd_order, squares)
        if self._carrier_hz:
            place = self._carrier_hz / bin_hz
            squares[:, SIGNALLING] = groups.carrier_power(spectrum, place, self.cycles, usable)
        if self._bands:
            wide, wide_usable = self._bands.spectrum(start, period)
            squares[:, FIRST_BAND:] = groups.band_powers(wide, bin_hz, wide_usable)

        products = context.history.mean_products(start, start + self.cycles * period, self.circuit.products)
        set_levels(squares, products, self._nominal)

        if context.has_corrections:
            spectrum = self._correct(spectrum[:, :usable], bin_hz, products)
        phasors = spectrum[:, self.cycles].astype(complex) * math.sqrt(2)
        if self.circuit.names:
            power.powers(products, phasors, self.circuit.voltages, self.circuit.currents, self._powers)
            system[EFFECTIVE] = self.circuit.effective_va(products)
        forward = self._unbalance(phasors, system)
        return Measured(period, self._values.copy(), phasors, forward)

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
