"""Means over whole mains cycles, whose ends fall between samples, and the half-cycle tracker.

The tracker measures one cycle every half cycle: its true RMS, and by least squares the size and phase
of its fundamental. The phase puts the next window on a zero crossing, and its progress gives the period.
"""

import cmath
import math

import numpy as np

from pqmon.dsp.jit import Floats, Indices, Samples, kernel

# The columns of a row, one row for each half cycle.
END = 0  # position of the window's end
RMS = 1  # Urms(1/2)
CENTRE = 2  # position of the window's centre
PHASE = 3  # of the fundamental at the centre, in cycles; whole at a rising zero crossing
FUNDAMENTAL = 4  # its RMS, or 0 when there is none to follow
DC = 5
MEAN = 6  # of the last second's RMS values
SPREAD = 7  # their largest distance from that mean; infinite in the first second
COLUMNS = 8

# The slots of a channel's state.
NEXT_CENTRE = 0
PERIOD = 1  # in samples
_USUAL = 2  # the period of about the last half second at a healthy level
FOLLOWED = 3  # rows since the voltage came back
_RECENT = 4  # from here on: the last measured periods, newest first
STATE_SIZE = _RECENT + 16

LOWEST, HIGHEST = 0.7, 1.4  # the frequencies followed, as shares of nominal
_STEADY = 0.05  # a larger change of level between windows means a step, which falsifies their phase
_RETURN = 1.15  # a rise by this factor between windows is the supply coming back
_HEALTHY = 40  # times the floor, which is 2 % of nominal
_ASTRAY = 0.015  # a period this far off falsifies the RMS
_CHUNK = 64


@kernel
def _weight(n: int, start: float, stop: float) -> float:
    """The share of sample n in the integral from start to stop of straight lines between samples."""
    after, before = min(1.0, max(-1.0, stop - n)), min(1.0, max(-1.0, start - n))
    return after - after * abs(after) / 2 - before + before * abs(before) / 2


@kernel
def mean_products(samples: Samples, start: float, stop: float, wanted: Indices) -> Floats:
    """The symmetric matrix of means of x_i * x_j between two positions, for the (i, j) in `wanted`."""
    first, last = math.floor(start), math.floor(stop) + 1
    means = np.zeros((len(samples), len(samples)))
    for i, j in wanted:
        total = 0.0
        for at in range(first, last + 1, 1024):  # float32 is precise enough for this many
            x, y = samples[i, at : min(at + 1024, last + 1)], samples[j, at : min(at + 1024, last + 1)]
            part = np.float32(0)
            for n in range(len(x)):
                part += x[n] * y[n]
            total += float(part)
        for n in (first, first + 1, last - 1, last):
            total += (_weight(n, start, stop) - 1) * samples[i, n] * samples[j, n]
        means[i, j] = means[j, i] = (max(0.0, total) if i == j else total) / (stop - start)
    return means


@kernel
def _turned_back(angle: float) -> complex:
    return complex(math.cos(angle), -math.sin(angle))


