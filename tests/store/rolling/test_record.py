"""The rolling record through restarts, kills, clock steps and disk trouble."""

import math
import resource
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest

from pqmon.store.rolling import RollingReader, RollingWriter, shelf, writer
from pqmon.store.rolling.overview import EXTREMES
from pqmon.store.rolling.reader import overview_of, shares_of
from tests.store.made import T0, wait_until
from tests.store.rolling.recorded import RATE, VOLTS, counts, read, record, rolling_config, same, stream_of
from tests.support import ROOT


def disk_bytes(directory):
    return sum(path.stat().st_blocks * 512 for path in (directory / "waveform").rglob("*"))


def test_the_oldest_goes_first_and_the_room_is_kept_to_and_used(tmp_path):
    raw = counts(400, 3)
    record(tmp_path, raw[: 200 * RATE], store__waveform_mb=1.5)
    record(tmp_path, raw[200 * RATE :], T0 + 200, store__waveform_mb=1.5)
    assert 1.2e6 < disk_bytes(tmp_path) <= 1.5e6
    ((time, kept),) = read(tmp_path)
    assert len(RollingReader(tmp_path).reels()) > 5
    assert same(kept, raw[-len(kept) :])
    assert time == pytest.approx(T0 + 400 - len(kept) / RATE, abs=1e-6)


def test_any_stretch_is_cut_at_its_own_samples(tmp_path):
    raw, random = counts(100), np.random.default_rng(1)
    record(tmp_path, raw, store__waveform_mb=3)
    for start, stop in np.sort(random.integers(0, len(raw), (20, 2))):
        ((time, found),) = read(tmp_path, T0 + start / RATE, T0 + stop / RATE)
        assert same(found, raw[start:stop])
        assert time == pytest.approx(T0 + start / RATE, abs=1e-6)


def test_a_slewed_clock_loses_and_doubles_no_sample(tmp_path):
    raw, random, now = counts(120), np.random.default_rng(2), T0
    rolling = RollingWriter(rolling_config(tmp_path, store__waveform_mb=3))
    times = []
    for second in np.split(raw, 120):
        times.append(now := now + random.uniform(-0.05, 0.05))
        rolling.set_clock(now, RATE)
        rolling.add(second, stream_of(raw), wait=True)
        now += 1
    rolling.close()
    ((_, found),) = read(tmp_path)
    assert len(RollingReader(tmp_path).reels()) > 2
    assert same(found, raw)
    ((_, found),) = read(tmp_path, times[77] + 0.5, times[77] + 0.75)
    assert same(found, raw[round(77.5 * RATE) : round(77.75 * RATE)])


@pytest.mark.parametrize("synced", [True, False])
def test_where_a_clock_went_back_the_later_wins_unless_it_was_not_synchronised(tmp_path, synced):
    first, second = counts(10, seed=1), counts(2, seed=2)
    record(tmp_path, first)
    record(tmp_path, second, T0 + 4, synced=synced)
    expected = [first[: 4 * RATE], second, first[6 * RATE :]] if synced else [first]
    runs = read(tmp_path)
    assert [same(found, each) for (_, found), each in zip(runs, expected, strict=True)] == [True] * len(runs)


def test_invalid_samples_are_a_gap(tmp_path):
    raw = counts(10, 3).astype(float)
    raw[4 * RATE - 5 : 4 * RATE, 1], raw[6 * RATE : 7 * RATE : 3, 2] = np.nan, np.inf
    record(tmp_path, raw)
    parts = [(0, 4 * RATE - 5), (4 * RATE, 6 * RATE), (7 * RATE - 1, 10 * RATE)]
    for (time, found), (start, stop) in zip(read(tmp_path), parts, strict=True):
        assert same(found, raw[start:stop])
        assert time == pytest.approx(T0 + start / RATE, abs=1e-6)


