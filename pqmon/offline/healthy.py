"""The readings of a recording's healthy supply, in constant memory."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pqmon.offline.plan import Plan
from pqmon.recordings import Hole, Recording
from pqmon.records import AggregateRecord, Record, SegmentRecord, WindowRecord, is_event
from pqmon.records.events import kind_of

Reading = WindowRecord | SegmentRecord | AggregateRecord

_TOPICS = ("measurement.window", "measurement.segment", "aggregate.10min")  # the best first
# A line that has tripped rings on at a frequency of its own, whereas a grid's moves little between readings.
_FIRST_STEP, _STEP = 0.03, 0.01
_RINGING_S = 10.0  # at the most
_MOST_SPANS = 1000
_WAITING_SEGMENTS = 4  # until the events that touch one have all been sent
_FEWEST_CYCLES = 2.0
_MOST_CYCLES = 60


@dataclass
class Spread:
    """The range of some readings, and their mean weighted by duration."""

    low: float = math.inf
    high: float = -math.inf
    _sum: float = 0.0
    _seconds: float = 0.0

    def add(self, value: float, duration_s: float) -> None:
        self.low, self.high = min(self.low, value), max(self.high, value)
        self._sum += value * duration_s
        self._seconds += duration_s

    @property
    def mean(self) -> float:
        return self._sum / self._seconds


class HealthyReadings:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._spreads: defaultdict[tuple[str, str, str], Spread] = defaultdict(Spread)
        """By topic, channel and field."""
        self._segments: deque[SegmentRecord] = deque()
        self._sudden: deque[tuple[float, float]] = deque(maxlen=_MOST_SPANS)
        self._cycle_s = 1 / plan.config.grid.nominal_frequency
        self._faults = [(plan.trip_s, plan.trip_s + 2 * self._cycle_s)] if plan.trip_s else []
        """The trip, and the sags, swells and interruptions."""
        self._latest: dict[str, tuple[float, float]] = {}
        """For each topic, the frequency and the time of the last reading that was taken."""

    def __bool__(self) -> bool:
        return bool(self._spreads)

    def add(self, record: Record) -> None:
        if is_event(record):
            span = record["elapsed_s"], record["elapsed_s"] + record["duration_s"]
            if kind_of(record).rms:
                # An event is dated at the end of the first cycle that shows it, and may have begun earlier.
                self._faults.append((span[0] - 1.5 * self._cycle_s, span[1] + self._cycle_s))
                if len(self._faults) > _MOST_SPANS:
                    starts, ends = zip(*self._faults[-2:], strict=True)
                    self._faults[-2:] = [(min(starts), max(ends))]
            if not kind_of(record).standing:
                self._sudden.append(span)
        elif "event" in record["flags"]:
            return
        elif record["topic"] == "measurement.window" or record["topic"] == "aggregate.10min":
            self._take(record)
        elif record["topic"] == "measurement.segment":
            self._segments.append(record)
            self._take_segments(_WAITING_SEGMENTS)

    def finish(self, recording: Recording, duration_s: float) -> None:
        """A fault recorder keeps too few cycles for a window of their own, so those are measured apart."""
        self._take_segments(0)
        cycle_s, calm, since_s = self._cycle_s, [], 0.0
        for start_s, end_s in sorted(self._faults):
            calm.append((since_s, start_s))
            since_s = max(since_s, end_s)
        later = max([*calm[1:], (since_s, duration_s)], key=lambda span: span[1] - span[0])
        for start_s, stop_s in (calm[0], later) if calm else ():
            if not self and stop_s - start_s >= _FEWEST_CYCLES * cycle_s:
                apart = HealthyReadings(replace(self._plan, trip_s=None))
                start_s = max(start_s, stop_s - _MOST_CYCLES * cycle_s)
                for record in _measured(recording, self._plan, start_s, stop_s):
                    apart.add(record)
                apart._take_segments(0)
                self._spreads = apart._spreads

    def spread(self, field: str, channel: str = "") -> Spread | None:
        """From windows, or from segments in a very short file."""
        keys = ((topic, channel, field) for topic in _TOPICS)
        return next((self._spreads[key] for key in keys if key in self._spreads), None)

    def _take_segments(self, leaving: int) -> None:
        while len(self._segments) > leaving:
            segment = self._segments.popleft()
            start_s, stop_s = segment["elapsed_s"], segment["elapsed_s"] + segment["duration_s"]
            # A step or a spike is no interharmonic, though the fit's residual counts it as one.
            if self._take(segment) and not any(
                first < stop_s and start_s <= last for first, last in self._sudden
            ):
                for name, each in segment["channels"].items():
                    self._note(segment, name, "tihd_pct", each["tihd_pct"])

    def _take(self, record: Reading) -> bool:
        if self._plan.trip_s and 0 <= self._plan.trip_s - record["elapsed_s"] < record["duration_s"]:
            return False
        if frequency_hz := record["frequency_hz"]:
            if self._is_ringing(record, frequency_hz):
                return False
            self._latest[record["topic"]] = frequency_hz, record["elapsed_s"]
        for value in _values(record):
            self._note(record, *value)
        return True

    def _is_ringing(self, record: Reading, frequency_hz: float) -> bool:
        latest = self._latest.get(record["topic"])
        before_hz, before_s = latest or (self._plan.frequency_hz or frequency_hz, 0.0)
        return (
            abs(frequency_hz / before_hz - 1) > (_STEP if latest else _FIRST_STEP)
            and abs(frequency_hz / self._plan.config.grid.nominal_frequency - 1) > _STEP
            and record["elapsed_s"] < before_s + _RINGING_S
        )

    def _note(self, record: Reading, channel: str, field: str, value: float | None) -> None:
        if value is not None and record["duration_s"] > 0:
            self._spreads[record["topic"], channel, field].add(value, record["duration_s"])


def _measured(recording: Recording, plan: Plan, start_s: float, stop_s: float) -> Iterator[Record]:
    from pqmon.analysis import Analyzer

    analyzer, at = Analyzer(plan.config, plan.stream), 0
    start, stop = round(start_s * plan.stream.sample_rate), round(stop_s * plan.stream.sample_rate)
    for piece in recording.blocks():
        if isinstance(piece, Hole):
            yield from analyzer.gap(piece.samples, piece.cause)
            at += piece.samples or 0
        else:
            yield from analyzer.process(piece[max(0, start - at) : stop - at])
            at += len(piece)
        if at >= stop:
            break
    yield from analyzer.finish()


def _values(record: Reading) -> Iterator[tuple[str, str, float | None]]:
    """As (channel or "", field, value)."""
    if record["topic"] != "measurement.window" and record["topic"] != "measurement.segment":
        if "partial" not in record["flags"]:  # Pst is defined over ten whole minutes
            yield from ((name, "pst", each.get("pst")) for name, each in record["channels"].items())
        return
    yield "", "frequency_hz", record["frequency_hz"]
    for name, each in record["channels"].items():
        yield name, "rms", each["rms"]
        yield name, "thd_pct", each["thd_pct"]
    if record["topic"] == "measurement.window" and record["unbalance"]:
        yield "", "negative_pct", record["unbalance"]["negative_pct"]
    if record["topic"] == "measurement.window" and record["power"]:
        total = record["power"]["total"]
        yield "", "active_w", total["active_w"]
        yield "", "reactive_var", total["reactive_var"]
        yield "", "factor", total["factor"]
