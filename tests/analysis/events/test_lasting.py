"""Events that last, those that lie within them, and which of them share an incident."""

import numpy as np
import pytest
from pytest import approx

from pqmon import Analyzer, wording
from pqmon.records.events import beyond_s, beyond_spans
from tests.analysis.signals import (
    WYE,
    analysed,
    configured,
    ended,
    level,
    noise,
    three_phases,
    times,
    wave,
)
from tests.support import of_topic

RATE = 1000
CYCLE = {"abs": 0.03}


def single(duration_s, *steps, only=()):
    t = times(duration_s, RATE)
    return analysed(wave(50 * t) * level(t, *steps) + noise(t.shape, 0.1), RATE, only=only)


def sizes(events):
    """Rows of start, time beyond the threshold and level, in the order of their starts."""
    return np.array(sorted((each["time"], beyond_s(each), each["magnitude_pct"] / 100) for each in events))


def test_a_dip_that_hysteresis_holds_open_is_judged_by_its_time_beyond():
    records = single(80, (0, 80, 0.93), (2, 75, 0.91), (5, 0.2, 0.5), only=["window"])
    (sag,) = ended(records)
    assert (sag["duration_s"], sag["beyond_s"]) == approx((72, 0.2), **CYCLE)
    assert beyond_spans(sag) == [approx((5, 5.2), **CYCLE)]
    assert (sag["category"], sag["itic"]) == ("instantaneous sag", "no damage")
    assert " ms" in wording.event_line(sag)
    assert " ms" in wording.event_story(sag, in_progress=False)
    flagged = [each["time"] for each in of_topic(records, "aggregate.3s") if "event" in each["flags"]]
    assert flagged == approx([3], abs=0.01)


def test_a_record_of_an_older_release_falls_back_on_its_duration():
    (sag,) = ended(single(1, (0.3, 0.2, 0.5)))
    del sag["beyond_s"], sag["beyond_spans_s"]
    assert beyond_s(sag) == sag["duration_s"]
    assert beyond_spans(sag) == [(sag["time"], sag["time"] + sag["duration_s"])]


@pytest.mark.parametrize(("held", "deep"), [(0.91, 0.5), (0.903, 0.87), (1.09, 1.3)])
def test_each_dip_in_a_held_event_is_one_event(held, deep):
    starts = [2, 4.503, 20.007]
    found = ended(single(35, (1, 33, held), *((at, 0.2, deep) for at in starts)), "s")
    assert sizes(found) == approx(np.array([(at, 0.2, deep) for at in starts]), **CYCLE)
    assert [each["within"] for each in found] == [found[-1]["id"]] * 2 + [None]
    assert len({each["incident"] for each in found}) == 3


@pytest.mark.parametrize("seed", range(6))
def test_dips_and_rises_show_inside_a_lasting_event(seed):
    random = np.random.default_rng(seed)
    hz, nominal = random.choice([50, 60]), random.choice([120, 230, 11_000])
    lasting, deep = [(0.85, 0.6), (0.7, 0.3), (1.13, 1.3)][seed % 3]
    starts = 8 + 12 * np.arange(5) + random.uniform(0, 1, 5)
    t = times(68, 1200)
    envelope = level(t, (1, 65, lasting), *((at, 0.15, deep) for at in starts))
    samples = three_phases(hz * random.uniform(0.995, 1.005) * t, rms=nominal) * envelope[:, None]
    grid = {"nominal_voltage": nominal, "nominal_frequency": int(hz)}
    *inner, outer = found = ended(analysed(samples, 1200, WYE, only=[], grid=grid))
    assert sizes(inner) == approx(np.array([(at, 0.15, deep) for at in starts]), **CYCLE)
    assert (outer["beyond_s"], outer["magnitude_pct"]) == approx((65, 100 * lasting), abs=0.3)
    assert outer["category"] == ("undervoltage" if lasting < 1 else "overvoltage")
    assert {each["within"] for each in inner} == {outer["id"]}
    assert len({each["incident"] for each in found}) == 6


def test_a_lost_phase_hides_no_sag_on_the_others():
    t = times(30, RATE)
    envelopes = np.column_stack([level(t, (8, 0.1, 0.8)), level(t, (20, 0.3, 0.4)), level(t, (1, 28, 0))])
    found = ended(analysed(three_phases(50 * t) * envelopes, RATE, WYE, only=["window"]))
    assert [each["phases"] for each in found] == [["U1"], ["U2"], ["U3"]]
    assert sizes(found) == approx(np.array([(1, 28, 0), (8, 0.1, 0.8), (20, 0.3, 0.4)]), **CYCLE)
    assert len({each["incident"] for each in found}) == 3


def test_a_sag_shows_beside_a_lost_phase_on_a_supply_that_is_never_steady():
    t = times(20, RATE)
    envelopes = np.column_stack([level(t, (15, 0.2, 0.6)), level(t), level(t, (1, 18, 0))])
    samples = three_phases(50 * t) * envelopes * (1 + 0.04 * np.sin(4 * np.pi * t))[:, None]
    assert [each["phases"] for each in ended(analysed(samples, RATE, WYE, only=[]))] == [["U1"], ["U3"]]


