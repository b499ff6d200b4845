import numpy as np
import pytest
from pytest import approx

from pqmon import Analyzer
from pqmon.records.topics import AGGREGATES
from pqmon.stream import Input, StreamInfo
from tests.analysis.signals import WYE, analysed, configured, level, three_phases, times, values, wave
from tests.support import of_topic

RATE = 400
NOON = 1_767_268_800.0  # 2026-01-01 12:00 UTC


def analyzer_at(time, rate=RATE, channels=("U1",)):
    return Analyzer(configured(channels, only=["window"]), StreamInfo(rate, (Input(),) * len(channels), time))


def spans(records, topic):
    return [(each["time"] - NOON, each["duration_s"], each["flags"]) for each in of_topic(records, topic)]


def near(seconds):
    return approx(seconds, abs=0.21)


def test_an_aggregate_is_the_root_of_the_mean_square():
    t = times(3, 6400)
    records = analysed(wave(50 * t) * level(t, (0, 1, 0.92), (2, 1, 1.06)), 6400, only=["window"])
    (channel,) = (each["channels"]["U1"] for each in of_topic(records, "aggregate.3s"))
    assert channel["rms"] == approx(230 * np.sqrt((0.92**2 + 1 + 1.06**2) / 3), abs=0.02)
    assert (channel["rms_min"], channel["rms_max"]) == approx((0.92 * 230, 1.06 * 230), abs=0.02)
    assert channel["underdeviation_pct"] == approx(100 - 100 * np.sqrt((0.92**2 + 2) / 3), abs=0.01)
    assert channel["overdeviation_pct"] == approx(100 * np.sqrt((1.06**2 + 2) / 3) - 100, abs=0.01)


def test_every_aggregate_has_the_root_mean_square_of_harmonics_and_unbalance():
    t = times(3, 3200)
    on = ((t >= 1) & (t < 2))[:, None]
    extra = {5: 6.0, 7: 3.0, 3.5: 2.0}
    negative = wave(50 * t[:, None] + np.arange(3) / 3, rms=0.03 * 230)
    samples = np.where(on, three_phases(50 * t, extra) + negative, three_phases(50 * t))
    records = analysed(samples, 3200, WYE, only=["window"])
    share = np.sqrt(1 / 3)  # a plain mean would give a third
    for topic in AGGREGATES:
        (aggregate,) = of_topic(records, topic)
        assert aggregate["unbalance"]["negative_pct"] == approx(3 * share, abs=0.02)
        for channel in aggregate["channels"].values():
            expected = [2.3 * share * extra.get(order, 0) for order in range(2, 20)]
            assert channel["harmonics_rms"][2:20] == approx(expected, abs=0.05)
            assert channel["interharmonics_rms"][3] == approx(2.3 * share * 2, abs=0.05)
            fundamental = channel["harmonics_rms"][1]
            assert fundamental == approx(230, rel=0.011)
            assert channel["thd_pct"] == approx(230 * share * np.hypot(6, 3) / fundamental, rel=0.005)


def test_intervals_follow_utc_and_restart_at_the_tick():
    analyzer = analyzer_at(NOON - 33, channels=("U1", "I1"))
    u = wave(49.99 * times(640, RATE))
    records = analyzer.process(np.column_stack([u, u / 23])) + analyzer.finish()
    assert spans(records, "aggregate.10min") == [
        (-33, 33, ["partial"]),
        (0, 600, []),
        (600, near(7), ["partial"]),
    ]
    assert spans(records, "aggregate.2h") == [(-33, 33, ["partial"]), (0, near(607), ["partial"])]
    assert spans(records, "measurement.frequency") == [(start, 10, []) for start in range(-30, 600, 10)]

    for topic, length_s in (("measurement.window", 10 / 49.99), ("aggregate.3s", 150 / 49.99)):
        around = [
            (start, duration)
            for start, duration, _ in spans(records, topic)
            if -length_s < start - 600 < 1e-3
        ]
        (old, old_duration), (new, _) = around
        assert new == approx(600, abs=1e-6)
        assert old + old_duration > new
        assert old_duration == approx(length_s, abs=0.21 * (length_s > 1) + 1e-4)

    last = of_topic(records, "measurement.window")[-1]
    assert last["energy"]["imported_wh"] == approx(
        2300 * (last["elapsed_s"] + last["duration_s"]) / 3600, rel=2e-5
    )


