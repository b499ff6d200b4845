"""Incidents and their events in plain words."""

import math

from pqmon import standards, wording
from pqmon.records import EventRecord
from pqmon.records.events import kind_of
from pqmon.store import Incident
from pqmon.web.live import Snapshot

MAX_EVENTS_SHOWN = 20

_PASSED_ON = ("id", "time", "duration_s", "phases", "magnitude_pct", "category", "capture")

ITIC = {
    name: [(None if math.isinf(longest_s) else longest_s, level) for longest_s, level in curve]
    for name, curve in (("lower", standards.ITIC_LOWER), ("upper", standards.ITIC_UPPER))
}


def describe(incident: Incident, now: Snapshot) -> dict[str, object]:
    """An incident goes by its gravest event, which is the first of `events`."""
    run = now.heartbeat["run"] if now.heartbeat and now.state == "live" else None
    events = wording.gravest_first(incident.events)
    return {
        "id": incident.id,
        "time": incident.time,
        "others": wording.tally(events[1:]),
        "events": [_describe_event(event, event["run"] == run) for event in events[:MAX_EVENTS_SHOWN]],
        "events_not_shown": max(0, len(events) - MAX_EVENTS_SHOWN),
    }


def _describe_event(event: EventRecord, of_this_run: bool) -> dict[str, object]:
    ended = event["state"] == "end"
    figures = f"{event['magnitude_pct']:.1f} %"
    if event["topic"] != "event.rvc":
        figures += f", {wording.duration(event['duration_s'])}"
    return {
        **{key: event.get(key) for key in _PASSED_ON},
        "title": wording.event_title(event),
        "figures": figures if ended else "in progress" if of_this_run else "end unknown",
        "sentence": wording.event_story(event, in_progress=of_this_run),
        "grave": event["topic"] == "event.interruption" or event.get("itic") in ("no damage", "prohibited"),
        "on_itic": ended and kind_of(event).rms,
    }
