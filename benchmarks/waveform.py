"""The rolling record: its bytes and CPU time on real recordings, and how fast the page zooms in it."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from benchmarks import grid
from benchmarks.fed import BLOCK_S, cpu_s, memory_mb
from benchmarks.web import timed
from pqmon import load_config
from pqmon.recordings import open_recording
from pqmon.store.rolling import RollingWriter
from pqmon.store.rolling.shelf import MOST_REELS
from pqmon.stream import Input, StreamInfo
from tests.store.made import T0
from tests.support import recording

# For each file, the inputs that carry mains.
REAL = {
    "openpmu/example.flac": [0, 1],
    "enf-whu/001_ref.wav": [0],
    "sp-cup/Train_Grid_C_P5.wav": [0],
    "brazil-dfr/2020_04_15_14h14min29s_fault.cfg": [0, 1, 2, 12, 13, 14],
}


def real_recordings() -> Iterator[tuple[str, float, NDArray[Any]]]:
    for name, columns in REAL.items():
        file = open_recording(recording(name))
        yield name.partition("/")[0], file.info.sample_rate, np.concatenate(list(file.blocks()))[:, columns]
    lines = recording("arup-pqm/laptop1.out").read_text().splitlines()
    words = np.array([[int(word, 16) for word in line.split()] for line in lines], np.uint16)
    yield "arup-pqm", 7812.5, words.view(np.int16)[:, [4, 2]]


def write(
    folder: str, rate: float, runs: Iterable[tuple[float, Iterable[NDArray[Any]]]], channels: int
) -> None:
    """Each run is a start time and its blocks."""
    inputs = {f"channels.{name}.input": n + 1 for n, name in enumerate(grid.NAMES[:channels])}
    writer = RollingWriter(
        load_config(None, {"store.directory": folder, "store.waveform_mb": 4000, **inputs})
    )
    stream = StreamInfo(rate, (Input(),) * channels)
    for start, blocks in runs:
        writer.set_clock(start, rate)
        for block in blocks:
            writer.add(block, stream, wait=True)
    writer.close()


def measure_writing() -> None:
    print("recording   channels     S/s  bits a sample  GB a day  % of a core")
    for name, rate, raw in real_recordings():
        blocks, duration_s = np.array_split(raw, round(len(raw) / rate / BLOCK_S)), len(raw) / rate
        for _ in range(2):  # the first loads libsndfile
            with tempfile.TemporaryDirectory() as folder:
                began_s = time.process_time()
                write(folder, rate, [(T0, blocks)], raw.shape[1])
                load_pct = 100 * (time.process_time() - began_s) / duration_s
                size = sum(path.stat().st_size for path in Path(folder).glob("waveform/*/*"))
        bits, daily_gb = 8 * size / raw.size, size / duration_s * 86_400 / 1e9
        print(f"{name:<12}{raw.shape[1]:8}{rate:8.0f}{bits:15.1f}{daily_gb:10.2f}{load_pct:13.2f}")


def measure_zooms(rate: int, channels: int, runs: int, loops: int) -> None:
    """Each run is `loops` times the benchmarks' signal, from a 16-bit converter."""
    counts, run_s = np.rint(grid.loop(rate, channels) * 80).astype(np.int16), loops * grid.LOOP_S
    total_s = runs * (run_s + 1)
    with tempfile.TemporaryDirectory() as folder:
        write(folder, rate, ((T0 + n * (run_s + 1), [counts] * loops) for n in range(runs)), channels)
        settings = [f"--set=store.directory={folder}", f"--set=publish.endpoint=ipc://{folder}/bus"]
        command = [sys.executable, "-m", "pqmon", "web", "--port=0", *settings]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                base, answers, length_s = re.search(r"http://\S+", server.stderr.readline())[0], [], total_s
                while length_s > 10 / rate:
                    since, began_s = T0 + 0.41 * (total_s - length_s), cpu_s(server.pid)
                    wall_s, size = timed(
                        f"{base}api/samples?since={since}&until={since + length_s}&pixels=1300"
                    )
                    answers.append((cpu_s(server.pid) - began_s, wall_s, size))
                    length_s /= 1.7
                used_s, wall_s, size = np.max(answers, axis=0)
                print(
                    f"{channels} channels at {rate} S/s, {runs} x {run_s} s: the slowest zoom "
                    f"{wall_s:.2f} s ({used_s:.2f} s of CPU), at most {size / 1000:.0f} kB, "
                    f"peak memory {memory_mb(server.pid, 'VmHWM'):.0f} MB"
                )
            finally:
                server.terminate()


@click.command(help=__doc__)
@click.option("--hours", default=12, type=click.IntRange(1), help="The length of the longest record.")
def main(hours: int) -> None:
    measure_writing()
    measure_zooms(192_000, 8, 1, 6)
    measure_zooms(6400, 1, 1, hours * 360)
    measure_zooms(1000, 3, MOST_REELS, 1)


if __name__ == "__main__":
    main()