def test_a_recording_of_exactly_ten_minutes_is_whole():
    analyzer = analyzer_at(NOON)
    records = analyzer.process(wave(50.02 * times(600, RATE))) + analyzer.finish()
    assert spans(records, "aggregate.10min") == [(0, 600, [])]
    assert len(spans(records, "measurement.frequency")) == 60


def test_a_sag_flags_all_that_holds_it():
    t = times(30, RATE)
    records = analysed(wave(50 * t) * level(t, (13, 0.1, 0.5)), RATE, only=["window"])
    flagged = [(each["topic"], round(each["time"])) for each in records if "event" in each["flags"]]
    assert {each for each in flagged if each[0] != "measurement.window"} == {
        ("aggregate.3s", 12),
        ("measurement.frequency", 10),
        ("aggregate.10min", 0),
        ("aggregate.2h", 0),
    }


def test_a_gap_inside_leaves_one_partial_interval():
    analyzer, wave_of = analyzer_at(NOON), lambda seconds: wave(50 * times(seconds, RATE))
    records = (
        analyzer.process(wave_of(10)) + analyzer.gap(580 * RATE, "unplugged") + analyzer.process(wave_of(11))
    )
    assert spans(records, "aggregate.10min") == [(0, 600, ["gap", "partial"])]
    (aggregate,) = of_topic(records, "aggregate.10min")
    assert (aggregate["measured_s"], aggregate["channels"]["U1"]["rms"]) == approx((20, 230), abs=0.01)


def test_an_interval_is_sent_as_soon_as_a_gap_passes_its_end():
    analyzer = analyzer_at(NOON)
    analyzer.process(wave(50 * times(10, RATE)))
    records = analyzer.gap(None, "unplugged", duration_s=8000)
    assert (
        spans(records, "aggregate.10min")
        == spans(records, "aggregate.2h")
        == [(0, near(10), ["gap", "partial"])]
    )


@pytest.mark.parametrize("step_s", [86_400.0, -3600.0])
def test_a_clock_step_ends_the_open_intervals(step_s):
    analyzer, samples = analyzer_at(NOON), wave(50 * times(25, RATE))
    records = analyzer.process(samples)
    analyzer.set_clock(analyzer.index, NOON + 25 + step_s, RATE, stepped=True)
    records += analyzer.process(samples) + analyzer.finish()
    doubtful = ["unsynced", "partial"]
    assert spans(records, "aggregate.10min") == [
        (0, near(25), doubtful),
        (near(25 + step_s), near(25), doubtful),
    ]
    assert [start for start, _, _ in spans(records, "measurement.frequency")] == [
        0,
        10,
        30 + step_s,
        40 + step_s,
    ]
    elapsed = [each["elapsed_s"] for each in of_topic(records, "measurement.window")]
    assert np.diff(elapsed) == approx(0.2, abs=1e-4)


def test_the_true_sample_rate_corrects_every_frequency():
    true_rate = 6400 * (1 + 200e-6)
    analyzer = Analyzer(configured(), 6400)
    analyzer.set_clock(0, NOON, true_rate, synced=False)
    records = analyzer.process(wave(50 * times(10.5, true_rate)))
    for topic in ("measurement.window", "measurement.segment", "measurement.frequency", "aggregate.3s"):
        last = of_topic(records, topic)[-1]
        assert (last["frequency_hz"], last["flags"]) == (approx(50, abs=1e-4), ["unsynced"])
    assert values(records, "measurement.tracker", "frequency_hz")[-1] == approx(50, abs=1e-3)


def test_plt_is_the_cubic_mean_of_pst():
    # 0.894 % at 39 changes a minute is Pst 1 (IEC 61000-4-15 Table 5), and Pst grows with the depth.
    rate, analyzer = 1600, analyzer_at(NOON - 1200, 1600)
    t = times(1200, rate)
    depth = np.where(t < 600, 1, 2) * 0.894 / 200
    records = analyzer.process(wave(50 * t) * (1 + depth * np.sign(np.sin(2 * np.pi * 39 / 120 * t + 1))))
    records += analyzer.finish()
    assert values(records, "aggregate.10min", "pst") == approx([1, 2], rel=0.01)
    assert values(records, "aggregate.2h", "plt") == approx([4.5 ** (1 / 3)], rel=0.01)


def test_flicker_that_still_rings_with_an_earlier_event_is_flagged():
    analyzer, t = analyzer_at(NOON - 10, 1600), times(20, 1600)
    records = analyzer.process(wave(50 * t) * level(t, (9, 0.2, 0.5))) + analyzer.finish()
    flags = [each["flags"] for each in of_topic(records, "aggregate.10min")]
    assert flags == [["event", "partial"], ["settling", "partial"]]


