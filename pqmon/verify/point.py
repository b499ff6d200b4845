"""What a test point is, and how it is run and judged."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from pqmon.analysis import Analyzer
from pqmon.config import Config
from pqmon.records import AggregateRecord, EventRecord, Record, WindowRecord, is_aggregate, is_event
from pqmon.records.header import Header
from pqmon.stream import Input, StreamInfo
from pqmon.verify.signals import Tone, Wave

SAMPLE_RATES = (6400, 12_800, 44_100, 50_000)
PHASES = {"U1": 0.0, "U2": -120.0, "U3": 120.0}

# The ends of Class A's range, a frequency just off nominal, and one that no rate is a multiple of.
_FREQUENCIES = {50: (42.5, 50.05, 57.5, 47.3137), 60: (51.0, 59.95, 69.0, 63.7319)}
_BAND = 0.42  # of the sample rate: what pqmon says it measures
_QUICK_HZ = {(50, 6400): 57.5, (50, 12_800): 57.5, (60, 12_800): 69.0, (50, 44_100): 42.5, (60, 50_000): 51.0}

# Off unless a point's settings switch them on. No other stage depends on them.
_UNUSED = {name: {"enabled": False} for name in ("tracker", "segment", "waveform")}


class Mains(NamedTuple):
    volts: int
    hz: int
    sample_rate: int

    @property
    def frequencies(self) -> tuple[float, ...]:
        return _FREQUENCIES[self.hz]

    @property
    def window_cycles(self) -> int:
        return self.hz // 5

    @property
    def is_cheapest(self) -> bool:
        """For long points in which the sample rate has no part."""
        return self.sample_rate == min(SAMPLE_RATES)

    def highest_order(self, hz: float) -> int:
        """The last whose whole harmonic group lies in the band."""
        return min(50, math.floor(_BAND * self.sample_rate / hz - 0.5))

    def in_band(self, tones: Iterable[Tone]) -> list[Tone]:
        """What an anti-alias filter leaves."""
        return [tone for tone in tones if tone.hz < _BAND * self.sample_rate]

    def is_quick(self, hz: float | None = None) -> bool:
        """Whether the quick set takes this supply, at `hz` if given. It has every rate and range end."""
        chosen = _QUICK_HZ.get((self.hz, self.sample_rate))
        return chosen is not None and hz in (None, chosen)


class Check(NamedTuple):
    """`limit` is the error that the standard allows, and `target` the error that pqmon allows itself."""

    quantity: str
    measured: float | None
    expected: float
    limit: float = 0.0
    target: float = 0.0
    unit: str = ""

    def share_of(self, allowed: float) -> float:
        """Infinite for a value that is missing, or that had to be exact and is not."""
        if self.measured is None or not math.isfinite(self.measured):
            return math.inf
        error = abs(self.measured - self.expected)
        return error / allowed if allowed else math.inf if error else 0.0


Judge = Callable[[list[Record]], Iterable[Check]]
R = TypeVar("R", bound=Header)


@dataclass(frozen=True)
class Point:
    group: str
    case: str
    supply: Mains
    waves: Mapping[str, Wave]
    """By channel name."""
    duration_s: float
    judge: Judge
    quick: bool = False
    start_time: float = 0.0
    settings: Mapping[str, object] = field(default_factory=dict)
    topics: str = ""
    """The judge sees the topics that begin with this, which keeps a long point's memory small."""
    wiring: str | None = None

    @property
    def name(self) -> str:
        volts, hz, rate = self.supply
        return f"{self.group}: {self.case} ({volts} V {hz} Hz, {rate / 1000:g} kS/s)"


class Result(NamedTuple):
    point: Point
    worst: Check
    """The check that came nearest its limit."""
    worst_for_target: Check

    @property
    def limit_share(self) -> float:
        return self.worst.share_of(self.worst.limit)

    @property
    def target_share(self) -> float:
        return self.worst_for_target.share_of(self.worst_for_target.target)

    @property
    def passed(self) -> bool:
        return self.limit_share <= 1


def run(point: Point) -> Result:
    checks = list(point.judge(_analyse(point)))
    return Result(
        point,
        max(checks, key=lambda check: (check.share_of(check.limit), check.limit > 0)),
        max(checks, key=lambda check: (check.share_of(check.target), check.target > 0)),
    )


def _analyse(point: Point) -> list[Record]:
    def wanted(record: Record) -> bool:
        return record["topic"].startswith(point.topics)

    volts, hz, rate = point.supply
    config = Config.model_validate(
        {
            "grid": {"nominal_voltage": volts, "nominal_frequency": hz, "wiring": point.wiring},
            "channels": {name: {"input": number} for number, name in enumerate(point.waves, 1)},
            **_UNUSED,
            **point.settings,
        }
    )
    analyzer = Analyzer(config, StreamInfo(rate, tuple(map(Input, point.waves)), point.start_time))
    frames = round(point.duration_s * rate)
    records: list[Record] = []
    for chunks in zip(*(wave.chunks(frames, rate) for wave in point.waves.values()), strict=True):
        records += filter(wanted, analyzer.process(np.column_stack(chunks)))
    return [*records, *filter(wanted, analyzer.finish())]


def whole(records: Iterable[R]) -> list[R]:
    """Those that no start or end has cut short."""
    return [record for record in records if "partial" not in record["flags"]]


def windows(records: list[Record]) -> list[WindowRecord]:
    return [record for record in records if record["topic"] == "measurement.window"]


def aggregates(records: list[Record], topic: str) -> list[AggregateRecord]:
    return [record for record in records if is_aggregate(record) and record["topic"] == topic]


def ended(records: list[Record], topic: str) -> list[EventRecord]:
    return [each for each in filter(is_event, records) if each["topic"] == topic and each["state"] == "end"]


def at_least(what: str, found: int, needed: int) -> Check:
    """Keeps a point from passing because there was nothing to judge."""
    return Check(f"number of {what}", min(found, needed), needed)


def within(quantity: str, measured: float | None, expected: float, limit: float, unit: str) -> Check:
    """A check whose target is a fifth of its limit."""
    return Check(quantity, measured, expected, limit, limit / 5, unit)


def class_1(quantity: str, measured: float | None, expected: float, supply: Mains) -> Check:
    """For a harmonic or interharmonic voltage (IEC 61000-4-7)."""
    return within(quantity, measured, expected, 0.05 * max(expected, 0.01 * supply.volts), "V")


def rms_check(quantity: str, measured: float | None, expected: float, supply: Mains) -> Check:
    return within(quantity, measured, expected, 0.001 * supply.volts, "V")
