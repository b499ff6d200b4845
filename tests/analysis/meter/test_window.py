"""What the points of `pqmon verify` leave out: wirings, lost phases, options and nil."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from tests.analysis.signals import WYE, analysed, level, noise, three_phases, times, values, wave
from tests.support import of_topic

RATE = 12_800
TOPIC = "measurement.window"
CURRENTS = ("I1", "I2", "I3")


def windows(samples, *channels, rate=RATE, **sections):
    return of_topic(analysed(samples, rate, *channels, only=["window"], **sections), TOPIC)


def assert_gapless(found):
    ends = [each["time"] + each["duration_s"] for each in found]
    assert [each["time"] for each in found] == approx([0, *ends[:-1]], abs=1e-9)


@pytest.mark.parametrize(("nominal", "hz", "cycles"), [(50, 42.5, 10), (50, 50, 10), (60, 69, 12)])
def test_windows_are_whole_cycles_back_to_back(nominal, hz, cycles):
    found = windows(wave(hz * times(5 * cycles / hz, RATE) + 0.2), grid={"nominal_frequency": nominal})
    assert [each["duration_s"] for each in found] == approx([cycles / hz] * 5, rel=1e-5)
    assert_gapless(found)


def test_subgroups_and_groups_take_their_own_bins():
    t = times(1, RATE)
    tones = {250: 9, 255: 3, 265: 4, 275: 2, 2250: 1}
    channel = windows(wave(50 * t) + sum(wave(hz * t, rms=rms) for hz, rms in tones.items()))[2]["channels"][
        "U1"
    ]
    assert channel["harmonics_rms"][5] == approx(np.hypot(9, 3), abs=0.005)
    assert channel["harmonics_rms"][45] == approx(1, abs=0.005)
    assert channel["interharmonics_rms"][5] == approx(np.hypot(4, 2), rel=0.05 / 5)  # a fifth of Class I
    assert channel["thd_pct"] == approx(np.hypot(9, 3) / 2.3, abs=0.005)
    assert channel["thdg_pct"] == approx(np.linalg.norm([9, 3, 4, 2]) / 2.3, abs=0.005)


def test_losing_the_reference_phase_stops_nothing():
    t = times(3, RATE)
    samples = three_phases(49.3 * t, {5: 4})
    samples[t > 1.01, 0] = 0
    found = windows(samples, WYE)
    assert_gapless(found)
    assert [each["frequency_hz"] for each in found] == approx([49.3] * 14, abs=0.002)
    assert values(found, TOPIC, "thd_pct", "U2") == approx([4] * 14, abs=0.01)
    last = found[-1]
    assert (last["channels"]["U1"]["thd_pct"], last["rotation"], last["flags"]) == (None, None, ["event"])
    assert last["unbalance"] == approx({"negative_pct": 50, "zero_pct": 50}, abs=0.01)


@pytest.mark.parametrize("from_s", [0, 1.01])
def test_windows_keep_coming_without_voltage(from_s):
    t = times(3.01, RATE)
    found = windows(wave(50 * t) * (t < from_s) + noise(t.shape, 0.1))
    assert len(found) == 15
    assert_gapless(found)
    assert (found[-1]["frequency_hz"], found[-1]["channels"]["U1"]["thd_pct"]) == (None, None)
    assert found[-1]["channels"]["U1"]["rms"] == approx(0.1, rel=0.1)


def test_only_the_windows_that_a_sag_touches_are_flagged():
    t = times(1.5, RATE)
    found = windows(wave(50 * t) * level(t, (0.595, 0.1, 0.3)))
    assert [index for index, each in enumerate(found) if each["flags"]] == [2, 3]


@pytest.mark.parametrize(("order", "rotation"), [([0, 1, 2], "L1-L2-L3"), ([0, 2, 1], "L1-L3-L2")])
def test_swapped_leads_change_the_rotation_but_not_the_unbalance(order, rotation):
    window = windows(
        three_phases(50 * times(0.5, RATE), rms=[0.73 * 230, 0.8 * 230, 0.87 * 230])[:, order], WYE
    )[1]
    assert window["rotation"] == rotation
    assert window["unbalance"]["negative_pct"] == approx(5.052, abs=0.002)


def loaded_wye(duration_s=0.5):
    """Three wires to an unbalanced load, and each phase's complex power."""
    phasors = np.array([10 * np.exp(-0.5j), 6 * np.exp(-2.3j), 0])
    phasors[2] = -phasors.sum()
    cycles = 50.3 * times(duration_s, RATE)
    currents = wave(cycles[:, None] + np.angle(phasors) / (2 * np.pi), rms=abs(phasors))
    return three_phases(cycles), currents, 230 * np.exp(-2j * np.pi * np.arange(3) / 3) * phasors.conj()


