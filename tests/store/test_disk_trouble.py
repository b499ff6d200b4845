"""Whatever the disk does, `add` returns, the status tells, and nothing is lost once it works again."""

import json
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest

from pqmon import PqmonError
from pqmon.store import Recorder, StoreReader, backlog, writer
from pqmon.store.database import Database
from tests.store.made import Run, add, fill, store_config, wait_until
from tests.support import ROOT

# In a process of its own, because a size limit and a change of user hold for a whole process.
TROUBLED = """
import json, os, resource, sys
from pqmon.store import Recorder, writer
from tests.store.made import Run, add, store_config, wait_until

trouble, config = sys.argv[1], store_config(sys.argv[2])
writer.RETRY_S = 0.02
if os.getuid() == 0:  # root may write anywhere
    os.chown(sys.argv[2], 65534, 65534)
    os.setuid(65534)

def set_trouble(on):
    if trouble == "full":
        hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        resource.setrlimit(resource.RLIMIT_FSIZE, (0 if on else hard, hard))
    else:
        for path in (sys.argv[2], *os.scandir(sys.argv[2])):
            os.chmod(path, 0o555 if on else 0o755)

run = Run()
Recorder(config).close()
set_trouble(trouble == "read-only")
with Recorder(config) as recorder:
    set_trouble(True)
    for record in (*run.event(1), run.frequency(2)):
        add(recorder, record)
    wait_until(lambda: recorder.status()["state"] == "failing")
    during = recorder.status()
    set_trouble(False)
    wait_until(lambda: not recorder.status()["pending"])
    print(json.dumps([during, recorder.status()]))
"""


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(writer, "RETRY_S", 0.02)


@pytest.fixture
def stall(monkeypatch):
    """Commits hang until this event is set."""
    released, commit = threading.Event(), Database.commit
    monkeypatch.setattr(Database, "commit", lambda *arguments: released.wait() and commit(*arguments))
    yield released
    released.set()


@pytest.mark.parametrize("trouble", ["full", "read-only"])
def test_records_wait_for_a_disk_that_cannot_be_written(trouble):
    with tempfile.TemporaryDirectory() as name:  # tmp_path's parents are closed to other users
        command = [sys.executable, "-c", TROUBLED, trouble, name]
        result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stderr
        during, after = json.loads(result.stdout)
        assert (during["pending"], name in during["error"]) == (3, True)
        assert (after["state"], after["error"], after["dropped"]) == ("ok", None, 0)
        assert len(list(StoreReader(Path(name)).records())) == 3


def test_a_slow_disk_is_reported_and_its_backlog_drops_fine_detail_first(tmp_path, monkeypatch, stall):
    monkeypatch.setattr(writer, "SLOW_S", 0.01)
    monkeypatch.setattr(backlog, "MAX_BYTES", 20_000)
    run = Run()
    with Recorder(store_config(tmp_path)) as recorder:
        for record in (*run.event(0), *(run.frequency(n) for n in range(1000)), *run.event(1000)):
            add(recorder, record)
        wait_until(lambda: recorder.status()["state"] == "slow")
        stall.set()
        recorder.flush()
        dropped = recorder.status()["dropped"]
    reader = StoreReader(tmp_path)
    assert len(list(reader.records("event"))) == 4
    assert 900 < dropped == 1000 - len(list(reader.records("measurement")))


def test_a_hung_disk_does_not_hold_up_a_stop(tmp_path, monkeypatch, stall):
    monkeypatch.setattr("pqmon.store.recorder._STOP_S", 0.01)
    with Recorder(store_config(tmp_path)) as recorder:
        add(recorder, Run().start(0))
    assert recorder.status()["pending"] == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"no database" * 500,
        lambda data: data[:3000],
        lambda data: data[:4096].ljust(len(data), b"x"),
    ],
    ids=["overwritten", "cut short", "bad pages"],
)
def test_a_damaged_database_is_set_aside_and_a_new_one_begun(tmp_path, damage):
    fill(tmp_path, old := Run().event(1))
    path = tmp_path / "pqmon.db"
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(PqmonError, match="damaged"):
        list(StoreReader(tmp_path).records())

    with Recorder(store_config(tmp_path)) as recorder:
        add(recorder, new := Run().frequency(0))
        recorder.flush()
        status = recorder.status()
    [kept] = tmp_path.glob("pqmon.db.damaged-*Z-??????")
    assert kept.read_bytes() == damaged
    assert (status["state"], kept.name in status["error"]) == ("replaced", True)
    assert list(StoreReader(tmp_path).records()) == [new]
    assert new["cursor"] > old[-1]["cursor"]


@pytest.mark.parametrize("found_by", ["a write", "a catch-up"])
def test_damage_found_while_running_is_set_aside_too(tmp_path, monkeypatch, found_by):
    monkeypatch.setattr("pqmon.store.database._CHECKED_BYTES", 0)  # as for a large file
    run = Run()
    fill(tmp_path, [run.frequency(n) for n in range(200)])
    path = tmp_path / "pqmon.db"
    with Recorder(store_config(tmp_path)) as recorder:
        recorder.flush()
        with path.open("r+b") as file:
            file.seek(-8192, 2)
            file.write(b"x" * 8192)
        if found_by == "a catch-up":
            with pytest.raises(PqmonError, match="damaged"):
                list(recorder.replay(0, recorder.cursor, (), None))
        else:
            recorder._writer._close_database()  # or the pages would come from SQLite's cache
        add(recorder, new := Run().frequency(0))
        recorder.flush()
        assert recorder.status()["state"] == "replaced"
    assert list(StoreReader(tmp_path).records()) == [new]
    assert len(list(tmp_path.glob("pqmon.db.damaged-*Z-??????"))) == 1


def test_a_directory_that_comes_late_or_is_deleted_is_made_again(tmp_path):
    run, directory = Run(), tmp_path / "disk" / "store"
    directory.parent.touch()
    with Recorder(store_config(directory)) as recorder:
        for remove in (directory.parent.unlink, lambda: shutil.rmtree(directory)):
            remove()
            add(recorder, event := run.event(1)[1])
            wait_until(lambda: not recorder.status()["pending"])
            assert list(StoreReader(directory).records()) == [event]


def test_analysing_into_a_store_that_cannot_be_written_is_an_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(PqmonError, match="cannot write to the store"):
        fill(tmp_path / "file", [])
