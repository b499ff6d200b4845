"""The page's answer to "is my power all right?", with the readings behind it."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from pqmon import standards, wording
from pqmon.config import Config
from pqmon.records import EventRecord
from pqmon.records.events import kind_of
from pqmon.web import readings
from pqmon.web.history import Past
from pqmon.web.live import Reading, Snapshot
from pqmon.web.readings import Card

_BUSY_PCT = 80.0


class Verdict(NamedTuple):
    level: str
    """`good`, `warning`, `bad` or `unknown`."""
    headline: str
    detail: str


def describe(now: Snapshot, config: Config, history: Past) -> dict[str, object]:
    yardstick = history.yardstick(now)
    limits = yardstick.limits
    cards = readings.cards(now, limits)
    return {
        "state": now.state,
        "silent_s": now.silent_s,
        "silent_for": wording.duration(max(1, int(now.silent_s or 0))),
        "uptime": wording.duration(max(1, int(now.heartbeat["uptime_s"]))) if now.heartbeat else None,
        "time": now.time,
        "site": yardstick.site,
        "grid": yardstick.grid,
        "limits": limits,
        "harmonic_limits_pct": standards.EN_HARMONICS,
        "verdict": verdict(now, cards, history, config.publish.endpoint)._asdict(),
        "warnings": list(filter(None, [*warnings(now), history.error])),
        "cards": [asdict(card) for card in cards],
        "channels": _shapes(now),
        "rotation": now.window.get("rotation") if now.window else None,
        "heartbeat": now.heartbeat,
        "event_messages": history.memory.event_messages,
    }


def verdict(now: Snapshot, cards: list[Card], history: Past, endpoint: str) -> Verdict:
    if now.heartbeat is None:
        return Verdict(
            "unknown", "Waiting for the monitor", f"Nothing from {endpoint} yet. Is pqmon running?"
        )
    if now.state == "offline":
        return Verdict("unknown", "The monitor is not answering", "This says nothing about the power itself.")
    if now.state == "no-samples":
        source = now.heartbeat["source"]
        return Verdict(
            "unknown", "The monitor gets no samples", source["error"] or f"Source: {source['state']}."
        )
    if now.open_events:
        return _by_event(wording.gravest_first(now.open_events)[0], now.reading, cards, history)
    if now.reading is None:
        return Verdict("unknown", "No readings", "They come from the monitor's window or segment stage.")
    return _by_readings(now.reading, cards)


def _by_event(event: EventRecord, reading: Reading | None, cards: list[Card], history: Past) -> Verdict:
    kind = kind_of(event)
    headline = f"{kind.name} in progress"
    if kind.rms and reading and reading["elapsed_s"] > event["elapsed_s"] and _is_back(reading, cards):
        detail = "The voltage is within its limits again, but too near them for the event to end."
        return Verdict("warning", headline, detail)
    incident = history.incident(event["incident"])
    summary = incident.summary if incident else None
    detail = summary["text"] if summary else wording.event_story(event, in_progress=True)
    return Verdict("bad" if kind.rms else "warning", headline, detail)


def _is_back(reading: Reading, cards: list[Card]) -> bool:
    rows = [row for card in cards if card.key == "voltage" for row in card.rows if row.label != "UN"]
    return "event" not in reading["flags"] and all(row.judgement == "ok" for row in rows)


def _by_readings(reading: Reading, cards: list[Card]) -> Verdict:
    outside = [(card, row) for card in cards for row in card.rows if row.judgement in ("low", "high")]
    if outside:
        level = "bad" if any(card.key in ("voltage", "frequency") for card, _ in outside) else "warning"
        details = [
            f"{card.title}{row.label and ' on ' + row.label} is too {row.judgement}." for card, row in outside
        ]
        return Verdict(level, "Power is outside its limits", " ".join(details))
    if not readings.is_sound(reading):
        return Verdict("unknown", "Readings are disturbed", f"Flagged {wording.listed(reading['flags'])}.")
    judged = [
        card.key.upper() if card.key in ("thd", "tihd") else card.key
        for card in cards
        if any(row.judgement for row in card.rows)
    ]
    if "voltage" not in judged:
        return Verdict("unknown", "No voltage is measured", "Power quality is judged by the voltage.")
    return Verdict("good", "Power is within its limits", f"Judged now: {wording.listed(judged)}.")


def warnings(now: Snapshot) -> list[str | None]:
    """What is wrong with the monitor itself."""
    beat = now.heartbeat
    if beat is None or not now.daemon_is_up:
        return []
    checks = (
        (
            now.reading is not None and "clipped" in now.reading["flags"],
            "An input is clipping, so its readings are wrong. Lower its gain.",
        ),
        (not beat["clock"]["synced"], "The monitor's clock is not synchronised, so times are in doubt."),
        (beat["ring_fill_pct"] > _BUSY_PCT, "The analysis is falling behind, and may lose samples."),
        (beat["reload_error"], f"The last config reload was refused: {beat['reload_error']}"),
    )
    return [*(text for failed, text in checks if failed), beat["store"]["error"] if beat["store"] else None]


def _shapes(now: Snapshot) -> dict[str, dict[str, object]]:
    """For each channel: its waveform, its harmonics and the angle of its fundamental."""
    record = now.fresh.get("measurement.waveform")
    waveform = record["channels"] if record and record["topic"] == "measurement.waveform" else {}
    reading = now.reading
    if reading is None:
        return {}
    if reading["topic"] == "measurement.window":
        angles = {name: values["angle_deg"] for name, values in reading["channels"].items()}
    else:
        angles = {name: values["harmonics_deg"][1] for name, values in reading["channels"].items()}
    return {
        name: {
            "samples": _short(waveform[name]["samples"]) if name in waveform else None,
            "harmonics_rms": _short(values["harmonics_rms"]),
            "angle_deg": angles[name],
        }
        for name, values in reading["channels"].items()
    }


def _short(values: Sequence[float | None]) -> list[float | None]:
    return [value and float(f"{value:.5g}") for value in values]
