"""Made-up records and stores, for tests and benchmarks of whatever reads a store."""

import random
import time

from pqmon import load_config
from pqmon.records import Stamper
from pqmon.store import History, Recorder

T0 = 1_767_225_600.0  # 2026-01-01 00:00 UTC
INTERVALS_S = {"aggregate.3s": 3.0, "aggregate.10min": 600.0, "aggregate.2h": 7200.0}
THREE_PHASES = ("U1", "U2", "U3", "I1", "I2", "I3")


def store_config(directory, **overrides):
    """Keys are given as store__max_size_mb=5."""
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return load_config(
        None, {"store.directory": str(directory), "publish.endpoint": "tcp://127.0.0.1:*", **dotted}
    )


def add(recorder, record):
    """Store a record, and give the caller's copy its cursor and capture, to compare with what is read."""
    record.update(recorder.add(record))


def fill(directory, records, **overrides):
    with Recorder(store_config(directory, **overrides), lossless=True) as recorder:
        for record in records:
            add(recorder, record)
    return History(directory)


def wait_until(condition):
    """Poll until `condition()` gives something true, and return that."""
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return result


class Run:
    """Makes the records of one run. `at_s` counts from its start."""

    def __init__(self, start_time=T0, site="test"):
        self.start_time = start_time
        self.stamper = Stamper(site)
        self._random = random.Random(1)

    def record(self, topic, at_s, duration_s=0.0, flags=(), **body):
        time = self.start_time + at_s
        return self.stamper.stamp(topic, body, time=time, elapsed_s=at_s, duration_s=duration_s, flags=flags)

    def start(self, at_s, kind="sag", **body):
        name = f"{self.stamper.run}-{kind}-{at_s}"
        fields = {"id": name, "state": "start", "incident": name, "phases": ["U1"], "magnitude_pct": 100 / 3}
        return self.record(f"event.{kind}", at_s, **{**fields, "category": None, **body})

    def end(self, start, duration_s, flags=()):
        body = {key: start[key] for key in ("id", "incident", "phases", "magnitude_pct", "category")}
        return self.record(start["topic"], start["elapsed_s"], duration_s, flags, state="end", **body)

    def event(self, at_s, duration_s=0.1, kind="sag", **body):
        start = self.start(at_s, kind, **body)
        return [start, self.end(start, duration_s)]

    def frequency(self, at_s):
        return self.record("measurement.frequency", at_s, 10.0, frequency_hz=self._near(50))

    def aggregate(self, topic, at_s, channels=("U1",), **body):
        """Every field is filled with noise in all its digits, which is the hardest to compress."""
        power = ("active_w", "reactive_var", "apparent_va", "factor", "displacement_factor")
        fields = {
            "frequency_hz": self._near(50),
            "measured_s": self._near(INTERVALS_S[topic]),
            "unbalance": {"negative_pct": self._near(1), "zero_pct": self._near(1)},
            "power": {line: {key: self._near(900) for key in power} for line in ("L1", "L2", "L3", "total")},
            "energy": {"imported_wh": at_s / 7, "exported_wh": at_s / 11},
            "channels": {name: self._channel(230 if name[0] == "U" else 12) for name in channels},
        }
        fields["power"]["total"] |= {"effective_va": self._near(900), "effective_factor": self._near(0.9)}
        return self.record(topic, at_s, INTERVALS_S[topic], **{**fields, **body})

    def _channel(self, rms):
        percentages = ("thd_pct", "thdg_pct", "underdeviation_pct", "overdeviation_pct", "pinst")
        harmonics = [rms * 0.02 * self._random.random() / (1 + order % 2 * 9) for order in range(51)]
        harmonics[1] = self._near(rms)
        return {
            **{key: self._near(rms) for key in ("rms", "rms_min", "rms_max", "cycle_min", "cycle_max")},
            **{key: self._near(3) for key in (*percentages, "thd_max_pct", "tihd_pct", "tihd_max_pct")},
            "harmonics_rms": harmonics,
            "interharmonics_rms": [rms * 0.002 * self._random.random() for _ in range(50)] + [None],
        }

    def _near(self, value):
        return value * self._random.uniform(0.99, 1.01)
