"""Captures on the disk: one folder each, with COMTRADE files and the Urms(1/2) trace."""

import csv
import math
import re
import shutil
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pqmon.store.files import put_in_place, sync

Trace = Mapping[str, Sequence[tuple[float, float]]]
"""For each phase voltage, pairs of Unix time and Urms(1/2) in volts."""

_NAME = re.compile(r"\d{8}T\d{6}Z-[a-z_]{1,40}-[0-9a-f]{1,16}", re.ASCII)
_DRAFTS = ".drafts"
_BLOCK_BYTES = 4096


def capture_name(time: float, kind: str, cursor: int) -> str:
    """The cursor makes the name unique and gives the captures' true order, whatever the clock did."""
    return f"{datetime.fromtimestamp(max(time, 0), UTC):%Y%m%dT%H%M%SZ}-{kind}-{cursor:x}"


class CaptureFolder:
    """The `captures` folder of a store. Thread-safe. `files` and `trace` only read."""

    def __init__(self, store_directory: Path, max_bytes: float = math.inf) -> None:
        self.path = store_directory / "captures"
        self.size_bytes = 0
        self._max_bytes = max_bytes
        self._sizes: dict[str, int] | None = None
        self._lock = threading.Lock()

    def files(self, name: str) -> list[Path]:
        """A capture's files, or none for any text that is not the name of a finished capture."""
        folder = self.path / name
        try:
            if not _NAME.fullmatch(name) or folder.is_symlink():
                return []
            paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.is_symlink())
        except (FileNotFoundError, NotADirectoryError):
            return []
        return paths if any(path.suffix == ".cfg" for path in paths) else []

    def trace(self, name: str) -> Trace:
        trace: dict[str, list[tuple[float, float]]] = {}
        for path in self.files(name):
            if path.suffix == ".csv":
                with path.open(newline="") as file:
                    for row in csv.DictReader(file):
                        trace.setdefault(row["channel"], []).append(
                            (float(row["time"]), float(row["urms_v"]))
                        )
        return trace

    def write(self, name: str, part: int, write_comtrade: Callable[[Path], None], trace: Trace) -> None:
        """Add a part, counted from 1, by calling `write_comtrade` with a stem, and replace the trace."""
        drafts, folder = self.path / _DRAFTS, self.path / name
        stem = name if part == 1 else f"{name}_{part}"
        try:
            self.discard_drafts()
            drafts.mkdir(parents=True)
            write_comtrade(drafts / stem)
            with (drafts / f"{name}_urms.csv").open("w") as file:
                file.write("channel,time,urms_v\n")
                for channel, points in trace.items():
                    file.writelines(f"{channel},{time:.6f},{volts:.7g}\n" for time, volts in points)
            if folder.exists():
                for file_name in (f"{stem}.dat", f"{name}_urms.csv", f"{stem}.cfg"):  # a .cfg makes it count
                    put_in_place(drafts / file_name, folder / file_name)
            else:
                for path in drafts.iterdir():
                    sync(path)
                put_in_place(drafts, folder)
        finally:
            self.discard_drafts()
        self._drop(0, grown=name)

    def discard_drafts(self) -> None:
        shutil.rmtree(self.path / _DRAFTS, ignore_errors=True)

    def drop_through(self, cursor: int) -> None:
        """Delete the captures up to this cursor, and the oldest of those that exceed the size limit."""
        with suppress(OSError):  # trouble with captures must not keep events from the database
            self._drop(cursor)

    def _drop(self, through_cursor: int, grown: str | None = None) -> None:
        with self._lock:
            if self._sizes is None:
                names = [path.name for path in self.path.glob("*") if _NAME.fullmatch(path.name)]
                self._sizes = {name: self._size_of(name) for name in names}
            if grown:
                self._sizes[grown] = self._size_of(grown)
            self.size_bytes = sum(self._sizes.values())
            for cursor, name in sorted((int(name.rpartition("-")[2], 16), name) for name in self._sizes):
                if cursor > through_cursor and self.size_bytes <= self._max_bytes:
                    break
                shutil.rmtree(self.path / name, ignore_errors=True)
                self.size_bytes -= self._sizes.pop(name)

    def _size_of(self, name: str) -> int:
        blocks = (math.ceil(path.stat().st_size / _BLOCK_BYTES) for path in (self.path / name).glob("*"))
        return (1 + sum(blocks)) * _BLOCK_BYTES