@pytest.mark.parametrize(
    ("wiring", "channels"),
    [
        ("wye", WYE + CURRENTS),
        ("delta", WYE + CURRENTS),
        ("delta", ("U1", "U2", "I1", "I3")),
    ],
)
def test_power_of_each_phase_and_in_total(wiring, channels):
    voltages, currents, true = loaded_wye()
    if wiring == "delta":
        voltages = voltages - np.roll(voltages, -1, axis=1)
    columns = dict(zip(WYE + CURRENTS, np.hstack([voltages, currents]).T, strict=True))
    grid = {"wiring": wiring, "nominal_voltage": 400 if wiring == "delta" else 230}
    window = windows(np.column_stack([columns[name] for name in channels]), channels, grid=grid)[1]
    expected = [(each.real, each.imag, abs(each)) for each in true] + [
        (true.real.sum(), true.imag.sum(), abs(true).sum())
    ]
    assert list(window["power"]) == ["L1", "L2", "L3", "total"]
    for power, (active, reactive, apparent) in zip(window["power"].values(), expected, strict=True):
        assert (power["active_w"], power["reactive_var"]) == approx((active, reactive), abs=0.1)
        assert (power["apparent_va"], power["factor"]) == approx((apparent, active / apparent), rel=1e-4)
    assert window["unbalance"]["negative_pct"] == approx(0, abs=0.002)
    assert (window["unbalance"]["zero_pct"] is None) == (wiring == "delta")


def test_split_phase_with_one_leg_exporting():
    u = wave(60 * times(1, RATE), rms=120)
    grid = {"nominal_voltage": 120, "nominal_frequency": 60}
    last = windows(np.column_stack([u, -u, u / 12, u / 4]), ("U1", "U2", "I1", "I2"), grid=grid)[-1]
    assert [each["active_w"] for each in last["power"].values()] == approx([1200, -3600, -2400], rel=1e-5)
    assert last["energy"] == approx({"imported_wh": 0, "exported_wh": 2400 / 3600}, rel=1e-5)
    assert (last["unbalance"], abs(last["channels"]["U2"]["angle_deg"])) == (None, approx(180))


def test_harmonic_current_lowers_the_power_factor_but_not_the_displacement_factor():
    cycles = 50 * times(0.5, RATE)
    samples = np.column_stack([wave(cycles), wave(cycles - 1 / 6, {3: 60, 47: 45}, rms=8)])
    window = windows(samples, ("U1", "I1"), grid={"demand_current": 20})[1]
    assert window["power"]["L1"]["displacement_factor"] == approx(0.5, abs=1e-4)
    assert window["power"]["L1"]["factor"] == approx(0.5 / 1.25, abs=1e-4)
    assert window["channels"]["I1"]["tdd_pct"] == approx(75 * 8 / 20, abs=0.01)


@pytest.mark.parametrize(("correction", "fifth_delayed"), [({"phase_deg": 3.6}, 0), ({"delay_s": 2e-4}, 1)])
def test_a_sensor_s_phase_error_is_undone(correction, fifth_delayed):
    t = times(3, RATE)
    current = wave(50 * (t - 2e-4) - 1 / 6, rms=10) + wave(250 * (t - 2e-4 * fifth_delayed), rms=3)
    samples = np.column_stack([wave(50 * t) + wave(250 * t, rms=10), current])
    records = analysed(samples, RATE, {"U1": {}, "I1": correction})
    assert of_topic(records, TOPIC)[1]["power"]["L1"]["active_w"] == approx(1150 + 30, rel=1e-4)
    assert values(records, TOPIC, "angle_deg", "I1")[1] == approx(-60, abs=0.005)
    assert values(records, "measurement.segment", "harmonics_deg", "I1")[0][1] == approx(-60, abs=0.005)


@pytest.mark.parametrize("noise_a", [0, 0.01])
def test_an_idle_clamp_has_no_thd_or_power_factor(noise_a):
    t = times(2, RATE)
    for window in windows(np.column_stack([wave(50 * t), noise(t.shape, noise_a)]), ("U1", "I1")):
        assert (window["channels"]["I1"]["thd_pct"], window["channels"]["I1"]["angle_deg"]) == (None, None)
        assert window["power"]["total"]["factor"] is None


def test_currents_alone_are_measured_and_raise_no_event():
    records = analysed(wave(49.5 * times(1, RATE), {3: 30}, rms=5), RATE, ("I1",))
    assert values(records, TOPIC, "thd_pct", "I1") == approx([30] * 4, abs=0.01)
    assert not of_topic(records, "event.")


@pytest.mark.parametrize("carrier_hz", [175, 316.67, 1060, 1062.5, 2975])
@pytest.mark.parametrize("hz", [50, 49.87])
def test_signalling_on_and_between_bins(carrier_hz, hz):
    t = times(1, RATE)
    samples = wave(hz * t, {21: 3}) + wave(carrier_hz * t, rms=6.9)
    found = values(windows(samples, window={"signalling_hz": carrier_hz}), TOPIC, "signalling_rms")
    assert found[1:4] == approx([6.9] * 3, rel=0.01)