def test_a_deltas_third_voltage_comes_back(tmp_path):
    raw = counts(1, 2)
    record(tmp_path, raw, grid__wiring="delta")
    ((_, found),) = read(tmp_path)
    assert same(found, np.column_stack([raw, -raw.sum(axis=1)]))


@pytest.mark.parametrize("width_s", [0.4, 6, 100, 2000])
def test_no_level_of_the_overview_loses_a_spike_or_a_gap(tmp_path, width_s):
    raw, places = counts(400), [1, 123_456, 400 * RATE - 1]
    raw[places, 0] = 30_000, 31_000, -32_000
    rolling = RollingWriter(rolling_config(tmp_path))
    rolling.set_clock(T0, RATE)
    rolling.add(raw[: 250 * RATE], stream_of(raw), wait=True)
    rolling.skip(1)
    rolling.add(raw[250 * RATE + 1 :], stream_of(raw), wait=True)
    rolling.close()
    ((_, rows),) = overview_of(shares_of(RollingReader(tmp_path).reels(), 0, math.inf), width_s, T0)
    assert len(rows) <= 400 / width_s + 1
    low, high = (rows["extremes"][:, 0, list(EXTREMES).index(key)] / VOLTS for key in ("low", "high"))
    for place in places:
        (at,) = np.flatnonzero(
            (rows["time"] <= T0 + place / RATE) & (T0 + (place + 0.5) / RATE < rows["end"])
        )
        assert (high if raw[place, 0] > 0 else low)[at] >= abs(raw[place, 0]) - 0.01
    (broken,) = rows[rows["holed"] | (~rows["joined"] & (rows["time"] > T0))]
    assert broken["time"] < T0 + 250.001 < broken["end"]


def test_the_levels_that_are_read_cover_each_moment_once(tmp_path):
    record(tmp_path, counts(200))
    (reel,) = RollingReader(tmp_path).reels()
    rows = np.concatenate(list(reel._levels(0, math.inf, 100)))
    assert len(rows) < 60
    assert [*rows["time"], T0 + 200] == pytest.approx([T0, *rows["end"]], abs=1e-6)


def test_damage_spoils_only_the_piece_that_it_hits(tmp_path):
    raw = counts(20)
    record(tmp_path, raw)
    (reel,) = RollingReader(tmp_path).reels()
    with (reel.path / "samples.flacs").open("r+b") as file:
        file.seek(int(reel.index()["offset"][1]) + 500)
        file.write(bytes(50))
    for name in ("pieces", "overview0"):  # as a power cut can leave them
        with (reel.path / name).open("ab") as file:
            file.write(bytes(1000))
    (tmp_path / "waveform/0000000007").mkdir()
    (_, before), (time, after) = read(tmp_path)
    assert same(before, raw[: 4 * RATE])
    assert (time, same(after, raw[8 * RATE :])) == (T0 + 8, True)


