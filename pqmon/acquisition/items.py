"""What passes through the ring (`Item`), and what the sequencer makes of it (`Step`).

Times whose names end in `_s` are on the monotonic clock.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from pqmon.errors import PqmonError
from pqmon.sources.base import Loss
from pqmon.stream import StreamInfo


class Delivery(NamedTuple):
    samples: NDArray[Any]
    arrived_s: float


@dataclass(frozen=True)
class Opened:
    stream: StreamInfo
    live: bool
    slack_s: float = 0.0
    """How much signal may wait unseen on the way, in an audio server: its arrivals wander by that much."""
    delay_s: float = 0.0
    """How long a network may hold up its blocks for a while."""


@dataclass(frozen=True)
class Outage:
    """The source failed, or failed to open, and will be tried again."""

    cause: str


@dataclass(frozen=True)
class Ended:
    """Nothing more will come: the stream is over, or has a fault that trying again cannot mend."""

    error: PqmonError | None = None


Item = Delivery | Loss | Opened | Outage | Ended


@dataclass(frozen=True)
class Gap:
    samples: int | None
    cause: str
    duration_s: float


@dataclass(frozen=True)
class Pause:
    """Data has stopped. A Gap follows once its length is known."""


@dataclass(frozen=True)
class Absence:
    """The source failed before the run's first sample, so there is no stream to have a gap in."""

    cause: str
    since_s: float
    duration_s: float


@dataclass(frozen=True)
class ClockFix:
    time: float
    """Unix time of the next sample."""
    sample_rate: float
    synced: bool
    stepped: bool = False


Step = Delivery | Gap | Pause | Absence | ClockFix
