"""`pqmon run` with every default and a store, fed through a pipe as if by a converter."""

import math
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import zmq

from benchmarks import grid
from pqmon.dsp.jit import Samples

BLOCK_S = 0.02


def blocks(rate: int, channels: int, duration_s: float) -> Iterator[Samples]:
    frames, size = grid.loop(rate, channels), round(BLOCK_S * rate)
    return (frames[at % len(frames) :][:size] for at in range(0, round(duration_s * rate), size))


def memory_mb(pid: int, field: str) -> float:
    """`field` is VmRSS for the resident memory now, or VmHWM for its peak."""
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def cpu_s(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


@dataclass
class FedDaemon:
    process: subprocess.Popen[bytes]
    endpoint: str
    ready_s: float
    """From its start to the log's `ready`."""

    def subscriber(self, prefix: str, **options: int) -> zmq.Socket[bytes]:
        subscriber = zmq.Context.instance().socket(zmq.SUB)
        for name, value in {"linger": 0, "rcvtimeo": 30_000, **options}.items():
            setattr(subscriber, name, value)
        subscriber.connect(self.endpoint)
        subscriber.subscribe(prefix)
        return subscriber

    def feed(self, signal: Iterable[Samples], buffer_s: float = math.inf) -> list[float | None]:
        """Write in real time. Gives when each block was written, or None if the device's buffer overran."""
        began_s, written_s = 0.0, []
        for count, block in enumerate(signal, start=1):
            began_s = began_s or time.perf_counter()  # the first block may take long to make
            data, due_s = block.tobytes(), began_s + count * BLOCK_S
            time.sleep(max(due_s - time.perf_counter(), 0))
            now_s = time.perf_counter()
            written_s.append(now_s if now_s - due_s < buffer_s else None)
            if written_s[-1]:
                self.process.stdin.write(data)
                self.process.stdin.flush()
        return written_s

    def stop(self) -> None:
        self.process.stdin.close()
        self.process.wait(60)


@contextmanager
def fed_daemon(rate: int, channels: int, waveform_mb: float = 0, **environment: str) -> Iterator[FedDaemon]:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        settings = {
            "source.type": "pipe",
            "source.path": "-",
            "source.sample_rate": rate,
            "source.sample_format": "f32le",
            "source.inputs": channels,
            "publish.endpoint": "tcp://127.0.0.1:*",
            "store.directory": f"{folder}/store",
            "store.waveform_mb": waveform_mb,
            **{f"channels.{name}.input": n + 1 for n, name in enumerate(grid.NAMES[:channels])},
        }
        command = [sys.executable, "-m", "pqmon", "run", *(f"--set={k}={v}" for k, v in settings.items())]
        env = {**os.environ, **environment}
        began_s = time.perf_counter()
        with log.open("w") as errors:
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=errors, env=env
            )
        try:
            while not (ready := re.search(r'"endpoint": "(.+?)"', log.read_text())):
                if process.poll() is not None:
                    raise SystemExit(log.read_text())
                time.sleep(0.01)
            yield FedDaemon(process, ready[1], time.perf_counter() - began_s)
        finally:
            process.kill()
            process.wait()
