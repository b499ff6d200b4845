"""Where the daemon's records go: the store, the PUB socket, the terminal and the log."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack

from pqmon.analysis import Analyzer
from pqmon.bus import CatchUpServer, Publisher
from pqmon.config import Config
from pqmon.records import Record
from pqmon.records.status import StoreStatus
from pqmon.service.health import WiringHealth
from pqmon.sources import traits_of
from pqmon.store import Recorder

Show = Callable[[Record, bool], None]
"""Prints a record; the flag says whether it may wait for room rather than drop it."""


class Outputs:
    def __init__(self, config: Config, show: Show) -> None:
        self._paced = traits_of(config.source.type).replayed and config.source.model_dump()["speed"] > 0
        self._unpaced = False
        self._show = show
        self._wiring = WiringHealth()
        self._recorder: Recorder | None = None
        with ExitStack() as opened:
            self._publisher = opened.enter_context(Publisher(config.publish))
            if config.store.directory:
                self._recorder = Recorder(config)
                opened.callback(self._recorder.close)
                opened.callback(CatchUpServer(self._publisher, self._recorder).close)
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

    def store_status(self) -> StoreStatus | None:
        return self._recorder.status() if self._recorder else None

    def close(self) -> None:
        self._opened.close()
