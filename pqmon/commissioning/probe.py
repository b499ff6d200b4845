"""Reads two seconds from a source and measures each input, for commissioning.

It stands apart from the analyzer, which takes scale, sample rate and nominal values on trust: here they
are what is in doubt.
"""

import math
import time
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.config import Config
from pqmon.config.channel_map import map_channels
from pqmon.config.grid import Channel, Role
from pqmon.errors import InputError, SourceError
from pqmon.sources import build_source, traits_of
from pqmon.sources.base import EndOfStream, Loss, Source
from pqmon.stream import Input, StreamInfo

PROBE_S = 2.0
_SETTLING_S = 0.2  # a sound card thumps when it starts
_PATIENCE_S = 10.0
_SHORTEST_S = 0.04
_SHORTEST_AMID_LOSSES_S = 0.2
_TONE_HZ = (10.0, 400.0)  # wide, so that a wrong sample rate shows as a wrong frequency
_LEAST_PURITY = 0.1  # the fundamental's share of the power; a rectifier's current has about 0.2 to 0.5

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Level:
    """What one input carries, in raw units unless it is `calibrated`."""

    rms: float
    """Without the DC part, as a multimeter reads it."""
    dc: float
    phasor: complex
    """The fundamental's RMS value and angle; 0 without a wave of the probe's frequency."""
    unsteadiness_pct: float
    """From the lowest to the highest RMS of a few cycles."""
    clipped_pct: float
    range_pct: float | None
    """How much of the way to the converter's nearer limit the peaks go."""
    invalid: bool
    """Whether there are samples that are not numbers."""

    def calibrated(self, channel: Channel, frequency_hz: float) -> "Level":
        turn = math.radians(channel.phase_deg) + math.tau * frequency_hz * channel.delay_s
        return replace(
            self,
            rms=self.rms * abs(channel.scale),
            dc=(self.dc - channel.offset) * channel.scale,
            phasor=self.phasor * channel.scale * complex(math.cos(turn), math.sin(turn)),
        )


@dataclass(frozen=True)
class Probe:
    stream: StreamInfo
    duration_s: float
    frequency_hz: float | None
    inputs: list[Level]
    channels: dict[Role, tuple[int, Channel]]
    """Each channel's place in `inputs`, and its settings."""
    losses: list[str]
    """The cause of each loss that was met on the way."""

    @property
    def levels(self) -> dict[Role, Level]:
        """In volts and amperes."""
        return {
            role: self.inputs[column].calibrated(channel, self.frequency_hz or 0.0)
            for role, (column, channel) in self.channels.items()
        }


def probe(config: Config) -> Probe:
    if traits_of(config.source.type).replayed:
        config = config.model_copy(update={"source": config.source.model_copy(update={"speed": 0.0})})
    with closing(build_source(config)) as source:
        stream = source.open()
        channels = map_channels(config, stream)
        samples, losses = _longest_run(source, stream.sample_rate, config.acquisition.timeout_s)
    with np.errstate(all="ignore"):  # samples may be anything
        columns = np.ascontiguousarray(samples.T, np.float64)
        valid = np.abs(columns) < 1e30
        columns[~valid] = 0
        first = [column for column, _ in channels.values()]
        tones = (_fundamental_hz(columns[n], stream.sample_rate) for n in [*first, *range(len(columns))])
        frequency_hz = next(filter(None, tones), None)
        period = stream.sample_rate / (frequency_hz or config.grid.nominal_frequency)
        inputs = [
            _measure(column, each, period, invalid=not good.all())
            for column, each, good in zip(columns, stream.inputs, valid, strict=True)
        ]
    return Probe(stream, len(samples) / stream.sample_rate, frequency_hz, inputs, channels, losses)


