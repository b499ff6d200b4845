"""Discovery as Home Assistant reads it: retained configs, whose Jinja templates pick from a state topic."""

import json
import re

import jinja2
import numpy as np
import pytest

from pqmon import Analyzer, load_config
from tests.mqtt.bridging import bridging, received_through, until
from tests.support import of_topic

READINGS = "pqmon/test/home_assistant/readings"


@pytest.fixture(scope="module")
def aggregate():
    """230 V with 4 % of order 5, and 10 A that lag by 60 degrees."""
    angle = 2 * np.pi * 50 * np.arange(4 * 6400) / 6400
    volts, amperes = 230 * (np.sin(angle) + 0.04 * np.sin(5 * angle)), 10 * np.sin(angle - np.pi / 3)
    analyzer = Analyzer(load_config(None, {"channels.U1.input": 1, "channels.I1.input": 2}), 6400)
    record = of_topic(analyzer.process(np.sqrt(2) * np.column_stack([volts, amperes])), "aggregate.3s")[0]
    return {key: record[key] for key in ("frequency_hz", "channels", "unbalance", "power", "energy")}


def shown(entity, payload):
    return jinja2.Template(entity["value_template"]).render(value_json=json.loads(payload))


def test_sensors_show_the_readings_and_none_for_what_is_not_measured(station, broker, aggregate):
    consumer = broker.consumer()
    station.send(
        [station.run.record("measurement.window", 0, energy={"imported_wh": 2500, "exported_wh": 0})]
    )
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
