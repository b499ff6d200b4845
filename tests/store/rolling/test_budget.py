"""What `pqmon check` says of the rolling record's room."""

import re

import pytest
import soundfile
from click.testing import CliRunner

from pqmon.cli import main
from tests.store.rolling.recorded import RATE, counts, record


def budget(directory, **source):
    settings = {f"source.{key}": value for key, value in source.items()}
    settings |= {"store.directory": directory, "store.waveform_mb": 500}
    output = CliRunner().invoke(main, ["check", *(f"--set={k}={v}" for k, v in settings.items())]).output
    hours, daily_gb, basis = re.search(r"about (\S+) hours; writes (\S+) GB a day \((.*)\)", output).groups()
    return float(hours), float(daily_gb), basis


def test_a_device_is_reckoned_at_8_bits_a_sample(tmp_path):
    hours, daily_gb, _ = budget(tmp_path, type="soundcard", sample_rate=48_000)
    assert (hours, daily_gb) == pytest.approx((500e6 / 48_000 / 3600, 48_000 * 86_400 / 1e9), rel=0.07)


def test_a_file_and_a_record_tell_what_the_disk_really_takes(tmp_path):
    raw = counts(300, noise=50)
    soundfile.write(tmp_path / "mains.wav", raw, RATE)
    tried = budget(tmp_path, type="file", path=tmp_path / "mains.wav")
    record(tmp_path, raw)
    measured = budget(tmp_path, type="pipe", sample_rate=RATE)
    size_bytes = sum(path.stat().st_size for path in (tmp_path / "waveform").glob("*/*"))
    assert (tried[0], measured[0]) == pytest.approx([500e6 / size_bytes * 300 / 3600] * 2, rel=0.07)
    assert ("this source's" in tried[2], "measured" in measured[2]) == (True, True)
