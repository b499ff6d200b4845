"""Test signals: sums of tones, under an envelope of steps. A sample costs a few nanoseconds."""

import cmath
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pqmon.dsp.jit import Floats, Samples

Orders = Sequence[tuple[float, float, float]]
"""Tones as (order, % of the fundamental, degrees)."""

_ROW = 256
_CHUNK = 256 * _ROW


class Tone(NamedTuple):
    """√2 · rms · sin(2π · hz · t + degrees)."""

    hz: float
    rms: float
    degrees: float = 0.0

    @property
    def phasor(self) -> complex:
        return cmath.rect(self.rms, math.radians(self.degrees))


class Steps(NamedTuple):
    """A gain that is levels[0] before times_s[0], levels[1] from then on, and so on."""

    times_s: Sequence[float] | Floats
    levels: Sequence[float] | Floats

    def gains(self, start: int, count: int, rate: float) -> Samples:
        """Each sample's mean gain, so that a step between two samples keeps its exact time."""
        edges = np.asarray(self.times_s) * rate + 0.5 - start
        first, last = np.searchsorted(edges, [0, count])
        edges, levels = edges[first:last], np.asarray(self.levels[first : last + 1], np.float32)
        places = edges.astype(int)
        gains = np.repeat(levels, np.diff([0, *places, count]))
        gains[places] -= np.diff(levels) * (edges - places)
        return gains

    def integral(self, start_s: float, stop_s: float) -> float:
        return float(
            np.diff(np.clip([start_s, *self.times_s, stop_s], start_s, stop_s)) @ np.array(self.levels)
        )


@dataclass(frozen=True)
class Wave:
    tones: Sequence[Tone]
    steps: Steps | None = None
    drift_hz_s: float = 0.0
    """How fast the first tone's frequency rises; the others keep their ratio to it."""
    added: "Wave | None" = None
    """A disturbance under an envelope of its own."""

    def chunks(self, frames: int, rate: float) -> Iterator[Samples]:
        own = self._own_chunks(frames, rate)
        return map(np.add, own, self.added.chunks(frames, rate)) if self.added else own

    def _own_chunks(self, frames: int, rate: float) -> Iterator[Samples]:
        omegas = 2 * math.pi * np.array([tone.hz for tone in self.tones]) / rate
        peaks = math.sqrt(2) * np.array([tone.phasor for tone in self.tones])
        # sin(a + b) = sin a cos b + cos a sin b, with a at each row's start: one matrix product a chunk.
        within = np.outer(omegas, np.arange(_ROW))
        table = np.vstack([np.cos(within), np.sin(within)]).astype(np.float32)
        for start in range(0, frames, _CHUNK):
            count = min(_CHUNK, frames - start)
            if self.drift_hz_s:
                index = np.arange(start, start + count, dtype=float)
                warped = index + self.drift_hz_s / self.tones[0].hz * index**2 / (2 * rate)
                samples = (np.sin(np.outer(warped, omegas) + np.angle(peaks)) @ abs(peaks)).astype(np.float32)
            else:
                starts = peaks * np.exp(1j * np.outer(np.arange(start, start + count, _ROW), omegas))
                samples = (np.hstack([starts.imag, starts.real]).astype(np.float32) @ table).ravel()[:count]
            yield samples * self.steps.gains(start, count, rate) if self.steps else samples


def root_sum_square(tones: Iterable[Tone]) -> float:
    return math.hypot(*(tone.rms for tone in tones))


def difference(first: Sequence[Tone], second: Sequence[Tone]) -> list[Tone]:
    """Of two waves with the same frequencies."""
    phasors = [(a.hz, a.phasor - b.phasor) for a, b in zip(first, second, strict=True)]
    return [Tone(hz, abs(phasor), math.degrees(cmath.phase(phasor))) for hz, phasor in phasors]


def true_rms(tones: Sequence[Tone], start_s: float, stop_s: float) -> float:
    """From the integral of the square, in closed form."""
    hz = np.array([sign * tone.hz for sign in (1, -1) for tone in tones])
    halves = np.array([tone.phasor for tone in tones]) / (1j * math.sqrt(2))
    halves = np.concatenate([halves, halves.conj()])
    sums = np.add.outer(hz, hz)
    means = np.exp(1j * math.pi * sums * (start_s + stop_s)) * np.sinc(sums * (stop_s - start_s))
    return math.sqrt((halves @ means @ halves).real)


def modulated(carrier: Tone, hz: float, depth_pct: float) -> list[Tone]:
    """The carrier times 1 + depth / 200 · sin(2π · hz · t): `depth_pct` is from peak to peak."""
    side = carrier.rms * depth_pct / 400
    return [
        carrier,
        Tone(carrier.hz - hz, side, carrier.degrees + 90),
        Tone(carrier.hz + hz, side, carrier.degrees - 90),
    ]


def with_orders(fundamental: Tone, orders: Orders) -> list[Tone]:
    """Add tones that turn with the fundamental's angle."""
    hz, rms, degrees = fundamental
    return [
        fundamental,
        *(Tone(order * hz, rms * pct / 100, order * degrees + own) for order, pct, own in orders),
    ]
