"""Infers the nominal voltage from a recording's cycle-by-cycle RMS."""

from dataclasses import dataclass

import numpy as np

from pqmon.recordings.cells import Floats

# A supply that is a few percent off one of these is still on it: the standards allow ±10 %.
_COMMON_V = {50: (230, 400), 60: (120, 208, 240, 277, 347, 480, 600)}
_COMMON_REACH = 0.08
# These lie so close to others that only a near match tells them apart.
_KNOWN_V = (100, 110, 115, 120, 127, 208, 220, 230, 240, 277, 347, 380, 400, 415, 440, 460, 480, 600, 690)
_KNOWN_REACH = 0.01
_HIGHEST_SWELL = 1.85  # IEEE 1159's swells end at 1.8


@dataclass
class _Level:
    rms: float
    """From the level's first steady second."""
    cycles: int
    last_cycle: int


def standard_voltage(rms: float, frequency: int) -> float | None:
    """The standard low-voltage level that a healthy supply of `rms` volts belongs to, if any."""
    for levels, reach in ((_KNOWN_V, _KNOWN_REACH), (_COMMON_V[frequency], _COMMON_REACH)):
        nearest = min(levels, key=lambda level: abs(rms / level - 1))
        if abs(rms / nearest - 1) <= reach:
            return float(nearest)
    return None


def healthy_level(cycles: Floats, frequency: int, in_volts: bool) -> tuple[float, list[float]] | None:
    """The level outside events, and the other steady levels that might be it. `cycles` is (cycles, phases).

    Recorders start before their trigger, so the first steady level is the healthy one, unless a later one
    shows that the file began in an event.
    """
    cycles = cycles[np.isfinite(cycles).all(axis=1) & (cycles.max(axis=1, initial=0) > 0)]
    if not len(cycles):
        return None
    rms = np.median(cycles, axis=1) if cycles.shape[1] != 2 else cycles.max(axis=1)
    steady = np.zeros(len(rms), np.bool_)
    if len(rms) >= 3:
        steady[1:-1] = np.ptp([rms[:-2], rms[1:-1], rms[2:]], axis=0) < 0.03 * rms[1:-1]
        steady[0] = (
            abs(rms[1] - rms[0]) < 0.03 * rms[0]
        )  # a meter may keep just two cycles before its trigger
    # A fault lifts or drops the phases unequally.
    balanced = steady & (cycles.min(axis=1) > 0.9 * cycles.max(axis=1))
    if balanced.any() and rms[balanced].max() * _HIGHEST_SWELL > rms[steady].max():
        steady = balanced
    if not steady.any():
        return float(np.quantile(rms[rms > 0.5 * rms.max()], 0.5, method="higher")) or float(cycles.max()), []

    levels = _levels(rms, steady, frequency)
    highest = max(level.rms for level in levels)
    levels = [level for level in levels if level.rms * _HIGHEST_SWELL > highest]
    usual = [
        each
        for each in levels
        if in_volts and any(abs(each.rms / v - 1) < 0.04 for v in _COMMON_V[frequency])
    ]
    likely = usual or levels
    first, last = likely[0], max(likely, key=lambda level: level.last_cycle)
    # Sags are far commoner than swells, so a lasting rise is more likely a recovery.
    chosen = last if last.rms > 1.1 * first.rms and 4 * last.cycles >= first.cycles else first
    rivals = [
        each.rms for each in likely if each is not chosen and (each is first or each.cycles > chosen.cycles)
    ]
    return chosen.rms, rivals


def _levels(rms: Floats, steady: np.ndarray, frequency: int) -> list[_Level]:
    """The steady cycles in groups of like height, in the order of their first appearance."""
    levels = []
    left = np.flatnonzero(steady)
    while len(left):
        near = np.abs(rms[left] / rms[left[0]] - 1) < 0.06
        members = left[near]
        levels.append(_Level(float(np.median(rms[members[:frequency]])), len(members), int(members[-1])))
        left = left[~near]
    return levels
