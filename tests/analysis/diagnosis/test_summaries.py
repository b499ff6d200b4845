"""The summary's figures and words, on waves whose phasors are known, and when it is sent."""

import json

import numpy as np
import pytest
from pytest import approx

from pqmon import Analyzer
from pqmon.records import to_json
from tests.analysis.signals import NOMINAL, PEAK, WYE, analysed, configured, ended, level, noise, times, wave
from tests.support import of_topic

RATE = 3200
SIX = (*WYE, "I1", "I2", "I3")
HEALTHY = np.exp(-2j * np.pi / 3 * np.arange(3))


def bollen(kind, v):
    """Bollen's seven types, with L1 as the phase that differs."""
    root = 3**0.5
    first, real, imaginary = {
        "A": (v, v / 2, root / 2 * v),
        "B": (v, 1 / 2, root / 2),
        "C": (1, 1 / 2, root / 2 * v),
        "D": (v, v / 2, root / 2),
        "E": (1, v / 2, root / 2 * v),
        "F": (v, v / 2, (2 + v) / (2 * root)),
        "G": ((2 + v) / 3, (2 + v) / 6, root / 2 * v),
    }[kind]
    return np.array([first, -real - 1j * imaginary, -real + 1j * imaginary])


def sagged(during, start_s=0.5, duration_s=0.12, length_s=2.0, hz=50.0):
    t = times(length_s, RATE)[:, None]
    phasors = np.where((t >= start_s) & (t < start_s + duration_s), during, HEALTHY)
    return PEAK * (phasors * np.exp(2j * np.pi * hz * t)).imag


def summaries(samples, channels=WYE, **sections):
    return of_topic(analysed(samples, RATE, channels, only=(), **sections), "incident.summary")


@pytest.mark.parametrize("kind", "ABCDEFG")
def test_sag_type_and_phase_jump(kind):
    random = np.random.default_rng(ord(kind))
    for phase in range(3):
        v = random.uniform(0.2, 0.75) * np.exp(1j * np.radians(random.uniform(-30, 10)))
        during = np.roll(bollen(kind, v), phase) * HEALTHY[phase]
        samples = sagged(during, random.uniform(0.15, 0.17), length_s=0.5, hz=random.uniform(47, 53))
        order = [0, 2, 1] if phase == 1 else [0, 1, 2]  # either rotation
        (summary,) = summaries(samples[:, order] + noise(samples.shape, 0.3))
        characteristic = (1 + 2 * v) / 3 if kind == "B" else v
        assert summary["sag_type"] == kind
        assert summary["phase_jump_deg"] == approx(np.degrees(np.angle(characteristic)), abs=0.5)


def test_a_fault_that_costs_a_third_of_the_load():
    volts = sagged(HEALTHY * [1, 0.41, 1], length_s=4)
    amperes = volts / 10 * level(times(4, RATE), (0.6, 9, 2 / 3))[:, None]
    analyzer = Analyzer(configured(SIX, only=()), RATE)
    records = analyzer.process(np.hstack([volts, amperes]))
    (summary,), (sag,) = of_topic(records, "incident"), ended(records, "sag")
    assert not of_topic(analyzer.finish(), "incident")
    assert sag["duration_s"] == approx(0.12, abs=0.0201)
    assert summary["text"] == (
        f"A fault on the supply side pulled L2 down to 41 % for {1000 * sag['duration_s']:.0f} ms. "
        "About a third of the load did not come back."
    )
    assert (summary["incident"], summary["events"]) == (sag["incident"], [e["id"] for e in ended(records)])
    assert (summary["severity"], summary["ongoing"], summary["flags"]) == ("critical", False, [])
    assert summary["load_change_pct"] == approx(-100 / 3, abs=0.1)
    assert list(summary["channels"]["U2"].values()) == approx([230, 0.41 * 230, 230, 230], rel=0.03)
    assert summary["channels"]["U2"]["lowest_rms"] == approx(sag["magnitude_pct"] / 100 * NOMINAL)
    assert list(summary["channels"]["I1"].values()) == approx([23, 46 / 3, 23, 46 / 3], rel=0.002)


@pytest.mark.parametrize(
    ("size", "duration_s", "severity"),
    [(0.85, 0.1, "info"), (0.5, 0.1, "warning"), (1.3, 0.1, "critical"), (0, 0.2, "critical")],
)
def test_severity_follows_the_itic_curve(size, duration_s, severity):
    (summary,) = summaries(sagged(size * HEALTHY, duration_s=duration_s))
    assert summary["severity"] == severity


def test_the_fault_decides_and_not_the_dead_line_after_its_trip():
    samples = sagged(bollen("C", 0.3), length_s=4) * level(times(4, RATE), (0.62, 1.5, 0))[:, None]
    (summary,) = summaries(samples)
    assert (summary["cause"], summary["sag_type"]) == ("fault", "C")
    lowest_pct = 100 * abs(bollen("C", 0.3)[1])
    assert summary["text"].startswith(
        f"A fault pulled L2 and L3 down to {lowest_pct:.0f} %, and then the supply"
    )


def test_a_fault_that_leaves_the_voltage_low_is_still_a_fault():
    t = times(6, RATE)
    (summary,) = summaries(wave(50 * t) * level(t, (0.5, 9, 0.87), (0.5, 0.2, 0.4)), ("U1",))
    assert summary["cause"] == "fault"


