"""Every stored record reaches the caller once and in order. A last, new event shows that none came twice."""

import shutil
from datetime import UTC, datetime

import pytest

from pqmon import InputError, subscribe
from pqmon.bus import client, subscription
from tests.bus.station import Link, Station
from tests.store.made import T0, add, wait_until


def assert_gets_exactly(station, records, expected):
    assert station.take(records, len(expected)) == expected
    last = station.events(1, 1e6)
    assert station.take(records, 1) == last


def test_without_since_only_new_records_come(station):
    station.events(3)
    with subscribe(station.endpoint, "event") as records:
        station.greet(records)
        assert_gets_exactly(station, records, station.events(2, 10))


@pytest.mark.parametrize("since", [T0 + 100, datetime(2026, 1, 1, 0, 1, 40, tzinfo=UTC)])
def test_a_late_joiner_gets_the_past_and_then_what_was_sent_while_it_connected(station, since):
    past = station.events(1300)
    with subscribe(station.endpoint, "event", since=since) as records:
        meanwhile = station.events(20, 2000)
        assert station.take(records, 10) == past[100:110]
        assert_gets_exactly(station, records, past[110:] + meanwhile + station.events(20, 3000))


def test_a_saved_cursor_resumes_right_after_its_record(station):
    events = station.events(10)
    with subscribe(station.endpoint, "event", cursor=0) as records:
        assert station.take(records, 4) == events[:4]
        cursor = records.cursor
    with subscribe(station.endpoint, "event", cursor=cursor, since=0) as records:
        assert_gets_exactly(station, records, events[4:])


def test_a_slow_reader_misses_measurements_but_nothing_that_is_stored(station):
    with subscribe(station.endpoint, ["event", "measurement.window"]) as records:
        station.greet(records)
        events = []
        for n in range(200):  # 50 MB, which overflows every queue on the way
            station.send([station.run.record("measurement.window", n, pad=bytes(5000)) for _ in range(50)])
            events += station.events(1, n)
        got = []
        while not got or got[-1] != events[-1]:
            got += station.take(records, 1)
    assert [each for each in got if "cursor" in each] == events
    assert len(got) < 200 * 51


def test_a_last_record_that_was_lost_is_fetched_at_the_next_heartbeat(station):
    with subscribe(station.endpoint, "event") as records:
        station.greet(records)
        add(station.recorder, unpublished := station.run.event(0)[1])
        assert_gets_exactly(station, records, [unpublished])


def test_a_network_that_dies_without_a_word_loses_nothing(station, monkeypatch):
    monkeypatch.setattr(subscription, "SILENCE_S", 0.3)
    with Link(station.endpoint) as link, subscribe(link.endpoint, "event", cursor=0) as records:
        assert_gets_exactly(station, records, station.events(2))
        link.cut()
        assert_gets_exactly(station, records, station.events(30, 10))


@pytest.mark.parametrize("store_is_lost", [False, True])
def test_a_subscriber_that_waits_through_restarts_misses_nothing(tmp_path, store_is_lost):
    with Station(tmp_path) as first:
        records = subscribe(endpoint := first.endpoint, "event", cursor=0)
        assert_gets_exactly(first, records, first.events(2))
    if store_is_lost:
        shutil.rmtree(tmp_path)
    with Station(tmp_path, start_time=0, publish__endpoint=endpoint) as unseen:
        missed = unseen.events(3)
    with records, Station(tmp_path, publish__endpoint=endpoint) as third:
        assert_gets_exactly(third, records, missed + third.events(3))


def test_a_cursor_from_another_store_gets_all_of_this_one(station):
    with subscribe(station.endpoint, "event", cursor=2**62) as records:
        assert_gets_exactly(station, records, station.events(3))


def test_a_blocked_catch_up_port_is_reported_and_does_not_silence_live_events(station, monkeypatch, caplog):
    monkeypatch.setattr(client, "REPLY_TIMEOUT_S", 0.02)
    monkeypatch.setattr(subscription, "_RETRY_S", 0.0)
    with subscribe(station.endpoint, "event", catch_up=f"ipc://@{station.run.stamper.run}") as records:
        station.greet(records)
        add(station.recorder, station.run.event(0)[1])
        assert_gets_exactly(station, records, station.events(2, 1))
    assert "does not answer" in caplog.text
    assert "without the records that were missed" in caplog.text


def test_since_without_a_store_is_reported(station, caplog):
    station.publisher.catch_up_endpoint = None
    beat = station.run.record("status.heartbeat", 0, store=None)
    with subscribe(station.endpoint, since=0) as records:
        wait_until(lambda: station.publisher.send(beat) or records.receive(0.01))
    assert "has no store" in caplog.text


def test_a_timeout_ends_the_iteration(station):
    with subscribe(station.endpoint, timeout=0.01) as records:
        assert list(records) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"endpoint": "localhost:5556"}, "use tcp://HOST:PORT"),
        ({"endpoint": 5556}, "use tcp://HOST:PORT"),
        ({"since": "yesterday"}, "Unix seconds or a datetime"),
        ({"cursor": -1}, "cursor is -1"),
        ({"server_key": "x"}, "needs both"),
    ],
)
def test_bad_arguments_are_explained(station, arguments, message):
    with pytest.raises(InputError, match=message):
        subscribe(**{"endpoint": station.endpoint, **arguments})
