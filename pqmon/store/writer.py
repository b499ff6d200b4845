"""The thread that moves records from the backlog to the disk, and copes with the disk."""

import math
import os
import sqlite3
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

from structlog.typing import FilteringBoundLogger

from pqmon.config.outputs import StoreSettings
from pqmon.errors import PqmonError
from pqmon.records import Record
from pqmon.records.events import EventProgress
from pqmon.records.status import StoreStatus
from pqmon.records.topics import kept_as
from pqmon.store import files
from pqmon.store.backlog import Backlog, Entry
from pqmon.store.capture_folder import CaptureFolder
from pqmon.store.database import LOG_BYTES, Database, salvage_state, set_aside
from pqmon.store.format import DATABASE_NAME, NewerStoreError, is_damage
from pqmon.store.ledger import Ledger, Totals, make_state, new_state, records_after_crash
from pqmon.store.retention import DAY_S

BATCH_S = 55.0
RETRY_S = 5.0
SLOW_S = 2.0
_BATCH_BYTES = 1_000_000
_OPEN_EVENT_BATCH_S = 1.0  # in an event's first minute, so that a power cut leaves its duration nearly right
_NEW_EVENT_S = 0.15  # by then its depth and phases show, and the box's own supply may be failing
_STORM_SYNCS = 30  # this many syncs in a row may follow each other at once, and later ones are spaced
_STORM_SYNC_S = 0.5
_ENERGY_LAG = 1.25
_EXPIRE_EVERY_S = 3600.0


