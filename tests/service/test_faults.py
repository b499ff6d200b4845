"""One scenario for each fault of a live source or of the clock, on simulated time."""

from itertools import groupby, pairwise

import numpy as np
import pytest
from structlog.testing import capture_logs

from pqmon.config import load_config
from pqmon.errors import ConfigError
from pqmon.service.supervisor import STOP_WITHIN_S
from pqmon.store import StoreReader
from tests.service.rig import START, Device, Rig, mains


def states(rig):
    return [state for state, _ in groupby(beat["source"]["state"] for beat in rig.of("status.heartbeat"))]


def assert_healthy_mains(rig):
    """No event, and every window has the true voltage and is stamped with the time of a zero crossing."""
    assert rig.of("event.") == []
    windows = [window for window in rig.of("measurement.window") if "partial" not in window["flags"]]
    assert [window["channels"]["U1"]["rms"] for window in windows] == pytest.approx(
        [230] * len(windows), abs=0.23
    )
    assert windows[-1]["time"] - START == pytest.approx(rig.device.time_s, abs=0.7)
    assert max(abs((window["time"] - START + 0.005) % 0.01 - 0.005) for window in windows) < 0.003


def assert_heartbeats_went_on(rig):
    uptimes_s = [beat["uptime_s"] for beat in rig.of("status.heartbeat")]
    assert max(np.diff([0, *uptimes_s, rig.device.time_s])) < 1.3


@pytest.mark.parametrize(
    ("fault", "length_s", "cause"),
    [
        ("unplugged", 20, "no such device"),
        ("silent", 20, "sent nothing"),
        ("silent", 1.01, "fewer samples"),
        ("overflow", 0.05, "overflow"),
        ("dropping", 0.05, "fewer samples"),
        ("dropping", 0.35, "fewer samples"),
        ("garbled", 0.15, "bad CRC"),
    ],
)
def test_a_loss_is_one_gap_and_no_event(fault, length_s, cause):
    rig = Rig(Device(jitter_s=0.001))
    rig.run(5)
    rig.run(length_s, fault)
    rig.run(12)
    rig.finish()
    [gap] = rig.of("status.gap")
    assert cause in gap["cause"]
    assert gap["time"] - START == pytest.approx(5, abs=0.06)
    assert length_s - 0.003 <= gap["duration_s"] <= length_s + (5.1 if length_s > 3 else 0.35)
    assert gap["samples"] == (480 if fault == "garbled" else None)
    assert states(rig) == (["running", "lost", "running"] if length_s > 3 else ["running"])
    losses = rig.of("status.heartbeat")[-1]["losses"]
    assert losses == {"gaps": 1, "samples": pytest.approx(gap["duration_s"] * 3200, abs=1)}
    assert_healthy_mains(rig)
    assert_heartbeats_went_on(rig)


def test_a_source_that_is_missing_at_the_start_is_tried_with_back_off_until_it_comes():
    rig = Rig(Device())
    rig.run(60, "unplugged")
    assert rig.of("status.heartbeat")[-1]["source"]["error"] == "no such device"
    rig.run(10)
    rig.finish()
    pauses_s = np.diff(rig.device.opened_at_s)
    assert pauses_s[:6] == pytest.approx([0.25, 0.5, 1, 2, 4, 5], abs=0.03)
    assert pauses_s[6:] == pytest.approx(5, abs=0.03)
    [gap] = rig.of("status.gap")
    assert gap["time"] == pytest.approx(START, abs=0.001)
    assert gap["duration_s"] == -gap["elapsed_s"] == pytest.approx(rig.device.opened_at_s[-1], abs=0.003)
    assert states(rig) == ["lost", "running"]
    assert_healthy_mains(rig)
    assert_heartbeats_went_on(rig)


