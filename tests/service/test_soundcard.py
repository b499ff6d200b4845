"""The sound card source against a real audio server, and its parts that need none."""

import os
import signal
import statistics
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqmon.errors import ConfigError, SourceError
from pqmon.sources.soundcard.source import SILENCE, Device, SilenceGate, lasting_name, pick_device
from tests.service.audio_server import AudioServer
from tests.service.running import Running
from tests.support import recording

CONFIG = """
[source]
type = "soundcard"
device = "pulse"

[channels.U1]
input = 1
scale = 771.3
"""


def children_of(process):
    lists = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [int(pid) for each in lists for pid in each.read_text().split()]


def assert_reads_the_recording(daemon):
    """The figures are those that come with the recording. Its second input, a current, must not mix in."""
    seen = len(daemon.records)
    whole = daemon.next("measurement.segment", lambda record: "partial" not in record["flags"])
    windows = [record for record in daemon.records[seen:] if record["topic"] == "measurement.window"]
    for records in [whole], windows:
        assert statistics.median(each["frequency_hz"] for each in records) == pytest.approx(50.1, abs=0.02)
        for field, expected, tolerance in ("rms", 230, 0.5), ("thd_pct", 3.31, 0.1):
            found = statistics.median(each["channels"]["U1"][field] for each in records)
            assert found == pytest.approx(expected, abs=tolerance)
    assert whole["channels"]["U1"]["tihd_pct"] < 0.25


def test_real_mains_through_an_audio_server_that_comes_late_is_killed_and_returns(tmp_path):
    mains = recording("openpmu/example.flac")
    config = tmp_path / "pqmon.toml"
    config.write_text(CONFIG)
    with closing(AudioServer()) as server, Running("-c", config, env=server.environment) as daemon:
        assert "no sound input named 'pulse'" in daemon.until_source_is("lost")["source"]["error"]
        server.start()
        server.play(mains)
        assert_reads_the_recording(daemon)

        server.kill()
        lost = daemon.until_source_is("lost")
        server.start()
        server.play(mains)
        daemon.next("status.gap", lambda gap: gap["time"] < lost["time"] < gap["time"] + gap["duration_s"])
        assert_reads_the_recording(daemon)

        [capture] = children_of(daemon.process)
        os.kill(capture, signal.SIGSTOP)  # as a driver that hangs
        assert daemon.stop() == 0
        assert not Path(f"/proc/{capture}").exists()
    assert daemon.of("event.") == []
    assert daemon.notes.count("READY=1") == 1


DEVICES = [
    Device(0, "USB Audio (hw:1,0)", 2, 48_000, default=False),
    Device(1, "USB Audio (hw:2,0)", 2, 48_000, default=False),
    Device(2, "sysdefault", 2, 48_000, default=False),
    Device(3, "default", 32, 44_100, default=True),
]


@pytest.mark.parametrize(("wanted", "index"), [(None, 3), ("HW:2", 1), ("default", 3), ("sys", 2)])
def test_a_device_is_picked_by_its_whole_name_or_by_a_part_that_only_it_has(wanted, index):
    assert pick_device(DEVICES, wanted).index == index


def test_an_absent_device_is_waited_for_and_an_ambiguous_name_is_refused():
    with pytest.raises(SourceError, match=r"no sound input named 'Scarlett'.*sysdefault"):
        pick_device(DEVICES, "Scarlett")
    with pytest.raises(ConfigError, match=r"fits several devices.*hw:1,0.*hw:2,0"):
        pick_device(DEVICES, "usb")


@given(st.lists(st.integers(1, 50), min_size=1, max_size=8), st.lists(st.integers(1, 300), max_size=12))
def test_long_runs_of_zeros_become_losses_and_short_ones_stay_however_they_are_split(runs, cuts):
    frames, expected = [1], [1]
    for zeros in runs:
        frames += [0] * zeros + [1, 1]
        expected += ([None] if zeros >= 20 else [0] * zeros) + [1, 1]
    gate, found = SilenceGate(20), []
    for block in np.split(np.array(frames, np.float32)[:, None], sorted(cuts)):
        for piece in gate.split(block) if len(block) else []:
            if piece is not SILENCE:
                found += piece[:, 0].tolist()
            elif found[-1] is not None:
                found.append(None)
    assert found == expected


def test_one_dead_input_beside_a_live_one_is_no_loss():
    block = np.column_stack([np.zeros(100, np.float32), np.ones(100, np.float32)])
    [kept] = SilenceGate(20).split(block)
    assert np.array_equal(kept, block)


def test_the_names_on_offer_find_their_devices_after_the_cards_are_renumbered():
    def cards(usb, loop):
        names = [f"USB: Audio (hw:{usb},0)", f"USB: Audio #1 (hw:{usb},1)", "pulse"]
        names += [f"Loopback: PCM (hw:{loop},{n})" for n in (0, 1)]
        return [Device(n, name, 2, 48_000, default=False) for n, name in enumerate(names)]

    offered = [lasting_name(each, cards(1, 2)) for each in cards(1, 2)]
    assert offered[::4] == ["USB: Audio", "Loopback: PCM (hw:*,1)"]
    assert [pick_device(cards(2, 0), name) for name in offered] == cards(2, 0)
