"""Records: the messages that pqmon publishes and stores. `docs/messages.md` lists every field.

A record is a dict of plain types, the same in Python, in msgpack and in JSON. The types here describe
those dicts, and are never instantiated as anything else.
"""

from pqmon.records.events import EVENT_KINDS, EventRecord
from pqmon.records.header import FLAGS, SCHEMA, Flag
from pqmon.records.incidents import IncidentSummary
from pqmon.records.measurements import (
    AggregateRecord,
    FourierRecord,
    FrequencyRecord,
    NotchRecord,
    ObserverRecord,
    SegmentRecord,
    TrackerRecord,
    WaveformRecord,
    WindowRecord,
)
from pqmon.records.stamper import Stamper, to_json
from pqmon.records.status import GapRecord, HeartbeatRecord, ReloadRecord, RunRecord
from pqmon.records.topics import INTERVAL_S, TOPICS, Record, is_aggregate, is_event

__all__ = [
    "EVENT_KINDS",
    "FLAGS",
    "INTERVAL_S",
    "SCHEMA",
    "TOPICS",
    "AggregateRecord",
    "EventRecord",
    "Flag",
    "FourierRecord",
    "FrequencyRecord",
    "GapRecord",
    "HeartbeatRecord",
    "IncidentSummary",
    "NotchRecord",
    "ObserverRecord",
    "Record",
    "ReloadRecord",
    "RunRecord",
    "SegmentRecord",
    "Stamper",
    "TrackerRecord",
    "WaveformRecord",
    "WindowRecord",
    "is_aggregate",
    "is_event",
    "to_json",
]
