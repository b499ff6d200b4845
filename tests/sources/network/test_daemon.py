"""What a network does to samples gives gaps at most, and never an event."""

import numpy as np
import pytest
from structlog.testing import capture_logs

from tests.sources.network.air import BINARY, EVERY_S, HANG_UP, SAMPLES, TEXT, Air, Packet, board, delayed

SHORT_COUNTER = BINARY | {"samples_per_frame": 1, "counter_format": "u8"}
both_framings = pytest.mark.parametrize("keys", [BINARY, TEXT], ids=["binary", "text"])


@pytest.fixture
def gaps_of(monkeypatch):
    """Runs the daemon, requires clean mains up to the end, and gives the gaps."""

    def run(keys, packets, scheme="udp"):
        air = Air(monkeypatch, scheme, keys, packets)
        assert air.of("event.") == []
        windows = [
            each for each in air.of("measurement.window") if not {"gap", "partial"} & set(each["flags"])
        ]
        assert [each["channels"]["U1"]["rms"] for each in windows] == pytest.approx(
            [230] * len(windows), abs=0.2
        )
        assert windows[-1]["elapsed_s"] > max(each.at_s for each in packets) - 1.5
        return air.of("status.gap")

    return run


def samples_of(gaps):
    return [each["samples"] for each in gaps]


@both_framings
def test_lost_datagrams_are_gaps_of_their_exact_length(keys, gaps_of):
    packets = board(keys, 5, first_count=65_536 - 700)
    kept = [each for n, each in enumerate(packets) if n not in (70, 75, 76, *range(150, 210))]
    assert samples_of(gaps_of(keys, kept)) == [SAMPLES, 2 * SAMPLES, 60 * SAMPLES]


@both_framings
def test_a_datagram_that_is_too_late_is_one_gap(keys, gaps_of):
    packets, delays_s = board(keys, 6), np.zeros(400)
    delays_s[[60, 120]] = 0.9, 3.0
    assert samples_of(gaps_of(keys, delayed(packets, delays_s))) == [SAMPLES, SAMPLES]


@both_framings
def test_doubled_and_reordered_datagrams_cost_nothing(keys, gaps_of):
    random, packets = np.random.default_rng(1), board(keys, 6, first_count=65_536 - 1111)
    doubles = delayed(packets[20::7], random.choice([0, 0.05, 1.0, 3.0], len(packets[20::7])))
    mixed = delayed(packets, random.uniform(0, 0.3, 400) * (np.arange(400) > 10))
    assert gaps_of(keys, mixed + [each for each in doubles if each.at_s < 6]) == []


def test_a_stream_may_begin_out_of_order(gaps_of):
    keys = BINARY | {"samples_per_frame": SAMPLES}
    packets = board(keys, 2)
    assert gaps_of(keys, delayed(packets, np.random.default_rng(5).uniform(0, 0.3, len(packets)))[:-20]) == []


@pytest.mark.parametrize(("scheme", "keys"), [("udp", BINARY), ("tcp", TEXT)])
def test_wifi_jitter_gives_neither_gap_nor_event(scheme, keys, gaps_of):
    packets = board(keys, 12)
    time_s = np.array([each.at_s for each in packets])
    delays_s = np.random.default_rng(2).exponential(0.02, len(packets))
    delays_s += 0.4 * ((time_s > 3) & (time_s < 6))  # a busy spell
    delays_s[[100, 550, 620]] = 0.3, 0.7, 1.5  # stalls
    assert gaps_of(keys, delayed(packets, delays_s, keep_order=True), scheme) == []


@both_framings
@pytest.mark.parametrize(
    ("up_s", "down_s", "sender"),
    [(1.5, 0.11, "board"), (3, 0.11, "board"), (3, 1.51, "new port"), (3, 6.01, "board")],
)
def test_a_reboot_is_a_gap(keys, up_s, down_s, sender, gaps_of):
    after = board(keys, 2.5, up_s + down_s, sender)
    [gap] = gaps_of(keys, [*board(keys, up_s), after[0], *after])
    assert (gap["elapsed_s"], gap["duration_s"]) == pytest.approx((up_s, down_s), abs=0.3)


def test_a_double_from_before_the_counters_wrap_is_not_taken_for_an_early_frame(gaps_of):
    keys = BINARY | {"samples_per_frame": SAMPLES, "counter_format": "u8"}  # wraps in 3.84 s
    packets = board(keys, 6)
    assert gaps_of(keys, [*packets, *delayed(packets[40:41], 2.5)]) == []


