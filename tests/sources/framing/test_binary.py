import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqmon.errors import ConfigError
from pqmon.sources.framing.binary import FrameDecoder
from pqmon.sources.framing.due import DueDecoder
from tests.sources.devices import fed, losses, runs, samples, settings_for, sine

SYNC = b"\xa5\x5a"
FULL = {"inputs": 2, "counter_format": "u8", "crc": "crc32"}


def decoder(**keys):
    return FrameDecoder(settings_for(framing="binary", **keys))


def frames(count=600, counter=True, crc=True):
    """Frame n holds the samples n and -n."""
    for n in range(count):
        body = bytes([n % 256] * counter) + struct.pack("<hh", n, -n)
        yield SYNC + body + struct.pack("<I", zlib.crc32(body)) * crc


@pytest.mark.parametrize(
    ("name", "data", "value"),
    [
        ("u8", "fe", 254),
        ("s8", "fe", -2),
        ("u16le", "01 80", 32769),
        ("u16be", "80 01", 32769),
        ("s16le", "fe ff", -2),
        ("s16be", "ff fe", -2),
        ("s24le", "01 00 80", -(2**23) + 1),
        ("s24be", "7f ff fe", 2**23 - 2),
        ("u32le", "01 00 00 80", 2**31 + 1),
        ("u32be", "80 00 00 01", 2**31 + 1),
        ("s32le", "fe ff ff ff", -2),
        ("s32be", "ff ff ff fe", -2),
        ("f32le", "00 00 c0 bf", -1.5),
        ("f32be", "bf c0 00 00", -1.5),
        ("f64le", "00 00 00 00 00 00 f8 bf", -1.5),
        ("f64be", "bf f8 00 00 00 00 00 00", -1.5),
    ],
)
def test_sample_formats(name, data, value):
    pieces = decoder(inputs=1, sample_format=name).feed((SYNC + bytes.fromhex(data)) * 4)
    assert samples(pieces).tolist() == [[value]] * 3


# Each algorithm's check value for "123456789", from Greg Cook's catalogue of parametrised CRC algorithms.
@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("crc8", "f4"),
        ("crc16-ccitt", "29b1"),
        ("crc16-xmodem", "31c3"),
        ("crc16-modbus", "4b37"),
        ("crc32", "cbf43926"),
    ],
)
@pytest.mark.parametrize("order", ["little", "big"])
def test_crcs_match_their_published_check_values(name, check, order):
    count = 50
    crc = bytes.fromhex(check)[:: 1 if order == "big" else -1]
    keys = {"crc": name, "crc_order": order, "sample_format": "u8"}
    data = (SYNC + b"123456789" + crc) * count + SYNC + b"123456780" + crc
    pieces = decoder(inputs=9, **keys).feed(data)
    assert (len(samples(pieces)), losses(pieces)) == (count, [None])
    covering = decoder(inputs=7, sync="0x31, 0x32", crc_covers_sync=True, **keys)
    assert len(samples(covering.feed((b"123456789" + crc) * count))) == count


def test_a_frame_may_hold_many_samples():
    sent = np.arange(1000, dtype="<i2").reshape(5, 100, 2)
    data = b"".join(SYNC + each.tobytes() + struct.pack("<I", zlib.crc32(each)) for each in sent)
    pieces = decoder(inputs=2, samples_per_frame=100, crc="crc32").feed(data[:-9] + b"?" + data[-8:])
    np.testing.assert_array_equal(samples(pieces), sent[:4].reshape(-1, 2))
    assert losses(pieces) == [None]


