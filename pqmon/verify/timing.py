"""Points for the sequence of windows and aggregates, after IEC 61000-4-30 clauses 4.4 and 4.5."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from pqmon.records import AggregateRecord, Record, WindowRecord
from pqmon.records.header import Header
from pqmon.verify.point import Check, Mains, Point, aggregates, at_least, rms_check, whole, windows, within
from pqmon.verify.signals import Steps, Tone, Wave, modulated, true_rms

_SYNCHRONISM = 0.0003  # of a window's length (IEC 61000-4-7)
_WINDOWS_IN = {"measurement.window": 1, "aggregate.3s": 15}
_INTERVAL_S = 600
_LEAD_S = 10  # before the first 10 min tick, and after the second
_MARK_S = 1.0


def _readings(records: list[Record], topic: str) -> Sequence[WindowRecord | AggregateRecord]:
    return windows(records) if topic == "measurement.window" else aggregates(records, topic)


def _end_s(record: Header) -> float:
    return record["elapsed_s"] + record["duration_s"]


def _sequence(topic: str, records: Sequence[Header], window_s: float) -> Iterator[Check]:
    """Each record has its number of cycles, and starts where the one before ended."""
    length_s = _WINDOWS_IN[topic] * window_s
    for record in records:
        yield within(f"{topic} length", record["duration_s"], length_s, _SYNCHRONISM * length_s, "s")
    for before, after in pairwise(records):
        yield within(f"{topic} gap", after["elapsed_s"] - _end_s(before), 0, _SYNCHRONISM * window_s, "s")


def gapless(supply: Mains) -> Iterator[Point]:
    """Under a modulation that no window divides, a sample left out or counted twice shows in the RMS."""

    def judge(tones: list[Tone], records: list[Record]) -> Iterator[Check]:
        window_s = supply.window_cycles / tones[0].hz
        for topic, count in _WINDOWS_IN.items():
            found = whole(_readings(records, topic))
            yield at_least(
                f"{topic} records", len(found), math.floor((duration_s - 0.1) / (count * window_s))
            )
            yield from _sequence(topic, found, window_s)
            for record in found:
                expected = true_rms(tones, record["elapsed_s"], _end_s(record))
                yield rms_check(f"{topic} RMS", record["channels"]["U1"]["rms"], expected, supply)

    duration_s = 11
    for hz in supply.frequencies:
        tones = modulated(Tone(hz, supply.volts), 2.3, 10)
        case, waves = f"10 % modulation of 2.3 Hz at {hz} Hz", {"U1": Wave(tones)}
        yield Point("gapless", case, supply, waves, duration_s, partial(judge, tones), supply.is_quick(hz))


def _judge_ticks(supply: Mains, hz: float, expected_rms: float, records: list[Record]) -> Iterator[Check]:
    cycle_s, window_s = 1 / supply.hz, supply.window_cycles / hz
    ticks_s = (_LEAD_S, _LEAD_S + _INTERVAL_S)
    for topic in _WINDOWS_IN:
        found = _readings(records, topic)
        yield at_least(f"{topic} records", len(found), 200)
        if len(found) < 200:
            return
        firsts = [
            int(np.argmin([abs(record["elapsed_s"] - tick_s) for record in found])) for tick_s in ticks_s
        ]
        for tick_s, first in zip(ticks_s, firsts, strict=True):
            start_s = found[first]["elapsed_s"]
            yield within(f"{topic} restart", start_s, tick_s, cycle_s, "s")
            # The one in progress at the tick is finished, so the two overlap and nothing is left out.
            hole_s = max(0.0, start_s - _end_s(found[first - 1]))
            yield within(f"{topic} gap at the tick", hole_s, 0, _SYNCHRONISM * window_s, "s")
        *between, last = found[firsts[0] : firsts[1]]
        yield from _sequence(topic, between, window_s)
        # The one in progress at the tick is made up to its count with windows that start from the tick.
        before = math.ceil((ticks_s[1] - last["elapsed_s"]) / window_s)
        after = _WINDOWS_IN[topic] - before
        end_s = ticks_s[1] + after * window_s if after else last["elapsed_s"] + before * window_s
        yield within(f"{topic} end after the tick", _end_s(last), end_s, cycle_s, "s")
        yield within(f"{topic} gap", last["elapsed_s"] - _end_s(between[-1]), 0, _SYNCHRONISM * window_s, "s")

    intervals = whole(aggregates(records, "aggregate.10min"))
    yield Check("number of whole 10 min values", len(intervals), 1)
    length_s = math.ceil(_INTERVAL_S / window_s) * window_s  # the window in progress at the tick counts too
    for interval in intervals:
        # How much of each mark it holds shows which samples went into it, whatever times it states.
        early_s, late_s = (length_s * interval["channels"][name]["rms"] ** 2 for name in ("I1", "I2"))
        start_s, end_s = ticks_s[0] + _MARK_S - early_s, ticks_s[1] - _MARK_S + late_s
        yield within("10 min start", start_s, ticks_s[0], cycle_s, "s")
        yield within("10 min end", end_s, ticks_s[0] + length_s, cycle_s, "s")
        yield within("10 min time stamp", interval["time"], _INTERVAL_S - _LEAD_S + start_s, cycle_s, "s")
        yield rms_check("10 min RMS", interval["channels"]["U1"]["rms"], expected_rms, supply)


def resynchronisation(supply: Mains) -> Iterator[Point]:
    duration_s = _INTERVAL_S + 2 * _LEAD_S
    # A triangle from 10 to 80 % and back in 120 s, in steps of 0.1 s: five whole periods between the ticks.
    times_s = np.arange(0, duration_s, 0.1)
    ramp = 0.1 + 0.7 * abs((times_s - _LEAD_S + 0.05) % 120 - 60) / 60
    inside = ramp[10 * _LEAD_S : 10 * (_LEAD_S + _INTERVAL_S)]
    cases = (
        ("steady", supply.hz - 0.01, None, 1.0),
        (
            "ramping from 10 to 80 %",
            supply.hz * 1.0025,
            Steps(times_s[1:], ramp),
            math.sqrt(np.mean(inside**2)),
        ),
    )
    for case, hz, steps, level in cases:
        yield Point(
            "resynchronisation",
            f"{case} at {hz:g} Hz",
            supply,
            {
                "U1": Wave([Tone(hz, supply.volts)], steps),
                # Marks: 1 A until just after the first tick, and from just before the second.
                "I1": Wave([Tone(hz, 1)], Steps([_LEAD_S + _MARK_S], [1, 0])),
                "I2": Wave([Tone(hz, 1)], Steps([_LEAD_S + _INTERVAL_S - _MARK_S], [0, 1])),
            },
            duration_s,
            partial(_judge_ticks, supply, hz, level * supply.volts),
            quick=supply == (230, 50, 6400) and steps is not None,
            start_time=_INTERVAL_S - _LEAD_S,
        )
