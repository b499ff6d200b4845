"""The daqopen source, against daqopen-lib's own publisher and its own reading of the same blocks."""

import json

import numpy as np
import pytest
from daqopen.channelbuffer import AcqBufferPool
from daqopen.daqinfo import DaqInfo
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from pqmon.config.channel_map import map_channels
from pqmon.errors import ConfigError, SourceError
from pqmon.sources import build_source, daqopen
from tests.sources.devices import DaqServer, config_for, drain, losses, opened, runs, take

INFO = {
    "board": {"type": "duedaq", "samplerate": 55_555.6, "differential": True, "adc_range": [-2048, 2047]},
    "channel": {
        "I1": {"ai_pin": "A1", "gain": 0.001, "offset": 0.25, "sensor": "clamp", "delay": 1},
        "U1": {"ai_pin": "A7", "gain": 0.25, "offset": 3.0},
        "spare": {"ai_pin": "A9"},
    },
    "sensor": {"clamp": {"gain": -20.0, "offset": 0.5, "delay": 2, "unit": "A"}},
}
COLUMNS = {"A7": 0, "A5": 1, "A1": 2}
BLOCK = np.random.default_rng(1).integers(-2000, 2000, (500, 3)).astype(np.int16)


def test_values_and_delays_agree_with_daqopens_own_client():
    pool = AcqBufferPool(DaqInfo.from_dict(INFO), COLUMNS)
    for _ in range(3):
        pool.put_data(BLOCK)
    # Its first three rows hold what came before the stream, for the channel that it delays.
    theirs = np.column_stack([pool.channel[name].read_data_by_index(3, 1003) for name in ("U1", "I1")])
    with DaqServer(INFO, COLUMNS, lambda n: (BLOCK, n)) as server, opened(server.source) as (source, stream):
        np.testing.assert_allclose(runs(take(source, 1000))[0][:1000], theirs, rtol=1e-6, atol=1e-5)
    assert stream.sample_rate == 55_555.6
    assert [(each.name, each.unit) for each in stream.inputs] == [("U1", "V"), ("I1", "A")]
    assert stream.inputs[0].clip_levels == (-515, 508.75)
    assert list(map_channels(config_for(server.source), stream)) == ["U1", "I1"]


@pytest.mark.parametrize(
    ("number", "lost"), [(lambda n: n + 2 * (n // 4), 1000), (lambda n: n % 4, None)], ids=["skip", "restart"]
)
def test_a_jump_of_the_packet_number_is_a_loss_and_not_the_end(number, lost):
    with (
        DaqServer(INFO, COLUMNS, lambda n: (BLOCK, number(n))) as server,
        opened(server.source) as (source, _),
    ):
        assert set(losses(take(source, 5000))) == {lost}


def test_a_server_that_comes_back_with_other_gains_is_opened_afresh():
    other = INFO | {"channel": {"U1": {"ai_pin": "A7", "gain": 2.0}}}
    with DaqServer(INFO, COLUMNS, lambda n: (BLOCK, n)) as server, opened(server.source) as (source, _):
        server.unplug()
        with DaqServer(other, COLUMNS, lambda n: (BLOCK, n), server.port):
            with pytest.raises(SourceError, match="changed its settings"):
                drain(source)
            source.close()
            source.open()
            np.testing.assert_array_equal(take(source, 1)[0][:, 0], 2 * BLOCK[:, 0])


def test_corrections_that_are_not_applied_are_named():
    info = json.loads(json.dumps(INFO))
    info["channel"]["U1"]["freq_response"] = [[50, 1.0], [2500, 0.8]]
    info["sensor"]["clamp"]["phase_gain"] = 0.02
    for each, keys in (INFO, []), (info, [["U1.freq_response", "I1.phase_gain"]]):
        with (
            DaqServer(each, COLUMNS, lambda n: (BLOCK, n)) as server,
            capture_logs() as logs,
            opened(server.source),
        ):
            assert [log["keys"] for log in logs] == keys


def test_the_default_range_is_not_taken_for_the_limits_of_signed_counts():
    info = INFO | {"board": {"type": "duedaq", "samplerate": 8000, "differential": True}}
    with DaqServer(info, COLUMNS, lambda n: (0 * BLOCK, n)) as server, opened(server.source) as (_, stream):
        assert stream.inputs[0].clip_levels is None


def test_another_kind_of_stream_and_a_bad_address_are_named(monkeypatch):
    monkeypatch.setattr(daqopen, "START_TIMEOUT_S", 1.0)
    with (
        DaqServer(INFO, COLUMNS, lambda n: (BLOCK.astype(complex), n)) as server,
        pytest.raises(SourceError, match="not DaqOpen's"),
    ):
        build_source(config_for(server.source)).open()
    with pytest.raises(ConfigError, match="use an address such as"):
        build_source(config_for({"type": "daqopen", "endpoint": "50001"})).open()


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "A1", "U1", "int8", "O"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["A1", "A7", "gain"]), inner),
    max_leaves=4,
)
PLACES = [
    "dtype", "shape", "packet_num", "data_columns", "data_columns.A1", "daq_info.board.samplerate",
    "daq_info.board.adc_range", "daq_info.channel", "daq_info.channel.I1.delay", "daq_info.channel.I1.gain",
    "daq_info.channel.I1.sensor", "daq_info.sensor.clamp.gain", "daq_info.sensor.clamp.delay",
]  # fmt: skip


@given(st.sampled_from(PLACES), ANYTHING, st.binary())
def test_no_message_crashes_it(place, value, noise):
    header = {
        "dtype": "int16",
        "shape": BLOCK.shape,
        "daq_info": INFO,
        "data_columns": COLUMNS,
        "packet_num": 0,
    }
    table = header = json.loads(json.dumps(header))
    *parents, leaf = place.split(".")
    for parent in parents:
        table = table[parent]
    table[leaf] = value
    assert daqopen.parse_packet([noise]) is daqopen.parse_packet([noise, noise]) is None
    if packet := daqopen.parse_packet([json.dumps(header).encode(), BLOCK.tobytes()]):
        try:
            scaler = daqopen._Scaler(*packet)
        except SourceError:
            return
        assert scaler.scale(packet[1]).shape[1] == len(scaler.inputs)
