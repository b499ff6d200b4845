"""Events for THD and TIHD above their thresholds, judged segment by segment."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqmon.analysis.events import Event
from pqmon.analysis.segment_fit import Fit
from pqmon.analysis.stage import Context
from pqmon.dsp.cycles import CENTRE, FUNDAMENTAL, PHASE
from pqmon.dsp.jit import Floats
from pqmon.records import EventKind

_CATEGORIES = {"harmonic_distortion": "harmonics", "interharmonic_distortion": "interharmonics"}
_MEDIAN_CYCLES = 9  # what lasts under half of this is a transient, not distortion


class DistortionDetector:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._open: dict[EventKind, Event] = {}

    def judge(self, start: int, stop: int, fit: Fit, channels: Mapping[Any, dict[str, Any]]) -> None:
        phases = [
            (row, name)
            for row, name in enumerate(self._context.phases)
            if channels[name]["thd_pct"] is not None
        ]
        if phases and self._context.timeline.event.touch(start, stop):
            return  # a sag or swell spoils the fit: it neither starts nor ends anything
        limits = self._context.thresholds
        release = 1 - limits.distortion_hysteresis_pct / 100
        thd = {name: (channels[name]["thd_pct"],) * 2 for _, name in phases}
        tihd = {}
        for row, name in phases:
            measured = channels[name]["tihd_pct"]
            suspect = measured > release * limits.tihd_pct
            tihd[name] = measured, measured * self._lasting_share(fit, row) if suspect else measured
        self._follow("harmonic_distortion", start, stop, thd, limits.thd_pct, release)
        self._follow("interharmonic_distortion", start, stop, tihd, limits.tihd_pct, release)

    def flush(self) -> None:
        for kind, event in list(self._open.items()):
            event.flags.add("partial")
            self._end(kind, self._context.history.stop)

    def _follow(
        self,
        kind: EventKind,
        start: int,
        stop: int,
        values: Mapping[Any, tuple[float, float]],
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

    def _end(self, kind: EventKind, stop: int) -> None:
        self._context.events.end(self._open.pop(kind), stop, _CATEGORIES[kind])

    def _lasting_share(self, fit: Fit, row: int) -> float:
        """How much of the residual's RMS is interharmonic: not a transient, nor a step of level or phase."""
        lasting = float(_running_median(fit.residual_power[row], _MEDIAN_CYCLES).mean())
        rows = self._context.cycles.between(row, fit.knots[0], fit.knots[-1])
        if len(rows) == 0:
            return 0.0
        slip = rows[:, PHASE] - np.interp(rows[:, CENTRE], fit.knots, np.arange(len(fit.knots)))
        phasors = rows[:, FUNDAMENTAL] * np.exp(2j * math.pi * slip)
        wander = sum(
            _running_median(part, 2 * _MEDIAN_CYCLES + 1).var() for part in (phasors.real, phasors.imag)
        )
        if wander > lasting / 2:
            return 0.0  # the rest may well be the harmonics, which moved with the fundamental
        return math.sqrt(min(1.0, (lasting - wander) / fit.residual_power[row].mean()))


def _running_median(values: Floats, length: int) -> Floats:
    return np.median(sliding_window_view(np.pad(values, length // 2, mode="reflect"), length), axis=1)