def test_a_sag_shows_inside_a_lost_phase_inside_an_undervoltage():
    t = times(40, RATE)
    low = (1, 38, 0.85)
    envelopes = [level(t, low, (20, 0.2, 0.5)), level(t, low), level(t, low, (10, 20, 0))]
    dip, lost, under = found = ended(
        analysed(three_phases(50 * t) * np.column_stack(envelopes), RATE, WYE, [])
    )
    assert sizes(found) == approx(np.array([(1, 38, 0.85), (10, 20, 0), (20, 0.2, 0.5)]), **CYCLE)
    assert (dip["within"], lost["within"]) == (lost["id"], under["id"])


@pytest.mark.parametrize(
    ("at", "length", "deep"), [(1, 0.2, 0.4), (1, 6, 0.5), (1, 0.2, 0.77), (2.5, 0.1, 0.3)]
)
def test_a_deep_start_is_not_paired_with_the_whole_duration(at, length, deep):
    inner, outer = found = ended(single(40, (1, 38, 0.85), (at, length, deep)))
    assert sizes([inner, outer])[:, 1:].tolist() in (
        [approx([length, deep], **CYCLE), approx([38, 0.85], **CYCLE)],
        [approx([38, 0.85], **CYCLE), approx([length, deep], **CYCLE)],
    )
    assert (inner["time"], inner["within"]) == (approx(at, **CYCLE), outer["id"])
    assert len({each["incident"] for each in found}) == 1


@pytest.mark.parametrize(
    ("corners_s", "levels"),
    [
        ([1, 1.001, 9], [1, 0.7, 1]),  # a motor start
        ([1, 1.001, 1.5, 1.501, 2.5, 2.501], [1, 0.8, 0.8, 0.4, 0.4, 1]),  # a fault that spreads
        ([1, 50, 99], [1, 0.6, 1]),  # a slow brownout
    ],
)
def test_a_sag_of_changing_depth_stays_one(corners_s, levels):
    t = times(corners_s[-1] + 1, 400)
    (sag,) = ended(analysed(wave(50 * t) * np.interp(t, corners_s, levels), 400, only=[]))
    assert sag["magnitude_pct"] == approx(100 * min(levels), abs=0.3)


def test_a_supply_that_hovers_on_the_threshold_is_one_bounded_record():
    t = times(60, RATE)
    (sag,) = ended(analysed(wave(50 * t) * (0.9 - 0.004 * np.sin(2 * np.pi * t)), RATE, only=[]))
    assert sag["beyond_s"] == approx(30, abs=0.7)
    spans = beyond_spans(sag)
    assert len(spans) == 16
    assert all(any(start < second + 0.25 < stop for start, stop in spans) for second in range(60))


def test_an_open_event_tells_its_time_beyond_so_far():
    t = times(8, RATE)
    analyzer = Analyzer(configured(only=[]), RATE)
    analyzer.process(wave(50 * t) * level(t, (1, 0.2, 0.5), (1.2, 9, 0.91)))
    (progress,) = analyzer.open_events().values()
    assert progress["beyond_s"] == approx(0.2, **CYCLE)


def test_lasting_distortion_is_an_incident_by_itself():
    t = times(60, 2000)
    dips = [(1 + 12 * n, 0.1, 0.6) for n in range(5)]
    found = ended(analysed(wave(50 * t, {5: 9}) * level(t, *dips), 2000))
    assert sorted(each["topic"] for each in found) == ["event.harmonic_distortion"] + ["event.sag"] * 5
    assert len({each["incident"] for each in found}) == 6


def test_a_recloser_s_tries_are_one_incident():
    steps = (1, 24, 0.5), (1.1, 0.5, 0), (1.8, 5, 0), (7, 15, 0), (22, 9, 1), (22.3, 0.1, 1.2), (26, 0.1, 0.5)
    *tries, later = ended(single(28, *steps))
    assert len(of_topic(tries, "event.interruption")) == 3
    assert {each["incident"] for each in tries} == {tries[0]["incident"]} != {later["incident"]}


def test_a_swell_at_the_end_of_some_seconds_of_sag_belongs_to_it():
    sag, swell = ended(single(10, (1, 7, 0.3), (8, 0.1, 1.2)))
    assert sag["incident"] == swell["incident"]


def test_any_split_gives_the_same_events_within_events():
    t = times(20, RATE)
    samples = wave(50 * t) * level(t, (1, 18, 0.85), (1, 0.2, 0.3), (14, 0.2, 0.5))

    def found(size):
        analyzer = Analyzer(configured(only=[]), RATE)
        analyzer.stamper.run = "run"
        return [each for at in range(0, len(t), size) for each in analyzer.process(samples[at : at + size])]

    assert len(ended(found(7))) == 3
    assert found(7) == found(len(t))
