"""Mains waves whose every quantity is known from theory, and a short way to analyse them."""

import numpy as np

from pqmon import Analyzer, Config

NOMINAL = 230.0
PEAK = NOMINAL * np.sqrt(2)
STAGES = ("tracker", "segment", "window", "waveform")
WYE = ("U1", "U2", "U3")
EVERYDAY = {3: 1.5, 5: 4.0, 7: 2.5, 11: 1.0, 13: 0.5}
"""The harmonics of an ordinary low-voltage supply, in %."""


def times(duration_s, rate):
    return np.arange(round(duration_s * rate)) / rate


def wave(cycles, harmonics=None, rms=NOMINAL):
    """A sine of the given phase in cycles, with harmonics {order: %}. Order h is turned by h radians."""
    angle = 2 * np.pi * cycles
    total = np.sin(angle)
    for order, pct in (harmonics or {}).items():
        total += pct / 100 * np.sin(order * angle + order)
    return np.sqrt(2) * rms * total


def three_phases(cycles, harmonics=None, rms=NOMINAL):
    return wave(cycles[:, None] - np.arange(3) / 3, harmonics, np.asarray(rms))


def level(t, *steps):
    """1, but for each (start, duration, level)."""
    envelope = np.ones_like(t)
    for start_s, duration_s, value in steps:
        envelope[(t >= start_s) & (t < start_s + duration_s)] = value
    return envelope


def noise(shape, rms, seed=0):
    return np.random.default_rng(seed).normal(0, rms, shape)


def configured(channels=("U1",), only=STAGES, **sections):
    settings = {name: {"enabled": False} for name in STAGES if name not in only}
    channels = channels if isinstance(channels, dict) else {name: {} for name in channels}
    return Config.model_validate({"channels": channels, **settings, **sections})


def analysed(samples, rate, *arguments, **options):
    analyzer = Analyzer(configured(*arguments, **options), rate)
    return analyzer.process(samples) + analyzer.finish()


def ended(records, kind=""):
    return [each for each in records if each["topic"].startswith(f"event.{kind}") and each["state"] == "end"]


def values(records, topic, field, channel="U1"):
    return [each["channels"][channel][field] for each in records if each["topic"] == topic]
