import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx

from pqmon import Analyzer
from tests.analysis.signals import (
    EVERYDAY,
    WYE,
    analysed,
    configured,
    ended,
    level,
    three_phases,
    times,
    wave,
)
from tests.support import of_topic

RATE = 6400
TRUE_RMS = np.linalg.norm([100, *EVERYDAY.values()]) / 100


def events(duration_s, *steps, rate=RATE, **sections):
    t = times(duration_s, rate)
    return ended(analysed(wave(50 * t) * level(t, *steps), rate, only=[], **sections))


def topics(found):
    return [each["topic"].removeprefix("event.") for each in found]


@given(
    start_s=st.floats(0.03, 3.2),
    cycles=st.floats(1.6, 40),
    residual=st.sampled_from([0.2, 0.6, 0.85, 1.15, 1.5, 2.0]),
    hz=st.floats(42.5, 57.5),
    rate=st.sampled_from([2400, 12_800, 44_100]),
)
def test_one_event_of_the_right_size_wherever_it_falls(start_s, cycles, residual, hz, rate):
    t = times(4.5, rate)
    samples = wave(hz * t + 0.13, EVERYDAY) * level(t, (start_s, cycles / hz, residual))
    (event,) = ended(analysed(samples, rate, only=["segment"], events={"frequency_pct": 20}))
    assert event["topic"] == ("event.sag" if residual < 1 else "event.swell")
    assert event["magnitude_pct"] == approx(100 * residual * TRUE_RMS, abs=0.2)
    assert event["duration_s"] == approx(cycles / hz, abs=1.5 / hz)
    assert event["time"] == approx(start_s, abs=1.5 / hz)


@given(start_s=st.floats(0.2, 0.3), cycles=st.floats(2.5, 20), jump=st.floats(-0.12, 0.12))
def test_a_sag_with_a_phase_jump_is_one_sag(start_s, cycles, jump):
    t = times(1.5, RATE)
    envelope = level(t, (start_s, cycles / 50, 0.5))
    (event,) = ended(analysed(wave(50 * t + jump * (envelope < 1)) * envelope, RATE))
    assert event["topic"] == "event.sag"
    assert event["duration_s"] == approx(cycles / 50, abs=0.03)


def test_a_sag_is_announced_as_it_begins():
    t = times(1, RATE)
    samples = wave(50 * t) * level(t, (0.5, 1, 0.5))
    analyzer = Analyzer(configured(), RATE)
    (start,) = of_topic(analyzer.process(samples[t < 0.515]), "event.")
    assert (start["topic"], start["state"], start["duration_s"]) == ("event.sag", "start", 0)
    (end,) = of_topic(analyzer.process(samples[t >= 0.515]) + analyzer.finish(), "event.")
    assert (end["id"], end["time"], end["flags"]) == (start["id"], start["time"], ["partial"])


@pytest.mark.parametrize(
    ("residual", "expected"),
    [(0.902, []), (0.898, ["sag"]), (1.098, []), (1.102, ["swell"]), (0.098, ["sag", "interruption"])],
)
def test_thresholds(residual, expected):
    assert sorted(topics(events(1, (0.4, 0.2, residual))), reverse=True) == expected


def test_hysteresis_holds_an_event_open():
    (sag,) = events(1, (0.2, 0.1, 0.8), (0.3, 0.2, 0.915), (0.5, 0.1, 0.8))
    assert sag["duration_s"] == approx(0.4, abs=0.02)
    assert len(events(1, (0.2, 0.1, 0.8), (0.3, 0.2, 0.925), (0.5, 0.1, 0.8))) == 2


