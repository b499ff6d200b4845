"""How far the broker has confirmed the store's records, kept in a file across restarts."""

import fcntl
import json
import math
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import structlog

from pqmon.config import Config
from pqmon.errors import ConfigError, PqmonError

FILE_NAME = "mqtt-cursor.json"
FIRST_START_S = 3600.0  # covers a bridge that starts after its daemon, without sending a whole store
SAVE_S = 60.0  # spares the SD card; an older bookmark only repeats records
_SAVE_SOON_S = 1.0

log = structlog.get_logger()


class Bookmark:
    """`place` holds `cursor`, or `since` until a first record is confirmed: the arguments of `subscribe`."""

    def __init__(self, config: Config, since: float | None) -> None:
        directory = config.store.directory
        name = config.mqtt.cursor_file or (directory and Path(directory, FILE_NAME))
        self._path = Path(name) if name else None
        self._lock: TextIO | None = None
        self._failing = False
        self._saved_at = self._due_at = -math.inf
        self._saved = _read(self._path) if self._path else None
        if self._path is None:
            log.warning("no cursor is saved", remedy="set store.directory, or mqtt.cursor_file")
        self.place: dict[str, Any] = {"since": time.time() - FIRST_START_S if since is None else since}
        if since is None and self._saved:
            self.place = self._saved
        self.save()

    def move(self, cursor: int | None, *, urgent: bool) -> None:
        if cursor is not None:
            self.place = {"cursor": cursor}
        if urgent:
            self._due_at = self._saved_at + _SAVE_SOON_S
        if time.monotonic() >= self._due_at:
            self.save()

    def save(self) -> None:
        """A disk that fails is reported, and forwarding goes on."""
        self._saved_at = time.monotonic()
        self._due_at = self._saved_at + SAVE_S
        if self._path is None:
            return
        try:
            self._lock = self._lock or _lock(self._path)
            if self.place != self._saved:
                _write(self._path, self.place)
            self._saved, self._failing = self.place, False
        except OSError as error:
            if not self._failing:
                log.error(
                    f"cannot save the cursor in {self._path}: {error.strerror}",
                    remedy="check the disk, or set mqtt.cursor_file to a place that this user may write to",
                )
            self._failing = True

    def close(self) -> None:
        self.save()
        if self._lock:
            self._lock.close()


def _read(path: Path) -> dict[str, Any] | None:
    try:
        if path.exists() and not path.is_file():  # saving would replace it, be it /dev/null
            raise OSError(0, "it is no ordinary file")
        with path.open("rb") as file:
            text = file.read(1000)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise ConfigError(
            f"mqtt.cursor_file is {str(path)!r}, which cannot be read ({error.strerror}); "
            "name a file that this user may read and write"
        ) from None
    if not text:
        return None
    with suppress(ValueError, RecursionError):
        match json.loads(text):
            case {"cursor": int(cursor)} if 0 <= cursor < 2**63:
                return {"cursor": cursor}
            case {"since": float(since)} if math.isfinite(since):
                return {"since": since}
    raise ConfigError(
        f"mqtt.cursor_file is {str(path)!r}, which holds no cursor; name another file, "
        "or delete this one and give --since to say where to go on"
    )


def _lock(path: Path) -> TextIO:
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = Path(f"{path}.lock").open("a")  # noqa: SIM115 - the lock lasts as long as it is open
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise PqmonError(
            f"another `pqmon mqtt` is using {path}; stop it, or give each its own mqtt.cursor_file"
        ) from None
    return lock


def _write(path: Path, place: dict[str, Any]) -> None:
    draft = Path(f"{path}.new")
    with draft.open("w") as file:
        file.write(json.dumps(place) + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
