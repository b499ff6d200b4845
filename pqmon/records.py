"""Records: the messages that pqmon publishes and stores. `docs/messages.md` lists every field.

A record is a dict of plain types, the same in Python, in msgpack and in JSON.
"""

import json
import uuid
from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal, TypedDict

import orjson

SCHEMA = 1

Record = dict[str, Any]
Flag = Literal["event", "gap", "clipped", "unsynced", "settling", "partial"]
FLAGS: tuple[Flag, ...] = ("event", "gap", "clipped", "unsynced", "settling", "partial")

EventKind = Literal[
    "sag", "swell", "interruption", "rvc", "transient", "harmonic_distortion", "interharmonic_distortion"
]

TOPICS = (
    "measurement.tracker",
    "measurement.segment",
    "measurement.window",
    "measurement.frequency",
    "measurement.waveform",
    "measurement.observer",
    "measurement.fourier",
    "measurement.notch",
    "aggregate.3s",
    "aggregate.10min",
    "aggregate.2h",
    "event.sag",
    "event.swell",
    "event.interruption",
    "event.rvc",
    "event.transient",
    "event.harmonic_distortion",
    "event.interharmonic_distortion",
    "status.heartbeat",
    "status.gap",
    "status.run",
)


class EventDetail(TypedDict, total=False):
    """The fields that only some kinds of event have."""

    itic: str | None
    semi_f47: str | None
    steady_change_pct: float | None
    peak_v: float
    oscillation_hz: float | None


class EventFields(EventDetail):
    id: str
    state: Literal["start", "end"]
    incident: str
    phases: list[str]
    magnitude_pct: float
    category: str | None


class Stamper:
    """Puts the fields that all records share around a body. One for each run; not thread-safe."""

    def __init__(self, site: str) -> None:
        self.site = site
        self.run = uuid.uuid4().hex[:16]
        self._sent: Counter[str] = Counter()

    def stamp(
        self,
        topic: str,
        body: Any,
        *,
        time: float,
        elapsed_s: float,
        duration_s: float,
        flags: Iterable[Flag] = (),
    ) -> Record:
        seq = self._sent[topic]
        self._sent[topic] = seq + 1
        return {
            "schema": SCHEMA,
            "topic": topic,
            "site": self.site,
            "run": self.run,
            "seq": seq,
            "time": time,
            "elapsed_s": elapsed_s,
            "duration_s": duration_s,
            "flags": [flag for flag in FLAGS if flag in flags] if flags else [],
            **body,
        }


def to_json(record: Record) -> str:
    """One line of strict JSON in ASCII, which any terminal or pipe carries."""
    line = orjson.dumps(record, default=float)  # ten times as fast on lists of floats, but it cannot escape
    return line.decode() if line.isascii() else json.dumps(record, allow_nan=False, separators=(",", ":"))
