"""Each folder here was written by the release of its name, and is never edited."""

import json
import shutil
from pathlib import Path

import comtrade
import numpy as np
import pytest

from tests.release import surface
from tests.support import of_topic, run_pqmon

RELEASES = sorted(each.parent for each in Path(__file__).parent.glob("*/api.txt"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def store(release, tmp_path):
    return shutil.copytree(release / "store", tmp_path / "store")


def broken(release, part, lines):
    promised = set((release / f"{part}.txt").read_text().splitlines())
    assert len(promised) > 50
    return sorted(promised - set(lines))


def exported(store):
    done = run_pqmon("export", "--set", f"store.directory={store}", "--format", "jsonl")
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize("part", ["api", "flags", "keys"])
def test_names_signatures_flags_and_keys_are_kept(release, part):
    assert broken(release, part, getattr(surface, part)()) == []


def test_topics_and_fields_are_kept(release, tmp_path):
    assert broken(release, "fields", surface.fields(surface.plant_records(tmp_path))) == []


def test_routes_report_and_export_are_kept(release, store):
    assert broken(release, "outputs", surface.outputs(store)) == []


def test_the_store_opens_whole_and_goes_on(release, store):
    before = [json.loads(line) for line in (release / "records.jsonl").read_text().splitlines()]
    assert exported(store) == before

    settings = "--set", f"store.directory={store}", "--set", "publish.endpoint=tcp://127.0.0.1:*"
    settings += "--set", "source.speed=0", "--set", "source.current_a=10"
    done = run_pqmon("run", *settings, "--duration", 1, "--format", "jsonl")
    assert done.returncode == 0, done.stderr
    after = exported(store)
    assert [record for record in after if record in before] == before

    left_open = of_topic(before, "event.sag")[-1]
    (end,) = [record for record in after if record.get("id") == left_open["id"] and record != left_open]
    assert (left_open["state"], end["state"]) == ("start", "end")
    assert end["magnitude_pct"] == pytest.approx(70 * 0.995, abs=0.2)  # the demo grid's U2 is 0.5 % low
    assert "partial" in end["flags"]
    heartbeat = of_topic(map(json.loads, done.stdout.splitlines()), "status.heartbeat")[-1]
    first_run_wh = of_topic(before, "aggregate.2h")[0]["energy"]["imported_wh"]
    assert heartbeat["store"]["energy"]["imported_wh"] > first_run_wh

    name = of_topic(before, "event.sag")[0]["capture"]
    capture = comtrade.load(str(store / "captures" / name / f"{name}.cfg"))
    cycles = np.lib.stride_tricks.sliding_window_view(np.array(capture.analog[0]), 32)
    assert np.sqrt((cycles**2).mean(axis=1)).min() == pytest.approx(0.4 * 230, rel=0.01)
