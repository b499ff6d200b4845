"""`pqmon verify` as a user runs it, on a sound analyzer and on broken ones."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from pqmon.analysis.buffer import SampleBuffer
from pqmon.cli import main
from pqmon.dsp import fourier
from tests.support import run_pqmon

ORDER_50 = "1 % of order 50 at 57.5 Hz (230 V 50 Hz, 12.8"


def verify(*arguments):
    return CliRunner().invoke(main, ["verify", *arguments])


def test_it_gives_each_points_share_of_the_limit_and_says_what_it_does_not_test():
    done = run_pqmon("verify", "--only", "RMS: 80 % sine at 42.5")
    assert done.returncode == 0, done.stderr
    lines = [line for line in done.stdout.splitlines() if line.startswith("pass")]
    assert len(lines) == 4
    assert all(float(line.split()[1]) <= 20 for line in lines)
    assert "no certification" in done.stdout
    assert "does not test your sensor" in done.stdout
    assert "Passed: 4 of 4." in done.stdout
    assert "4 of 4 points done" in done.stderr


def test_jsonl_keeps_all_else_off_standard_output():
    done = verify("--only", ORDER_50, "--format", "jsonl")
    (line,) = map(json.loads, done.stdout.splitlines())
    assert (done.exit_code, line["passed"], line["group"]) == (0, True, "harmonics")
    assert line["limit_share"] == pytest.approx(abs(line["measured"] - line["expected"]) / line["limit"])
    assert "no certification" in done.stderr


def test_a_name_that_no_point_has_is_refused():
    done = verify("--only", "flicker")
    assert done.exit_code == 2
    assert "'flicker'" in done.stderr
    assert "pinst, pst" in done.stderr


def test_it_fails_when_windows_are_resampled_by_straight_lines(monkeypatch):
    def straight(history, resampler, positions, *_):
        known = history.origin + np.arange(history.buffer.shape[1])
        return np.array([np.interp(positions, known, row) for row in history.buffer], np.float32)

    monkeypatch.setattr(SampleBuffer, "resample", straight)
    done = verify("--only", ORDER_50)
    assert done.exit_code == 1
    (line,) = [line for line in done.stdout.splitlines() if line.startswith("FAIL")]
    # Straight lines lose 1 - sinc²(f / rate) of a tone, where Class I allows 5 %.
    assert float(line.split()[1]) == pytest.approx(
        100 * (1 - np.sinc(50 * 57.5 / 12_800) ** 2) / 0.05, rel=0.02
    )
    assert "harmonic 50 off by -" in line
    assert "1 of 1 points FAILED." in done.stdout


def test_a_missing_value_fails_and_stays_strict_json(monkeypatch):
    series = fourier.series
    monkeypatch.setattr(fourier, "series", lambda cycles: 0 * series(cycles))
    done = verify("--only", "fourier, 5.07 % at 42.5 Hz (230 V 50 Hz, 12.8", "--format", "jsonl")
    line = json.loads(done.stdout)
    assert (done.exit_code, line["passed"], line["measured"], line["limit_share"]) == (1, False, None, None)
