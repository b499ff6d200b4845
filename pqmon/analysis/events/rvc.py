"""Rapid voltage changes, after IEC 61000-4-30 clause 5.11."""

import math

from pqmon.analysis.cycles import Row
from pqmon.analysis.events.log import OpenEvent
from pqmon.analysis.stage import Context
from pqmon.dsp.cycles import CENTRE, END, MEAN, RMS, SPREAD

_CATEGORY = "rapid voltage change"


class RvcDetector:
    """A sag or swell cancels a change until the voltage is steady again, so both messages wait until then."""

    def __init__(self, context: Context) -> None:
        self._context, self._events = context, context.events
        self._phases = context.phases
        self._pct = 100 / context.config.grid.nominal_voltage

    def reset(self) -> None:
        self._steady = False
        self._disturbed_at = -math.inf
        self._events.undecided = None
        self._means_before: list[float] = []

    def is_calm(self, highest_spread: float) -> bool:
        return self._steady and highest_spread * self._pct <= self._context.thresholds.rvc_pct

    def judge(self, channel: int, latest: list[Row | None], before: Row | None, *, disturbed: bool) -> None:
        """Take a channel's new row. `latest` holds every channel's newest, and `before` this one's last."""
        rows = [row for row in latest if row]
        if disturbed or before is None or len(rows) < len(latest):
            self.reset()
            self._disturbed_at = max(row[END] for row in rows) if disturbed else -math.inf
            return
        limits, row = self._context.thresholds, rows[channel]
        spread_pct = max(each[SPREAD] for each in rows) * self._pct
        steady_since = row[END] - self._context.cycles.rows_a_second * (row[END] - row[CENTRE])
        if self._steady and spread_pct > limits.rvc_pct:
            self._steady = False
            self._means_before = [each[MEAN] for each in rows]
            self._means_before[channel] = before[MEAN]
            self._events.undecided = self._events.begin("event.rvc", row[END], {self._phases[channel]}, 0.0)
        event = self._events.undecided
        if event is None:
            self._steady = spread_pct <= limits.rvc_pct and steady_since >= self._disturbed_at
            return

        change_pct = abs(row[RMS] - self._means_before[channel]) * self._pct
        event.magnitude_pct = max(event.magnitude_pct, change_pct)
        if change_pct > limits.rvc_pct:
            event.phases.add(self._phases[channel])
        hysteresis = limits.rvc_pct / 2 if limits.rvc_hysteresis_pct is None else limits.rvc_hysteresis_pct
        if steady_since >= event.start and spread_pct <= limits.rvc_pct - hysteresis:
            change = max(
                math.fabs(each[MEAN] - mean) for each, mean in zip(rows, self._means_before, strict=True)
            )
            shortest = event.start + self._context.cycles.nominal_period / 2  # that Urms(1/2) resolves
            self._send(event, max(steady_since, shortest), change * self._pct)
            self._steady = True

    def flush(self) -> None:
        if event := self._events.undecided:
            event.flags.add("partial")
            self._send(event, self._context.history.stop, None)

    def _send(self, event: OpenEvent, stop: float, steady_change_pct: float | None) -> None:
        self._events.announce(event, stop, _CATEGORY, steady_change_pct=None)
        self._events.end(event, stop, _CATEGORY, steady_change_pct=steady_change_pct)
        self._events.undecided = None
