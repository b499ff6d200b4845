"""The IIO source, on a sysfs tree and a FIFO laid out as in the kernel's Documentation/iio/iio_devbuf.rst."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqmon.errors import ConfigError, SourceError
from pqmon.sources import build_source
from pqmon.sources.iio.scan import ScanType, scan_dtype
from pqmon.sources.iio.source import ScanDecoder
from pqmon.sources.iio.sysfs import Element
from tests.sources.devices import Fifo, config_for, drain, fed, iio_tree, losses, opened, runs, samples, take

S16, STAMP = "le:s16/16>>0", "le:s64/64>>0"
PERIOD_NS = 250_000


def decoder(rate=4000, **types):
    return ScanDecoder([Element(name, ScanType.parse(text), 0, 1) for name, text in types.items()], rate)


def stamped(times_ns):
    return b"".join(struct.pack("<h6xq", n, round(at)) for n, at in enumerate(times_ns))


@pytest.mark.parametrize(
    ("text", "data", "values"),
    [
        ("le:s12/16>>4", "ef ff", [-2]),
        ("be:s12/16>>0", "a8 00", [-2048]),
        ("be:u10/16>>2", "ff ff", [1023]),
        ("be:s24/32>>8", "ff ff fe 55", [-2]),
        ("le:s24/32", "fe ff 7f 80", [2**23 - 2]),
        ("le:u8/8>>0", "fe", [254]),
        ("le:s16/16X2>>0", "01 00 ff ff", [1, -1]),
        ("be:f32/32>>0", "bf c0 00 00", [-1.5]),
    ],
)
def test_type_strings(text, data, values):
    assert samples(decoder(voltage0=text).feed(bytes.fromhex(data))).tolist() == [values]


@pytest.mark.parametrize(
    ("widths", "offsets", "size"),
    [
        ([16, 32, 32, 64], [0, 4, 8, 16], 24),  # the two examples of the kernel's document
        ([16, 64], [0, 8], 16),
        ([16, 16, 16, 64], [0, 2, 4, 8], 16),
        ([32, 16], [0, 4], 8),
    ],
)
def test_elements_are_aligned_and_the_scan_is_padded(widths, offsets, size):
    dtype = scan_dtype({f"c{n}": ScanType.parse(f"be:u{bits}/{bits}>>0") for n, bits in enumerate(widths)})
    assert ([field[1] for field in dtype.fields.values()], dtype.itemsize) == (offsets, size)


@pytest.mark.parametrize("merged", [True, False], ids=["buffer0", "scan_elements"])
def test_a_capture_is_set_up_read_in_volts_and_turned_off(merged, tmp_path):
    iio_tree(tmp_path, {"accel_x": S16}, name="motion")
    types = {"voltage10": "be:s24/32>>8", "temp": S16, "voltage2": "le:u12/16>>0", "timestamp": STAMP}
    files = {
        "in_voltage_sampling_frequency": 1000,
        "in_voltage_scale": 0.5,
        "in_voltage10_scale": 0.001,
        "in_voltage2_offset": -2048,
        "current_timestamp_clock": "realtime",
    }
    device, node, source = iio_tree(tmp_path, types, files, number=3, merged=merged)
    scans = [
        struct.pack(">i", -1000 * n << 8) + struct.pack("<H2xq", 2048 + n, n * PERIOD_NS) for n in range(101)
    ]

    def state(pattern):
        return {path.name: path.read_text().strip() for path in device.rglob(pattern)}

    with Fifo(node, scans), opened({**source, "sample_rate": 4000}) as (reader, stream):
        pieces = take(reader, 100)
        assert state("in_*_en") == {f"in_{name}_en": str(int(name != "temp")) for name in types}
        assert state("enable") == {"enable": "1"}
        assert int(state("length")["length"]) >= 4000  # the kernel's default of 2 overflows at once
    assert state("enable") == {"enable": "0"}
    assert state("current_*") == {"current_timestamp_clock": "monotonic"}
    assert (stream.sample_rate, state("*_frequency")) == (4000, {"in_voltage_sampling_frequency": "4000"})
    assert [each.name for each in stream.inputs] == ["voltage10", "voltage2"]
    assert stream.inputs[1].clip_levels == pytest.approx((-1.024, 1.0235))
    assert losses(pieces) == []
    np.testing.assert_allclose(samples(pieces), np.outer(np.arange(100), [-0.001, 0.0005]), atol=1e-12)


def test_chosen_elements_and_a_trigger_that_sets_the_rate(tmp_path):
    files = {"trigger/current_trigger": "", "in_voltage-voltage_scale": 2000}
    device, node, source = iio_tree(tmp_path, {"voltage0": S16, "voltage0-voltage1": S16}, files)
    source |= {"trigger": "timer", "sample_rate": 3200, "scan_elements": ["voltage0-voltage1"]}
    with Fifo(node, [struct.pack("<2h", 5, -5)]):
        with pytest.raises(SourceError, match='no IIO trigger named "timer"'):
            build_source(config_for(source)).open()
        trigger = tmp_path / "sys" / "trigger0"
        trigger.mkdir()
        (trigger / "name").write_text("timer\n")
        (trigger / "sampling_frequency").write_text("100.000000\n")
        with opened(source) as (reader, stream):
            assert samples(take(reader, 2)).tolist() == [[10], [-10]]
    assert (device / "trigger/current_trigger").read_text() == "timer\n"
    assert stream.sample_rate == float((trigger / "sampling_frequency").read_text()) == 3200


@pytest.mark.parametrize(
    ("types", "files", "keys", "error", "message"),
    [
        ({"voltage0": S16}, {}, {}, ConfigError, "sample_rate is missing"),
        ({"voltage0": S16}, {"sampling_frequency": 128}, {}, ConfigError, "runs at 128 samples a second"),
        ({"accel_x": S16}, None, {}, ConfigError, "no buffered voltage or current"),
        ({"voltage0": S16}, None, {"scan_elements": ["voltage_0"]}, ConfigError, 'did you mean "voltage0"'),
        ({"voltage0": S16}, None, {"device": "dac"}, SourceError, r"\(devices found: adc\)"),
        ({"voltage0": "le:s20/16>>0"}, None, {}, SourceError, "in_voltage0_type is .* not a type"),
        ({"voltage0": S16}, {"sampling_frequency": "fast"}, {}, SourceError, '"fast", not a number'),
    ],
)
def test_faults_are_named(types, files, keys, error, message, tmp_path):
    _, node, source = iio_tree(tmp_path, types, files)
    with Fifo(node), pytest.raises(error, match=message):
        build_source(config_for(source | keys)).open()


def test_two_chips_of_one_name_must_be_told_apart(tmp_path):
    iio_tree(tmp_path, {"voltage0": S16})
    _, node, source = iio_tree(tmp_path, {"voltage7": S16}, number=1)
    with pytest.raises(ConfigError, match="use one of iio:device0, iio:device1"):
        build_source(config_for(source)).open()
    with Fifo(node), opened(source | {"device": "iio:device1"}) as (_, stream):
        assert stream.inputs[0].name == "voltage7"


def test_a_device_that_goes_away_is_reported(tmp_path):
    _, node, source = iio_tree(tmp_path, {"voltage0": S16})
    with Fifo(node) as fifo, opened(source) as (reader, _):
        fifo.unplug()
        with pytest.raises(SourceError, match="has gone"):
            drain(reader)


@given(st.integers(1, 400))
def test_scans_that_the_kernel_dropped_are_counted_from_the_stamps(size):
    jitter = np.random.default_rng(0).uniform(0, 40_000, 200)
    times = PERIOD_NS * np.r_[0:100, 137:237] + jitter + 1e12
    pieces = fed(decoder(voltage0=S16, timestamp=STAMP), stamped(times), size)
    assert losses(pieces) == [37]
    assert [len(run) for run in runs(pieces)] == [100, 99]


@pytest.mark.parametrize(
    "periods",
    [np.r_[0:50, 52.6, 52.7, 52.8, 53:100], np.arange(100) // 16 * 16],
    ids=["late", "hardware FIFO"],
)
def test_uneven_stamps_are_no_loss(periods):
    assert losses(fed(decoder(voltage0=S16, timestamp=STAMP), stamped(PERIOD_NS * periods), 48)) == []


def test_a_chip_that_scans_more_slowly_than_it_says_is_pointed_out():
    with pytest.raises(SourceError, match="about 1000 scans a second, not 4000"):
        fed(decoder(voltage0=S16, timestamp=STAMP), stamped(4 * PERIOD_NS * np.arange(400)), 320)


TYPES = st.builds(
    "{}e:{}{}/{}{}>>{}".format,
    st.sampled_from("lb"),
    st.sampled_from("suf"),
    st.sampled_from([0, 1, 8, 12, 16, 24, 32, 64, 65]),
    st.sampled_from([8, 16, 24, 32, 64]),
    st.sampled_from(["", "", "X0", "X2", "X3"]),
    st.sampled_from([0, 0, 4, 63]),
)


@pytest.mark.filterwarnings("error")
@given(
    st.lists(TYPES | st.text(max_size=12), min_size=4, max_size=16),
    st.lists(st.binary(min_size=30, max_size=300), max_size=5),
    st.booleans(),
)
def test_no_type_or_bytes_crash_it(texts, chunks, with_stamp):
    elements = [Element("voltage", ScanType.parse(S16), 0, 1)]
    for n, text in enumerate(texts):
        try:
            elements.append(Element(f"voltage{n}", ScanType.parse(text), -3, 0.5))
        except ValueError:
            continue
    under_test = ScanDecoder(
        elements + [Element("timestamp", ScanType.parse(STAMP), 0, 1)] * with_stamp, 4000
    )
    for chunk in chunks:
        pieces = under_test.feed(chunk)
        assert all(run.shape[1] == len(under_test.stream.inputs) for run in runs(pieces))
        assert all(count is None or 0 < count <= 8000 for count in losses(pieces))
