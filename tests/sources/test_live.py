"""`pqmon run` on each emulated device, from bytes to records."""

import json
import os
import struct
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from itertools import count

import numpy as np
import pytest
import soundfile
import tomlkit

from tests.sources.devices import PATIENCE_S, Board, DaqServer, Fifo, iio_tree, sine
from tests.support import PQMON, of_topic, recording


@contextmanager
def monitor(folder, stdin=None, **tables):
    """Gives a function that reads records up to the first one that passes a test."""
    (folder / "c.toml").write_text(tomlkit.dumps({"publish": {"endpoint": "tcp://127.0.0.1:*"}, **tables}))
    command = [*PQMON, "run", "-c", folder / "c.toml", "--format", "jsonl"]
    with subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE, text=True) as process:
        watchdog = threading.Timer(2 * PATIENCE_S, process.kill)
        watchdog.start()

        def until(topic, wanted=lambda _: True):
            records = []
            for line in process.stdout:
                records.append(record := json.loads(line))
                if record["topic"] == topic and wanted(record):
                    return records
            pytest.fail(f"the monitor ended before the awaited {topic}")

        try:
            yield until
        finally:
            watchdog.cancel()
            process.kill()


def unflagged(record):
    return not {"gap", "partial", "settling"} & set(record["flags"])


def mean(records, *path):
    for key in path:
        records = [each[key] for each in records]
    return np.mean(records)


def test_a_real_boards_lines_give_the_figures_of_its_notes(tmp_path):
    data = recording("arup-pqm/laptop1.out").read_bytes()
    channels = {
        "U1": {"input": 5, "scale": 0.0489, "offset": 1.48 / 0.0489},
        "I1": {"input": 3, "scale": 2.44e-5},
    }
    with Board(tmp_path / "port", lambda: [data]) as board:
        source = {**board.source, "sample_rate": 7812.5, "baudrate": 2_000_000}
        with monitor(tmp_path, source=source, channels=channels) as until:
            records = until("status.gap")  # the silence after its last line
    windows = list(filter(unflagged, of_topic(records, "measurement.window")))
    assert len(windows) >= 48
    assert mean(windows, "channels", "U1", "rms") == pytest.approx(247.04, abs=0.05)
    assert mean(windows, "frequency_hz") == pytest.approx(49.975, abs=0.002)
    assert mean(windows, "channels", "U1", "thd_pct") == pytest.approx(3.44, abs=0.02)
    assert mean(windows, "channels", "I1", "rms") == pytest.approx(0.152, abs=0.002)
    assert mean(windows, "power", "L1", "active_w") == pytest.approx(23.5, abs=0.2)
    assert of_topic(records, "event.") == []


def test_a_board_that_is_unplugged_and_comes_back_is_a_gap_and_no_event(tmp_path):
    def frames():
        cycle = sine(40, 2000, 325.27).astype("<f4").tobytes()
        yield b"bootloader v2\r\n"
        yield from (b"\xa5\x5a" + bytes([n]) + cycle for n in range(100))

    keys = {"framing": "binary", "inputs": 1, "samples_per_frame": 40, "sample_format": "f32le"}
    with Board(tmp_path / "port", frames) as board:
        source = {**board.source, **keys, "sample_rate": 2000, "counter_format": "u8"}
        with monitor(tmp_path, source=source) as until:
            records = until("status.heartbeat", lambda beat: beat["source"]["state"] == "running")
            board.unplug()
            with Board(tmp_path / "port", frames):
                records += until("status.gap") + until("measurement.window", unflagged)
    assert records[-1]["channels"]["U1"]["rms"] == pytest.approx(230, abs=0.02)
    assert of_topic(records, "event.") == []


