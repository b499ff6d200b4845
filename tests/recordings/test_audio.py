import numpy as np
import pytest
import soundfile

from pqmon.errors import InputError
from pqmon.recordings import open_recording
from tests.recordings.made import mains, read_all

WAVES = mains(np.arange(100_000) / 8000, 2, rms=0.5)


def saved(tmp_path, kind="WAV", subtype="PCM_16", rate=8000):
    path = tmp_path / "mains.snd"  # the contents decide, not the name
    soundfile.write(path, WAVES, rate, subtype, format=kind)
    return path


@pytest.mark.parametrize(
    ("kind", "subtype", "step"),
    [
        ("WAV", "PCM_U8", 2**-7),
        ("WAV", "PCM_16", 2**-15),
        ("WAVEX", "PCM_24", 2**-23),
        ("RF64", "PCM_32", 2**-23),
        ("W64", "FLOAT", 2**-23),
        ("WAV", "DOUBLE", 2**-23),
        ("FLAC", "PCM_24", 2**-23),
        ("AIFF", "PCM_16", 2**-15),
    ],
)
def test_formats(tmp_path, kind, subtype, step):
    recording = open_recording(saved(tmp_path, kind, subtype))
    np.testing.assert_allclose(read_all(recording)[0], WAVES, atol=2 * step)
    assert (recording.info.sample_rate, recording.frames, recording.progress) == (8000, 100_000, 1)
    assert not recording.warnings


@pytest.mark.parametrize("kind", ["WAV", "RF64", "FLAC"])
def test_a_truncated_file_gives_what_it_holds(tmp_path, kind):
    path = saved(tmp_path, kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    recording = open_recording(path)
    samples, _ = read_all(recording)
    assert 45_000 < len(samples) <= 50_000  # FLAC loses its last frame of 4096
    np.testing.assert_allclose(samples, WAVES[: len(samples)], atol=1e-4)
    assert "cut short" in recording.warnings[0]


@pytest.mark.parametrize("stated", [0, 4000, 0xFFFF_FFFF])
def test_a_wav_file_that_was_never_closed_is_read_whole(tmp_path, stated):
    path = saved(tmp_path)
    data = path.read_bytes()
    path.write_bytes(data[:40] + stated.to_bytes(4, "little") + data[44:])
    recording = open_recording(path)
    np.testing.assert_allclose(read_all(recording)[0], WAVES, atol=1e-4)
    assert "never closed" in recording.warnings[0]


def test_tags_after_the_samples_are_not_samples(tmp_path):
    path = saved(tmp_path)
    path.write_bytes(path.read_bytes() + b"LIST" + (40).to_bytes(4, "little") + b"INFO" + bytes(36))
    recording = open_recording(path)
    assert len(read_all(recording)[0]) == 100_000
    assert not recording.warnings


def test_a_lossy_encoding_is_pointed_out(tmp_path):
    assert "loses detail" in open_recording(saved(tmp_path, subtype="ULAW")).warnings[0]


@pytest.mark.parametrize(("rate", "cause"), [(399, "at least 400"), (384_000, "the limit is 250,000")])
def test_the_limits_of_the_rate(tmp_path, rate, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(saved(tmp_path, rate=rate))


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        open_recording(tmp_path / "absent.wav")
    with pytest.raises(InputError, match="folder"):
        open_recording(tmp_path)


def test_mp3_is_decoded_without_a_glitch_between_blocks(tmp_path):
    wave = mains(np.arange(20 * 48_000) / 48_000, rms=0.3)
    wave += np.random.default_rng(0).normal(0, 1e-4, wave.shape)
    soundfile.write(tmp_path / "a.mp3", wave, 48_000)
    samples, _ = read_all(open_recording(tmp_path / "a.mp3"))
    np.testing.assert_allclose(samples[4800:-4800], wave[4800:-4800], atol=0.01)
