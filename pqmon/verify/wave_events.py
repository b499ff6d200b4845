"""Points for transients and distortion events, with the default thresholds: 10 %, 8 % THD and 2 % TIHD.

No standard gives their uncertainty, so sizes are held to Class I's 5 % of reading.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from pqmon.records import Record
from pqmon.verify.point import Check, Mains, Point, at_least, ended, windows, within
from pqmon.verify.signals import Orders, Steps, Tone, Wave, with_orders
from pqmon.verify.thd import EVERYDAY

_TOPICS = ("event.transient", "event.harmonic_distortion", "event.interharmonic_distortion")
_SEGMENT_S = 3.0
_ONSET_CYCLES = 50
_IMPULSE_S = 0.0005
_RINGING_HZ, _DECAY_S = 600.0, 0.003
_DISTORTED_S = (4.0, 11.5)  # neither is a segment's edge


class _Transient(NamedTuple):
    time_s: float
    peak_pct: float
    ringing_hz: float | None


def _counts(records: list[Record], wanted: str | None) -> Iterator[Check]:
    yield at_least("windows", len(windows(records)), 8)
    for topic in _TOPICS:
        yield Check(f"number of {topic} records", len(ended(records, topic)), topic == wanted)


def _judge_transient(truth: _Transient | None, records: list[Record]) -> Iterator[Check]:
    yield from _counts(records, "event.transient" if truth else None)
    for event in ended(records, "event.transient"):
        if truth:
            size_pct = abs(truth.peak_pct)
            yield within("peak", event["magnitude_pct"], size_pct, 0.05 * size_pct, "%")
            yield within("start", 1000 * event["elapsed_s"], 1000 * truth.time_s, 1, "ms")
            ringing_hz = truth.ringing_hz or 0
            yield Check(
                "ringing", event["oscillation_hz"] or 0, ringing_hz, 0.1 * ringing_hz, 0.05 * ringing_hz, "Hz"
            )


def _shape(supply: Mains, transient: _Transient) -> Wave:
    """A flat pulse, or a decaying cosine whose first sample is its peak."""
    time_s, peak_pct, hz = transient
    rate = supply.sample_rate
    carrier = Tone(hz or 0, supply.volts * peak_pct / 100, 90 - 360 * (hz or 0) * time_s)
    offsets_s = np.arange(round((10 * _DECAY_S if hz else _IMPULSE_S) * rate) + 1) / rate
    levels = np.exp(-offsets_s[:-1] / _DECAY_S) if hz else np.ones(len(offsets_s) - 1)
    return Wave([carrier], Steps(time_s + offsets_s - 0.499 / rate, [0, *levels, 0]))


def transients(supply: Mains) -> Iterator[Point]:
    # The peak in % of the nominal one, the point on the wave in degrees, and the ringing's frequency.
    cases: dict[str, tuple[float, float, float | None]] = {
        "impulse of 100 % on the crest": (100, 90, None),
        "impulse of -30 % on the flank": (-30, 200, None),
        "impulse of 12 %": (12, 45, None),
        "impulse of 8 % is none": (8, 45, None),
        f"ringing of -50 % at {_RINGING_HZ:g} Hz": (-50, 80, _RINGING_HZ),
    }
    for (case, (peak_pct, degrees, ringing_hz)), hz in product(cases.items(), supply.frequencies):
        time_s = round((_ONSET_CYCLES + degrees / 360) / hz * supply.sample_rate) / supply.sample_rate
        transient = _Transient(time_s, peak_pct, ringing_hz)
        wave = Wave(with_orders(Tone(hz, supply.volts), EVERYDAY), added=_shape(supply, transient))
        judge = partial(_judge_transient, transient if abs(peak_pct) > 10 else None)
        quick = supply.is_quick(hz) and peak_pct in (12, -50)
        yield Point("transients", f"{case} at {hz} Hz", supply, {"U1": wave}, 3, judge, quick)


def _judge_distortion(
    topic: str | None, size_pct: float, step_s: float, records: list[Record]
) -> Iterator[Check]:
    yield from _counts(records, topic)
    for event in ended(records, topic or ""):
        yield within("size", event["magnitude_pct"], size_pct, 0.05 * size_pct, "%")
        edges_s = event["elapsed_s"], event["elapsed_s"] + event["duration_s"]
        for edge, measured_s, true_s in zip(("start", "end"), edges_s, _DISTORTED_S, strict=True):
            yield Check(f"{edge} (the limit is the method's step)", measured_s, true_s, step_s, step_s, "s")


def distortion(supply: Mains) -> Iterator[Point]:
    cases: dict[str, tuple[str | None, Orders]] = {
        "THD of 8.5 %": ("event.harmonic_distortion", [(5, 7.5, 170), (7, 4, 0)]),
        "THD of 7.5 % is none": (None, [(5, 6, 170), (7, 4.5, 0)]),
        "TIHD of 2.5 %": ("event.interharmonic_distortion", [(3.47, 2, 0), (8.61, 1.5, 0)]),
        "TIHD of 1.5 % is none": (None, [(3.47, 1.5, 0)]),
    }
    for (case, (topic, orders)), hz in product(cases.items(), supply.frequencies):
        fundamental, *others = with_orders(Tone(hz, supply.volts), orders)
        # THD is judged on 150/180-cycle values, and TIHD on segments.
        step_s = _SEGMENT_S * (supply.hz / hz if topic == "event.harmonic_distortion" else 1)
        yield Point(
            "distortion",
            f"{case} at {hz} Hz",
            supply,
            {"U1": Wave([fundamental], added=Wave(others, Steps(_DISTORTED_S, [0, 1, 0])))},
            _DISTORTED_S[1] + 2.5 * _SEGMENT_S,
            partial(_judge_distortion, topic, math.hypot(*(pct for _, pct, _ in orders)), step_s),
            quick=supply.is_quick(hz) and supply.is_cheapest and topic is not None,
            settings={"segment": {"enabled": True}},
        )
