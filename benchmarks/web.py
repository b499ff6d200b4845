"""How long `pqmon web` takes to answer for each range of a year's three-phase store, and its memory."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path

from pqmon.records import Record
from tests.store.made import THREE_PHASES, Run, fill

DAY_S = 86_400
TRANSIENTS = 200_000
SPANS_S = {"hour": 3600, "day": DAY_S, "week": 7 * DAY_S, "month": 30 * DAY_S, "year": 365 * DAY_S}


def a_year(until: float) -> Iterator[Record]:
    """Of the finer kinds, it has more than any trend reads."""
    run = Run(until - 365 * DAY_S)
    for topic, step_s, kept_s in (("2h", 7200, 365 * DAY_S), ("10min", 600, 40 * DAY_S), ("3s", 3, 18_000)):
        for at_s in range(365 * DAY_S - kept_s, 365 * DAY_S, step_s):
            yield run.aggregate(f"aggregate.{topic}", at_s, THREE_PHASES, measured_s=step_s)
    yield from run.event(300 * DAY_S)
    for at_s in range(365 * DAY_S - 4 * TRANSIENTS, 365 * DAY_S, 4):
        yield run.event(at_s, 0.001, "transient")[1]


def timed(url: str) -> tuple[float, int]:
    began = time.perf_counter()
    with urllib.request.urlopen(urllib.request.Request(url, headers={"Accept-Encoding": "gzip"})) as answer:
        size = len(answer.read())
    return time.perf_counter() - began, size


def main() -> None:
    until = time.time() // 7200 * 7200
    with tempfile.TemporaryDirectory() as folder:
        fill(folder, a_year(until))
        settings = [f"--set=store.directory={folder}", f"--set=publish.endpoint=ipc://{folder}/bus"]
        command = [sys.executable, "-m", "pqmon", "web", "--port=0", *settings]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                base = re.search(r"http://\S+", server.stderr.readline())[0]
                trends = {
                    f"trend of a {name}": f"trend?span_s={s}&until={until}" for name, s in SPANS_S.items()
                }
                others = {
                    "the present": "live",
                    "incidents": "incidents",
                    "the one sag": "incidents?only=rms",
                }
                for name, route in (trends | others).items():
                    runs = [timed(f"{base}api/{route}") for _ in range(5)]
                    seconds = statistics.median(each for each, _ in runs)
                    print(f"{name:<18}{1000 * seconds:6.0f} ms{runs[0][1] / 1000:6.0f} kB")
                timed(f"{base}plotly.js")
                peak_kb = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.pid}/status").read_text())[1]
                print(f"peak memory {int(peak_kb) / 1000:.0f} MB")
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
