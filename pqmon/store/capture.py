"""One capture in the making: which stretches of waveform it needs, and gathering them block by block."""

import math
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pqmon.records import EventRecord
from pqmon.records.events import EventProgress
from pqmon.store.capture_folder import Trace
from pqmon.stream import Waveform

PART_S = 4.0  # holds an event of 3 s, the longest "momentary" one, in one file
_MARGIN_S = 0.5
_RVC_MARGIN_S = 1.5  # an RVC is defined by a steady second on either side
_FOLLOW_ON_S = 0.6  # with the margin, the second in which a further event joins the incident
_TRACE_S = 180.0  # of a longer event, only the end is traced after this


class WaveformSource(Protocol):
    """What a store needs of the analyzer."""

    @property
    def channels(self) -> tuple[str, ...]: ...
    @property
    def elapsed_s(self) -> float: ...
    def open_events(self) -> Mapping[str, EventProgress]: ...
    def waveform(self, from_s: float, to_s: float) -> Waveform | None: ...
    def half_cycle_rms(self, from_s: float, to_s: float) -> dict[str, NDArray[np.float64]]: ...


@dataclass
class Part:
    """An unbroken stretch of samples, which becomes one COMTRADE recording."""

    from_s: float
    to_s: float
    limit_s: float
    """How far `to_s` may still grow."""
    trigger_s: float
    closed: bool = False
    chunks: list[NDArray[np.float32]] = field(default_factory=list)
    start_time: float = 0.0
    trigger_time: float = 0.0
    sample_rate: float = 0.0
    _have_to_s: float = -math.inf

    def gather(self, source: WaveformSource) -> None:
        """Copy what is new. Waiting for the whole stretch could lose it: a gap empties the source."""
        if self.closed or self._have_to_s >= self.to_s:
            return
        overlap_s = 2 / self.sample_rate if self.chunks else 0.0
        waveform = source.waveform(max(self.from_s, self._have_to_s - overlap_s), self.to_s)
        if waveform is None:
            return
        if self.chunks:
            repeated = round((self._have_to_s - waveform.elapsed_s) * waveform.sample_rate)
        else:
            repeated, self.start_time, self.sample_rate = 0, waveform.time, waveform.sample_rate
            self.trigger_time = waveform.time + max(self.trigger_s - waveform.elapsed_s, 0.0)
        if repeated < 0:  # samples are missing in between
            self.close()
        elif repeated < waveform.samples.shape[1]:
            self.chunks.append(waveform.samples[:, repeated:])
            self._have_to_s = waveform.elapsed_s + waveform.samples.shape[1] / waveform.sample_rate

    def close(self) -> None:
        self.closed = True
        self.to_s = self.limit_s = min(self.to_s, self._have_to_s)

    @property
    def size_bytes(self) -> int:
        return sum(chunk.nbytes for chunk in self.chunks)