@pytest.mark.parametrize("measured_s", [0, 5])
def test_a_long_outage_is_reported_while_it_lasts(measured_s):
    rig = Rig(Device())
    rig.run(measured_s)
    rig.run(1300, "unplugged")
    assert [gap["duration_s"] for gap in rig.of("status.gap")] == pytest.approx([600, 600])
    assert len(rig.of("aggregate.10min")) == bool(measured_s)
    rig.run(10)
    rig.finish()
    gaps = rig.of("status.gap")
    ends = [gap["time"] + gap["duration_s"] - START for gap in gaps]
    assert ends == pytest.approx([measured_s + 600, measured_s + 1200, rig.device.opened_at_s[-1]], abs=0.003)
    assert_healthy_mains(rig)


def test_a_stop_during_an_outage_reports_it():
    rig = Rig(Device())
    rig.run(5)
    rig.run(30, "unplugged")
    rig.finish()
    assert [gap["duration_s"] for gap in rig.of("status.gap")] == pytest.approx([30], abs=0.2)
    assert (rig.records[-1]["topic"], rig.records[-1]["state"]) == ("status.run", "stop")


def test_a_source_that_sends_only_damaged_frames_is_reopened():
    rig = Rig(Device())
    rig.run(5)
    rig.run(35, "garbled")
    assert rig.of("status.heartbeat")[-1]["source"]["error"] == "bad CRC"
    rig.run(5)
    rig.finish()
    assert len(rig.device.opened_at_s) == 2
    assert sum(gap["duration_s"] for gap in rig.of("status.gap")) == pytest.approx(35, abs=0.1)
    assert_healthy_mains(rig)


def test_a_ring_overrun_is_a_counted_gap_and_what_the_ring_held_is_measured():
    rig = Rig(Device(jitter_s=0), {"acquisition.buffer_s": 2})
    rig.run(5)
    rig.run(5, analysing=False)
    rig.run(5)
    rig.finish()
    [gap] = rig.of("status.gap")
    assert "overran" in gap["cause"]
    assert gap["time"] - START == pytest.approx(7, abs=0.001)
    assert gap["samples"] == pytest.approx(3 * 3200, abs=160)
    assert max(beat["ring_fill_pct"] for beat in rig.of("status.heartbeat")) == 100
    assert_healthy_mains(rig)


def test_an_analysis_that_stays_too_slow_still_measures_whole_windows_between_few_gaps():
    rig = Rig(Device(jitter_s=0), {"acquisition.buffer_s": 2})
    for _ in range(150):  # 30 s, of which it takes in half at most
        rig.run(0.2, analysing=False)
        rig.daemon.step(0)
    windows = [each for each in rig.of("measurement.window") if each["time"] > START + 10]
    gaps = rig.of("status.gap")
    rig.finish()
    assert sum(not {"gap", "partial"} & set(each["flags"]) for each in windows) >= 20
    assert 3 <= len(gaps) <= 15
    assert rig.of("event.") == []


@pytest.mark.parametrize("record_s", [0.0, 0.1], ids=["catches up", "too slow to catch up"])
def test_a_stop_while_the_analysis_is_behind_accounts_for_every_sample(record_s):
    def slowly(record):
        rig.records.append(record)
        rig.device.clock.time_s += record_s * rig.daemon.acquisition.reader.stopping.is_set()

    rig = Rig(Device(wave=lambda time_s: mains(time_s) * np.where(time_s < 4, 1, 0.5)[:, None]), None, slowly)
    rig.run(5)
    rig.run(8, analysing=False)
    rig.finish()
    assert rig.device.time_s - 13 < STOP_WITHIN_S / 2
    _, end = rig.of("event.sag")
    gaps = rig.of("status.gap")
    assert ["behind" in gap["cause"] for gap in gaps] == ([True] if record_s else [])
    assert end["duration_s"] + sum(gap["duration_s"] for gap in gaps) == pytest.approx(9, abs=0.06)
    assert (rig.records[-1]["topic"], rig.records[-1]["state"]) == ("status.run", "stop")


