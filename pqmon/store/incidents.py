"""Pairs the messages of events, and groups events into incidents."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from pqmon.records import EventRecord, IncidentSummary, Record, is_event


@dataclass(frozen=True)
class Incident:
    id: str
    events: list[EventRecord]
    """In the order of time, one message for each event: its end, or its start while it is open."""
    summary: IncidentSummary | None = None
    more: int = 0
    """How many further messages it has, which were not read."""

    @property
    def time(self) -> float:
        return self.events[0]["time"]

    @property
    def captures(self) -> list[str]:
        return list(dict.fromkeys(name for event in self.events if (name := event.get("capture"))))


def last_messages(records: Iterable[Record]) -> list[EventRecord]:
    """One message for each event, in the order of time. Its end wins, in whatever order they come."""
    events: dict[str, EventRecord] = {}
    for event in filter(is_event, records):
        if event["state"] == "end" or event["id"] not in events:
            events[event["id"]] = event
    return sorted(events.values(), key=lambda each: each["time"])


def group_events(records: Iterable[Record]) -> list[Incident]:
    """The incidents of these events and summaries, the one that began last first."""
    messages = list(records)
    summaries = {each["incident"]: each for each in messages if each["topic"] == "incident.summary"}
    events = defaultdict(list)
    for event in last_messages(messages):
        events[event["incident"]].append(event)
    return [Incident(name, members, summaries.get(name)) for name, members in reversed(events.items())]
