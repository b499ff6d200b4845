"""Format 1 is released. The files in version1/ must open for ever, so they are never edited."""

import json
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from pqmon import InputError, PqmonError
from pqmon.store import History, Recorder, StoreReader, format
from tests.store.made import T0, Run, fill, store_config

FROZEN = Path(__file__).parent / "version1"
RECORDS = [json.loads(line) for line in (FROZEN / "records.jsonl").read_text().splitlines()]
CAPTURE = RECORDS[3]["capture"]


def sql(directory, script):
    with closing(sqlite3.connect(directory / "pqmon.db")) as database:
        database.executescript(script)
        return database.execute("PRAGMA user_version").fetchone()[0]


@pytest.fixture
def store(tmp_path):
    sql(tmp_path, (FROZEN / "store.sql").read_text())
    folder = tmp_path / "captures" / CAPTURE
    folder.mkdir(parents=True)
    (folder / f"{CAPTURE}.cfg").touch()
    (folder / f"{CAPTURE}_urms.csv").write_text("channel,time,urms_v\nU1,1767225620.010000,76.5\n")
    return tmp_path


def test_a_version_1_store_reads_back(store):
    reader = History(store)
    assert list(reader.records()) == RECORDS
    assert reader.energy() == {"imported_wh": 12.5, "exported_wh": 0.25}
    assert [len(each.events) for each in reader.incidents()] == [1, 1]
    assert reader.capture(CAPTURE).trace == {"U1": [(T0 + 20.01, 76.5)]}


def test_a_version_1_store_is_recovered_and_continued(store):
    new = Run(T0 + 20_000).record("aggregate.3s", 0, 3, energy={"imported_wh": 1.0, "exported_wh": 0.0})
    reader = fill(store, [new])

    *old, end, downtime, last = reader.replay(0, new["cursor"], (), None)
    assert (old, last) == (RECORDS, new)
    assert (end["id"], end["state"], end["duration_s"]) == (RECORDS[-1]["id"], "end", 2.0)
    assert (downtime["topic"], downtime["time"]) == ("status.gap", T0 + 14_400)
    assert reader.energy()["imported_wh"] == 13.5


def test_a_migration_runs_once(store, monkeypatch):
    monkeypatch.setattr(format, "MIGRATIONS", [*format.MIGRATIONS, ["CREATE TABLE later (x)"]])
    for _ in range(2):
        fill(store, [])
    assert sql(store, "SELECT x FROM later") == len(format.MIGRATIONS)


def test_a_migration_that_fails_changes_nothing(store, monkeypatch):
    monkeypatch.setattr(format, "MIGRATIONS", [*format.MIGRATIONS, ["DROP TABLE event", "nonsense"]])
    with pytest.raises(PqmonError, match="syntax error"):
        fill(store, [])
    monkeypatch.undo()
    assert list(StoreReader(store).records()) == RECORDS


KILLED_MIDWAY = """
import os, signal, sqlite3, sys
from pqmon.store import format
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.set_trace_callback(lambda statement: statement == "COMMIT" and os.kill(os.getpid(), signal.SIGKILL))
format.migrate(database, sys.argv[1])
"""


def test_a_migration_that_is_killed_leaves_version_1_for_the_next_start(store):
    sql(store, "PRAGMA journal_mode = WAL")
    assert subprocess.call([sys.executable, "-c", KILLED_MIDWAY, store / "pqmon.db"]) == -signal.SIGKILL
    assert (list(StoreReader(store).records()), sql(store, "")) == (RECORDS, 1)
    assert (list(fill(store, []).records()), sql(store, "")) == (RECORDS, 2)


def test_a_newer_store_is_refused_untouched(store):
    def contents():
        return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}

    sql(store, "PRAGMA user_version = 99")
    (store / "captures" / ".drafts").mkdir()
    (store / "captures" / ".drafts" / "unknown").touch()
    before = contents()
    with pytest.raises(InputError, match=r"format 99.*upgrade pqmon"):
        Recorder(store_config(store))
    with pytest.raises(InputError, match="format 99"):
        StoreReader(store).span()
    assert contents() == before
