"""Events, durations and times in plain words, for the terminal, the page, the report and alerts."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from pqmon.config.grid import unit_of
from pqmon.records import EVENT_KINDS, EventRecord, Flag, GapRecord
from pqmon.records.events import EventKind, beyond_s, excursion_pct, kind_of

_EPOCH = datetime.fromtimestamp(0, UTC)
_YEAR_S = 365 * 86_400

_ITIC = {
    "no interruption": "Equipment built to the ITIC curve should ride through this.",
    "no damage": "That is below the ITIC curve: equipment may stop or restart, but should take no damage.",
    "prohibited": "That is above the ITIC curve: equipment may be damaged.",
}
# As an aside, and as a sentence.
_FLAGS: dict[Flag, tuple[str, str]] = {
    "partial": ("cut short", "Measurement began or stopped during it, so it may have lasted longer."),
    "clipped": ("input clipped", "An input was clipped, so the true peak may be higher."),
    "unsynced": ("", "The monitor's clock was not synchronised, so the time is in doubt."),
}


def printable(text: object) -> str:
    """Text from a config, a device or the network, without the characters that steer a terminal."""
    return "".join(char if char.isprintable() else "?" for char in str(text))


def number(value: float | None, decimals: int, unit: str = "") -> str:
    return "-" if value is None else f"{value:.{decimals}f} {unit}".rstrip()


def rms(channel: str, value: float | None) -> str:
    unit = unit_of(channel)
    return number(value, 1 if unit == "V" else 2, unit)


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def duration(seconds: float) -> str:
    if seconds < 0.00995:
        return f"{seconds * 1000:.2g} ms"
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms"
    if seconds < 120:
        return f"{round(seconds, 2 if seconds < 10 else 1):g} s"
    minutes = round(seconds / 60)
    if minutes < 60:
        return f"{round(seconds) // 60} min {round(seconds) % 60} s".removesuffix(" 0 s")
    parts = zip((minutes // 1440, minutes // 60 % 24, minutes % 60), ("d", "h", "min"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def zone_of(name: str) -> tzinfo:
    return UTC if name == "UTC" else ZoneInfo(name)


def moment(time: float, zone: tzinfo, timespec: str = "minutes") -> str:
    """A date and time of day, for a place that names the zone. One that comes twice has its offset."""
    when = (_EPOCH + timedelta(milliseconds=round(time * 1000))).astimezone(zone)
    return (when if comes_twice(when) else when.replace(tzinfo=None)).isoformat(" ", timespec)


def comes_twice(when: datetime) -> bool:
    """Whether it lies in the hour that is repeated when the clocks go back."""
    return when.replace(fold=0).utcoffset() != when.replace(fold=1).utcoffset()


def timestamp(time: float) -> str:
    """In UTC to the millisecond, or in seconds for a recording that has no start time and so begins at 0."""
    return f"{moment(time, UTC, 'milliseconds')} UTC" if _YEAR_S < time < 8000 * _YEAR_S else f"{time:.3f} s"


def counted(kind: EventKind, count: int) -> str:
    """Such as "2 sags" or "1 period of harmonic distortion"."""
    name, plural = kind.name.lower(), "s" * (count != 1)
    return f"{count} {name}{plural}" if kind.countable else f"{count} period{plural} of {name}"


def tally(events: Iterable[EventRecord]) -> str:
    return ", ".join(counted(kind, count) for kind, count in Counter(map(kind_of, events)).items())


def gravest_first(events: Iterable[EventRecord]) -> list[EventRecord]:
    ranks = {topic: rank for rank, topic in enumerate(EVENT_KINDS)}

    def rank(event: EventRecord) -> tuple[bool, int, float]:
        return event.get("itic") != "prohibited", ranks.get(event["topic"], len(ranks)), -excursion_pct(event)

    return sorted(events, key=rank)


def event_title(event: EventRecord) -> str:
    return f"{kind_of(event).name} on {listed(event['phases'])}"


def event_size(event: EventRecord) -> str:
    """Such as "down to 60.0 % of nominal"."""
    return _filled(kind_of(event).size, event)


def event_line(event: EventRecord) -> str:
    """The short form, for a list of events."""
    if event["state"] == "start":
        return f"{event_title(event)} began, so far {event_size(event)}."
    within = "during a longer one" if event.get("within") else None
    notes = [event["category"], within, *(_FLAGS[flag][0] for flag in event["flags"] if flag in _FLAGS)]
    aside = f" ({'; '.join(filter(None, notes))})" if any(notes) else ""
    lasted = "" if "jump_deg" in event else f" lasted {duration(beyond_s(event))}"
    return f"{event_title(event)}{lasted}, {event_size(event)}{aside}."


def event_story(event: EventRecord, *, in_progress: bool) -> str:
    """The long form, for a reader who does not know the terms."""
    what = _filled(kind_of(event).story, event)
    if event["state"] == "start":
        outcome = "It is still going on." if in_progress else "Its end is not known."
        return f"At first, {what[0].lower()}{what[1:]}. {outcome}"
    notes = [_ITIC.get(event.get("itic") or ""), *(_FLAGS[f][1] for f in event["flags"] if f in _FLAGS)]
    return " ".join(filter(None, [f"{what}.", _course(event), *notes]))


def gap_line(gap: GapRecord) -> str:
    count = f" ({gap['samples']} samples)" if gap["samples"] else ""
    length = f"for {duration(gap['duration_s'])}" if gap["duration_s"] else "for a moment"
    return f"No data {length}{count}: {gap['cause'].rstrip('.')}."


def _filled(template: str, event: EventRecord) -> str:
    return template.format_map(
        {**event, "phases": listed(event["phases"]), "size": number(event["magnitude_pct"], 1)}
    )


def _course(event: EventRecord) -> str:
    if event.get("steady_change_pct") is not None:  # a clean step has next to no duration
        return f"It settled {event['steady_change_pct']:.1f} % from where it had been."
    if "jump_deg" in event:
        return ""
    within = f", during a longer {kind_of(event).name.lower()}" if event.get("within") else ""
    ringing = f" and rang at {event['oscillation_hz']:.0f} Hz" if event.get("oscillation_hz") else ""
    return f"It lasted {duration(beyond_s(event))}{within}{ringing}."
