import sqlite3
from collections import Counter
from contextlib import closing

from pqmon.store import Recorder, StoreReader
from tests.store.made import T0, THREE_PHASES, Run, add, fill, store_config

DAY_S = 86_400


def disk_bytes(directory):
    return sum(path.stat().st_size for path in directory.rglob("*"))


def one_of_each(run, at_s):
    aggregates = [run.aggregate(f"aggregate.{length}", at_s) for length in ("3s", "10min", "2h")]
    return [run.frequency(at_s), run.event(at_s)[1], *aggregates]


def test_each_kind_is_kept_for_its_own_days(tmp_path):
    run = Run()
    days = {"aggregate_3s": 1.5, "frequency": 2.5, "aggregate_10min": 3.5, "aggregate_2h": 4.5, "event": 5.5}
    records = [record for day in range(10) for record in one_of_each(run, day * DAY_S)]
    reader = fill(tmp_path, records, store__keep_days=days)

    first_day = {}
    for record in reader.records():
        first_day.setdefault(record["topic"], record["elapsed_s"] / DAY_S)
    assert first_day == {
        "aggregate.3s": 8,
        "measurement.frequency": 7,
        "aggregate.10min": 6,
        "aggregate.2h": 5,
        "event.sag": 4,
    }


def test_a_clock_that_is_decades_off_deletes_nothing(tmp_path):
    fill(tmp_path, one_of_each(Run(0), 0))
    reader = fill(tmp_path, one_of_each(Run(T0 + 40 * 365 * DAY_S), 0))
    assert len(list(reader.records())) == 10


def test_a_full_store_gives_up_old_fine_detail_before_events(tmp_path):
    run = Run()
    records = [*run.event(0), run.aggregate("aggregate.10min", 0)]
    records += [
        run.aggregate("aggregate.3s", 20 * DAY_S + 3 * n, THREE_PHASES) for n in range(2200)
    ]  # over 5 MB
    reader = fill(tmp_path, records, store__max_size_mb=5)

    assert disk_bytes(tmp_path) <= 5e6
    kept = [each["seq"] for each in reader.records("aggregate.3s", spectra=False)]
    assert 500 < len(kept) < 2000
    assert kept == list(range(kept[0], 2200))
    assert Counter(each["topic"] for each in reader.records(["event", "aggregate.10min"])).total() == 3


def test_a_restored_copy_with_other_page_settings_is_kept_to_size(tmp_path):
    run = Run()
    reader = fill(tmp_path, [run.aggregate("aggregate.3s", 3 * n, THREE_PHASES) for n in range(1600)])
    with closing(sqlite3.connect(tmp_path / "pqmon.db")) as database:
        database.executescript(
            "PRAGMA journal_mode=DELETE; PRAGMA page_size=4096; PRAGMA auto_vacuum=0; VACUUM"
        )
    fill(tmp_path, Run().event(0), store__max_size_mb=5)
    assert 300 < len(list(reader.records("aggregate", spectra=False))) < 1600


def test_captures_expire_by_their_own_days(tmp_path):
    run = Run()
    with Recorder(store_config(tmp_path, store__keep_days={"capture": 2}), lossless=True) as recorder:
        events = [run.event(day * DAY_S)[1] for day in (0, 2, 3)]
        for event in events:
            add(recorder, event)
            folder = tmp_path / "captures" / event["capture"]
            folder.mkdir(parents=True)
            (folder / "part.cfg").touch()
    fill(tmp_path, [], store__keep_days={"capture": 2})
    assert [StoreReader(tmp_path).capture(each["capture"]) is not None for each in events] == [
        False,
        True,
        True,
    ]


def test_what_a_verdict_needs_outlives_the_other_events(tmp_path):
    run = Run()
    records = [run.record("status.run", 0, state="start", settings={})]
    for day in range(6):
        at_s = day * DAY_S
        records += [run.event(at_s, kind=kind)[1] for kind in ("sag", "transient")]
        records += [run.record("status.gap", at_s, samples=1), run.aggregate("aggregate.2h", at_s)]
    days = dict.fromkeys(("aggregate_3s", "frequency", "aggregate_10min", "event"), 1.5) | {
        "aggregate_2h": 3.05
    }
    reader = fill(tmp_path, records, store__keep_days=days)

    first_day = {each["topic"]: each["elapsed_s"] / DAY_S for each in reversed(list(reader.records()))}
    # The sag of day 2 is older than 3.05 days, but the value that it flagged was stored 2 h after it.
    assert first_day == {
        "status.run": 0,
        "aggregate.2h": 2,
        "event.sag": 2,
        "status.gap": 2,
        "event.transient": 4,
    }


def test_a_full_store_gives_up_the_last_week_of_each_kind_last(tmp_path):
    run = Run()
    records = [run.aggregate("aggregate.10min", 600 * n, THREE_PHASES) for n in range(500)]  # over 3 MB
    records += [run.frequency(20 * DAY_S + 10 * n) for n in range(2000)]
    records += [run.aggregate("aggregate.3s", 21 * DAY_S + 3 * n, THREE_PHASES) for n in range(200)]
    reader = fill(tmp_path, [*run.event(0), *records], store__max_size_mb=5)
    kept = Counter(each["topic"] for each in reader.records(spectra=False))
    assert 0 < kept.pop("aggregate.10min") < 500
    assert kept == {"measurement.frequency": 2000, "aggregate.3s": 200, "event.sag": 2}
