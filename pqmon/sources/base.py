"""The shape that every source has: built from the config, then open, read and close."""

from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from pqmon.stream import StreamInfo

READ_TIMEOUT_S = 0.2


@dataclass(frozen=True)
class Loss:
    """Samples are missing between the last block and the next."""

    samples: int | None
    cause: str


class EndOfStream(Exception):
    """A file or standard input has ended, and nothing more will come."""


class Source(Protocol):
    live: bool
    """True when a device sets the pace: its clock is learned, and it cannot be made to wait.

    False for a file or the simulator, whose time is the sample count and which lose nothing by waiting.
    """

    def open(self) -> StreamInfo:
        """Start the stream; may be called again after `close`.

        Raises SourceError where trying again may help, ConfigError or InputError where it cannot.
        """

    def read(self) -> NDArray[Any] | Loss | None:
        """The next raw block, of shape (frames, inputs) and valid until the next call.

        Gives None when nothing came within READ_TIMEOUT_S. Raises SourceError or EndOfStream.
        """

    def close(self) -> None:
        """Release the device. Harmless when it is not open."""
