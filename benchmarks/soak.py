"""The whole daemon with a store, on simulated time: a three-phase grid with events, and a device that fails.

It fails if memory grows by 5 MB after the first hour, or if the events and gaps are not those of the script.
"""

import math
import os
import tempfile
from collections import Counter
from itertools import cycle, islice

import click
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.fed import memory_mb
from pqmon.records import Record
from pqmon.service.logs import configure_logging
from tests.service.rig import Device, Rig

NAMES = ("U1", "U2", "U3", "I1", "I2", "I3")
LAP_S, FAULT_AT_S = 600, 400
LEVELS = (100, 0.2, 0.6), (200, 0.3, 1.2), (300, 2.0, 0.0)  # start and length in each lap, and level
EVENTS_IN_A_LAP = {"event.sag": 2, "event.swell": 1, "event.interruption": 1}  # the last is also a sag
FAULTS = (
    ("unplugged", 30),
    ("silent", 10),
    ("overflow", 0.1),
    ("dropping", 0.3),
    ("garbled", 0.2),
    ("step", 0),
)
MAX_GROWTH_MB = 5


def wave(time_s: np.ndarray) -> np.ndarray:
    cycles = 50 * time_s + 0.5 * np.sin(time_s / 20)  # drifts by 25 mHz to either side
    angle = 2 * np.pi * (cycles[:, None] - np.arange(3) / 3)
    unit = math.sqrt(2) * (np.sin(angle) + 0.03 * np.sin(5 * angle))
    for start_s, length_s, level in LEVELS:
        unit[(time_s - start_s) % LAP_S < length_s] *= level
    return np.hstack([230 * unit, 10 * unit])


def run_lap(rig: Rig, lap: int, fault: str, length_s: float) -> None:
    rig.run(lap * LAP_S + FAULT_AT_S - rig.device.time_s)
    if fault == "step":
        rig.device.clock.offset_s += 7.3
    else:
        rig.run(length_s, fault)
    rig.run((lap + 1) * LAP_S - rig.device.time_s)


@click.command(help=__doc__)
@click.option("--hours", default=24, type=click.IntRange(2), help="Hours of signal.")
def main(hours: int) -> None:
    configure_logging("error")
    found: Counter[str] = Counter()
    expected: Counter[str] = Counter()

    def count(record: Record) -> None:
        if record["topic"] == "status.gap" or record.get("state") == "end":
            found[record["topic"]] += 1

    device = Device(wave, NAMES, block_s=0.1, ppm=60, jitter_s=0.005)
    hourly_mb = []
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        channels = {f"channels.{name}.input": name for name in NAMES}
        rig = Rig(device, {"store.directory": folder, **channels}, count)
        for lap, (fault, length_s) in enumerate(islice(cycle(FAULTS), hours * 3600 // LAP_S)):
            run_lap(rig, lap, fault, length_s)
            expected.update({**EVENTS_IN_A_LAP, "status.gap": int(fault != "step")})
            if (lap + 1) * LAP_S % 3600 == 0:
                hourly_mb.append(memory_mb(os.getpid(), "VmRSS"))
                print(f"hour {len(hourly_mb):2}: {hourly_mb[-1]:.1f} MB", flush=True)
        store = rig.outputs.store_status()
        rig.finish()
    growth_mb = max(hourly_mb) - hourly_mb[0]
    print(f"growth after the first hour: {growth_mb:.1f} MB; store: {store}")
    for topic in sorted(expected | found):
        print(f"{topic}: {found[topic]} of {expected[topic]}")
    if growth_mb >= MAX_GROWTH_MB or found != expected:
        raise SystemExit("the soak failed")


if __name__ == "__main__":
    main()
