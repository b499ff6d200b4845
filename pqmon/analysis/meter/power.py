"""Power of each phase and in total, for any wiring."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pqmon.analysis.stage import known
from pqmon.config.grid import Wiring
from pqmon.dsp.jit import Floats
from pqmon.dsp.power import (
    ACTIVE,
    APPARENT,
    FUNDAMENTAL_ACTIVE,
    FUNDAMENTAL_APPARENT,
    REACTIVE,
    effective_power,
)
from pqmon.records.measurements import Power

_LEAST_FUNDAMENTAL = 0.05  # of the apparent power; with less, voltage or current is only noise
_CANCELLED = 1e-3  # of the apparent power; when the phases leave less between them, its angle is chance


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

        self._used = [
            (np.flatnonzero(u).tolist(), np.flatnonzero(i).tolist())
            for u, i in zip(self.voltages, self.currents, strict=True)
        ]
        self._effective = _effective_forms(channels, wiring, self.voltages, self.currents)

        needed = np.eye(len(channels), dtype=bool)
        if self._effective is not None:
            needed |= self._effective.any(axis=0).reshape(needed.shape)
        for used in (self.voltages != 0) | (self.currents != 0):
            needed |= np.outer(used, used)
        self.products = np.ascontiguousarray(np.argwhere(np.triu(needed)))
        """The pairs of channels whose mean product is needed."""

    def effective_va(self, products: Floats) -> float:
        """IEEE 1459's Se, from the channels' mean products; NaN where it is not defined."""
        return math.nan if self._effective is None else effective_power(products, self._effective)

    def describe(self, power: Floats, effective_va: float, carrying: set[int]) -> dict[str, Power]:
        """`carrying` holds the channels whose fundamental stands out of their noise."""
        rows = power.tolist()
        powers, any_loaded = {}, False
        for name, (voltages, currents), row in zip(self.names, self._used, rows, strict=False):
            loaded = (
                not carrying.isdisjoint(voltages)
                and not carrying.isdisjoint(currents)
                and row[FUNDAMENTAL_APPARENT] > max(1e-12, _LEAST_FUNDAMENTAL * row[APPARENT])
            )
            powers[name] = _describe(row, loaded)
            any_loaded |= loaded
        total = powers["total"] = _describe(rows[-1], any_loaded)
        total["effective_va"] = known(effective_va)
        total["effective_factor"] = _ratio(total["active_w"], total["effective_va"]) if any_loaded else None
        return powers


def _pick(channels: Sequence[str], letter: str) -> NDArray[np.float64]:
    return np.array([[name == f"{letter}{phase}" for name in channels] for phase in (1, 2, 3)], float)


def _complete(weights: Floats) -> None:
    """On three wires, the line voltages sum to zero and so do the currents: two give the third."""
    missing = ~weights.any(axis=1)
    if missing.sum() == 1:
        weights[missing] = -weights.sum(axis=0)


def _effective_forms(
    channels: Sequence[str], wiring: Wiring, voltages: Floats, currents: Floats
) -> Floats | None:
    """The weights of the channels' mean products in 3 Ve² and in 3 Ie² of IEEE 1459.

    Against a delta's artificial neutral, the four-wire Ve is the three-wire one.
    """
    if wiring == "single-phase" and len(voltages) == 1:
        return np.array([(voltages.T @ voltages).ravel(), (currents.T @ currents).ravel()])
    if len(voltages) < 3:
        return None
    lines = voltages - np.roll(voltages, 1, axis=0)
    if wiring != "delta":
        measured = np.array([name == "IN" for name in channels], float)
        currents = np.vstack([currents, measured if measured.any() else currents.sum(axis=0)])
    voltage = (3 * voltages.T @ voltages + lines.T @ lines) / 6
    return np.array([voltage.ravel(), (currents.T @ currents).ravel()])


def _describe(row: list[float], loaded: bool) -> Power:
    angled = loaded and row[FUNDAMENTAL_APPARENT] > _CANCELLED * row[APPARENT]
    return {
        "active_w": row[ACTIVE],
        "reactive_var": row[REACTIVE],
        "apparent_va": row[APPARENT],
        "factor": _ratio(row[ACTIVE], row[APPARENT]) if loaded else None,
        "displacement_factor": _ratio(row[FUNDAMENTAL_ACTIVE], row[FUNDAMENTAL_APPARENT]) if angled else None,
    }


def _ratio(active: float, apparent: float | None) -> float | None:
    return max(-1.0, min(1.0, active / apparent)) if apparent else None
