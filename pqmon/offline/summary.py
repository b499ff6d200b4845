"""Boils a recording's records down to the figures of its summary, in constant memory."""

from collections import Counter

from pqmon.offline.healthy import HealthyReadings
from pqmon.offline.plan import Plan
from pqmon.recordings import Recording
from pqmon.records import (
    EventRecord,
    IncidentSummary,
    Record,
    is_event,
)
from pqmon.records.events import excursion_pct
from pqmon.records.incidents import SEVERITIES, Direction
from pqmon.records.measurements import EnergyCount


class Summary:
    def __init__(self, recording: Recording, plan: Plan) -> None:
        self.recording, self.plan = recording, plan
        self.healthy = HealthyReadings(plan)
        self.events: Counter[str] = Counter()
        self.worst: dict[str, EventRecord] = {}
        self.sides: Counter[Direction | None] = Counter()
        self.gravest: IncidentSummary | None = None
        self.gaps = 0
        self.gaps_s = 0.0
        self.clipped = False
        self.energy: EnergyCount | None = None

    def add(self, record: Record) -> None:
        self.healthy.add(record)
        self.clipped |= "clipped" in record["flags"]
        if record["topic"] == "measurement.window":
            self.energy = record["energy"]
        elif record["topic"] == "status.gap":
            self.gaps += 1
            self.gaps_s += record["duration_s"]
        elif record["topic"] == "incident.summary":
            self.sides[record["direction"]] += 1
            self.gravest = max(
                self.gravest or record, record, key=lambda each: SEVERITIES.index(each["severity"])
            )
        elif is_event(record) and record["state"] == "end":
            topic = record["topic"]
            self.events[topic] += 1
            self.worst[topic] = max(self.worst.get(topic, record), record, key=excursion_pct)