def test_a_sag_that_an_outage_cuts_off_ends_at_once_as_partial():
    rig = Rig(Device(wave=lambda time_s: mains(time_s) * np.where(time_s < 4, 1, 0.5)[:, None]))
    rig.run(5)
    rig.run(1, "unplugged")
    start, end = rig.of("event.")
    rig.finish()
    assert (start["state"], end["state"], end["topic"]) == ("start", "end", "event.sag")
    assert "partial" in end["flags"]
    assert end["duration_s"] == pytest.approx(1, abs=0.03)


def test_a_device_that_comes_back_at_another_rate_is_measured_rightly():
    rig = Rig(Device())
    rig.run(5)
    rig.run(2, "unplugged")
    rig.device.sample_rate = 6400.0
    rig.run(10)
    rig.finish()
    assert rig.of("measurement.window")[-1]["frequency_hz"] == pytest.approx(50, abs=0.001)
    assert_healthy_mains(rig)


def test_a_missing_input_ends_the_run_only_if_it_never_was_there():
    settings = {"channels.U1.input": "mains"}
    wrong = Rig(Device(names=("other",)), settings)
    wrong.run(1)
    with pytest.raises(ConfigError, match=r"channels\.U1\.input"):
        wrong.finish()

    rig = Rig(Device(names=("mains",)), settings)
    rig.run(5)
    rig.run(1, "unplugged")
    rig.device.names = ("other",)
    rig.run(10)
    assert "channels.U1.input" in rig.of("status.heartbeat")[-1]["source"]["error"]
    rig.device.names = ("mains",)
    rig.run(10)
    rig.finish()
    assert_healthy_mains(rig)


def test_a_device_100_ppm_fast_reads_the_frequency_within_a_millihertz_after_ten_minutes():
    rig = Rig(Device(ppm=100, jitter_s=0.005, block_s=0.1, sample_rate=1000.0), {"segment.enabled": False})
    rig.run(625)
    rig.finish()
    whole = [each for each in rig.of("measurement.frequency") if not each["flags"]]
    assert whole[0]["frequency_hz"] == pytest.approx(50 / 1.0001, abs=0.0002)  # before it has been learned
    assert whole[-1]["frequency_hz"] == pytest.approx(50, abs=0.001)
    assert rig.of("status.heartbeat")[-1]["clock"]["ppm"] == pytest.approx(100, abs=2)
    assert rig.of("status.gap") == []
    assert_healthy_mains(rig)


@pytest.mark.parametrize("step_s", [3 * 86_400 + 0.37, -4000.37])
def test_a_step_of_the_system_clock_is_flagged_and_corrupts_no_interval(step_s):
    rig = Rig(Device())
    rig.run(25)
    rig.device.clock.offset_s += step_s
    rig.run(25)
    rig.finish()
    assert rig.of("event.") == rig.of("status.gap") == []
    assert rig.of("status.heartbeat")[-1]["clock"]["steps"] == 1
    windows = rig.of("measurement.window")
    assert any("unsynced" in window["flags"] for window in windows)
    assert all(0 < later["elapsed_s"] - window["elapsed_s"] < 0.201 for window, later in pairwise(windows))
    for window in windows:
        if "unsynced" not in window["flags"]:
            offset_s = step_s if window["elapsed_s"] > 25 else 0
            assert window["time"] == pytest.approx(START + offset_s + window["elapsed_s"], abs=0.005)
    for record in rig.of("measurement.frequency"):
        assert record["frequency_hz"] == pytest.approx(50, abs=0.001)
    before, after = rig.of("aggregate.10min")
    assert "partial" in before["flags"] and "partial" in after["flags"]
    assert [before["time"], after["time"]] == pytest.approx([START, START + 25 + step_s], abs=1.3)
    assert before["duration_s"] + after["duration_s"] == pytest.approx(50, abs=0.3)


