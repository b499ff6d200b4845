"""Makes records, and prints them as JSON."""

import json
import uuid
from collections.abc import Iterable, Mapping
from typing import cast

import orjson

from pqmon.records.header import FLAGS, SCHEMA, Flag
from pqmon.records.topics import Body, Record


class Stamper:
    """Puts the fields that all records share around a body. One for each run; not thread-safe."""

    def __init__(self, site: str) -> None:
        self.site = site
        self.run = uuid.uuid4().hex[:16]
        self._sent: dict[str, int] = {}

    def stamp(
        self,
        topic: str,
        body: Body,
        *,
        time: float,
        elapsed_s: float,
        duration_s: float,
        flags: Iterable[Flag] = (),
    ) -> Record:
        seq = self._sent.get(topic, 0)
        self._sent[topic] = seq + 1
        record = {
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
        return cast(Record, record)


def to_json(record: Mapping[str, object]) -> str:
    """One line of strict JSON in ASCII, which any terminal or pipe carries."""
    line = orjson.dumps(record, default=float)  # ten times as fast on lists of floats, but it cannot escape
    return line.decode() if line.isascii() else json.dumps(record, allow_nan=False, separators=(",", ":"))
