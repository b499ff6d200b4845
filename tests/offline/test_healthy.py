"""The nominal voltage and the summary are those of the healthy supply, whatever else a file holds."""

import re

import numpy as np
import pytest

from pqmon import Config
from pqmon.offline.draft import Choices
from pqmon.offline.plan import make_plan
from pqmon.recordings.arrays.memory import ArrayRecording
from tests.offline.command import analyze
from tests.recordings.made import mains

RATE = 2000


def cycles(*stretches):
    return np.concatenate([np.broadcast_to(level, count) for count, level in stretches])


@pytest.mark.parametrize(
    "levels",
    [
        cycles((2, 1.09), (300, 1)),
        cycles((3, 1.15), (100, 1), (2, 1.15), (100, 1)),
        cycles((2, 1), (300, 0.5)),
        cycles((60, 1), (300, 0.93)),
        cycles((10, 1), (5, 0.4), (300, 1.1 + 0.08 * np.sin(np.arange(300) / 12))),
        cycles((402, 1 + 0.05 * np.cos(np.arange(402) / 8))),
        cycles((40, 0.7), (100, 1)),
    ],
)
def test_the_nominal_voltage_is_no_blip_or_swing(levels):
    wave = mains(np.arange(40 * len(levels)) / RATE, rms=6350) * np.repeat(levels, 40)[:, None]
    plan = make_plan(ArrayRecording(wave, RATE), Config(), Choices())
    assert plan.config.grid.nominal_voltage == pytest.approx(6350, rel=0.005)


@pytest.mark.parametrize(("healthy_cycles", "ring"), [(4, 0.8), (12, 1.0), (30, 1.0), (0, 0.5)])
def test_the_summary_is_of_the_healthy_cycles_or_of_none(tmp_path, healthy_cycles, ring):
    times = np.arange(3 * 3840) / 3840
    since_s = times[:, None] - healthy_cycles / 60
    tripped = np.where(
        since_s < 0.05, 0.3 * mains(times, 3, frequency=60), ring * mains(times, 3, frequency=49)
    )
    wave = np.where(since_s < 0, mains(times, 3, frequency=60), tripped * np.exp(-since_s / 6))
    np.savez(tmp_path / "trip.npz", u=wave, fs=3840)
    text = analyze(tmp_path / "trip.npz", "--nominal-voltage", 230).stdout
    figures = dict(
        re.findall(r"^  (Voltage U1|Frequency|TIHD U1) +([\d.]+ \S+?)(?:,.*)?$", text, re.MULTILINE)
    )
    if healthy_cycles:
        assert (figures["Voltage U1"], figures["Frequency"]) == ("230.0 V", "60.000 Hz")
        assert "TIHD" not in text or figures["TIHD U1"] < "0.1"
    else:
        assert "Frequency  " not in text and "too few cycles" in text


def summary_of(tmp_path, wave, rate):
    np.savez(tmp_path / "a.npz", u=wave, fs=rate)
    result = analyze(tmp_path / "a.npz")
    return dict(re.findall(r"^  (Voltage U1|Frequency) +(.*?)(?:,.*)?$", result.stdout, re.MULTILINE)), result


@pytest.mark.parametrize(
    ("healthy_cycles", "ring_hz", "fade_s"),
    [(3, 48, 0.5), (4, 57.5, 1), (5, 45, 3), (11, 48, 2), (21, 58, 2), (15, 63, 1)],
)
def test_a_line_that_fades_without_a_step_is_no_supply(tmp_path, healthy_cycles, ring_hz, fade_s):
    times = np.arange(2 * 3840) / 3840
    since_s = np.maximum(0, times - healthy_cycles / 60)
    turns = 60 * (times - since_s) + ring_hz * since_s
    wave = mains(turns, 3, rms=7200, frequency=1) * np.exp(-since_s / fade_s)[:, None]
    figures, result = summary_of(tmp_path, wave, 3840)
    assert "nominal 7200 V, 60 Hz" in result.stdout
    assert "DC part" not in result.stderr
    assert figures == {"Voltage U1": "7200 V", "Frequency": "60.000 Hz"}


def test_a_generator_that_slows_down_is_followed(tmp_path):
    times = np.arange(8 * RATE) / RATE
    figures, _ = summary_of(tmp_path, mains(50 * times - times**2 / 4, frequency=1), RATE)
    lowest_hz = float(re.search(r"\((\S+) Hz to", figures["Frequency"])[1])
    assert lowest_hz == pytest.approx(46, abs=0.2)


def test_healthy_cycles_between_two_faults_give_the_summary(tmp_path):
    levels = cycles((2, 1), (10, 0.5), (7, 1), (10, 0.5))
    wave = mains(np.arange(40 * len(levels)) / RATE) * np.repeat(levels, 40)[:, None]
    assert summary_of(tmp_path, wave, RATE)[0] == {"Voltage U1": "230.0 V", "Frequency": "50.000 Hz"}


def test_a_long_low_opening_is_offered_as_the_nominal_voltage():
    levels = cycles((100, 1), (20, 2))
    wave = mains(np.arange(40 * len(levels)) / RATE, rms=1000) * np.repeat(levels, 40)[:, None]
    assert "also stays at 1000" in str(make_plan(ArrayRecording(wave, RATE), Config(), Choices()).warnings)