def _longest_run(source: Source, sample_rate: float, timeout_s: float) -> tuple[NDArray[Any], list[str]]:
    """PROBE_S of samples without a loss, or the longest run to be had; and the cause of each loss."""
    wanted = round(PROBE_S * sample_rate)
    to_skip = round(_SETTLING_S * sample_rate) if source.live else 0
    runs: list[list[NDArray[Any]]] = [[]]
    losses: list[str] = []
    frames = 0
    started_s = heard_s = time.monotonic()
    while frames < wanted + to_skip and not (losses and time.monotonic() > started_s + _PATIENCE_S):
        try:
            piece = source.read()
        except EndOfStream:
            break
        if piece is None:
            if time.monotonic() > heard_s + timeout_s:
                raise SourceError(f"the source sent nothing for {timeout_s:g} s; check that it is running")
            continue
        heard_s = time.monotonic()
        if isinstance(piece, Loss):
            runs.append([])
            losses.append(piece.cause)
            frames = 0
        else:
            runs[-1].append(piece.copy())
            frames += len(piece)
    best = max(runs, key=lambda run: sum(map(len, run)))
    length_s = sum(map(len, best)) / sample_rate
    if losses and length_s < _SHORTEST_AMID_LOSSES_S:
        raise SourceError(f"no usable samples came: {losses[-1]}")
    if length_s < _SHORTEST_S:
        raise InputError(f"the source ended after {length_s:.2g} s; it takes two cycles to measure")
    samples = np.concatenate(best)
    before_any_sample = next(n for n, run in enumerate(runs) if run)  # a hitch at the start is no fault
    return samples[-wanted:] if source.live else samples[:wanted], losses[before_any_sample:]


def _hann(length: int) -> Floats:
    """Weights that sum to 1. With them, a mean needs no whole number of cycles."""
    weights = np.hanning(length + 2)[1:-1]
    return weights / weights.sum()


def _phasor(wave: Floats, period: float) -> complex:
    turning = np.exp(-1j * math.tau / period * np.arange(len(wave)))
    return complex(math.sqrt(2) * (_hann(len(wave)) * wave) @ turning)


def _fundamental_hz(samples: Floats, sample_rate: float) -> float | None:
    """The frequency of the lowest strong tone, if there is one."""
    weights = _hann(len(samples))
    wave = samples - weights @ samples
    size = 8 * len(wave)
    spectrum = np.abs(np.fft.rfft(wave * weights, size))
    low, high = (min(round(hz / sample_rate * size), len(spectrum) - 2) for hz in _TONE_HZ)
    band = spectrum[low:high]
    # In a rectifier's or a neutral's current the third harmonic can be the tallest.
    strong = band > 0.5 * band.max()
    peaks = strong & (band >= spectrum[low - 1 : high - 1]) & (band > spectrum[low + 1 : high + 1])
    if not peaks.any():
        return None
    peak = low + int(peaks.argmax())
    if not 2 * spectrum[peak] ** 2 > _LEAST_PURITY * (weights @ wave**2) > 1e-20 * (weights @ samples**2):
        return None
    before, at, after = np.log(spectrum[peak - 1 : peak + 2])
    return float((peak + (before - after) / (2 * (before - 2 * at + after))) * sample_rate / size)


def _measure(samples: Floats, source_input: Input, period: float, invalid: bool) -> Level:
    weights = _hann(len(samples))
    dc = float(weights @ samples)
    wave = samples - dc if np.ptp(samples) else np.zeros(len(samples))
    rms = math.sqrt(weights @ wave**2)
    phasor = _phasor(wave, period)
    parts = np.array_split(wave, max(1, int(len(wave) / period / 5)))
    levels = [math.sqrt(_hann(len(part)) @ part**2) for part in parts]
    clipped_pct, range_pct = 0.0, None
    if source_input.clip_levels:
        low, high = source_input.clip_levels
        clipped_pct = 100 * float(np.mean((samples <= low) | (samples >= high)))
        if low < dc < high:
            range_pct = 100 * float(max(wave.max() / (high - dc), wave.min() / (low - dc)))
    return Level(
        rms=rms,
        dc=dc,
        phasor=phasor if abs(phasor) ** 2 > _LEAST_PURITY * rms**2 else 0j,
        unsteadiness_pct=100 * float(np.ptp(levels)) / rms if rms else 0.0,
        clipped_pct=clipped_pct,
        range_pct=range_pct,
        invalid=invalid,
    )
