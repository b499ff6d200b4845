"""Records in plain words, for every command that talks to people."""

from datetime import UTC, datetime, timedelta

from pqmon.config.grid import unit_of
from pqmon.records import Record

FAST_READINGS = ("measurement.window", "measurement.segment", "measurement.tracker")  # the best first

_EPOCH = datetime.fromtimestamp(0, UTC)
_YEAR_S = 365 * 86_400

# For each kind of event: its name, and how its magnitude reads.
_EVENT_WORDS = {
    "event.sag": ("Sag", "down to {} % of nominal"),
    "event.swell": ("Swell", "up to {} % of nominal"),
    "event.interruption": ("Interruption", "down to {} % of nominal"),
    "event.rvc": ("Rapid voltage change", "by {} % of nominal"),
    "event.transient": ("Transient", "{} % of nominal peak"),
    "event.harmonic_distortion": ("Harmonic distortion", "THD up to {} %"),
    "event.interharmonic_distortion": ("Interharmonic distortion", "TIHD up to {} %"),
}
_FLAG_WORDS = {"partial": "cut short", "clipped": "input clipped"}


def printable(text: object) -> str:
    """Text from a config, a device or the network, without the characters that steer a terminal."""
    return "".join(char if char.isprintable() else "?" for char in str(text))


def format_number(value: float | None, decimals: int, unit: str = "") -> str:
    return "-" if value is None else f"{value:.{decimals}f} {unit}".rstrip()


def format_duration(seconds: float) -> str:
    if seconds < 0.01:
        return f"{seconds * 1000:.2g} ms"
    if seconds < 1:
        return f"{seconds * 1000:.0f} ms"
    if seconds < 120:
        return f"{seconds:.2f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def format_time(unix_s: float) -> str:
    """A UTC date and time, or seconds for a recording that has no start time and so begins at 0."""
    if not _YEAR_S < unix_s < 8000 * _YEAR_S:
        return f"{unix_s:.3f} s"
    moment = _EPOCH + timedelta(milliseconds=round(unix_s * 1000))
    return f"{moment:%Y-%m-%d %H:%M:%S}.{moment.microsecond // 1000:03d} UTC"


def format_rms(name: str, value: float | None) -> str:
    unit = unit_of(name)
    return format_number(value, 1 if unit == "V" else 2, unit)


def describe_event(record: Record) -> str:
    """One sentence for an event or a gap, beginning with its time."""
    what = _gap(record) if record["topic"] == "status.gap" else _event(record)
    return printable(f"{format_time(record['time'])}  {what}.")


def describe_record(record: Record) -> str:
    """One line for a record of any topic."""
    topic = record["topic"]
    if is_event_or_gap(record):
        return describe_event(record)
    if topic == "status.heartbeat":
        what = describe_source(record)
    elif topic == "status.run":
        what = f"Monitor {record['site']}: {record['state']}"
    else:
        what = f"{topic}  {_readings(record)}"
    return printable(f"{format_time(record['time'])}  {what}")


def is_event_or_gap(record: Record) -> bool:
    return record["topic"].startswith(("event.", "status.gap"))


def describe_source(heartbeat: Record) -> str:
    source = heartbeat["source"]
    name = "Simulated grid, not real measurements" if source["simulated"] else f"Source {source['type']}"
    return printable(f"{name}: {source['state']}" + (f" ({source['error']})" if source["error"] else ""))


def _gap(record: Record) -> str:
    count = f" ({record['samples']} samples)" if record["samples"] else ""
    length = f"for {format_duration(record['duration_s'])}" if record["duration_s"] else "for a moment"
    return f"No data {length}{count}: {record['cause'].rstrip('.')}"


def _event(record: Record) -> str:
    name, magnitude = _EVENT_WORDS.get(record["topic"], (record["topic"], "{} %"))
    subject = f"{name} on {', '.join(record['phases'])}"
    size = magnitude.format(format_number(record["magnitude_pct"], 1))
    if record["state"] == "start":
        return f"{subject} began, so far {size}"
    notes = [record["category"], *(_FLAG_WORDS.get(flag) for flag in record["flags"])]
    aside = f" ({'; '.join(filter(None, notes))})" if any(notes) else ""
    return f"{subject} lasted {format_duration(record['duration_s'])}, {size}{aside}"


def _readings(record: Record) -> str:
    parts = [format_number(record["frequency_hz"], 3, "Hz")] if "frequency_hz" in record else []
    for name, values in record.get("channels", {}).items():
        words = [name]
        if "rms" in values or "fundamental_rms" in values:
            words.append(format_rms(name, values.get("rms", values.get("fundamental_rms"))))
        if "frequency_hz" in values:
            words.append(format_number(values["frequency_hz"], 3, "Hz"))
        if "thd_pct" in values:
            words.append(f"THD {format_number(values['thd_pct'], 1, '%')}")
        parts.append(" ".join(words))
    if record["flags"]:
        parts.append(f"[{', '.join(record['flags'])}]")
    return "  ".join(parts)
