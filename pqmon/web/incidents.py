"""Incidents and their events in plain words."""

import math
from collections import Counter
from typing import Any

from pqmon import standards
from pqmon.records import Record
from pqmon.store import Incident
from pqmon.web.live import Snapshot

MAX_EVENTS_SHOWN = 20

# For each kind, the gravest first: its name, and what happened.
_KINDS = {
    "event.interruption": ("Interruption", "The supply failed, and {phases} fell to {size} % of nominal"),
    "event.sag": ("Sag", "The voltage on {phases} fell to {size} % of nominal"),
    "event.swell": ("Swell", "The voltage on {phases} rose to {size} % of nominal"),
    "event.transient": ("Transient", "A spike of {size} % of the nominal peak hit {phases}"),
    "event.rvc": ("Rapid voltage change", "The voltage on {phases} changed abruptly by {size} % of nominal"),
    "event.harmonic_distortion": ("Harmonic distortion", "Harmonics (THD) on {phases} reached {size} %"),
    "event.interharmonic_distortion": (
        "Interharmonic distortion",
        "Interharmonics (TIHD) on {phases} reached {size} %",
    ),
}
_PASSED_ON = ("id", "time", "duration_s", "phases", "magnitude_pct", "category", "capture")
_ON_ITIC = ("event.interruption", "event.sag", "event.swell")
_ITIC_WORDS = {
    "no interruption": "Equipment built to the ITIC curve should ride through this.",
    "no damage": "That is below the ITIC curve: equipment may stop or restart, but should take no damage.",
    "prohibited": "That is above the ITIC curve: equipment may be damaged.",
}
_FLAG_WORDS = {
    "partial": "Measurement began or stopped during it, so it may have lasted longer.",
    "clipped": "An input was clipped, so the true peak may be higher.",
    "unsynced": "The monitor's clock was not synchronised, so the time is in doubt.",
}

ITIC = {
    name: [(None if math.isinf(longest_s) else longest_s, level) for longest_s, level in curve]
    for name, curve in (("lower", standards.ITIC_LOWER), ("upper", standards.ITIC_UPPER))
}


def name_of(event: Record) -> str:
    return _kind(event)[0]


def gravest_first(events: list[Record]) -> list[Record]:
    def rank(event: Record) -> tuple[bool, int, float]:
        kind = list(_KINDS).index(event["topic"]) if event["topic"] in _KINDS else len(_KINDS)
        size = event["magnitude_pct"] - (100 if event["topic"] in _ON_ITIC else 0)
        return event.get("itic") != "prohibited", kind, -abs(size)

    return sorted(events, key=rank)


def describe(incident: Incident, now: Snapshot) -> dict[str, Any]:
    """An incident goes by its gravest event, which is the first of `events`."""
    run = now.heartbeat["run"] if now.heartbeat and now.state == "live" else None
    events = gravest_first(incident.events)
    others = Counter(name_of(event).lower() for event in events[1:])
    return {
        "id": incident.id,
        "time": incident.time,
        "others": ", ".join(f"{count} {name}{'s' * (count > 1)}" for name, count in others.items()),
        "events": [_describe_event(event, event["run"] == run) for event in events[:MAX_EVENTS_SHOWN]],
        "events_not_shown": max(0, len(events) - MAX_EVENTS_SHOWN),
    }


def sentence(event: Record, in_progress: bool) -> str:
    what = _kind(event)[1].format(phases=listed(event["phases"]), size=f"{event['magnitude_pct']:.1f}")
    if event["state"] == "start":
        outcome = "It is still going on." if in_progress else "Its end is not known."
        return f"At first, {what[0].lower()}{what[1:]}. {outcome}"
    notes = [_ITIC_WORDS.get(event.get("itic", "")), *(_FLAG_WORDS.get(flag) for flag in event["flags"])]
    return " ".join([f"{what}.", _course(event), *filter(None, notes)])


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _kind(event: Record) -> tuple[str, str]:
    return _KINDS.get(event["topic"], ("Event", "An event on {phases} reached {size} %"))


def _course(event: Record) -> str:
    if event.get("steady_change_pct") is not None:  # a clean step has next to no duration
        return f"It settled {event['steady_change_pct']:.1f} % from where it had been."
    ringing = f" and rang at {event['oscillation_hz']:.0f} Hz" if event.get("oscillation_hz") else ""
    return f"It lasted {_duration(event['duration_s'])}{ringing}."


def _describe_event(event: Record, of_this_run: bool) -> dict[str, Any]:
    ended = event["state"] == "end"
    figures = f"{event['magnitude_pct']:.1f} %"
    if event["topic"] != "event.rvc":
        figures += f", {_duration(event['duration_s'])}"
    return {
        **{key: event.get(key) for key in _PASSED_ON},
        "title": f"{name_of(event)} on {listed(event['phases'])}",
        "figures": figures if ended else "in progress" if of_this_run else "end unknown",
        "sentence": sentence(event, of_this_run),
        "grave": event["topic"] == "event.interruption" or event.get("itic") in ("no damage", "prohibited"),
        "on_itic": ended and event["topic"] in _ON_ITIC,
    }


def _duration(seconds: float) -> str:
    if seconds < 0.0095:
        return f"{seconds * 1000:.2g} ms"
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms"
    if seconds < 120:
        return f"{seconds:.2f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
