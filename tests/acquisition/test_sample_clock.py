import ctypes
import time

import numpy as np
import pytest

from pqmon.acquisition import SystemClock
from pqmon.acquisition.items import Gap
from tests.acquisition.deliveries import (
    BOOT_S,
    RATE,
    UNIX_OFFSET_S,
    deliver,
    device,
    jittered,
    through_an_audio_server,
)

START = BOOT_S + UNIX_OFFSET_S
ONE_MILLIHERTZ_PPM = 1e-3 / 60 * 1e6


def rate_errors_ppm(outcome, true_ppm):
    return np.array([abs((fix.sample_rate / RATE - 1) * 1e6 - true_ppm) for fix, _ in outcome.fixes()])


def time_errors_s(outcome, true_ppm=0.0, start=START):
    true_rate = RATE * (1 + true_ppm * 1e-6)
    return np.array([fix.time - (start + index / true_rate) for fix, index in outcome.fixes()])


def normal_jitter(taken_s, sigma_s, seed):
    return np.maximum.accumulate(taken_s + np.random.default_rng(seed).normal(0, sigma_s, len(taken_s)))


@pytest.mark.parametrize("ppm", [100, -100, 0, 600])
@pytest.mark.parametrize("jitter", [jittered, normal_jitter])
def test_the_rate_is_good_to_a_millihertz_after_ten_minutes_and_never_worse_than_stated(ppm, jitter):
    starts, taken_s = device(620, ppm, block_s=0.1)
    outcome = deliver(starts, jitter(taken_s, 0.005, seed=abs(ppm)), block_s=0.1)
    errors_ppm = rate_errors_ppm(outcome, ppm)
    assert outcome.of(Gap) == []
    assert errors_ppm[-15:].max() < ONE_MILLIHERTZ_PPM
    assert errors_ppm.max() <= max(abs(ppm), ONE_MILLIHERTZ_PPM) + 1e-6


def test_time_is_within_20_ms_over_a_day():
    starts, taken_s = device(86_400, 100, block_s=0.5)
    outcome = deliver(starts, jittered(taken_s, 0.005), block_s=0.5)
    assert outcome.of(Gap) == []
    assert np.abs(time_errors_s(outcome, 100)).max() < 0.02
    assert outcome.timeline.sample_clock.ppm == pytest.approx(100, abs=1)
    assert all(fix.synced and not fix.stepped for fix, _ in outcome.fixes())


@pytest.mark.parametrize("at_s", [10, 30, 100])
def test_a_jump_in_latency_is_not_taken_for_a_rate(at_s):
    starts, taken_s = device(200)
    outcome = deliver(starts, taken_s + 0.012 * (taken_s > at_s))
    assert rate_errors_ppm(outcome, 0).max() < ONE_MILLIHERTZ_PPM


@pytest.mark.parametrize("ppm", [0, 100])
@pytest.mark.parametrize("chunk_s", [0.04998, 0.05002])
def test_an_audio_servers_creeping_delay_is_not_taken_for_a_rate(chunk_s, ppm):
    starts, taken_s = device(1500, ppm, block_s=0.05)
    outcome = deliver(starts, through_an_audio_server(taken_s, chunk_s), block_s=0.05, slack_s=0.05)
    errors_ppm = rate_errors_ppm(outcome, ppm)
    assert errors_ppm.max() <= max(ppm, ONE_MILLIHERTZ_PPM) + 1e-6
    assert errors_ppm[-1] < ONE_MILLIHERTZ_PPM


def test_the_rate_is_learned_across_gaps():
    starts, taken_s = device(600, 100, block_s=0.1)
    kept = taken_s % 60 < 58
    outcome = deliver(starts[kept], jittered(taken_s, 0.005)[kept], block_s=0.1)
    assert len(outcome.of(Gap)) == 9
    assert rate_errors_ppm(outcome, 100)[-1] < ONE_MILLIHERTZ_PPM
    assert np.abs(time_errors_s(outcome, 100)).max() < 0.02


def test_a_backlog_at_the_start_is_dated_before_its_arrival():
    starts, taken_s = device(10)
    outcome = deliver(starts, np.maximum(taken_s - 2, 0))
    assert np.abs(time_errors_s(outcome, start=START - 2)).max() < 0.001


@pytest.mark.parametrize("speed", [0.5, 0.99, 1.003, 2, 10])
def test_a_replay_keeps_its_stated_rate(speed):
    starts, taken_s = device(300, block_s=0.1)
    outcome = deliver(starts, taken_s / speed, block_s=0.1)
    assert {fix.sample_rate for fix, _ in outcome.fixes()} == {RATE}
    assert not any(fix.stepped for fix, _ in outcome.fixes())
    assert outcome.timeline.sample_clock.ppm == pytest.approx((speed - 1) * 1e6, rel=0.01)
    assert outcome.fixes()[-1][0].synced == (0.9 < speed < 1.1)


@pytest.mark.parametrize("step_s", [86_400.0, -3600.0, 0.1])
def test_a_step_of_the_system_clock_moves_time_once_and_nothing_else(step_s):
    def step(clock):
        clock.offset_s += step_s

    starts, taken_s = device(120, 100)
    outcome = deliver(starts, taken_s, before={60_000: step})
    [at] = [n for n, (fix, _) in enumerate(outcome.fixes()) if fix.stepped]
    errors_s = time_errors_s(outcome, 100)
    assert np.abs(errors_s[:at]).max() < 0.002
    assert np.abs(errors_s[at:] - step_s).max() < 0.002
    assert outcome.of(Gap) == []
    assert rate_errors_ppm(outcome, 100)[-1] < 1


def test_the_system_clock_agrees_with_the_kernel():
    clock = SystemClock()
    before = time.time()
    unix_s = clock.now_s() + clock.unix_offset_s()
    assert before - 0.01 < unix_s < time.time() + 0.01

    timex = (ctypes.c_long * 64)()  # modes, offset, freq, maxerror, esterror, status
    answered = ctypes.CDLL(None).adjtimex(timex) >= 0
    assert clock.synced() == (answered and timex[3] < 16_000_000)


@pytest.mark.parametrize(
    ("state", "maximum_error_us", "synced"),
    [(0, 2000, True), (5, 2000, True), (5, 16_000_000, False), (0, 16_000_000, False), (-1, 0, False)],
    ids=["timesyncd", "chrony without rtcsync", "after a boot", "long without a server", "call refused"],
)
def test_synchronised_goes_by_the_maximum_error_as_in_timedatectl(state, maximum_error_us, synced):
    def adjtimex(timex):
        ctypes.cast(timex, ctypes.POINTER(ctypes.c_long))[3] = maximum_error_us
        return state

    clock = SystemClock()
    clock._adjtimex = adjtimex
    assert clock.synced() == synced
