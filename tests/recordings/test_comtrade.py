from datetime import UTC, datetime
from itertools import permutations

import comtrade
import numpy as np
import pytest

from pqmon.errors import InputError
from pqmon.recordings import open_recording
from pqmon.recordings.comtrade import write_comtrade
from tests.recordings.made import analog, comtrade_parts, mains, read_all, save_comtrade

COUNTS = np.rint(mains(np.arange(800) / 4000, 3) / 0.02)
CHANNELS = [analog(name) for name in ("UA", "UB", "UC")]
START = datetime(2024, 3, 25, 10, 20, 30, 500_000, tzinfo=UTC).timestamp()
TYPES = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]


def opened(tmp_path, counts=COUNTS, channels=CHANNELS, **options):
    return open_recording(save_comtrade(tmp_path, *comtrade_parts(counts, channels, **options)))


@pytest.mark.parametrize(
    ("revision", "data_type"), [(1991, "ASCII"), (1991, "BINARY"), (1999, "ASCII"), (1999, "BINARY")]
    + [(2013, each) for each in TYPES],
)  # fmt: skip
@pytest.mark.parametrize("digitals", [0, 17])
def test_every_revision_and_data_type(tmp_path, revision, data_type, digitals):
    ratio = "1,1,P" if revision > 1991 else ""
    channels = [
        analog("UA", "kV", offset=1, ratio=ratio),
        analog("UB", "V", gain=-0.02, ratio=ratio),
        analog("IA", "mA", ratio=ratio),
    ]
    recording = opened(
        tmp_path,
        channels=channels,
        revision=revision,
        data_type=data_type,
        digitals=digitals,
        start="25/03/2024,10:20:30.500000" if revision > 1991 else "03/25/24,10:20:30.500000",
        ending=("1", "0,0", "0,0") if revision == 2013 else ("1",),
    )
    samples, holes = read_all(recording)
    np.testing.assert_allclose(samples, COUNTS * [20, -0.02, 2e-5] + [1000, 0, 0])
    assert (recording.info.sample_rate, recording.info.start_time) == (4000, START)
    assert [each.unit for each in recording.info.inputs] == ["V", "V", "A"]
    assert not holes and not recording.warnings


@pytest.mark.parametrize("data_type", TYPES)
def test_one_combined_file(tmp_path, data_type):
    text, data = comtrade_parts(COUNTS, CHANNELS, revision=2013, data_type=data_type)
    mark = "ASCII" if data_type == "ASCII" else f"BINARY: {len(data)}"
    head = f"--- file type: CFG ---\r\n{text}--- file type: HDR ---\r\nA fault.\r\n"
    head += f"--- file type: DAT {mark} ---\r\n"
    (tmp_path / "fault.cff").write_bytes(head.encode("utf-8-sig") + data + b"\r\n")
    recording = open_recording(tmp_path / "fault.cff")
    np.testing.assert_allclose(read_all(recording)[0], COUNTS * 0.02)
    assert not recording.warnings


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\r\n", "\n\n"),
        (",", " , "),
        ("Mill", "Mill, north"),
        ("UB", "UB, bus 2"),
        ("-32767,32767", ","),
        ("10:20:30", "10 : 20:30"),
        ("25/03/2024", "03/25/2024"),
        ("25/03/2024", "2024-03-25"),
        ("\r\n50\r\n", "\r\n\r\n"),
        ("ASCII\r\n1\r\n", "ascii\x1a"),
        ("3,3A,0D", "3,0D,3A"),
        (",1999", ",1997"),
    ],
)
def test_what_recorders_really_write(tmp_path, old, new):
    text, data = comtrade_parts(COUNTS, CHANNELS)
    assert old in text
    recording = open_recording(save_comtrade(tmp_path, text.replace(old, new), data))
    np.testing.assert_allclose(read_all(recording)[0], COUNTS * 0.02)
    assert (recording.info.sample_rate, recording.info.start_time) == (4000, START)


@pytest.mark.parametrize(
    ("station", "encoding"),
    [("Estação", "latin-1"), ("Подстанция Южная", "cp1251"), ("东山变电站", "gbk"), ("Süd", "utf-16")],
)
def test_code_pages(tmp_path, station, encoding):
    path = save_comtrade(tmp_path, *comtrade_parts(COUNTS, CHANNELS, station=station), encoding)
    assert open_recording(path).station == station


def test_either_file_may_be_named_in_any_case(tmp_path):
    opened(tmp_path)
    data_path = (tmp_path / "fault.dat").rename(tmp_path / "FAULT.DAT")
    assert open_recording(data_path).frames == open_recording(tmp_path / "fault.cfg").frames == 800


