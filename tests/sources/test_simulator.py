import numpy as np
import pytest

from pqmon.analysis import Analyzer
from pqmon.config import load_config
from pqmon.sources import build_source
from pqmon.sources.simulator import DEMO_OVERRIDES
from tests.sources.devices import opened, samples, take
from tests.support import of_topic

RATE = 6400


def simulate(seconds=1.0, others=None, **keys):
    with opened({"sample_rate": RATE, "speed": 0, **keys}, **others or {}) as (source, _):
        return samples(take(source, round(seconds * RATE)))[: round(seconds * RATE)]


def phasors(waves):
    """RMS phasors of one second, indexed by Hz, in which a sine has the angle 0."""
    return np.fft.rfft(waves, axis=0) * 1j * np.sqrt(2) / RATE


def polar(size, degrees):
    return np.multiply(size, np.exp(1j * np.radians(degrees)))


def test_three_phases_with_harmonics_and_currents():
    found = phasors(
        simulate(
            others={"grid": {"wiring": "wye"}},
            voltage_pct=[100, 90, 110],
            harmonics_pct={5: 4, 70: 9},
            interharmonics=[{"frequency_hz": 182, "magnitude_pct": 1}],
            current_a=10,
            current_lag_deg=30,
            current_harmonics_pct={3: 20},
        )
    )
    expected = np.zeros_like(found)  # order 70 is beyond Nyquist, and must not fold back
    expected[50] = polar([230, 207, 253, 10, 10, 10], [0, -120, 120, -30, -150, 90])
    expected[250, :3] = polar([9.2, 8.28, 10.12], [0, 120, -120])  # the fifth turns backwards
    expected[150, 3:] = polar(2, -90)  # and the third is the same on all phases
    expected[182, :3] = polar(2.3, [0, -120, 120])
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("wiring", "angles"), [("split-phase", [0, 180, 0, 180]), ("delta", [0, -120, 120, -30, -150, 90])]
)
def test_other_wirings(wiring, angles):
    found = phasors(simulate(others={"grid": {"wiring": wiring, "nominal_frequency": 60}}, current_a=230))
    np.testing.assert_allclose(found[60], polar(230, angles), atol=1e-8)


def test_raw_values_undo_each_channels_scale_and_offset():
    raw = simulate(others={"channels": {"U1": {"input": 2, "scale": -0.5, "offset": 100}}})
    np.testing.assert_allclose((raw[:, 1] - 100) * -0.5, simulate()[:, 0], atol=1e-9)


def test_noise_has_its_size_and_follows_the_seed():
    noise = simulate(4, noise_pct=1) - simulate(4)
    assert noise.std() == pytest.approx(2.3, rel=0.02)
    assert (simulate(noise_pct=1) == simulate(noise_pct=1)).all()
    assert (simulate(noise_pct=1) != simulate(noise_pct=1, seed=1)).all()


def test_drift_swings_the_frequency():
    wave = simulate(4, frequency_hz=49.5, drift_hz=0.4, drift_period_s=4)[:, 0]
    at = np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0))
    crossings_s = (at + wave[at] / (wave[at] - wave[at + 1])) / RATE
    middles_s = (crossings_s[1:] + crossings_s[:-1]) / 2
    np.testing.assert_allclose(
        1 / np.diff(crossings_s), 49.5 + 0.4 * np.sin(np.pi * middles_s / 2), atol=1e-3
    )


def test_flicker_is_given_from_peak_to_peak():
    # A depth of 2 % is a modulation of 1 %, and each sideband has half of that.
    np.testing.assert_allclose(abs(phasors(simulate(flicker_pct=2, flicker_hz=9))[[41, 59], 0]), 1.15)


def test_the_script_touches_only_its_phases_and_times_and_repeats():
    wye = {"grid": {"wiring": "wye"}}
    sag = {"kind": "sag", "start_s": 0.1, "duration_s": 0.25, "magnitude_pct": 40, "phases": ["U2"]}
    gain = np.ones((RATE, 3))
    gain[640:2240, 1] = gain[3840:5440, 1] = 0.4
    np.testing.assert_allclose(simulate(1, wye, disturbances=[sag], repeat_s=0.5), gain * simulate(1, wye))


def test_the_block_length_does_not_change_the_signal():
    script = [{"kind": "transient", "start_s": 0.049}, {"kind": "interharmonic_distortion", "start_s": 0.3}]
    keys = {"disturbances": script, "drift_hz": 0.1}
    np.testing.assert_allclose(simulate(block_s=0.0071, **keys), simulate(**keys), atol=1e-8)


@pytest.mark.parametrize("kind", ["fault", "motor_start"])
def test_a_downstream_current_is_the_drop_over_the_supplys_impedance(kind):
    def during(side):
        script = [{"kind": kind, "start_s": 0, "duration_s": 1e6, "magnitude_pct": 70, "side": side}]
        return phasors(simulate(current_a=10, supply_ohm=0.5, disturbances=script))[50]

    (volts, upstream_a), (_, downstream_a) = during("upstream"), during("downstream")
    assert abs(volts) == pytest.approx(0.7 * 230, rel=1e-4)
    assert upstream_a == pytest.approx(volts / 23, rel=1e-4)
    assert abs(downstream_a - upstream_a) == pytest.approx(abs(230 - volts) / 0.5, rel=1e-4)


def test_the_demo_raises_the_incidents_of_its_script_rightly_named():
    config = load_config(
        None, DEMO_OVERRIDES | {"source.speed": 0, "source.block_s": 1, "source.sample_rate": RATE}
    )
    source = build_source(config)
    analyzer = Analyzer(config, source.open())
    records = [
        r for _ in range(246) for r in of_topic(analyzer.process(source.read()), ("event", "incident"))
    ]
    found = sorted((each["elapsed_s"], each["topic"][6:]) for each in records if each.get("state") == "end")
    raised = {"fault": "sag", "motor_start": "sag"}
    script = [(each.start_s, raised.get(each.kind, each.kind)) for each in config.source.disturbances]
    # An RVC's return is one too, an interruption lies inside a sag, and the script repeats.
    expected = sorted([*script, (98, "rvc"), (199.999, "sag"), (242, "sag")])
    assert [kind for _, kind in found] == [kind for _, kind in expected]
    assert [at for at, _ in found] == pytest.approx([at for at, _ in expected], abs=0.05)
    named = {
        round(each["time"]): (each["direction"], each["cause"]) for each in of_topic(records, "incident")
    }
    assert [named[at_s] for at_s in (2, 8, 92, 124, 200)] == [
        ("upstream", "fault"),
        ("downstream", "motor start"),
        ("upstream", "load change"),
        ("downstream", "fault"),
        ("upstream", "loss of supply"),
    ]
