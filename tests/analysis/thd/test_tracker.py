"""The figures are those of Matas et al."""

import numpy as np
import pytest
from pytest import approx

from tests.analysis.signals import PEAK, analysed, level, noise, times, values, wave

RATE = 10_000
TOPIC = "measurement.tracker"


def sines(cycles, *orders):
    return PEAK * (np.sin(2 * np.pi * cycles) + sum(0.05 * np.sin(2 * np.pi * h * cycles) for h in orders))


def tracked(samples, field, rate=RATE, **sections):
    return values(analysed(samples, rate, only=["tracker"], **sections), TOPIC, field)


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_the_staircase(rate):
    t = times(2.5, rate)
    samples = sines(50 * t)
    for order, start_s in ((5, 1), (7, 1.5), (11, 2)):
        samples += (t >= start_s) * 0.05 * PEAK * np.sin(2 * np.pi * 50 * order * t)
    thd = tracked(samples, "thd_pct", rate)
    assert [thd[14], thd[19], thd[24]] == approx([4.95, 7.02, 8.60], abs=0.06)


@pytest.mark.parametrize(("orders", "expected"), [((5,), 4.8), ((5, 7, 11), 8.45)])
def test_wide_damping_reads_lower(orders, expected):
    thd = tracked(sines(50 * times(2, RATE), *orders), "thd_pct", tracker={"damping": 0.7})
    assert thd[-1] == approx(expected, abs=0.06)


@pytest.mark.parametrize(("step_hz", "peak"), [(2, 0.93), (4, 3.14), (6, 5.86), (8, 8.82), (10, 11.90)])
def test_table_1_frequency_steps(step_hz, peak):
    t = times(3, RATE)
    thd = tracked(sines(50 * t + step_hz * np.maximum(0, t - 2), 5), "thd_max_pct")
    assert max(thd[20:]) - 5 == approx(peak, rel=0.05)


@pytest.mark.parametrize(("depth", "peak"), [(0.2, 2.01), (0.4, 7.18), (0.6, 14.81), (0.8, 26.82)])
def test_table_2_sags(depth, peak):
    t = times(3, RATE)
    thd = tracked(sines(50 * t, 5) * level(t, (2, 1, 1 - depth)), "thd_max_pct")
    assert max(thd[20:]) - 5 == approx(peak, rel=0.10)


def test_it_relocks_after_a_minute_without_voltage():
    t = times(63, 4000)
    samples = sines(np.where(t < 30, 50, 51.5) * t, 5) * level(t, (1, 60, 0)) + noise(t.shape, 0.05)
    records = analysed(samples, 4000, only=["tracker"])
    frequency, thd = values(records, TOPIC, "frequency_hz"), values(records, TOPIC, "thd_pct")
    assert set(frequency[15:610]) == set(thd[15:610]) == {None}
    assert frequency[620:] == approx([51.5] * 10, abs=0.01)
    assert thd[620:] == approx([4.95] * 10, abs=0.06)


def test_dc_is_no_distortion():
    assert tracked(wave(50 * times(3, RATE)) + 20, "thd_pct")[-1] < 0.05


@pytest.mark.parametrize(("rate", "hz"), [(400, 49.5), (1601.33, 61), (250_000, 42.5), (44_100, 69)])
def test_frequency_and_level_at_any_rate(rate, hz):
    records = analysed(wave(hz * times(2, rate)), rate, grid={"nominal_frequency": 50 if hz < 55 else 60})
    assert values(records, TOPIC, "frequency_hz")[-1] == approx(hz, abs=0.001)
    assert values(records, TOPIC, "fundamental_rms")[-1] == approx(230, abs=0.05)


def test_every_unflagged_reading_has_settled():
    t = times(4, RATE)
    records = analysed(sines(50.4 * t, 5) * level(t, (2, 0.1, 0.05)), RATE, only=["tracker"])
    thd = values([each for each in records if not each["flags"]], TOPIC, "thd_pct")
    assert len(thd) > 20
    assert thd == approx([4.95] * len(thd), abs=0.06)


def test_a_rectifier_current_keeps_the_frequency_of_its_voltage():
    t = times(3, RATE)
    samples = np.column_stack([wave(50.2 * t), wave(50.2 * t, {3: 80, 5: 60, 7: 40}, rms=1)])
    records = analysed(samples, RATE, ("U1", "I1"), only=["tracker"])
    assert values(records, TOPIC, "frequency_hz", "I1")[-1] == approx(50.2, abs=0.001)
    assert values(records, TOPIC, "thd_pct", "I1")[-1] == approx(np.hypot(100, 40), rel=0.1)


@pytest.mark.parametrize("method", ["tracker", "fourier", "observer", "notch"])
@pytest.mark.parametrize(("start_s", "residual"), [(1.097, 0.3), (1.092, 0.6), (1.085, 0.88), (1.094, 0.88)])
def test_the_record_in_which_a_sag_begins_is_flagged_if_it_is_spoiled(method, start_s, residual):
    t = times(1.5, 6400)
    samples = wave(50 * t + 0.1, {5: 2}) * level(t, (start_s, 0.2, residual))
    records = analysed(samples, 6400, only=[], **{method: {"enabled": True}})
    unflagged = [each for each in records if each["topic"] == f"measurement.{method}" and not each["flags"]]
    thd = [each["channels"]["U1"]["thd_pct"] for each in unflagged if 0.85 < each["time"] < 1.05]
    assert thd == approx([thd[0]] * len(thd), abs=0.16)
