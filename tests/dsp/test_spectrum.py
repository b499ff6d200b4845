import numpy as np
import pytest

from pqmon.dsp.spectrum import CyclesDft


@pytest.mark.parametrize(("channels", "cycles", "points"), [(1, 10, 32), (6, 10, 256), (8, 12, 1024)])
def test_it_agrees_with_numpy_in_double_precision(channels, cycles, points):
    samples = np.random.default_rng(0).normal(0, 1, (channels, cycles * points)).astype(np.float32)
    expected = np.fft.rfft(samples.astype(float), norm="forward")[:, :-1]
    assert abs(CyclesDft(cycles, points)(samples) - expected).max() < 1e-6 * abs(expected).max()
