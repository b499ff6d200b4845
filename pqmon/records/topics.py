"""The table of topics, which store, bus, MQTT, page, report and terminal all read."""

from dataclasses import dataclass
from typing import Literal, TypeGuard

from pqmon.records import measurements as m
from pqmon.records import status
from pqmon.records.events import EVENT_KINDS, EventBody, EventRecord
from pqmon.records.incidents import IncidentBody, IncidentSummary

Record = (
    m.TrackerRecord
    | m.SegmentRecord
    | m.WindowRecord
    | m.FrequencyRecord
    | m.WaveformRecord
    | m.ObserverRecord
    | m.FourierRecord
    | m.NotchRecord
    | m.AggregateRecord
    | EventRecord
    | IncidentSummary
    | status.HeartbeatRecord
    | status.GapRecord
    | status.RunRecord
    | status.ReloadRecord
)
Body = (
    m.TrackerBody
    | m.SegmentBody
    | m.WindowBody
    | m.FrequencyBody
    | m.WaveformBody
    | m.ObserverBody
    | m.FourierBody
    | m.NotchBody
    | m.AggregateBody
    | EventBody
    | IncidentBody
    | status.HeartbeatBody
    | status.GapBody
    | status.RunBody
    | status.SetupBody
)

Retention = Literal["aggregate_3s", "frequency", "aggregate_10min", "aggregate_2h", "event"]
"""The keys of `store.keep_days`."""


@dataclass(frozen=True)
class Topic:
    record: type
    interval_s: float | None = None
    """How often it comes; None for what comes when something happens."""
    kept_as: Retention | None = None
    """None if it is not stored. What is stored is also caught up, and confirmed on MQTT."""


TOPICS: dict[str, Topic] = {
    "measurement.tracker": Topic(m.TrackerRecord, 0.1),
    "measurement.segment": Topic(m.SegmentRecord, 3),
    "measurement.window": Topic(m.WindowRecord, 0.2),
    "measurement.frequency": Topic(m.FrequencyRecord, 10, "frequency"),
    "measurement.waveform": Topic(m.WaveformRecord, 1),
    "measurement.observer": Topic(m.ObserverRecord, 0.1),
    "measurement.fourier": Topic(m.FourierRecord, 0.1),
    "measurement.notch": Topic(m.NotchRecord, 0.1),
    "aggregate.3s": Topic(m.AggregateRecord, 3, "aggregate_3s"),
    "aggregate.10min": Topic(m.AggregateRecord, 600, "aggregate_10min"),
    "aggregate.2h": Topic(m.AggregateRecord, 7200, "aggregate_2h"),
    **dict.fromkeys(EVENT_KINDS, Topic(EventRecord, kept_as="event")),
    "incident.summary": Topic(IncidentSummary, kept_as="event"),
    "status.heartbeat": Topic(status.HeartbeatRecord, 1),
    "status.gap": Topic(status.GapRecord, kept_as="event"),
    "status.run": Topic(status.RunRecord, kept_as="event"),
    "status.reload": Topic(status.ReloadRecord, kept_as="event"),
}

INTERVAL_S = {name: topic.interval_s for name, topic in TOPICS.items() if topic.interval_s}
AGGREGATES = tuple(name for name, topic in TOPICS.items() if topic.record is m.AggregateRecord)
"""The shortest first."""

# All events go by one prefix, so that a kind which a later pqmon adds is stored and caught up too.
STORED_PREFIXES: dict[str, Retention] = {
    "event." if name in EVENT_KINDS else name: topic.kept_as
    for name, topic in TOPICS.items()
    if topic.kept_as
}


def kept_as(topic: str) -> Retention | None:
    return STORED_PREFIXES.get("event." if topic.startswith("event.") else topic)


def is_event(record: Record) -> TypeGuard[EventRecord]:
    return record["topic"].startswith("event.")


def is_aggregate(record: Record) -> TypeGuard[m.AggregateRecord]:
    return record["topic"].startswith("aggregate.")
