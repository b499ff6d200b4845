import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from pqmon import ConfigError, InputError, load_config
from pqmon.store import Recorder, StoreReader
from tests.store.made import T0, THREE_PHASES, Run, add, fill, store_config


def test_stored_topics_come_back_exactly_and_others_are_not_stored(tmp_path):
    run = Run(site='Müller\'s "shop"; DROP TABLE event')
    stored = [
        run.record("status.run", 0, state="start", settings={"site": "x"}, channels={"U1": "V"}),
        run.aggregate("aggregate.10min", 1, THREE_PHASES),
        run.aggregate("aggregate.2h", 2, THREE_PHASES),
        run.frequency(3),
        *run.event(4),
        run.record("status.gap", 5, 0.25, samples=None, cause="overrun"),
    ]
    passing = [run.record(topic, 6) for topic in ("measurement.window", "status.heartbeat")]

    assert list(fill(tmp_path, stored + passing).records()) == stored
    assert [record["cursor"] - stored[0]["cursor"] for record in stored] == list(range(7))
    assert not any("cursor" in record for record in passing)


@pytest.mark.parametrize("scale", [1e-7, 1e-3, 1, 1 / 2.3, 1800])
def test_3s_aggregates_are_rounded_no_more_than_the_docs_say(tmp_path, scale):
    record = Run().aggregate("aggregate.3s", 0)
    sent = record["channels"]["U1"]
    sent["rms"] *= scale
    sent["harmonics_rms"] = [line * scale for line in sent["harmonics_rms"]]
    [back] = fill(tmp_path, [record]).records()

    for field in ("harmonics_rms", "interharmonics_rms"):
        lines = back["channels"]["U1"].pop(field)
        assert lines == pytest.approx(sent.pop(field), abs=0.5e-5 * sent["rms"])
    for group, key in (("channels", "U1"), *(("power", line) for line in record["power"])):
        assert back[group].pop(key) == pytest.approx(record[group].pop(key), rel=1e-6, abs=0)
    assert back.pop("unbalance") == pytest.approx(record.pop("unbalance"), rel=1e-6)
    assert back == record


@pytest.mark.parametrize("rms", [0.0, None])
def test_a_dead_channel_is_stored(tmp_path, rms):
    channels = {"U1": {"rms": rms, "harmonics_rms": [0.0, None], "interharmonics_rms": None}}
    record = Run().record("aggregate.3s", 0, 3, channels=channels)
    assert list(fill(tmp_path, [record]).records()) == [record]


def test_a_range_takes_its_start_but_not_its_end_across_pages(tmp_path):
    run = Run()
    same_time = [run.frequency(50) for _ in range(1100)]
    reader = fill(tmp_path, [run.frequency(60), *same_time, run.frequency(40), *run.event(55)])

    assert list(reader.records("measurement", T0 + 50, T0 + 60)) == same_time
    assert [each["elapsed_s"] for each in reader.records(since=T0 + 51)] == [55, 55, 60]
    assert list(reader.records(["event.swell", "status"])) == []
    assert reader.span() == (T0 + 40, T0 + 70)
    assert reader.span("aggregate") is None


def test_a_trend_uses_the_finest_aggregates_that_fit_and_cover_the_range(tmp_path):
    run = Run()
    records = [run.aggregate("aggregate.2h", 7200 * n) for n in range(3)]
    records += [run.aggregate("aggregate.10min", 600 * n) for n in range(36)]
    records += [run.aggregate("aggregate.3s", 21_540 + 3 * n) for n in range(20)]
    reader = fill(tmp_path, records)

    def topics(*arguments, **options):
        return [each["topic"] for each in reader.trend(*arguments, **options)]

    assert topics() == ["aggregate.10min"] * 36
    assert topics(max_points=30) == ["aggregate.2h"] * 3
    assert topics(T0 + 21_500) == ["aggregate.3s"] * 20
    assert topics(T0 + 30_000) == []
    assert reader.trend()[0]["channels"]["U1"]["rms"] == records[3]["channels"]["U1"]["rms"]


def test_incidents_hold_the_last_message_of_each_event(tmp_path):
    run = Run()
    sag, swell = run.event(10, incident="a"), run.event(10.05, kind="swell", incident="a")
    still_open = run.start(20, incident="b")
    reader = fill(tmp_path, [sag[0], *swell, sag[1], still_open])

    assert [(each.id, each.events) for each in reader.incidents()] == [
        ("b", [still_open]),
        ("a", [sag[1], swell[1]]),
    ]
    assert [each.time for each in reader.incidents(until=T0 + 15)] == [T0 + 10]
    assert [each.id for each in reader.incidents(limit=1)] == ["b"]
    assert reader.incident("' OR 1=1 --") is None


def test_energy_adds_up_over_runs(tmp_path):
    def window(run, at_s, wh):
        return run.record("measurement.window", at_s, 0.2, energy={"imported_wh": wh, "exported_wh": wh / 10})

    first, second, third = Run(), Run(), Run()
    fill(tmp_path, [window(first, 1, 10), window(first, 2, 30), window(first, 0, 20)])
    reader = fill(tmp_path, [window(second, 1, 50), window(third, 1, 20)])
    assert reader.energy() == {"imported_wh": 100, "exported_wh": 10}


def test_a_missing_store_is_named_and_not_created(tmp_path):
    with pytest.raises(InputError, match="no store in"):
        StoreReader(tmp_path).span()
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(ConfigError, match=r"store\.directory is not set"):
        StoreReader(load_config())


def test_a_directory_may_have_any_name(tmp_path):
    events = Run().event(1)
    assert list(fill(tmp_path / "a b?mode=rw#ü%20", events).records()) == events


def test_one_rotten_row_does_not_hide_the_others(tmp_path, caplog):
    run = Run()
    records = [run.frequency(10 * n) for n in range(3)]
    reader = fill(tmp_path, records)
    with closing(sqlite3.connect(tmp_path / "pqmon.db")) as database, database:
        database.execute("UPDATE frequency SET body = substr(body, 1, 20) WHERE time = ?", (T0 + 10,))
    assert list(reader.records()) == records[::2]
    assert "damaged" in caplog.text


READ_WITHOUT_RIGHTS = """
import os, sys
from pqmon.store import StoreReader
if os.getuid() == 0:  # root may write anywhere
    os.setuid(65534)
print(len(list(StoreReader(sys.argv[1]).records())))
"""


def test_a_user_without_write_access_reads_a_running_a_stopped_and_a_copied_store():
    def count():
        paths = [directory, *directory.glob("pqmon.db*")]
        for path in paths:
            path.chmod(0o555)
        command = [sys.executable, "-c", READ_WITHOUT_RIGHTS, directory]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        for path in paths:
            path.chmod(0o755)
        assert result.stderr == ""
        return int(result.stdout)

    with tempfile.TemporaryDirectory() as name:  # tmp_path's parents are closed to other users
        directory = Path(name)
        with Recorder(store_config(directory), lossless=True) as recorder:
            add(recorder, Run().frequency(0))
            recorder.flush()
            assert count() == 1
        assert count() == 1
        for suffix in ("-wal", "-shm"):
            (directory / f"pqmon.db{suffix}").unlink()
        assert count() == 1


@pytest.mark.parametrize("rms", [20.7, 253.0, 0.1, 9.999999, 1.234567e-5, -0.5, -3e49, 1e-300, 1e300])
def test_a_short_number_in_a_3s_aggregate_comes_back_as_it_was(tmp_path, rms):
    record = Run().record("aggregate.3s", 0, 3, channels={"U1": {"rms": rms}})
    assert list(fill(tmp_path, [record]).records()) == [record]
