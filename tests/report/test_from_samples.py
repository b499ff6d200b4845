"""Samples with planted events, through analyzer, store, report and page."""

import csv
import io
import json
import shutil
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
import soundfile

from pqmon import load_config
from pqmon.report import build_report
from pqmon.report.page import render
from pqmon.store import History, writer
from pqmon.web.app import create_app
from pqmon.web.history import Past
from pqmon.web.live import Live
from tests.analysis.signals import level, times, wave
from tests.report.measuring import mains, measure
from tests.report.test_command import pqmon
from tests.report.week import by_id
from tests.service.rig import START, Device, Rig
from tests.store.made import T0, store_config, wait_until

RATE = 1600  # the lowest at which flicker is measured
RESTART_S, RECOVERY_S, DIP_S, END_S = 3900, 7230, 7900, 8400
PST_1_PCT = 0.407  # of rectangular changes at 1620 a minute: IEC 61000-4-15 table 5


def facts_of(config, *period):
    return build_report(config, *period).facts


def ask_page(config, path):
    return create_app(config, Live(), Past(config)).test_client().get(path).json


def supply(t):
    """Two hours at 85 % with a Pst of 2 and then of 4. Later 91 %, where hysteresis holds a dip open."""
    pst = np.where(t < RESTART_S, 2, 4)
    low = 0.85 * (1 + pst * PST_1_PCT / 200 * np.sign(np.sin(2 * np.pi * 13.5 * t + 0.1)))
    lawful = np.interp(t, [DIP_S - 90, DIP_S - 30, DIP_S + 300, DIP_S + 360], [0.93, 0.91, 0.91, 0.93])
    return np.where(t < RECOVERY_S, low, np.where((t >= DIP_S) & (t < DIP_S + 0.2), 0.5, lawful))


@pytest.fixture(scope="module")
def hours(tmp_path_factory):
    """The first run begins 70 s before a 2 h interval, and the second 5 s after the first has ended."""
    directory = tmp_path_factory.mktemp("hours")
    for from_s, to_s in ((-70, RESTART_S), (RESTART_S + 5, END_S)):
        measure(directory, mains(RATE, to_s - from_s, supply, from_s), RATE, from_s)
    return store_config(directory)


class TestHours:
    def test_a_plt_inside_an_undervoltage_counts_and_its_parts_are_joined(self, hours):
        [flicker] = by_id(facts_of(hours, T0, T0 + 7200))["flicker"]["assessments"]
        plt = ((RESTART_S * 2**3 + (7200 - RESTART_S) * 4**3) / 7200) ** (1 / 3)
        assert (flicker["counted"], flicker["flagged"], flicker["outside"]) == (1, 0, 1)
        assert flicker["measured"] == pytest.approx(plt, rel=0.05)  # the flickermeter's tolerance

    def test_a_crash_costs_a_plt_only_the_pst_that_was_open(self, hours, tmp_path):
        shutil.copytree(hours.store.directory, tmp_path / "store")
        with closing(sqlite3.connect(tmp_path / "store" / "pqmon.db")) as database, database:
            for table, from_s in (("aggregate_2h", 0), ("aggregate_10min", 3600)):
                database.execute(f"DELETE FROM {table} WHERE time = ?", (T0 + from_s,))
        [flicker] = by_id(facts_of(store_config(tmp_path / "store"), T0, T0 + 7200))["flicker"]["assessments"]
        plt = ((3600 * 2**3 + (7200 - RESTART_S) * 4**3) / 6900) ** (1 / 3)
        assert (flicker["counted"], flicker["measured"]) == (1, pytest.approx(plt, rel=0.05))

    def test_a_restart_costs_no_10_min_value(self, hours):
        [voltage] = by_id(facts_of(hours, T0, T0 + 7200))["voltage_deviation"]["assessments"]
        assert (voltage["counted"], voltage["outside"]) == (12, 12)
        assert voltage["measured"] == pytest.approx(15, abs=0.1)

    def test_a_dip_that_hysteresis_holds_open_is_a_short_sag(self, hours):
        facts = facts_of(hours, T0 + 7200, T0 + END_S)
        _, sag = facts["events"]["list"]
        assert (sag["kind"], sag["cell"][0], sag["magnitude_pct"]) == ("sag", "C", pytest.approx(50, abs=0.2))
        assert sag["duration_s"] == pytest.approx(0.2, abs=0.021)  # Urms(1/2) spans a cycle
        assert sag["recovered_after_s"] == pytest.approx(330, abs=1)
        [flicker] = by_id(facts)["flicker"]["assessments"]
        assert (flicker["flagged"], flicker["outside"]) == (1, 0)

    def test_the_page_tells_the_same_events_and_values(self, hours):
        told = json.dumps(ask_page(hours, "/api/incidents"))
        assert "50.0 %" in told
        assert any(f"{ms} ms" in told for ms in range(190, 222))
        volts = ask_page(hours, f"/api/trend?until={T0 + 7200}&span_s=7200")["lines"]["voltage"]["U1"]
        assert list(filter(None, volts)) == pytest.approx([0.85 * 230] * sum(map(bool, volts)), abs=0.3)

    def test_short_lived_events_change_no_verdict(self, hours, tmp_path):
        shutil.copytree(hours.store.directory, tmp_path / "store")
        later = measure(tmp_path / "store", mains(RATE, 5), RATE, END_S + 5, store__keep_days={"event": 1e-5})
        before, after = (facts_of(config, T0, T0 + END_S) for config in (hours, later))
        assert by_id(before)["voltage_deviation"]["assessments"][0]["outside"] == 12
        assert [after[key] for key in ("clauses", "supply")] == [before[key] for key in ("clauses", "supply")]
        assert after["events"]["list"] == before["events"]["list"]
        assert any("may be missing" in note for note in after["notes"])


