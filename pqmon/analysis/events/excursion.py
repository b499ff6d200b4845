"""One sag, swell or interruption from its start to its end, and the dips or rises that lie within it.

Levels are each phase's Urms(1/2) in % of nominal, negated for a swell, so that lower is always worse.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from pqmon import standards
from pqmon.analysis.events.categories import against_curves, ieee_1159_name, is_three_phase
from pqmon.analysis.events.log import LASTING_S, OpenEvent
from pqmon.analysis.stage import Context
from pqmon.records.events import EventTopic

_STEP_PCT = 5.0  # from a level that is already beyond the threshold, a fall by this much is a new event
_CLEAR_PCT = (
    2.0  # and from one that is barely within it, by this much: less is only the wandering of a supply
)
_STEADY_PCT, _RESTLESS_PCT = 2.5, 10.0
_RISES_WITHIN_S = 2.0
_SETTLES_S = 1.0
_MOST_SPANS = 16


class Limits(NamedTuple):
    """Each phase's threshold, and the level at which it is back."""

    begin: list[float]
    end: list[float]
    together: bool = False
    """An interruption needs all phases beyond, and ends when any is back."""

    def crossed(self, levels: list[float]) -> list[int]:
        rows = [row for row, level in enumerate(levels) if level < self.begin[row]]
        return [] if self.together and len(rows) < len(levels) else rows

    def regained(self, levels: list[float]) -> bool:
        return (any if self.together else all)(map(float.__ge__, levels, self.end))

    def around(self, usual: list[float]) -> "Limits":
        """Those of a further event, on a supply that has settled at these levels."""
        begin, end = [], []
        for level, threshold, back in zip(usual, self.begin, self.end, strict=True):
            begin.append(level - _STEP_PCT if level < threshold else min(threshold, level - _CLEAR_PCT))
            end.append(begin[-1] + min(back - threshold, (level - begin[-1]) / 2))
        return Limits(begin, end)


@dataclass
class _Depth:
    """The deepest part so far: that within a step of the worst level."""

    start: float
    stop: float
    worst: float = math.inf
    mildest: float = math.inf
    """The worst level that all phases reached at once."""
    left_abruptly: bool = False