class Capture:
    """The evidence of events that begin close together: their start, a storm's worst, and each late end."""

    def __init__(self, name: str, event: EventRecord, shrink: float) -> None:
        """`shrink` shortens every stretch, for streams so fast that `PART_S` would take too much memory."""
        self.name = name
        self.parts_written = 0
        self.synced = True
        self._shrink = shrink
        self._incident = event["incident"]
        self._time_offset_s = event["time"] - event["elapsed_s"]
        self._open_events: set[str] = set()
        self._needed_to_s = -math.inf
        self._head = self._new_part(event["elapsed_s"], self._margin_s(event))
        self.parts = [self._head]
        self._storm = ""
        self._worst: Part | None = None
        """Around a storm's worst transient so far. It is written when the storm ends."""
        self._worst_time: float | None = None
        self._worst_offset_s = self._time_offset_s
        self._trace: dict[str, array[float]] = {}  # elapsed_s and volts, in turn

    def covers_start_of(self, event: EventRecord) -> bool:
        room_s = self._margin_s(event) / 2
        head = self._head
        return event["incident"] == self._incident and (
            head.from_s + room_s <= event["elapsed_s"] <= head.limit_s - room_s
        )

    def note(self, event: EventRecord) -> None:
        self.synced &= "unsynced" not in event["flags"]
        if event["state"] == "start":
            self._open_events.add(event["id"])
            self._storm = event["id"] if "worst_time" in event else self._storm
        else:
            self._open_events.discard(event["id"])
            if "worst_time" in event:
                self._follow_worst(event["worst_time"])
                self.parts += filter(None, [self._worst])
                self._worst = None
            self._cover_end(event["elapsed_s"] + event["duration_s"], self._margin_s(event))
        self._head.to_s = min(math.inf if self._open_events else self._needed_to_s, self._head.limit_s)

    def gather(self, source: WaveformSource) -> list[Part]:
        """Take in new samples. Returns the parts that are complete, and lets go of them."""
        for part in self.parts:
            part.gather(source)
        if self._storm in self._open_events:
            self._gather_worst(source)
        self._gather_trace(source)
        for part in self.parts:
            if source.elapsed_s >= min(part.to_s + _FOLLOW_ON_S, part.limit_s):
                part.close()
        return self.take_closed_parts()

    def take_closed_parts(self) -> list[Part]:
        closed = [part for part in self.parts if part.closed]
        self.parts = [part for part in self.parts if not part.closed]
        return closed

    def is_over(self, elapsed_s: float) -> bool:
        """It lingers a little, for events that are announced late."""
        return not self.parts and not self._open_events and elapsed_s > self._head.from_s + 2 * PART_S

    def trace(self) -> Trace:
        return {
            name: [(values[n] + self._time_offset_s, values[n + 1]) for n in range(0, len(values), 2)]
            for name, values in self._trace.items()
        }

    def _margin_s(self, event: EventRecord) -> float:
        return self._shrink * (_RVC_MARGIN_S if event["topic"] == "event.rvc" else _MARGIN_S)

    def _new_part(self, at_s: float, margin_s: float) -> Part:
        return Part(at_s - margin_s, at_s + margin_s, at_s - margin_s + self._shrink * PART_S, at_s)

    def _cover_end(self, end_s: float, margin_s: float) -> None:
        self._needed_to_s = max(self._needed_to_s, end_s + margin_s)
        for part in (self._head, *self.parts):
            if part.from_s <= end_s <= part.limit_s - margin_s / 2:
                part.to_s = min(max(part.to_s, end_s + margin_s), part.limit_s)
                return
        self.parts.append(self._new_part(end_s, margin_s))

    def _gather_worst(self, source: WaveformSource) -> None:
        progress = source.open_events().get(self._storm)
        if progress and (now := source.waveform(source.elapsed_s - 0.01, source.elapsed_s)):
            self._worst_offset_s = now.time - now.elapsed_s  # the clock may have been set since the start
            self._follow_worst(progress["worst_time"])
        if self._worst:
            self._worst.gather(source)

    def _follow_worst(self, time: float) -> None:
        if time != self._worst_time:
            at_s, margin_s = time - self._worst_offset_s, self._shrink * _MARGIN_S
            shown = at_s <= self._head.limit_s - margin_s / 2
            self._worst_time, self._worst = time, None if shown else self._new_part(at_s, margin_s)

    def _gather_trace(self, source: WaveformSource) -> None:
        if not self.parts and not self._open_events:
            return
        from_s = self._head.from_s
        if source.elapsed_s > from_s + _TRACE_S:
            if not self.parts:
                return
            from_s = min(part.from_s for part in self.parts)
        traced_to_s = min((values[-2] for values in self._trace.values() if values), default=from_s)
        to_s = source.elapsed_s if self._open_events else self._needed_to_s
        for name, rows in source.half_cycle_rms(max(from_s, traced_to_s), to_s).items():
            values = self._trace.setdefault(name, array("d"))
            values.extend(rows[rows[:, 0] > (values[-2] if values else -math.inf)].ravel().tolist())
