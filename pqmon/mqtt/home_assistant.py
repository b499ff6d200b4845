"""Home Assistant: discovery, and small messages that hold just what its entities show."""

import hashlib
import json
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from pqmon.config import Config
from pqmon.config.grid import unit_of
from pqmon.mqtt.messages import Message, SiteTopics
from pqmon.records import (
    EVENT_KINDS,
    AggregateRecord,
    EventRecord,
    HeartbeatRecord,
    IncidentSummary,
    Record,
    is_event,
)
from pqmon.records.events import beyond_s, kind_of
from pqmon.records.incidents import SEVERITIES
from pqmon.version import __version__

NEEDED_TOPICS = ("aggregate.3s", "event.", "incident.")
_EVENT_TYPES = [kind.key for kind in EVENT_KINDS.values()]
_FRESH_S = 10.0
_EXPIRE_S = 30


class Sensor(NamedTuple):
    name: str
    unit: str | None
    device_class: str | None
    decimals: int

    @property
    def key(self) -> str:
        return self.name.lower().replace(" ", "_")


class HomeAssistant:
    """One for each connection. A sensor is announced when it first has a value."""

    def __init__(self, config: Config, topics: SiteTopics) -> None:
        self._topics = topics
        self._site, self._discovery_prefix = config.site, config.mqtt.discovery_prefix
        self._node = "pqmon_" + hashlib.sha256(topics.root.encode()).hexdigest()[:12]  # ids allow only ASCII
        self._readings_topic = f"{topics.root}/home_assistant/readings"
        self._event_topic = f"{topics.root}/home_assistant/event"
        self._incident_topic = f"{topics.root}/home_assistant/incident"
        self._announced: set[Sensor] = set()

    def greeting(self) -> Iterator[Message]:
        yield self._discovery(
            "event", "event", name="Power quality", state_topic=self._event_topic, event_types=_EVENT_TYPES
        )
        yield self._discovery(
            "event", "incident", name="Incident", state_topic=self._incident_topic, event_types=SEVERITIES
        )
        yield self._discovery(
            "sensor",
            "last_incident",
            name="Last incident",
            state_topic=self._incident_topic,
            value_template="{{ value_json.text[:255] }}",  # the most that a state may hold
            json_attributes_topic=self._incident_topic,
        )

    def messages(self, record: Record, heartbeat: HeartbeatRecord | None) -> Iterator[Message]:
        """`heartbeat` is a recent one. It tells a live reading from one that is being caught up on."""
        if is_event(record) and record["state"] == "end":
            yield Message(self._event_topic, json.dumps(_event(record)), 1)
        elif record["topic"] == "incident.summary":
            yield Message(self._incident_topic, json.dumps(_incident(record)), 1)
        elif record["topic"] == "aggregate.3s" and heartbeat and _is_fresh(record, heartbeat):
            values = {sensor: value for sensor, value in _readings(record, heartbeat) if value is not None}
            yield from (self._announce(sensor) for sensor in values if sensor not in self._announced)
            rounded = {sensor.key: round(value, sensor.decimals) for sensor, value in values.items()}
            yield Message(self._readings_topic, json.dumps(rounded), qos=0)

    def _announce(self, sensor: Sensor) -> Message:
        self._announced.add(sensor)
        return self._discovery(
            "sensor",
            sensor.key,
            name=sensor.name,
            state_topic=self._readings_topic,
            value_template=f"{{{{ value_json.get('{sensor.key}') }}}}",  # None shows as unknown
            unit_of_measurement=sensor.unit,
            device_class=sensor.device_class,
            state_class="total_increasing" if sensor.device_class == "energy" else "measurement",
            suggested_display_precision=sensor.decimals,
            expire_after=_EXPIRE_S,
            # Not for the event entity: it must take the events that come while the site is just returning.
            availability_topic=self._topics.availability,
        )

    def _discovery(self, component: str, key: str, **fields: Any) -> Message:
        entity = {name: value for name, value in fields.items() if value is not None} | {
            "unique_id": f"{self._node}_{key}",
            "device": {"identifiers": [self._node], "name": self._site, "model": "pqmon"},
            "origin": {"name": "pqmon", "sw_version": __version__},
        }
        topic = f"{self._discovery_prefix}/{component}/{self._node}/{key}/config"
        return Message(topic, json.dumps(entity), qos=1, retain=True)


def _event(event: EventRecord) -> dict[str, object]:
    return {
        "event_type": kind_of(event).key,
        "began": _iso(event["time"]),
        "duration_s": event["duration_s"],
        "beyond_s": beyond_s(event),
        "phases": event["phases"],
        "magnitude_pct": event["magnitude_pct"],
        "category": event["category"],
        "flags": event["flags"],
        "id": event["id"],
        "incident": event["incident"],
    }


def _incident(summary: IncidentSummary) -> dict[str, object]:
    return {
        "event_type": summary["severity"],
        "text": summary["text"],
        "began": _iso(summary["time"]),
        "duration_s": summary["duration_s"],
        "ongoing": summary["ongoing"],
        "direction": summary["direction"],
        "cause": summary["cause"],
        "sag_type": summary["sag_type"],
        "load_change_pct": summary["load_change_pct"],
        "incident": summary["incident"],
    }


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")


def _is_fresh(record: Record, heartbeat: HeartbeatRecord) -> bool:
    age_s = heartbeat["elapsed_s"] - record["elapsed_s"] - record["duration_s"]
    return record["run"] == heartbeat["run"] and age_s < _FRESH_S


def _readings(record: AggregateRecord, heartbeat: HeartbeatRecord) -> Iterator[tuple[Sensor, float | None]]:
    yield Sensor("Frequency", "Hz", "frequency", 3), record["frequency_hz"]
    for name, channel in record["channels"].items():
        if unit_of(name) == "V":
            yield Sensor(f"Voltage {name}", "V", "voltage", 1), channel["rms"]
        else:
            yield Sensor(f"Current {name}", "A", "current", 2), channel["rms"]
        yield Sensor(f"THD {name}", "%", None, 2), channel["thd_pct"]
        yield Sensor(f"Highest THD {name}", "%", None, 2), channel.get("thd_max_pct")
        yield Sensor(f"TIHD {name}", "%", None, 2), channel.get("tihd_pct")
    if record["unbalance"]:
        yield Sensor("Unbalance", "%", None, 2), record["unbalance"]["negative_pct"]
    if not record["power"]:
        return
    total = record["power"]["total"]
    yield Sensor("Active power", "W", "power", 1), total["active_w"]
    yield Sensor("Reactive power", "var", "reactive_power", 1), total["reactive_var"]
    yield Sensor("Power factor", None, "power_factor", 3), total["factor"]
    # The store's counters go on across restarts.
    if energy := (heartbeat["store"] or record)["energy"]:
        yield Sensor("Energy imported", "kWh", "energy", 3), energy["imported_wh"] / 1000
        yield Sensor("Energy exported", "kWh", "energy", 3), energy["exported_wh"] / 1000
