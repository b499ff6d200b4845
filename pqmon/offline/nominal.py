"""Infers the nominal voltage from a recording's cycle-by-cycle RMS."""

from dataclasses import dataclass

import numpy as np

from pqmon.recordings.cells import Floats
from pqmon.recordings.survey import Phasors

# A supply that is a few percent off one of these is still on it: the standards allow ±10 %.
_COMMON_V = {50: (230, 400), 60: (120, 208, 240, 277, 347, 480, 600)}
_COMMON_REACH = 0.08
# These lie so close to others that only a near match tells them apart.
_KNOWN_V = (100, 110, 115, 120, 127, 208, 220, 230, 240, 277, 347, 380, 400, 415, 440, 460, 480, 600, 690)
_KNOWN_REACH = 0.01
_HIGHEST_SWELL = 1.85  # IEEE 1159's swells end at 1.8
_ALIKE, _HOLDS = 0.06, 0.015
_BLIP_CYCLES, _SETTLED_CYCLES = 4, 10
_DEAD = 0.05  # of the level: less is induced in a dead line
_OFF_TUNE = 0.02  # of a turn in a cycle


@dataclass
class _Level:
    rms: float
    """From the level's first steady second."""
    cycles: int
    first_cycle: int
    last_cycle: int


def standard_voltage(rms: float, frequency: int) -> float | None:
    """The standard low-voltage level that a healthy supply of `rms` volts belongs to, if any."""
    for levels, reach in ((_KNOWN_V, _KNOWN_REACH), (_COMMON_V[frequency], _COMMON_REACH)):
        nearest = min(levels, key=lambda level: abs(rms / level - 1))
        if abs(rms / nearest - 1) <= reach:
            return float(nearest)
    return None


def healthy_level(phasors: Phasors, frequency: int, in_volts: bool) -> tuple[float, list[float]] | None:
    """The level outside events, and the other steady levels that might be it. `phasors` is (cycles, phases).

    Recorders start before their trigger, so the first steady level is the healthy one, unless a later one
    shows that the file began in an event.
    """
    phasors = phasors[np.isfinite(phasors).all(axis=1) & phasors.any(axis=1)]
    cycles = np.abs(phasors)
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
    opening, levels = levels[0], [level for level in levels if level.rms * _HIGHEST_SWELL > highest]
    usual = [
        each
        for each in levels
        if in_volts and any(abs(each.rms / v - 1) < 0.04 for v in _COMMON_V[frequency])
    ]
    likely = usual or levels
    commonest = max(likely, key=lambda level: level.cycles)
    likely = [each for each in likely if not _is_blip(each, commonest, rms)]
    first, last = likely[0], max(likely, key=lambda level: level.last_cycle)
    # Sags are far commoner than swells, so a rise that holds, unlike a swing, is likely a recovery.
    held = rms[last.first_cycle : last.last_cycle + 1]
    holds = np.mean(np.abs(held / np.median(held) - 1) < _HOLDS) > 0.8 and _is_abrupt(rms, last.first_cycle)
    chosen = last if last.rms > 1.1 * first.rms and 4 * last.cycles >= first.cycles and holds else first
    level = _until_the_first_event(rms[chosen.first_cycle :], phasors[chosen.first_cycle :])
    rivals = [
        each.rms
        for each in likely
        if abs(each.rms / level - 1) > _ALIKE and (each is first or each.cycles > chosen.cycles)
    ]
    if _DEAD * level < opening.rms <= highest / _HIGHEST_SWELL and opening.cycles >= chosen.cycles:
        rivals.insert(0, opening.rms)
    return level, rivals


def cycles_to_trip(phasors: Phasors) -> int | None:
    """A line that has tripped may fade with no step, but it rings at a frequency of its own."""
    advances = (phasors[1:] * phasors[:-1].conj()).sum(axis=1)
    opening = advances[:2].sum()
    off_tune = np.abs(np.angle(advances * opening.conj())) > 2 * np.pi * _OFF_TUNE
    off_tune &= np.abs(advances) > 0.1 * abs(opening)  # and no noise on a dead line
    ringing = off_tune[1:-2] & off_tune[2:-1] & off_tune[3:]  # for longer than a phase jump
    return int(ringing.argmax()) + 1 if ringing.any() else None


def _is_blip(level: _Level, commonest: _Level, rms: Floats) -> bool:
    """A few cycles at a time, not far from where the recording spends nearly all of its time."""
    stay = rms[level.first_cycle : level.first_cycle + _BLIP_CYCLES + 1]
    brief = bool((np.abs(stay / level.rms - 1) > _ALIKE).any())
    return brief and 10 * level.cycles < commonest.cycles and abs(level.rms / commonest.rms - 1) < 0.2


def _is_abrupt(rms: Floats, cycle: int) -> bool:
    return bool(rms[max(0, cycle - _SETTLED_CYCLES) : cycle + 1].min() < 0.95 * rms[cycle])


def _until_the_first_event(rms: Floats, phasors: Phasors) -> float:
    """The median level up to a sag, a swell or a trip, or to a rapid change once the level has settled."""
    steps = np.abs(rms / np.concatenate([rms[:1], rms[:1], rms])[: len(rms)].clip(1e-30) - 1)
    ends = (steps > 0.1) | (np.abs(rms / rms[0] - 1) > 0.2)
    ends[_SETTLED_CYCLES:] |= steps[_SETTLED_CYCLES:] > 0.04
    return float(np.median(rms[: ends.argmax() if ends.any() else None][: cycles_to_trip(phasors)]))


def _levels(rms: Floats, steady: np.ndarray, frequency: int) -> list[_Level]:
    """The steady cycles in groups of like height, in the order of their first appearance."""
    levels = []
    left = np.flatnonzero(steady)
    while len(left):
        near = np.abs(rms[left] / rms[left[0]] - 1) < _ALIKE
        members = left[near]
        levels.append(
            _Level(
                float(np.median(rms[members[:frequency]])), len(members), int(members[0]), int(members[-1])
            )
        )
        left = left[~near]
    return levels
