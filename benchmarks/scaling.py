"""How the analyzer's CPU time and memory grow with duration, channels and rate, with every default stage."""

import multiprocessing
import resource
import statistics
from functools import partial

import click
from threadpoolctl import threadpool_limits

from benchmarks import grid
from benchmarks.speed import cpu_s, run_pqmon

# (channels, samples a second, seconds); the first is what the others are compared with
CASES = ((2, 25_000, 120), (2, 25_000, 1200), (2, 25_000, 12_000), (8, 25_000, 120), (2, 250_000, 120))


def measure(channels: int, rate: int, duration_s: int) -> tuple[float, float]:
    """CPU seconds, and this process's peak memory in MB."""
    frames = grid.loop(rate, channels)
    with threadpool_limits(1):
        run_pqmon(frames, grid.LOOP_S, rate=rate)
        work = partial(run_pqmon, frames, duration_s, rate=rate)
        used_s = statistics.median(cpu_s(work) for _ in range(5 if duration_s < 1000 else 1))
    return used_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


@click.command(help=__doc__)
def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = pool.starmap(measure, CASES, chunksize=1)
    print(f"{'channels':>8}{'S/s':>9}{'signal, s':>11}{'× samples':>11}{'× CPU time':>12}{'peak MB':>9}")
    samples = [channels * rate * duration_s for channels, rate, duration_s in CASES]
    for (channels, rate, duration_s), count, (used_s, peak_mb) in zip(CASES, samples, results, strict=True):
        growth = f"{count / samples[0]:11.0f}{used_s / results[0][0]:12.1f}"
        print(f"{channels:8}{rate:9}{duration_s:11}{growth}{peak_mb:9.0f}")


if __name__ == "__main__":
    main()