def test_a_file_analysed_again_keeps_nothing_of_the_first_time(tmp_path):
    store, t = f"--set=store.directory={tmp_path}/store", times(20, 3200)
    soundfile.write(tmp_path / "mains.wav", wave(50 * t) * level(t, (10, 0.1, 0.6)) / 500, 3200)
    for scale in (420, 500):
        result = pqmon("analyze", tmp_path / "mains.wav", store, f"--scale={scale}", "--nominal-voltage=230")
        assert result.exit_code == 0, result.output
    [sag] = json.loads(pqmon("report", store, "--format=json").stdout)["events"]["list"]
    assert (sag["time"], sag["magnitude_pct"]) == pytest.approx((10, 60), abs=0.2)
    assert [each.time for each in History(tmp_path / "store").incidents()] == pytest.approx([10], abs=0.03)

    def exported(*options):
        rows = csv.DictReader(
            io.StringIO(pqmon("export", store, "--topics=aggregate.10min", *options).stdout)
        )
        return sorted(round(float(row["U1.rms"]) / 10) for row in rows)

    assert (exported(), exported("--all-runs")) == ([23], [19, 23])


@pytest.mark.parametrize(
    ("second_s", "share", "expected"),
    [
        (45, 0.8, [("undervoltage", 70)]),
        (45, 0.5, [("sag", 35), ("sag", 35)]),
        (60, 0.8, [("sag", 35), ("sag", 35)]),
    ],
)
def test_a_restart_cuts_no_event_in_two(tmp_path, second_s, share, expected):
    measure(tmp_path, mains(800, 40, lambda t: level(t, (5, 99, 0.8))), 800)
    config = measure(tmp_path, mains(800, 40, lambda t: level(t, (0, 35, share))), 800, second_s)
    listed = facts_of(config)["events"]["list"]
    assert [(each["kind"], round(each["duration_s"])) for each in listed] == expected


def test_like_dips_on_either_side_of_a_restart_stay_two(tmp_path):
    for start_s in (0, 5):  # hysteresis holds each open until its run stops
        config = measure(tmp_path, mains(800, 4, lambda t: 0.91 * level(t, (2, 0.2, 0.5))), 800, start_s)
    assert facts_of(config)["events"]["counts"]["sag"] == 2


def test_sags_at_both_ends_of_a_recording_stay_two(tmp_path):
    config = measure(tmp_path, mains(800, 8, lambda t: level(t, (0, 3, 0.8), (5, 9, 0.8))), 800)
    assert facts_of(config)["events"]["counts"]["sag"] == 2


def test_lost_samples_leave_a_long_interruption_one(tmp_path):
    def outage(t):
        return np.where(np.abs(t % 70 - 60) < 0.5, np.nan, level(t, (5, 190, 0)))

    [event] = facts_of(measure(tmp_path, mains(800, 198, outage, block_s=5), 800))["events"]["list"]
    assert (event["kind"], event["duration_s"]) == ("long interruption", pytest.approx(188, abs=0.3))