class Excursion:
    def __init__(
        self,
        context: Context,
        kind: EventTopic,
        position: float,
        levels: list[float],
        limits: Limits,
        *,
        within: str | None = None,
        partial: bool = False,
    ) -> None:
        self._context, self._phases, self._within = context, context.phases, within
        self._period = context.cycles.nominal_period
        self.limits = limits
        self._event = context.events.begin(kind, position, set(), 0.0)
        if partial:
            self._event.flags.add("partial")
        self._depth = _Depth(position, position)
        self._spans: list[list[float]] = []
        self._beyond_s = 0.0
        self._beyond_since_s: float | None = None

        self._usual: list[float] = []
        """The levels at which it has settled, once it has."""
        self._inner: Excursion | None = None
        self._inner_limits: Limits | None = None
        self._inner_until = -math.inf
        self._waiting: deque[tuple[float, list[float]]] = deque()

        self._count(position, levels)
        context.events.announce(self._event, position, None, itic=None, semi_f47=None, within=within)

    def follow(self, position: float, levels: list[float]) -> bool:
        """Take the levels after a new half cycle. False if they end it."""
        if self.limits.regained(levels):
            self.end(position)
            return False
        if self._inner_limits is None:
            self._count(position, levels)
            return True
        if self._inner:
            if not self._inner.follow(position, levels):
                self._inner, self._inner_until = None, position + _SETTLES_S * self._context.sample_rate
        elif self._inner_limits.crossed(levels):
            kind, name = self._event.kind, self._event.id
            self._inner = Excursion(self._context, kind, position, levels, self._inner_limits, within=name)
        if self._is_hidden(position):
            self._waiting.clear()
            self._count(position, self._usual)
            return True
        # Levels wait for two cycles, in case they turn out to be the edge of an event within this one.
        self._waiting.append((position, self._own(levels)))
        while self._waiting[0][0] < position - 2 * self._period:
            self._count(*self._waiting.popleft())
        return True

    def review(self, position: float, means: list[float], spread_pct: float) -> None:
        """Call it after each block, with the last second's mean levels and the most that any strayed."""
        event = self._event
        age_s = self._context.events.duration_s(event, position)
        event.progress["beyond_s"], event.progress["beyond_spans_s"] = self._beyond_until(age_s)
        # The stages of an evolving fault are one sag, so it takes a while to count as settled.
        settled = age_s > min(standards.MOMENTARY_S, event.eased_after_s + _SETTLES_S)
        if self._inner:
            self._inner.review(position, means, spread_pct)
        elif self.limits.together or not settled:
            return
        elif spread_pct <= _STEADY_PCT:
            self._usual, self._inner_limits = means, self.limits.around(means)
        elif not self._usual and age_s > LASTING_S and spread_pct <= _RESTLESS_PCT:
            self._usual, self._inner_limits = means, self.limits.around([each - spread_pct for each in means])

    def end(self, position: float, *, partial: bool = False) -> None:
        event = self._event
        if self._inner:
            self._inner.end(position, partial=partial)
        while self._waiting:
            self._count(*self._waiting.popleft())
        if partial:
            event.flags.add("partial")
        else:  # the phases' windows are staggered, but none resolves less than half a cycle
            position = max(position, event.start + self._period / 2)
        beyond_s, spans = self._beyond_until(self._context.events.duration_s(event, position))
        self._send_end(event, position, beyond_s, spans, self._within)

    def _is_hidden(self, position: float) -> bool:
        """Whether the levels belong to an event within this one that has yet to settle, or just ended."""
        inner = self._inner
        return not inner._usual or inner._is_hidden(position) if inner else position < self._inner_until

    def _own(self, levels: list[float]) -> list[float]:
        """The levels without the phases of the lasting events within this one."""
        if self._inner is None:
            return levels
        rows = zip(self._phases, self._usual, self._inner._own(levels), strict=True)
        return [usual if name in self._inner._event.phases else level for name, usual, level in rows]

    def _count(self, position: float, levels: list[float]) -> None:
        rows = self.limits.crossed(levels)
        if bool(rows) != (self._beyond_since_s is not None):
            self._turn(self._context.events.duration_s(self._event, position))
        worst = min([levels[row] for row in rows] or levels)
        depth = self._depth
        if rows and worst < depth.worst + _STEP_PCT:
            depth.start = position if worst < depth.worst - _STEP_PCT else depth.start
            depth.stop, depth.left_abruptly = position, False
        elif (since_s := (position - depth.stop) / self._context.sample_rate) < _RISES_WITHIN_S:
            depth.left_abruptly |= worst > depth.worst + _STEP_PCT + _CLEAR_PCT
        elif rows and depth.left_abruptly and since_s > LASTING_S:
            self._split_off(depth)
            depth = self._depth = _Depth(position, position)
        if rows:
            depth.worst, depth.mildest = min(depth.worst, worst), min(depth.mildest, max(levels))
            self._event.magnitude_pct = abs(depth.worst)
            self._event.phases.update([self._phases[row] for row in rows])

    def _turn(self, age_s: float) -> None:
        """It has crossed its threshold, one way or the other."""
        if self._beyond_since_s is None:
            self._beyond_since_s, self._event.eased_after_s = age_s, math.inf
        else:
            self._beyond_s, self._spans = self._beyond_until(age_s)
            self._beyond_since_s, self._event.eased_after_s = None, age_s

    def _beyond_until(self, age_s: float) -> tuple[float, list[list[float]]]:
        """How long it has been beyond its threshold in all, and each (offset, length)."""
        spans, since_s = [[*each] for each in self._spans], self._beyond_since_s
        if since_s is None:
            return self._beyond_s, spans
        spans.append([since_s, age_s - since_s])
        if len(spans) > _MOST_SPANS:
            after = min(range(1, len(spans)), key=lambda n: spans[n][0] - sum(spans[n - 1]))
            stop_s = sum(spans.pop(after))
            spans[after - 1][1] = stop_s - spans[after - 1][0]
        return self._beyond_s + age_s - since_s, spans

    def _split_off(self, depth: _Depth) -> None:
        """Make a deep part an event of its own, so that its depth is not paired with the whole duration."""
        outer, events = self._event, self._context.events
        start, stop = max(outer.start, depth.start - self._period), depth.stop + self._period
        event = events.begin(outer.kind, start, outer.phases, outer.magnitude_pct)
        outer.phases = set()
        if start == outer.start:
            event.incident, event.flags = outer.incident, {*outer.flags}
        events.announce(event, start, None, itic=None, semi_f47=None, within=outer.id)
        length_s = events.duration_s(event, stop)
        self._send_end(event, stop, length_s, [[0.0, length_s]], outer.id)

    def _send_end(
        self, event: OpenEvent, stop: float, beyond_s: float, spans: list[list[float]], within: str | None
    ) -> None:
        nominal_hz = self._context.config.grid.nominal_frequency
        three_phase = len(self._phases) == 3 and is_three_phase(self._depth.worst, self._depth.mildest)
        curves = against_curves(
            event.kind, event.magnitude_pct, beyond_s, nominal_hz, three_phase=three_phase
        )
        self._context.events.end(
            event,
            stop,
            ieee_1159_name(event.kind, beyond_s, nominal_hz),
            itic=curves["itic"],
            semi_f47=curves["semi_f47"],
            within=within,
            beyond_s=beyond_s,
            beyond_spans_s=spans,
        )
