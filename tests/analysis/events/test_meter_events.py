"""Frequency, phase jump, unbalance and overcurrent events. PQMON_SEEDS=200 tries that many supplies."""

import os

import numpy as np
import pytest
from pytest import approx

from pqmon import Analyzer, wording
from tests.analysis.events.supplies import Supply
from tests.analysis.signals import configured, ended, level, times, wave

KINDS = ("frequency", "phase_jump", "unbalance", "overcurrent")
THREE_PHASE = ("wye", "delta")
seeds = pytest.mark.parametrize("seed", range(int(os.environ.get("PQMON_SEEDS", "5"))))


def either(random):
    return random.choice([-1, 1])


@seeds
def test_a_frequency_step_is_one_frequency_event(seed):
    supply = Supply(seed, 6)
    start_s, duration_s, off = supply.random.uniform((1, 1.2, 0.016), (2, 2.5, 0.1))
    step_hz = either(supply.random) * off * supply.nominal_hz
    (event,) = supply.events(supply.voltages(step_hz * supply.during(start_s, duration_s)), *KINDS)
    assert (event["topic"], event["phases"], event["flags"]) == ("event.frequency", supply.phases, [])
    assert (event["time"], event["duration_s"]) == approx((start_s, duration_s), abs=0.12)
    assert event["extreme_hz"] == approx(supply.hz + step_hz, abs=0.02)
    assert event["magnitude_pct"] == approx(100 * abs(event["extreme_hz"] / supply.nominal_hz - 1))
    assert f"{event['extreme_hz']:.2f} Hz" in wording.event_line(event)


@seeds
def test_a_frequency_event_has_its_rate_of_change_and_outlasts_a_sag(seed):
    supply = Supply(seed, 9)
    rocof = either(supply.random) * supply.random.uniform(0.6, 2)
    extra_hz = np.interp(supply.t, [1, 3, 5, 12], [0, 2 * rocof, 2 * rocof, 0])
    sag = supply.during(4, 0.2)
    (event,) = supply.events(supply.voltages(extra_hz, 25 * sag, 1 - 0.7 * sag), *KINDS)
    assert event["rocof_hz_per_s"] == approx(rocof, abs=0.05)
    assert event["extreme_hz"] == approx(supply.hz + 2 * rocof, abs=0.03)


@seeds
def test_a_short_or_small_frequency_change_is_no_event(seed):
    supply = Supply(seed, 6)
    sign = either(supply.random)
    near_hz = supply.nominal_hz * (1 + sign * 0.0095) - supply.hz
    brief_hz = sign * supply.random.uniform(1, 4) * supply.during(supply.random.uniform(0.5, 1), 0.8)
    assert supply.events(supply.voltages(brief_hz + near_hz * supply.during(3, 2.5)), *KINDS) == []


def test_a_frequency_that_is_off_throughout_is_cut_short_at_both_ends():
    supply = Supply(0, 3)
    (event,) = supply.events(supply.voltages(2), *KINDS)
    assert (event["time"], event["duration_s"], event["flags"]) == (0, approx(3, abs=0.001), ["partial"])


@seeds
def test_a_phase_jump_is_one_event_of_its_size(seed):
    supply = Supply(seed, 1.2)
    at_s, size = supply.random.uniform(0.4, 0.6), np.exp(supply.random.uniform(np.log(10.3), np.log(178)))
    degrees = either(supply.random) * size
    (event,) = supply.events(supply.voltages(degrees=degrees * supply.during(at_s)), *KINDS)
    assert (event["topic"], event["phases"]) == ("event.phase_jump", supply.phases)
    assert (event["jump_deg"], event["time"]) == (approx(degrees, abs=0.5), approx(at_s, abs=0.02))
    assert "lasted" not in wording.event_line(event) + wording.event_story(event, in_progress=False)


@seeds
def test_a_jump_and_its_return_are_two_on_the_phase_that_moved(seed):
    supply = Supply(seed, 1.5)
    at_s, duration_s, degrees = supply.random.uniform((0.4, 0.08, 11), (0.5, 0.5, 25))
    moved = np.outer(supply.during(at_s, duration_s), np.arange(len(supply.phases)) == 0)
    found = supply.events(supply.voltages(degrees=degrees * moved), *KINDS)
    assert [each["jump_deg"] for each in found] == approx([degrees, -degrees], abs=0.5)
    assert [each["phases"] for each in found] == [["U1"], ["U1"]]


@seeds
def test_a_small_jump_counts_only_under_a_lower_limit(seed):
    supply = Supply(seed, 1)
    samples = supply.voltages(degrees=9.4 * supply.during(supply.random.uniform(0.4, 0.5)))
    assert [len(supply.events(samples, *KINDS, phase_jump_deg=limit)) for limit in (10, 9)] == [0, 1]


@seeds
def test_a_fault_s_own_jump_and_unbalance_raise_nothing_more(seed):
    supply = Supply(seed, 7, THREE_PHASE)
    random = supply.random
    fault = supply.during(random.uniform(1, 3.2), np.exp(random.uniform(np.log(0.03), np.log(3))))
    levels = 1 - np.outer(fault, [random.uniform(0.15, 1), *random.uniform(-0.3, 0.6, 2)])
    after = supply.during(supply.t[fault][-1])
    degrees = np.outer(fault, random.uniform(-60, 60, 3)) + random.uniform(-15, 15) * after[:, None]
    found = supply.events(supply.voltages(0, degrees, levels), *KINDS, "sag", only=["window"])
    assert {each["topic"] for each in found} == {"event.sag"}


