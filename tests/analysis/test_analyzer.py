"""The contract that the analyzer keeps, with every stage switched on."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pqmon import Analyzer, InputError
from pqmon.analysis.registry import STAGES
from pqmon.config.grid import ROLES
from pqmon.records import TOPICS, Stamper, to_json
from pqmon.stream import Input, StreamInfo
from tests.analysis.signals import (
    EVERYDAY,
    PEAK,
    configured,
    ended,
    level,
    noise,
    three_phases,
    times,
    values,
    wave,
)
from tests.support import of_topic

RATE = 6400
EVERY_STAGE = {section: {"enabled": True} for section, _ in STAGES}
ONE_MESSAGE = ("event.transient", "event.phase_jump")
OPTIONS = {"window": {"high_bands": True, "signalling_hz": 316.67}}


def analyzer_for(channels=("U1",), stream=RATE, **sections):
    stamper = Stamper("test")
    stamper.run = "run"
    return Analyzer(configured(channels, **EVERY_STAGE | sections), stream, stamper)


def run(pieces, *arguments, **sections):
    analyzer = analyzer_for(*arguments, **sections)
    return [record for piece in pieces for record in analyzer.process(piece)] + analyzer.finish()


def measured(records):
    """What was measured, without when."""
    kept = [each for each in records if each["topic"].startswith("measurement.") and "channels" in each]
    return [(each["topic"], each["channels"]) for each in kept]


def eventful_input():
    t = times(7.5, RATE)
    voltages = three_phases(49.8 * t + 0.01 * t**2, EVERYDAY) + noise((len(t), 3), 0.2)
    voltages *= level(t, (0.05, 0.1, 0.6), (3.0, 0.3, 0.94), (4.9, 0.2, 0.02))[:, None]
    voltages[round(1.5 * RATE), 2] += 200
    voltages[round(1.7 * RATE) : round(1.8 * RATE), 1] *= 1.3
    samples = np.column_stack([voltages.clip(-420, 420), wave(49.8 * t - 0.1, {3: 50}, rms=4)])
    samples[[40_000, 40_300, 41_500], 3] = np.nan, np.inf, -np.inf
    return samples, (("U1", "U2", "U3", "I1"), StreamInfo(RATE, (Input(clip_levels=(-420, 420)),) * 4))


@pytest.fixture(scope="module")
def eventful():
    samples, arguments = eventful_input()
    return samples, arguments, run([samples], *arguments)


@settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, 48_000), max_size=60), size=st.sampled_from([37, 128, 640, 5000]))
def test_any_split_gives_the_same_records(eventful, cuts, size):
    samples, arguments, whole = eventful
    assert run(np.split(samples, sorted([*cuts, *range(0, len(samples), size)])), *arguments) == whole


def test_every_record_has_the_common_fields(eventful):
    records = eventful[2]
    kinds = {"sag", "swell", "interruption", "rvc", "transient"}
    assert {f"event.{kind}" for kind in kinds} <= {each["topic"] for each in records} <= set(TOPICS)
    for topic in TOPICS:
        found = of_topic(records, topic)
        assert [each["seq"] for each in found] == list(range(len(found)))
    for record in records:
        assert json.loads(to_json(record)) == record
        assert record["time"] == approx(record["elapsed_s"], abs=1e-9)
        assert record["duration_s"] >= 0


def test_records_hold_plain_types_only(eventful):
    def types(value):
        inner = [*value, *value.values()] if type(value) is dict else value if type(value) is list else []
        return {type(value)}.union(*map(types, inner))

    assert types(eventful[2]) <= {dict, list, str, bool, int, float, type(None)}


def test_clipping_is_flagged_where_it_happens(eventful):
    flagged = [
        each["time"] for each in of_topic(eventful[2], "measurement.window") if "clipped" in each["flags"]
    ]
    assert flagged
    assert all(1.2 < time < 1.9 for time in flagged)


def test_after_a_gap_every_stage_starts_afresh():
    samples = wave(50.3 * times(3.5, RATE), EVERYDAY)
    analyzer = analyzer_for()
    analyzer.process(wave(47 * times(1.23, RATE), {3: 20}, rms=150))
    analyzer.gap(777, "overflow")
    after, fresh = measured(analyzer.process(samples)), measured(analyzer_for().process(samples))
    assert [topic for topic, _ in after] == [topic for topic, _ in fresh]
    for (topic, channels), (_, expected) in zip(after, fresh, strict=True):
        for field in {"rms", "thd_pct", "fundamental_rms", "frequency_hz", "pinst"} & set(expected["U1"]):
            assert channels["U1"][field] == approx(expected["U1"][field], abs=1e-3), (topic, field)


@given(at=st.integers(0, 3000), lost=st.integers(1, 3000), bad=st.sampled_from([None, np.nan, np.inf, 1e30]))
def test_lost_or_invalid_samples_are_a_gap_and_no_event(at, lost, bad):
    samples = wave(50.1 * times(1.7, RATE), EVERYDAY)
    analyzer = analyzer_for()
    records = analyzer.process(samples[:at])
    records += analyzer.gap(lost, "overflow") if bad is None else analyzer.process(np.full(lost, bad))
    records += analyzer.process(samples[at + lost :]) + analyzer.finish()
    (gap,) = of_topic(records, "status.gap")
    assert (gap["time"], gap["samples"], gap["flags"]) == (approx(at / RATE), lost, ["gap"])
    assert not of_topic(records, "event.")
    after = [each for each in of_topic(records, "measurement.window") if each["time"] > gap["time"]]
    assert [each["flags"] for each in after] == [["gap"]] + [[]] * (len(after) - 1)
    assert values(after, "measurement.window", "rms") == approx(
        [2.3 * np.linalg.norm([100, *EVERYDAY.values()])] * len(after), abs=0.01
    )
    assert values(records, "measurement.tracker", "frequency_hz")[-1] == approx(50.1, abs=0.01)


def test_a_long_run_of_nan_is_reported_while_it_lasts():
    analyzer = analyzer_for()
    gaps = analyzer.process(np.full(25 * RATE, np.nan))
    assert [(each["time"], each["duration_s"], each["cause"]) for each in gaps + analyzer.finish()] == [
        (start, duration, "invalid samples on U1") for start, duration in ((0, 10), (10, 10), (20, 5))
    ]


def test_a_gap_ends_an_open_event():
    t = times(1, RATE)
    analyzer = analyzer_for()
    analyzer.process(wave(50 * t) * level(t, (0.5, 1, 0.5)))
    (sag,) = ended(analyzer.interrupt())
    assert (sag["flags"], sag["duration_s"]) == (["gap", "partial"], approx(0.5, abs=0.02))


def test_the_stream_may_change_in_a_gap():
    analyzer, u = analyzer_for(("U1", "I1")), wave(50 * times(1, RATE))
    analyzer.process(np.column_stack([u, u / 23]))
    analyzer.gap(None, "replugged", duration_s=2, stream=StreamInfo(8000, (Input(),) * 2))
    u = wave(50 * times(1, 8000))
    last = of_topic(analyzer.process(np.column_stack([u, u / 23])) + analyzer.finish(), "measurement.window")[
        -1
    ]
    assert (last["time"], last["frequency_hz"]) == approx((3.8, 50), abs=1e-4)
    assert last["energy"]["imported_wh"] == approx(2300 * 2 / 3600, rel=1e-4)


HOSTILE = {
    "zeros": lambda t: 0 * t,
    "dc": lambda t: 0 * t + 100,
    "noise": lambda t: noise(t.shape, 230),
    "square": lambda t: PEAK * np.sign(np.sin(2 * np.pi * 50 * t)),
    "sweep": lambda t: wave(5 * t + 40 * t**2),
    "huge": lambda t: wave(50 * t, rms=1e11),
    "tiny": lambda t: wave(50 * t, rms=1e-30),
    "bursts": lambda t: wave(50 * t) * (np.sin(2 * np.pi * 7.3 * t) > 0),
}


@settings(max_examples=80)
@given(
    kind=st.sampled_from(list(HOSTILE)),
    rate=st.sampled_from([400, 613.7, 1600, 7812.5]),
    duration_s=st.floats(0, 0.3) | st.floats(0, 3.3),
    channels=st.sampled_from([("U1",), ("I1",), ROLES]),
    method=st.sampled_from(["phase-following", "sequential", "iterative"]),
    nominal=st.sampled_from([50, 60]),
)
def test_no_signal_breaks_a_stage(kind, rate, duration_s, channels, method, nominal):
    samples = np.column_stack(
        [HOSTILE[kind](times(duration_s, rate) + n / 150) for n in range(len(channels))]
    )
    records = run(
        [samples], channels, rate, segment={"method": method}, grid={"nominal_frequency": nominal}, **OPTIONS
    )
    assert [json.loads(to_json(each)) for each in records] == records
    states = [each["state"] for each in of_topic(records, "event.") if each["topic"] not in ONE_MESSAGE]
    assert states.count("start") == states.count("end")


def test_integers_are_scaled():
    counts = np.rint(wave(50 * times(0.5, RATE)) * 50 + 2048).astype(np.int16)
    records = run([counts], {"U1": {"scale": 0.02, "offset": 2048}})
    assert values(records, "measurement.window", "rms") == approx([230, 230], abs=0.005)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (np.zeros(9), r"shape \(9,\).*2 to 1024"),
        (np.zeros((2, 4000)), r"use \(frames, inputs\)"),
        ([["a", "b"]], "real numbers"),
    ],
)
def test_unusable_samples_are_refused(samples, words):
    with pytest.raises(InputError, match=words):
        analyzer_for(("U1", "I1")).process(samples)


@pytest.mark.parametrize("rate", [60, 1e6, float("nan")])
def test_an_unusable_rate_is_refused(rate):
    with pytest.raises(InputError, match="400 to 250000 S/s"):
        analyzer_for(stream=rate)


def test_the_last_seconds_can_be_read_back():
    samples = wave(50 * times(12, RATE))
    analyzer = Analyzer(configured(only=[]), RATE)
    analyzer.process(samples)
    waveform = analyzer.waveform(0, 8)
    assert waveform.elapsed_s == 7
    assert waveform.samples[0] == approx(samples[7 * RATE : 8 * RATE], abs=1e-3)
    assert analyzer.half_cycle_rms(10.005, 11.005)["U1"][:, 1] == approx([230] * 100, abs=0.01)
