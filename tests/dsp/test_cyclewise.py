"""The viewer's traces and spectrum, against the signals' own figures."""

import math

import numpy as np
import pytest
from pytest import approx

from pqmon.dsp.cyclewise import cycle_change, group_spectrum, period_of, sliding_rms

GRIDS = [(400, 60, 59.8), (1000, 60, 60.1), (7812.5, 50, 47.5), (48_000, 50, 50.3)]


def wave(rate, hertz, cycles, parts):
    """`parts` maps an order to its RMS."""
    angles = 2 * np.pi * hertz * np.arange(round(cycles * rate / hertz)) / rate + 0.7
    return sum(math.sqrt(2) * rms * np.cos(order * angles) for order, rms in parts.items())


@pytest.mark.parametrize(("rate", "nominal", "hertz"), GRIDS)
def test_a_steady_sine_has_a_steady_rms_and_no_change(rate, nominal, hertz):
    samples = wave(rate, hertz, 60, {1: 230})
    period = period_of(samples[None], rate / nominal)
    assert period == approx(rate / hertz, rel=5e-4)
    rms, change = sliding_rms(samples, period), cycle_change(samples, period)
    assert np.isnan([rms[0], change[0]]).all()
    assert rms[math.ceil(period) + 1 :] == approx(230, rel=5e-4)
    assert np.nanmax(change) < 0.003 * 325


def test_a_glitch_shows_at_its_size_though_the_wave_is_distorted():
    samples = wave(12_800, 50.1, 50, {1: 230, 5: 11, 7: 7})
    samples[5000] += 4
    change = cycle_change(samples, period_of(samples[None], 256))
    assert (change[5000], np.nanmax(change[:5000])) == approx((4, 0), abs=0.15)


def test_without_mains_the_period_is_the_nominal_one():
    assert period_of(np.zeros((1, 1000)), 64.0) == 64
    assert period_of(wave(3200, 70, 20, {1: 1})[None], 64.0) == 64


@pytest.mark.parametrize("cycles", [1, 4, 10])
def test_the_spectrum_gives_each_order_and_angle(cycles):
    period = 7812.5 / 49.9
    samples = np.array([wave(7812.5, 49.9, 12, parts) for parts in ({1: 230, 5: 9, 49: 2}, {1: -10})])
    phasors, groups = group_spectrum(samples + 3, period, cycles)
    around_49 = math.hypot(*groups[0, 46:53])  # a window of whole frames spreads a high order a little
    assert [*groups[0, [0, 1, 5]], around_49] == approx([3, 230, 9, 2], rel=0.02)
    assert groups[1, 2:].max() < 1e-9
    assert phasors[1] / phasors[0] == approx(-10 / 230, rel=1e-3)


def test_an_interharmonic_goes_to_the_nearest_order_or_half_to_each():
    _, groups = group_spectrum(wave(6400, 50, 10, {1: 230, 3.2: 4, 7.5: 2})[None], 128.0, 10)
    assert groups[0, 2:9] == approx([0, 4, 0, 0, 0, math.sqrt(2), math.sqrt(2)], abs=1e-6)
