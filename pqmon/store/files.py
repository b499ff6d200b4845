"""The store's directory: its lock, and writing files so that a power cut leaves them whole or absent."""

import fcntl
import os
from pathlib import Path

from pqmon.errors import PqmonError

_CURSOR_FILE = "first-cursor"


class StoreInUseError(PqmonError):
    """Another process is writing to this store."""


def lock_directory(directory: Path) -> int:
    """Create and lock the directory. The lock lasts until the returned descriptor is closed."""
    directory.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(directory, os.O_RDONLY)  # not a lock file, which a read-only disk would refuse
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise StoreInUseError(
                f"store.directory is {str(directory)!r}, which is locked: another pqmon is already using it; "
                "stop that one, or use another directory"
            ) from None
        raise
    return descriptor


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def put_in_place(finished: Path, target: Path) -> None:
    sync(finished)
    finished.replace(target)
    sync(target.parent)


def read_first_cursor(directory: Path) -> int:
    """The cursor that the last run began with. It is kept outside the database, which may get lost."""
    try:
        return int((directory / _CURSOR_FILE).read_bytes()[:18])
    except (OSError, ValueError):
        return 0


def write_first_cursor(directory: Path, cursor: int) -> None:
    draft = directory / f"{_CURSOR_FILE}.new"
    draft.write_text(f"{cursor}\n")
    put_in_place(draft, directory / _CURSOR_FILE)
