import pytest

from tests.bus.station import Station


@pytest.fixture
def station(tmp_path):
    with Station(tmp_path) as station:
        yield station
