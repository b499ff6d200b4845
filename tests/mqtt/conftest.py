import time

import pytest
from structlog.testing import capture_logs

from pqmon.mqtt import bridge, login
from tests.bus.station import Station
from tests.mqtt.mosquitto import Mosquitto


@pytest.fixture(autouse=True)
def quick_and_without_a_password(monkeypatch):
    monkeypatch.setattr(bridge, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(bridge, "_IDLE_S", 0.02)
    monkeypatch.delenv(login.PASSWORD_VARIABLE, raising=False)


@pytest.fixture
def logs():
    with capture_logs() as entries:
        yield entries


@pytest.fixture
def station(tmp_path):
    with Station(tmp_path / "store", start_time=time.time()) as station:
        yield station


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
