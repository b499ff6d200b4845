"""`pqmon analyze` on files whose contents are known."""

import json
import re
import subprocess

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from pytest import approx

from pqmon.cli import main
from pqmon.store import StoreReader
from tests.offline.command import analyze, events, mean, records_of
from tests.recordings.made import analog, comtrade_parts, mains, save_comtrade
from tests.support import PQMON, of_topic

RATE = 4000
TIMES = np.arange(4 * RATE) / RATE
HEALTHY = mains(TIMES)[:, 0] + mains(TIMES, rms=9.2, frequency=250)[:, 0]  # THD 4 %
SAGGING = HEALTHY * np.where((TIMES >= 1) & (TIMES < 1.3), 0.6, 1)
CURRENT = mains(TIMES - 1 / 300, rms=10)[:, 0]  # 60° behind
WINDOW = "measurement.window"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("sag.wav", np.column_stack([SAGGING / 650, CURRENT / 40]), RATE, "PCM_24")


def test_the_summary():
    result = analyze("sag.wav", "--scale", 650, "--current", 2, "--current-scale", 40)
    assert "Assumed a nominal voltage of 230 V" in result.stderr
    for line in (
        r"Summary of 4 s: single-phase, nominal 230 V, 50 Hz",
        r"Readings are from outside sags",
        r"  Voltage U1 +230.2 V, 100.1 % of nominal",  # √(230² + 9.2²)
        r"  Current I1 +10.00 A",
        r"  Frequency +50.000 Hz",
        r"  THD U1 +4.00 %",
        r"  TIHD U1 +0.00 %",
        r"  Active power +1150 W",
        r"  Reactive power +1992 var",
        r"1.0[012]\d s  Warning: A fault.* pulled the voltage down to 60 % for .*\n  1.0\d\d s  Sag on U1",
        r"1 incident:\n  1.0[012]\d s  Warning: A fault",
        r"1 sag:\n  1.0[012]\d s  Sag on U1 lasted [23]\d\d ms, down to 60.0 % of nominal",
    ):
        assert re.search(f"^{line}", result.stdout, re.MULTILINE), result.stdout


@pytest.mark.parametrize(
    ("flags", "volts"), [((), 230.18 / 650), (("--nominal-voltage", 120), 120), (("--scale", -650), 230.18)]
)
def test_audio_gives_the_same_sag_however_it_is_scaled(flags, volts):
    records = records_of("sag.wav", *flags)
    (sag,) = events(records)
    assert sag["magnitude_pct"] == approx(60, abs=0.2)
    assert of_topic(records, WINDOW)[0]["channels"]["U1"]["rms"] == approx(volts, rel=1e-3)


def test_topics_and_the_start_time():
    records = records_of(
        "sag.wav", "--topics", "event,aggregate.3s", "--start-time", "2026-01-01T01:00+01:00"
    )
    assert {each["topic"] for each in records} == {"event.sag", "aggregate.3s"}
    assert [each["time"] - each["elapsed_s"] for each in records] == approx(
        [1767225600] * len(records), abs=1e-4
    )


def test_a_config_gives_channels_and_thresholds_and_flags_win(tmp_path):
    (tmp_path / "c.toml").write_text("[channels]\nU1 = { input = 1, scale = 650 }\n[events]\nsag_pct = 50\n")
    records = records_of("sag.wav", "-c", "c.toml", "--scale", 325)
    assert not of_topic(records, "event.sag")
    assert of_topic(records, WINDOW)[0]["channels"]["U1"]["rms"] == approx(230.18 / 2, rel=1e-3)


def test_it_fills_a_store_with_records_and_a_capture_that_reads_back():
    printed = records_of("sag.wav", "--scale", 650, "--set", "store.directory=kept")
    store = StoreReader("kept")
    start, stop = store.records("status.run")
    assert (start["state"], stop["state"], stop["time"]) == ("start", "stop", 4)
    assert start["channels"] == {"U1": {"unit": "V"}}
    assert "mqtt" not in start["settings"]
    assert list(store.records("event")) == of_topic(printed, "event")
    (sag,) = events(printed)
    (again,) = events(records_of(store.capture(sag["capture"]).recordings[0], "--nominal-voltage", 230))
    assert (again["time"], again["duration_s"]) == approx((sag["time"], sag["duration_s"]), abs=0.011)
    assert again["magnitude_pct"] == approx(60, abs=0.2)