@seeds
def test_motors_that_run_down_and_a_supply_that_returns_raise_nothing_more(seed):
    supply = Supply(seed, 7)
    at_s, length_s, decay_s, slowing, degrees = supply.random.uniform((1, 0.5, 0.01, 0, 0), (2, 3, 2, 4, 360))
    out, since = supply.during(at_s, length_s), np.maximum(0, supply.t - at_s)
    levels = np.where(out, np.exp(-since / decay_s), 1)
    samples = supply.voltages(-slowing * since * out, degrees * supply.during(at_s + length_s), levels)
    assert supply.events(samples, *KINDS, only=["window"]) == []


@seeds
def test_a_transfer_to_a_ups_raises_nothing_more(seed):
    supply = Supply(seed, 4, ["single-phase"])
    at_s, break_s, degrees = supply.random.uniform((1, 0.008, -90), (1.1, 0.02, 90))
    sine = np.sin(2 * np.pi * supply.cycles(degrees=degrees * supply.during(0)))
    stepped = np.sqrt(2) * supply.volts * np.sign(sine) * (abs(sine) > np.sqrt(1 / 2))
    battery = stepped if seed % 2 else np.sqrt(2) * supply.volts * sine
    samples = supply.voltages(level=~supply.during(at_s)) + battery * supply.during(at_s + break_s)[:, None]
    assert supply.events(samples, *KINDS) == []


@seeds
def test_ripple_control_and_steps_of_level_raise_none(seed):
    supply = Supply(seed, 4)
    carrier = wave(supply.random.uniform(110, 500) * supply.t, rms=0.09 * supply.volts) * (
        supply.t % 0.6 < 0.3
    )
    samples = supply.voltages(level=1 + 0.08 * (supply.t % 0.77 < 0.03)) + carrier[:, None]
    assert supply.events(samples, *KINDS, only=["window"]) == []


@pytest.mark.parametrize("beat_hz", [-13, -11, 9, 12.5, 15])
def test_an_interharmonic_beside_the_fundamental_is_no_jump(beat_hz):
    supply = Supply(1, 1.5, ["single-phase"])
    tone = wave((supply.hz + beat_hz) * supply.t, rms=0.06 * supply.volts)
    assert supply.events(supply.voltages() + tone[:, None], *KINDS) == []


@seeds
def test_unbalance_is_one_event_that_a_sag_does_not_end(seed):
    supply = Supply(seed, 21.5, THREE_PHASE)
    pct = supply.random.uniform(3.2, 7)
    share = np.where(supply.during(2.95, 15.2), pct, 2)[:, None] / 100
    negative = share * wave(supply.cycles()[:, [0, 2, 1]] + supply.random.uniform(), rms=supply.volts)
    samples = supply.voltages(level=1 - np.outer(supply.during(8.9, 0.2), [0.6, 0, 0])) + negative
    (event,) = supply.events(samples, *KINDS, only=["window"])
    assert (event["topic"], event["magnitude_pct"]) == ("event.unbalance", approx(pct, abs=0.02))
    assert (event["time"], event["duration_s"]) == approx((3, 15), abs=0.1)


def test_an_inverted_sensor_is_no_unbalance_event():
    supply = Supply(0, 4, ["wye"])
    assert supply.events(supply.voltages() * [1, -1, 1], *KINDS, only=["window"]) == []


@seeds
def test_each_inrush_is_an_overcurrent(seed):
    supply = Supply(seed, 6)
    at_s, duration_s, highest_a = supply.random.uniform((1, 0.04, 60), (1.5, 0.5, 200))
    amperes = np.where(supply.during(at_s, duration_s) | supply.during(4, duration_s), highest_a, 49)
    currents = wave(supply.cycles()[:, :1] - 0.1, rms=np.column_stack([amperes, 0 * amperes + 5]))
    samples, names = np.hstack([supply.voltages(), currents]), ("I1", "IN")
    found = supply.events(samples, *KINDS, currents=names, overcurrent_a=50)
    assert [each["time"] for each in found] == approx([at_s, 4], abs=0.025)
    for event in found:
        assert (event["phases"], event["duration_s"]) == (["I1"], approx(duration_s, abs=0.031))
        assert (event["highest_a"], event["magnitude_pct"]) == approx((highest_a, 2 * highest_a), rel=0.003)
    assert supply.events(samples, *KINDS, currents=names) == []


def test_overcurrent_needs_no_voltage_and_follows_a_reload():
    t = times(1, 2000)
    samples = wave(50 * t, rms=10) * level(t, (0.3, 9, 3))
    analyzer = Analyzer(configured(("I1",), only=[]), 2000)
    assert analyzer.process(samples) == []
    analyzer.set_thresholds(configured(events={"overcurrent_a": 20}).events)
    (event,) = ended(analyzer.process(wave(50 * t, rms=30)) + analyzer.finish())
    assert (event["highest_a"], event["flags"]) == (approx(30, rel=0.002), ["partial"])
