"""The names that `import pqmon` gives."""

import logging
import re
import subprocess
import sys

import numpy as np
import pytest
import soundfile

import pqmon
from tests.offline.command import events, mean
from tests.recordings.made import mains
from tests.support import ROOT

RATE = 4000
WAVES = mains(np.arange(RATE) / RATE, 3, 120, 60)


def test_the_examples_in_the_manual_print_what_they_say(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text(), re.DOTALL))
    exec(code, {})
    promised = re.findall(r"print\(.*\)  # (.*)", code)
    assert capsys.readouterr().out.splitlines() == promised != []


def test_every_exported_name_exists_and_no_other():
    assert all(getattr(pqmon, name) for name in pqmon.__all__)
    assert set(pqmon.__all__) <= set(dir(pqmon))
    assert not hasattr(pqmon, "analyse")


def test_a_subscriber_loads_no_numerics():
    code = (
        "import sys, pqmon; pqmon.subscribe, pqmon.load_config; print({'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, np.ndarray.tolist, np.float32, np.int16])
def test_an_array_in_any_form_is_inferred_and_the_assumptions_logged(form, caplog):
    with caplog.at_level(logging.INFO, "pqmon"):
        records = pqmon.analyze(form(np.rint(WAVES * 100)), RATE)
    assert mean(records, "measurement.window", "channels", "U3", "rms") == pytest.approx(12_000, rel=1e-4)
    assert not events(records)
    assert "60 Hz grid" in caplog.text


def test_an_array_a_file_and_blocks_give_the_same_records(tmp_path):
    raw = np.float32(WAVES / 400)
    soundfile.write(tmp_path / "a.wav", raw, RATE, "FLOAT")
    channels = {role: {"scale": 400} for role in ("U1", "U2", "U3")}
    config = pqmon.load_config(
        overrides={"channels": channels, "grid": {"nominal_voltage": 120, "nominal_frequency": 60}}
    )
    analyzer = pqmon.Analyzer(config, RATE)
    by_block = [each for block in np.array_split(raw, 7) for each in analyzer.process(block)]
    expected = [each | {"run": ""} for each in by_block + analyzer.finish()]
    for records in (pqmon.analyze(raw, RATE, config), pqmon.analyze_file(tmp_path / "a.wav", config)):
        assert [each | {"run": ""} for each in records] == expected


@pytest.mark.parametrize(
    ("samples", "rate", "cause"),
    [
        (WAVES.T, RATE, r"shape \(3, 4000\)"),
        (WAVES + 0j, RATE, "real numbers"),
        ([[1, 2], [3]], RATE, "differ in length"),
        ([], RATE, "too short"),
        (WAVES, 0, "at least 400"),
        (WAVES, float("nan"), "at least 400"),
        (WAVES * np.nan, RATE, "no mains voltage"),
    ],
)
def test_a_bad_array_is_refused(samples, rate, cause):
    with pytest.raises(pqmon.InputError, match=cause):
        pqmon.analyze(samples, rate)


@pytest.mark.parametrize("cycles", [2, 4, 10])
@pytest.mark.parametrize("angle", [0, 1, np.pi / 2])
def test_a_recording_of_exactly_whole_cycles_loses_no_sample(cycles, angle):
    wave = 230 * np.sqrt(2) * np.sin(2 * np.pi * np.arange(40 * cycles) / 40 + angle)
    records = pqmon.analyze(wave, 2000)
    levels = [each["channels"]["U1"]["rms"] for each in records if each["topic"] == "measurement.segment"]
    assert levels == [pytest.approx(230, rel=1e-5)]


def test_a_bad_file_is_refused_at_the_call(tmp_path):
    with pytest.raises(pqmon.InputError, match=r"absent\.wav"):
        pqmon.analyze_file(tmp_path / "absent.wav")


@pytest.mark.parametrize("config", [{"site": "a"}, "pqmon.toml"])
def test_what_is_no_config_is_refused(config):
    with pytest.raises(pqmon.InputError, match="load_config"):
        pqmon.analyze(WAVES, RATE, config)
    with pytest.raises(pqmon.InputError, match="load_config"):
        pqmon.Analyzer(config, RATE)
