"""`status.*`."""

from typing import Any, Literal, NotRequired, TypedDict

from pqmon.records.header import Header
from pqmon.records.measurements import EnergyCount

SourceState = Literal["opening", "running", "lost", "ended"]
DOWNTIME_CAUSE = "downtime: pqmon was killed, crashed or lost power"


class GapBody(TypedDict):
    samples: int | None
    cause: str


class GapRecord(Header, GapBody):
    topic: Literal["status.gap"]


class ChannelInfo(TypedDict):
    unit: str


class SetupBody(TypedDict):
    version: str
    settings: dict[str, Any]
    """The config of the pqmon that sent it, whose keys depend on its version."""
    channels: dict[str, ChannelInfo]


class RunBody(SetupBody):
    state: Literal["start", "stop"]
    caveats: NotRequired[list[str]]


class RunRecord(Header, RunBody):
    topic: Literal["status.run"]


class ReloadRecord(Header, SetupBody):
    topic: Literal["status.reload"]


class SourceStatus(TypedDict):
    type: str
    state: SourceState
    error: str | None
    sample_rate: float | None
    simulated: bool


class Losses(TypedDict):
    gaps: int
    samples: int


class GridInfo(TypedDict):
    nominal_voltage: float
    nominal_frequency: int
    wiring: str


class Thresholds(TypedDict):
    sag_pct: float
    swell_pct: float
    thd_pct: float
    tihd_pct: float


class ClockStatus(TypedDict):
    synced: bool
    ppm: float | None
    steps: int


class RollingStatus(TypedDict):
    size_mb: float
    dropped_s: float
    error: str | None


class StoreStatus(TypedDict):
    state: str
    error: str | None
    cursor: int
    pending: int
    dropped: int
    size_mb: float
    energy: EnergyCount | None
    captures: dict[str, int]
    waveform: NotRequired[RollingStatus]


class HeartbeatBody(TypedDict):
    version: str
    source: SourceStatus
    losses: Losses
    channels: dict[str, ChannelInfo]
    grid: GridInfo
    limits: Thresholds
    uptime_s: float
    load_pct: float
    ring_fill_pct: float
    clock: ClockStatus
    store: StoreStatus | None
    reload_error: str | None


class HeartbeatRecord(Header, HeartbeatBody):
    topic: Literal["status.heartbeat"]
    catch_up: NotRequired[str | None]
