"""The daemon's loop: takes what acquisition brings, feeds the analyzer and sends out the records."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import structlog
from numpy.typing import NDArray

from pqmon.acquisition import Acquisition, Sequencer, SystemClock
from pqmon.acquisition.items import Absence, ClockFix, Delivery, Ended, Gap, Item, Opened, Pause, Step
from pqmon.analysis import Analyzer
from pqmon.config import Config
from pqmon.config.channel_map import map_channels
from pqmon.config.grid import ROLES, derived_voltage, unit_of, wiring_of
from pqmon.config.model import public_settings
from pqmon.errors import PqmonError
from pqmon.records import Flag, Record, Stamper
from pqmon.records.status import ChannelInfo, GapBody, HeartbeatBody, RunBody, SetupBody
from pqmon.records.topics import Body
from pqmon.service.health import ClockHealth, LoadMeter, SourceHealth
from pqmon.service.notify import Notifier
from pqmon.service.outputs import Outputs
from pqmon.sources import build_source, traits_of
from pqmon.sources.base import Loss, Source
from pqmon.stream import StreamInfo
from pqmon.version import __version__

HEARTBEAT_S = 1.0
DRAIN_S = 2.0
"""How long a stop spends on samples that were taken before it. The rest become a gap."""
RELOADABLE = ("events", "log")

log = structlog.get_logger()


class Daemon:
    """One run. The caller starts `acquisition`, calls `step` until `done`, and then calls `finish`."""

    def __init__(
        self,
        config: Config,
        outputs: Outputs,
        notifier: Notifier,
        duration_s: float | None = None,
        clock: SystemClock | None = None,
        make_source: Callable[[Config], Source] = build_source,
    ) -> None:
        self.config = config
        self.done = False
        self._outputs = outputs
        self._notifier = notifier
        self._clock = clock or SystemClock()
        self.acquisition = Acquisition(config, make_source, self._clock)
        self._sequencer = Sequencer(self._clock, clocked=traits_of(config.source.type).clocked)
        self._stamper = Stamper(config.site)
        self._source = SourceHealth(config.source.type)
        self._clock_health = ClockHealth()
        self._load = LoadMeter()
        self._analyzer: Analyzer | None = None
        self._new_stream: StreamInfo | None = None  # of a reopened source, until its gap is known
        self._stream: StreamInfo | None = None
        self._announced = False
        self._stuck = False
        self._status = ""
        self._error: PqmonError | None = None
        self._reload_error: str | None = None
        self._duration_s = duration_s or math.inf
        self._frames_left = math.inf
        self._began_s = self._last_block_s = self._clock.now_s()
        self._heartbeat_due_s = self._began_s + HEARTBEAT_S

    def step(self, timeout_s: float) -> bool:
        """Deal with the next item, waiting for it up to `timeout_s`. Returns whether there was one."""
        item = self.acquisition.ring.take(timeout_s)
        if item is not None:
            self._handle(item)
        now_s = self._clock.now_s()
        if isinstance(item, Delivery):
            self._last_block_s = now_s
        if now_s >= self._heartbeat_due_s and not self.done:
            self._heartbeat_due_s = max(self._heartbeat_due_s + HEARTBEAT_S, now_s + HEARTBEAT_S / 2)
            self._beat()
            self._apply(self._sequencer.overdue())
        if not self._stuck:
            self._notifier.feed_watchdog(now_s)
        if now_s - self._began_s >= self._duration_s:
            stalled = now_s - self._last_block_s > self.config.acquisition.timeout_s
            self.done |= self._live or stalled
        return item is not None

    def reload(self, load: Callable[[], Config]) -> None:
        """Take over the settings that can change without a gap. A faulty config changes nothing."""
        try:
            new = load()
        except PqmonError as error:
            self._reload_error = str(error)
            log.error("reload refused; the running config stays", error=self._reload_error)
            return
        self._reload_error = None
        changed = new.events != self.config.events
        self.config = self.config.model_copy(update={name: getattr(new, name) for name in RELOADABLE})
        if changed and self._announced:
            self._outputs.send([self._stamp("status.reload", self._setup(), self._clock.now_s())])
        if self._analyzer:
            self._analyzer.set_thresholds(new.events)
        log.info("config reloaded")
        if others := [name for name, value in new if value != getattr(self.config, name)]:
            log.warning("some changes need a restart", sections=others)

    def finish(self) -> None:
        """End the run in good order. Raises the source's error, if that is what ended it."""
        self.acquisition.stop()
        deadline_s = self._clock.now_s() + DRAIN_S
        while self._live and (item := self.acquisition.ring.take(0)):
            if isinstance(item, Delivery) and self._clock.now_s() >= deadline_s:
                unmeasured = Loss(len(item.samples), "the analysis was behind when the daemon stopped")
                self._apply(self._sequencer.add(unmeasured))
            else:
                self._handle(item)
        if self._announced or not self._error:
            self._announce()
            self._apply(self._sequencer.finish())
            if self._analyzer:
                self._outputs.send(self._analyzer.finish())
                self._outputs.capture(self._analyzer)
            self._beat()
            self._send_run("stop")
        if self._error:
            raise self._error

    @property
    def _live(self) -> bool:
        return self.acquisition.reader.source.live

    def _handle(self, item: Item) -> None:
        self._source.note(item)
        if isinstance(item, Opened):
            self._open(item)
        elif isinstance(item, Ended):
            self.done, self._error = True, item.error
            return
        elif not self._announced:
            self._beat()  # the first word of the run tells how its source is doing
        self._apply(self._sequencer.add(item))

    def _open(self, opened: Opened) -> None:
        stream = opened.stream
        self._outputs.expect(opened.live)
        if not self._sequencer.started:
            self._stream = stream
            self._frames_left = math.inf if opened.live else self._duration_s * stream.sample_rate
        else:
            self._new_stream = stream if stream != self._stream else None

    def _apply(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if isinstance(step, Absence):
                self._send_absence(step)
                continue
            analyzer = self._analyzer or self._begin(step)
            if isinstance(step, Delivery):
                step = step._replace(samples=self._within_duration(step.samples))
                self._outputs.send(analyzer.iter_process(step.samples))
            elif isinstance(step, ClockFix):
                self._clock_health.note(step)
                analyzer.set_clock(
                    analyzer.index, step.time, step.sample_rate, synced=step.synced, stepped=step.stepped
                )
            elif isinstance(step, Pause):
                self._outputs.send(analyzer.interrupt())
            else:
                self._skip(analyzer, step)
            self._outputs.capture(analyzer)
            assert self._stream
            self._outputs.keep(step, self._stream)

    def _begin(self, first: Step) -> Analyzer:
        """The analyzer is made once the time of the first sample is known."""
        assert self._stream and isinstance(first, ClockFix)
        stream = replace(self._stream, start_time=first.time)
        self._analyzer = Analyzer(self.config, stream, stamper=self._stamper)
        return self._analyzer

    def _skip(self, analyzer: Analyzer, gap: Gap) -> None:
        self._source.count(gap)
        self._outputs.send(analyzer.interrupt())
        self._outputs.capture(analyzer)  # the gap discards the waveform before it
        duration_s = gap.duration_s if gap.samples is None else None
        self._outputs.send(
            analyzer.gap(gap.samples, gap.cause, duration_s=duration_s, stream=self._new_stream)
        )
        self._stream, self._new_stream = self._new_stream or self._stream, None

    def _within_duration(self, samples: NDArray[Any]) -> NDArray[Any]:
        if len(samples) >= self._frames_left:
            samples, self.done = samples[: round(self._frames_left)], True
        self._frames_left -= len(samples)
        return samples

    def _beat(self) -> None:
        self.acquisition.check()
        self._announce()
        config, channels = self.config, self._channels()
        system_synced = not self._live or self._clock.synced()
        source, losses = self._source.report()
        events = config.events
        body: HeartbeatBody = {
            "version": __version__,
            "source": source,
            "losses": losses,
            "channels": channels,
            "grid": {
                "nominal_voltage": config.grid.nominal_voltage,
                "nominal_frequency": config.grid.nominal_frequency,
                "wiring": wiring_of(config.grid, channels),
            },
            "limits": {
                "sag_pct": events.sag_pct,
                "swell_pct": events.swell_pct,
                "thd_pct": events.thd_pct,
                "tihd_pct": events.tihd_pct,
            },
            "uptime_s": self._clock.now_s() - self._began_s,
            "load_pct": self._load.read_pct(),
            "ring_fill_pct": round(self.acquisition.ring.take_peak_fill_pct(), 1),
            "clock": self._clock_health.report(system_synced, self._sequencer.sample_clock),
            "store": self._outputs.store_status(),
            "reload_error": self._reload_error,
        }
        self._outputs.send([self._stamp("status.heartbeat", body, self._clock.now_s())])
        # A thread that hangs in the driver may be what keeps the device busy, and only a restart frees it.
        self._stuck = self.acquisition.has_hung_thread and self._source.state != "running"
        status = ": ".join(filter(None, [f"source {self._source.state}", self._source.error]))
        if self._reload_error:
            status = f"reload refused: {self._reload_error} ({status})"
        if status != self._status:
            self._status = status
            self._notifier.status(status)

    def _announce(self) -> None:
        if not self._announced:
            self._announced = True
            self._send_run("start")

    def _setup(self) -> SetupBody:
        return {
            "version": __version__,
            "settings": public_settings(self.config),
            "channels": self._channels(),
        }

    def _send_run(self, state: Literal["start", "stop"]) -> None:
        body: RunBody = {"state": state, **self._setup()}  # type: ignore[typeddict-item]  # it needs no caveats
        at_s = self._began_s if state == "start" else self._clock.now_s()
        self._outputs.send([self._stamp("status.run", body, at_s)])

    def _send_absence(self, absence: Absence) -> None:
        self._source.count(Gap(None, absence.cause, absence.duration_s))
        body = GapBody(samples=None, cause=absence.cause)
        record = self._stamp("status.gap", body, absence.since_s, ["gap"])
        record["elapsed_s"], record["duration_s"] = -absence.duration_s, absence.duration_s
        self._outputs.send([record])

    def _channels(self) -> dict[str, ChannelInfo]:
        names = map_channels(self.config, self._stream) if self._stream else self.config.channels
        derived = derived_voltage(self.config.grid, names)
        return {name: {"unit": unit_of(name)} for name in ROLES if name in names or name == derived}

    def _stamp(self, topic: str, body: Body, at_s: float, flags: Iterable[Flag] = ()) -> Record:
        return self._stamper.stamp(
            topic,
            body,
            time=at_s + self._clock.unix_offset_s(),
            elapsed_s=self._analyzer.elapsed_s if self._analyzer else 0.0,
            duration_s=0.0,
            flags=[*flags, "unsynced"] if self._live and not self._clock.synced() else flags,
        )
