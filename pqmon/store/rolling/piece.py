"""Samples as the record gives them back, and what describes them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pqmon.config.grid import PHASE_VOLTAGES
from pqmon.dsp.cyclewise import Values, period_of

TIME_NOISE_S = 5e-7
"""How far a Unix time may be off by rounding."""


@dataclass(frozen=True)
class Signals:
    """What is recorded. It holds for a whole reel."""

    site: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    stated_rate: float
    nominal_frequency: float
    derived: int | None = None
    """Of a delta's three voltages, the one that is not measured: it is minus the sum of the others."""
    synced: bool = True

    def values(self, counts: np.ndarray, zeros: Values, steps: Values) -> Values:
        """Volts and amperes, of shape (channels, frames)."""
        values = counts * steps[:, None]
        values += zeros[:, None]
        if self.derived is not None:
            values[self.derived] = -values[(self.derived + 1) % 3] - values[(self.derived + 2) % 3]
        return values

    def period(self, values: Values, rate: float) -> float:
        """The frames in a cycle: of the phase voltages, which come first, or else of what there is."""
        phases = sum(name in PHASE_VOLTAGES for name in self.names)
        return period_of(values[: phases or None], rate / self.nominal_frequency)


@dataclass(frozen=True)
class SamplePiece:
    """Unbroken, evenly spaced samples."""

    signals: Signals
    time: float
    rate: float
    values: Values
    """Volts and amperes, of shape (channels, frames)."""
    joined: bool
    """Whether its first sample is the next after the piece before, whatever the clock has done since."""

    @property
    def frames(self) -> int:
        return self.values.shape[1]

    @property
    def end(self) -> float:
        return self.time + self.frames / self.rate

    def cut(self, start: int, stop: int) -> Self:
        time, values = self.time + start / self.rate, self.values[:, start:stop]
        return replace(self, time=time, values=values, joined=self.joined and not start)


def frames_before(moment: float, time: float, rate: float, frames: int) -> int:
    """How many of these samples were taken before `moment`."""
    return math.ceil(min(max((moment - TIME_NOISE_S - time) * rate, 0), frames))