@pytest.mark.parametrize(("rate", "measurable"), [(48_000, 35), (RATE, 16)])
def test_bands_from_2_to_9_khz(rate, measurable):
    t = times(1, rate)
    tones = {2005: 1, 2200: 2, 2205: 3, 8900: 4 * (rate > RATE)}
    samples = wave(50 * t) + sum(wave(hz * t, rms=rms) for hz, rms in tones.items())
    bands = values(windows(samples, rate=rate, window={"high_bands": True}), TOPIC, "bands_rms")[2]
    expected = [np.hypot(1, 2), 3, *[0] * 32, 4]
    assert bands[:measurable] == approx(expected[:measurable], abs=0.005)
    assert bands[measurable:] == [None] * (35 - measurable)


def test_400_samples_a_second_give_rms_and_frequency_but_no_thd():
    records = analysed(wave(50.04 * times(10, 400)), 400)
    assert values(records, TOPIC, "rms") == approx([230] * 50, rel=2e-4)
    assert set(values(records, TOPIC, "thd_pct") + values(records, TOPIC, "pinst")) == {None}
    assert of_topic(records, "measurement.frequency")[0]["frequency_hz"] == approx(50.04, abs=1e-4)


def test_the_live_waveform_starts_at_a_rising_zero_crossing():
    (samples,) = values(analysed(wave(50.4 * times(1, RATE) + 0.37), RATE), "measurement.waveform", "samples")
    assert samples == approx(wave(np.arange(256) / 128), abs=0.1)


@pytest.mark.parametrize(("tone_hz", "pct"), [(145, 3), (153, 3), (245, 10), (175, 3), (40, 0.3), (60, 0.5)])
def test_a_tone_does_not_pull_the_window_off_the_mains(tone_hz, pct):
    t = times(2, RATE)
    found = windows(wave(50 * t) + wave(tone_hz * t + 0.1, rms=2.3 * pct))
    assert [each["frequency_hz"] for each in found] == approx([50] * 10, abs=0.001)


def test_a_wave_far_from_the_nominal_frequency_gives_none():
    assert {each["frequency_hz"] for each in windows(wave(80 * times(1, RATE)))} == {None}


@pytest.mark.parametrize("wiring", ["wye", "delta"])
def test_a_resistor_between_two_lines(wiring):
    star = three_phases(50 * times(0.5, RATE))
    lines = star - np.roll(star, -1, axis=1)
    currents = lines[:, :1] / 40 * [1, -1, 0]
    grid = {"wiring": wiring, "nominal_voltage": 400 if wiring == "delta" else 230}
    samples = np.hstack([lines if wiring == "delta" else star, currents])
    total = windows(samples, WYE + CURRENTS, grid=grid)[1]["power"]["total"]
    assert total["displacement_factor"] == approx(1, abs=1e-6)
    assert total["effective_factor"] == approx(np.sqrt(1 / 2), abs=1e-4)  # by IEEE 1459's definitions


@pytest.mark.parametrize("neutral", [(), ("IN",)])
def test_effective_power_of_unequal_phases_counts_the_neutral(neutral):
    cycles, volts = 50 * times(0.5, RATE), np.array([230, 215, 240])
    voltages, current = three_phases(cycles, rms=volts), wave(cycles, {3: 75}, rms=8)[:, None]
    samples = np.hstack([voltages, current * [1, 0, 0, 1][: 3 + len(neutral)]])
    total = windows(samples, WYE + CURRENTS + neutral)[1]["power"]["total"]
    lines_squared = volts**2 + np.roll(volts, 1) ** 2 + volts * np.roll(volts, 1)
    effective_va = 3 * np.sqrt((3 * volts @ volts + lines_squared.sum()) / 18) * np.sqrt((10**2 + 10**2) / 3)
    assert total["effective_va"] == approx(effective_va, rel=1e-4)
    assert total["effective_factor"] == approx(230 * 8 / effective_va, rel=1e-4)


@pytest.mark.parametrize(
    ("channels", "effective_va"),
    [(("U1", "I1"), 2300), (("U1", "U2", "I1", "I2"), None), ((*WYE, "I1"), None)],
)
def test_effective_power_needs_one_phase_or_three(channels, effective_va):
    columns = [wave(50 * times(0.5, RATE), rms=230 if name[0] == "U" else 10) for name in channels]
    assert windows(np.column_stack(columns), channels)[1]["power"]["total"]["effective_va"] == approx(
        effective_va
    )


@pytest.mark.parametrize("rate", [400, 3200])
@pytest.mark.parametrize("memory", [0, 0.95])
def test_an_open_clamp_has_no_power_factor(rate, memory):
    t = times(20, rate)
    hiss = lfilter([1], [1, -memory], noise(t.shape, 0.01))
    records = analysed(np.column_stack([wave(50 * t), hiss]), rate, ("U1", "I1"), only=["window"])
    powers = [power for each in records if "power" in each for power in each["power"].values()]
    assert len(powers) > 200
    assert {
        each.get(key) for each in powers for key in ("factor", "displacement_factor", "effective_factor")
    } == {None}


def test_a_small_current_in_noise_has_a_power_factor():
    t = times(0.5, RATE)
    current = wave(50 * t, rms=0.03) + noise(t.shape, 0.04)
    window = windows(np.column_stack([wave(50 * t), current]), ("U1", "I1"))[1]
    assert window["power"]["total"]["factor"] == approx(0.6, abs=0.03)
