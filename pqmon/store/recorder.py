"""The writing side of a store, as the daemon and `pqmon analyze` use it."""

import sys
import time
from collections.abc import Generator, Sequence
from itertools import filterfalse
from pathlib import Path
from typing import Self

import structlog

from pqmon.config import Config
from pqmon.errors import PqmonError
from pqmon.records import Record, is_event
from pqmon.records.status import StoreStatus
from pqmon.store.backlog import record_of
from pqmon.store.capture import WaveformSource
from pqmon.store.capture_folder import CaptureFolder
from pqmon.store.capturer import Capturer
from pqmon.store.format import DamagedStoreError
from pqmon.store.history import History
from pqmon.store.reader import directory_of
from pqmon.store.writer import Writer

_CAPTURE_SHARE = 0.25  # of store.max_size_mb
_STOP_S = 4.0  # enough for a slow card, but a hung disk must not hold up the daemon's stop


class Recorder:
    """Stores a run's records and captures in `config.store.directory`, from threads of its own.

        recorder = Recorder(config)
        server = CatchUpServer(publisher, recorder)
        for each block:
            for record in analyzer.process(block):   # and heartbeats, and status.run
                publisher.send(recorder.add(record))
            recorder.capture(analyzer)
        server.close(); recorder.close(); publisher.close()

    Call `add` and `capture` from one thread. Raises PqmonError if the store is in use or of a newer format.
    Trouble with the disk only shows in `status`, unless `lossless` is set: then the recorder waits for
    the disk, drops nothing, and raises PqmonError if it cannot write.
    """

    def __init__(self, config: Config, lossless: bool = False) -> None:
        directory = directory_of(config)
        # Until it is set up, structlog prints to standard output, where `pqmon analyze` has its results.
        log = structlog.wrap_logger(None if structlog.is_configured() else structlog.PrintLogger(sys.stderr))
        self._lossless = lossless
        self._closed = False
        self._reader = History(directory)
        self._folder = CaptureFolder(directory, config.store.max_size_mb * 1e6 * _CAPTURE_SHARE)
        self._writer = Writer(config.store, self._folder, log, live=not lossless)
        if self._writer.owns_directory:
            self._folder.discard_drafts()
        self._capturer = Capturer(config, self._folder, log)
        if lossless and self._writer.error:
            self.close()

    def add(self, record: Record) -> Record:
        """Take any record, and return the one to publish: with its `cursor`, and an event's `capture`."""
        if self._lossless:
            self._writer.wait_for_room()
            self._raise_error()
        if is_event(record):
            owned = self._writer.owns_directory
            name = self._capturer.name_for(record, self._writer.cursor + 1) if owned else None
            return self._writer.add({**record, "capture": name})
        if record["topic"] == "status.gap":
            self._capturer.end_parts()
        return self._writer.add(record)

    def capture(self, analyzer: WaveformSource) -> None:
        """Call after each block, and after `interrupt` and `finish`.

        Blocks must be at most 1 s long: the analyzer holds 5 s, and some events are announced 3.2 s late.
        """
        if open_events := analyzer.open_events():
            self._writer.note_progress(open_events)
        self._capturer.gather(analyzer)
        if self._lossless:
            self._capturer.wait_until_written()

    def flush(self) -> None:
        """Wait until a StoreReader sees all that was added. Raises PqmonError if it cannot be written."""
        self._capturer.wait_until_written()
        self._writer.wait_until_stored()
        self._raise_error()

    def status(self) -> StoreStatus:
        """The heartbeat's `store`, as in `docs/store.md`. Thread-safe, and never waits for the disk."""
        status = self._writer.status(self._capturer.status())
        if self._capturer.error and not self._writer.error:
            status |= {"state": "failing", "error": self._capturer.error}
        return status

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        deadline = time.monotonic() + _STOP_S
        self._capturer.end_parts()
        if self._lossless:
            self._capturer.close(None)
            self._writer.close(None)
            self._raise_error()
        else:
            self._capturer.close(_STOP_S / 2)
            self._writer.close(deadline - time.monotonic())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # The rest is what a CatchUpServer needs, from its own thread.

    @property
    def cursor(self) -> int:
        return self._writer.cursor

    def replay(
        self, after: int, through: int, topics: Sequence[str], since: float | None
    ) -> Generator[Record, None, None]:
        """As `StoreReader.replay`, followed by the records that are still waiting for their batch."""
        # The backlog first: an entry leaves it only once it is in the database.
        unstored, replacements = self._writer.unstored(), self._writer.replacements
        stored_through = min(through, unstored[0].cursor - 1) if unstored else through
        try:
            if self._reader.exists():
                stored = self._reader.replay(after, stored_through, topics, since)
                # A time asks what happened, and a cursor alone what was published.
                yield from (
                    stored if since is None else filterfalse(self._reader.coverage(since).overrules, stored)
                )
        except DamagedStoreError as error:
            self._writer.report_damage(error, replacements)
            raise
        for record in (record_of(entry) for entry in unstored if after < entry.cursor <= through):
            if record["topic"].startswith(tuple(topics) or "") and (since is None or record["time"] >= since):
                yield record

    def capture_files(self, name: str) -> list[Path]:
        return self._folder.files(name)

    def _raise_error(self) -> None:
        if error := self._writer.error or self._capturer.error:
            raise PqmonError(f"{error}; check the disk's free space and the directory's permissions")
