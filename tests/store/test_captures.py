"""Captures of known waveforms, read back by the comtrade package and by `pqmon analyze`."""

import json
import threading
from datetime import UTC

import comtrade
import numpy as np
import pytest
from click.testing import CliRunner

from pqmon import Analyzer
from pqmon.cli import main
from pqmon.store import Recorder, StoreReader, capturer
from pqmon.stream import Input, StreamInfo
from tests.store.made import T0, THREE_PHASES, add, store_config, wait_until
from tests.support import of_topic

RATE = 3200
STEP_V = 230 * np.sqrt(2) / 32767  # of a 16-bit file whose range is a healthy peak


def grid(duration_s, *sags):
    """Three phases with currents. A sag is (start, duration, level), on U1."""
    seconds = np.arange(round(duration_s * RATE)) / RATE
    angles = 2 * np.pi * (50 * seconds[:, None] - np.arange(3) / 3)
    samples = np.sqrt(2) * np.hstack([230 * np.sin(angles), 10 * np.sin(angles - 0.5)])
    for start_s, length_s, level in sags:
        samples[round(start_s * RATE) : round((start_s + length_s) * RATE), 0] *= level
    return samples


def measure(directory, samples, lossless=True, **overrides):
    """Returns the ends of the events, and the store's last status."""
    channels = {f"channels__{name}__input": n for n, name in enumerate(THREE_PHASES, start=1)}
    config = store_config(directory, site="hall, 2", **channels, **overrides)
    analyzer, records = Analyzer(config, StreamInfo(RATE, (Input(),) * 6, T0)), []
    with Recorder(config, lossless=lossless) as recorder:
        for at in [*range(0, len(samples), RATE // 4), None]:
            for record in analyzer.finish() if at is None else analyzer.process(samples[at : at + RATE // 4]):
                add(recorder, record)
                records.append(record)
            recorder.capture(analyzer)
    return [each for each in of_topic(records, "event") if each["state"] == "end"], recorder.status()


def read_back(path, samples):
    """Checks a recording against the samples at its own time stamp. Returns it, and its span in seconds."""
    recording = comtrade.load(str(path), use_numpy_arrays=True)
    from_s = recording.start_timestamp.replace(tzinfo=UTC).timestamp() - T0
    original = samples[round(from_s * RATE) :][: recording.total_samples]
    np.testing.assert_allclose(np.transpose(recording.analog), original, atol=STEP_V)
    return recording, from_s, from_s + recording.total_samples / RATE


def folder_bytes(directory):
    return sum(path.stat().st_size for path in (directory / "captures").rglob("*") if path.is_file())


@pytest.fixture(scope="module")
def sag(tmp_path_factory):
    directory, samples = tmp_path_factory.mktemp("sag"), grid(6, (2, 0.2, 0.6))
    (event,) = of_topic(measure(directory, samples)[0], "event.sag")
    return StoreReader(directory).capture(event["capture"]), samples


def test_the_comtrade_package_reads_all_channels_from_before_the_start_to_after_the_end(sag):
    capture, samples = sag
    (path,) = capture.recordings
    recording, from_s, to_s = read_back(path, samples)
    assert recording.analog_channel_ids == list(THREE_PHASES)
    assert [channel.uu for channel in recording.cfg.analog_channels] == list("VVVAAA")
    assert (recording.frequency, recording.station_name) == (50, "hall  2")
    assert from_s < 2 - 0.4
    assert to_s > 2.2 + 0.4
    assert from_s + recording.trigger_time == pytest.approx(2, abs=0.02)


def test_pqmon_analyze_finds_the_same_sag_in_the_capture(sag):
    result = CliRunner().invoke(
        main, ["analyze", str(sag[0].recordings[0]), "--format=jsonl", "--topics=event.sag"]
    )
    _, end = map(json.loads, result.stdout.splitlines())
    assert end["phases"] == ["U1"]
    assert end["magnitude_pct"] == pytest.approx(60, abs=0.2)
    assert (end["time"] - T0, end["duration_s"]) == pytest.approx((2, 0.2), abs=0.02)


def test_the_trace_has_each_half_cycle_of_each_phase(sag):
    trace = {name: np.array(points) - (T0, 0) for name, points in sag[0].trace.items()}
    assert list(trace) == ["U1", "U2", "U3"]
    seconds, volts = trace["U1"].T
    np.testing.assert_allclose(np.diff(seconds), 0.01, atol=5e-4)
    np.testing.assert_allclose(volts[(seconds > 2.025) & (seconds < 2.195)], 138, atol=0.46)
    np.testing.assert_allclose(volts[(seconds < 1.995) | (seconds > 2.225)], 230, atol=0.46)
    np.testing.assert_allclose(trace["U2"][:, 1], 230, atol=0.46)
    assert seconds[0] < 1.6
    assert seconds[-1] > 2.6


def test_a_long_event_has_a_recording_of_each_edge_and_a_trace_between(tmp_path):
    samples = grid(16, (2, 11, 0.5))
    (event,) = of_topic(measure(tmp_path, samples)[0], "event.sag")
    capture = StoreReader(tmp_path).capture(event["capture"])
    for path, edge_s in zip(capture.recordings, (2, 13), strict=True):
        _, from_s, to_s = read_back(path, samples)
        assert from_s < edge_s - 0.4 < edge_s + 0.4 < to_s
    assert sum(volts < 207 for _, volts in capture.trace["U1"]) == pytest.approx(1100, abs=2)


def test_the_events_of_an_incident_share_a_capture_and_others_do_not(tmp_path):
    samples = grid(9, (2, 0.1, 0.5), (2.5, 0.1, 0.7), (7, 0.1, 0.5))
    first, second, third = of_topic(measure(tmp_path, samples)[0], "event.sag")
    assert first["capture"] == second["capture"] != third["capture"]
    assert read_back(StoreReader(tmp_path).capture(first["capture"]).recordings[0], samples)[2] > 3


@pytest.mark.parametrize("cut", ["gap", "end"])
def test_an_event_that_is_cut_off_keeps_its_samples_up_to_the_cut(tmp_path, cut):
    samples = grid(5, (2, 3, 0.5))
    samples[round(2.3 * RATE) : 3 * RATE] = np.nan
    event = of_topic(
        measure(tmp_path, samples if cut == "gap" else samples[: round(2.3 * RATE)])[0], "event.sag"
    )[0]
    _, from_s, to_s = read_back(StoreReader(tmp_path).capture(event["capture"]).recordings[0], samples)
    assert "partial" in event["flags"]
    assert from_s < 1.6
    assert to_s == pytest.approx(2.3, abs=0.051)


def test_a_storm_keeps_to_the_days_allowance_and_every_event_is_stored(tmp_path):
    storm = [(1 + 1.5 * n, 0.1, 0.5) for n in range(15)]
    events, status = measure(tmp_path, grid(24, *storm), store__capture_mb_per_day=0.5)
    reader, named = StoreReader(tmp_path), [each["capture"] for each in events if each["capture"]]
    assert sum(each["state"] == "end" for each in reader.records("event.sag")) == 15
    assert named
    assert all(map(reader.capture, named))
    assert status["captures"]["skipped"] >= 9  # each costs at least 0.1 MB
    assert folder_bytes(tmp_path) <= 0.5e6 + 0.1e6


def test_a_storm_gives_up_the_oldest_captures_to_keep_to_a_quarter_of_the_store(tmp_path):
    storm = [(1 + 1.5 * n, 0.1, 0.5) for n in range(25)]
    events = of_topic(measure(tmp_path, grid(40, *storm), store__max_size_mb=5)[0], "event.sag")
    kept = [StoreReader(tmp_path).capture(each["capture"]) is not None for each in events]
    assert kept == sorted(kept)
    assert (kept[0], kept[-1]) == (False, True)
    assert folder_bytes(tmp_path) <= 5e6 / 4


def test_a_storm_on_a_hung_disk_is_bounded_in_memory_and_shows_no_half_capture(tmp_path, monkeypatch):
    monkeypatch.setattr(capturer, "_MAX_QUEUED_BYTES", 400_000)
    write, written, release = capturer.write_comtrade, threading.Event(), threading.Event()
    monkeypatch.setattr(
        capturer, "write_comtrade", lambda *a, **k: (write(*a, **k), written.set(), release.wait(60))
    )
    storm = [(1 + 1.5 * n, 0.1, 0.5) for n in range(10)]
    events, status = measure(tmp_path, grid(17, *storm), lossless=False)
    reader, named = StoreReader(tmp_path), {each["capture"] for each in events} - {None}
    assert written.wait(60)
    assert not any(map(reader.capture, named))
    assert 1 <= len(named) <= 400_000 / (1.1 * RATE * 6 * 4)
    assert status["captures"]["skipped"] >= 10 - len(named)
    release.set()
    wait_until(lambda: all(map(reader.capture, named)))


def test_captures_can_be_turned_off(tmp_path):
    events, _ = measure(tmp_path, grid(4, (2, 0.2, 0.6)), store__capture_mb_per_day=0)
    assert {each["capture"] for each in events} == {None}
    assert not (tmp_path / "captures").exists()
