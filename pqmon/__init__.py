"""pqmon, a power-quality monitor. The names in `__all__` are the public API; the rest is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pqmon.errors import ConfigError, InputError, PqmonError, SourceError
from pqmon.records import (
    AggregateRecord,
    EventRecord,
    FourierRecord,
    FrequencyRecord,
    GapRecord,
    HeartbeatRecord,
    IncidentSummary,
    NotchRecord,
    ObserverRecord,
    Record,
    ReloadRecord,
    RunRecord,
    SegmentRecord,
    TrackerRecord,
    WaveformRecord,
    WindowRecord,
    is_aggregate,
    is_event,
)
from pqmon.version import __version__

if TYPE_CHECKING:
    from pqmon.analysis import Analyzer
    from pqmon.bus import subscribe
    from pqmon.config import Config, load_config
    from pqmon.offline import analyze, analyze_file

__all__ = [
    "AggregateRecord",
    "Analyzer",
    "Config",
    "ConfigError",
    "EventRecord",
    "FourierRecord",
    "FrequencyRecord",
    "GapRecord",
    "HeartbeatRecord",
    "IncidentSummary",
    "InputError",
    "NotchRecord",
    "ObserverRecord",
    "PqmonError",
    "Record",
    "ReloadRecord",
    "RunRecord",
    "SegmentRecord",
    "SourceError",
    "TrackerRecord",
    "WaveformRecord",
    "WindowRecord",
    "__version__",
    "analyze",
    "analyze_file",
    "is_aggregate",
    "is_event",
    "load_config",
    "subscribe",
]

# Imported on first use, so that a subscriber or `pqmon --help` never waits for numba.
_HOMES = {
    "Analyzer": "analysis",
    "Config": "config",
    "analyze": "offline",
    "analyze_file": "offline",
    "load_config": "config",
    "subscribe": "bus",
}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pqmon' has no attribute {name!r}")
    return getattr(import_module(f"pqmon.{_HOMES[name]}"), name)
