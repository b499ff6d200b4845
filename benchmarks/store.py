"""A year's store of three phases with currents: its size, a day's reading, and a further day's writing.

The records are made up, with noise in every digit. `--live S` checks the writing against a real daemon;
give it two hours, since half of the writing comes in checkpoints that are over 30 minutes apart.
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from pqmon.records import Record
from pqmon.records.topics import kept_as
from pqmon.report import build_report
from pqmon.store import History, Recorder, StoreReader
from pqmon.store.writer import BATCH_S
from tests.store.made import INTERVALS_S, T0, THREE_PHASES, Run, fill, store_config, wait_until
from tests.support import PQMON

DAY_S = 86_400
YEAR_S = 365 * DAY_S
EVENT_EVERY_S = 1800
LIVE_CONFIG = """
grid.wiring = "wye"
store.directory = "store"
publish.endpoint = "tcp://127.0.0.1:*"
[source]
drift_hz = 0.02
noise_pct = 0.2
flicker_pct = 0.1
harmonics_pct = { 3 = 1.0, 5 = 3.0, 7 = 1.8, 11 = 0.6 }
current_a = [42, 38, 40]
current_harmonics_pct = { 5 = 18, 7 = 9 }
"""


def records(run: Run, length_s: int) -> Iterator[Record]:
    """In order, without the 3 s aggregates that would have expired."""
    sample = Run().aggregate("aggregate.3s", 0, THREE_PHASES)
    body = {
        key: sample[key] for key in ("frequency_hz", "measured_s", "unbalance", "power", "energy", "channels")
    }
    for at_s in range(length_s):
        for topic, interval_s in INTERVALS_S.items():
            if (at_s + 1) % interval_s == 0 and (interval_s > 3 or at_s > length_s - 7 * DAY_S):
                yield run.record(
                    topic, at_s + 1 - interval_s, interval_s, **body
                )  # rows are packed one by one
        if at_s % 10 == 9:
            yield run.frequency(at_s - 9)
        if at_s % EVENT_EVERY_S == 100:
            yield from run.event(at_s)


def written_bytes(process: int | str = "self", counter: str = "write_bytes") -> int:
    """`write_bytes` counts whole pieces of the page cache, however little changed; `wchar` the bytes."""
    return int(re.search(rf"^{counter}: (\d+)", Path(f"/proc/{process}/io").read_text(), re.MULTILINE)[1])


def device_bytes(directory: Path) -> int:
    """All that the disk under `directory` was given, journal and other programs' files included."""
    os.sync()
    device = directory.stat().st_dev
    counters = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
    return 512 * int(counters.read_text().split()[6]) if counters.exists() else 0


def read_a_day(directory: Path, day: int) -> None:
    with (directory / "pqmon.db").open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    since, began, cpu_s = T0 + day * DAY_S, time.perf_counter(), time.process_time()
    count = len(list(StoreReader(directory).records(["event", "aggregate.10min"], since, since + DAY_S)))
    assert count == 144 + 2 * DAY_S // EVENT_EVERY_S
    wall_ms, cpu_ms = 1000 * (time.perf_counter() - began), 1000 * (time.process_time() - cpu_s)
    print(f"day {day + 1}, not cached: {count} records in {wall_ms:.0f} ms ({cpu_ms:.0f} ms of CPU)")


def write_a_day(directory: Path) -> None:
    """Syncs when the daemon would, in the records' time. Meanwhile a day of 3 s aggregates expires."""
    cached, handed, synced_s = written_bytes(), written_bytes(counter="wchar"), 0.0
    on_device = device_bytes(directory)
    with Recorder(store_config(directory), lossless=True) as recorder:
        for record in records(Run(T0 + YEAR_S), DAY_S):
            recorder.add(record)
            now_s = record["elapsed_s"] + record["duration_s"]
            if (
                kept_as(record["topic"]) not in ("aggregate_3s", "frequency")
                or now_s - synced_s >= BATCH_S - 1
            ):
                recorder.flush()
                synced_s = now_s
    cached, handed = written_bytes() - cached, written_bytes(counter="wchar") - handed
    print(f"a further day: {handed / 1e6:.0f} MB written, {cached / 1e6:.0f} MB of page cache dirtied")
    print(f"meanwhile the disk received {(device_bytes(directory) - on_device) / 1e6:.0f} MB")


def report_after_a_storm(directory: Path) -> None:
    """A run with 200,000 transients in its first hours, and a report of its last minute."""
    run = Run()
    spikes = (run.event(n / 20, 0.001, "transient")[1] for n in range(200_000))
    fill(
        directory,
        chain(spikes, (run.aggregate("aggregate.3s", 11_000 + 3 * n) for n in range(40))),
        store__capture_mb_per_day=0,
    )
    for what, ask in (
        ("a report of one minute", lambda: build_report(store_config(directory), T0 + 11_060, T0 + 11_120)),
        ("the last 10 incidents", lambda: History(directory).incidents(limit=10)),
    ):
        cpu_s = time.process_time()
        ask()
        print(f"after 200,000 transients, {what}: {1000 * (time.process_time() - cpu_s):.0f} ms of CPU")


def write_live(folder: Path, seconds: float) -> None:
    (config := folder / "pqmon.toml").write_text(LIVE_CONFIG)
    reader = StoreReader(folder / "store")
    with subprocess.Popen([*PQMON, "run", "-c", config], stdout=subprocess.DEVNULL) as daemon:
        try:
            wait_until(lambda: reader.exists() and reader.span())
            before = written_bytes(daemon.pid)
            time.sleep(seconds)
            written = written_bytes(daemon.pid) - before
        finally:
            daemon.terminate()
    print(f"a real daemon wrote {written / 1e6:.2f} MB: {written / seconds * DAY_S / 1e6:.0f} MB a day")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--live", type=float, metavar="S")
    seconds = parser.parse_args().live
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:  # /tmp may be in memory
        folder = Path(name)
        if seconds:
            return write_live(folder, seconds)
        report_after_a_storm(folder / "storm")
        fill(folder, records(Run(), YEAR_S))
        print(f"a year's store: {(folder / 'pqmon.db').stat().st_size / 1e6:.0f} MB")
        for day in (0, 182, 364):
            read_a_day(folder, day)
        write_a_day(folder)


if __name__ == "__main__":
    main()
