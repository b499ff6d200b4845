"""Transients: brief departures from the wave's steady shape, found at the full sample rate.

Samples beyond the threshold are grouped by a morphological closing of 50 ms. A group that lasts longer
than that, or longer than 20 ms on a distorted supply, is waveform distortion. Any other is split by a
closing of 4 ms into its transients. With a flat element, closing the thresholded signal is the same as
joining the samples that lie closer together than the element is long.
"""

import math
from dataclasses import dataclass

import numpy as np

from pqmon.analysis.stage import Block, Context, Stage
from pqmon.dsp.cycles import DC, FUNDAMENTAL, RMS
from pqmon.dsp.deviation import REACH_CYCLES, REACH_SAMPLES, deviation, may_exceed
from pqmon.dsp.jit import Floats, Indices, Samples
from pqmon.dsp.ringing import ringing_frequency

_GROUP_S, _SPLIT_S, _DISTORTED_S = 0.05, 0.004, 0.02
_CONTEXT_CYCLES = 5  # either side of a group, to tell what is usual there
_STANDS_OUT = 2.0  # times the usual peak deviation
_SAME_LEVEL = 0.03  # of nominal


@dataclass
class _Group:
    first: int
    last: int


class Transients(Stage):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._history = context.history
        self._phases = context.phases
        self._peak_v = math.sqrt(2) * context.config.grid.nominal_voltage
        self._rate = context.sample_rate

    def reset(self) -> None:
        self._scanned = self._history.begin
        self._groups: list[_Group] = []

    def process(self, block: Block) -> None:
        periods = self._context.cycles.periods.copy()
        period = max(periods.tolist())
        reach = math.ceil(REACH_CYCLES * period) + REACH_SAMPLES
        start, stop, origin = self._scanned, block.stop - reach, self._history.origin
        if stop <= start or not self._context.cycles.started:
            return
        self._scanned = stop
        if start - reach < origin or may_exceed(
            self._history.buffer, start - origin, stop - origin, periods, self._threshold
        ):
            self._scan(start, stop)
        while self._groups and self._groups[0].last + _CONTEXT_CYCLES * period < stop:
            self._judge(self._groups.pop(0))

    def flush(self) -> None:
        self._scan(self._scanned, self._history.stop)
        for group in self._groups:
            self._judge(group)

    @property
    def _threshold(self) -> float:
        return self._context.thresholds.transient_pct / 100 * self._peak_v

    def _deviation(self, start: int, stop: int) -> Samples:
        history = self._history
        start, stop = max(start, history.origin) - history.origin, min(stop, history.stop) - history.origin
        held = history.between(history.origin, history.stop)
        periods = self._context.cycles.periods.tolist()
        return np.stack(
            [deviation(held[row], start, max(start, stop), period) for row, period in enumerate(periods)]
        )

    def _runs(self, deviations: Samples, element_s: float) -> list[Indices]:
        beyond = np.flatnonzero((abs(deviations) > self._threshold).any(axis=0))
        return (
            np.split(beyond, np.flatnonzero(np.diff(beyond) > element_s * self._rate) + 1)
            if len(beyond)
            else []
        )

    def _scan(self, start: int, stop: int) -> None:
        for run in self._runs(self._deviation(start, stop), _GROUP_S):
            first, last = start + int(run[0]), start + int(run[-1])
            if self._groups and first - self._groups[-1].last <= _GROUP_S * self._rate:
                self._groups[-1].last = last
            else:
                self._groups.append(_Group(first, last))

    def _judge(self, group: _Group) -> None:
        duration_s = (group.last + 1 - group.first) / self._rate
        if duration_s > _GROUP_S or (duration_s > _DISTORTED_S and self._is_distorted(group)):
            return
        # A little more than the group, for the ringing that stays under the threshold.
        extra = math.ceil(_SPLIT_S * self._rate / 2)
        start = max(group.first - extra, self._history.origin)
        deviations = self._deviation(start, group.last + 1 + extra)
        if self._is_change_of_level(group, deviations):
            return
        usual = self._usual_peaks(group)
        for run in self._runs(deviations, _SPLIT_S):
            near = deviations[:, max(0, run[0] - extra) : run[-1] + 1 + extra]
            peaks = abs(near).max(axis=1)
            struck = np.flatnonzero(peaks > np.maximum(self._threshold, _STANDS_OUT * usual))
            if len(struck):
                worst = struck[peaks[struck].argmax()]
                self._send(start + int(run[0]), start + int(run[-1]) + 1, struck, near[worst])

    def _send(self, start: int, stop: int, rows: Indices, shape: Samples) -> None:
        peak_v, events = float(abs(shape).max()), self._context.events
        ringing = ringing_frequency(shape)
        event = events.begin(
            "event.transient", start, {self._phases[row] for row in rows}, 100 * peak_v / self._peak_v
        )
        events.end(
            event,
            stop,
            "oscillatory transient" if ringing else "impulsive transient",
            peak_v=peak_v,
            oscillation_hz=ringing * self._context.timeline.rate if ringing else None,
        )

    def _usual_peaks(self, group: _Group) -> Floats:
        """Each phase's median peak deviation a cycle, before or after: noise and interharmonics set it."""
        period = round(self._context.cycles.nominal_period)
        usual = np.zeros(len(self._phases))
        for start in (group.first - _CONTEXT_CYCLES * period, group.last + 1):
            side = abs(self._deviation(start, start + _CONTEXT_CYCLES * period))
            cycles = side.shape[1] // period
            if cycles >= 3:
                peaks = side[:, : cycles * period].reshape(len(side), cycles, period).max(axis=2)
                usual = np.maximum(usual, np.median(peaks, axis=1))
        return usual

    def _is_distorted(self, group: _Group) -> bool:
        cycles = self._context.cycles
        reach = 2 * _CONTEXT_CYCLES * cycles.nominal_period
        for row in range(len(self._phases)):
            rows = cycles.between(row, group.first - reach, group.last + reach)
            rows = rows[rows[:, FUNDAMENTAL] > 0]
            squared = (rows[:, RMS] ** 2 - rows[:, DC] ** 2) / rows[:, FUNDAMENTAL] ** 2 - 1
            if len(rows) and np.median(squared) > (self._context.thresholds.thd_pct / 100) ** 2:
                return True
        return False

    def _is_change_of_level(self, group: _Group, deviations: Samples) -> bool:
        """Whether the group is a dip or rise of the fundamental, and not a spike during or behind one."""
        cycles = self._context.cycles
        period, length = cycles.nominal_period, group.last - group.first
        same_v = _SAME_LEVEL * self._peak_v / math.sqrt(2)
        worst = int(abs(deviations).max(axis=1).argmax())
        if length > 1.5 * period:  # a change of nearly four cycles leaves only slivers, one in each cycle
            levels = cycles.between(worst, group.first - 2.5 * period, group.last + 2.5 * period)[
                :, FUNDAMENTAL
            ]
            if len(levels) and np.ptp(levels) > 2 * same_v:
                return True
        if not self._context.timeline.event.touch(group.first - period, group.last + period):
            return length > period / 2 and _fundamental_share(deviations[worst], period) > 0.7
        for row in range(len(self._phases)):
            before = cycles.between(row, group.first - 2.5 * period, group.first - period)[:, RMS]
            after = cycles.between(row, group.last + period, group.last + 2.5 * period)[:, RMS]
            if not (len(before) and len(after)) or np.ptp(np.concatenate([before, after])) > same_v:
                return True
        return length > period / 4 and _fundamental_share(deviations[worst], period) > 0.5


def _fundamental_share(shape: Samples, period: float) -> float:
    angles = 2 * math.pi / period * np.arange(len(shape))
    basis = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    fitted = basis @ np.linalg.lstsq(basis, shape, rcond=None)[0]
    return float(fitted @ fitted / (shape @ shape))
