"""The shape of a stage, and what every stage is given."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqmon.analysis.buffer import SampleBuffer
from pqmon.analysis.cycles import FARTHEST, Cycles, Extremes
from pqmon.analysis.events.log import EventLog
from pqmon.analysis.timeline import Timeline
from pqmon.config import Config
from pqmon.config.analysis import EventSettings
from pqmon.config.grid import PHASE_VOLTAGES, Channel, Role
from pqmon.dsp import groups
from pqmon.dsp.jit import Floats
from pqmon.dsp.power import Phasors
from pqmon.dsp.resample import HIGHEST_PASSBAND, Resampler
from pqmon.records.measurements import EnergyCount

BLOCK_S = 0.1
POINTS_A_CYCLE = 256
NO_VOLTAGE = 0.02  # of nominal: below this there is no frequency, angle or distortion to measure
NO_CURRENT = 1e-9  # no nominal value tells more, so only a channel of zeros is surely empty
ON_TIME_S = 0.001  # an interval this near to a tick of UTC starts or ends on it

_FREQUENCY_RANGE = 0.15  # either side of nominal, in which every order is measured (IEC 61000-4-30)
_FEWEST_ORDERS = 7  # a THD that lacks the 5th and the 7th would mislead


class Block(NamedTuple):
    """The positions of BLOCK_S of samples, the newest in the history.

    The analyzer cuts the stream into these itself, so no result depends on how the input was split.
    Only the last block before a gap or the end is shorter.
    """

    start: int
    stop: int


@dataclass
class Energy:
    imported_wh: float = 0.0
    exported_wh: float = 0.0

    def add(self, joules: float) -> None:
        if joules >= 0:
            self.imported_wh += joules / 3600
        else:
            self.exported_wh -= joules / 3600

    def count(self) -> EnergyCount:
        return {"imported_wh": self.imported_wh, "exported_wh": self.exported_wh}


@dataclass
class Context:
    config: Config
    thresholds: EventSettings
    """Read these at each use: a reload replaces them."""
    channels: dict[Role, Channel]
    """In the order of the history's rows; the phase voltages come first."""
    sample_rate: float
    """As stated. Results in seconds and hertz take `timeline.rate`."""
    history: SampleBuffer
    cycles: Cycles
    timeline: Timeline
    events: EventLog
    energy: Energy

    def __post_init__(self) -> None:
        self.phases: list[Role] = [name for name in self.channels if name in PHASE_VOLTAGES]
        nominal_hz, period = self.config.grid.nominal_frequency, self.cycles.nominal_period
        self.resolves_distortion = HIGHEST_PASSBAND * self.sample_rate >= _FEWEST_ORDERS * nominal_hz
        self.has_corrections = any(each.phase_deg or each.delay_s for each in self.channels.values())
        self.points_a_cycle = min(POINTS_A_CYCLE, 1 << math.ceil(math.log2(2 * FARTHEST * period)))
        """For a grid locked to the mains. Two to a sample are enough, so low rates need fewer."""

    def floor(self, name: str) -> float:
        """The fundamental RMS that a channel must exceed for ratios and angles to mean anything."""
        return NO_VOLTAGE * self.config.grid.nominal_voltage if name in PHASE_VOLTAGES else NO_CURRENT

    def corrections(self, frequencies_hz: Floats, fundamental: NDArray[np.bool_]) -> Phasors:
        """(channels, frequencies): what to multiply phasors by, to undo each sensor's phase error."""
        errors = np.array([(math.radians(each.phase_deg), each.delay_s) for each in self.channels.values()])
        return np.exp(1j * (errors[:, :1] * fundamental + 2 * math.pi * errors[:, 1:] * frequencies_hz))

    def resampler(self, points_a_cycle: int = POINTS_A_CYCLE, passband_hz: float = 0.0) -> Resampler:
        """For a grid locked to the mains: flat to the highest order, and to `passband_hz` if that is more."""
        nominal = self.config.grid.nominal_frequency
        top = (groups.ORDERS + 1) * nominal
        slowest = 1 - _FREQUENCY_RANGE
        alias_hz = points_a_cycle * nominal * slowest - max(passband_hz, top * slowest)
        return Resampler(self.sample_rate, max(passband_hz, top * (1 + _FREQUENCY_RANGE)), alias_hz)


class Stage(ABC):
    """Reads samples from `context.history`, and makes records through `context.timeline`."""

    @abstractmethod
    def __init__(self, context: Context) -> None: ...

    @abstractmethod
    def reset(self) -> None:
        """Start afresh at `history.begin`. Called before the first block, and after every gap."""

    @abstractmethod
    def process(self, block: Block) -> None: ...

    def flush(self) -> None:  # noqa: B027 - most stages hold nothing back
        """No samples follow `history.stop`: give out what was waiting for more."""

    def close(self) -> None:  # noqa: B027 - most stages keep nothing across a gap
        """The run is over, and `flush` has been called: give out what would have outlasted a gap."""


class Watcher(Stage):
    """A stage that cannot wait for the block's end, and also sees every piece of input as it arrives."""

    @abstractmethod
    def watch(self, new: Extremes) -> None:
        """Judge the rows that the half-cycle log has just gained."""


class Listener(Stage):
    """A stage that works only on the records of others, through `timeline.listeners`."""

    def process(self, block: Block) -> None:
        """Never called."""


def known(value: float) -> float | None:
    """Records say nil where the numerics say NaN."""
    return None if math.isnan(value) else value
