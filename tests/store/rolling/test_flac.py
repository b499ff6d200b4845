"""Converters' values come back exactly, however a source has scaled them."""

import numpy as np
import pytest

from pqmon.store.rolling import flac

FORMS = {
    "integers": lambda counts, bits: counts,
    "unsigned": lambda counts, bits: counts + 2 ** (bits - 1),
    "at the top of 32 bits": lambda counts, bits: counts * 2 ** (32 - bits),
    "fractions of full scale": lambda counts, bits: (counts / 2 ** (bits - 1)).astype(np.float32),
    "with a gain and an offset": lambda counts, bits: (counts + 17) * 0.000183105468 - 1.7,
    "decimals": lambda counts, bits: np.array([float(f"{each / 100:.2f}") for each in counts]),
}


def through_flac(raw):
    counts, zero, step = flac.to_counts(raw.astype(float))
    return zero + step * flac.decode(flac.encode(counts[None], 7812.5))[0], step


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("bits", [8, 12, 16, 24])
@pytest.mark.parametrize("seed", range(3))
def test_up_to_24_bits_are_exact(form, bits, seed):
    random, top = np.random.default_rng(seed), 2 ** (bits - 1)
    wave = 1.02 * top * np.sin(random.uniform(0.01, 0.3) * np.arange(5000)) + random.normal(0, 2, 5000)
    counts = np.clip(np.rint(wave), -top, top - 1)
    raw = FORMS[form](counts, bits)
    one_count = np.ptp(raw.astype(float)) / np.ptp(counts)
    assert np.abs(through_flac(raw)[0] - raw).max() < 1e-6 * one_count


def test_one_late_count_between_coarse_levels_is_kept():
    raw = np.tile([0.0, 1000.0, 0.0, -1000.0], 2000)
    raw[7000] += 1
    assert np.array_equal(through_flac(raw)[0], raw)


@pytest.mark.parametrize("raw", [np.full(100, 3.3), np.array([5.0]), np.array([0.0, 1e-310])])
def test_flat_and_tiny_inputs(raw):
    assert through_flac(raw)[0] == pytest.approx(raw, abs=1e-200)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
def test_finer_values_are_rounded_to_the_stated_step(dtype):
    raw = (2e9 * np.sin(0.1 * np.arange(5000)) + np.random.default_rng(0).normal(0, 1e4, 5000)).astype(dtype)
    found, step = through_flac(raw)
    assert np.abs(found - raw).max() <= step / 2
    assert step <= np.ptp(raw.astype(float)) / 8e6
