"""Where the daemon's records go: the store, the PUB socket, the terminal and the log."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack

import structlog

from pqmon.acquisition.items import ClockFix, Delivery, Gap, Step
from pqmon.analysis import Analyzer
from pqmon.bus import CatchUpServer, Publisher
from pqmon.config import Config
from pqmon.records import Record
from pqmon.records.status import StoreStatus
from pqmon.service.health import WiringHealth
from pqmon.sources import traits_of
from pqmon.store import Recorder
from pqmon.store.rolling import RollingWriter
from pqmon.stream import StreamInfo

Show = Callable[[Record, bool], None]
"""Prints a record; the flag says whether it may wait for room rather than drop it."""
_STOP_S = 1.5  # a hung disk must not hold up the stop

log = structlog.get_logger()


class Outputs:
    def __init__(self, config: Config, show: Show) -> None:
        self._paced = traits_of(config.source.type).replayed and config.source.model_dump()["speed"] > 0
        self._unpaced = False
        self._show = show
        self._wiring = WiringHealth()
        self._recorder: Recorder | None = None
        self._rolling: RollingWriter | None = None
        self._rolling_error: str | None = None
        with ExitStack() as opened:
            self._publisher = opened.enter_context(Publisher(config.publish))
            if config.store.directory:
                self._recorder = recorder = Recorder(config)
                if config.store.waveform_mb:
                    self._rolling = rolling = RollingWriter(
                        config, lambda: recorder.status()["state"] == "slow"
                    )
                    opened.callback(lambda: rolling.close(None if self._unpaced else _STOP_S))
                opened.callback(recorder.close)
                opened.callback(CatchUpServer(self._publisher, recorder).close)
            self._opened = opened.pop_all()

    @property
    def endpoint(self) -> str:
        return self._publisher.endpoint

    def expect(self, live: bool) -> None:
        """A source with no pace of its own can go at that of the display, which then drops nothing."""
        self._unpaced = not live and not self._paced

    def send(self, records: Iterable[Record]) -> None:
        for record in records:
            if self._recorder:
                record = self._recorder.add(record)
            self._publisher.send(record)
            self._show(record, self._unpaced)
            if record["topic"] == "measurement.window":
                self._wiring.note(record)

    def capture(self, analyzer: Analyzer) -> None:
        if self._recorder:
            self._recorder.capture(analyzer)

    def keep(self, step: Step, stream: StreamInfo) -> None:
        """Give the rolling record what the analyzer has been given."""
        if not self._rolling:
            return
        if isinstance(step, Delivery):
            self._rolling.add(step.samples, stream, wait=self._unpaced)
        elif isinstance(step, ClockFix):
            self._rolling.set_clock(step.time, step.sample_rate, step.synced)
        elif isinstance(step, Gap):
            self._rolling.skip(step.samples, step.duration_s)

    def store_status(self) -> StoreStatus | None:
        status = self._recorder.status() if self._recorder else None
        if status and self._rolling:
            status["waveform"] = rolling = self._rolling.status()
            if rolling["error"] and not status["error"]:
                status["state"], status["error"] = "failing", rolling["error"]
            if rolling["error"] not in (None, self._rolling_error):
                log.error(rolling["error"])
            self._rolling_error = rolling["error"]
        return status

    def close(self) -> None:
        self._opened.close()
