"""Events for THD above its threshold, and what they share with those for TIHD."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from pqmon.analysis.events.spell import Spell
from pqmon.analysis.stage import Context, Listener
from pqmon.dsp.cycles import RMS
from pqmon.records import INTERVAL_S, AggregateRecord, Record, WindowRecord, is_aggregate

_STEADY_LEVEL = 0.03  # of nominal
_WINDOWS = 15  # in 3 s
_FEWEST_WINDOWS = 3  # to outvote one that holds a transient


class Figure(NamedTuple):
    """A phase's distortion in %: as it was measured, and as much of that as counts against the threshold."""

    measured: float
    judged: float


class Excess(Spell):
    """The event of one kind of distortion, which lasts a whole number of intervals."""

    def release(self, limit: float) -> float:
        return limit * (1 - self._context.thresholds.distortion_hysteresis_pct / 100)

    def judge(self, start: float, stop: float, figures: Mapping[str, Figure], limit: float) -> None:
        over = {name for name, figure in figures.items() if figure.judged > limit}
        if over or (self.counts and any(figure.judged > self.release(limit) for figure in figures.values())):
            self.beyond(start, stop, over, max((figures[name].measured for name in over), default=0.0))
            self.settle(stop)
        else:
            self.end()


def phases_to_judge(context: Context, start: float, stop: float) -> list[str] | None:
    """None if the edge of a sag or swell spoils the interval. Inside one, those above half of nominal."""
    if not context.timeline.event.touch(start, stop):
        return list(context.phases)
    nominal, reach = context.config.grid.nominal_voltage, context.cycles.nominal_period
    levels = {
        name: context.cycles.between(row, start - reach, stop + reach)[:, RMS]
        for row, name in enumerate(context.phases)
    }
    if any(len(each) == 0 or np.ptp(each) > _STEADY_LEVEL * nominal for each in levels.values()):
        return None
    return [name for name, each in levels.items() if each.min() > nominal / 2]


def has_windows(context: Context) -> bool:
    """Whether THD is judged on the windows. Without enough of them, the segment stands in."""
    so_far_s = (context.history.stop - context.history.begin) / context.sample_rate
    return (
        context.config.window.enabled and so_far_s > (_FEWEST_WINDOWS + 1) * INTERVAL_S["measurement.window"]
    )


class HarmonicDistortion(Listener):
    """Judges the THD of each `aggregate.3s`."""

    def __init__(self, context: Context) -> None:
        self._context, self._phases = context, context.phases
        self._excess = Excess(context, "event.harmonic_distortion", "harmonics")
        self._windows: deque[tuple[float, dict[str, float]]] = deque(maxlen=_WINDOWS)
        """The start and the THD of the latest windows that no edge has spoiled."""
        for topic in ("measurement.window", "aggregate.3s"):
            context.timeline.listeners[topic].append(self._take)

    def reset(self) -> None:
        self._windows.clear()

    def flush(self) -> None:
        self._excess.flush()

    def _take(self, record: Record) -> None:
        start = self._context.timeline.position_of_elapsed(record["elapsed_s"])
        stop = start + record["duration_s"] * self._context.timeline.rate
        if record["topic"] == "measurement.window":
            if (phases := phases_to_judge(self._context, start, stop)) is not None:
                self._windows.append((record["elapsed_s"], _thd(record, phases)))
        elif is_aggregate(record) and has_windows(self._context):
            whole = not {"event", "partial"} & set(record["flags"])
            thd = _thd(record, self._phases) if whole else self._sound_part(record["elapsed_s"])
            if thd is not None:
                figures = {name: Figure(pct, pct) for name, pct in thd.items()}
                self._excess.judge(start, stop, figures, self._context.thresholds.thd_pct)

    def _sound_part(self, since_s: float) -> dict[str, float] | None:
        """A spoiled or short interval's THD: that of most of its sound windows, or what they add to 3 s."""
        sound = [thd for start_s, thd in self._windows if start_s >= since_s]
        if len(sound) < _FEWEST_WINDOWS:
            return None
        found = {name: [thd[name] for thd in sound if name in thd] for name in self._phases}
        return {
            name: max(median_low(values), math.hypot(*values) / math.sqrt(_WINDOWS))
            for name, values in found.items()
            if len(values) >= _FEWEST_WINDOWS
        }


def _thd(record: AggregateRecord | WindowRecord, phases: Sequence[str]) -> dict[str, float]:
    return {name: pct for name in phases if (pct := record["channels"][name]["thd_pct"]) is not None}