@kernel
def measure_cycle(x: Samples, centre: float, period: float, table: Samples) -> tuple[float, float, complex]:
    """One cycle's mean square, mean, and the fundamental's peak phasor at its centre."""
    start, stop = max(0.0, centre - period / 2), centre + period / 2
    first, last = math.floor(start), math.floor(stop) + 1
    omega = 2 * math.pi / period
    step, turn = _turned_back(omega), 1 + 0j
    for n in range(min(_CHUNK, last + 1 - first)):
        table[0, n], table[1, n] = turn.real, turn.imag
        turn *= step

    squares, total, projection = 0.0, 0.0, 0j
    carrier, beyond = _turned_back(omega * (first - centre)), _turned_back(omega * (last + 1 - centre))
    back = step.conjugate()
    ends = (
        (first, carrier),
        (first + 1, carrier * step),
        (last - 1, beyond * back * back),
        (last, beyond * back),
    )
    # The sum of the squared carrier: 0 over an exact cycle, and what few samples a cycle get wrong.
    image = (carrier * carrier - beyond * beyond) / (1 - step * step)
    for at in range(first, last + 1, _CHUNK):
        chunk = x[at : min(at + _CHUNK, last + 1)]
        power = level = real = imaginary = np.float32(0)
        for n in range(len(chunk)):
            power += chunk[n] * chunk[n]
            level += chunk[n]
            real += chunk[n] * table[0, n]
            imaginary += chunk[n] * table[1, n]
        squares += float(power)
        total += float(level)
        projection += carrier * complex(real, imaginary)
        carrier *= turn
    for n, carrier in ends:
        excess = _weight(n, start, stop) - 1
        squares += excess * x[n] * x[n]
        total += excess * x[n]
        projection += excess * x[n] * carrier
        image += excess * carrier * carrier

    projection, image = 2 * projection / period, image / period
    phasor = (projection - projection.conjugate() * image) / (1 - abs(image) ** 2)
    mean_square = squares / period - (phasor * phasor * image.conjugate()).real / 2
    return max(0.0, mean_square), total / period, phasor


@kernel
def _is_steady(rows: Floats, row: int) -> bool:
    level = rows[row, FUNDAMENTAL]
    return abs(level - rows[row - 1, FUNDAMENTAL]) < _STEADY * level


@kernel
def _period_before(rows: Floats, row: int) -> float:
    return (rows[row, CENTRE] - rows[row - 2, CENTRE]) / (rows[row, PHASE] - rows[row - 2, PHASE])


@kernel
def _set_period(state: Floats, period: float) -> None:
    state[PERIOD] = period
    for slot in range(_RECENT, STATE_SIZE):
        state[slot] = period


@kernel
def _recover_period(rows: Floats, row: int, state: Floats, nominal_period: float, healthy: float) -> None:
    """Mend a period that is so wrong that the level ripples, for then it would never be learned anew.

    In an outage, motors that run down drag the frequency with them; the supply returns at its usual one.
    """
    level, before, period = rows[row, FUNDAMENTAL], rows[row - 1, FUNDAMENTAL], state[PERIOD]
    state[FOLLOWED] = state[FOLLOWED] + 1 if level > 0 else 0
    if before >= healthy:
        state[_USUAL] += (period - state[_USUAL]) / 50
    elif (level == 0 or level > _RETURN * before) and abs(period - state[_USUAL]) > _ASTRAY * period:
        _set_period(state, state[_USUAL])
        state[FOLLOWED] = 0
    if state[FOLLOWED] >= 7:  # three cycles that agree are no phase jump
        a, b, c = _period_before(rows, row), _period_before(rows, row - 2), _period_before(rows, row - 4)
        shortest, longest = min(a, b, c), max(a, b, c)
        if shortest > (1 + _ASTRAY) * period or longest < (1 - _ASTRAY) * period:
            median = a + b + c - shortest - longest
            _set_period(state, min(max(median, nominal_period / HIGHEST), nominal_period / LOWEST))