def test_the_time_zone_of_2013(tmp_path):
    recording = opened(tmp_path, revision=2013, ending=("1", "-5h30,-5h30", "0,0"))
    assert recording.info.start_time == START + 5.5 * 3600


@pytest.mark.parametrize(
    ("start", "multiplier", "count_s"), [("30.500000", 2.5, 2.5e-6), ("30.500000000", 1, 1e-9)]
)
def test_time_stamps_in_place_of_a_rate(tmp_path, start, multiplier, count_s):
    recording = opened(
        tmp_path,
        revision=2013,
        rates=[(0, 800)],
        stamps=np.rint(np.arange(800) / 1601.3 / count_s),
        start=f"25/03/2024,10:20:{start}",
        ending=(str(multiplier),),
    )
    assert recording.info.sample_rate == pytest.approx(1601.3, rel=1e-6)
    np.testing.assert_allclose(read_all(recording)[0], COUNTS * 0.02)


@pytest.mark.parametrize("stamps", [np.zeros(800), np.arange(800), np.full(800, 0xFFFF_FFFF)])
def test_a_stated_rate_outranks_careless_stamps(tmp_path, stamps):
    samples, holes = read_all(opened(tmp_path, data_type="BINARY", stamps=stamps))
    assert (len(samples), holes) == (800, [])


@pytest.mark.parametrize("late", [0, 1], ids=["step at the new rate", "step at the old rate"])
def test_several_rates_become_one(tmp_path, late):
    steps = np.repeat([1 / 4000, 1 / 1000, 1 / 4000], [399 + late, 200, 200 - late])
    times = np.concatenate([[0], np.cumsum(steps)])
    rates = [(4000, 400), (1000, 600), (4000, 800)]
    recording = opened(tmp_path, np.rint(mains(times, 3) / 0.02), rates=rates, stamps=np.rint(times * 1e6))
    samples, holes = read_all(recording)
    assert (recording.info.sample_rate, holes) == (4000, [])
    np.testing.assert_allclose(samples, mains(np.arange(1400) / 4000, 3), atol=0.05)


def test_a_slow_section_of_rms_values_is_a_hole(tmp_path):
    counts = COUNTS.copy()
    counts[400:410] = 11_500
    steps = np.repeat([250, 20_000, 250], [399, 10, 390])
    rates = [(4000, 400), (50, 410), (4000, 800)]
    recording = opened(tmp_path, counts, rates=rates, stamps=np.concatenate([[0], np.cumsum(steps)]))
    samples, holes = read_all(recording)
    assert (len(samples), holes) == (790, [(400, 800)])


def test_stamps_show_a_pause_in_the_recording(tmp_path):
    stamps = np.arange(800) * 250 + np.repeat([0, 1_000_000], 400)
    assert read_all(opened(tmp_path, stamps=stamps))[1] == [(400, 4000)]


@pytest.mark.parametrize(
    ("data_type", "marker"),
    [("ASCII", 99_999), ("BINARY", -(2**15)), ("BINARY32", -(2**31)), ("FLOAT32", np.nan)],
)
def test_missing_values(tmp_path, data_type, marker):
    counts = COUNTS.copy()
    counts[123, 1] = marker
    samples, _ = read_all(opened(tmp_path, counts, data_type=data_type))
    assert np.argwhere(np.isnan(samples)).tolist() == [[123, 1]]


@pytest.mark.parametrize("data_type", TYPES)
@pytest.mark.parametrize("zeros", [0, 4096])
def test_a_truncated_file_gives_what_it_holds(tmp_path, data_type, zeros):
    text, data = comtrade_parts(COUNTS, CHANNELS, data_type=data_type)
    whole = len(comtrade_parts(COUNTS[:500], CHANNELS, data_type=data_type)[1])
    recording = open_recording(save_comtrade(tmp_path, text, data[: whole - 3] + bytes(zeros)))
    samples, _ = read_all(recording)
    np.testing.assert_allclose(samples, COUNTS[:499] * 0.02)
    assert "499 of its 800" in " ".join(recording.warnings)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("BINARY", "PACKED", "line 11: the data file's type is 'PACKED'"),
        ("0.02", "x", "line 3: the multiplier of channel 'UA' is 'x'"),
        ("3,3A,0D", "3,5000A,0D", "5000 inputs"),
        ("4000,", "1000000,", "the limit is 250,000"),
        ("3,3A,0D", "2,2A,0D", "line 2: it counts 2 analog channels, but 3 follow"),
        ("3,3A,0D", "4,4A,0D", "line 2: it counts 4 analog channels, but 3 follow"),
    ],
)
def test_refusals_name_the_cause(tmp_path, old, new, cause):
    text, data = comtrade_parts(COUNTS, CHANNELS, data_type="BINARY")
    with pytest.raises(InputError, match=cause):
        read_all(open_recording(save_comtrade(tmp_path, text.replace(old, new), data)))


