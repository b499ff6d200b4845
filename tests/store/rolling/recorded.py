"""Converters' samples, and rolling records of them."""

import math

import numpy as np

from pqmon.store.rolling import RollingReader, RollingWriter
from pqmon.store.rolling.reader import pieces_of, shares_of
from pqmon.stream import Input, StreamInfo
from tests.store.made import T0, store_config

RATE = 3200
VOLTS = 0.0123
"""Of one count."""


def counts(duration_s, phases=1, seed=0, rate=RATE, hertz=50.02, noise=3):
    """230 V with 3 % of fifth harmonic from a noisy 16-bit converter, of shape (frames, phases)."""
    angles = 2 * np.pi * (hertz * np.arange(round(duration_s * rate))[:, None] / rate - np.arange(phases) / 3)
    volts = 230 * math.sqrt(2) * (np.sin(angles) + 0.03 * np.sin(5 * angles))
    return np.rint(volts / VOLTS + np.random.default_rng(seed).normal(0, noise, volts.shape)).astype(np.int16)


def rolling_config(directory, phases=1, **settings):
    channels = {f"channels.U{n + 1}.scale": VOLTS for n in range(phases)}
    return store_config(directory, **{"store.waveform_mb": 100, **channels, **settings})


def stream_of(raw, rate=RATE):
    return StreamInfo(rate, (Input(),) * raw.shape[1])


def record(directory, raw, start=T0, rate=RATE, synced=True, **settings):
    """One run."""
    writer = RollingWriter(rolling_config(directory, raw.shape[1], **settings))
    writer.set_clock(start, rate, synced)
    writer.add(raw, stream_of(raw, rate), wait=True)
    writer.close()
    return writer


def read(directory, since=-math.inf, until=math.inf):
    """The unbroken runs, each as its time and its counts of shape (frames, channels)."""
    runs = []
    for piece in pieces_of(shares_of(RollingReader(directory).reels(), since, until)):
        if not piece.joined:
            runs.append((piece.time, []))
        runs[-1][1].append(piece.values.T / VOLTS)
    return [(time, np.concatenate(blocks)) for time, blocks in runs]


def same(found, expected):
    return found.shape == expected.shape and np.abs(found - expected).max() < 1e-6
