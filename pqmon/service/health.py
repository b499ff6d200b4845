"""How the source, the wiring, the clock and the loop are doing, for the heartbeat and the log."""

import math
import time

import structlog

from pqmon.acquisition.items import ClockFix, Delivery, Ended, Gap, Item, Opened, Outage
from pqmon.acquisition.sample_clock import MAX_CORRECTION_PPM, SampleClock
from pqmon.records import WindowRecord
from pqmon.records.status import ClockStatus, Losses, SourceState, SourceStatus
from pqmon.sources import traits_of
from pqmon.sources.base import Loss

REPEAT_WARNING_S = 3600.0

log = structlog.get_logger()


class SourceHealth:
    def __init__(self, source_type: str) -> None:
        self.state: SourceState = "opening"
        self.error: str | None = None
        self._type = source_type
        self._sample_rate: float | None = None
        self._had_samples = False
        self._loss: Loss | None = None
        self._gaps = self._lost_samples = self._logged_gaps = 0
        self._last_gap_cause = ""

    def note(self, item: Item) -> None:
        if isinstance(item, Delivery):
            self._had_samples, self._loss = True, None
            if self.state != "running":
                self._change("running")
        elif isinstance(item, Loss):
            self._loss = item
        elif isinstance(item, Opened):
            self._sample_rate = item.stream.sample_rate
            log.debug("source opened", sample_rate=self._sample_rate, inputs=len(item.stream.inputs))
        elif isinstance(item, Outage):
            self._loss = None
            self._change("lost", item.cause)
        elif isinstance(item, Ended):
            self._change("ended", str(item.error) if item.error else None)

    def count(self, gap: Gap) -> None:
        self._gaps += 1
        self._lost_samples += gap.samples or round(gap.duration_s * (self._sample_rate or 0))
        self._last_gap_cause = gap.cause

    def report(self) -> tuple[SourceStatus, Losses]:
        """The heartbeat's `source` and `losses`. Gaps are logged here, so that a storm is a line a second."""
        if self._loss and not self._had_samples:
            self._change("lost", self._loss.cause)
        self._had_samples = False
        if self._gaps > self._logged_gaps:
            log.warning("samples lost", gaps=self._gaps - self._logged_gaps, cause=self._last_gap_cause)
            self._logged_gaps = self._gaps
        source = SourceStatus(
            type=self._type,
            state=self.state,
            error=self.error,
            sample_rate=self._sample_rate,
            simulated=traits_of(self._type).simulated,
        )
        return source, Losses(gaps=self._gaps, samples=self._lost_samples)

    def _change(self, state: SourceState, error: str | None = None) -> None:
        if (state, error) == (self.state, self.error):
            return
        self.state, self.error = state, error
        if state == "lost":
            log.warning("source lost; trying again", type=self._type, error=error)
        else:
            log.info(f"source {state}", type=self._type, sample_rate=self._sample_rate)


class WiringHealth:
    """Warns of what `pqmon check --probe` would have found, had it been so at the time."""

    def __init__(self) -> None:
        self._rotation: str | None = None
        self._warned_s: dict[str, float] = {}

    def note(self, window: WindowRecord) -> None:
        if "clipped" in window["flags"]:
            self._warn(window, "an input clips; lower its gain and calibrate again")
        if window["rotation"] and "event" not in window["flags"]:
            before, self._rotation = self._rotation, window["rotation"]
            if before not in (None, self._rotation):
                self._warn(window, "the phase rotation changed", before=before, now=self._rotation)

    def _warn(self, window: WindowRecord, message: str, **details: object) -> None:
        if window["elapsed_s"] >= self._warned_s.get(message, -math.inf) + REPEAT_WARNING_S:
            self._warned_s[message] = window["elapsed_s"]
            log.warning(message, **details)


class ClockHealth:
    def __init__(self) -> None:
        self._steps = 0
        self._warning: str | None = None

    def note(self, fix: ClockFix) -> None:
        if fix.stepped:
            self._steps += 1
            log.warning("clock stepped; open intervals are closed as partial")

    def report(self, system_synced: bool, sample_clock: SampleClock | None) -> ClockStatus:
        """The heartbeat's `clock`."""
        ppm = sample_clock.ppm if sample_clock else None
        in_step = sample_clock is None or sample_clock.in_step
        warning = None
        if ppm is not None and abs(ppm) > MAX_CORRECTION_PPM:
            warning = "the sample rate is too far off to correct; check source.sample_rate"
        elif not in_step:
            warning = "the samples do not keep pace with the clock; records are flagged unsynced"
        elif not system_synced:
            warning = "the system clock is not synchronised; records are flagged unsynced"
        if warning and warning != self._warning:
            log.warning(warning, **({} if ppm is None else {"ppm": round(ppm)}))
        self._warning = warning
        return {"synced": system_synced and in_step, "ppm": ppm, "steps": self._steps}


class LoadMeter:
    """The share of one core that the calling thread has used since the last reading."""

    def __init__(self) -> None:
        self._cpu_s, self._wall_s = time.thread_time(), time.perf_counter()

    def read_pct(self) -> float:
        cpu_s, wall_s = time.thread_time(), time.perf_counter()
        load_pct = 100 * (cpu_s - self._cpu_s) / (wall_s - self._wall_s)
        self._cpu_s, self._wall_s = cpu_s, wall_s
        return round(min(load_pct, 100.0), 1)
