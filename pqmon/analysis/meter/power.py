"""Power of each phase and in total, for any wiring."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pqmon.config.grid import Wiring
from pqmon.dsp.jit import Floats
from pqmon.dsp.power import ACTIVE, APPARENT, FUNDAMENTAL_ACTIVE, FUNDAMENTAL_APPARENT, REACTIVE
from pqmon.records.measurements import Power

_LEAST_FUNDAMENTAL = 0.05  # of the apparent power; with less, voltage or current is only noise


class Circuit:
    """Each phase's voltage to neutral and its current, as weighted sums of the channels."""

    def __init__(self, channels: Sequence[str], wiring: Wiring, derived: int | None) -> None:
        voltages, currents = _pick(channels, "U"), _pick(channels, "I")
        if derived is not None:
            voltages[derived] = 0  # taken from the other two again, after each one's own phase correction
        if wiring == "delta":
            _complete(voltages)
            _complete(currents)
        self.three_phases: Floats | None = voltages if voltages.any(axis=1).all() else None
        """The three voltages as they are measured, line to line in a delta."""
        if wiring == "delta":  # to an artificial neutral: (U12 - U31) / 3 and so on
            voltages = (voltages - np.roll(voltages, 1, axis=0)) / 3
        loaded = voltages.any(axis=1) & currents.any(axis=1)
        self.voltages, self.currents = voltages[loaded], currents[loaded]
        self.names = [f"L{phase + 1}" for phase in np.flatnonzero(loaded)] + ["total"] if loaded.any() else []

        needed = np.eye(len(channels), dtype=bool)
        for used in (self.voltages != 0) | (self.currents != 0):
            needed |= np.outer(used, used)
        self.products = np.ascontiguousarray(np.argwhere(np.triu(needed)))
        """The pairs of channels whose mean product is needed."""

    def describe(self, power: Floats) -> dict[str, Power] | None:
        return dict(zip(self.names, map(_describe, power.tolist()), strict=True)) or None


def _pick(channels: Sequence[str], letter: str) -> NDArray[np.float64]:
    return np.array([[name == f"{letter}{phase}" for name in channels] for phase in (1, 2, 3)], float)


def _complete(weights: Floats) -> None:
    """On three wires, the line voltages sum to zero and so do the currents: two give the third."""
    missing = ~weights.any(axis=1)
    if missing.sum() == 1:
        weights[missing] = -weights.sum(axis=0)


def _describe(row: list[float]) -> Power:
    loaded = row[FUNDAMENTAL_APPARENT] > max(1e-12, _LEAST_FUNDAMENTAL * row[APPARENT])
    return {
        "active_w": row[ACTIVE],
        "reactive_var": row[REACTIVE],
        "apparent_va": row[APPARENT],
        "factor": _ratio(row[ACTIVE], row[APPARENT]) if loaded else None,
        "displacement_factor": _ratio(row[FUNDAMENTAL_ACTIVE], row[FUNDAMENTAL_APPARENT]) if loaded else None,
    }


def _ratio(active: float, apparent: float) -> float | None:
    return max(-1.0, min(1.0, active / apparent)) if apparent else None
