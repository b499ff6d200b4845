"""Losses that no driver reports are found, and no way of delivering every sample is taken for one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqmon.acquisition.items import Gap, Pause
from pqmon.sources.base import Loss
from tests.acquisition.deliveries import RATE, deliver, device, jittered, through_an_audio_server


def stalled(taken_s, from_s, to_s, catch_up_speed=1000.0):
    caught_up_s = to_s + (taken_s - from_s) / catch_up_speed
    return np.where(taken_s > from_s, np.maximum(taken_s, caught_up_s), taken_s)


def sleeping_feeder(taken_s):
    """`write(block); sleep(0.02)`: each round overshoots a little, some a lot, and none is made up."""
    overshoot_s = np.random.default_rng(2).exponential(0.0003, len(taken_s))
    overshoot_s[300::400] += 0.06
    return taken_s + np.cumsum(overshoot_s)


WHOLE_DELIVERIES = {
    "on time": lambda t: t,
    "5 ms of jitter": lambda t: jittered(t, 0.005),
    "80 ms of jitter": lambda t: jittered(t, 0.08),
    "bursts of 256 ms": lambda t: np.ceil(t / 0.256) * 0.256,
    "bursts of 2 s": lambda t: jittered(np.ceil(t / 2) * 2, 0.005),
    "a stall of 2.5 s": lambda t: stalled(t, 10, 12.5),
    "a stall of 20 s, buffered": lambda t: stalled(t, 10, 30),
    "a stall that a UART makes up slowly": lambda t: stalled(t, 10, 11, catch_up_speed=1.1),
    "a backlog at the start": lambda t: np.maximum(t - 3, t / 1000),
    "500 ppm fast": lambda t: jittered(t / 1.0005, 0.005),
    "500 ppm slow": lambda t: jittered(t * 1.0005, 0.005),
    "a resonator 0.5 % slow": lambda t: t * 1.005,
    "a feeder that sleeps": sleeping_feeder,
    "a replay 10 % slow": lambda t: t * 1.1,
    "a replay at half speed": lambda t: t * 2,
    "a replay of 1 s every 2 s": lambda t: np.ceil(t) * 2,
    "a replay at twice the speed": lambda t: t / 2,
    "cat": lambda t: t / 500,
}


@pytest.mark.parametrize("delivery", WHOLE_DELIVERIES)
def test_a_stream_that_arrives_whole_has_no_gap(delivery):
    starts, taken_s = device(60)
    outcome = deliver(starts, WHOLE_DELIVERIES[delivery](taken_s))
    assert outcome.of(Gap) == []
    assert np.array_equal(outcome.samples, np.arange(60 * RATE))


@pytest.mark.parametrize("delivery", ["5 ms of jitter", "bursts of 256 ms", "500 ppm slow"])
def test_a_healthy_stream_is_not_held_back(delivery):
    starts, taken_s = device(60)
    assert deliver(starts, WHOLE_DELIVERIES[delivery](taken_s)).longest_hold_s < 0.001


@given(
    at=st.integers(150, 400),
    blocks=st.sampled_from([1, 2, 5, 25, 140]),
    ppm=st.floats(-300, 300),
    seed=st.integers(0, 1000),
)
def test_an_unreported_loss_is_a_gap_of_its_length_and_never_a_splice(at, blocks, ppm, seed):
    starts, taken_s = device(16, ppm)
    kept = np.delete(np.arange(len(starts)), slice(at, at + blocks))
    outcome = deliver(starts[kept], jittered(taken_s, 0.002, seed)[kept])
    [gap] = outcome.of(Gap)
    missing_s = 16 - len(outcome.samples) / RATE
    assert outcome.splices == []
    assert gap.duration_s == pytest.approx(missing_s, abs=0.002)
    assert missing_s <= blocks * 0.02 + 0.081  # at most four good blocks go with it


@pytest.mark.parametrize("chunk_s", [0.04995, 0.04999, 0.05001, 0.0501])
def test_an_audio_servers_wandering_delay_is_no_loss_and_hides_no_large_one(chunk_s):
    starts, taken_s = device(400, block_s=0.05)
    kept = (taken_s < 390) | (taken_s > 390.3)
    arrivals_s = through_an_audio_server(taken_s, chunk_s)
    outcome = deliver(starts[kept], arrivals_s[kept], block_s=0.05, clocked=True, slack_s=0.05)
    assert len(outcome.of(Gap)) == 1
    assert outcome.splices == []


def test_a_loss_in_the_first_second_is_found():
    starts, taken_s = device(10)
    kept = (taken_s < 0.8) | (taken_s > 1.0)
    outcome = deliver(starts[kept], taken_s[kept])
    assert len(outcome.of(Gap)) == 1
    assert outcome.splices == []


def test_a_full_buffer_that_drops_the_newest_samples_leaves_no_splice():
    starts, taken_s = device(20)
    kept = (taken_s < 10.5) | (taken_s > 12)  # a stall of 2 s, with room for 0.5 s
    outcome = deliver(starts[kept], stalled(taken_s, 10, 12)[kept])
    assert len(outcome.of(Gap)) == 1
    assert outcome.splices == []


@pytest.mark.parametrize(("clocked", "from_s"), [(True, 0.6), (False, 5)])
def test_a_device_that_keeps_losing_a_third_of_its_samples_is_never_spliced(clocked, from_s):
    starts, taken_s = device(40)
    kept = (taken_s < from_s) | (taken_s > 37) | (taken_s % 0.3 > 0.1)
    outcome = deliver(starts[kept], taken_s[kept], clocked=clocked)
    assert outcome.splices == []
    assert sum(gap.duration_s for gap in outcome.of(Gap)) + len(outcome.samples) / RATE == pytest.approx(
        40, abs=0.02
    )


def test_a_counted_loss_is_reported_once():
    starts, taken_s = device(20)
    kept = (starts < 10_000) | (starts >= 10_500)
    outcome = deliver(starts[kept], taken_s[kept], before={10_500: Loss(500, "counter jumped")})
    assert outcome.of(Gap) == [Gap(500, "counter jumped", 0.5)]
    assert len(outcome.samples) == 19_500


def test_an_overflow_is_timed_by_the_samples_after_it():
    starts, taken_s = device(20)
    kept = (starts < 10_000) | (starts >= 10_700)
    outcome = deliver(starts[kept], jittered(taken_s, 0.03)[kept], before={10_700: Loss(None, "overflow")})
    [gap] = outcome.of(Gap)
    assert (gap.samples, gap.cause, len(outcome.of(Pause))) == (None, "overflow", 1)
    assert gap.duration_s == pytest.approx(0.7, abs=0.005)
    assert len(outcome.samples) == 19_300


def test_a_loss_just_before_an_outage_is_not_spliced():
    starts, taken_s = device(20)
    kept = (starts < 10_000) | ((starts >= 10_100) & (starts < 10_400)) | (starts >= 15_000)
    outcome = deliver(starts[kept], taken_s[kept], before={15_000: Loss(None, "unplugged")})
    assert outcome.splices == []
    assert [gap.duration_s for gap in outcome.of(Gap)] == pytest.approx([5.0])
