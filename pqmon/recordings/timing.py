"""Makes an even stream, with its holes marked, from rows that carry their own times.

Time stamps are usually rounded or jittery labels on samples that a crystal spaced evenly. Then they give
only the rate and the holes, and the samples stay as they are. Samples that really are uneven are resampled.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pqmon.errors import InputError
from pqmon.recordings.base import RATE_REMEDY, Hole, Piece, Recording
from pqmon.recordings.cells import Floats
from pqmon.recordings.dates import DAY_S
from pqmon.recordings.resample import Regridder
from pqmon.recordings.survey import are_readings
from pqmon.stream import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

_UNIX_TIMES = (6e8, 4e9)  # 1989 to 2096
_TIME_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_DAYS_TO_1970 = (25_569, 719_529)  # as spreadsheets and MATLAB count them
_NEIGHBOURS = 8
_LONGEST_HOLE_S = 3e9  # a longer jump is a damaged stamp


def fit_sample_rate(times: Floats) -> float | None:
    """The rate of the longest stretch without a hole; None if the times do not advance."""
    times = times[np.isfinite(times)]
    steps = np.diff(times)
    if np.count_nonzero(steps > 0) < 2:
        return None
    rough = max(float(np.median(steps)), 0.0)
    edges = [0, *(np.flatnonzero(find_jumps(steps, rough)) + 1), len(times)]
    start, stop = max(pairwise(edges), key=lambda run: run[1] - run[0])
    # Where many rows share a coarse stamp, only the rows at which it changes tell the time.
    rows = start + 1 + np.flatnonzero(steps[start : stop - 1] > 0)
    if len(rows) < 2:
        return None
    elapsed = times[rows] - times[rows[0]]
    count = rows - rows[0]
    interval, intercept = np.polyfit(count, elapsed, 1)
    scatter = float(np.std(elapsed - interval * count - intercept))
    if not interval > 0:
        return None
    if rough and scatter > 3 * np.ptp(steps[start : stop - 1]):
        # The rate changes: take the fastest that lasts, so that resampling loses nothing.
        span = min(32, len(rows) - 1)
        return float(np.quantile((count[span:] - count[:-span]) / (elapsed[span:] - elapsed[:-span]), 0.95))
    rate = float(1 / interval)
    doubt = max(1e-8, min(1e-4, scatter / (interval * count[-1])))
    return float(round(rate)) if abs(round(rate) / rate - 1) <= doubt else rate


def time_unit_s(recording: Recording, rows_per_count: float, first: float, head: Floats) -> float:
    """The unit of times that state none. `head` has the first rows of values."""
    if rows_per_count > 100 * MAX_SAMPLE_RATE and unix_time(first, DAY_S):
        return DAY_S
    unix = [each for each in _TIME_UNITS if unix_time(first, each)]
    # The allowed rates span less than a factor of 1000, so at most one unit gives one of them.
    fitting = [
        each for each in _TIME_UNITS if 0.999 * MIN_SAMPLE_RATE <= rows_per_count / each <= MAX_SAMPLE_RATE
    ]
    # Any slow log would pass for a fast wave in a small enough unit, so the values must look like one.
    if not fitting or (fitting != [1.0] and are_readings(head, rows_per_count / fitting[0])):
        return unix[0] if unix else 1.0
    if fitting != [1.0]:
        recording.warn("unit", f"The time column has no unit; taken as {_TIME_UNITS[fitting[0]]}.")
    return fitting[0]


def unix_time(count: float, unit_s: float) -> float | None:
    """The moment that a time stands for, if it is a date and not just counted from a start."""
    moments = ((count - zero) * unit_s for zero in (_DAYS_TO_1970 if unit_s == DAY_S else (0,)))
    return next((each for each in moments if _UNIX_TIMES[0] < each < _UNIX_TIMES[1]), None)


def no_rate(recording: Recording, why: str, head: Floats) -> InputError:
    """The refusal of a file without a rate. `head` has the first rows of values."""
    if are_readings(head, None):
        return InputError(
            f"{recording.name} looks like a log of readings, and pqmon needs the waveform itself. "
            f"If it is one, give {RATE_REMEDY}, as {why}"
        )
    return InputError(f"{recording.name} does not tell its sample rate, as {why}; give {RATE_REMEDY}")


def find_jumps(steps: Floats, interval: float | Floats) -> NDArray[np.bool_]:
    """Which steps are holes or go back. A long one among its like is a coarse stamp or a slower rate."""
    forward = np.flatnonzero(steps > 0)
    usual = np.quantile(steps[forward], 0.99, method="lower") if len(forward) else 0.0
    jumps = steps < -2 * usual
    suspects = np.flatnonzero((steps > np.maximum(1.5 * interval, 1.25 * usual))[forward])
    around = forward[
        np.clip(suspects[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), 0, len(forward) - 1)
    ]
    alike = (steps[around] > 0.75 * steps[forward[suspects], None]) & (around != forward[suspects, None])
    jumps[forward[suspects[alike.sum(axis=1) < _NEIGHBOURS // 2]]] = True
    return jumps


def stamped_stream(
    recording: Recording, rate: float, chunks: Iterable[tuple[Floats, Floats]]
) -> Iterator[Piece]:
    """The stream for chunks of (times in seconds, rows). A row without a time is left out."""
    return even_stream(recording, rate, _steps_from_stamps(rate, chunks))


def even_stream(
    recording: Recording, rate: float, chunks: Iterable[tuple[Floats, NDArray[np.bool_], Floats]]
) -> Iterator[Piece]:
    """The stream for chunks of (step before each row in samples, whether that step is a hole, rows)."""
    resampler = Regridder(len(recording.labels))
    for steps, holes, rows in chunks:
        for start, stop in pairwise(sorted({0, *np.flatnonzero(holes), len(rows)})):
            if holes[start]:
                yield from resampler.flush()
                if 0 < steps[start] < _LONGEST_HOLE_S * rate:
                    yield Hole(max(1, round(steps[start]) - 1), "the recording has no samples here")
                else:
                    yield Hole(None, "the recording's time goes back, or is damaged")
            if (steps[start + 1 : stop] != 1).any():
                recording.warn(
                    "uneven", f"The samples are unevenly spaced; resampled to {rate:.6g} a second."
                )
            yield from resampler.push(steps[start:stop], rows[start:stop])
    yield from resampler.flush()


def _steps_from_stamps(
    rate: float, chunks: Iterable[tuple[Floats, Floats]]
) -> Iterator[tuple[Floats, NDArray[np.bool_], Floats]]:
    # The steps before a chunk are the context of its first ones, and of a short last chunk.
    recent = np.empty(0)
    for times, rows in chunks:
        dated = np.isfinite(times)
        if not dated.all():
            times, rows = times[dated], rows[dated]
        if not len(times):
            continue
        known = np.concatenate([recent if len(recent) else times[:1] - 1 / rate, times])
        recent = known[-8192:]
        steps = np.diff(known) * rate
        holes = find_jumps(steps, 1.0)
        usual = steps[~holes]
        jitter = float(np.ptp(usual)) if len(usual) else 0.0
        # Too slow to hold a waveform, unless the stamps are merely coarse.
        if len(usual) and usual.min() > 0.5:
            holes |= steps > max(1.5, 1.5 * rate / MIN_SAMPLE_RATE)
        steps, holes = steps[-len(times) :], holes[-len(times) :]
        for start, stop in pairwise(sorted({0, *np.flatnonzero(holes), len(rows)})):
            first = start + int(holes[start])
            steps[first:stop] = _true_steps(steps[first:stop], rows[first:stop], jitter)
        yield steps, holes, rows


def _true_steps(steps: Floats, rows: Floats, jitter: float) -> Floats:
    """The steps at which a run of samples was really taken, given those of its stamps."""
    drift = np.abs(np.cumsum(steps - 1)).max(initial=0)
    if drift < 0.02:
        return np.ones_like(steps)
    if (
        len(steps) > 8
        and steps.min() > 0
        and _roughness(steps, rows) < _roughness(np.ones_like(steps), rows) / 2
    ):
        return steps
    if drift < 2 * jitter + 5e-5 * len(steps):
        return np.ones_like(steps)
    # The rate wanders. Average enough steps that the stamps' rounding stays under 100 ppm.
    knots = np.linspace(0, len(steps), max(1, int(len(steps) / max(1, jitter * 1e4))) + 1).round().astype(int)
    return np.repeat(np.add.reduceat(steps, knots[:-1]) / np.diff(knots), np.diff(knots))


def _roughness(steps: Floats, rows: Floats) -> float:
    """How badly cubics through their neighbours predict the samples, if they were taken at these steps."""
    positions, count = np.cumsum(steps), len(steps) - 4
    error = rows[2:-2].copy()
    for node in (0, 1, 3, 4):
        weight = np.ones(count)
        for other in {0, 1, 3, 4} - {node}:
            there = positions[other : other + count]
            weight *= (positions[2:-2] - there) / (positions[node : node + count] - there)
        error -= weight[:, None] * rows[node : node + count]
    return float(np.nansum(error**2))
