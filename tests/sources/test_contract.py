"""What every source promises. Each rig offers a 50 Hz sine of known size on its first input."""

import errno
import os
import time
from contextlib import closing, contextmanager
from itertools import count, repeat
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
import pytest
import soundfile

from pqmon.config.sources import SourceSettings
from pqmon.errors import InputError, SourceError
from pqmon.sources import SOURCES, build_source, daqopen
from pqmon.sources.soundcard import source as cards
from tests.service.audio_server import AudioServer
from tests.sources.devices import (
    PATIENCE_S,
    Board,
    DaqServer,
    Fifo,
    WifiBoard,
    config_for,
    iio_tree,
    runs,
    sine,
    take,
)
from tests.support import free_port

RATE = 4000
CYCLE = np.round(sine(RATE // 50, RATE, 16_384)).astype("<i2")


class Rig(NamedTuple):
    source: dict
    peak: float
    device: object = None
    rate: float = RATE
    column: int = 0


@contextmanager
def simulator(folder, _monkeypatch):
    yield Rig({"type": "simulator", "sample_rate": RATE, "speed": 0}, 230 * 2**0.5)


@contextmanager
def file(folder, _monkeypatch):
    soundfile.write(folder / "mains.wav", np.tile(CYCLE, 100), RATE)
    yield Rig({"type": "file", "path": str(folder / "mains.wav"), "speed": 0}, 0.5)


@contextmanager
def soundcard(folder, monkeypatch):
    soundfile.write(folder / "mains.wav", sine(48_000 * PATIENCE_S // 2, 48_000, 0.5), 48_000)
    with closing(AudioServer()) as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        server.start()
        server.play(folder / "mains.wav")
        yield Rig({"type": "soundcard", "device": "pulse"}, 0.5, rate=48_000)


@contextmanager
def serial_text(folder, _monkeypatch):
    with Board(folder / "port", lambda: repeat(b"".join(b"%d\r\n" % each for each in CYCLE))) as board:
        yield Rig({**board.source, "sample_rate": RATE}, 16_384, board)


@contextmanager
def serial_binary(folder, _monkeypatch):
    def frames():
        return (b"\xa5\x5a" + bytes([n % 256]) + CYCLE.tobytes() for n in count())

    keys = {"framing": "binary", "inputs": 1, "samples_per_frame": len(CYCLE), "counter_format": "u8"}
    with Board(folder / "port", frames) as board:
        yield Rig({**board.source, "sample_rate": RATE, **keys}, 16_384, board)


@contextmanager
def network(scheme):
    def lines():
        return (b"".join(b"%d %d\n" % each for each in enumerate(CYCLE, n * len(CYCLE))) for n in count())

    with WifiBoard(scheme, lines, 0.02) as board:
        yield Rig({**board.source, "sample_rate": RATE}, 16_384, board, column=1)


def udp(_folder, _monkeypatch):
    return network("udp")


def tcp(_folder, _monkeypatch):
    return network("tcp")


@contextmanager
def iio(folder, _monkeypatch):
    _, node, source = iio_tree(folder, {"voltage0": "le:s16/16>>0"})
    with Fifo(node, repeat(CYCLE.tobytes())) as fifo:
        yield Rig(source, 16_384, fifo)


@contextmanager
def pipe(folder, _monkeypatch):
    with Fifo(folder / "fifo", repeat(CYCLE.tobytes())) as fifo:
        yield Rig({"type": "pipe", "path": str(folder / "fifo"), "sample_rate": RATE}, 0.5, fifo)


@contextmanager
def daqopen_server(_folder, _monkeypatch):
    info = {"board": {"type": "duedaq", "samplerate": RATE}, "channel": {"U1": {"ai_pin": "A0"}}}
    with DaqServer(info, {"A0": 0}, lambda n: (np.tile(CYCLE, 5)[:, None], n)) as server:
        yield Rig(server.source, 16_384, server)


RIGS = {
    "simulator": [simulator],
    "file": [file],
    "soundcard": [soundcard],
    "serial": [serial_text, serial_binary],
    "network": [udp, tcp],
    "iio": [iio],
    "pipe": [pipe],
    "daqopen": [daqopen_server],
}
MISSING = {
    "file": lambda folder: {"path": str(folder / "absent")},
    "soundcard": lambda folder: {"device": "absent"},
    "serial": lambda folder: {"port": str(folder / "absent"), "sample_rate": RATE},
    "network": lambda folder: {"address": f"tcp://127.0.0.1:{free_port()}", "sample_rate": RATE},
    "iio": lambda folder: {"device": "absent", "sysfs_directory": str(folder)},
    "pipe": lambda folder: {"path": str(folder / "absent"), "sample_rate": RATE},
    "daqopen": lambda folder: {"endpoint": "ipc://absent"},
}


def test_every_source_is_covered():
    sections = get_args(get_args(SourceSettings)[0])
    types = {get_args(each.model_fields["type"].annotation)[0] for each in sections}
    assert types == set(SOURCES) == set(RIGS) == {*MISSING, "simulator"}


def assert_gives_the_sine(source, rig):
    stream = source.open()
    assert stream.sample_rate == rig.rate
    assert isinstance(source.live, bool)
    frames = round(rig.rate / 10)
    for _ in range(100):  # a loaded machine may lose samples, but the source must then say so
        pieces = take(source, 2 * frames)
        if len(run := max(runs(pieces), key=len)) >= frames:
            break
    assert run.shape[1:] == (len(stream.inputs),)
    basis = np.column_stack([sine(frames, rig.rate, 1), sine(frames, rig.rate, 1, degrees=90)])
    weights = np.linalg.lstsq(basis, run[-frames:, rig.column].astype(float), rcond=None)[0]
    assert np.hypot(*weights) == pytest.approx(rig.peak, rel=1e-3)
    assert np.abs(run[-frames:, rig.column] - basis @ weights).max() < 1e-3 * rig.peak


@pytest.mark.parametrize("make", [each for rigs in RIGS.values() for each in rigs])
def test_opens_reads_closes_and_opens_again(make, tmp_path, monkeypatch):
    with make(tmp_path, monkeypatch) as rig, closing(build_source(config_for(rig.source))) as source:
        source.close()
        for _ in range(2):
            assert_gives_the_sine(source, rig)
            source.close()
            source.close()


@pytest.mark.parametrize("make", [serial_text, serial_binary, udp, tcp, iio, pipe, daqopen_server])
def test_read_comes_back_empty_handed_from_a_silent_device(make, tmp_path, monkeypatch):
    with make(tmp_path, monkeypatch) as rig, closing(build_source(config_for(rig.source))) as source:
        source.open()
        rig.device.muted.set()
        deadline = time.monotonic() + PATIENCE_S
        while source.read() is not None:
            assert time.monotonic() < deadline


@pytest.mark.parametrize("kind", MISSING)
def test_a_missing_device_is_named_and_can_be_tried_again_without_a_leak(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(daqopen, "START_TIMEOUT_S", 0.1)
    monkeypatch.chdir(tmp_path)
    source = build_source(config_for({"type": kind, **MISSING[kind](tmp_path)}))
    open_files = []
    for _ in range(3):
        with pytest.raises(InputError if kind == "file" else SourceError, match=r"absent|cannot connect"):
            source.open()
        source.close()
        open_files.append(len(list(Path("/proc/self/fd").iterdir())))
    # ZeroMQ closes its sockets in the background, so the last one may still be there.
    assert open_files[-1] <= open_files[0] + (kind == "daqopen")


@pytest.mark.parametrize("kind", ["soundcard", "serial", "iio"])
@pytest.mark.parametrize(("code", "remedy"), [(errno.EPERM, "DeviceAllow="), (errno.EACCES, "group|udev")])
def test_a_device_that_systemd_denies_has_another_remedy_than_a_files_mode(
    kind, code, remedy, tmp_path, monkeypatch
):
    def refuse_devices(path, *arguments, open_file=os.open):
        if Path(path).parent == tmp_path:
            raise OSError(code, os.strerror(code))
        return open_file(path, *arguments)

    (tmp_path / "controlC0").touch()
    keys = iio_tree(tmp_path, {"voltage0": "le:s16/16"})[2] if kind == "iio" else MISSING[kind](tmp_path)
    monkeypatch.setattr(cards, "SOUND_NODES", tmp_path)
    monkeypatch.setattr(os, "open", refuse_devices)
    with pytest.raises(SourceError, match=remedy):
        build_source(config_for({"type": kind, **keys})).open()
