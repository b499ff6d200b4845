"""Compiles or loads every kernel that a config needs, so that no live block waits for that."""

import numpy as np

from pqmon.analysis.analyzer import Analyzer
from pqmon.config import Config
from pqmon.config.grid import Channel

_RATE = 6400.0


def warm_up(config: Config) -> None:
    grid = config.grid.model_copy(update={"wiring": None})
    channels = {name: Channel() for name in ("U1", "U2", "U3", "I1", "I2", "I3")}
    analyzer = Analyzer(config.model_copy(update={"channels": channels, "grid": grid}), _RATE)
    cycles = grid.nominal_frequency / _RATE * np.arange(int(_RATE))[:, None] - np.arange(len(channels)) / 3
    cycles[len(cycles) // 2 :] += 0.1  # a phase jump and a spike, for their detectors
    wave = np.sqrt(2) * grid.nominal_voltage * np.sin(2 * np.pi * cycles)
    wave[100] += config.events.transient_pct / 10 * grid.nominal_voltage
    analyzer.process(wave)
    analyzer.process(wave.astype(np.float32))
    analyzer.finish()
