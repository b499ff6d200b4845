"""Reads the records of a store as they were written, whether a daemon is writing to it or not."""

import heapq
import logging
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pqmon.config import Config
from pqmon.errors import ConfigError, InputError, PqmonError, access_remedy
from pqmon.records import Record
from pqmon.records.measurements import EnergyCount
from pqmon.store import codec
from pqmon.store.capture_folder import CaptureFolder, Trace
from pqmon.store.format import (
    DATABASE_NAME,
    DamagedStoreError,
    connect_read_only,
    is_damage,
    kinds_with,
    migrate,
    unpack_state,
    version_of,
)
from pqmon.store.ledger import State, Totals

_PAGE_ROWS = 500

Row = tuple[Any, ...]
log = logging.getLogger("pqmon")


@dataclass(frozen=True)
class StoredCapture:
    name: str
    files: list[Path]
    trace: Trace

    @property
    def recordings(self) -> list[Path]:
        """The .cfg files, for `open_recording`: the start, and then any ends that came too late for it."""
        return [path for path in self.files if path.suffix == ".cfg"]


def directory_of(config: Config) -> Path:
    if config.store.directory is None:
        raise ConfigError(
            "store.directory is not set, so nothing is stored; set it under [store] in the config"
        )
    return Path(config.store.directory)


class StoreReader:
    """Reads the store of a Config or a directory. It needs no write access, and is thread-safe.

    It holds nothing open between calls or pages, so there is nothing to close and a slow caller never
    holds up the daemon. Times are Unix seconds; a range takes the records with since <= time < until, and
    None leaves that side open. Queries raise InputError if there is no store (see `exists`) or a newer
    one, and PqmonError if it cannot be read. The last minute of 3 s and 10 s values may not be there yet.
    """

    def __init__(self, store: Config | str | PathLike[str]) -> None:
        self.directory = directory_of(store) if isinstance(store, Config) else Path(store)
        self._path = self.directory / DATABASE_NAME
        self._captures = CaptureFolder(self.directory)

    def exists(self) -> bool:
        try:
            return self._path.is_file()
        except PermissionError:
            return True  # so that a query tells why it cannot be read

    def records(
        self,
        topics: str | Sequence[str] = (),
        since: float | None = None,
        until: float | None = None,
        *,
        spectra: bool = True,
    ) -> Iterator[Record]:
        """Stream the records whose topics have one of these prefixes, in the order of time.

        Without `spectra`, the lists of harmonics are nil and reading is several times faster.
        """
        prefixes = (topics,) if isinstance(topics, str) else tuple(topics)
        columns = f"time, cursor, topic, body, {'spectra' if spectra else 'NULL'}"
        where = "time >= ?1 AND (time > ?1 OR cursor > ?2) AND time < ?3 ORDER BY time, cursor"
        first, last = bounds(since, until)
        tables = (
            self._pages(f"SELECT {columns} FROM {kind} WHERE {where}", (first, -1), (last,))
            for kind in kinds_with(prefixes)
        )
        return self._decoded(heapq.merge(*tables), prefixes)

    def replay(
        self, after: int, through: int, topics: Sequence[str], since: float | None
    ) -> Iterator[Record]:
        """Stream the records with after < cursor <= through, in the order in which they were published."""
        first = float(bounds(since, None)[0])
        tables = []
        for kind in kinds_with(topics):
            start = after
            if since is not None and not after:  # the index spares a walk through all older rows
                query = f"SELECT min(cursor) - 1 FROM {kind} INDEXED BY {kind}_time WHERE time >= ?"
                start = self._value(query, first)
            if start is not None:
                where = "cursor > ? AND cursor <= ? AND +time >= ? ORDER BY cursor"
                query = f"SELECT cursor, topic, body, spectra FROM {kind} WHERE {where}"
                tables.append(self._pages(query, (start,), (through, first)))
        return self._decoded(heapq.merge(*tables), tuple(topics))

    def capture(self, name: str) -> StoredCapture | None:
        """The capture that an event names. None if it is not written yet or no longer kept."""
        files = self._captures.files(name)
        return StoredCapture(name, files, self._captures.trace(name)) if files else None

    def span(self, topics: str | Sequence[str] = ()) -> tuple[float, float] | None:
        """The start of the earliest record and the end of the latest, among the kinds with these topics."""
        edges = [
            record
            for kind in kinds_with([topics] if isinstance(topics, str) else topics)
            for order in ("ASC", "DESC")
            for record in self._decoded(
                self._query(f"SELECT topic, body, NULL FROM {kind} ORDER BY time {order} LIMIT 1")
            )
        ]
        if not edges:
            return None
        return min(each["time"] for each in edges), max(each["time"] + each["duration_s"] for each in edges)

    def energy(self) -> EnergyCount:
        """`imported_wh` and `exported_wh` over all runs."""
        return Totals.from_state(self._state()).energy

    def _state(self) -> State:
        return unpack_state(self._query("SELECT body FROM state"), self._path)

    def _pages(self, query: str, key: Row, parameters: Row) -> Iterator[Row]:
        """All rows of a query that takes the first columns of the last row as its first parameters."""
        while True:
            rows = self._query(f"{query} LIMIT {_PAGE_ROWS}", *key, *parameters)
            yield from rows
            if len(rows) < _PAGE_ROWS:
                return
            key = rows[-1][: len(key)]

    def _decoded(self, rows: Iterable[Row], prefixes: tuple[str, ...] = ()) -> Iterator[Record]:
        for *_, topic, body, spectra in rows:
            if topic.startswith(prefixes or ""):
                try:
                    yield codec.decode(body, spectra)
                except ValueError:
                    log.warning("skipped a damaged %s record in %s", topic, self._path)

    def _value(self, query: str, *parameters: Any) -> Any:
        return next((row[0] for row in self._query(query, *parameters)), None)

    def _query(self, query: str, *parameters: Any) -> list[Row]:
        with self._connected() as database:
            return database.execute(query, parameters).fetchall()

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        if not self.exists():
            raise InputError(
                f"there is no store in {self.directory}; check store.directory, "
                "or fill it with `pqmon run` or `pqmon analyze`"
            )
        try:
            with closing(connect_read_only(self._path)) as connection:
                if version_of(connection, self._path):  # all versions so far have the same tables
                    yield connection
                    return
            with closing(sqlite3.connect(":memory:")) as empty:  # its writer has not laid it out yet
                migrate(empty, self._path)
                yield empty
        except (sqlite3.Error, OSError) as error:
            if is_damage(error):
                raise DamagedStoreError(
                    f"{self._path} is damaged ({error}); restore a copy, or try sqlite3's `.recover`"
                ) from None
            raise PqmonError(f"cannot read {self._path} ({error}); {access_remedy(self._path)}") from None


def bounds(since: float | None, until: float | None) -> tuple[float, float]:
    return -math.inf if since is None else since, math.inf if until is None else until
