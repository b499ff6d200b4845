"""Syncing, and what the next run makes of a power cut."""

import os
import shutil
import time

import pytest

from pqmon import Analyzer, PqmonError
from pqmon.store import Recorder, StoreReader, writer
from tests.analysis.signals import WYE, level, three_phases, times
from tests.store.made import T0, Run, add, fill, store_config, wait_until
from tests.support import of_topic


def cut_power(tmp_path, records):
    """A store as it lay on the disk while its recorder was still running."""
    with Recorder(store_config(tmp_path / "running")) as recorder:
        for record in records:
            add(recorder, record)
        recorder.flush()
        return shutil.copytree(tmp_path / "running", tmp_path / "cut")


def restart(directory, flags=()):
    with Recorder(store_config(directory)) as recorder:
        add(recorder, Run(T0 + 1e6).record("status.run", 0, flags=flags, state="start"))
        recorder.flush()
    return list(StoreReader(directory).replay(0, recorder.cursor, (), None))


def shift_clock(monkeypatch, by_s):
    now, now_ns = time.time, time.time_ns
    monkeypatch.setattr(time, "time", lambda: now() + by_s)
    monkeypatch.setattr(time, "time_ns", lambda: now_ns() + round(by_s * 1e9))


@pytest.mark.parametrize("topic", ["event", "aggregate.10min"])
def test_events_and_10min_aggregates_go_to_disk_at_once_and_fine_detail_waits(tmp_path, monkeypatch, topic):
    monkeypatch.setattr(writer, "BATCH_S", 1e6)
    run, reader = Run(), StoreReader(tmp_path)
    fine = [run.aggregate("aggregate.3s", 0), run.frequency(1)]
    urgent = run.start(2) if topic == "event" else run.aggregate(topic, 2)
    with Recorder(store_config(tmp_path)) as recorder:
        for record in fine:
            add(recorder, record)
        assert (list(reader.records()), recorder.status()["pending"]) == ([], 2)
        add(recorder, urgent)
        assert wait_until(lambda: list(reader.records(topic))) == [urgent]
        assert len(list(reader.records())) == 3


def test_fine_detail_is_written_when_its_batch_is_due(tmp_path, monkeypatch):
    assert writer.BATCH_S <= 60
    monkeypatch.setattr(writer, "BATCH_S", 0.05)
    with Recorder(store_config(tmp_path)) as recorder:
        add(recorder, record := Run().frequency(0))
        assert wait_until(lambda: list(StoreReader(tmp_path).records())) == [record]


def test_an_outage_tells_when_how_long_and_how_deep(tmp_path, monkeypatch):
    run = Run()
    finished, still_open = run.event(1), run.start(10, "interruption")
    store = cut_power(tmp_path, [*finished, still_open, run.record("measurement.window", 10.3, 0.2)])
    shift_clock(monkeypatch, 3600)
    *before, end, downtime, _ = restart(store)

    assert before == [*finished, still_open]
    changed = {"state": "end", "seq": 1, "duration_s": 0.5, "flags": ["gap", "partial"], "capture": None}
    assert end == still_open | changed | {"cursor": end["cursor"]}
    assert (downtime["topic"], downtime["time"], downtime["flags"]) == ("status.gap", T0 + 10.5, ["gap"])
    assert downtime["duration_s"] == pytest.approx(3600, abs=60)
    assert downtime["cause"].startswith("downtime")


def test_an_event_cut_off_by_a_crash_keeps_the_depth_and_phases_that_it_had_reached(tmp_path):
    config = store_config(tmp_path / "running", **{f"channels__{name}__scale": 1 for name in WYE})
    analyzer, t = Analyzer(config, 3200), times(1, 3200)
    with Recorder(config) as recorder:
        for record in analyzer.process(three_phases(50 * t) * level(t, (0.5, 1, 0.2))[:, None]):
            add(recorder, record)
        recorder.capture(analyzer)
        recorder.flush()
        shutil.copytree(tmp_path / "running", tmp_path / "cut")
    start, end = of_topic(restart(tmp_path / "cut"), "event.sag")
    assert start["magnitude_pct"] > 50
    assert (end["phases"], end["magnitude_pct"]) == (list(WYE), pytest.approx(20, abs=0.2))


def test_a_crash_is_closed_once_even_if_a_start_in_between_fails(tmp_path):
    store = cut_power(tmp_path, [Run().start(10)])
    Recorder(store_config(store)).close()
    restart(store)
    topics = [each["topic"] for each in restart(store)]
    assert topics == ["event.sag", "event.sag", "status.gap", "status.run", "status.run"]


def test_a_clean_stop_is_no_downtime(tmp_path):
    restart(tmp_path)
    assert of_topic(restart(tmp_path), "status.gap") == []


@pytest.mark.parametrize(("clock_s", "flags"), [(-86_400 * 365, []), (5, ["unsynced"])])
def test_a_boot_with_an_old_time_keeps_the_order_and_doubts_the_downtime(
    tmp_path, monkeypatch, clock_s, flags
):
    events = Run().event(1)
    store = cut_power(tmp_path, events)
    shift_clock(monkeypatch, clock_s)
    *before, downtime, start = restart(store, flags)
    assert (before, start["topic"]) == (events, "status.run")
    assert downtime["flags"] == ["gap", "unsynced"]
    assert downtime["duration_s"] >= 0


def test_a_torn_last_write_loses_only_itself(tmp_path):
    run = Run()
    with Recorder(store_config(tmp_path / "running")) as recorder:
        for event in (events := run.event(1)):
            add(recorder, event)
        recorder.flush()
        whole = (tmp_path / "running" / "pqmon.db-wal").stat().st_size
        add(recorder, run.aggregate("aggregate.10min", 2))
        recorder.flush()
        store = shutil.copytree(tmp_path / "running", tmp_path / "cut")
    log = store / "pqmon.db-wal"
    log.write_bytes(log.read_bytes()[: whole + 1500])

    *before, downtime, _ = restart(store)
    assert (before, downtime["topic"]) == (events, "status.gap")
    assert not list(store.glob("*damaged*"))


def test_a_second_writer_is_refused_until_the_first_stops(tmp_path):
    with Recorder(store_config(tmp_path)), pytest.raises(PqmonError, match="another pqmon is already using"):
        Recorder(store_config(tmp_path))
    assert len(restart(tmp_path)) == 1


def test_the_energy_total_outlives_a_damaged_database(tmp_path):
    run = Run()
    fill(tmp_path, [run.aggregate("aggregate.3s", 7 * n) for n in range(50)])
    with (tmp_path / "pqmon.db").open("r+b") as file:
        file.seek(-4096, os.SEEK_END)
        file.write(b"\xff" * 4096)
    restart(tmp_path)
    assert list(tmp_path.glob("*damaged*"))
    assert StoreReader(tmp_path).energy()["imported_wh"] == 49
