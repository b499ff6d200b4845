"""The database's layout, its version, and how to open it without changing it."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import cast

import msgpack

from pqmon.errors import InputError, PqmonError
from pqmon.records.topics import STORED_PREFIXES, Retention
from pqmon.store.ledger import State, new_state

DATABASE_NAME = "pqmon.db"

# One table for each kind, so that short-lived rows share no page with rows that stay for years.
_FIRST_LAYOUT = (
    *(
        statement
        for table in ("aggregate_3s", "frequency", "aggregate_10min", "aggregate_2h", "event")
        for statement in (
            f"""CREATE TABLE {table} (
                cursor INTEGER PRIMARY KEY, time REAL NOT NULL, measured_s REAL NOT NULL,
                topic TEXT NOT NULL, incident TEXT, body BLOB NOT NULL, spectra BLOB)""",
            f"CREATE INDEX {table}_time ON {table} (time)",
        )
    ),
    "CREATE INDEX event_incident ON event (incident)",
    "CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), body BLOB NOT NULL)",
)

# A query with just this condition finds them among any number of transients, through an index of their own.
RMS_ROWS = "topic IN ('event.interruption', 'event.sag', 'event.swell')"

# Entry n takes a store from version n to n + 1. To change the format, append an entry; never edit one.
# Version 2 also adds ways of packing a row, which an older pqmon must not try to read.
MIGRATIONS: list[Sequence[str]] = [
    _FIRST_LAYOUT,
    [f"CREATE INDEX IF NOT EXISTS event_rms ON event (time) WHERE {RMS_ROWS}"],
]

# One table each, the finest first.
STORED_KINDS: tuple[Retention, ...] = (
    "aggregate_3s",
    "frequency",
    "aggregate_10min",
    "aggregate_2h",
    "event",
)

# Status records have no incident, so that index finds them among any number of events.
SETUP_ROWS = (
    "event INDEXED BY event_incident WHERE incident IS NULL AND topic IN ('status.run', 'status.reload')"
)


class DamagedStoreError(PqmonError):
    """The database file is corrupt."""


class NewerStoreError(InputError):
    """A later pqmon wrote this store."""


def kinds_with(topics: Sequence[str]) -> list[Retention]:
    """The tables that may hold a topic with one of these prefixes. No prefixes means all."""
    return [
        kind
        for kind in STORED_KINDS
        if not topics
        or any(
            a.startswith(b) or b.startswith(a)
            for a, kept in STORED_PREFIXES.items()
            if kept == kind
            for b in topics
        )
    ]


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if not 0 <= version <= len(MIGRATIONS):
        raise NewerStoreError(
            f"{path} has store format {version}, which is newer than the {len(MIGRATIONS)} that this pqmon "
            "knows; upgrade pqmon, or use another store.directory"
        )
    return version


def migrate(connection: sqlite3.Connection, path: Path) -> None:
    """Bring the store up to date, wholly or not at all."""
    version = version_of(connection, path)
    if version < len(MIGRATIONS):
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for statements in MIGRATIONS[version:]:
                for statement in statements:
                    connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def connect_read_only(path: Path) -> sqlite3.Connection:
    # Without a log, nobody is writing. SQLite would still try to create one, which another user cannot.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    return sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)


def unpack_state(rows: list[tuple[bytes]], path: Path) -> State:
    """The map in the rows of `SELECT body FROM state`, of which a new store has none."""
    try:
        return cast(State, new_state() | dict(msgpack.unpackb(rows[0][0]) if rows else {}))
    except (ValueError, TypeError, msgpack.UnpackException):
        raise DamagedStoreError(f"{path} is damaged (its state cannot be read)") from None


def is_damage(error: Exception) -> bool:
    primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return (
        isinstance(error, DamagedStoreError)
        or primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        or str(error) == "unsupported file format"
    )
