"""Transients: what is left of the wave once its steady shape, its changes and its notches are taken out.

A block that repeats the cycle before it costs one compiled test. Around any other, the remainder is
worked out as soon as the cycles after it have come, and judged when its own sequel is known too.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqmon.analysis.events.storm import StormGate, Transient
from pqmon.analysis.stage import BLOCK_S, Block, Context, Stage
from pqmon.dsp import piecewise
from pqmon.dsp.cycles import CENTRE, FUNDAMENTAL, PHASE, RMS
from pqmon.dsp.dents import comes_again, turns_back
from pqmon.dsp.deviation import REACH_CYCLES, SHAPE_CYCLES, drop_notches, has_changed, steady_shape
from pqmon.dsp.jit import Floats, Indices, Samples
from pqmon.dsp.ringing import ringing_frequency

_SPLIT_S = 0.004  # of quiet between two transients
_LONGEST_S = 0.3  # what lasts longer is background, and enough of a segment to raise a distortion event
_QUIET = 0.6  # of the limit: a remainder under this is no part of a transient
# A loss of voltage for this long raises a rapid voltage change at least. A shorter one may be part of a sag.
_BREAK_CYCLES, _SAG_BREAK_CYCLES = 0.3, 0.125

# A background raises the limit to _STANDS_OUT times its mean size: up to _HUM times the threshold if it
# lasts for _HUM_HALF_CYCLES, and up to _LOUDEST of the nominal peak if it lasts for _LONGEST_S.
_STANDS_OUT, _HUM, _HUM_HALF_CYCLES, _LOUDEST = 5.5, 2.2, 5, 0.35

_MOVING = 0.02  # of the nominal peak, in Urms(1/2)
_SLOW = 0.5  # the fast part of a swing at under five times the mains frequency
_IN_A_SAG = 1.5  # times the threshold, for the fast part
_WIDE_CYCLES = 0.2  # a wider bend at a sag or swell belongs to that event


class Transients(Stage):
    def __init__(self, context: Context) -> None:
        self._context, self._history = context, context.history
        self._phases = context.phases
        self._peak_v = math.sqrt(2) * context.config.grid.nominal_voltage
        self._gate = StormGate(context)
        rate, self._period = context.sample_rate, context.cycles.nominal_period
        self._split, self._longest = math.ceil(_SPLIT_S * rate), round(_LONGEST_S * rate)
        self._stride = round(BLOCK_S * rate)
        self._margin = math.ceil(piecewise.MARGIN_CYCLES * self._period)
        self._reach = self._margin + math.ceil((REACH_CYCLES + 1) * self._period)
        self._shape = SHAPE_CYCLES * self._period

    def reset(self) -> None:
        self._tested = self._history.begin
        self._wanted_to = self._known_to = self._judged_to = self._history.begin
        self._rest: Samples = np.empty((len(self._phases), 0), np.float32)
        """The remainder, up to `_known_to`."""

    def process(self, block: Block) -> None:
        cycles, origin = self._context.cycles, self._history.origin
        if not cycles.started:
            return
        start, self._tested = self._tested, block.stop
        if has_changed(
            self._history.buffer,
            start - origin,
            block.stop - origin,
            cycles.periods.copy(),
            _QUIET * self._threshold,
        ):
            if self._judged_to >= self._wanted_to:
                self._known_to = self._judged_to = max(self._judged_to, start - self._stride)
                self._rest = self._rest[:, :0]
            self._wanted_to = block.stop + self._longest  # a train's later spikes repeat its first
        if self._judged_to < self._wanted_to:
            self._advance(block.stop - self._reach, wait=self._longest)
        self._gate.watch(self._judged_to if self._judged_to < self._wanted_to else block.stop)

    def flush(self) -> None:
        stop = self._history.stop
        self.process(Block(self._tested, stop))
        if self._judged_to < self._wanted_to:
            self._advance(stop, wait=0)
        self._gate.flush()

    @property
    def _threshold(self) -> float:
        return self._context.thresholds.transient_pct / 100 * self._peak_v

    def _advance(self, stop: int, wait: int) -> None:
        """Work out the remainder up to `stop`, and judge it up to `wait` samples before that."""
        while self._known_to < stop:
            start = self._known_to
            self._known_to = stop if stop - start < 1.5 * self._stride else start + self._stride
            rests = [self._remainder(row, start, self._known_to) for row in range(len(self._phases))]
            self._rest = np.hstack([self._rest[:, self._judged_to - self._longest - start :], rests])
        if stop - wait > self._judged_to:
            self._judge(stop - wait)

    def _remainder(self, row: int, start: int, stop: int) -> Samples:
        history, threshold = self._history, self._threshold
        origin = max(history.begin, start - self._reach)
        x = history.between(origin, min(history.stop, stop + self._reach))[row]
        first, last = max(0, start - origin - self._margin), min(len(x), stop - origin + self._margin)
        periods = self._periods(row, (start + stop) / 2)
        if len(x) < 2 * max(periods) + 3:
            return np.zeros(stop - start, np.float32)
        own, period = x[first:last], sum(periods) / 2
        model = steady_shape(x, first, last, periods[0], -1, threshold)
        if abs(own - model).max() > threshold / 2:
            shapes = [model, steady_shape(x, first, last, periods[1], 1, threshold)]
            sagged = self._context.timeline.event.touch(origin + first, origin + last)
            shortest_break = max(2, round((_SAG_BREAK_CYCLES if sagged else _BREAK_CYCLES) * period))
            model = piecewise.follow(own, shapes, periods, threshold, shortest_break)
        rest = drop_notches(x, first, model, period, _QUIET * threshold, self._peak_v)
        return rest[start - origin - first : stop - origin - first]

    def _periods(self, row: int, position: float) -> list[float]:
        """The usual period of the cycles before a position, and of those after it."""
        cycles, periods = self._context.cycles, []
        few = self._shape / 4  # near an end of the stream, the nearest cycles must do
        for start, stop in (
            (position - self._shape, max(position, self._history.begin + few)),
            (min(position, self._history.stop - few), position + self._shape),
        ):
            rows = cycles.between(row, start, stop)
            turns = rows[2:, PHASE] - rows[:-2, PHASE]
            live = (rows[2:, FUNDAMENTAL] > 0) & (abs(turns - 1) < 0.3)
            found = np.sort((rows[2:, CENTRE] - rows[:-2, CENTRE])[live] / turns[live])
            middle = found[len(found) // 4 : len(found) - len(found) // 4]
            periods.append(float(middle.mean() if len(found) > 6 else cycles.periods[row]))
        return periods

    def _judge(self, stop: int) -> None:
        """Send the transients that begin between `_judged_to` and `stop`."""
        origin, sizes = self._known_to - self._rest.shape[1], abs(self._rest)
        start, self._judged_to = self._judged_to - origin, stop
        if sizes[:, start:].max() <= self._threshold:
            return
        ratios = sizes / self._limits(sizes)
        highest = ratios.max(axis=0)
        active = np.flatnonzero(highest > 1.01 * _QUIET)  # a notch is left at just that
        for run in np.split(active, np.flatnonzero(np.diff(active) > self._split) + 1):
            beyond = run[highest[run] > 1]
            if len(beyond) and start <= beyond[0] < stop - origin:
                first, last = int(beyond[0]), int(run[sizes[:, run].max(axis=0) > self._threshold][-1]) + 1
                self._send(origin, first, last, np.flatnonzero(ratios[:, first:last].max(axis=1) > 1))

    def _send(self, origin: int, first: int, last: int, rows: Indices) -> None:
        worst = rows[abs(self._rest[rows, first:last]).max(axis=1).argmax()]
        # A little more than the run, for the ringing that stays under the limit.
        shape = self._rest[worst, max(0, first - self._split // 2) : last + self._split // 2]
        start, stop, peak_v = origin + first, origin + last, float(abs(shape).max())
        self._wanted_to = max(self._wanted_to, self._known_to + self._stride)  # its train may go on
        if self._is_part_of_a_change(start, stop, shape) or self._is_a_dent(worst, start, stop, peak_v):
            return
        ringing, phases = ringing_frequency(shape), {str(self._phases[row]) for row in rows}
        hz = ringing * self._context.timeline.rate if ringing else None
        self._gate.take(Transient(start, stop, phases, 100 * peak_v / self._peak_v, peak_v, hz))

    def _is_part_of_a_change(self, first: int, last: int, shape: Samples) -> bool:
        """While its level moves, a real supply is no sine. What is slow or small belongs to that."""
        context, period = self._context, self._period
        start, stop = first - self._longest, last + 1.5 * period
        levels = [context.cycles.between(each, start, stop)[:, RMS] for each in range(len(self._phases))]
        if all(len(each) == 0 or np.ptp(each) < _MOVING * self._peak_v for each in levels):
            return False
        half = max(1, round(period / 16))
        slow = np.convolve(shape, np.full(2 * half + 1, 1 / (2 * half + 1)))[half:-half]
        fast, peak = float(abs(shape - slow).max()), float(abs(shape).max())
        if context.timeline.event.touch(start, stop):
            return fast < _IN_A_SAG * self._threshold
        return fast < _SLOW * peak and peak < _HUM * self._threshold

    def _is_a_dent(self, row: int, first: int, last: int, peak_v: float) -> bool:
        """A bend or step that lasts or comes again is a change of shape: an inrush, or a modified sine."""
        history, period = self._history, self._context.cycles.periods[row]
        origin = max(history.begin, first - self._margin)
        x = history.between(origin, min(history.stop, last + self._margin))[row]
        run = x, first - origin, last - origin, period, peak_v, self._threshold
        sagged = self._context.timeline.event.touch(first - period, last + period)
        lasts = last - first > (_WIDE_CYCLES if sagged else 1) * period
        return (lasts or comes_again(*run)) and not turns_back(*run)

    def _limits(self, sizes: Samples) -> Floats:
        """What each sample must exceed: noise, a tone or a burst of harmonics raises the threshold."""
        half = math.ceil(self._period / 2)
        means = np.add.reduceat(sizes, np.arange(0, sizes.shape[1], half), axis=1) / half
        hum = np.minimum(_STANDS_OUT * _opening(means, _HUM_HALF_CYCLES), _HUM * self._threshold)
        lasting = np.minimum(_STANDS_OUT * _opening(means, self._longest // half), _LOUDEST * self._peak_v)
        return np.repeat(np.maximum(hum, lasting).clip(self._threshold), half, axis=1)[:, : sizes.shape[1]]


def _opening(values: Floats, length: int) -> Floats:
    """At each place, the highest level that `length` values in a row all reach, there or right beside it."""
    lowest = sliding_window_view(np.pad(values, [(0, 0), (length, length)]), length, axis=1).min(axis=2)
    return sliding_window_view(lowest, length + 2, axis=1).max(axis=2)