class Writer:
    """All methods are thread-safe, and only `close` and those named so wait for the disk.

    Opening refuses a store that is in use or of a newer format. Any other fault is reported and retried.
    """

    def __init__(
        self, settings: StoreSettings, captures: CaptureFolder, log: FilteringBoundLogger, *, live: bool
    ) -> None:
        self._settings, self._captures, self._log, self._live = settings, captures, log, live
        self._directory = captures.path.parent
        self._changed = threading.Condition()  # guards the next block
        self._backlog = Backlog()
        self._ledger = Ledger()
        self._last_state = new_state()  # as the run before left it, until that run is closed
        self._restart: tuple[float, bool] | None = None  # the first record's system time, and if unsynced
        self._wanted_syncs = self._done_syncs = 0
        self._closing = False
        self._reported_damage: tuple[Exception, int] | None = None
        self.replacements = 0
        self.error: str | None = None

        self._lock: int | None = None
        self._database: Database | None = None
        self._before: Totals | None = None  # the counters of earlier runs, once they have been read
        self._synced: Totals | None = None  # only these are published, so that no crash can set them back
        self._salvaged = Totals()
        self._set_aside: str | None = None
        self._size_bytes = 0
        self._busy_since: float | None = None
        self._tried_at = time.monotonic()
        self._storm_until = -math.inf
        self._expired_at_s = -math.inf
        shortest_s = min(days for _, days in settings.keep_days) * DAY_S
        self._expire_every_s = min(_EXPIRE_EVERY_S, shortest_s / 10)
        self._untidy = True
        try:
            self._open()
        except (files.StoreInUseError, NewerStoreError):
            self._release()
            raise
        except (OSError, sqlite3.Error, PqmonError) as error:
            self._fail(error)
        self._thread = threading.Thread(target=self._work, name="store", daemon=True)
        self._thread.start()

    @property
    def cursor(self) -> int:
        with self._changed:
            return self._backlog.cursor

    @property
    def owns_directory(self) -> bool:
        return self._lock is not None

    def add(self, record: Record) -> Record:
        kind = kept_as(record["topic"])
        with self._changed:
            if self._restart is None:
                self._restart = time.time(), "unsynced" in record["flags"]
                self._close_last_run()
            self._ledger.note(record)
            if kind:
                record = self._backlog.append(record, kind, self._ledger.totals.measured_s)
                self._changed.notify_all()
        return record

    def note_progress(self, open_events: Mapping[str, EventProgress]) -> None:
        with self._changed:
            self._ledger.note_progress(open_events)

    def unstored(self) -> list[Entry]:
        with self._changed:
            return list(self._backlog.entries)

    def wait_for_room(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.error or self._backlog.size_bytes < 2 * _BATCH_BYTES)

    def wait_until_stored(self) -> None:
        """Returns once all that was added is on the disk, or an attempt has set `error`."""
        with self._changed:
            self._wanted_syncs = wanted = self._wanted_syncs + 1
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._done_syncs >= wanted)

    def report_damage(self, error: Exception, replacements: int) -> None:
        """`replacements` is that count from before the failed read, whose file may be gone by now."""
        with self._changed:
            self._reported_damage = error, replacements
            self._changed.notify_all()

    def status(self, captures: dict[str, int]) -> StoreStatus:
        with self._changed:
            state, error, busy_since = "ok", None, self._busy_since
            if self.error:
                state, error = "failing", self.error
            elif busy_since is not None and (busy_s := time.monotonic() - busy_since) > SLOW_S:
                state, error = "slow", f"a write to {self._directory} has taken {busy_s:.0f} s so far"
            elif self._set_aside:
                state, error = "replaced", self._set_aside
            return {
                "state": state,
                "error": error,
                "cursor": self._backlog.cursor,
                "pending": len(self._backlog.entries),
                "dropped": self._backlog.dropped,
                "size_mb": round((self._size_bytes + self._captures.size_bytes) / 1e6, 1),
                "energy": self._synced.energy if self._synced else None,
                "captures": captures,
            }

    def close(self, timeout_s: float | None) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(timeout_s)
        if unstored := len(self.unstored()):
            self._log.error("stopped with records that could not be stored", records=unstored)

    def _work(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                while (wait_s := self._wait_s()) > 0 and not (self._untidy and self._database):
                    self._changed.wait(wait_s)
                closing, wanted = self._closing, self._wanted_syncs
                self._busy_since = time.monotonic()
            try:
                self._attempt(commit=wait_s <= 0, closing=closing)
            except Exception as error:  # whatever it is, measuring goes on and the heartbeat tells
                self._fail(error)
            with self._changed:
                self._busy_since, self._done_syncs = None, wanted
                self._changed.notify_all()
        self._release()

    def _wait_s(self) -> float:
        """How long until the next commit is due."""
        if self._closing or self._reported_damage or self._wanted_syncs > self._done_syncs:
            return 0.0
        soonest = self._storm_until - _STORM_SYNCS * _STORM_SYNC_S
        if self.error:
            due = self._tried_at + RETRY_S
        elif self._backlog.size_bytes >= _BATCH_BYTES:
            return 0.0
        elif self._backlog.urgent:
            due = soonest
        elif self._ledger.has_event_younger_than(_NEW_EVENT_S):
            due = max(self._tried_at + _NEW_EVENT_S / 2, soonest)
        elif self._ledger.has_event_younger_than(60) or self._energy_lags():
            due = self._tried_at + _OPEN_EVENT_BATCH_S
        else:
            due = self._tried_at + BATCH_S
        return due - time.monotonic()

    def _energy_lags(self) -> bool:
        """Early in a run, a batch would hold back much of the energy that it has counted."""
        if not (self._live and self._before and self._synced):
            return False
        return self._ledger.totals.moved_wh > _ENERGY_LAG * (self._synced.moved_wh - self._before.moved_wh)

    def _attempt(self, *, commit: bool, closing: bool) -> None:
        try:
            self._raise_reported_damage()
            database = self._database or self._open()
            if commit:
                self._commit(database, closing=closing)
            if closing and not self._live:
                self._expired_at_s = -math.inf  # a recording's last batch can hold rows that are old already
            self._tidy(database)
            while closing and self._untidy and not self._live:
                self._tidy(database)
        except (sqlite3.Error, PqmonError) as error:
            if not is_damage(error):
                raise
            self._replace_damaged(error)
            self._commit(self._open(), closing=closing)

    def _raise_reported_damage(self) -> None:
        with self._changed:
            damage, self._reported_damage = self._reported_damage, None
        if damage and damage[1] == self.replacements and self.owns_directory:
            raise damage[0]

    def _open(self) -> Database:
        self._lock_directory()
        try:
            return self._open_database()
        except (sqlite3.Error, PqmonError) as error:
            if not is_damage(error):
                raise
            self._replace_damaged(error)
            return self._open_database()

    def _lock_directory(self) -> None:
        if self._lock is not None and not os.fstat(self._lock).st_nlink:  # someone has deleted it
            self._release()
        if self._lock is None:
            self._lock = files.lock_directory(self._directory)
            used = files.read_first_cursor(self._directory)
            with self._changed:
                self._backlog.start_after(used)

    def _open_database(self) -> Database:
        self._database = database = Database(self._directory / DATABASE_NAME)
        if self._before is None:
            state, used = database.state(), database.newest_cursor()
            for event in state["run"]["open_events"] if state["run"] else ():
                if event["capture"] and not self._captures.files(event["capture"]):
                    event["capture"] = None
            with self._changed:
                self._backlog.start_after(used)
                self._before, self._last_state = Totals.from_state(state) + self._salvaged, state
                self._synced = self._before
                self._close_last_run()
            if state["crashed"]:
                self._log.warning("the last run did not stop cleanly; its downtime is stored as a gap")
        files.write_first_cursor(self._directory, self._backlog.first_cursor)
        return database

    def _close_last_run(self) -> None:
        """Acts once the store is open and this run has begun, whichever comes last. Hold the lock."""
        if self._restart:
            state, self._last_state = self._last_state, new_state()
            for record in records_after_crash(state, self._restart[0], unsynced=self._restart[1]):
                self._backlog.append(record, "event", self._ledger.totals.measured_s)
            self._changed.notify_all()

    def _commit(self, database: Database, *, closing: bool) -> None:
        before = self._before or Totals()
        with self._changed:
            entries = list(self._backlog.entries)
            totals, run = before + self._ledger.totals, self._ledger.run_so_far()
        self._tried_at = time.monotonic()
        self._storm_until = min(
            max(self._storm_until, self._tried_at) + _STORM_SYNC_S,
            self._tried_at + (_STORM_SYNCS + 1) * _STORM_SYNC_S,
        )
        if run:  # a start that never came to measure leaves the last run for the next to close
            state = make_state(totals, run, crashed_if_last=self._live and not closing)
            database.commit(entries, before.measured_s, state)
            self._synced = totals
        if self.error:
            self._log.info("the store works again")
        with self._changed:
            self._backlog.remove(len(entries))
            self.error = None

    def _tidy(self, database: Database) -> None:
        """One short step of retention."""
        with self._changed:
            measured_s = ((self._before or Totals()) + self._ledger.totals).measured_s
        keep_days, expiring = self._settings.keep_days, False
        if measured_s - self._expired_at_s >= self._expire_every_s:
            capture_days = min(keep_days.capture, keep_days.event)
            self._captures.drop_through(database.last_event_before(measured_s - capture_days * DAY_S))
            expiring = database.drop_expired(keep_days, measured_s)
            if not expiring:
                self._expired_at_s = measured_s
        room_bytes = self._settings.max_size_mb * 1e6 - self._captures.size_bytes - LOG_BYTES
        self._untidy = expiring or database.shrink_to(room_bytes, measured_s)
        self._size_bytes = database.size_bytes()

    def _replace_damaged(self, error: Exception) -> None:
        self._close_database()
        kept = set_aside(self._directory / DATABASE_NAME)
        self._salvaged = Totals.from_state(salvage_state(kept))
        self.replacements += 1
        self._set_aside = f"the database was damaged, so it was set aside as {kept.name} and a new one begun"
        self._log.error(self._set_aside, cause=str(error))

    def _fail(self, error: Exception) -> None:
        self._close_database()
        if isinstance(error, NewerStoreError):  # on a disk that came late; it must get no captures either
            self._release()
        self._tried_at = time.monotonic()
        reason = error.strerror if isinstance(error, OSError) and error.strerror else error
        message = f"cannot write to the store in {self._directory}: {reason}"
        if self._live and message != self.error:
            self._log.error(message, remedy="check the disk's free space and the directory's permissions")
        with self._changed:
            self.error = message

    def _close_database(self) -> None:
        database, self._database = self._database, None
        if database:
            with suppress(sqlite3.Error):
                database.close()

    def _release(self) -> None:
        self._close_database()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
