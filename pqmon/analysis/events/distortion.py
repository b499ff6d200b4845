"""Events for THD and TIHD above their thresholds, judged segment by segment."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqmon.analysis.events.log import OpenEvent
from pqmon.analysis.stage import POINTS_A_CYCLE, Context
from pqmon.analysis.thd.segment_fit import Fit, SegmentFitter
from pqmon.dsp.cycles import CENTRE, FUNDAMENTAL, PHASE, RMS
from pqmon.dsp.jit import Floats, Samples
from pqmon.records.events import EventTopic
from pqmon.records.measurements import SegmentChannel

_CATEGORIES = {"event.harmonic_distortion": "harmonics", "event.interharmonic_distortion": "interharmonics"}
_STEADY_LEVEL = 0.03  # of nominal
_WINDOW_CYCLES = 10
_MEDIAN_CYCLES = 2 * _WINDOW_CYCLES + 3  # outvotes one spoiled window
_STEADY_SHARE = 0.85  # a steady tone keeps this much: each window's own fit absorbs a little of it


class DistortionDetector:
    def __init__(self, context: Context, fitter: SegmentFitter) -> None:
        self._context, self._fitter = context, fitter
        self._open: dict[EventTopic, OpenEvent] = {}

    def judge(self, start: int, stop: int, fit: Fit, channels: Mapping[str, SegmentChannel]) -> None:
        phases = [
            (row, name)
            for row, name in enumerate(self._context.phases)
            if channels[name]["thd_pct"] is not None
        ]
        if phases and self._context.timeline.event.touch(start, stop):
            nominal = self._context.config.grid.nominal_voltage
            if self._level_range(start, stop) > _STEADY_LEVEL * nominal:
                return  # the edge of a sag or swell spoils the fit: it neither starts nor ends anything
            phases = [(row, name) for row, name in phases if channels[name]["rms"] > nominal / 2]
        limits = self._context.thresholds
        release = 1 - limits.distortion_hysteresis_pct / 100
        thd: dict[str, tuple[float, float]] = {
            name: (channels[name]["thd_pct"] or 0.0,) * 2 for _, name in phases
        }
        tihd: dict[str, tuple[float, float]] = {
            name: (channels[name]["tihd_pct"] or 0.0,) * 2 for _, name in phases
        }
        if suspects := [(row, name) for row, name in phases if tihd[name][0] > release * limits.tihd_pct]:
            wave = self._fitter.in_step(fit.knots)
            for row, name in suspects:
                tihd[name] = tihd[name][0], tihd[name][0] * self._lasting_share(fit, row, wave)
        self._follow("event.harmonic_distortion", start, stop, thd, limits.thd_pct, release)
        self._follow("event.interharmonic_distortion", start, stop, tihd, limits.tihd_pct, release)

    def flush(self) -> None:
        for kind, event in list(self._open.items()):
            event.flags.add("partial")
            self._end(kind, self._context.history.stop)

    def _follow(
        self,
        kind: EventTopic,
        start: int,
        stop: int,
        values: Mapping[str, tuple[float, float]],
        limit: float,
        release: float,
    ) -> None:
        """`values` has each phase's measured figure, and the figure that is judged."""
        over = {name for name, (_, judged) in values.items() if judged > limit}
        highest = max((values[name][0] for name in over), default=0.0)
        event = self._open.get(kind)
        if event and all(judged <= release * limit for _, judged in values.values()):
            self._end(kind, start)
        elif event:
            event.phases |= over
            event.magnitude_pct = max(event.magnitude_pct, highest)
        elif over:
            event = self._open[kind] = self._context.events.begin(kind, start, over, highest)
            self._context.events.announce(event, stop, _CATEGORIES[kind])

    def _end(self, kind: EventTopic, stop: int) -> None:
        self._context.events.end(self._open.pop(kind), stop, _CATEGORIES[kind])

    def _level_range(self, start: int, stop: int) -> float:
        """The most that any phase's Urms(1/2) varies."""
        cycles = self._context.cycles
        reach = cycles.nominal_period
        rows = range(len(self._context.phases))
        return max(float(np.ptp(cycles.between(row, start - reach, stop + reach)[:, RMS])) for row in rows)

    def _lasting_share(self, fit: Fit, row: int, wave: Samples) -> float:
        """How much of the residual's RMS is interharmonic, and not a transient or a change of the wave.

        A step of level, phase or harmonics spoils the fit of a whole segment, but only one of its windows.
        """
        if self._wander(fit, row) > fit.residual_power[row] / 2:
            return 0.0  # the rest may well be the harmonics, which moved with the fundamental
        cycles = wave[row].reshape(-1, POINTS_A_CYCLE)
        windows = np.array_split(cycles, max(1, len(cycles) // _WINDOW_CYCLES))
        power = np.concatenate([((each - _usual_cycle(each)) ** 2).mean(axis=1) for each in windows])
        share = math.sqrt(_running_median(power, _MEDIAN_CYCLES).mean() / fit.residual_power[row])
        return 1.0 if share > _STEADY_SHARE else share

    def _wander(self, fit: Fit, row: int) -> float:
        """The mean square of the fundamental's slow changes."""
        rows = self._context.cycles.between(row, fit.knots[0], fit.knots[-1])
        if len(rows) == 0:
            return math.inf
        slip = rows[:, PHASE] - np.interp(rows[:, CENTRE], fit.knots, np.arange(len(fit.knots)))
        phasors = rows[:, FUNDAMENTAL] * np.exp(2j * math.pi * slip)
        if len(rows) < 4 * _MEDIAN_CYCLES:  # too short to tell slow from fast: count every change
            return float(phasors.var())
        return sum(_running_median(part, _MEDIAN_CYCLES).var() for part in (phasors.real, phasors.imag))


def _usual_cycle(cycles: Samples) -> Samples:
    """A trimmed mean: a transient does not move it, nor, unlike the median, a tone of alternating sign."""
    trim = len(cycles) // 5
    return np.sort(cycles, axis=0)[trim : len(cycles) - trim].mean(axis=0)


def _running_median(values: Floats, length: int) -> Floats:
    return np.median(sliding_window_view(np.pad(values, length // 2, mode="reflect"), length), axis=1)
