"""The page's answer to "is my power all right?", with the readings behind it."""

from dataclasses import asdict
from typing import Any, NamedTuple

from pqmon import standards
from pqmon.config import Config
from pqmon.records import Record
from pqmon.web import incidents, readings
from pqmon.web.history import Past
from pqmon.web.live import Snapshot
from pqmon.web.readings import Card

_BUSY_PCT = 80.0


class Verdict(NamedTuple):
    level: str
    """`good`, `warning`, `bad` or `unknown`."""
    headline: str
    detail: str


def describe(now: Snapshot, config: Config, history: Past) -> dict[str, Any]:
    # Until a daemon is heard, the config gives what a stored history is drawn against.
    monitor = now.heartbeat or {
        "site": config.site,
        "grid": config.grid.model_dump(),
        "limits": config.events.model_dump(),
    }
    limits = readings.limits_of(monitor["grid"], monitor["limits"])
    cards = readings.cards(now, limits)
    return {
        "state": now.state,
        "silent_s": now.silent_s,
        "time": now.time,
        "site": monitor["site"],
        "grid": monitor["grid"],
        "limits": limits,
        "harmonic_limits_pct": standards.EN_HARMONICS,
        "verdict": verdict(now, cards, config.publish.endpoint)._asdict(),
        "warnings": list(filter(None, [*warnings(now), history.error])),
        "cards": [asdict(card) for card in cards],
        "channels": _shapes(now),
        "rotation": now.reading.get("rotation") if now.reading else None,
        "heartbeat": now.heartbeat,
        "event_messages": history.memory.event_messages,
    }


def verdict(now: Snapshot, cards: list[Card], endpoint: str) -> Verdict:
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
        event = incidents.gravest_first(now.open_events)[0]
        level = "warning" if event["topic"].endswith("distortion") else "bad"
        return Verdict(level, f"{incidents.name_of(event)} in progress", incidents.sentence(event, True))
    if now.reading is None:
        return Verdict("unknown", "No readings", "They come from the monitor's window or segment stage.")
    return _by_readings(now.reading, cards)


def _by_readings(reading: Record, cards: list[Card]) -> Verdict:
    outside = [(card, row) for card in cards for row in card.rows if row.judgement in ("low", "high")]
    if outside:
        level = "bad" if any(card.key in ("voltage", "frequency") for card, _ in outside) else "warning"
        details = [
            f"{card.title}{row.label and ' on ' + row.label} is too {row.judgement}." for card, row in outside
        ]
        return Verdict(level, "Power is outside its limits", " ".join(details))
    if not readings.is_sound(reading):
        return Verdict("unknown", "Readings are disturbed", f"Flagged {incidents.listed(reading['flags'])}.")
    judged = [card.key.replace("thd", "THD") for card in cards if any(row.judgement for row in card.rows)]
    if "voltage" not in judged:
        return Verdict("unknown", "No voltage is measured", "Power quality is judged by the voltage.")
    return Verdict("good", "Power is within its limits", f"Judged now: {incidents.listed(judged)}.")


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
    return [*(text for failed, text in checks if failed), (beat["store"] or {}).get("error")]


def _shapes(now: Snapshot) -> dict[str, dict[str, Any]]:
    """For each channel: its waveform, its harmonics and the angle of its fundamental."""
    waveform = now.fresh.get("measurement.waveform", {}).get("channels", {})
    shapes = {}
    for name, values in (now.reading or {}).get("channels", {}).items():
        angles = values.get("harmonics_deg")
        shapes[name] = {
            "samples": _short(waveform.get(name, {}).get("samples")),
            "harmonics_rms": _short(values["harmonics_rms"]),
            "angle_deg": angles[1] if angles else values.get("angle_deg"),
        }
    return shapes


def _short(values: list[float | None] | None) -> list[float | None] | None:
    return values and [value and float(f"{value:.5g}") for value in values]