def test_a_lasting_sag_gets_its_one_summary_within_seconds():
    analyzer = Analyzer(configured(WYE, only=()), RATE)
    early, late = np.split(sagged(0.85 * HEALTHY, duration_s=20, length_s=25), [13 * RATE])
    (summary,) = of_topic(analyzer.process(early), "incident")
    assert (summary["ongoing"], summary["channels"]["U1"]["after_rms"]) == (True, None)
    assert "still going on" in summary["text"]
    later = of_topic(analyzer.process(late) + analyzer.finish(), "incident")
    assert summary["incident"] not in [each["incident"] for each in later]


def test_a_gap_cuts_an_incident_short():
    analyzer = Analyzer(configured(WYE, only=()), RATE)
    analyzer.process(sagged(bollen("B", 0.4), duration_s=1, length_s=0.7))
    (summary,) = of_topic(analyzer.gap(100, "lost"), "incident")
    assert (summary["cause"], summary["sag_type"], "partial" in summary["flags"]) == ("fault", "B", True)
    assert "at least" in summary["text"]


def test_a_rapid_change_that_is_sent_after_its_first_samples_have_gone():
    t = times(11, RATE)
    unrest = 0.03 * np.sin(2 * np.pi * 2 * t) * ((t > 2) & (t < 7.5))
    volts = wave(50 * t) * (level(t, (1.5, 99, 0.94)) + unrest)
    (summary,) = summaries(np.column_stack([volts, volts / 10]), ("U1", "I1"))
    assert summary["duration_s"] > 5
    assert summary["channels"]["I1"]["before_rms"] == approx(NOMINAL / 10, rel=1e-3)
    assert summary["direction"] == "upstream"


def test_a_rapid_change_that_never_settles_gets_its_summary_at_the_end():
    t = times(80, 400)
    volts = wave(50 * t) * (level(t, (1.5, 99, 0.945)) + 0.03 * np.sin(4 * np.pi * t) * (t > 2))
    (summary,) = of_topic(analysed(volts, 400, only=()), "incident")
    assert (summary["duration_s"], summary["flags"]) == (approx(78.5, abs=0.05), ["partial"])


def test_events_in_the_first_and_last_cycles_between_gaps():
    random = np.random.default_rng(0)
    analyzer, records = Analyzer(configured(("U1", "I1"), only=()), 1000), []
    for _ in range(200):
        volts = wave(random.uniform(43, 57) * times(random.uniform(0.005, 0.2), 1000) + random.random())
        start = random.integers(len(volts))
        volts[start : start + random.choice([1, 10, 999])] *= random.choice([0, 0.5, 2, -1])
        records += analyzer.process(np.column_stack([volts, volts / 10])) + analyzer.gap(5, "lost")
    incidents = sorted({each["incident"] for each in ended(records)})
    assert len(incidents) > 80
    assert sorted(each["incident"] for each in of_topic(records, "incident")) == incidents


def test_a_low_frequency_is_only_the_background_of_a_fault():
    volts = sagged(bollen("C", 0.5), start_s=2, length_s=5, hz=48.5)
    (summary,) = summaries(np.hstack([volts, volts / 10]), SIX)
    assert (summary["direction"], summary["cause"], len(summary["events"])) == ("upstream", "fault", 2)
    assert summary["load_change_pct"] == approx(0, abs=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_every_incident_gets_one_summary_whatever_the_signal_and_its_split(seed):
    random = np.random.default_rng(seed)
    rate = random.choice([400, 1000, 3200])
    channels, wiring = [
        (("U1", "I1"), "single-phase"),
        (("U1", "U2", "I2"), "split-phase"),
        (("U1", "U3", "I1", "I3"), "delta"),
        ((*WYE, "UN", "I1", "I2", "I3", "IN"), "wye"),
        (("I1",), "single-phase"),
    ][seed % 5]
    t = times(random.uniform(0.05, 15), rate)
    samples = wave(random.uniform(45, 55) * t[:, None] - np.arange(len(channels)) / 3)
    for _ in range(random.integers(1, 9)):
        start = random.choice(
            [0, random.integers(len(t)), len(t) - random.integers(rate // 10)], p=[0.1, 0.8, 0.1]
        )
        span = slice(start, start + round(rate * 10 ** random.uniform(-2.5, 0.7)) + 1)
        rows = random.random(len(channels)) < random.choice([0.5, 1])
        samples[span, rows] *= random.choice([0, 0.05, 0.5, 0.93, 1.3, -1, 30, np.nan])
    samples += noise(samples.shape, random.choice([0, 0.5, 20]), seed)

    def run(pieces):
        config = configured(
            channels, only=("segment",), grid={"wiring": wiring}, events={"overcurrent_a": 280}
        )
        analyzer = Analyzer(config, rate)
        analyzer.stamper.run = "run"
        return [each for piece in pieces for each in analyzer.process(piece)] + analyzer.finish()

    records = run([samples])
    found, events = of_topic(records, "incident"), ended(records)
    assert sorted(each["incident"] for each in found) == sorted({each["incident"] for each in events})
    assert sorted(key for each in found for key in each["events"]) == sorted(each["id"] for each in events)
    assert all(each["text"].count(". ") <= 2 and json.loads(to_json(each)) == each for each in found)
    pieces = np.split(samples, np.sort(random.integers(len(t), size=80)))
    assert of_topic(run(pieces), "incident") == found