def test_a_recording_piped_in_is_read_to_its_end(tmp_path):
    counts, rate = soundfile.read(recording("openpmu/example.flac"), frames=10 * 12_800, dtype="int16")
    counts.tofile(tmp_path / "raw")
    source = {"type": "pipe", "sample_rate": rate, "inputs": 2}
    with (
        subprocess.Popen(["cat", tmp_path / "raw"], stdout=subprocess.PIPE) as cat,
        monitor(tmp_path, cat.stdout, source=source, channels={"U1": {"scale": 771.3}}) as until,
    ):
        records = until("status.run", lambda record: record["state"] == "stop")
    segments = of_topic(records, "measurement.segment")
    assert sum(each["duration_s"] for each in segments) == pytest.approx(10, abs=0.01)
    assert mean(segments, "frequency_hz") == pytest.approx(50.1008, abs=0.003)
    assert mean(segments, "channels", "U1", "rms") == pytest.approx(230, abs=0.5)
    assert of_topic(records, "event.") == of_topic(records, "status.gap") == []


def test_iio_inputs_that_change_places_in_mid_run_show_as_a_new_rotation(tmp_path):
    types = dict.fromkeys(["voltage0", "voltage1", "voltage2"], "le:s16/16") | {"timestamp": "le:s64/64"}
    _, node, source = iio_tree(tmp_path, types, {"sampling_frequency": 4000, "in_voltage_scale": 0.1})
    cycle = (
        np.round([sine(80, 4000, 32_527, degrees=angle) for angle in (0, -120, 120)]).astype(int).T.tolist()
    )

    def scans():
        for n in count():
            first, second, third = cycle[n % 80]
            values = (first, second, third) if n < 4000 else (first, third, second)
            yield struct.pack("<3h2xq", *values, 250_000 * n)

    channels = {role: {"scale": 100} for role in ("U1", "U2", "U3")}
    with Fifo(node, scans()), monitor(tmp_path, source=source, channels=channels) as until:
        first = until("measurement.window", unflagged)[-1]
        changed = until("measurement.window", lambda window: window["rotation"] == "L1-L3-L2")[-1]
    assert (first["rotation"], first["channels"]["U3"]["rms"]) == ("L1-L2-L3", pytest.approx(230, abs=0.02))
    assert changed["elapsed_s"] == pytest.approx(1, abs=0.25)


def test_a_daqopen_server_needs_no_channels_and_a_lost_packet_is_a_gap(tmp_path):
    info = {
        "board": {"type": "duedaq", "samplerate": 5000},
        "channel": {"U1": {"ai_pin": "A0", "gain": 0.01}},
    }
    block = np.round(sine(100, 5000, 32_527)).astype(np.int16)[:, None]
    with (
        DaqServer(info, {"A0": 0}, lambda n: (block, n + n // 40)) as server,
        monitor(tmp_path, source=server.source) as until,
    ):
        records = until("status.gap", lambda gap: gap["samples"] == 100) + until(
            "measurement.window", unflagged
        )
    assert records[-1]["channels"]["U1"]["rms"] == pytest.approx(230, abs=0.02)
    assert of_topic(records, "event.") == []


def test_what_a_paced_writer_sent_while_pqmon_started_is_measured(tmp_path):
    rate, (reading, writing) = 8000, os.pipe()
    samples = (sine(60 * rate, rate, 230 * np.sqrt(2)) * (np.arange(60 * rate) // 800 != 5)).astype("<f4")

    def feed():
        with suppress(BrokenPipeError), os.fdopen(writing, "wb", buffering=0) as pipe:
            began = time.monotonic()
            for n, block in enumerate(samples.reshape(-1, 400)):
                time.sleep(max(0, began + n / 20 - time.monotonic()))  # the pace of a converter
                pipe.write(block.tobytes())

    source = {"type": "pipe", "sample_rate": rate, "sample_format": "f32le"}
    with monitor(tmp_path, reading, source=source) as until:
        os.close(reading)
        threading.Thread(target=feed, daemon=True).start()
        assert until("event.sag")[-1]["elapsed_s"] == pytest.approx(0.51, abs=0.011)