@pytest.mark.parametrize(
    ("residual", "duration_s", "category", "itic", "semi_f47"),
    [
        (0.75, 0.3, "instantaneous sag", "no interruption", "ride through"),
        (0.55, 0.15, "instantaneous sag", "no damage", "ride through"),
        (0.75, 0.8, "momentary sag", "no damage", "outside"),
        (0.85, 5, "temporary sag", "no interruption", "ride through"),
        (0.85, 61, "undervoltage", "no damage", "outside"),
        (1.15, 0.3, "instantaneous swell", "no interruption", "not covered"),
        (1.25, 0.3, "instantaneous swell", "prohibited", "not covered"),
        (1.15, 61, "overvoltage", "prohibited", "not covered"),
        (0, 0.3, "momentary interruption", "no damage", "outside"),
        (0, 61, "sustained interruption", "no damage", "outside"),
    ],
)
def test_categories_and_curves(residual, duration_s, category, itic, semi_f47):
    found = events(duration_s + 1, (0.5, duration_s, residual), rate=400)
    assert (category, itic, semi_f47) in [
        (each["category"], each["itic"], each["semi_f47"]) for each in found
    ]


def test_a_sag_that_moves_between_phases_is_one_event():
    t = times(1.5, RATE)
    envelopes = np.column_stack([level(t, (0.3, 0.2, 0.7)), level(t, (0.4, 0.3, 0.4)), level(t)])
    (sag,) = ended(analysed(three_phases(50 * t) * envelopes, RATE, WYE))
    assert sag["phases"] == ["U1", "U2"]
    assert sag["magnitude_pct"] == approx(40, abs=0.2)
    assert sag["duration_s"] == approx(0.4, abs=0.03)


def test_an_interruption_needs_every_phase_dead():
    t = times(1.5, RATE)
    envelopes = np.column_stack([level(t, (0.3, 0.8, 0)), level(t, (0.3, 0.8, 0)), level(t, (0.6, 0.2, 0))])
    interruption, sag = ended(analysed(three_phases(50 * t) * envelopes, RATE, WYE))
    assert topics([interruption, sag]) == ["interruption", "sag"]
    assert (interruption["duration_s"], sag["duration_s"]) == approx((0.2, 0.8), abs=0.03)
    assert sag["semi_f47"] == "not covered"


def test_events_within_a_second_share_an_incident():
    first, second, third = events(5, (0.5, 0.1, 0.5), (1.4, 0.1, 1.3), (2.8, 0.1, 0.5))
    assert first["incident"] == second["incident"] != third["incident"]
    assert len({first["id"], second["id"], third["id"]}) == 3


def test_the_sliding_reference_follows_a_slow_fall():
    steps = (60, 300, 0.95), (360, 300, 0.87), (600, 0.1, 0.5)
    (sag,) = of_topic(events(601, *steps, rate=400, events={"reference": "sliding"}), "event.sag")
    assert (sag["time"], sag["duration_s"]) == approx((600, 0.1), abs=0.03)


def test_new_thresholds_apply_at_once():
    samples = wave(50 * times(1, RATE), rms=0.93 * 230)
    analyzer = Analyzer(configured(), RATE)
    assert not of_topic(analyzer.process(samples), "event.")
    analyzer.set_thresholds(configured(events={"sag_pct": 95}).events)
    assert topics(of_topic(analyzer.process(samples), "event.")) == ["sag"]


def test_a_lasting_step_is_a_rapid_voltage_change():
    (rvc,) = events(5, (2, 0.2, 0.92), (2.2, 9, 0.96))
    assert rvc["topic"] == "event.rvc"
    assert (rvc["magnitude_pct"], rvc["steady_change_pct"]) == approx((8, 4), abs=0.2)
    assert (rvc["time"], rvc["duration_s"]) == approx((2, 0.2), abs=0.03)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [([(2, 0.5, 0.97)], []), ([(2, 0.3, 0.93), (2.3, 0.3, 0.85)], ["sag"]), ([(2, 9, 0.93)], ["rvc"])],
)
def test_what_is_a_rapid_voltage_change(steps, expected):
    assert topics(events(5, *steps)) == expected