@pytest.mark.parametrize("stamp_us", [1e6 / 60, 1e3 / 60])
def test_a_log_of_readings_is_refused(tmp_path, stamp_us):
    with pytest.raises(InputError, match=r"60 samples a second.*not a waveform"):
        opened(
            tmp_path,
            np.random.default_rng(1).normal(11_500, 9, (800, 3)),
            rates=[(60, 800)],
            stamps=stamp_us * np.arange(800),
        )


def test_the_data_of_another_recording_is_refused(tmp_path):
    text, _ = comtrade_parts(COUNTS, CHANNELS, data_type="BINARY")
    _, data = comtrade_parts(COUNTS[:, :2], CHANNELS[:2], data_type="BINARY")
    with pytest.raises(InputError, match="does not fit"):
        read_all(open_recording(save_comtrade(tmp_path, text, data)))


@pytest.mark.parametrize(("stated", "real"), list(permutations(TYPES, 2)))
def test_the_data_outranks_its_stated_type(tmp_path, stated, real):
    text, data = comtrade_parts(COUNTS, CHANNELS, data_type=real)
    recording = open_recording(save_comtrade(tmp_path, text.replace(real, stated), data))
    np.testing.assert_allclose(read_all(recording)[0], COUNTS * 0.02)
    assert recording.warnings == [f"The data is {real}, and not the stated {stated}. It is read so."]


def test_time_stamps_that_give_another_rate_are_told(tmp_path):
    recording = opened(tmp_path, stamps=np.rint(np.arange(800) * 1e6 / 3200))
    assert recording.info.sample_rate == 4000
    assert "give --sample-rate 3200" in str(recording.warnings)


@pytest.mark.parametrize("stated", [4, 80])
def test_a_rate_in_khz_or_for_each_cycle_yields_to_the_time_stamps(tmp_path, stated):
    recording = opened(tmp_path, rates=[(stated, 800)], stamps=250 * np.arange(800))
    assert recording.info.sample_rate == pytest.approx(4000)
    assert "the time stamps' 4000 is used" in str(recording.warnings)


def test_rows_past_the_count_are_read_if_only_their_numbers_start_again(tmp_path):
    rows = np.arange(800)
    recording = opened(tmp_path, rates=[(4000, 500)], numbers=rows % 500 + 1, stamps=250 * rows)
    np.testing.assert_allclose(read_all(recording)[0], COUNTS * 0.02)


def test_a_cff_whose_markers_have_no_dashes(tmp_path):
    text, data = comtrade_parts(COUNTS, CHANNELS)
    (tmp_path / "a.cff").write_bytes(f"file type: CFG\n{text}File Type: DAT ASCII\n".encode() + data)
    np.testing.assert_allclose(read_all(open_recording(tmp_path / "a.cff"))[0], COUNTS * 0.02)


def test_a_missing_data_file_is_named(tmp_path):
    opened(tmp_path)
    (tmp_path / "fault.dat").unlink()
    with pytest.raises(InputError, match=r"put fault\.dat"):
        open_recording(tmp_path / "fault.cfg")


def test_what_we_write_is_read_by_the_comtrade_package_and_by_us(tmp_path):
    rate, waves = 7812.5, mains(np.arange(2000) / 7812.5, 2) * [1, 0.01]
    write_comtrade(
        tmp_path / "capture",
        station="Mill, north",
        names=["U1", "I1"],
        units=["V", "A"],
        chunks=np.split(waves.T, [700], axis=1),
        sample_rate=rate,
        nominal_frequency=50,
        start_time=START - 0.5,  # a whole second, whose fraction must be written all the same
        trigger_time=START,
    )
    theirs = comtrade.load(str(tmp_path / "capture.cfg"))
    assert theirs.start_timestamp == datetime(2024, 3, 25, 10, 20, 30)
    np.testing.assert_allclose(theirs.time, np.arange(2000) / rate, atol=1e-6)
    stamps_us = np.fromfile(tmp_path / "capture.dat", "<u4").reshape(2000, 3)[:, 1]
    np.testing.assert_allclose(stamps_us, np.arange(2000) / rate * 1e6, atol=0.5)
    ours = open_recording(tmp_path / "capture.cfg")
    assert ours.is_capture and ours.info.start_time == START - 0.5
    for samples in (np.transpose(theirs.analog), read_all(ours)[0]):
        assert (np.abs(samples - waves).max(axis=0) < np.abs(waves).max(axis=0) / 60_000).all()
