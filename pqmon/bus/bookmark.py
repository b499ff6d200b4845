"""How far a subscriber has dealt with the store's records, kept in a file across restarts."""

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

SAVE_S = 60.0  # spares the SD card; an older bookmark only repeats records
_SAVE_SOON_S = 1.0
_MOST_BYTES = 10_000_000

log = structlog.get_logger()


class Bookmark:
    """`place` holds `cursor`, or `since` until a first record is dealt with: the arguments of `subscribe`.

    `memo` is plain data that the program needs to go on from there, and is saved in the same write.
    """

    def __init__(
        self,
        config: Config,
        program: str,
        file: str | None,
        *,
        first_since: float,
        since: float | None = None,
    ) -> None:
        """`first_since` is where a first start begins, and `since` replaces the saved place."""
        directory = config.store.directory
        name = file or (directory and Path(directory, f"{program}-cursor.json"))
        self._path = Path(name) if name else None
        self._program = program
        self._lock: TextIO | None = None
        self._failing = False
        self._saved_at = self._due_at = -math.inf
        self._saved = ""
        place, self.memo = _read(self._path, program) if self._path else ({}, {})
        if self._path is None:
            log.warning("no cursor is saved", remedy=f"set store.directory, or {program}.cursor_file")
        self.place = (place or {"since": first_since}) if since is None else {"since": since}
        self.save()

    def move(self, cursor: int | None, *, urgent: bool, memo: dict[str, Any] | None = None) -> None:
        if cursor is not None:
            self.place = {"cursor": cursor}
        if memo is not None:
            self.memo = memo
        if urgent:
            self._due_at = self._saved_at + _SAVE_SOON_S
        if time.monotonic() >= self._due_at:
            self.save()

    def save(self) -> None:
        """A disk that fails is reported, and the work goes on."""
        self._saved_at = time.monotonic()
        self._due_at = self._saved_at + SAVE_S
        if self._path is None:
            return
        try:
            self._lock = self._lock or _lock(self._path, self._program)
            text = json.dumps(self.place | ({"memo": self.memo} if self.memo else {}))
            if text != self._saved:
                _write(self._path, text)
            self._saved, self._failing = text, False
        except OSError as error:
            if not self._failing:
                log.error(
                    f"cannot save the cursor in {self._path}: {error.strerror}",
                    remedy=f"check the disk, or set {self._program}.cursor_file to where this user may write",
                )
            self._failing = True

    def close(self) -> None:
        self.save()
        if self._lock:
            self._lock.close()


def _read(path: Path, program: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The place and the memo, both empty at a first start."""
    try:
        if path.exists() and not path.is_file():  # saving would replace it, be it /dev/null
            raise OSError(0, "it is no ordinary file")
        with path.open("rb") as file:
            text = file.read(_MOST_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        return {}, {}
    except OSError as error:
        raise ConfigError(
            f"{program}.cursor_file is {str(path)!r}, which cannot be read ({error.strerror}); "
            "name a file that this user may read and write"
        ) from None
    if not text:
        return {}, {}
    with suppress(ValueError, TypeError, RecursionError):
        match saved := json.loads(text):
            case {"cursor": int(cursor)} if 0 <= cursor < 2**63:
                return {"cursor": cursor}, dict(saved.get("memo", {}))
            case {"since": float(since)} if math.isfinite(since):
                return {"since": since}, dict(saved.get("memo", {}))
    raise ConfigError(
        f"{program}.cursor_file is {str(path)!r}, which holds no cursor; name another file, "
        "or delete this one to begin as at a first start"
    )


def _lock(path: Path, program: str) -> TextIO:
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = Path(f"{path}.lock").open("a")  # noqa: SIM115 - the lock lasts as long as it is open
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise PqmonError(
            f"another `pqmon {program}` is using {path}; stop it, or give each its own {program}.cursor_file"
        ) from None
    return lock


def _write(path: Path, text: str) -> None:
    draft = Path(f"{path}.new")
    with draft.open("w") as file:
        file.write(text + "\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
