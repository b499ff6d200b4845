"""One line for a record, for every command that talks to people."""

from collections import deque

from pqmon import wording
from pqmon.records import HeartbeatRecord, Record, is_aggregate, is_event
from pqmon.records.measurements import MeterChannel, SegmentChannel, ThdChannel
from pqmon.wording import number, printable


def describe_record(record: Record) -> str:
    return printable(f"{wording.timestamp(record['time'])}  {_what(record)}")


def is_event_or_gap(record: Record) -> bool:
    return is_event(record) or record["topic"] == "status.gap"


class IncidentLines:
    """For a recording, where nothing is urgent: each incident's text, and under it its events."""

    def __init__(self) -> None:
        self._waiting: dict[str, list[str]] = {}
        self._told: deque[str] = deque(maxlen=1000)

    def lines(self, record: Record) -> list[str]:
        if record["topic"] == "incident.summary":
            self._told.append(record["incident"])
            return [describe_record(record), *self._waiting.pop(record["incident"], [])]
        if is_event(record) and record["state"] == "end":
            if record["incident"] in self._told:  # it has outlasted its summary
                return [describe_record(record)]
            self._waiting.setdefault(record["incident"], []).append(f"  {describe_record(record)}")
        return [describe_record(record)] if record["topic"] == "status.gap" else []

    def rest(self) -> list[str]:
        """Events that outlasted their summary by so many others that it was forgotten."""
        return [line.lstrip() for lines in self._waiting.values() for line in lines]


def describe_source(heartbeat: HeartbeatRecord) -> str:
    source = heartbeat["source"]
    name = "Simulated grid, not real measurements" if source["simulated"] else f"Source {source['type']}"
    return printable(f"{name}: {source['state']}" + (f" ({source['error']})" if source["error"] else ""))


def _what(record: Record) -> str:
    if is_event(record):
        return wording.event_line(record)
    if record["topic"] == "incident.summary":
        return f"{record['severity'].capitalize()}: {record['text']}"
    if record["topic"] == "status.gap":
        return wording.gap_line(record)
    if record["topic"] == "status.heartbeat":
        return describe_source(record)
    if record["topic"] == "status.run":
        return f"Monitor {record['site']}: {record['state']}"
    flags = [f"[{', '.join(record['flags'])}]"] if record["flags"] else []
    return "  ".join([record["topic"], *_readings(record), *flags])


def _readings(record: Record) -> list[str]:
    if (
        is_aggregate(record)
        or record["topic"] == "measurement.window"
        or record["topic"] == "measurement.segment"
    ):
        return [
            number(record["frequency_hz"], 3, "Hz"),
            *(_metered(*each) for each in record["channels"].items()),
        ]
    if record["topic"] == "measurement.frequency":
        return [number(record["frequency_hz"], 3, "Hz")]
    if (
        record["topic"] == "measurement.tracker"
        or record["topic"] == "measurement.observer"
        or record["topic"] == "measurement.fourier"
        or record["topic"] == "measurement.notch"
    ):
        return [_tracked(*each) for each in record["channels"].items()]
    return []


def _metered(name: str, values: MeterChannel | SegmentChannel) -> str:
    return f"{name} {wording.rms(name, values['rms'])} THD {number(values['thd_pct'], 1, '%')}"


def _tracked(name: str, values: ThdChannel) -> str:
    level, frequency = wording.rms(name, values["fundamental_rms"]), number(values["frequency_hz"], 3, "Hz")
    return f"{name} {level} {frequency} THD {number(values['thd_pct'], 1, '%')}"