@given(end_hz=st.floats(36, 48), decay_s=st.floats(0.3, 1.5), after=st.sampled_from([0.95, 1.04, 1.06]))
@example(end_hz=42, decay_s=1, after=1.04)
def test_motors_running_down_in_an_outage_leave_no_false_event(end_hz, decay_s, after):
    t = times(5, RATE)
    since, out = t - 1.5, (t >= 1.5) & (t < 2.5)
    cycles = np.where(out, 50 * t - (50 - end_hz) * since**2 / 2, 50 * t)
    envelope = after * np.where(out, np.exp(-since / decay_s), 1)
    found = ended(analysed(wave(cycles, EVERYDAY) * envelope, RATE, only=[]))
    assert [each["topic"] for each in found if each["topic"] != "event.interruption"] == ["event.sag"]


@pytest.mark.parametrize("hz", [38, 43, 57, 62])
def test_a_supply_that_returns_at_another_frequency_is_followed(hz):
    t = times(4, RATE)
    analyzer = Analyzer(configured(only=[]), RATE)
    analyzer.process(wave(np.where(t < 2, 50, hz) * t) * level(t, (1, 1, 0)))
    assert analyzer.half_cycle_rms(2.4, 4)["U1"][:, 1] == approx(230, rel=0.002)


@pytest.mark.parametrize("missing", range(3))
def test_a_delta_with_two_voltages_sees_a_sag_on_the_third(missing):
    t = times(2, RATE)
    lines = three_phases(50 * t)
    change = lines[:, missing] * (1 - level(t, (1, 0.2, 0.7)))
    measured = np.delete(lines + change[:, None] / 2, missing, axis=1)
    names = [name for name in WYE if name != WYE[missing]]
    (sag,) = ended(analysed(measured, RATE, names, grid={"wiring": "delta"}))
    assert (sag["phases"], sag["magnitude_pct"]) == ([WYE[missing]], approx(70, abs=0.2))


@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("channels", [("U1",), WYE])
def test_an_interruption_and_its_sag_agree_on_the_curves(hz, channels):
    t = times(0.7, 2400)
    supply = three_phases(hz * t)[:, : len(channels)]
    for start_s, length_s in np.random.default_rng(hz).uniform((0.3, 0.03), (0.32, 0.04), (8, 2)):
        samples = supply * level(t, (start_s, length_s, 0))[:, None]
        found = ended(analysed(samples, 2400, channels, only=[], grid={"nominal_frequency": hz}))
        assert sorted(topics(found)) == ["interruption", "sag"]
        semi_f47 = "outside" if len(channels) == 1 else "not covered"
        assert {(each["itic"], each["semi_f47"]) for each in found} == {("no damage", semi_f47)}
        assert min(each["duration_s"] for each in found) >= 0.499 / hz


@pytest.mark.parametrize(
    ("residual", "semi_f47"), [(0.2, "outside"), (0.52, "ride through"), (0.6, "ride through")]
)
def test_a_fault_between_two_lines_has_one_class_on_a_delta_at_any_point_on_the_wave(residual, semi_f47):
    t = times(0.7, 2400)
    healthy = np.exp(-2j * np.pi * np.arange(3) / 3)
    type_c = healthy.real + 1j * residual * healthy.imag
    for start_s in 0.3 + np.arange(10) / 1000:
        phasors = np.where(level(t, (start_s, 0.1, 0))[:, None], healthy, type_c)
        star = np.sqrt(2 / 3) * 230 * (phasors * np.exp(2j * np.pi * 50 * t)[:, None]).real
        lines = star - np.roll(star, -1, axis=1)
        (sag,) = ended(analysed(lines, 2400, WYE, only=[], grid={"wiring": "delta"}), "sag")
        assert sag["semi_f47"] == semi_f47


@pytest.mark.parametrize("start_s", 2 + np.arange(5) / 500)
def test_a_clean_step_lasts_no_less_than_the_half_cycle_that_is_resolved(start_s):
    (rvc,) = events(4, (start_s, 9, 0.945), rate=1000)
    assert 0.00999 <= rvc["duration_s"] <= 0.03