def test_frames_that_wait_behind_a_loss_are_not_mixed_with_those_after_a_reboot(gaps_of):
    before = board(BINARY, 1.8, first_count=65_536 - 300)
    del before[97]
    assert len(gaps_of(BINARY, before + board(BINARY, 3, 1.905))) == 1


def test_a_short_counter_in_text_is_warned_of_once_it_has_wrapped(gaps_of):
    def shortened(data):
        rows = (line.split(b",") for line in data.splitlines())
        return b"".join(b"%d,%s\n" % (int(count) % 1000, value) for count, value in rows)

    with capture_logs() as logs:
        assert gaps_of(TEXT, [each._replace(data=shortened(each.data)) for each in board(TEXT, 2)]) == []
    assert sum("2 s or more to wrap" in each["event"] for each in logs) == 1


@pytest.mark.parametrize("keys", [BINARY, TEXT, SHORT_COUNTER], ids=["binary", "text", "short counter"])
@pytest.mark.parametrize("is_cut", [False, True], ids=["whole frames", "cut anywhere"])
def test_a_bad_network_never_gives_an_event(keys, is_cut, gaps_of):
    random, packets = np.random.default_rng(3), board(keys, 9)
    if is_cut:  # by a serial bridge. At some sizes a loss leaves the frames' starts where they were
        data = b"".join(each.data for each in packets)
        size, skew = len(data) // len(packets), 7
        packets = [each._replace(data=data[skew + n * size :][:size]) for n, each in enumerate(packets)]
    delays_s = np.zeros(len(packets))
    delays_s[40:440:40] = random.choice([0.02, 0.1, 0.7, 1.1], 10)
    kept = [each for n, each in enumerate(delayed(packets, delays_s)) if n not in (95, 215, 216, 333)]
    assert len(gaps_of(keys, kept + packets[55:440:90])) >= 3


@pytest.mark.parametrize("lines", [1, SAMPLES])
def test_datagrams_need_no_last_line_end(lines, gaps_of):
    every = b"".join(each.data for each in board(TEXT, 2)).splitlines()
    packets = [
        Packet(n / SAMPLES * EVERY_S, b"\n".join(every[n : n + lines])) for n in range(0, len(every), lines)
    ]
    assert gaps_of(TEXT, packets) == []


@pytest.mark.parametrize("other", ["other port", "other@127.0.0.2"])
def test_a_second_sender_is_ignored_even_while_the_board_is_away(other, gaps_of):
    second = board(BINARY, 11, 0.5, other, level=lambda _: 0.5)
    [gap] = gaps_of(BINARY, board(BINARY, 3) + second + board(BINARY, 3, 9, "new port"))
    assert gap["duration_s"] == pytest.approx(6, abs=0.1)


def test_the_sender_can_be_named(gaps_of):
    packets = board(BINARY, 3, level=lambda _: 0.5) + board(BINARY, 2.7, 0.3, "ours@127.0.0.2")
    assert gaps_of(BINARY | {"sender": "127.0.0.2"}, packets) == []


def test_a_stray_first_datagram_does_not_shut_the_board_out(gaps_of):
    assert gaps_of(TEXT, [Packet(0, b"hello?\n", "scan@127.0.0.2"), *board(TEXT, 3)]) == []


@both_framings
@pytest.mark.parametrize(("hangs_up", "cause"), [(True, "closed the connection"), (False, "sent nothing")])
def test_a_tcp_board_that_drops_or_goes_silent_is_a_gap_and_is_called_again(keys, hangs_up, cause, gaps_of):
    before = board(keys, 2.1)
    before[-1] = before[-1]._replace(data=before[-1].data[:-3])
    [gap] = gaps_of(keys, before + [Packet(2.11, HANG_UP)] * hangs_up + board(keys, 2, 6.5), "tcp")
    assert (gap["duration_s"], cause in gap["cause"]) == (pytest.approx(4.4, abs=0.1), True)


def test_a_sag_is_measured_through_it_all(monkeypatch):
    packets = board(BINARY, 5, level=lambda time_s: 1 - 0.4 * ((time_s >= 3) & (time_s < 3.2)))
    mixed = delayed(packets, np.random.default_rng(4).uniform(0, 0.25, len(packets)))
    del mixed[100]
    [sag] = [
        each for each in Air(monkeypatch, "udp", BINARY, mixed).of("event.sag") if each["state"] == "end"
    ]
    assert (sag["magnitude_pct"], sag["duration_s"]) == (
        pytest.approx(60, abs=0.2),
        pytest.approx(0.2, abs=0.02),
    )