def test_measuring_does_not_wait_for_the_clock_and_is_flagged_until_it_is_synchronised():
    rig = Rig(Device())
    rig.device.clock.is_synced = False
    rig.run(5)
    early = rig.records[:]
    assert len(rig.of("measurement.window")) >= 23
    assert all("unsynced" in record["flags"] for record in early)
    assert not rig.of("status.heartbeat")[-1]["clock"]["synced"]
    rig.device.clock.is_synced = True
    rig.run(5)
    assert rig.of("measurement.window")[-1]["flags"] == []
    assert rig.of("status.heartbeat")[-1]["clock"]["synced"]
    rig.finish()


def test_the_store_tells_no_voltage_from_no_data_and_has_the_waveform(tmp_path):
    rig = Rig(
        Device(wave=lambda time_s: mains(time_s) * ((time_s < 3) | (time_s > 8))[:, None]),
        {"store.directory": str(tmp_path)},
    )
    rig.run(12)
    rig.run(5, "unplugged")
    rig.run(8)
    rig.finish()
    reader = StoreReader(tmp_path)
    stored = list(reader.replay(0, 2**62, ["event.interruption", "status."], None))
    assert [(record["topic"], record.get("state")) for record in stored] == [
        ("status.run", "start"),
        ("event.interruption", "start"),
        ("event.interruption", "end"),
        ("status.gap", None),
        ("status.run", "stop"),
    ]
    assert stored[2]["time"] - START == pytest.approx(3, abs=0.03)
    assert stored[2]["duration_s"] == pytest.approx(5, abs=0.03)
    assert reader.capture(stored[2]["capture"]) is not None


def three_phases(time_s):
    return np.hstack([mains(time_s - phase / 150) for phase in range(3)])


def test_channels_that_slip_and_an_input_that_clips_are_each_logged_once():
    device = Device(three_phases, ("U1", "U2", "U3"), clip_levels=(-330, 330))
    with capture_logs() as log:
        rig = Rig(device)
        rig.run(3)
        assert [line for line in log if line["log_level"] == "warning"] == []
        device.wave = lambda time_s: three_phases(time_s)[:, [0, 2, 1]]
        rig.run(3)
        device.wave = lambda time_s: np.clip(1.05 * three_phases(time_s)[:, [0, 2, 1]], -330, 330)
        rig.run(3)
        rig.finish()
    slipped, clipped = [line for line in log if line["log_level"] == "warning"]
    assert (slipped["before"], slipped["now"]) == ("L1-L2-L3", "L1-L3-L2")
    assert "clips" in clipped["event"]


def test_a_deltas_derived_voltage_is_among_the_announced_channels():
    rig = Rig(Device(lambda time_s: three_phases(time_s)[:, :2], ("U1", "U2")), {"grid.wiring": "delta"})
    rig.run(2)
    rig.finish()
    for topic in "status.run", "status.heartbeat", "measurement.window":
        assert list(rig.of(topic)[0]["channels"]) == ["U1", "U2", "U3"]


@pytest.mark.parametrize(("synced", "quality"), [(True, "0"), (False, "F")])
def test_a_capture_claims_a_locked_clock_only_if_it_had_one(tmp_path, synced, quality):
    device = Device(wave=lambda time_s: mains(time_s) * np.where(abs(time_s - 2) < 0.1, 0.5, 1)[:, None])
    device.clock.is_synced = synced
    rig = Rig(device, {"store.directory": str(tmp_path)})
    rig.run(4)
    rig.finish()
    [recording] = StoreReader(tmp_path).capture(rig.of("event.sag")[-1]["capture"]).recordings
    assert recording.read_text().splitlines()[-1] == f"{quality},0"


def test_a_refused_reload_does_not_publish_a_token(tmp_path):
    (config := tmp_path / "pqmon.toml").write_text("[alert]\nurls = [tgram://s3cret/1]\n")
    rig = Rig(Device())
    rig.daemon.reload(lambda: load_config(config))
    rig.finish()
    error = rig.of("status.heartbeat")[-1]["reload_error"]
    assert ":2: " in error and "s3cret" not in error
