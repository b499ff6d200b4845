"""The record's folder: which reel is written to, and which must go to make room."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from pqmon.errors import PqmonError
from pqmon.store.files import lock_directory
from pqmon.store.rolling.reel import OpenReel, PackedPiece, reel_paths, size_on_disk

REELS = 32
"""That fill the room, so that dropping one costs 3 % of the record."""
MOST_REELS = 1000
"""Each restart and each step of the clock begins one, and a zoom must look at them all."""
_SYNC_BYTES = 2_000_000  # the most that an event's own sync may find ahead of it
_LEAST_REEL_BYTES = 100_000
_RESERVE_BYTES, _RESERVE_SHARE = 200e6, 0.2  # the lesser of these is left free for events and captures


class Shelf:
    """For one thread. Its methods raise OSError or PqmonError, and may be tried again."""

    def __init__(self, folder: Path, room_bytes: float) -> None:
        self.size_bytes = 0
        self._folder, self._room_bytes = folder, room_bytes
        self._lock: int | None = None
        self._sizes: dict[Path, int] = {}  # the oldest first
        self._reel: OpenReel | None = None
        self._number = 0
        self._unsynced_bytes = 0

    def append(self, packed: PackedPiece) -> None:
        room_bytes = self.make_room(packed.most_bytes)
        reel = self._reel
        if reel and (
            reel.signals is not packed.piece.signals
            or self._sizes[reel.path] >= max(room_bytes / REELS, _LEAST_REEL_BYTES)
        ):
            self._sync()
            reel = None
        if reel is None:
            self._number += 1
            reel = self._reel = OpenReel(self._folder / f"{self._number:010d}", packed.piece.signals)
        try:
            reel.append(packed)
        except OSError:
            if not reel.pieces:
                shutil.rmtree(reel.path, ignore_errors=True)
            self._release()
            raise
        size_bytes = size_on_disk(reel.path)
        self.size_bytes += size_bytes - self._sizes.get(reel.path, 0)
        self._sizes[reel.path] = size_bytes
        self._unsynced_bytes += len(packed.stream)
        if self._unsynced_bytes > _SYNC_BYTES:
            self._sync()

    def make_room(self, wanted_bytes: int) -> float:
        """Drop the oldest reels until this much more fits. Gives the room that the record really has."""
        self._open()
        while True:
            disk = shutil.disk_usage(self._folder)
            spare_bytes = disk.free - min(_RESERVE_BYTES, _RESERVE_SHARE * disk.total)
            room_bytes = min(self._room_bytes, self.size_bytes + spare_bytes)
            if self.size_bytes + wanted_bytes <= room_bytes and len(self._sizes) <= MOST_REELS:
                return room_bytes
            if not self._sizes:
                full = room_bytes < self._room_bytes
                raise PqmonError(
                    "the disk is nearly full, and the rest is kept for events"
                    if full
                    else "store.waveform_mb is too small for one piece; raise it"
                )
            self._drop(next(iter(self._sizes)))

    def close(self) -> None:
        with suppress(OSError):
            self._sync()
        self._release()

    def _open(self) -> None:
        if self._lock is not None and not os.fstat(self._lock).st_nlink:  # someone has deleted it
            self._release()
        if self._lock is None:
            self._lock = lock_directory(self._folder)
            self._sizes = {path: size_on_disk(path) for path in reel_paths(self._folder)}
            self.size_bytes = sum(self._sizes.values())
            self._number = max([self._number, *(int(path.name) for path in self._sizes)])

    def _drop(self, path: Path) -> None:
        if self._reel and self._reel.path == path:
            self._reel = None
        with suppress(FileNotFoundError):
            shutil.rmtree(path)
        self.size_bytes -= self._sizes.pop(path)

    def _sync(self) -> None:
        self._unsynced_bytes = 0
        if self._reel:
            with suppress(FileNotFoundError):
                self._reel.sync()

    def _release(self) -> None:
        """The next write looks at the folder afresh, and begins a new reel."""
        if self._lock is not None:
            os.close(self._lock)
        self._lock = self._reel = None
