"""The serial source on a pseudo-terminal."""

import fcntl
import struct
from itertools import repeat

import numpy as np
import pytest
from daqopen.duedaq import DueDaq, DueSerialSim
from structlog.testing import capture_logs

from pqmon.config.channel_map import map_channels
from pqmon.errors import ConfigError, SourceError
from pqmon.sources import build_source, serial
from tests.sources.devices import Board, Due, SlowDue, config_for, drain, losses, opened, samples, sine, take
from tests.support import recording

TIOCGEXCL = 0x80045440


@pytest.fixture
def board(tmp_path):
    lines = b"".join(b"%d,%d\n" % (n, 1000 + 7 * (n % 5)) for n in range(256))
    with Board(tmp_path / "port", lambda: repeat(lines)) as running:
        running.source["sample_rate"] = 1000
        yield running


def test_a_real_adcs_lines_arrive_word_for_word(tmp_path):
    data = recording("arup-pqm/laptop1.out").read_bytes()
    words = np.frombuffer(bytes.fromhex(data.decode()), ">i2").reshape(-1, 5)
    with (
        Board(tmp_path / "port", lambda: [data]) as board,
        opened({**board.source, "sample_rate": 7812.5}) as (source, _),
    ):
        pieces = take(source, len(words) - 1)
    assert losses(pieces) == []
    np.testing.assert_array_equal(samples(pieces)[:, 1:], words[1:, 1:])  # a first line may be half of one


def test_a_counter_is_never_taken_for_a_channel(board):
    with opened(board.source) as (_, stream):
        assert map_channels(config_for(board.source), stream)["U1"][0] == 1
    with pytest.raises(ConfigError, match="column 1, which counts the lines"):
        build_source(config_for(board.source, channels={"U1": {"input": 1}})).open()


def test_a_second_reader_is_refused_and_the_first_goes_on(board):
    with opened(board.source) as (first, _):
        with pytest.raises(SourceError, match="in use by another program"):
            build_source(config_for(board.source)).open()
        assert losses(take(first, 20_000)) == []


def test_a_real_port_is_closed_to_programs_that_take_no_lock(board, monkeypatch):
    def is_exclusive():
        return struct.unpack("i", fcntl.ioctl(board.slave, TIOCGEXCL, bytes(4)))[0]

    with opened(board.source):
        assert not is_exclusive()
    monkeypatch.setattr(serial, "_is_pseudo_terminal", lambda _: False)
    with opened(board.source):
        assert is_exclusive()


def test_unplugging_names_both_causes_and_the_board_is_found_again_by_its_link(board, tmp_path):
    with (
        opened(board.source) as (source, _),
        Board(tmp_path / "other", lambda: repeat(b"5\n" * 99)),
    ):  # on another device node
        board.unplug()
        with pytest.raises(SourceError, match="unplugged or reset, or another program reads it"):
            drain(source)
        source.close()
        with pytest.raises(SourceError, match=r"does not exist.*by-id"):
            source.open()
        (tmp_path / "port").symlink_to(tmp_path / "other")
        source.open()
        assert (samples(take(source, 100)) == 5).all()


def test_a_baud_rate_too_low_for_the_lines_is_pointed_out(board):
    # A line is about 8.6 bytes, and a UART sends 10 bits for each.
    for baudrate, warnings in ((57_600, 1), (115_200, 0)):
        with capture_logs() as logs, opened({**board.source, "baudrate": baudrate}):
            assert sum("too low for a UART" in each["event"] for each in logs) == warnings


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (b"", "sent nothing for 1 s"),
        (b"\x80\xf8\x00\x78" * 500, "such as 80 f8 00 78.*check source.baudrate"),
        (b"Sensor not found\n" * 100, 'such as ".*Sensor not found'),
    ],
)
def test_a_board_without_samples_is_described(output, message, tmp_path, monkeypatch):
    monkeypatch.setattr(serial, "START_TIMEOUT_S", 1.0)
    with Board(tmp_path / "port", lambda: [output]) as board, pytest.raises(SourceError, match=message):
        build_source(config_for({**board.source, "sample_rate": 1000})).open()


def test_a_file_is_not_a_port(tmp_path):
    (tmp_path / "log").write_text("1\n")
    with pytest.raises(SourceError, match="cannot be opened as a serial port"):
        build_source(
            config_for({"type": "serial", "port": str(tmp_path / "log"), "sample_rate": 1000})
        ).open()


def test_a_slow_due_is_waited_for_and_its_stale_frames_are_dropped(tmp_path):
    keys = {"framing": "daqopen", "pins": ["A7"], "sample_rate": 7812.5}
    with SlowDue(tmp_path / "port") as due, opened({**due.source, **keys}) as (source, _):
        pieces = take(source, 1000)
    assert losses(pieces) == []
    np.testing.assert_allclose(samples(pieces)[:900, 0], sine(900, 7812.5, 1000, start=11_000), atol=0.5)


@pytest.mark.parametrize(
    ("pins", "rate", "differential", "gain", "gain_name"),
    [
        (["A1", "A3", "A5", "A7", "A8", "A10"], 50_000, True, 1, "DIFF_1X"),
        (["A9", "A0"], 12_000, False, 4, "SGL_4X"),
        (["A7"], 10_000, True, 0.5, "DIFF_05X"),
    ],
)
def test_the_due_is_set_up_and_read_as_daqopens_own_driver_does(
    pins, rate, differential, gain, gain_name, tmp_path, monkeypatch
):
    keys = {
        "framing": "daqopen",
        "pins": pins,
        "sample_rate": rate,
        "differential": differential,
        "gain": gain,
    }
    with Due(tmp_path / "port") as due, opened({**due.source, **keys}) as (source, stream):
        pieces = take(source, 30_000)
        ours, wave = list(due.commands), due.firmware._signal_buffer
    theirs = []
    monkeypatch.setattr(DueSerialSim, "write", lambda _, line: theirs.append(line.decode().strip()))
    driver = DueDaq(pins, None, "SIM", rate, differential, gain_name)

    def but_the_frame_size(commands):
        return [each for each in commands if not each.startswith("SETDMA")]

    assert but_the_frame_size(ours) == ["STOP", *but_the_frame_size(theirs), "START"]
    assert stream.sample_rate == pytest.approx(driver.samplerate)
    assert [each.name for each in stream.inputs] == list(driver.data_columns)
    assert losses(pieces) == []
    np.testing.assert_array_equal(samples(pieces)[: len(wave)], wave - 2048 * differential)
