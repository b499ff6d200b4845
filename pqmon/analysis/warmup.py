"""Compiles or loads every kernel that a config needs, so that no live block waits for that."""

import numpy as np

from pqmon.analysis.analyzer import Analyzer
from pqmon.config import Config

_RATE = 6400.0


def warm_up(config: Config) -> None:
    grid = config.grid.model_copy(update={"wiring": None})
    analyzer = Analyzer(config.model_copy(update={"channels": {}, "grid": grid}), _RATE)
    angles = 2 * np.pi * grid.nominal_frequency / _RATE * np.arange(int(_RATE))
    wave = np.sqrt(2) * grid.nominal_voltage * np.sin(angles)
    analyzer.process(wave)
    analyzer.process(wave.astype(np.float32))
    analyzer.finish()
