"""How long pqmon takes to start, and the daemon's resident memory with 6 channels at 50 kS/s and a store."""

import statistics
import subprocess
import sys
import tempfile
import time

import click

from benchmarks.fed import blocks, fed_daemon, memory_mb

RATE, CHANNELS = 50_000, 6


def help_s() -> float:
    began_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "pqmon", "--help"], check=True, capture_output=True)
    return time.perf_counter() - began_s


def start_s(cache: str) -> float:
    with fed_daemon(RATE, CHANNELS, NUMBA_CACHE_DIR=cache) as daemon:
        return daemon.ready_s


def measure(name: str, cache: str, duration_s: int) -> None:
    with fed_daemon(RATE, CHANNELS, NUMBA_CACHE_DIR=cache) as daemon:
        daemon.feed(blocks(RATE, CHANNELS, duration_s))
        now_mb, peak_mb = (memory_mb(daemon.process.pid, field) for field in ("VmRSS", "VmHWM"))
    print(f"{name}: ready in {daemon.ready_s:.1f} s; then {now_mb:.0f} MB, at most {peak_mb:.0f} MB")


@click.command(help=__doc__)
@click.option("--duration", "duration_s", default=30, help="Seconds to measure for before memory is read.")
@click.option("--runs", default=5, help="Starts to take the median of.")
def main(duration_s: int, runs: int) -> None:
    with tempfile.TemporaryDirectory() as cache:
        measure("first start, which compiles", cache, duration_s)
        measure("later start", cache, duration_s)
        print(f"warm start to ready, median: {statistics.median(start_s(cache) for _ in range(runs)):.2f} s")
    print(f"pqmon --help, median: {statistics.median(help_s() for _ in range(runs)):.2f} s")


if __name__ == "__main__":
    main()