@kernel
def _learn_period(rows: Floats, row: int, state: Floats, nominal_period: float, scratch: Floats) -> None:
    """Take the mean of the middle half of the recent periods, which a phase jump cannot move."""
    period = _period_before(rows, row)
    if not nominal_period / HIGHEST <= period <= nominal_period / LOWEST:
        return
    recent = state[_RECENT:]
    size = len(recent)
    for n in range(size - 1, 0, -1):
        recent[n] = recent[n - 1]
    recent[0] = period
    for n in range(size):  # insertion sort
        place = n
        while place > 0 and scratch[place - 1] > recent[n]:
            scratch[place] = scratch[place - 1]
            place -= 1
        scratch[place] = recent[n]
    total = 0.0
    for n in range(size // 4, size - size // 4):
        total += scratch[n]
    state[PERIOD] = total / (size // 2)


@kernel
def _note_spread(rows: Floats, row: int, span: int) -> None:
    rows[row, MEAN], rows[row, SPREAD] = rows[row, RMS], math.inf
    if row + 1 >= span:
        total, low, high = 0.0, math.inf, 0.0
        for level in rows[row + 1 - span : row + 1, RMS]:
            total += level
            low = level if level < low else low
            high = level if level > high else high
        rows[row, MEAN] = total / span
        rows[row, SPREAD] = max(high - total / span, total / span - low)


@kernel
def track(
    samples: Samples,
    origin: int,
    stop: int,
    states: Floats,
    log: Floats,
    counts: Indices,
    nominal_period: float,
    floor: float,
    span: int,
) -> tuple[float, float, float]:
    """Append to `log` a row for each window of the first len(states) channels that ends before `stop`.

    samples[:, 0] is at position `origin`. A fundamental under `floor` is not followed, and MEAN and
    SPREAD cover `span` rows. Gives the new rows' lowest RMS, highest RMS and highest SPREAD.
    """
    lowest, highest, spread = math.inf, 0.0, 0.0
    table = np.empty((2, _CHUNK), np.float32)
    scratch = np.empty(STATE_SIZE)
    for channel in range(len(states)):
        state, rows = states[channel], log[channel]
        while state[NEXT_CENTRE] + state[PERIOD] / 2 < stop - 1:
            row, centre, period = counts[channel], state[NEXT_CENTRE], state[PERIOD]
            mean_square, dc, phasor = measure_cycle(samples[channel], centre - origin, period, table)
            fundamental = abs(phasor) / math.sqrt(2)
            live = fundamental > floor and fundamental**2 > 0.1 * (mean_square - dc**2)
            phase = rows[row - 1, PHASE] + (centre - rows[row - 1, CENTRE]) / period if row else 0.0
            if live:
                error = cmath.phase(phasor) / (2 * math.pi) + 0.25 - phase
                phase += error - np.rint(error)
            rows[row, END], rows[row, CENTRE], rows[row, PHASE] = centre + period / 2, centre, phase
            rows[row, RMS], rows[row, DC] = math.sqrt(mean_square), dc
            rows[row, FUNDAMENTAL] = fundamental if live else 0.0
            _note_spread(rows, row, span)

            advance = 0.5
            if live and (row == 0 or _is_steady(rows, row)):
                advance = np.rint(2 * phase + 1) / 2 - phase
                if row >= 2 and _is_steady(rows, row - 1):
                    _learn_period(rows, row, state, nominal_period, scratch)
            if row:
                _recover_period(rows, row, state, nominal_period, _HEALTHY * floor)
            state[NEXT_CENTRE] = centre + advance * state[PERIOD]
            counts[channel] += 1
            lowest, highest = min(lowest, rows[row, RMS]), max(highest, rows[row, RMS])
            spread = max(spread, rows[row, SPREAD])
    return lowest, highest, spread


@kernel
def count_until(rows: Floats, column: int, position: float) -> int:
    """How many rows have a position in `column` that is not after `position`."""
    count = len(rows)
    while count > 0 and rows[count - 1, column] > position:  # callers ask about the newest rows
        count -= 1
    return count


@kernel
def mean_frequency(rows: Floats, start: float, stop: float, tapered: bool) -> tuple[float, float]:
    """Cycles a sample between two positions (NaN if none), and the share of that time it rests on.

    Untapered, it is the count of cycles over their duration. A Hann taper keeps interharmonics
    out of a short span. The windows that straddle a loss of voltage are left out.
    """
    cycles = duration = used = 0.0
    for row in range(count_until(rows, CENTRE, start) + 1, count_until(rows, CENTRE, stop)):
        before, after = rows[row - 1, CENTRE], rows[row, CENTRE]
        live = True
        for near in range(max(0, row - 3), min(len(rows), row + 3)):
            live &= rows[near, FUNDAMENTAL] > 0
        if live:
            weight = (
                math.sin(math.pi * ((before + after) / 2 - start) / (stop - start)) ** 2 if tapered else 1.0
            )
            cycles += weight * (rows[row, PHASE] - rows[row - 1, PHASE])
            duration += weight * (after - before)
            used += after - before
    return cycles / duration, used / (stop - start)
