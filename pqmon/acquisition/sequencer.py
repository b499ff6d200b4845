"""Turns what came through the ring into what the analyzer is told: blocks, gaps and the time."""

from dataclasses import replace

from pqmon.acquisition.items import Absence, ClockFix, Delivery, Gap, Item, Opened, Outage, Pause, Step
from pqmon.acquisition.losses import Found, LossFinder
from pqmon.acquisition.sample_clock import SampleClock
from pqmon.acquisition.system_clock import SystemClock
from pqmon.sources.base import Loss

OUTAGE_PART_S = 600.0
"""A longer outage is reported in parts, so that the store knows of it even if the power fails."""
_BACKLOG_S = 30.0  # samples that are still to come may have been taken this long ago


class Sequencer:
    """A live stream is timed by its arrivals, across any number of reopenings; any other by its count.

    A FIFO can carry the one kind after the other. Time is then anchored anew, as a step.
    """

    def __init__(self, system: SystemClock, clocked: bool) -> None:
        self.started = False
        """Whether the run's first sample has been given out."""
        self.sample_clock: SampleClock | None = None
        self._system = system
        self._clocked = clocked
        self._sample_rate = self._slack_s = 0.0
        self._start_time: float | None = None
        self._finder: LossFinder | None = None
        self._anchored = False
        self._outage: str | None = None  # the cause of one that no finder is timing
        self._outage_since_s = system.now_s()

    def add(self, item: Item) -> list[Step]:
        if isinstance(item, Delivery):
            return (
                self._timed(self._finder.add(item)) if self._finder else self._counted(item, item.arrived_s)
            )
        if isinstance(item, Opened):
            return self._open(item)
        if isinstance(item, Outage):
            return self._fail(item.cause)
        if isinstance(item, Loss):
            if self._finder:
                return self._timed(self._finder.lose(item))
            gap = Gap(item.samples, item.cause, (item.samples or 0) / self._sample_rate)
            return self._counted(gap, self._system.now_s())
        return []

    def overdue(self) -> list[Step]:
        """The next part of a long outage. Call it about once a second."""
        before_s = self._system.now_s() - _BACKLOG_S
        part_end_s = self._outage_since_s + OUTAGE_PART_S
        if self._outage and part_end_s <= before_s:
            cause, steps = self._outage, self._end_outage(part_end_s)
            self._outage, self._outage_since_s = cause, part_end_s
            return steps
        return self._timed(self._finder.split_outage(before_s, OUTAGE_PART_S)) if self._finder else []

    def finish(self) -> list[Step]:
        """What is still held back, and the gap of an outage that has not ended."""
        return self._finish_finder() + self._end_outage(self._system.now_s())

    def _finish_finder(self) -> list[Step]:
        return self._timed(self._finder.finish(self._system.now_s())) if self._finder else []

    def _open(self, opened: Opened) -> list[Step]:
        self._sample_rate, self._start_time = opened.stream.sample_rate, opened.stream.start_time
        if self._finder and self._anchored and opened.live:
            self._finder.restart(self._sample_rate)
            return []
        steps = self._finish_finder()
        self._slack_s = opened.slack_s
        leeway_s = opened.slack_s + opened.delay_s
        self._finder = LossFinder(self._sample_rate, self._clocked, leeway_s) if opened.live else None
        self.sample_clock, self._anchored = None, False
        return steps

    def _fail(self, cause: str) -> list[Step]:
        steps = self._timed(self._finder.lose(Loss(None, cause))) if self._finder else []
        if self._outage or (self._finder and self._anchored):
            return steps
        self._outage = cause
        if not self.started:
            return []
        self._outage_since_s = self._system.now_s()
        return [Pause()]

    def _end_outage(self, until_s: float) -> list[Step]:
        cause, self._outage = self._outage, None
        duration_s = max(until_s - self._outage_since_s, 0.0)
        if cause is None:
            return []
        return [
            Gap(None, cause, duration_s) if self.started else Absence(cause, self._outage_since_s, duration_s)
        ]

    def _anchor(self, fix: ClockFix, first_sample_s: float) -> list[Step]:
        steps = [*self._end_outage(first_sample_s), replace(fix, stepped=self.started)]
        self.started = self._anchored = True
        return steps

    def _counted(self, step: Delivery | Gap, arrived_s: float) -> list[Step]:
        if self._anchored:
            return [step]
        now = arrived_s + self._system.unix_offset_s()
        fix = ClockFix(now if self._start_time is None else self._start_time, self._sample_rate, synced=True)
        return [*self._anchor(fix, arrived_s), step]

    def _timed(self, found: Found) -> list[Step]:
        steps: list[Step] = []
        if not found:
            return steps
        assert self._finder and self._finder.first_sample_s is not None
        if self.sample_clock is None:
            first_sample_s = self._finder.first_sample_s
            self.sample_clock = SampleClock(self._system, self._sample_rate, first_sample_s, self._slack_s)
        for step in found:
            if isinstance(step, Gap):
                self.sample_clock.skip(step.duration_s, self._sample_rate)
            elif isinstance(step, Delivery) and (
                fix := self.sample_clock.advance(len(step.samples), step.arrived_s)
            ):
                steps += [fix] if self._anchored else self._anchor(fix, self._finder.first_sample_s)
            steps.append(step)
        return steps