@pytest.mark.parametrize("at_s", [9.7, 9.9, 10.0, 10.1])
def test_a_clock_correction_across_the_tick_is_no_gap(at_s):
    analyzer, samples, at = analyzer_at(NOON - 10.05), wave(50 * times(12, RATE)), round(at_s * RATE)
    records = analyzer.process(samples[:at])
    analyzer.set_clock(at, NOON - 10.05 + at_s + 0.3, RATE)
    records += analyzer.process(samples[at:]) + analyzer.finish()
    assert [each["flags"] for each in of_topic(records, "aggregate.10min")] == [["partial"]] * 2


@pytest.mark.parametrize("lag", [0, 0.24])
@pytest.mark.parametrize("tick_s", [1.003, 1.047, 1.101, 1.193, 1.198])
def test_a_sag_on_the_tick_does_not_shift_the_energy(tick_s, lag):
    rate, analyzer = 3200, analyzer_at(NOON - tick_s, 3200, ("U1", "I1"))
    t = times(3, rate)
    envelope = level(t, (tick_s - 0.02, 0.11, 0.3))
    u, i = wave(50 * t) * envelope, wave(50 * t - lag, rms=10) * envelope
    found = of_topic(analyzer.process(np.column_stack([u, i])), "measurement.window")
    stop_s = found[-1]["elapsed_s"] + found[-1]["duration_s"]
    joules = np.interp(stop_s, t, np.cumsum(u * i) - u * i / 2) / rate
    assert 3600 * found[-1]["energy"]["imported_wh"] == approx(joules, abs=0.3)  # a cycle holds up to 46 J
    assert found[-1]["energy"]["exported_wh"] == 0


def test_aggregates_hold_the_extremes_of_one_cycle():
    t = times(6.1, 3200)
    u = wave(50.2 * t) * level(t, (1.19, 0.04, 0.5), (2, 0.04, 1.2))
    i = wave(50.2 * t - 0.1, rms=10) * level(t, (1.58, 0.04, 7.6), (4, 0.05, 0.1))
    records = analysed(np.column_stack([u, i]), 3200, ("U1", "I1"), only=["window"])

    def extremes(topic, channel):
        return np.transpose([values(records, topic, field, channel) for field in ("cycle_min", "cycle_max")])

    assert extremes("aggregate.3s", "U1")[:2] == approx(np.array([(115, 276), (230, 230)]), rel=0.002)
    assert extremes("aggregate.3s", "I1")[:2] == approx(np.array([(10, 76), (1, 10)]), rel=0.002)
    for topic in AGGREGATES[1:]:
        assert extremes(topic, "I1") == approx(np.array([(1, 76)]), rel=0.002)


def test_aggregates_hold_tihd_and_the_highest_thd_without_what_a_sag_spoiled():
    t = times(15, 3200)
    tone = wave(183 * t, rms=2.3) * np.where(t < 3, 1.5, 0.5)
    burst = wave(1250 * t, rms=23) * ((t >= 12.5) & (t < 14.5))
    records = analysed(wave(50 * t) * level(t, (6.999, 0.1, 0.5)) + tone * (t < 12) + burst, 3200)

    def found(topic, field):
        return values(records, topic, field)

    assert found("aggregate.3s", "tihd_pct")[:4] == approx([1.5, 0.5, None, 0.5], abs=0.02)
    assert found("aggregate.3s", "thd_max_pct")[2:] == approx([0.5, 0.5, 10], rel=0.1)
    burst_tihd = 10 * np.sqrt(2 / 3 - 4 / 9)  # the fit takes its mean for a harmonic
    for topic in AGGREGATES[1:]:
        assert found(topic, "tihd_pct") == approx([np.linalg.norm([1.5, 0.5, 0.5, burst_tihd]) / 2], rel=0.02)
        assert found(topic, "tihd_max_pct") == approx([burst_tihd], rel=0.02)
        assert found(topic, "thd_max_pct") == approx([10], rel=0.1)


@pytest.mark.parametrize("hz", [47, 53])
def test_every_3_s_value_has_a_tihd_though_segments_are_not_in_step(hz):
    t = times(60, 1000)
    records = analysed(wave(hz * t) + wave(3.5 * hz * t, rms=2.3), 1000, only=["window", "segment"])
    later = values(records, "aggregate.3s", "tihd_pct")[1:]
    assert later == approx([1] * len(later), abs=0.03)
