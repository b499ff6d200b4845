"""Transients and distortion, and above all when there are none."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx

from pqmon import Analyzer
from tests.analysis.signals import (
    EVERYDAY,
    PEAK,
    WYE,
    analysed,
    configured,
    ended,
    level,
    noise,
    three_phases,
    times,
    wave,
)

RATE = 12_800


def ringing(t, start_s, share=0.4, hz=1000, decay_s=0.001):
    since = np.maximum(0, t - start_s)
    return share * PEAK * (t >= start_s) * np.exp(-since / decay_s) * np.cos(2 * np.pi * hz * since)


def events(samples, *channels, rate=RATE, **sections):
    return ended(analysed(samples, rate, *channels, only=["segment"], **sections))


@given(start_s=st.floats(0, 3.49), hz=st.floats(47, 52))
@example(start_s=2.9995, hz=50)
@example(start_s=3.0, hz=50)
def test_a_transient_is_found_once_and_placed_within_2_ms(start_s, hz):
    t = times(3.5, RATE)
    (event,) = ended(events(wave(hz * t, EVERYDAY) + ringing(t, start_s)), "transient")
    assert (event["topic"], event["category"]) == ("event.transient", "oscillatory transient")
    assert event["time"] == approx(start_s, abs=0.002)
    assert event["oscillation_hz"] == approx(1000, rel=0.1)


@pytest.mark.parametrize(("share", "count"), [(0.09, 0), (0.11, 1), (-3, 1)])
def test_a_spike_is_measured_against_the_steady_wave(share, count):
    samples = three_phases(50.1 * times(1, RATE), EVERYDAY)
    samples[6000, 1] += share * PEAK
    found = [each for each in events(samples, WYE) if each["topic"] == "event.transient"]
    assert [(each["phases"], each["category"]) for each in found] == [(["U2"], "impulsive transient")] * count
    assert [each["magnitude_pct"] for each in found] == approx([100 * abs(share)] * count, abs=0.1)


@pytest.mark.parametrize(("apart_s", "count"), [(0.002, 1), (0.01, 2), (0.03, 2), (0.2, 2)])
def test_transients_over_4_ms_apart_are_two(apart_s, count):
    t = times(1, RATE)
    assert len(events(wave(50 * t) + ringing(t, 0.5) + ringing(t, 0.5 + apart_s))) == count


def test_ringing_on_top_of_a_slower_pulse_is_oscillatory():
    t = times(1, 48_000)
    disturbance = ringing(t, 0.5, 0.3, 5000, 0.0003) + ringing(t, 0.5, 0.1, 0, 0.001)
    (event,) = events(wave(50 * t) + disturbance, rate=48_000)
    assert event["oscillation_hz"] == approx(5000, rel=0.05)


def test_an_impulse_with_an_undershoot_is_impulsive():
    samples = wave(50 * times(1, RATE))
    samples[6000:6006] += PEAK * np.array([0.5, 0.3, 0, -0.15, -0.1, -0.05])
    assert [each["category"] for each in events(samples)] == ["impulsive transient"]


@pytest.mark.parametrize("duration_s", [0.25, 0.5, 0.9])
def test_a_tap_change_in_a_short_recording_is_no_distortion(duration_s):
    t = times(duration_s, RATE)
    assert events(wave(50 * t, EVERYDAY) * level(t, (duration_s / 2, 9, 0.95))) == []


@given(end_s=st.floats(2, 2.02), residual=st.floats(0.86, 0.89))
def test_the_recovery_from_a_shallow_sag_is_no_rapid_voltage_change(end_s, residual):
    t = times(3.5, RATE)
    found = events(wave(50 * t) * level(t, (0.2, end_s - 0.2, residual)))
    assert [each["topic"] for each in found] == ["event.sag"]


def test_a_sag_does_not_hide_a_transient_a_second_away():
    t = times(3, RATE)
    found = events(wave(50 * t, EVERYDAY) * level(t, (0.605, 0.2, 0.4)) + ringing(t, 1.8, 0.2))
    assert [each["topic"] for each in found] == ["event.sag", "event.transient"]


@given(start_s=st.floats(0.5, 0.52), cycles=st.floats(0.5, 7), residual=st.sampled_from([0, 0.4, 0.7, 1.4]))
@example(start_s=0.5017, cycles=3.8, residual=0.05)
@example(start_s=0.5017, cycles=3.8, residual=0.87)
@example(start_s=0.508, cycles=3.75, residual=1.4)
def test_the_edges_of_a_short_sag_or_swell_raise_nothing_else(start_s, cycles, residual):
    t = times(3, RATE)
    found = events(wave(50.1 * t, EVERYDAY) * level(t, (start_s, cycles / 50, residual)))
    assert found
    assert {each["topic"] for each in found} <= {"event.sag", "event.swell", "event.interruption"}


@pytest.mark.parametrize(
    "disturb",
    [
        lambda t: wave(50 * t, EVERYDAY) * level(t, (1.5, 9, 0.955)),
        lambda t: wave(50 * t + 5 / 360 * (t > 1.5), EVERYDAY),
        lambda t: wave(50 * t + 0.5 * np.maximum(0, t - 1.5), EVERYDAY),
        lambda t: wave(50 * t) + (t > 1.505) * wave(250 * t, rms=16),
        lambda t: wave(50 * t, EVERYDAY) + noise(t.shape, 1),
    ],
    ids=["tap change", "phase jump", "frequency step", "harmonic sets in", "noise"],
)
def test_ordinary_changes_raise_nothing(disturb):
    assert events(disturb(times(6, RATE))) == []


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_commutation_notches_are_no_transients(rate):
    cycles = 49.93 * times(3, rate)
    notches = sum(
        2 * np.sin(np.pi * k / 90) / (np.pi * k) * np.cos(2 * np.pi * k * (2 * cycles - 0.3))
        for k in range(1, 50)
    )
    assert events(wave(cycles) * (1 - 0.3 * notches), rate=rate) == []


def test_thd_raises_one_event_with_hysteresis():
    t = times(15, RATE)
    fifth = np.array([4, 9, 7.5, 7, 7.5])[(t // 3).astype(int)]
    (event,) = events(wave(50 * t) + wave(250 * t, rms=2.3 * fifth))
    assert (event["topic"], event["time"], event["duration_s"]) == ("event.harmonic_distortion", 3, 6)
    assert event["magnitude_pct"] == approx(9, abs=0.02)


@pytest.mark.parametrize("hz", [30, 44, 175, 1013])
def test_tihd_raises_one_event(hz):
    t = times(12, RATE)
    share = np.array([1, 3, 1.9, 1.5])[(t // 3).astype(int)]
    (event,) = events(wave(50 * t, EVERYDAY) + wave(hz * t, rms=2.3 * share))
    assert (event["topic"], event["time"], event["duration_s"]) == ("event.interharmonic_distortion", 3, 6)
    assert event["magnitude_pct"] == approx(3, abs=0.06)


def test_an_hour_of_healthy_mains_raises_nothing():
    rate, random = 3200, np.random.default_rng(1)
    seconds = np.arange(3601)
    frequency = 50 + 0.1 * np.sin(seconds / 200) + np.cumsum(random.normal(0, 0.003, len(seconds)))
    rms = 230 + 12 * np.sin(seconds / 500) + random.normal(0, 0.7, len(seconds))
    shape = wave(np.arange(2**16) / 2**16, EVERYDAY, rms=1)
    analyzer, cycles, records = Analyzer(configured(only=["segment"]), rate), np.zeros(1), []
    for minute in range(60):
        t = 60 * minute + times(60, rate)
        cycles = cycles[-1] + np.cumsum(np.interp(t, seconds, frequency)) / rate
        samples = shape[(cycles % 1 * 2**16).astype(int)] * np.interp(t, seconds, rms)
        records += analyzer.process(samples + random.normal(0.5, 0.3, len(t)))
    assert [each["topic"] for each in records + analyzer.finish()] == ["measurement.segment"] * 1200


def test_a_large_transient_in_a_short_recording_is_no_distortion():
    t = times(0.45, RATE)
    found = events(wave(50 * t, EVERYDAY) + ringing(t, 0.1, 0.6, 1400, 0.008))
    assert [each["topic"] for each in found] == ["event.transient"]


@pytest.mark.parametrize("cycles", [1, 2, 3, 3.8])
def test_a_brief_dip_that_is_no_sag_is_no_transient(cycles):
    t = times(3, RATE)
    found = events(wave(50 * t, EVERYDAY) * 1.05 * level(t, (1.5, cycles / 50, 0.87)))
    assert [each["topic"] for each in found] == ["event.rvc"]


@pytest.mark.parametrize(("third", "phases"), [(0.85, ["U1", "U2", "U3"]), (0, ["U1", "U2"])])
def test_a_lasting_low_phase_hides_no_distortion(third, phases):
    samples = three_phases(50 * times(7, RATE), {5: 11}) * [1, 1, third]
    (event,) = ended(analysed(samples, RATE, WYE, only=["segment"]), "harmonic")
    assert event["phases"] == phases


def test_a_spike_just_inside_a_sag_is_measured_against_the_sagged_wave():
    samples = wave(50 * times(3, RATE)) * level(times(3, RATE), (2, 0.4, 0.6))
    samples[round(2.005 * RATE) :][:3] += 1.5 * PEAK
    sag, spike = events(samples)
    assert (spike["topic"], spike["incident"]) == ("event.transient", sag["incident"])
    assert (spike["time"], spike["magnitude_pct"]) == approx((2.005, 150), rel=1e-3)


@pytest.mark.parametrize("start_s", [0.5, 0.53, 0.599])
def test_a_transient_is_sent_within_1_3_s(start_s):
    t = times(start_s + 1.3, RATE)
    assert len(Analyzer(configured(only=[]), RATE).process(wave(50 * t) + ringing(t, start_s))) == 1


def test_one_long_ringing_is_one_transient():
    t = times(3, RATE)
    swell, event = events(wave(50 * t) + ringing(t, 1.005, 0.8, 620, 0.026))
    assert swell["topic"] == "event.swell"  # the ringing adds 15 % to its first cycle
    assert (event["magnitude_pct"], event["oscillation_hz"]) == approx((80, 620), rel=0.02)
    assert event["duration_s"] == approx(0.026 * np.log(8), abs=0.01)


@pytest.mark.parametrize("sag_s", [0, 0.1])
def test_the_thd_event_follows_the_3_s_aggregate(sag_s):
    """14 % for 2.3 s of 3 s is 12.3 %. A sag in the rest of the interval does not hide it."""
    t = times(9, 3200)
    samples = wave(50 * t) * level(t, (5.7, sag_s, 0.5)) + (abs(t - 4.15) < 1.15) * wave(250 * t, rms=32.2)
    (event,) = ended(analysed(samples, 3200), "harmonic")
    assert (event["time"], event["duration_s"]) == approx((3, 3), abs=0.01)
    assert 12 < event["magnitude_pct"] < (14.01 if sag_s else 12.3)


def test_harmonics_in_a_recording_shorter_than_a_window_raise_their_event():
    (event,) = ended(analysed(wave(50 * times(0.15, RATE), {5: 10}), RATE))
    assert (event["topic"], event["magnitude_pct"]) == ("event.harmonic_distortion", approx(10, abs=0.05))


def test_a_transient_in_the_last_window_is_no_distortion():
    t = times(3.25, RATE)
    found = ended(analysed(wave(50 * t) + ringing(t, 3.1, 0.9, 650, 0.01), RATE))
    assert "event.harmonic_distortion" not in [each["topic"] for each in found]