def test_signalling_is_judged_where_it_was_measured_and_by_its_own_limit(tmp_path):
    """289 values break 99 % of a day. 7 % is beyond the limit at 1050 Hz only."""
    rate, t = 3200, times(10, 3200)
    for start_s, length_s, carrier_hz in ((0, 900, 1060), (910, 60, 180), (980, 30, None)):
        blocks = [wave(50 * t) + 0.07 * wave((carrier_hz or 180) * t)] * (length_s // 10)
        config = measure(tmp_path, blocks, rate, start_s, window__signalling_hz=carrier_hz)
    facts = facts_of(config)
    high, low = by_id(facts)["signalling"], by_id(facts)["signalling_180hz"]
    assert (high["verdict"], high["limit"], high["measured"]) == ("fail", 5, pytest.approx(7, abs=0.35))
    assert (low["verdict"], low["limit"]) == ("not enough data", 9)
    assert low["assessments"][0]["counted"] in (19, 20)
    assert "window.signalling_hz changed from 180.0 to unset at 2026-01-01 00:16." in facts["notes"]


def test_a_reload_is_stored_and_noted(tmp_path):
    rig = Rig(Device(), {"store.directory": str(tmp_path)})
    rig.run(4)
    for _ in range(2):  # the second changes nothing
        rig.daemon.reload(lambda: load_config(None, rig.settings | {"events.sag_pct": 80}))
        rig.run(0.5)
    rig.finish()
    facts = facts_of(store_config(tmp_path))
    [change] = facts["supply"]["changes"]
    assert change == {
        "time": pytest.approx(START + 4, abs=0.3),
        "key": "events.sag_pct",
        "before": 90,
        "after": 80,
    }
    assert facts["supply"]["thresholds"]["sag_pct"] == 90
    assert any(note.startswith("Sags and swells were not detected at the usual") for note in facts["notes"])
    assert (len(rig.of("status.reload")), [each["state"] for each in rig.of("status.run")]) == (
        1,
        ["start", "stop"],
    )


def test_a_crash_never_sets_the_published_energy_back(tmp_path, monkeypatch):
    """230 V and 10 A. The copy is the disk as a kill would have left it."""

    def start(directory):
        device = Device(lambda t: wave(50 * t)[:, None] * [1, 10 / 230], ("U1", "I1"))
        return Rig(device, {"store.directory": str(directory)})

    def published_wh(rig):
        return rig.of("status.heartbeat")[-1]["store"]["energy"]["imported_wh"]

    monkeypatch.setattr(writer, "_OPEN_EVENT_BATCH_S", 0.01)
    first = start(tmp_path / "running")
    first.run(8)
    wait_until(lambda: first.outputs.store_status()["energy"]["imported_wh"] > 2300 * 4 / 3600)
    monkeypatch.setattr(writer, "_OPEN_EVENT_BATCH_S", 1e6)
    first.run(5)
    shutil.copytree(tmp_path / "running", tmp_path / "killed")
    before_wh = published_wh(first)
    first.finish()
    second = start(tmp_path / "killed")
    second.run(1.5)
    second.finish()
    assert 2300 * 4 / 3600 < before_wh <= published_wh(second) < 2300 * 14.5 / 3600


@pytest.mark.parametrize("wrong_s", [time.time() - T0 + 3e8, 1000 - T0], ids=["ahead", "1970"])
def test_a_run_with_a_wrong_clock_does_not_capture_the_default_report(tmp_path, wrong_s):
    for start_s in (0, wrong_s, 10, wrong_s + 10):
        config = measure(tmp_path, mains(RATE, 5), RATE, start_s)
    facts = facts_of(config)
    assert (facts["period"]["start"], facts["period"]["end"]) == pytest.approx((T0, T0 + 15), abs=1)
    assert any("a clock was wrong" in note for note in facts["notes"]) == (wrong_s > 0)
    assert facts_of(config, T0 + wrong_s, T0 + wrong_s + 5)["coverage"]["measured_pct"] > 90


def test_the_hour_that_comes_twice_has_its_offset(tmp_path):
    change_s = 1_792_890_000 - T0  # 2026-10-25 01:00 UTC
    for start_s in (change_s - 180, change_s + 120):
        config = measure(tmp_path, mains(RATE, 5), RATE, start_s, report__time_zone="Europe/Berlin")
    html = render(build_report(config))
    assert "2026-10-25 02:57:00+02:00 to 2026-10-25 02:02:0" in html
    assert "+01:00, Europe/Berlin" in html
    assert html.index(">02:59 CEST<") < html.index(">02:00 CET<") < html.index(">02:01 CET<")


def test_tihd_and_the_highest_thd_reach_the_export_and_the_report(tmp_path):
    """An interharmonic of 3 % for 6 s, and later a 5th harmonic of 6 % for 2 s."""
    t = times(30, 3200)
    extra = 0.03 * wave(175 * t) * ((t > 6) & (t < 12)) + 0.06 * wave(250 * t) * ((t > 20) & (t < 22))
    config = measure(tmp_path, [wave(50 * t) + extra], 3200, tracker__enabled=True, segment__enabled=True)
    report = build_report(config)
    assert report.facts["highest"]["tihd_max_pct"]["U1"] == pytest.approx(3, rel=0.05)
    assert report.facts["highest"]["thd_max_pct"]["U1"] == pytest.approx(6, rel=0.1)
    assert all(title in render(report) for title in ("Interharmonics, TIHD", "Highest THD"))
    [row] = csv.DictReader(
        io.StringIO(pqmon("export", f"--set=store.directory={tmp_path}", "--topics=aggregate.10min").stdout)
    )
    assert float(row["U1.tihd_max_pct"]) == pytest.approx(3, rel=0.05)
    assert float(row["U1.thd_max_pct"]) == pytest.approx(6, rel=0.1)


def test_every_kind_of_event_is_counted_and_the_largest_are_listed(tmp_path):
    cycles = np.cumsum(50 * level(times(12, 3200), (4, 4, 1.02))) / 3200
    report = build_report(measure(tmp_path, [wave(cycles)], 3200))
    assert (
        report.facts["events"]["counts"]["frequency"],
        report.facts["events"]["counts"]["overcurrent"],
    ) == (1, 0)
    assert all(text in render(report) for text in ("1 frequency deviation", "to 51.00 Hz", "0 phase jumps"))