def test_the_store_of_a_live_monitor_is_left_alone(tmp_path):
    (tmp_path / "c.toml").write_text('[source]\ntype = "soundcard"\n[store]\ndirectory = "live"\n')
    assert "Nothing is stored" in analyze("sag.wav", "-c", "c.toml").stderr
    assert not (tmp_path / "live").exists()


def saved(folder, kind):
    """The file to name, and the one that holds the samples."""
    path = folder / f"whole.{kind}"
    if kind == "csv":
        np.savetxt(path, np.column_stack([TIMES, HEALTHY]), "%10.5f", ",")
    elif kind in ("wav", "flac"):
        soundfile.write(path, HEALTHY / 650, RATE)
    else:
        parts = comtrade_parts(np.rint(HEALTHY * 50)[:, None], [analog("Ua")], data_type=kind)
        return save_comtrade(folder, *parts), folder / "fault.dat"
    return path, path


@pytest.mark.parametrize("kind", ["wav", "flac", "csv", "ASCII", "BINARY"])
def test_a_truncated_file_gives_what_it_holds_and_a_warning(tmp_path, kind):
    path, data = saved(tmp_path, kind)
    whole = data.read_bytes()
    data.write_bytes(whole[: len(whole) * 3 // 5 - 3])
    result = analyze(path)
    assert re.search("Warning: .*(cut short|ends in the middle)", result.stderr)
    assert 2 <= float(re.search(r"Summary of ([\d.]+) s", result.stdout)[1]) <= 2.5
    assert re.search(r"THD U1 +4.00 %.*No events", result.stdout, re.DOTALL)


@pytest.mark.parametrize("damage", ["rows", "cells"])
def test_missing_data_is_a_gap_and_no_event(tmp_path, damage):
    lines = [f"{t:.5f},{u:.2f}\n" for t, u in zip(TIMES, HEALTHY, strict=True)]
    lines[6000:6410] = [] if damage == "rows" else [f"{t:.5f},\n" for t in TIMES[6000:6410]]
    (tmp_path / "holed.csv").write_text("".join(lines))
    records = records_of("holed.csv")
    (gap,) = of_topic(records, "status.gap")
    assert (gap["elapsed_s"], gap["samples"]) == (1.5, 410)
    assert not of_topic(records, "event")
    assert mean(records, WINDOW, "channels", "U1", "thd_pct") == approx(4, abs=0.01)


def test_progress_is_shown_only_on_a_file_that_takes_long(monkeypatch):
    soundfile.write("long.wav", np.tile(HEALTHY[:, None] / 650, (2, 6)), RATE)
    for patience_s, shown in ((np.inf, False), (0, True)):
        monkeypatch.setattr("pqmon.cli.recording._PATIENCE_S", patience_s)
        assert bool(re.search(r"Analysed \d\d % of the file", analyze("long.wav").stderr)) == shown


def test_clipping_is_said():
    soundfile.write("loud.wav", np.clip(HEALTHY / 300, -1, 1), RATE)
    assert "reached the converter's limit" in analyze("loud.wav").stdout


@pytest.mark.parametrize(
    ("samples", "rate", "flags", "cause"),
    [
        (HEALTHY, 399, "", "at least 400"),
        (HEALTHY, 384_000, "", "the limit is 250,000"),
        (HEALTHY[:100], RATE, "", "too short"),
        (HEALTHY[:0], RATE, "", "too short"),
        (0 * HEALTHY, RATE, "", "no mains voltage"),
        (HEALTHY, RATE, "--sample-rate 8000", "Check the sample rate (8000 a second)"),
        (HEALTHY, RATE, "--voltage 2", "has these inputs: 1"),
        (HEALTHY, RATE, "--voltage 1,1,1,1,1", "up to three phases"),
        (HEALTHY, RATE, "--voltage 1 --current 1", "give each channel its own input"),
        (HEALTHY, RATE, "--scale 0", "other than 0"),
        (HEALTHY, RATE, "--nominal-frequency 55", "50"),
        (HEALTHY, RATE, "--start-time noon", "2026-03-14T22:00"),
        (HEALTHY, RATE, "--set grid.wiring=wye", "three line-to-neutral voltages"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_refusals_name_the_cause(samples, rate, flags, cause):
    soundfile.write("odd.wav", samples / 650, rate)
    result = analyze("odd.wav", *flags.split(), status=2)
    assert (result.stdout, cause in result.stderr) == ("", True), result.stderr


def test_a_reader_that_leaves_early_causes_no_traceback():
    command = [*PQMON, "analyze", "sag.wav", "--format", "jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        errors = process.stderr.read()
    assert "Assumed a 50 Hz grid" in errors
    assert "Error" not in errors


def save(heading, *columns):
    np.savetxt("t.csv", np.column_stack([TIMES, *columns]), "%.5f", ",", header=f"t,{heading}", comments="")
    return "t.csv"


def test_a_channel_key_adjusts_the_inferred_channel_and_drops_no_other():
    u, v, w = mains(TIMES, 3).T
    path = save("Ia,Ib,Ic,Va,Vb,Vc", u / 23, v / 23, w / 23, u + 40, v, w)
    window = of_topic(records_of(path, "--set", "channels.U1.offset=40"), WINDOW)[0]
    assert [each["rms"] for each in window["channels"].values()] == approx([230] * 3 + [10] * 3, rel=1e-4)


def test_channel_keys_for_more_than_is_inferred_take_the_inputs_in_order():
    records = records_of("sag.wav", "--set", "channels.U1.scale=650", "--set", "channels.I1.scale=40")
    assert of_topic(records, WINDOW)[0]["channels"]["I1"]["rms"] == approx(10, rel=1e-4)


def test_a_converters_zero_is_removed_from_idle_inputs_too():
    u, v, _ = mains(TIMES, 3).T
    idle = np.random.default_rng(0).normal(0, 0.1, len(TIMES))
    records = records_of(save("Va,Vb,Vc", u + 2048, v + 2048, idle + 2048))
    assert [(each["topic"], round(each["magnitude_pct"])) for each in events(records)] == [("event.sag", 0)]


def test_a_current_column_of_nan_is_passed_over():
    (sag,) = events(records_of(save("V,I", SAGGING, np.nan * TIMES)))
    assert sag["magnitude_pct"] == approx(60, abs=0.2)


def test_a_stated_wiring_chooses_the_inputs():
    soundfile.write("legs.wav", np.column_stack([HEALTHY, -SAGGING]) / 650, RATE, "PCM_24")
    (sag,) = events(records_of("legs.wav", "--set", "grid.wiring=split-phase"))
    assert sag["phases"] == ["U2"]


def test_minutes_and_seconds_that_pass_the_hour_are_no_gap(tmp_path):
    stamps = (divmod((35_990_000 + 10_000 * n // RATE) % 36_000_000, 600_000) for n in range(len(TIMES)))
    rows = (f"{m:02}:{s / 10_000:07.4f},{u:.2f}\n" for (m, s), u in zip(stamps, HEALTHY, strict=True))
    (tmp_path / "t.csv").write_text("Time,V\n" + "".join(rows))
    records = records_of("t.csv")
    assert of_topic(records, WINDOW)
    assert not of_topic(records, "status.gap")


@pytest.mark.parametrize(("flags", "calibrated"), [(["--scale", 650], True), ([], False)])
def test_a_report_on_a_recording_says_what_it_rests_on(flags, calibrated):
    analyze("sag.wav", *flags, "--set", "store.directory=kept")
    result = CliRunner().invoke(main, ["report", "--set", "store.directory=kept", "--format", "json"])
    report = json.loads(result.stdout)
    assert (report["supply"]["source"], report["supply"]["simulated"]) == ("file", False)
    assert any("not calibrated" in note for note in report["notes"]) != calibrated
