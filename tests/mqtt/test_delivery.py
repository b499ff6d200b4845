"""Stored records reach the broker whatever happens to it or to the bridge."""

import json
import os
import signal
import time
from pathlib import Path

import pytest

from pqmon import ConfigError, PqmonError
from pqmon.mqtt import bridge
from pqmon.mqtt import broker as broker_module
from tests.bus.station import Link, Station
from tests.mqtt.bridging import EVENTS, bridging, command, received_through, until, without_repeats
from tests.mqtt.mosquitto import Mosquitto
from tests.store.made import wait_until


def saved_cursor(station):
    return json.loads(Path(station.config.store.directory, "mqtt-cursor.json").read_text()).get("cursor")


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_records_arrive_as_json_under_their_topics(station, broker, protocol):
    consumer, run = broker.consumer(), station.run
    with bridging(station, broker, protocol=protocol):
        until(station, lambda: consumer.under("pqmon/test/status/heartbeat"))
        unwanted = [run.frequency(0), run.record("measurement.window", 0)]
        gap = run.record("status.gap", 1, 2.0, samples=None, cause="overrun")
        sent = [run.aggregate("aggregate.10min", 0), gap, *run.event(5, kind="swell")]
        station.send(unwanted + sent)
        received_through(station, consumer, sent[-1])
    stored = [each for each in consumer.under("pqmon/test/") if each.qos and b"cursor" in each.payload]
    topics = ["aggregate/10min", "status/gap", "event/swell", "event/swell"]
    assert [each.topic for each in stored] == [f"pqmon/test/{topic}" for topic in topics]
    assert [json.loads(each.payload) for each in stored] == sent
    assert {each.qos for each in consumer.under("pqmon/test/status/heartbeat")} == {0}
    assert not consumer.under("pqmon/test/measurement")


@pytest.mark.parametrize(
    ("site", "level"),
    [("hall 2/+/#", "hall 2%2F%2B%2F%23"), ("Süd 50%2F\n\uffff", "Süd 50%252F%0A%EF%BF%BF")],
)
def test_a_site_is_one_topic_level(station, broker, site, level):
    consumer = broker.consumer(topic="plant/power/+/event/sag")
    with bridging(station, broker, site=site, prefix="plant/power"):
        received_through(station, consumer, station.events(1)[0], "plant")
    assert consumer.messages[0].topic == f"plant/power/{level}/event/sag"


def test_a_broker_that_stops_midway_loses_nothing(station, broker, logs):
    consumer = broker.consumer()
    with bridging(station, broker):
        events = station.events(600)
        until(station, lambda: consumer.under(EVENTS))
        broker.stop()
        events += station.events(50, 1000)
        wait_until(lambda: "cannot reach the broker" in str(logs))
        broker.start()
        assert without_repeats(received_through(station, consumer, events[-1])) == events
        until(station, lambda: consumer.availability() == "online")


def test_what_went_into_a_dead_link_is_sent_again(station, broker, monkeypatch):
    monkeypatch.setattr(broker_module, "ANSWER_S", 0.5)
    consumer = broker.consumer()
    with Link(f"tcp://127.0.0.1:{broker.port}") as link:
        port = int(link.endpoint.rpartition(":")[2])
        with bridging(station, broker, port=port):
            events = station.events(2)
            received_through(station, consumer, events[-1])
            link.cut()
            events += station.events(50, 10)
            assert without_repeats(received_through(station, consumer, events[-1])) == events


def test_a_killed_bridge_leaves_its_will_and_a_restart_loses_nothing(station, broker):
    consumer = broker.consumer()
    with command(station, broker) as process:
        confirmed = station.events(3)
        until(station, lambda: consumer.under(EVENTS) and saved_cursor(station) == confirmed[-1]["cursor"])
        assert consumer.availability() == "online"
        events = confirmed + station.events(300, 10)
        process.kill()
    wait_until(lambda: consumer.availability() == "offline")
    events += station.events(5, 1000)
    with command(station, broker) as process:
        got = received_through(station, consumer, events[-1])
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert without_repeats(got) == events
    assert [each for each in got if each in confirmed] == confirmed
    late = broker.consumer("late")
    assert wait_until(late.availability) == "offline"


def test_a_proper_restart_repeats_nothing_and_since_goes_back(station, broker):
    consumer, events = broker.consumer(), []
    for at_s in (0, 100):
        events += station.events(30, at_s)
        with bridging(station, broker):
            assert received_through(station, consumer, events[-1]) == events
    consumer.messages.clear()
    with bridging(station, broker, since=events[-2]["time"]):
        assert received_through(station, consumer, events[-1]) == events[-2:]