def test_a_kill_loses_only_the_last_seconds(tmp_path):
    script = f"""
import pathlib, time
from tests.store.rolling.recorded import *
raw, rolling = counts(3600 / 10), RollingWriter(rolling_config(pathlib.Path({str(tmp_path)!r})))
rolling.set_clock(T0, RATE)
for second in np.split(raw, 360):
    rolling.add(second, stream_of(raw))
    while rolling._waiting:  # a disk that keeps up, as with samples that come in real time
        time.sleep(0.001)
    print(flush=True)
time.sleep(300)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, cwd=ROOT) as process:
        process.stdout.read(50)
        process.kill()
        given_s = 50 + len(process.stdout.read())
    record(tmp_path, counts(1, seed=5), T0 + 1000)
    (_, before), (_, after) = read(tmp_path)
    assert len(before) >= (given_s - 5) * RATE
    assert same(before, counts(360)[: len(before)])
    assert same(after, counts(1, seed=5))


def test_samples_are_written_though_no_more_come(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "PIECE_S", 0.2)
    raw, rolling = counts(0.1), RollingWriter(rolling_config(tmp_path))
    rolling.set_clock(T0, RATE)
    rolling.add(raw, stream_of(raw))
    assert same(wait_until(lambda: read(tmp_path))[0][1], raw)
    rolling.close()


def test_it_waits_for_a_slow_store_in_bounded_memory_and_what_it_drops_is_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_MOST_WAITING_BYTES", 2 * 8 * RATE)
    raw, slow = counts(30), threading.Event()
    slow.set()
    rolling = RollingWriter(rolling_config(tmp_path), slow.is_set)
    rolling.set_clock(T0, RATE)
    for second in np.split(raw[: 20 * RATE], 20):
        rolling.add(second, stream_of(raw))
    assert read(tmp_path) == []
    assert (rolling.status()["dropped_s"], "too slow" in rolling.status()["error"]) == (12, True)
    slow.clear()
    rolling.add(raw[20 * RATE :], stream_of(raw), wait=True)
    rolling.close()
    (_, before), (time, after) = read(tmp_path)
    assert same(before, raw[: 8 * RATE])
    assert (time, same(after, raw[20 * RATE :]), rolling.status()["error"]) == (T0 + 20, True, None)


def test_it_gives_up_its_room_when_the_disk_fills_and_goes_on_afterwards(tmp_path, monkeypatch):
    others = [0]

    def usage(_path):
        used = others[0] + disk_bytes(tmp_path)
        return shutil._ntuple_diskusage(2e6, used, 2e6 - used)

    monkeypatch.setattr(shelf.shutil, "disk_usage", usage)
    raw, rolling = counts(200, 3), RollingWriter(rolling_config(tmp_path, 3))
    rolling.set_clock(T0, RATE)
    rolling.add(raw, stream_of(raw))
    wait_until(lambda: read(tmp_path, T0 + 199))
    assert 1.2e6 < disk_bytes(tmp_path) <= 1.6e6
    others[0] = 1.7e6
    wait_until(lambda: "kept for events" in (rolling.status()["error"] or ""))
    assert disk_bytes(tmp_path) == 0
    others[0] = 0
    rolling.add(raw[:RATE], stream_of(raw))
    rolling.close()
    assert (read(tmp_path)[0][0], rolling.status()["error"]) == (T0 + 200, None)


def test_a_write_that_fails_midway_is_a_gap_and_spoils_nothing(tmp_path):
    blocks, rolling = np.split(counts(12), 3), RollingWriter(rolling_config(tmp_path))
    rolling.set_clock(T0, RATE)
    rolling.add(blocks[0], stream_of(blocks[0]))
    wait_until(lambda: read(tmp_path))
    limits, held = resource.getrlimit(resource.RLIMIT_FSIZE), next(tmp_path.rglob("*.flacs")).stat().st_size
    resource.setrlimit(resource.RLIMIT_FSIZE, (held * 3 // 2, limits[1]))
    try:
        rolling.add(blocks[1], stream_of(blocks[1]))
        error = wait_until(lambda: rolling.status()["error"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    rolling.add(blocks[2], stream_of(blocks[2]))
    rolling.close()
    assert (error.endswith("File too large"), rolling.status()["dropped_s"]) == (True, 4)
    (_, before), (time, after) = read(tmp_path)
    assert (same(before, blocks[0]), time, same(after, blocks[2])) == (True, T0 + 8, True)


def test_it_begins_anew_when_its_folder_is_deleted(tmp_path):
    raw, rolling = counts(4), RollingWriter(rolling_config(tmp_path))
    rolling.set_clock(T0, RATE)
    rolling.add(raw, stream_of(raw))
    wait_until(lambda: read(tmp_path))
    shutil.rmtree(tmp_path / "waveform")
    rolling.add(raw, stream_of(raw))
    rolling.close()
    assert [(time, same(found, raw)) for time, found in read(tmp_path)] == [(T0 + 4, True)]
