"""Room in a pipe, so that its writer is not held up while pqmon starts."""

import fcntl
import struct
import termios
from contextlib import suppress

_USUAL_BYTES = 65_536
_MOST_BYTES = 2**20  # what Linux allows any user


def capacity(descriptor: int) -> int:
    try:
        return fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ)
    except OSError:
        return _USUAL_BYTES


def is_full(descriptor: int, taken: int = 0) -> bool:
    """Whether it may have been full before `taken` bytes were read. Writes can leave pages half empty."""
    waiting = 0
    with suppress(OSError):
        (waiting,) = struct.unpack("i", fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))
    return waiting + taken >= capacity(descriptor) // 2


def widen(descriptor: int) -> None:
    """A pipe that is full already stays as it is, which tells the source that its writer was held up."""
    if not is_full(descriptor):
        with suppress(OSError):  # it is no pipe
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _MOST_BYTES)
