"""Points for aggregated harmonics and unbalance, after IEC 61000-4-30 clause 4.4.

The disturbances are there for a third of the time, which tells a root of the mean square from a plain mean.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from pqmon.records import AggregateRecord, Record
from pqmon.records.topics import AGGREGATES
from pqmon.verify.point import PHASES, Check, Mains, Point, aggregates, at_least, class_1, rms_check, within
from pqmon.verify.signals import Steps, Tone, Wave

_HARMONICS_PCT = {2: 2.0, 5: 8.0, 7: 5.0, 23: 2.0}
_INTERHARMONIC, _INTERHARMONIC_PCT = 3, 2.5  # halfway to the next order
_NEGATIVE_PCT, _ZERO_PCT = 3.5, 1.0
_SHARE = 1 / 3
# Every kind of interval starts afresh at the tick, so the disturbances come and go between windows. The lead
# is no whole number of windows: one that ended just short of the tick would not be restarted.
_TICK, _LEAD_S = 7200, 1.1


def _disturbance(supply: Mains, hz: float, degrees: float) -> list[Tone]:
    """The first two tones are at the fundamental's frequency."""
    volts = supply.volts / 100
    return [
        Tone(hz, _NEGATIVE_PCT * volts, -degrees),
        Tone(hz, _ZERO_PCT * volts),
        Tone((_INTERHARMONIC + 0.5) * hz, _INTERHARMONIC_PCT * volts, degrees),
        *(Tone(order * hz, pct * volts, order * degrees) for order, pct in _HARMONICS_PCT.items()),
    ]


def _checks(supply: Mains, hz: float, record: AggregateRecord) -> Iterator[Check]:
    topic, share = record["topic"], math.sqrt(_SHARE)
    unbalance = record["unbalance"] or {"negative_pct": None, "zero_pct": None}
    yield Check(f"{topic} u2", unbalance["negative_pct"], share * _NEGATIVE_PCT, 0.15, 0.02, "%")
    yield Check(f"{topic} u0", unbalance["zero_pct"], share * _ZERO_PCT, 0.15, 0.02, "%")
    volts = share * supply.volts / 100
    harmonics, between = volts * math.hypot(*_HARMONICS_PCT.values()), volts * _INTERHARMONIC_PCT
    for name, degrees in PHASES.items():
        values, what = record["channels"][name], f"{topic} {name}"
        tones = [Tone(hz, supply.volts, degrees), *_disturbance(supply, hz, degrees)[:2]]
        disturbed = abs(sum(tone.phasor for tone in tones))
        fundamental = math.sqrt(_SHARE * disturbed**2 + (1 - _SHARE) * supply.volts**2)
        yield rms_check(f"{what} RMS", values["rms"], math.hypot(fundamental, harmonics, between), supply)
        for order in range(1, max(_HARMONICS_PCT) + 2):
            expected = fundamental if order == 1 else volts * _HARMONICS_PCT.get(order, 0)
            yield class_1(f"{what} harmonic {order}", values["harmonics_rms"][order], expected, supply)
        yield class_1(f"{what} interharmonic", values["interharmonics_rms"][_INTERHARMONIC], between, supply)
        thd_pct = 100 * harmonics / fundamental
        yield within(f"{what} THDS", values["thd_pct"], thd_pct, 0.05 * thd_pct, "%")


def _judge(supply: Mains, hz: float, topics: Sequence[str], records: list[Record]) -> Iterator[Check]:
    for topic in topics:
        found = [each for each in aggregates(records, topic) if abs(each["elapsed_s"] - _LEAD_S) < 0.05]
        yield at_least(f"{topic} records from the tick", len(found), 1)
        for record in found:
            yield from _checks(supply, hz, record)


def _point(case: str, supply: Mains, hz: float, period: int, periods: int, topics: Sequence[str]) -> Point:
    """The disturbances fill the middle third of each `period` of windows."""
    window_s = supply.window_cycles / hz
    times_s = _LEAD_S + period * window_s * np.add.outer(np.arange(periods), [_SHARE, 2 * _SHARE]).ravel()
    steps = Steps(times_s.tolist(), [0, *[1, 0] * periods])
    waves = {
        name: Wave([Tone(hz, supply.volts, degrees)], added=Wave(_disturbance(supply, hz, degrees), steps))
        for name, degrees in PHASES.items()
    }
    return Point(
        "aggregation",
        f"{case} at {hz:g} Hz",
        supply,
        waves,
        _LEAD_S + (periods * period + 0.5) * window_s,
        partial(_judge, supply, hz, topics),
        quick=supply.is_quick(hz) and periods > 1,
        start_time=_TICK - _LEAD_S,
        topics=topics[0] if len(topics) == 1 else "aggregate.",
    )


def harmonics_and_unbalance(supply: Mains) -> Iterator[Point]:
    for hz in supply.frequencies:
        yield _point("30 windows in every interval", supply, hz, 15, 2, AGGREGATES)
    if supply.is_cheapest:
        yield _point("a whole 10 min", supply, supply.hz * 1.001, 3003, 1, ["aggregate.10min"])
        yield _point("a whole 2 h", supply, supply.hz, 36_000, 1, ["aggregate.2h"])
