"""Discovery as Home Assistant reads it: retained configs, whose Jinja templates pick from a state topic."""

import json
import re
import signal
import time

import jinja2
import numpy as np
import pytest

from pqmon import Analyzer, load_config
from tests.analysis.signals import level, times, wave
from tests.mqtt.bridging import bridging, received_through, until
from tests.support import of_topic

HOME = "pqmon/test/home_assistant"
READINGS = f"{HOME}/readings"


@pytest.fixture(scope="module")
def aggregate():
    """230 V with 4 % of order 5 and 1 % at 175 Hz, and 10 A that lag by 60 degrees."""
    angle = 2 * np.pi * 50 * np.arange(10 * 3200) / 3200
    volts = 230 * (np.sin(angle) + 0.04 * np.sin(5 * angle) + 0.01 * np.sin(3.5 * angle))
    analyzer = Analyzer(load_config(None, {"channels.U1.input": 1, "channels.I1.input": 2}), 3200)
    samples = np.sqrt(2) * np.column_stack([volts, 10 * np.sin(angle - np.pi / 3)])
    record = of_topic(analyzer.process(samples), "aggregate.3s")[-1]
    return {key: record[key] for key in ("frequency_hz", "channels", "unbalance", "power", "energy")}


def shown(entity, payload):
    return jinja2.Template(entity["value_template"]).render(value_json=json.loads(payload))


def test_sensors_show_the_readings_and_none_for_what_is_not_measured(station, broker, aggregate):
    consumer = broker.consumer()
    station.send(
        [station.run.record("measurement.window", 0, energy={"imported_wh": 2500, "exported_wh": 0})]
    )
    until(station, lambda: station.recorder.status()["energy"]["imported_wh"])  # once it is synced
    with bridging(station, broker, home_assistant=True, topics=["event"]):
        until(station, lambda: consumer.availability() == "online")
        station.send([station.run.record("aggregate.3s", 0, 3.0, **aggregate)])
        station.send([station.run.record("aggregate.3s", 3, 3.0, **aggregate | {"frequency_hz": None})])
        until(station, lambda: len(consumer.under(READINGS)) == 2)
        late = broker.consumer("late", "homeassistant/#")
        until(station, lambda: len(late.messages) == len(consumer.under("homeassistant/")))
    assert not consumer.under("pqmon/test/aggregate")
    assert all(
        re.fullmatch(r"homeassistant/(sensor|event)/\w+/\w+/config", each.topic) for each in late.messages
    )
    sensors = {each["name"]: each for each in late.json("homeassistant/sensor")}
    del sensors["Last incident"]
    assert len({each["unique_id"] for each in sensors.values()}) == len(sensors)
    assert {each["state_topic"] for each in sensors.values()} == {READINGS}
    first, second = (each.payload for each in consumer.under(READINGS))
    expected = {
        "Frequency": (50, "Hz"),
        "Voltage U1": (230 * np.hypot(1, 0.04), "V"),
        "THD U1": (4, "%"),
        "TIHD U1": (1, "%"),
        "Current I1": (10, "A"),
        "Active power": (1150, "W"),
        "Reactive power": (2300 * np.sin(np.pi / 3), "var"),
    }
    for name, (value, unit) in expected.items():
        assert float(shown(sensors[name], first)) == pytest.approx(value, rel=1e-3)
        assert sensors[name]["unit_of_measurement"] == unit
    assert shown(sensors["Frequency"], second) == "None"
    assert shown(sensors["Energy imported"], second) == "2.5"
    assert sensors["Energy imported"]["state_class"] == "total_increasing"
    assert "Unbalance" not in sensors


def test_a_backlog_gives_its_events_but_is_not_shown_as_the_present(station, broker, aggregate):
    consumer, run = broker.consumer(), station.run
    station.send([run.record("aggregate.3s", -60, 3.0, **aggregate)])
    events = station.send(run.event(-30, 0.25, "interruption"))
    with bridging(station, broker, home_assistant=True):
        received_through(station, consumer, events[-1])
        (event,) = until(station, lambda: consumer.json("pqmon/test/home_assistant/event"))
    entity, _ = consumer.json("homeassistant/event")
    assert entity["state_topic"] == "pqmon/test/home_assistant/event"
    assert (event["event_type"], event["duration_s"]) == ("interruption", 0.25)
    assert event["event_type"] in entity["event_types"]
    assert consumer.under("pqmon/test/aggregate/3s")
    assert not consumer.under(READINGS)


def test_events_and_incidents_outlast_the_broker_although_they_are_not_in_the_topics(station, broker):
    consumer, analyzer = broker.consumer(), Analyzer(load_config(None, {}), 800)
    analyzer.set_clock(0, time.time(), 800)
    t = times(6, 800)

    def sag(share):
        station.send(analyzer.process(wave(50 * t) * level(t, (2, 0.2, share))))

    def told(name):
        return list({each["incident"]: each for each in consumer.json(f"{HOME}/{name}")}.values())

    with bridging(station, broker, home_assistant=True, topics=["aggregate.10min"]):
        sag(0.5)
        until(station, lambda: told("incident"))
        broker.process.send_signal(signal.SIGSTOP)  # so that the next are sent, and never confirmed
        sag(0.4)
        time.sleep(0.2)
        broker.stop(signal.SIGKILL)
        sag(0.3)
    broker.start()
    consumer = broker.consumer("after")
    with bridging(station, broker, home_assistant=True, topics=["aggregate.10min"]):
        until(station, lambda: told("incident") and "30 %" in told("incident")[-1]["text"])
    assert [each["magnitude_pct"] for each in told("event")[-2:]] == pytest.approx([40, 30], abs=0.5)
    assert told("event")[-1]["beyond_s"] == pytest.approx(0.2, abs=0.021)
    assert "40 %" in told("incident")[-2]["text"]
    [last] = consumer.json("homeassistant/sensor")
    assert shown(last, consumer.under(last["state_topic"])[-1].payload) == told("incident")[-1]["text"]
    assert not consumer.under("pqmon/test/event")
