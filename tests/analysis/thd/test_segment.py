import numpy as np
import pytest
from pytest import approx

from tests.analysis.signals import EVERYDAY, NOMINAL, PEAK, analysed, noise, times, wave
from tests.support import of_topic

METHODS = ("phase-following", "sequential", "non-iterative", "iterative")
TABLE_4 = (
    dict.fromkeys(range(6, 51), 1.6) | dict.fromkeys(range(9, 18, 2), 2) | {2: 4, 3: 12, 4: 2, 5: 10, 7: 4}
)

# (Hz, Pst, interharmonic order): the testing states of IEC 61000-4-30.
STATES = [(49.5, 0, None), (50.5, 0, None), (49, 1, 7.5), (51, 4, 3.5)]


def segments(samples, rate, method="phase-following", *channels, **sections):
    records = analysed(samples, rate, *channels, only=["segment"], segment={"method": method}, **sections)
    return of_topic(records, "measurement.segment")


def assert_within_a_fifth_of_class_one(channel, harmonics):
    for order in range(2, 51):
        true = harmonics.get(order, 0) / 100 * NOMINAL
        limit = 0.05 * max(true, 0.01 * NOMINAL)
        assert channel["harmonics_rms"][order] == approx(true, abs=limit / 5), order


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("hz", "pst", "interharmonic"), STATES)
def test_table_4_in_the_testing_states(method, hz, pst, interharmonic):
    t = times(3, 12_800)
    flicker = 1 + pst * 0.894 / 200 * np.sign(np.sin(2 * np.pi * 39 / 120 * t + 1))
    samples = wave(hz * t + 0.1, TABLE_4) * flicker + noise(t.shape, NOMINAL * 10 ** (-75 / 20))
    if interharmonic:
        samples += 0.01 * PEAK * np.sin(2 * np.pi * 50 * interharmonic * t)
    (segment,) = segments(samples, 12_800, method)
    assert_within_a_fifth_of_class_one(segment["channels"]["U1"], TABLE_4)
    assert segment["channels"]["U1"]["thd_pct"] == approx(np.linalg.norm(list(TABLE_4.values())), abs=0.02)
    assert segment["frequency_hz"] == approx(hz, abs=0.001)


@pytest.mark.parametrize("drift", [0.02, -0.02])
def test_drift_spoils_neither_harmonics_nor_tihd(drift):
    t = times(9, 12_800)
    samples = wave(50 * t + drift * t**2 / 2, TABLE_4) + noise(t.shape, NOMINAL * 10 ** (-75 / 20))
    found = segments(samples, 12_800)
    assert [each["frequency_hz"] for each in found] == approx(
        50 + drift * np.array([1.5, 4.5, 7.5]), abs=1e-3
    )
    for segment in found:
        assert_within_a_fifth_of_class_one(segment["channels"]["U1"], TABLE_4)
        assert segment["channels"]["U1"]["tihd_pct"] < 0.05


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hz", [25, 41.2, 53, 175, 252, 375, 2475])
def test_a_true_interharmonic_reads_true(method, hz):
    t = times(3, 12_800)
    (segment,) = segments(wave(50.02 * t, EVERYDAY) + wave(hz * t, rms=2.3), 12_800, method)
    assert segment["channels"]["U1"]["tihd_pct"] == approx(1, abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_dc_and_angles(method):
    t = times(3, 48_000)
    cycles = 59.9 * t + 0.3
    samples = np.column_stack([wave(cycles, {5: 4}, 120) - 1.5, wave(cycles - 1 / 12, rms=5)])
    grid = {"nominal_voltage": 120, "nominal_frequency": 60}
    voltage, current = segments(samples, 48_000, method, ("U1", "I1"), grid=grid)[0]["channels"].values()
    assert (voltage["dc"], voltage["harmonics_rms"][0]) == approx((-1.5, 1.5), abs=0.002)
    assert voltage["rms"] == approx(np.linalg.norm([120, 4.8, 1.5]), abs=0.002)
    # With θ = a - 90°, sin(5a + 5 rad) is cos(5θ + 360° + 5 rad).
    assert voltage["harmonics_deg"][5] == approx(np.degrees(5) - 360, abs=0.05)
    assert current["harmonics_deg"][1] == approx(-30, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("cycles", "fitted"), [(1.9, False), (2, True), (3.3, True), (12.5, True)])
@pytest.mark.parametrize("before_s", [0, 3])
def test_the_last_part_is_fitted_if_it_holds_two_cycles(method, cycles, fitted, before_s):
    t = times(before_s + cycles / 50.2, 12_800)
    found = segments(wave(50.2 * t + 0.4, {5: 4}), 12_800, method)[before_s // 3 :]
    assert [each["flags"] for each in found] == [["partial"]] * fitted
    if fitted:
        assert found[0]["channels"]["U1"]["thd_pct"] == approx(4, abs=0.1)
        assert found[0]["channels"]["U1"]["rms"] == approx(np.hypot(230, 9.2), rel=0.002)


def test_orders_too_near_nyquist_are_nil():
    (segment,) = segments(wave(50 * times(3, 2000), {5: 4}), 2000)
    harmonics = segment["channels"]["U1"]["harmonics_rms"]
    assert harmonics[5] == approx(9.2, abs=0.01)
    assert harmonics[19:] == [None] * 32


@pytest.mark.parametrize("method", METHODS)
def test_noise_has_no_frequency_or_thd(method):
    (segment,) = segments(noise((38_400, 2), 0.1), 12_800, method, ("U1", "I1"))
    assert segment["frequency_hz"] is None
    assert [(each["thd_pct"], each["tihd_pct"]) for each in segment["channels"].values()] == [
        (None, None)
    ] * 2


@pytest.mark.parametrize(
    "slip",
    [
        lambda t: -0.5 * (1 - np.exp(-np.maximum(0, t - 1) / 0.5)),
        lambda t: 0.3 / (2 * np.pi) * np.sin(2 * np.pi * t),
    ],
    ids=["a load step takes 1 Hz off", "hunting by 0.3 Hz"],
)
def test_a_generator_s_frequency_is_followed(slip):
    t = times(3, 12_800)
    (segment,) = segments(wave(50 * t + slip(t), EVERYDAY), 12_800)
    channel = segment["channels"]["U1"]
    assert channel["fundamental_rms"] == approx(NOMINAL, rel=0.001)
    assert channel["thd_pct"] == approx(np.linalg.norm([*EVERYDAY.values()]), rel=0.01)
    assert channel["tihd_pct"] < 2  # the threshold of an event