DAMAGE = {
    "a lost byte": lambda frame: frame[:4] + frame[5:],
    "an extra byte": lambda frame: frame[:4] + b"\0" + frame[4:],
    "half a frame and a banner": lambda frame: frame[:3] + b"boot \xa5\x5a v1.2\r\n",
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("counter", [False, True])
@pytest.mark.parametrize("crc", [False, True])
def test_damage_costs_one_frame_and_is_reported(damage, counter, crc):
    sent = list(frames(counter=counter, crc=crc))
    sent[300] = DAMAGE[damage](sent[300])
    keys = {"inputs": 2} | ({"counter_format": "u8"} if counter else {}) | ({"crc": "crc32"} if crc else {})
    pieces = fed(decoder(**keys), b"".join(sent)[3:] + SYNC)
    assert losses(pieces) == [1 if counter else None]
    assert [run[:, 0].tolist() for run in runs(pieces)] == [list(range(1, 300)), list(range(301, 600))]


def test_the_counter_shows_whole_frames_that_are_missing_across_its_wrap():
    sent = list(frames())
    assert losses(fed(decoder(**FULL), b"".join(sent[:250] + sent[260:]))) == [10]


def test_samples_that_look_like_sync_bytes_do_not_mislead_it():
    data = b"".join(SYNC + bytes([n]) + SYNC + struct.pack("<h", 7 * n) for n in range(50))
    pieces = decoder(inputs=2, counter_format="u8").feed(data[1:])
    assert samples(pieces)[:, 1].tolist() == list(range(7, 7 * 49, 7))


def test_a_frame_beyond_the_limit_is_refused():
    with pytest.raises(ConfigError, match="at most 65536"):
        decoder(inputs=6, samples_per_frame=6000)


@given(
    st.lists(st.tuples(st.integers(100, 5000), st.integers(0, 40), st.binary(max_size=30)), max_size=8),
    st.integers(1, 2000),
)
def test_whatever_the_damage_no_false_sample_or_silent_splice_gets_through(edits, size):
    data = bytearray(b"".join(frames()))
    for at, removed, inserted in edits:
        data[at : at + removed] = inserted
    pieces = fed(decoder(**FULL), bytes(data), size)
    for run in runs(pieces):
        assert (np.diff(run[:, 0]) == 1).all()
        assert (run[:, 0] == -run[:, 1]).all()
    assert len(samples(pieces)) + sum(losses(pieces)) == 600


CHUNKS = st.lists(
    st.tuples(
        st.binary(max_size=20) | st.sampled_from([SYNC, b"\xa5", b"\xff", b"\0"]),
        st.sampled_from([1, 9, 500]),
    ),
    max_size=8,
)


@given(
    CHUNKS,
    st.sampled_from(
        [FULL, {"inputs": 1, "sync": "ff"}, {"inputs": 3, "sample_format": "s24be", "crc": "crc8"}]
    ),
)
def test_no_bytes_crash_it_or_pile_up(chunks, keys):
    under_test = decoder(**keys)
    for chunk, times in chunks:
        assert all(run.shape[1] == keys["inputs"] for run in runs(under_test.feed(chunk * times)))
        assert len(under_test._tail) < 40


def due_frames(numbers, values=6 * 2048):
    return [b"\xff\xff" + struct.pack("<I", n) + np.full(values, n % 4096, "<u2").tobytes() for n in numbers]


def due(**keys):
    return DueDecoder(settings_for(framing="daqopen", sample_rate=50_000, **keys))


def test_the_dues_old_firmware_is_read_though_it_ignores_the_frame_size_asked_for():
    # These counters hold FF FF themselves.
    sent = due_frames([0xFFFE, 0xFFFF, 0x10000, 0x10001, 0x10004, 0x10005, 0x10006])
    assert len(sent[0]) == 24_582
    pieces = fed(due(), b"".join(sent)[100:], 4096)
    assert losses(pieces) == [2 * 2048]
    assert samples(pieces)[::2048, 0].tolist() == [2047, -2048, -2047, -2044, -2043]


def test_a_due_frame_with_impossible_counts_is_a_loss():
    sent = due_frames(range(20, 26))
    sent[4] = sent[4][:101] + b"\x7f" + sent[4][102:]
    assert losses(fed(due(), b"".join(sent), 4096)) == [2048]


def through_the_due(counts, frame=500):
    frames = enumerate(np.round(counts + 2048).astype("<u2").reshape(-1, frame, 2), start=11)
    data = b"".join(b"\xff\xff" + struct.pack("<I", n) + each.tobytes() for n, each in frames)
    return samples(fed(due(pins=["A7", "A5"]), data))


def noisy_mains(rate):
    waves = np.column_stack([sine(3000, rate, 1200), sine(3000, rate, 500, degrees=-40)])
    return np.round(waves + np.random.default_rng(rate).normal(0, 1.5, waves.shape))


@pytest.mark.parametrize("rate", [1303, 55_556])
@pytest.mark.parametrize("at", [700, 995, 996, 999, 1000, 1003])
def test_a_lone_spike_of_the_dues_converter_is_patched_even_where_frames_meet(at, rate):
    mains = noisy_mains(rate)
    spiked = mains.copy()
    spiked[at, at % 2] += 256 * (-1) ** at
    got = through_the_due(spiked)
    assert len(got) > 2000
    np.testing.assert_allclose(got, mains[: len(got)], atol=8)
    assert np.count_nonzero(got != mains[: len(got)]) <= 1


@pytest.mark.parametrize(
    "added",
    [
        [[400, 0], [400, 0]],
        [[400, 0], [160, 0], [60, 0]],
        [[200, 0], [400, 0], [200, 0]],
        [[400, 0], [-300, 0], [200, 0], [-100, 0]],
        [[400, 300]],
        [[400, 0], *[[0, 0]] * 99, [400, 0]],
        [[400, 0]] * 900,
    ],
    ids=["two samples", "surge", "hump", "ringing", "both inputs", "twice", "step"],
)
def test_the_mains_own_transients_are_not_patched(added):
    mains = noisy_mains(55_556)
    mains[700 : 700 + len(added)] += added
    got = through_the_due(mains)
    np.testing.assert_array_equal(got, mains[: len(got)])


def test_a_rate_that_the_due_lacks_is_refused_with_its_range():
    with pytest.raises(ConfigError, match="with 6 pins use a value between 1303 and 166666"):
        DueDecoder(settings_for(framing="daqopen", sample_rate=1000))


@given(CHUNKS, st.booleans())
def test_no_bytes_crash_the_due_decoder(chunks, after_good_frames):
    under_test = due(pins=["A0"])
    under_test.feed(b"".join(due_frames(range(20, 20 + 4 * after_good_frames), 1000)))
    for chunk, times in chunks:
        assert all(np.abs(run).max() <= 2048 for run in runs(under_test.feed(chunk * times)))