def test_a_first_start_sends_the_last_hour_and_remembers_it_without_a_broker(
    tmp_path, broker, logs, monkeypatch
):
    consumer = broker.consumer()
    with Station(tmp_path / "store", start_time=time.time() - 7200) as station:
        station.events(1)
        recent = station.events(1, 5400)
        broker.stop()
        with bridging(station, broker):
            wait_until(lambda: "cannot reach the broker" in str(logs))
        broker.start()
        monkeypatch.setattr("pqmon.mqtt.bridge.FIRST_START_S", 0)  # as if an hour had passed
        with bridging(station, broker):
            assert received_through(station, consumer, recent[0]) == recent


def test_a_record_that_the_broker_refuses_waits_until_it_is_allowed(tmp_path, station, logs):
    rules = tmp_path / "acl"
    rules.write_text("topic write pqmon/test/event/sag\npattern read #\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {rules}") as broker:
        consumer = broker.consumer()
        with bridging(station, broker):
            events = station.send([*station.run.event(0), *station.run.event(1, kind="swell")])
            events += station.events(3, 2)
            until(station, lambda: str(logs).count("connected to the broker") >= 4)
            assert "refuses pqmon/test/event/swell (Not authorized)" in str(logs)
            assert consumer.json(EVENTS).count(events[-1]) <= 1
            assert "refuses pqmon/test/availability" in str(logs)
            rules.write_text("topic write pqmon/#\n")
            broker.process.send_signal(signal.SIGHUP)
            until(station, lambda: len(without_repeats(consumer.json(EVENTS))) == len(events))
    assert sorted(without_repeats(consumer.json(EVENTS)), key=lambda each: each["cursor"]) == events


@pytest.mark.parametrize("limit", ["message_size_limit", "max_packet_size"])
def test_a_record_too_large_for_the_broker_is_reported_and_not_skipped(tmp_path, station, logs, limit):
    with Mosquitto(tmp_path, f"allow_anonymous true\n{limit} 1500") as broker:
        station.send([station.run.aggregate("aggregate.10min", 0)])
        with bridging(station, broker):
            until(station, lambda: "too large" in str(logs).lower())
    assert saved_cursor(station) is None


def test_a_brokers_small_window_is_kept_to(tmp_path, station, logs):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_inflight_messages 1") as broker:
        consumer = broker.consumer()
        events = station.events(60)
        with bridging(station, broker):
            assert received_through(station, consumer, events[-1]) == events
    assert "trying again" not in str(logs)


def test_a_silent_daemon_is_offline_until_it_returns(station, broker, monkeypatch):
    monkeypatch.setattr(bridge, "SILENCE_S", 0.2)
    consumer = broker.consumer()
    with bridging(station, broker):
        for _ in range(2):
            until(station, lambda: consumer.availability() == "online")
            wait_until(lambda: consumer.availability() == "offline")


def test_a_cursor_that_cannot_be_saved_is_reported_and_forwarding_goes_on(tmp_path, station, broker, logs):
    consumer = broker.consumer()
    (tmp_path / "file").touch()
    with bridging(station, broker, cursor_file=tmp_path / "file" / "cursor"):
        events = station.events(2)
        assert received_through(station, consumer, events[-1]) == events
    assert str(logs).count("cannot save the cursor") == 1


def test_a_second_bridge_on_one_cursor_is_refused(station, broker):
    consumer = broker.consumer()
    with bridging(station, broker):
        until(station, consumer.availability)
        with pytest.raises(PqmonError, match="another `pqmon mqtt`"), bridging(station, broker):
            pass


@pytest.mark.parametrize("text", ['site = "mine"', '{"cursor": -1}', '{"since": NaN}', "[]", "null"])
def test_a_file_that_holds_no_cursor_is_left_alone(tmp_path, station, broker, text):
    (path := tmp_path / "other").write_text(text)
    with pytest.raises(ConfigError, match="holds no cursor"), bridging(station, broker, cursor_file=path):
        pass
    assert path.read_text() == text


def test_a_cursor_file_must_be_an_ordinary_file(tmp_path, station, broker):
    os.mkfifo(path := tmp_path / "fifo")
    with pytest.raises(ConfigError, match="no ordinary file"), bridging(station, broker, cursor_file=path):
        pass
