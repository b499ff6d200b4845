"""The PLL-tuned notch, against the experiments of Bień et al. and against theory."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import square

from tests.analysis.signals import EVERYDAY, analysed, level, noise, times, wave
from tests.analysis.thd.papers import SQUARE_PCT, TRIANGLE_PCT, triangle
from tests.support import of_topic

RATE = 12_800
THD_PCT = np.linalg.norm([*EVERYDAY.values()])


def records_of(samples, rate=RATE, channels=("U1",), nominal=50, **settings):
    sections = {"notch": {"enabled": True, **settings}, "grid": {"nominal_frequency": nominal}}
    return of_topic(analysed(samples, rate, channels, only=[], **sections), "measurement.notch")


def settled(records, field, channel="U1"):
    found = [each["channels"][channel][field] for each in records if not each["flags"]]
    assert found
    return np.array(found, float)


@pytest.mark.parametrize("nominal", [50, 60])
@pytest.mark.parametrize("hz", [30, 33.3, 42.5, 50, 57.5, 69, 80])
@pytest.mark.parametrize("harmonics", [EVERYDAY, {3: 90, 5: 75, 7: 55}], ids=["supply", "rectifier"])
def test_it_locks_from_30_to_80_hz(nominal, hz, harmonics):
    records = records_of(wave(hz * times(1.7, 6400) + 0.3, harmonics), 6400, ("I1",), nominal)
    assert settled(records, "frequency_hz", "I1") == approx(hz, abs=0.002)
    assert settled(records, "fundamental_rms", "I1") == approx(230, rel=2e-4)
    assert settled(records, "thd_pct", "I1") == approx(np.linalg.norm([*harmonics.values()]), rel=0.002)


@pytest.mark.parametrize(("before", "after"), [(30, 80), (80, 30), (60, 30), (40, 80)])
def test_it_locks_again_after_any_jump(before, after):
    t = times(3, 6400) - 1
    last = records_of(wave(np.where(t < 0, before, after) * t, EVERYDAY), 6400, ("I1",))[-1:]
    assert settled(last, "frequency_hz", "I1") == approx(after, abs=0.002)
    assert settled(last, "thd_pct", "I1") == approx(THD_PCT, rel=0.002)


@pytest.mark.parametrize(("hz", "rate"), [(50, 12_800), (49.7, 44_100), (30, 50_000), (80, 44_100)])
def test_triangle_and_square_are_within_the_papers_errors(hz, rate):
    cycles = hz * times(1.5, rate) + 0.016
    assert settled(records_of(triangle(cycles), rate), "thd_pct") == approx(TRIANGLE_PCT, rel=0.012)
    squared = 230 * square(2 * np.pi * cycles)
    assert settled(records_of(squared, rate), "thd_pct") == approx(SQUARE_PCT, rel=0.027)


@pytest.mark.parametrize("at_s", 1 + 0.0125 * np.arange(8))
def test_every_value_through_the_step_to_45_hz_is_within_5_percent(at_s):
    t = times(1.6, RATE)
    records = records_of(triangle(50 * t - 5 * np.maximum(t - at_s, 0)))[9:]
    assert [each["channels"]["U1"]["thd_pct"] for each in records] == approx([TRIANGLE_PCT] * 7, rel=0.05)
    assert records[-1]["channels"]["U1"]["frequency_hz"] == approx(45, abs=0.002)


@pytest.mark.parametrize("bandwidth_pct", [10, 26, 40])
def test_a_sine_with_an_offset_reads_clean_once_it_is_not_flagged(bandwidth_pct):
    records = records_of(20 + wave(50.4 * times(2.2, RATE)), bandwidth_pct=bandwidth_pct)
    assert records[0]["flags"] == ["settling"]
    assert settled(records, "thd_pct").max() < 0.05


def test_interharmonics_count_and_what_lies_above_order_50_does_not():
    t = times(2, 44_100)
    samples = wave(50 * t) + wave(380 * t, rms=6.9) + wave(5000 * t, rms=23)
    assert settled(records_of(samples, 44_100), "thd_pct") == approx(3, rel=0.01)


@pytest.mark.parametrize("residual", [0, 0.5])
def test_its_ringing_after_a_sag_is_flagged(residual):
    t = times(2.7, RATE)
    records = records_of(wave(49 * t, EVERYDAY) * level(t, (1.03, 0.4, residual)))
    assert (records[9]["flags"], records[-1]["flags"]) == ([], [])
    assert settled(records, "thd_pct") == approx(THD_PCT, rel=0.002)


def test_a_current_with_little_fundamental_takes_the_voltages_clock():
    cycles = 47 * times(1.3, RATE)
    records = records_of(np.column_stack([wave(cycles), wave(cycles, {3: 400}, 0.001)]), RATE, ("U1", "IN"))
    # The band-pass, near enough a Chebyshev filter of order 2, lets 2 % of a third harmonic through.
    leak = 1 / (np.sqrt(10**0.025 - 1) * 2 * ((3 - 1 / 3) / 0.26) ** 2)
    assert settled(records, "thd_pct", "IN") == approx(400 / np.hypot(1, 4 * leak), rel=0.002)


@pytest.mark.parametrize("signal", ["noise", 16.7, 24, 95, 400])
def test_what_it_cannot_lock_to_gives_no_wrong_number(signal):
    t = times(2, RATE)
    records = records_of(noise(t.shape, 50) if signal == "noise" else wave(signal * t, EVERYDAY))
    for values in (each["channels"]["U1"] for each in records if "settling" not in each["flags"]):
        assert (values["frequency_hz"], values["thd_pct"]) == (None, None)
    assert records[-1]["channels"]["U1"]["thd_pct"] is None


def test_it_waits_for_its_first_cycle_at_the_lowest_rate():
    records = records_of(np.zeros(100), 400)
    assert [each["channels"]["U1"]["thd_pct"] for each in records] == [None] * 3
