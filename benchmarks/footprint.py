"""Start-up times, and the daemon's memory with 6 channels at 50 kS/s while it captures sags."""

import statistics
import subprocess
import sys
import tempfile
import time

import click
import numpy as np

from benchmarks.fed import fed_daemon, memory_mb
from benchmarks.latency import CHANNELS, RATE, with_sags


def help_s() -> float:
    began_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "pqmon", "--help"], check=True, capture_output=True)
    return time.perf_counter() - began_s


def start_s(cache: str) -> float:
    with fed_daemon(RATE, CHANNELS, NUMBA_CACHE_DIR=cache) as daemon:
        return daemon.ready_s


def measure(name: str, cache: str, duration_s: int) -> None:
    with fed_daemon(RATE, CHANNELS, NUMBA_CACHE_DIR=cache) as daemon:
        daemon.feed(with_sags(np.arange(3, duration_s, 0.7), duration_s))
        now_mb, peak_mb = (memory_mb(daemon.process.pid, field) for field in ("VmRSS", "VmHWM"))
    print(f"{name}: ready in {daemon.ready_s:.1f} s; then {now_mb:.0f} MB, at most {peak_mb:.0f} MB")


@click.command(help=__doc__)
@click.option("--duration", "duration_s", default=30, type=click.IntRange(5), help="Seconds of each run.")
@click.option("--runs", default=5, help="Starts to take the median of.")
def main(duration_s: int, runs: int) -> None:
    with tempfile.TemporaryDirectory() as cache:
        measure("first start, which compiles", cache, duration_s)
        measure("later start", cache, duration_s)
        print(f"warm start to ready, median: {statistics.median(start_s(cache) for _ in range(runs)):.2f} s")
    print(f"pqmon --help, median: {statistics.median(help_s() for _ in range(runs)):.2f} s")


if __name__ == "__main__":
    main()
