"""The shape that every source has: built from the config, then open, read and close."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from numpy.typing import NDArray

from pqmon.config import Config
from pqmon.stream import StreamInfo

READ_TIMEOUT_S = 0.2
DENIED_BY_UNIT = (
    "the service's unit denies it; remove DevicePolicy= and DeviceAllow= from the unit, "
    "or restart the service now that the driver is loaded"
)
"""The remedy for EPERM on opening a device. What a file's mode refuses is EACCES."""


@dataclass(frozen=True)
class Loss:
    """Samples are missing between the last block and the next."""

    samples: int | None
    cause: str


class EndOfStream(Exception):
    """A file or standard input has ended, and nothing more will come."""


@dataclass(frozen=True)
class Traits:
    """What the daemon and the commands need to know of a type of source, without touching a device."""

    starter: str
    """What `pqmon init` writes under `type`. It may name {device} and the number of {inputs}."""
    device_key: str | None = None
    """The key that says where the samples come from."""
    example_device: str = ""
    has_default_device: bool = False
    numbered_inputs: bool = True
    """Whether the first input can be taken for the first channel, unseen."""
    clocked: bool = False
    """Its blocks arrive so evenly that a short loss shows in their timing."""
    replayed: bool = False
    """Its samples exist already, and are played at the pace of its `speed` key. Opening it is harmless."""
    simulated: bool = False


class Source(Protocol):
    traits: ClassVar[Traits]
    live: bool
    """True when a device sets the pace: its clock is learned, and it cannot be made to wait.

    False for a file or the simulator, whose time is the sample count and which lose nothing by waiting.
    """

    slack_s: float = 0.0
    """How much signal may wait unseen on the way: its arrivals wander by that much. Known once it is open."""
    delay_s: float = 0.0
    """How long a network may hold up its blocks for a while. Unlike slack, it leaves the earliest alone."""

    def __init__(self, config: Config) -> None:
        """Touches no device."""

    def warnings(self) -> list[str]:
        """What is doubtful in its settings, for `pqmon check`. Raises ConfigError for what cannot be."""
        return []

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
