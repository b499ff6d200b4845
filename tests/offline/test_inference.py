"""What `pqmon analyze` makes of a file's names and signals when it is told nothing."""

import numpy as np
import pytest
import soundfile

from pqmon.config import Config, load_config
from pqmon.errors import InputError
from pqmon.offline.draft import Choices
from pqmon.offline.plan import make_plan
from pqmon.recordings import open_recording
from pqmon.recordings.arrays.memory import ArrayRecording
from tests.recordings.made import analog, comtrade_parts, mains, save_comtrade

RATE = 4000
TIMES = np.arange(RATE // 2) / RATE
U, V, W = mains(TIMES, 3).T
WAVES = {
    **dict(zip("uvw", (U, V, W), strict=True)),
    **dict(zip("ijk", mains(TIMES - 0.001, 3, 10).T, strict=True)),
    **{"x": U - V, "y": V - W, "z": W - U, "m": -U, "h": U / 500},
    "0": np.random.default_rng(0).normal(0, 0.3, len(TIMES)),
}


def planned(tmp_path, heading, waves, **choices):
    table = np.column_stack([TIMES, *(WAVES[each] for each in waves)])
    np.savetxt(tmp_path / "t.csv", table, "%.5f", ",", header=heading and f"t,{heading}", comments="")
    return make_plan(open_recording(tmp_path / "t.csv"), Config(), Choices(**choices))


def inputs(plan):
    return " ".join(f"{role}={channel.input}" for role, channel in plan.config.channels.items())


ALL_SIX = "U1=1 U2=2 U3=3 I1=4 I2=5 I3=6"


@pytest.mark.parametrize(
    ("heading", "waves", "expected"),
    [
        ("", "uvwijk", "U1=1 U2=2 U3=3"),
        ("", "0vw", "U1=1 U2=2 U3=3"),
        ("", "ijkuvw", "U1=4 U2=5 U3=6"),
        ("", "uivjwk", "U1=1 U2=3 U3=5"),
        ("CH1 (V),CH2 (V)", "iu", "U1=2"),
        ("R,S,T", "uvw", "U1=1 U2=2 U3=3"),
        ("U,V,W", "uvw", "U1=1 U2=2 U3=3"),
        ("Ic,Ia,Ib,Vc,Va,Vb", "kijwuv", "U1=5 U2=6 U3=4 I1=2 I2=3 I3=1"),
        ("Vr,Vy,Vb,Ir,Iy,Ib", "uvwijk", ALL_SIX),
        ("Vu,Vv,Vw,Iu,Iv,Iw", "uvwijk", ALL_SIX),
        ("Vabc:1,Vabc:2,Vabc:3,Iabc:1,Iabc:2,Iabc:3", "uvwijk", ALL_SIX),
        ("U L1-N [V],U L2-N [V],U L3-N [V],I L1 [A],I L2 [A],I L3 [A]", "uvwijk", ALL_SIX),
        ("Voltage (A),Voltage (B),Voltage (C),Current (A),Current (B),Current (C)", "uvwijk", ALL_SIX),
        ("V(a),V(b),V(c),I(a),I(b),I(c)", "uvwijk", ALL_SIX),
        ("U1 rms,U1,I1", "hui", "U1=2 I1=3"),
        ("VaRMS,Magdeburg Farms Va,Triangle Ia", "uui", "U1=2 I1=3"),
        ("V1,V2,V3", "uhi", "U1=1"),  # a data logger's numbers are no phases
        ("V1,V2,V3", "um0", "U1=1 U2=2"),
        ("Va,Vb,Vc", "uv0", "U1=1 U2=2 U3=3"),
    ],
)
def test_channels(tmp_path, heading, waves, expected):
    plan = planned(tmp_path, heading, waves)
    assert inputs(plan) == expected
    assert (plan.config.grid.nominal_voltage, plan.config.grid.wiring) == (230, None)


def test_a_three_phase_meter_on_one_line_is_no_endless_sag(tmp_path):
    plan = planned(tmp_path, "Va,Vb,Vc,Ia,Ib,Ic", "uh0i00")
    assert inputs(plan) == "U1=1 I1=4"
    assert any("no other phase: input 2 (Vb), 3 (Vc)" in note for note in plan.notes)


@pytest.mark.parametrize("heading", ["Vab,Vbc,Vca", "U12,U23,U31", "L1-L2 (V),L2-L3 (V),L3-L1 (V)"])
def test_line_to_line_names_mean_delta(tmp_path, heading):
    grid = planned(tmp_path, heading, "xyz").config.grid
    assert (grid.wiring, grid.nominal_voltage) == ("delta", 400)


def test_a_relay_with_two_line_voltages_and_terminal_numbers_for_phases(tmp_path):
    names = [("I1", "A", 7), ("I2", "A", 8), ("I3", "A", 9), ("U21", "V", 0), ("U32", "V", 1)]
    counts = np.rint(np.column_stack([WAVES[each] for each in "ijkxy"]) * 50)
    path = save_comtrade(tmp_path, *comtrade_parts(counts, [analog(*each) for each in names]))
    plan = make_plan(open_recording(path), Config(), Choices())
    assert (inputs(plan), plan.config.grid.wiring) == ("U1=4 U2=5 I1=1 I2=2 I3=3", "delta")


def test_flags_take_numbers_and_names(tmp_path):
    plan = planned(tmp_path, "bus left,bus right,clamp", "uvi", voltages=["right"], currents=["3"])
    assert inputs(plan) == "U1=2 I1=3"
    with pytest.raises(InputError, match=r"several inputs match.*1 \(bus left\), 2 \(bus right\)$"):
        planned(tmp_path, "bus left,bus right,clamp", "uvi", voltages=["bus"])


def plan_of(wave, **keys):
    return make_plan(ArrayRecording(wave, RATE), load_config(None, keys), Choices())


@pytest.mark.parametrize(
    ("rms", "frequency", "nominal"),
    [(243, 50, (230, 50)), (219.5, 49, (220, 50)), (124, 60, (120, 60)), (285, 61, (277, 60)),
     (6351, 50, (6351, 50))],
)  # fmt: skip
def test_nominal_values(rms, frequency, nominal):
    grid = plan_of(mains(TIMES, 1, rms, frequency)).config.grid
    assert (grid.nominal_voltage, grid.nominal_frequency) == pytest.approx(nominal, rel=1e-3)


@pytest.mark.parametrize("rms", [230, 6351])
@pytest.mark.parametrize(
    "levels", [[0, 0, 1, 1], [0.7, 1, 1, 1], [1, 0.7, 0.7, 0.7], [1, 0, 0, 0], [1, 1.2, 1, 1]], ids=str
)
def test_an_event_is_not_taken_for_the_nominal_voltage(rms, levels):
    wave = mains(np.arange(2 * RATE) / RATE, 1, rms)[:, 0] * np.repeat(levels, RATE // 2)
    assert plan_of(wave).config.grid.nominal_voltage == pytest.approx(rms, rel=1e-3)


@pytest.mark.parametrize(("rate", "frequency"), [(400, 60), (1000, 59.9), (4000, 50.3), (7680, 60)])
def test_two_cycles_before_the_trigger_give_the_nominal_voltage(rate, frequency):
    times = np.arange(rate // 4) / rate
    wave = mains(times, 1, 6351, frequency)[:, 0] * np.where(times < 0.045, 1, 0.7)
    plan = make_plan(ArrayRecording(wave, rate), Config(), Choices())
    assert plan.config.grid.nominal_voltage == pytest.approx(6351, rel=0.005)


@pytest.mark.parametrize("cycles", [2, 2.25, 2.5, 3.4])
def test_an_oscilloscopes_odd_part_of_a_cycle_is_not_dc(cycles):
    assert not plan_of(U[: round(cycles * RATE / 50)]).warnings


def test_hum_before_the_lead_is_plugged_in_is_not_the_voltage(tmp_path):
    times = np.arange(60 * RATE) / RATE
    levels = np.where(times[:, None] < 40, [0.002, 0.001], [0.002, 0.3])
    soundfile.write(tmp_path / "a.wav", mains(times, rms=1) * levels, RATE)
    plan = make_plan(open_recording(tmp_path / "a.wav"), Config(), Choices())
    assert (inputs(plan), plan.config.grid.nominal_voltage) == ("U1=2", 0.3)


def test_a_converters_zero_is_removed():
    plan = plan_of(2048 + U)
    assert plan.config.channels["U1"].offset == pytest.approx(2048, abs=0.01)
    assert plan.config.grid.nominal_voltage == 230


@pytest.mark.parametrize(
    ("wave", "keys", "warning"),
    [
        (U, {"grid.nominal_voltage": 400}, "looks like the line-to-line voltage"),
        (U, {"grid.nominal_voltage": 120}, "far from the nominal 120 V"),
        (U, {"grid.nominal_frequency": 60}, "the signal is 50 Hz"),
        (U + 50, {}, "channels.U1.offset=50"),
        (np.column_stack([U, -V, W]), {"channels": {"U1": {}, "U2": {}, "U3": {}}}, "U2 is 60° from both"),
    ],
)
def test_what_would_give_false_results_is_pointed_out(wave, keys, warning):
    (found,) = plan_of(wave, **keys).warnings
    assert warning in found


def test_a_negative_scale_mends_an_inverted_phase():
    channels = {"U1": {}, "U2": {"scale": -1}, "U3": {}}
    assert not plan_of(np.column_stack([U, -V, W]), channels=channels).warnings
