"""Incidents and their events in plain words."""

import math

from pqmon import standards, wording
from pqmon.records import EventRecord, IncidentSummary
from pqmon.records.events import beyond_s, kind_of
from pqmon.records.incidents import Grounds
from pqmon.store import Incident
from pqmon.web.history import Past
from pqmon.web.live import Snapshot

INCIDENTS_A_PAGE = 10
MAX_EVENTS_SHOWN = 20

_SIDES = {"upstream": "The supply's side of the clamps", "downstream": "The load's side of the clamps"}
_UNITS = {"pct": " %", "s": " s", "hz": " Hz", "deg": "°", "a": " A", "v": " V"}
_SAG_TYPES = {
    "A": "All three phases fell alike.",
    "B": "One phase fell, and the other two stayed.",
    "C": "Two phases fell and turned towards each other.",
    "D": "One phase fell, and the other two a little.",
    "E": "Two phases fell, and the third stayed.",
    "F": "One phase fell most, and the other two less.",
    "G": "Two phases fell most, and the third less.",
}
_PASSED_ON = ("id", "time", "duration_s", "phases", "magnitude_pct", "category", "capture")

ITIC = {
    name: [(None if math.isinf(longest_s) else longest_s, level) for longest_s, level in curve]
    for name, curve in (("lower", standards.ITIC_LOWER), ("upper", standards.ITIC_UPPER))
}


def page(history: Past, now: Snapshot, until: float | None, *, rms_only: bool) -> dict[str, object]:
    """The first page leaves out what a wrong clock dated in the future. `later` is the `until` to see it."""
    later = None
    if until is None:
        until = history.horizon(now)
        newest = history.incidents(math.inf, 1, rms=rms_only)
        later = next((each.time + 1 for each in newest if each.time >= until), None)
    found = history.incidents(until, INCIDENTS_A_PAGE + 1, rms=rms_only)
    shown, rest = found[:INCIDENTS_A_PAGE], found[INCIDENTS_A_PAGE:]
    if rest:  # the next page asks by time, so it must not begin between two incidents of one instant
        shown = [each for each in shown if each.time > rest[0].time] or shown
    described = [_describe(each, now) for each in shown]
    return {"incidents": described, "more": bool(rest), "later": later, "itic": ITIC}


def _describe(incident: Incident, now: Snapshot) -> dict[str, object]:
    """An incident goes by its summary, or else by its gravest event, which is the first of `events`."""
    run = now.heartbeat["run"] if now.heartbeat and now.state == "live" else None
    events, summary = wording.gravest_first(incident.events), incident.summary
    grave = _is_grave(events[0]) or (summary is not None and summary["severity"] == "critical")
    return {
        "id": incident.id,
        "time": incident.time,
        "level": "bad" if grave else "unknown" if summary and summary["severity"] == "info" else "warning",
        "text": summary and summary["text"],
        "diagnosis": summary and _diagnosis(summary),
        "others": wording.tally(events[1:]),
        "events": [_describe_event(event, event["run"] == run) for event in events[:MAX_EVENTS_SHOWN]],
        "events_not_shown": max(0, len(events) - MAX_EVENTS_SHOWN) + incident.more,
    }


def _diagnosis(summary: IncidentSummary) -> dict[str, object]:
    """`facts` are rows of name, finding, the reason for it, and its figures."""
    evidence, jump_deg, load_pct = summary["evidence"], summary["phase_jump_deg"], summary["load_change_pct"]
    facts = [
        ("Side", _SIDES.get(summary["direction"] or "", "Not known"), *_grounds(evidence["direction"])),
        ("Cause", (summary["cause"] or "not known").capitalize(), *_grounds(evidence["cause"])),
        ("Sag type", summary["sag_type"], _SAG_TYPES.get(summary["sag_type"] or "")),
        ("Phase jump", None if jump_deg is None else f"{_signed(jump_deg)}°"),
        ("Load change", None if load_pct is None else f"{_signed(load_pct)} % of the active power"),
    ]
    return {"facts": [fact for fact in facts if fact[1]], "channels": summary["channels"]}


def _grounds(grounds: Grounds) -> tuple[str, str]:
    return grounds["reason"], ", ".join(_figure(*each) for each in grounds["figures"].items())


def _figure(key: str, value: float) -> str:
    """Such as "voltage change 18.4 %" for `voltage_change_pct`."""
    name, _, suffix = key.rpartition("_")
    name, unit = (name, _UNITS[suffix]) if suffix in _UNITS else (key, "")
    return f"{name.replace('_', ' ')} {float(f'{value:.3g}'):g}{unit}"


def _signed(value: float) -> str:
    return f"{round(value):+}" if round(value) else "0"


def _is_grave(event: EventRecord) -> bool:
    return event["topic"] == "event.interruption" or event.get("itic") in ("no damage", "prohibited")


def _describe_event(event: EventRecord, of_this_run: bool) -> dict[str, object]:
    ended, figures = event["state"] == "end", wording.event_size(event)
    if beyond_s(event) and event["topic"] != "event.rvc":
        figures += f", {wording.duration(beyond_s(event))}"
    return {
        **{key: event.get(key) for key in _PASSED_ON},
        "beyond_s": beyond_s(event),
        "title": wording.event_title(event),
        "figures": figures if ended else "in progress" if of_this_run else "end unknown",
        "sentence": wording.event_story(event, in_progress=of_this_run),
        "grave": _is_grave(event),
        "on_itic": ended and kind_of(event).rms,
    }
