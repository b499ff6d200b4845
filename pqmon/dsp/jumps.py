"""Steps in the phase of the half-cycle log."""

import math

import numpy as np

from pqmon.dsp.cycles import CENTRE, FUNDAMENTAL, PHASE, count_until
from pqmon.dsp.jit import Floats, Indices, kernel

_EDGE, REACH = 2, 6  # rows either side: those nearer may straddle the step, and the rest give the frequency
_LONGER, _LONGEST = 10, 24


@kernel
def _frequency(rows: Floats, first: int, last: int) -> float:
    return (rows[last, PHASE] - rows[first, PHASE]) / (rows[last, CENTRE] - rows[first, CENTRE])


@kernel
def _bend(rows: Floats, first: int, last: int) -> float:
    """How far the phase strays from a straight line, in cycles; infinite if it is not known throughout."""
    frequency, most = _frequency(rows, first, last), 0.0
    for row in range(first, last + 1):
        straight = rows[first, PHASE] + frequency * (rows[row, CENTRE] - rows[first, CENTRE])
        most = max(most, abs(rows[row, PHASE] - straight) if rows[row, FUNDAMENTAL] > 0 else math.inf)
    return most


@kernel
def step_at(rows: Floats, row: int) -> float:
    """By how many cycles the phase steps ahead across a row, within ±0.5; 0 if it does not step.

    It is measured against the frequency before and against the one after, and the smaller counts. Across
    a step or ramp of the frequency, the two have opposite signs.
    """
    if not _LONGER <= row < len(rows) - REACH:
        return 0.0
    before, after = row - _EDGE, row + _EDGE
    turn, length = rows[after, PHASE] - rows[before, PHASE], rows[after, CENTRE] - rows[before, CENTRE]
    one = turn - length * _frequency(rows, row - REACH, before)
    other = turn - length * _frequency(rows, after, row + REACH)
    # An interharmonic makes the phase zigzag, which only a longer span shows.
    longer = turn - length * _frequency(rows, row - _LONGER, before)
    step = max(0.0, min(one, other, longer)) + min(0.0, max(one, other, longer))
    if step == 0:
        return 0.0
    step -= np.rint(step)
    bends = _bend(rows, row - REACH, before), _bend(rows, after, row + REACH)
    # One near the fundamental swings it slowly. Unless it was calm before, a side must be very straight.
    restless = row < _LONGEST or _bend(rows, row - _LONGEST, before) > abs(step) / 4
    return step if min(bends) < abs(step) / (20 if restless else 5) and max(bends) < math.inf else 0.0


@kernel
def first_step(log: Floats, counts: Indices, start: float, stop: float, least: float) -> float:
    """The first centre after `start` and up to `stop` where any channel steps by `least`; else infinity."""
    first = math.inf
    for channel in range(len(log)):
        rows = log[channel, : counts[channel]]
        for row in range(count_until(rows, CENTRE, start), count_until(rows, CENTRE, stop)):
            if abs(step_at(rows, row)) >= least:
                first = min(first, rows[row, CENTRE])
    return first
