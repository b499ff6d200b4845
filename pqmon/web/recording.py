"""What the page of `pqmon view` says in place of a monitor's state."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from pqmon import wording
from pqmon.config import Config
from pqmon.recordings import Recording
from pqmon.records import EVENT_KINDS
from pqmon.web.limits import Yardstick
from pqmon.web.overview import Verdict

_READING = re.compile(r"  (\D.*?) {2,}(.+)")


@dataclass
class RecordingPage:
    """The analysis calls `finish`, while the server's threads call `describe`."""

    recording: Recording
    config: Config
    """As completed for the recording."""
    start_time: float
    units: dict[str, str]
    """Of the voltages and the currents, under U and I."""
    description: str
    """Of the file, after its name."""
    notes: list[str]
    warnings: list[str]
    _verdict: Verdict | None = None
    _summary: list[list[str]] | None = None
    _duration_s: float = 0.0

    def __post_init__(self) -> None:
        self.recording.progress = 0.0  # it has been read before, to find its channels

    def finish(self, duration_s: float, events: Mapping[str, int], summary: Iterable[str]) -> None:
        """`events` are counts by topic, and `summary` is the text of `pqmon analyze`."""
        kinds = [kind for topic, kind in EVENT_KINDS.items() if events.get(topic)]
        headline = wording.listed([wording.counted(kind, events[kind.topic]) for kind in kinds])
        level = "bad" if any(kind.rms for kind in kinds) else "warning" if kinds else "good"
        self._verdict = Verdict(level, f"{headline or 'No events'} in this recording", self.description)
        self._duration_s = duration_s
        self._summary = [
            list(row.groups()) if (row := _READING.fullmatch(line)) else [line] for line in summary if line
        ]

    def describe(self) -> dict[str, object]:
        recording, summary = self.recording, self._summary
        progress = recording.progress
        working = Verdict("unknown", f"Analysing the recording: {100 * progress:.0f} %", self.description)
        inputs = {role: int(channel.input or 1) - 1 for role, channel in self.config.channels.items()}
        names = {role: recording.info.inputs[column].name for role, column in inputs.items()}
        return {
            "state": "recording",
            "time": self.start_time + self._duration_s,
            "site": Path(recording.name).name,
            "grid": Yardstick.of_config(self.config).grid,
            "verdict": (self._verdict if summary and self._verdict else working)._asdict(),
            "warnings": list(dict.fromkeys([*recording.warnings, *self.warnings])),
            "recording": {
                "progress": progress,
                "span": (self.start_time, self.start_time + self._duration_s),
                "names": {role: name for role, name in names.items() if name != role},
                "units": self.units,
                "summary": summary,
                "notes": self.notes,
            },
        }
