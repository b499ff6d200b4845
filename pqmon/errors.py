"""The exception family. A message gives place, value, rule and remedy, and is shown as it is."""

import errno
import grp
import os
from contextlib import suppress
from pathlib import Path

NOT_UP_YET = (errno.EADDRNOTAVAIL, errno.ENODEV)
"""Why listening fails until the network is up. That is no ConfigError, after which a unit gives up."""


class PqmonError(Exception):
    """A failure while running."""

    exit_status = 1


class ConfigError(PqmonError):
    """Settings that cannot work, with one line for each fault."""

    exit_status = 2


class InputError(PqmonError):
    """A file, array or argument that cannot be used."""

    exit_status = 2


class SourceError(PqmonError):
    """A live source is missing or has failed. Opening it again may help."""


def access_remedy(path: Path) -> str:
    """For a file that this user may not read: names the group that may."""
    for each in (path, *path.absolute().parents):
        with suppress(OSError, KeyError):  # a folder above it may be what is closed
            status = each.stat()
            if not status.st_mode & 0o040 or status.st_gid in (0, os.getegid(), *os.getgroups()):
                break
            group = grp.getgrgid(status.st_gid).gr_name
            return f"use sudo, or join the group {group} (sudo adduser $USER {group}) and log in again"
    return "check that this user may read it and its directory"
