"""Memory and speed of `pqmon analyze` on large files: `python -m benchmarks.large_files`.

Writes a small and a large file of each kind, with three voltages and three currents and one sag near the end,
and runs the command on it. Fails if the sag is missed, or if the large file takes more memory than the small.
"""

import argparse
import io
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray

RATE = 50_000
SMALL_MB = 40
ALLOWED_GROWTH_MB = 20
FULL_SCALE = np.repeat([650, 40], 3)


def one_second(sagging: bool) -> NDArray[np.float64]:
    times = np.arange(RATE)[:, None] / RATE
    angles = 2 * np.pi * (50 * times - np.arange(3) / 3)
    waves = np.hstack([230 * (np.sin(angles) + 0.03 * np.sin(5 * angles)), 10 * np.sin(angles - 0.4)])
    return np.sqrt(2) * waves * np.where(sagging & (times < 0.2), 0.6, 1)


def which_sag(seconds: int) -> Iterator[bool]:
    return (second == seconds - 2 for second in range(seconds))


def write_wav(path: Path, megabytes: float) -> int:
    """Gives the number of seconds written."""
    seconds = round(megabytes * 1e6 / (RATE * 6 * 2))
    blocks = [np.rint(one_second(each) / FULL_SCALE * 32_768).astype(np.int16) for each in (False, True)]
    with soundfile.SoundFile(path, "w", RATE, 6, "PCM_16", format="RF64") as file:
        for sagging in which_sag(seconds):
            file.write(blocks[sagging])
    return seconds


def write_csv(path: Path, megabytes: float) -> int:
    blocks = []
    for sagging in (False, True):
        table = np.column_stack([np.arange(RATE) * 1e6 / RATE, one_second(sagging)])
        np.savetxt(text := io.StringIO(), table, "@.%06d" + ",%.2f" * 6)  # @ stands for the whole seconds
        blocks.append(text.getvalue())
    seconds = round(megabytes * 1e6 / len(blocks[0].replace("@", "100")))
    with path.open("w") as file:
        file.write("time,Ua (V),Ub (V),Uc (V),Ia (A),Ib (A),Ic (A)\n")
        for second, sagging in enumerate(which_sag(seconds)):
            file.write(blocks[sagging].replace("@", str(second)))
    return seconds


class Kind(NamedTuple):
    name: str
    large_mb: float
    write: Callable[[Path, float], int]
    flags: str


KINDS = [
    Kind("wav", 2000, write_wav, "--current 4,5,6 --scale 650 --current-scale 40"),
    Kind("csv", 500, write_csv, ""),
]


def analyze(path: Path, flags: str) -> tuple[float, float]:
    """The command's CPU seconds, and its peak resident megabytes."""
    command = [sys.executable, "-m", "pqmon", "analyze", str(path), *flags.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status or "\n1 sag:\n" not in output:
        sys.exit(f"{path.name} did not give its one sag:\n{output}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--directory", type=Path, help="for the files, which need 2 GB; by default a temporary one"
    )
    parser.add_argument("--share", type=float, default=1.0, help="of the large files' full size")
    options = parser.parse_args()
    print(f"| 6 inputs at {RATE:,} S/s | signal, s | CPU with start-up, s | peak memory, MB |")
    print("|---|---|---|---|")
    grew = False
    with tempfile.TemporaryDirectory(dir=options.directory) as folder:
        for kind in KINDS:
            path, peaks = Path(folder) / f"mains.{kind.name}", []
            for megabytes in (SMALL_MB, max(SMALL_MB, kind.large_mb * options.share)):
                seconds = kind.write(path, megabytes)
                if not peaks:
                    analyze(path, kind.flags)  # compiling the kernels takes memory of its own
                cpu_s, peak_mb = analyze(path, kind.flags)
                peaks.append(peak_mb)
                size = f"{path.stat().st_size / 1e6:.0f} MB"
                print(
                    f"| {kind.name.upper()}, {size} | {seconds} | {cpu_s:.1f} | {peak_mb:.0f} |", flush=True
                )
            path.unlink()
            grew |= peaks[1] - peaks[0] > ALLOWED_GROWTH_MB
    sys.exit(grew)


if __name__ == "__main__":
    main()
