"""The writing connection to the database."""

import sqlite3
import time
import uuid
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import msgpack

from pqmon.config.outputs import KeepDays
from pqmon.store import codec
from pqmon.store.backlog import Entry, record_of
from pqmon.store.format import (
    STORED_KINDS,
    DamagedStoreError,
    connect_read_only,
    migrate,
    unpack_state,
    version_of,
)
from pqmon.store.ledger import State, new_state
from pqmon.store.retention import Pruner

LOG_BYTES = 2_000_000  # what the write-ahead log shrinks back to

# A commit rewrites about ten pages besides its data, so small pages spare the card.
_PAGE_BYTES = 1024
_CHECKED_BYTES = 16_000_000  # a larger file would hold up the start; its damage is found when it is touched
_STEPS_A_CALL = 10  # keeps each deletion short, since an event may be waiting


class Database:
    """Opens or creates the file and brings its format up to date. Use it from one thread at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if path.exists():
            with closing(connect_read_only(path)) as untouched:
                version_of(untouched, path)
        self._connection = sqlite3.connect(path, timeout=1.0, isolation_level=None, check_same_thread=False)
        try:
            self._prepare()
        except BaseException:
            self._connection.close()
            raise
        self._page_bytes: int = self._one("PRAGMA page_size")  # a restored copy may have another
        self._pruner = Pruner(self._connection)
        self._inode = path.stat().st_ino

    def state(self) -> State:
        return unpack_state(self._connection.execute("SELECT body FROM state").fetchall(), self._path)

    def newest_cursor(self) -> int:
        return max(self._one(f"SELECT max(cursor) FROM {kind}") or 0 for kind in STORED_KINDS)

    def size_bytes(self) -> int:
        """The room in use. The file may hold free pages besides, which are filled first."""
        return (self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")) * self._page_bytes

    def commit(self, entries: Iterable[Entry], measured_before_s: float, state: State) -> None:
        """Add the entries and replace the state; both are on the disk when this returns."""
        if self._path.stat().st_ino != self._inode:  # SQLite would go on writing to the deleted file
            raise FileNotFoundError(f"{self._path} was replaced")
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            for entry in entries:
                record = record_of(entry)
                # OR IGNORE: a commit that failed while syncing may have reached the disk all the same.
                self._connection.execute(
                    f"INSERT OR IGNORE INTO {entry.kind} VALUES (?, ?, ?, ?, ?, ?, ?)",
                    (
                        entry.cursor,
                        record["time"],
                        measured_before_s + entry.measured_s,
                        record["topic"],
                        record.get("incident"),
                        *codec.encode(record),
                    ),
                )
            self._connection.execute("REPLACE INTO state VALUES (1, ?)", (msgpack.packb(state),))

    def last_event_before(self, measured_s: float) -> int:
        return self._one("SELECT max(cursor) FROM event WHERE measured_s < ?", measured_s) or 0

    def drop_expired(self, keep_days: KeepDays, measured_s: float) -> bool:
        """Delete some of the rows that are past their age. True if there may be more."""
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            return self._pruner.expire(keep_days, measured_s)

    def shrink_to(self, max_bytes: float, measured_s: float) -> bool:
        """Delete the least needed rows and give their room back. True if there is more to do."""
        pages = self._one("PRAGMA page_count")
        excess_pages = pages - int(max_bytes) // self._page_bytes
        if excess_pages <= 0:
            return False
        with self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            for _ in range(_STEPS_A_CALL):
                if self.size_bytes() <= max_bytes:
                    break
                if not self._pruner.make_room(max_bytes, measured_s):
                    return False
        self._connection.executescript(f"PRAGMA incremental_vacuum({min(excess_pages, 2000)})")
        return self.size_bytes() > max_bytes or self._one("PRAGMA page_count") < pages

    def close(self) -> None:
        # The last connection to close deletes the log's two files, unless it is read-only. They must stay:
        # a reader who may not write here cannot create them, and needs them to share locks with the next run.
        with suppress(sqlite3.Error, OSError), closing(connect_read_only(self._path)) as last:
            self._connection.execute("PRAGMA busy_timeout = 100")
            self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            last.execute("PRAGMA user_version").fetchall()
            self._connection.close()
        self._connection.close()

    def _prepare(self) -> None:
        if self._path.stat().st_size <= _CHECKED_BYTES and self._one("PRAGMA quick_check(1)") != "ok":
            raise DamagedStoreError(f"{self._path} is damaged (it fails SQLite's check)")
        if self._one("PRAGMA page_count") == 0:
            self._connection.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            self._connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        for setting in (
            "journal_mode = WAL",
            "synchronous = FULL",
            f"journal_size_limit = {LOG_BYTES}",
            # As seldom as the log's size allows, since each checkpoint rewrites all tables' newest pages.
            f"wal_autocheckpoint = {int(0.9 * LOG_BYTES) // self._one('PRAGMA page_size')}",
            "secure_delete = OFF",  # Debian's default would write every expired page once more
        ):
            self._connection.execute(f"PRAGMA {setting}")
        migrate(self._connection, self._path)

    def _one(self, query: str, *parameters: float) -> Any:
        return self._connection.execute(query, parameters).fetchall()[0][0]


def salvage_state(path: Path) -> State:
    """The state of a damaged database. It is one small row, which most damage spares."""
    with suppress(sqlite3.Error, OSError, DamagedStoreError), closing(connect_read_only(path)) as damaged:
        return unpack_state(damaged.execute("SELECT body FROM state").fetchall(), path)
    return new_state()


def set_aside(path: Path) -> Path:
    """Rename a damaged database, with its log, to a name that nothing else has."""
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    target = path.with_name(f"{path.name}.damaged-{stamp}-{uuid.uuid4().hex[:6]}")
    for suffix in ("-wal", "-shm", ""):  # the log first: it must never be replayed into a new database
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{target}{suffix}")
    return target
