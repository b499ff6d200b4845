"""How fast the serial source reads, over a pseudo-terminal: `python -m benchmarks.serial_rate`.

A second process plays the board. For each framing it first sends at the device's pace, for the CPU that
reading takes, and then as fast as it can, for the highest rate. Every sample is checked.
"""

import argparse
import multiprocessing
import os
import sys
import time
import tty
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.config import load_config
from pqmon.sources import build_source
from pqmon.sources.base import Loss
from pqmon.sources.framing.crc import CRCS

INPUTS = 6
LAP = 65_536
"""The board repeats this many samples, and each holds its own number in its first two inputs."""
Samples = NDArray[np.int16]


@dataclass(frozen=True)
class Case:
    name: str
    sample_rate: float
    keys: dict[str, Any]
    encode: Callable[[Samples, int], bytes]
    """From a lap's samples and the lap's number to its bytes."""


def binary(name: str, per_frame: int, crc: str | None) -> Case:
    def encode(samples: Samples, _lap: int) -> bytes:
        size, function = CRCS[crc] if crc else (0, lambda _: 0)
        frames = samples.reshape(LAP // per_frame, -1)
        bodies = (bytes([n % 256]) + frame.tobytes() for n, frame in enumerate(frames))
        return b"".join(b"\xa5\x5a" + body + function(body).to_bytes(size, "little") for body in bodies)

    keys = {"framing": "binary", "inputs": INPUTS, "samples_per_frame": per_frame, "counter_format": "u8"}
    return Case(name, 55_556, keys | ({"crc": crc} if crc else {}), encode)


def due_frames(samples: Samples, lap: int) -> bytes:
    frames = enumerate(samples.reshape(-1, 2048 * INPUTS), start=lap * LAP // 2048)
    return b"".join(b"\xff\xff" + n.to_bytes(4, "little") + frame.tobytes() for n, frame in frames)


def lines(samples: Samples, _lap: int) -> bytes:
    return "".join(",".join(map(str, row)) + "\r\n" for row in samples.tolist()).encode()


CASES = [
    binary("binary, 1 sample a frame", 1, None),
    binary("binary, 1 sample a frame, crc8", 1, "crc8"),
    binary("binary, 1 sample a frame, crc16-ccitt", 1, "crc16-ccitt"),
    binary("binary, 256 samples a frame, crc16-modbus", 256, "crc16-modbus"),
    binary("binary, 256 samples a frame, crc32", 256, "crc32"),
    Case("daqopen", 55_556, {"framing": "daqopen", "differential": False}, due_frames),
    Case("text", 8000, {"counter_column": 0}, lines),
]


def lap_samples() -> Samples:
    samples = np.random.default_rng(0).integers(0, 4096, (LAP, INPUTS)).astype("<i2")
    samples[:, 0], samples[:, 1] = np.divmod(np.arange(LAP), 256)
    return samples


def play_the_board(master: int, case: Case, paced: bool, ready: Any) -> None:
    samples = lap_samples()
    data = case.encode(samples, 0)
    chunk = round(len(data) / LAP * case.sample_rate / 1000) if paced else 65_536  # USB sends each ms
    ready.set()
    started, sent = time.monotonic(), 0
    for lap in range(1, sys.maxsize):
        for at in range(0, len(data), chunk):
            sent += os.write(master, data[at : at + chunk])
            if paced:
                time.sleep(max(0.0, started + sent / len(data) * LAP / case.sample_rate - time.monotonic()))
        if case.encode is due_frames:
            data = case.encode(samples, lap)


def measure(case: Case, paced: bool, seconds: float) -> tuple[float, float, int]:
    """Samples a second, the share of a core, and how many losses or wrong blocks there were."""
    master, slave = os.openpty()
    tty.setraw(slave)
    forking = multiprocessing.get_context("fork")
    ready = forking.Event()
    board = forking.Process(target=play_the_board, args=(master, case, paced, ready))
    board.start()
    keys = {
        "type": "serial",
        "port": os.ttyname(slave),
        "baudrate": 12_000_000,
        "sample_rate": case.sample_rate,
    }
    pieces = []
    try:
        ready.wait()
        with closing(build_source(load_config(None, {"source": keys | case.keys}))) as source:
            source.open()
            source.read()  # what piled up while it opened
            started, cpu = time.monotonic(), time.process_time()
            while (took_s := time.monotonic() - started) < seconds:
                pieces.append(source.read())
            cpu_s = time.process_time() - cpu
    finally:
        board.kill()
        board.join()
        os.close(master)
        os.close(slave)
    got = np.concatenate([each for each in pieces if isinstance(each, np.ndarray)])
    first = 256 * int(got[0, 0]) + int(got[0, 1])
    wrong = (got != lap_samples()[(first + np.arange(len(got))) % LAP]).any(axis=1).sum()
    return len(got) / took_s, cpu_s / took_s, int(wrong) + sum(isinstance(each, Loss) for each in pieces)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=4.0, help="of each paced run")
    seconds = parser.parse_args().seconds
    print(f"| {INPUTS} inputs | device's rate, S/s | CPU at that rate | highest rate, S/s | lost or wrong |")
    print("|---|---|---|---|---|")
    kept_up = True
    for case in CASES:
        _, load, faults = measure(case, True, seconds)
        highest, _, more = measure(case, False, seconds / 8)
        print(f"| {case.name} | {case.sample_rate:,.0f} | {load:.1%} | {highest:,.0f} | {faults + more} |")
        kept_up &= highest > case.sample_rate and not faults + more
    sys.exit(not kept_up)


if __name__ == "__main__":
    main()
