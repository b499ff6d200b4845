"""Turns what came through the ring into what the analyzer is told: blocks, gaps and the time."""

from dataclasses import replace

from pqmon.acquisition.items import Absence, Block, ClockFix, Gap, Item, Opened, Outage, Pause, Step
from pqmon.acquisition.losses import Found, LossFinder
from pqmon.acquisition.sample_clock import SampleClock
from pqmon.acquisition.system_clock import SystemClock
from pqmon.sources.base import Loss


class Timeline:
    """A live stream is timed by its arrivals, across any number of reopenings; any other by its count.

    A FIFO can carry the one kind after the other. Time is then anchored anew, as a step.
    """

    def __init__(self, system: SystemClock, clocked: bool) -> None:
        self.started = False
        """Whether the run's first sample has been given out."""
        self.sample_clock: SampleClock | None = None
        self._system = system
        self._clocked = clocked
        self._sample_rate = 0.0
        self._start_time: float | None = None
        self._finder: LossFinder | None = None
        self._anchored = False
        self._outage: str | None = None  # the cause of one that no finder is timing
        self._outage_since_s = system.now_s()

    def add(self, item: Item) -> list[Step]:
        if isinstance(item, Block):
            return self._timed(self._finder.add(item)) if self._finder else self._counted(item)
        if isinstance(item, Opened):
            return self._open(item)
        if isinstance(item, Outage):
            return self._fail(item.cause)
        if isinstance(item, Loss):
            if self._finder:
                return self._timed(self._finder.lose(item))
            return [Gap(item.samples, item.cause, (item.samples or 0) / self._sample_rate)]
        return []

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
        self._finder = LossFinder(self._sample_rate, self._clocked) if opened.live else None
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
        return [Gap(None, cause, duration_s) if self.started else Absence(cause, duration_s)]

    def _anchor(self, fix: ClockFix, first_sample_s: float) -> list[Step]:
        steps = [*self._end_outage(first_sample_s), replace(fix, stepped=self.started)]
        self.started = self._anchored = True
        return steps

    def _counted(self, block: Block) -> list[Step]:
        if self._anchored:
            return [block]
        now = block.arrived_s + self._system.unix_offset_s()
        fix = ClockFix(now if self._start_time is None else self._start_time, self._sample_rate, synced=True)
        return [*self._anchor(fix, block.arrived_s), block]

    def _timed(self, found: Found) -> list[Step]:
        steps: list[Step] = []
        if not found:
            return steps
        assert self._finder and self._finder.first_sample_s is not None
        if self.sample_clock is None:
            self.sample_clock = SampleClock(self._system, self._sample_rate, self._finder.first_sample_s)
        for step in found:
            if isinstance(step, Gap):
                self.sample_clock.skip(step.duration_s, self._sample_rate)
            elif isinstance(step, Block) and (
                fix := self.sample_clock.advance(len(step.samples), step.arrived_s)
            ):
                steps += [fix] if self._anchored else self._anchor(fix, self._finder.first_sample_s)
            steps.append(step)
        return steps
