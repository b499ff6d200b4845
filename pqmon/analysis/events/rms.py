"""Sags, swells and interruptions from Urms(1/2), after IEC 61000-4-30 clauses 5.4 and 5.5."""

import math

from pqmon.analysis.cycles import Extremes
from pqmon.analysis.events.categories import against_curves, ieee_1159_name
from pqmon.analysis.events.log import OpenEvent
from pqmon.analysis.events.rvc import RvcDetector
from pqmon.analysis.stage import BLOCK_S, Block, Context, Watcher
from pqmon.dsp.cycles import END, RMS
from pqmon.records.events import EventTopic

_SLIDING_GAIN = -math.expm1(-BLOCK_S / 60)  # the sliding reference's time constant is one minute


class RmsEvents(Watcher):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._phases = context.phases
        self._nominal = context.config.grid.nominal_voltage
        self._references = [self._nominal] * len(self._phases)
        self._rvc = RvcDetector(context)
        self._open: dict[EventTopic, OpenEvent] = {}

    def reset(self) -> None:
        self._seen_until = float(self._context.history.begin)
        self._rvc.reset()

    def watch(self, new: Extremes) -> None:
        if new.lowest_rms == math.inf:
            return
        thresholds, context = self._context.thresholds, self._context
        position, self._seen_until = self._seen_until, math.nextafter(context.history.stop - 1, 0)
        if (
            not self._open
            and new.lowest_rms >= thresholds.sag_pct / 100 * max(self._nominal, *self._references)
            and new.highest_rms <= thresholds.swell_pct / 100 * min(self._references)
            and self._rvc.is_calm(new.highest_spread)
        ):
            return
        latest, rows = context.cycles.since(position)
        for channel, row in rows:
            before, latest[channel] = latest[channel], row
            levels = [each[RMS] if each else self._nominal for each in latest]
            self._judge(row[END], levels, from_the_start=before is None)
            self._rvc.judge(channel, latest, before, disturbed=bool(self._open))

    def process(self, block: Block) -> None:
        if self._context.thresholds.reference == "nominal":
            self._references = [self._nominal] * len(self._phases)
        elif not self._context.timeline.event.touch(*block):
            for channel, reference in enumerate(self._references):
                levels = self._context.cycles.between(channel, *block, END)[:, RMS]
                if len(levels):
                    level = math.sqrt(levels @ levels / len(levels))
                    self._references[channel] += _SLIDING_GAIN * (level - reference)

    def flush(self) -> None:
        stop = self._context.history.stop
        for kind in reversed(list(self._open)):
            self._open[kind].flags.add("partial")
            self._end(kind, stop)
        self._context.timeline.event.close(stop)
        self._rvc.flush()

    def _judge(self, position: float, levels: list[float], *, from_the_start: bool) -> None:
        limits = self._context.thresholds
        absolute = [100 * level / self._nominal for level in levels]
        relative = [
            100 * level / reference for level, reference in zip(levels, self._references, strict=True)
        ]
        low = {name for name, pct in zip(self._phases, relative, strict=True) if pct < limits.sag_pct}
        high = {name for name, pct in zip(self._phases, relative, strict=True) if pct > limits.swell_pct}
        dead = set(self._phases) if max(absolute) < limits.interruption_pct else set()
        states: tuple[tuple[EventTopic, set[str], bool], ...] = (
            ("event.sag", set(low), min(relative) >= limits.sag_pct + limits.hysteresis_pct),
            ("event.swell", set(high), max(relative) <= limits.swell_pct - limits.hysteresis_pct),
            (
                "event.interruption",
                set(dead),
                max(absolute) >= limits.interruption_pct + limits.hysteresis_pct,
            ),
        )
        for kind, beyond, recovered in states:
            worst = max if kind == "event.swell" else min
            event = self._open.get(kind)
            if event and recovered:
                self._end(kind, position)
            elif event:
                event.phases |= beyond
                event.magnitude_pct = worst(event.magnitude_pct, *absolute)
            elif beyond:
                event = self._open[kind] = self._context.events.begin(kind, position, beyond, worst(absolute))
                if from_the_start:
                    event.flags.add("partial")
                self._context.events.announce(event, position, None, itic=None, semi_f47=None)

        # Flag from the start of the first window beyond a threshold to the end of the last.
        period = self._context.cycles.nominal_period
        if self._open:
            self._context.timeline.event.add(position - period)
        else:
            self._context.timeline.event.close(position - period / 2)

    def _end(self, kind: EventTopic, position: float) -> None:
        event, events = self._open.pop(kind), self._context.events
        duration_s = events.duration_s(event, position)
        name = ieee_1159_name(kind, duration_s, self._context.config.grid.nominal_frequency)
        events.end(
            event, position, name, **against_curves(kind, event.magnitude_pct, duration_s, len(event.phases))
        )
