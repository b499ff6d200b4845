import io
import time

import numpy as np
import pytest
import soundfile

from pqmon.errors import ConfigError, InputError, SourceError
from pqmon.sources import build_source
from pqmon.sources.base import EndOfStream
from pqmon.sources.pipe import source as pipe
from tests.sources.devices import Fifo, config_for, drain, opened, samples, take

STEREO = np.arange(-2000, 2000, dtype="<i2").reshape(-1, 2)


def source_at(path, **keys):
    return {"type": "pipe", "path": str(path), "sample_rate": 8000, "inputs": 2, **keys}


def wav_bytes(rate=8000):
    soundfile.write(buffer := io.BytesIO(), STEREO, rate, format="WAV")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "data"),
    [("u8", "40 c0"), ("s16be", "c000 4000"), ("s24le", "0000c0 000040"), ("f32le", "000000bf 0000003f")],
)
def test_samples_come_in_full_scale_and_a_torn_last_frame_is_dropped(name, data, tmp_path):
    (tmp_path / "raw").write_bytes(bytes.fromhex(data) * 10 + b"\x01")
    with opened(source_at(tmp_path / "raw", sample_format=name)) as (source, _):
        assert samples(take(source, 10)).tolist() == [[-0.5, 0.5]] * 10
        assert not source.live
        with pytest.raises(EndOfStream):
            source.read()


def test_full_scale_counts_as_clipping_unless_other_levels_are_given(tmp_path):
    (tmp_path / "raw").write_bytes(bytes(4))
    for keys, levels in (({}, (-1, 32767 / 32768)), ({"clip_levels": [-0.5, 0.5]}, (-0.5, 0.5))):
        with opened(source_at(tmp_path / "raw", **keys)) as (_, stream):
            assert stream.inputs[1].clip_levels == levels


def test_a_wav_header_is_skipped_if_it_agrees_with_the_config(tmp_path):
    (tmp_path / "raw").write_bytes(wav_bytes())
    with opened(source_at(tmp_path / "raw")) as (source, _):
        np.testing.assert_array_equal(samples(take(source, len(STEREO))), STEREO / 32768)
    (tmp_path / "raw").write_bytes(wav_bytes(44_100))
    with pytest.raises(InputError, match="2 inputs, 44100 samples a second and 16 bits"):
        build_source(config_for(source_at(tmp_path / "raw"))).open()


def test_writes_that_split_frames_keep_the_inputs_in_place(tmp_path):
    data = STEREO.tobytes()
    chunks = (data[at : at + 7] for at in range(0, len(data), 7))
    with Fifo(tmp_path / "fifo", chunks), opened(source_at(tmp_path / "fifo")) as (source, _):
        np.testing.assert_array_equal(samples(take(source, len(STEREO))), STEREO / 32768)
        assert source.live


def test_the_next_writer_of_a_fifo_is_waited_for(tmp_path):
    path = tmp_path / "fifo"
    with Fifo(path, [STEREO.tobytes() + b"\x01"]) as first, opened(source_at(path)) as (source, _):
        first.unplug()
        with pytest.raises(SourceError, match="has closed it"):
            drain(source)
        source.close()
        with Fifo(path, [STEREO.tobytes()]):
            source.open()
            np.testing.assert_array_equal(samples(take(source, len(STEREO))), STEREO / 32768)


def test_a_burst_that_waited_in_the_pipe_is_kept(tmp_path):
    burst = np.tile(STEREO, (6, 1))
    with Fifo(tmp_path / "fifo") as fifo:
        fifo.write(fifo.descriptor, burst.tobytes())
        with opened(source_at(tmp_path / "fifo")) as (source, _):
            assert len(samples(take(source, len(burst)))) == len(burst)


def test_the_backlog_of_a_recorder_that_was_held_up_is_dropped_as_it_hides_a_splice(tmp_path, monkeypatch):
    monkeypatch.setattr(pipe, "_TRIAL_S", 1.5)  # room for a loaded machine

    def recorder():
        while True:
            yield b"\0\x40" * 160
            time.sleep(0.01)

    fifo = Fifo(tmp_path / "fifo", recorder())
    fifo.write(fifo.descriptor, bytes(60_000))
    with fifo, opened(source_at(tmp_path / "fifo")) as (source, _):
        assert (samples(take(source, 100)) == 0.5).all()


def test_a_fifo_without_a_writer_and_a_directory_are_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(pipe, "START_TIMEOUT_S", 0.05)
    with Fifo(tmp_path / "fifo"), pytest.raises(SourceError, match="start the program that writes to it"):
        build_source(config_for(source_at(tmp_path / "fifo"))).open()
    with pytest.raises(ConfigError, match="which is a directory"):
        build_source(config_for(source_at(tmp_path))).open()
